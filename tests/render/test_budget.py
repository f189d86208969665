"""The least budget, the device's limits, and frames that do not depend on earlier ones."""

import re
import shutil

import numpy as np
import pytest
import shapely

import farfield
from farfield.catalog.manifest import PoolTotal
from farfield.catalog.nodes import PART
from farfield.errors import DeviceError, UsageError
from farfield.render import picture_tiles, pools
from farfield.render.settings import amount_text, byte_count
from farfield.vk import memory
from farfield.vk.device import Device
from tests.support.cities import write_footprints
from tests.support.everything import FIRST_FORMAT, camera_on
from tests.support.landscape import SOUTH, WEST, camera, inner_sky


def least_named(scene, size, memory, **options):
    with pytest.raises(UsageError, match=f"budget of {memory} is too small") as refusal:
        farfield.Renderer(scene, size, memory=memory, **options)
    return int(re.search(r"at least (\d+)M", str(refusal.value))[1])


@pytest.mark.parametrize(
    ("size", "options"),
    [
        ((64, 36), {"error": 1e-8}),
        ((300, 200), {"supersample": 2, "with_": "impostors,sprites"}),
        ((2100, 130), {"without": "ambient"}),
    ],
)
@pytest.mark.usefixtures("rasteriser")
def test_the_least_budget_is_named_once_and_is_enough(ridges, size, options):
    least = least_named(ridges, size, "1B", **options)
    assert least == least_named(ridges, size, f"{least - 1}M", **options)
    with farfield.Renderer(ridges, size, memory=f"{least}M", **options) as renderer:
        stats = renderer.render(camera((3000, 900, 760), (3200, 1900, 600))).stats
    assert stats["triangles"] and stats["reserved_bytes"] <= least << 20


def test_the_least_budget_has_room_for_selections_in_a_scene_of_every_kind():
    scene = farfield.open(FIRST_FORMAT)
    options = {"highlight": "height > 10", "hide": "height < 8", "layers": "mesh"}
    least = least_named(scene, (64, 36), "1K", without="shadows", **options)
    with farfield.Renderer(
        scene, (64, 36), memory=f"{least}M", without="shadows", **options
    ) as renderer:
        assert renderer.render(camera_on("mesh")).stats["reserved_bytes"] <= least << 20


def test_a_budget_whose_targets_are_a_step_too_large_takes_smaller_ones(ridges, monkeypatch):
    def layout(_picture, budget):
        return (1024 if budget >= 40 << 20 else 128), 16

    monkeypatch.setattr("farfield.render.lighting.page_layout", layout)
    with farfield.Renderer(ridges, (64, 36), memory="40M") as renderer:
        assert renderer._readback.compositor.lighting.pages.size == (128, 128)
        assert renderer._engine.budget == 40 << 20
        assert renderer._engine.streamer.reserved_bytes <= 40 << 20


def test_the_largest_pools_are_within_the_limits_of_the_device():
    specs = [
        pools.TexturePool("large", "R8G8B8A8_UNORM", (1024, 1024)),
        pools.TexturePool("small", "R8_UNORM", (4, 4)),
        pools.SheetPool("sheets", (64, 64)),
        pools.BufferPool("vertices"),
    ]
    endless, device = PoolTotal(parts=10**7, bytes=10**13, largest=10**6), Device()
    try:
        claims = pools.demands(device, [(spec, endless) for spec in specs], np.zeros(0, PART))
        large, small, *addressed = claims
        assert max(claim.most for claim in claims) <= memory.largest_allocation(device)
        assert large.most >= 1 << 29
        assert small.most // specs[1].cost(device) == device.limits.maxImageArrayLayers
        assert all(1 << 29 <= each.most < 1 << 31 for each in addressed)  # by 32-bit offsets
        with pytest.raises(DeviceError, match="textures are more than"):
            memory.Image(device, "R8_UNORM", (4, 4), layers=device.limits.maxImageArrayLayers + 1)
    finally:
        device.close()


