"""A worker keeps one device for its bakes, and the workers share its heap."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest

from farfield.lod.camera import View, axes_towards
from farfield.processing.capture import Snapshot, close_bake_devices, open_bake_renderer
from farfield.render.bake_device import POOL_BYTES, TARGET_BYTES, BakeDevice
from farfield.render.bake_renderer import BakeRenderer
from farfield.vk.device import Device
from tests.support import far_field as far
from tests.support.cities import X, Y

FLAT = {"kind": "lightfield", "replaces": "city", "directions": 1, "samples": 1, "texel": 2}
MEBIBYTE = 1 << 20


@pytest.fixture(scope="module")
def baked(tmp_path_factory):
    """Blocks in two tiles, and the devices that were opened to bake them."""
    folder, devices, opening = tmp_path_factory.mktemp("blocks"), [], Device.__init__
    corners = far.grid_of_blocks(2, X + 64, Y + 64) + far.grid_of_blocks(2, X + 700, Y + 64)
    far.write_blocks(folder / "city.json", corners, [9.0] * len(corners))

    def noted(device):
        devices.append(device)
        opening(device)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Device, "__init__", noted)
        scene, _ = far.build(folder, {"far": FLAT}, ground=False)
    return scene, devices


@pytest.fixture
def snapshot(baked):
    yield Snapshot(baked[0].path, baked[0].path.with_suffix(".data"))
    close_bake_devices()


def _with_heap(monkeypatch, mebibytes):
    monkeypatch.setattr(Device, "heap_bytes", mebibytes * MEBIBYTE)


def _picture(renderer, west=64):
    middle, direction = np.array([X + west + 16, Y + 80, far.MIDDLE[2]]), far.towards_eye(30, 50)
    renderer.change_rules({"far": {"enabled": False}})
    renderer.light(middle - 100, middle + 100)
    view = View(middle + 500 * direction, axes_towards(-direction), (64, 64), (-40, 40) * 2, 1e3)
    return renderer.render_views([view])[0]


def test_a_build_in_one_process_opens_one_device_and_closes_it(baked):
    (device,) = baked[1]
    assert device.object_count == 0


def test_a_bake_leaves_only_pipelines_and_the_next_draws_as_on_a_new_device(baked, snapshot):
    with closing(BakeRenderer(baked[0], (64, 64), shadow_side=64)) as renderer:
        alone = _picture(renderer)
    left = []
    for west in 700, 64:
        with open_bake_renderer(snapshot, (64, 64), shadow_side=64) as renderer:
            after = _picture(renderer, west)
        left.append((renderer.device, renderer.device.object_count))
        assert renderer.device.allocated_bytes == 0
    assert left[0] == left[1]
    assert alone.depth.any()
    assert np.array_equal(after.colour, alone.colour)
    assert np.array_equal(after.depth, alone.depth)


def test_a_failed_bake_closes_its_device(snapshot):
    with pytest.raises(KeyError), open_bake_renderer(snapshot, (64, 64)) as renderer:
        raise KeyError
    assert renderer.device.object_count == 0


@pytest.mark.parametrize("rasteriser", ["compute", "indirect"])
@pytest.mark.parametrize("heap", [384, 1024, 8192])
def test_the_largest_bakes_fit_the_heap_together(snapshot, monkeypatch, heap, rasteriser):
    _with_heap(monkeypatch, heap)
    monkeypatch.setenv("FARFIELD_RASTERISER", rasteriser)
    with closing(BakeDevice()) as shared, open_bake_renderer(snapshot, shadow_side=1024) as bake:
        assert bake.device.allocated_bytes <= bake.engine.budget <= shared.budget + TARGET_BYTES
        assert heap / 2 < shared.places * bake.engine.budget / MEBIBYTE <= 0.75 * heap
        assert (shared.budget == POOL_BYTES) == (heap > 384)


def test_a_bake_waits_until_another_leaves_it_room(snapshot, monkeypatch):
    _with_heap(monkeypatch, 2048)
    waiting, started = threading.Event(), threading.Event()
    monkeypatch.setattr("farfield.render.bake_device.sleep", lambda _: waiting.set())

    def third():
        with open_bake_renderer(snapshot, (64, 64), shadow_side=64):
            started.set()

    with ThreadPoolExecutor(1) as thread, ExitStack() as bakes:
        bakes.enter_context(open_bake_renderer(snapshot, (64, 64), shadow_side=64))
        with open_bake_renderer(snapshot, (64, 64), shadow_side=64):
            assert not waiting.is_set()
            last = thread.submit(third)
            assert waiting.wait(120)
            assert not started.is_set()
        last.result(120)
    assert started.is_set()


def test_a_gpu_reports_its_heap_and_a_software_driver_none():
    with closing(Device("cpu")) as device:
        assert device.heap_bytes is None
        device.software = False
        assert device.heap_bytes == device.memory.memoryHeaps[0].size > 0
