"""A software driver's memory starts as zeros and has no gaps. A GPU's promises neither."""

from contextlib import closing

import numpy as np
import pytest

import farfield
from farfield.render.impostors import backdrop
from farfield.self_test.cases import CASES, SCENE
from farfield.viewer.options import ViewerOptions
from farfield.viewer.viewport import Viewport
from farfield.vk.device import HOST_MEMORY, Device
from tests.support.gpus import pretend_gpu, recycle_memory

SIZE = 157, 115
"""Neither side is whole tiles."""


def drawn(case):
    with (
        closing(farfield.open(case.scene)) as scene,
        farfield.Renderer(scene, SIZE, memory="64M", **case.options) as renderer,
    ):
        if HOST_MEMORY not in renderer._device.extensions:
            pytest.skip("this driver allocates its own memory")
        for camera in case.cameras():
            frame = renderer.render(camera)
        return frame.color, frame.layer, frame.normal


@pytest.mark.parametrize("rasteriser", ["compute", "indirect"])
@pytest.mark.parametrize(
    "name", ["occlusion", "highlight", "supersampled-map", "impostors", "vectors", "overlays"]
)
def test_a_frame_reads_only_what_was_written(monkeypatch, name, rasteriser):
    pretend_gpu(monkeypatch)
    monkeypatch.setenv("FARFIELD_RASTERISER", rasteriser)
    expected = drawn(CASES[name])
    recycle_memory(monkeypatch)
    np.testing.assert_equal(drawn(CASES[name]), expected)


def moved_and_rested():
    """The viewer's last reused frame, and its anti-aliased still."""
    cameras = CASES["sprites"]._replace(frames=8).cameras()
    with closing(farfield.open(SCENE)) as scene, closing(Device()) as device:
        if HOST_MEMORY not in device.extensions:
            pytest.skip("this driver allocates its own memory")
        options = ViewerOptions.of(scene, SIZE, memory="64M", layers="terrain", with_="sprites")
        with closing(Viewport(scene, device, options)) as viewport:
            for camera in cameras:
                viewport.paint(camera, moving=True, complete=True)
            assert viewport.reused
            reused = viewport.pixels()
            viewport.paint(cameras[-1], moving=False, complete=True)
            assert viewport.refinable
            while viewport.refinable:
                viewport.refine()
            return reused, viewport.pixels()


def panned():
    """The first frame of a pan that has a backdrop."""
    eye, target = CASES["terrain"].camera.eye, CASES["terrain"].camera.target
    options = {"memory": "64M", "layers": "terrain", "without": "sprites,shadows", "moving": True}
    with closing(farfield.open(SCENE)) as scene, farfield.Renderer(scene, SIZE, **options) as r:
        if HOST_MEMORY not in r._device.extensions:
            pytest.skip("this driver allocates its own memory")
        r.render(farfield.Camera(eye, target, 100))
        r.render(farfield.Camera(eye, target))
        for step in range(1, 9):
            frame = r.render(
                farfield.Camera(eye, np.add(target, (0.05 * step, 0, 0))), realtime=True
            )
            if "impostor" in frame.stats["nodes"]:
                return frame.color
    pytest.fail("no frame took a backdrop")


@pytest.mark.parametrize("draw", [moved_and_rested, panned])
def test_what_is_kept_between_frames_was_written_first(monkeypatch, draw):
    monkeypatch.setattr(backdrop, "PIXELS_A_TRIANGLE", np.inf)
    expected = draw()
    recycle_memory(monkeypatch)
    np.testing.assert_equal(draw(), expected)