def test_a_large_budget_works_on_a_device_with_small_allocations(ridges, monkeypatch):
    for module in (memory, pools, picture_tiles):
        monkeypatch.setattr(module, "largest_allocation", lambda _device: 8 << 20)
    with farfield.Renderer(ridges, (900, 800), memory="64G", without="shadows") as renderer:
        assert renderer._readback.tile
        assert not inner_sky(renderer.render(renderer.map()).xyz[100:-100, 100:-100]).any()
        with pytest.raises(DeviceError, match="cannot allocate 9M at once, only 8M"):
            memory.Buffer(renderer._device, 9 << 20)


@pytest.mark.usefixtures("rasteriser")
def test_under_a_tight_budget_a_frame_is_that_of_a_new_renderer(ridges):
    random = np.random.default_rng(3)
    eyes = random.uniform((500, 500, 900), (5500, 5500, 9000), (5, 3))
    cameras = [camera(eye, (*random.uniform(0, 6000, 2), 500)) for eye in eyes]
    cameras.append(camera((3000, 3000, 90_000), (3000, 3001, 0)))
    options = {"size": (64, 36), "error": 0.03, "memory": "7M", "without": "ambient"}

    def summary(frame):
        return frame.color.tobytes(), frame.xyz.tobytes(), frame.stats["over_budget"]

    expected = []
    for each in cameras:
        with farfield.Renderer(ridges, **options) as renderer:
            expected.append(summary(renderer.render(each)))
    assert {over for *_, over in expected} == {False, True}
    with farfield.Renderer(ridges, **options) as renderer:
        for step, index in enumerate(random.integers(0, len(cameras), 16)):
            if step % 3 == 0:
                assert renderer.render(cameras[index - 1], realtime=True).stats["triangles"]
            assert summary(renderer.render(cameras[index])) == expected[index]


def test_a_cleared_selection_leaves_a_coarsened_frame_its_whole_budget(ridges, tmp_path):
    folder = shutil.copytree(ridges.path.parent, tmp_path / "scene")
    park = shapely.Point(WEST + 3000, SOUTH + 2000).buffer(400)
    write_footprints(folder / "park.gpkg", [park], id=["park"])
    with (folder / "scene.toml").open("a") as declaration:
        declaration.write('[datasets.park]\nkind = "features"\npath = "park.gpkg"\n')
        declaration.write('[representations.areas]\nkind = "semantics"\nfeatures = "park"\n')
    scene, view = (
        farfield.build(folder / "scene.toml"),
        camera((3000, 900, 2000), (3200, 3000, 600)),
    )
    options = {"size": (64, 36), "error": 0.01, "memory": "9M", "without": "ambient"}
    with farfield.Renderer(scene, **options) as renderer:
        fresh = renderer.render(view)
    with farfield.Renderer(scene, **options) as renderer:
        renderer.highlight("park")
        assert not np.array_equal(renderer.render(view).color, fresh.color)
        renderer.highlight(None)
        used = renderer.render(view)
    assert fresh.stats["over_budget"]
    assert used.stats["reserved_bytes"] == fresh.stats["reserved_bytes"]
    assert np.array_equal(used.color, fresh.color)


def test_every_kind_is_drawn_alike_after_other_frames_and_from_emptied_pools():
    cameras = [camera_on(name) for name in ("mesh", "points", "vegetation", "voxels")]
    with farfield.Renderer(farfield.open(FIRST_FORMAT), (64, 36)) as renderer:
        expected = []
        for each in cameras:
            expected.append(renderer.render(each).color)
            renderer._engine.streamer.reset()
        for each, color in zip(cameras[::-1], expected[::-1], strict=True):
            renderer.render(farfield.Camera(np.add(each.eye, 3), each.target, each.fov))
            assert np.array_equal(renderer.render(each).color, color)


@pytest.mark.parametrize("text", ["1B", "1000B", "1K", "1.5K", "177M", "1023M", "3G", "1.2T"])
def test_an_amount_is_printed_as_it_was_typed(text):
    assert amount_text(byte_count(text)) == text
