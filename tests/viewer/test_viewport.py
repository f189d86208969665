import re

import pytest

from farfield.errors import UsageError
from farfield.viewer.options import ViewerOptions
from farfield.viewer.viewport import Viewport
from farfield.vk.device import Device


def open_and_close(scene, memory):
    device = Device()
    try:
        viewport = Viewport(scene, device, ViewerOptions.of(scene, (640, 360), memory=memory))
        reserved = viewport.engine.streamer.reserved_bytes
        viewport.close()
    finally:
        device.close()
    return reserved


def test_the_least_budget_that_the_viewer_names_is_enough(ridges):
    with pytest.raises(UsageError, match="budget of 1M is too small") as refusal:
        open_and_close(ridges, "1M")
    least = int(re.search(r"at least (\d+)M", str(refusal.value))[1])
    assert open_and_close(ridges, f"{least}M") <= least << 20
