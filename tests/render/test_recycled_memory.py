"""A software driver's memory starts as zeros and has no gaps. A GPU's promises neither."""

from contextlib import closing

import numpy as np
import pytest

import farfield
from farfield.self_test.cases import CASES, SCENE
from tests.support.gpus import pretend_gpu, recycle_memory

SIZE = 157, 115
"""Neither side is whole tiles."""


def drawn(case):
    from farfield.vk.device import HOST_MEMORY

    with (
        closing(farfield.open(SCENE)) as scene,
        farfield.Renderer(scene, SIZE, memory="64M", **case.options) as renderer,
    ):
        if HOST_MEMORY not in renderer._device.extensions:
            pytest.skip("this driver allocates its own memory")
        for camera in case.cameras():
            frame = renderer.render(camera)
        return frame.color, frame.layer, frame.normal


@pytest.mark.parametrize("rasteriser", ["compute", "indirect"])
@pytest.mark.parametrize("name", ["occlusion", "highlight", "supersampled-map"])
def test_a_frame_reads_only_what_was_written(monkeypatch, name, rasteriser):
    pretend_gpu(monkeypatch)
    monkeypatch.setenv("FARFIELD_RASTERISER", rasteriser)
    expected = drawn(CASES[name])
    recycle_memory(monkeypatch)
    np.testing.assert_equal(drawn(CASES[name]), expected)
