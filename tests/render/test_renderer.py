import gc
import json
import shutil
import subprocess
import sys

import numpy as np
import psutil
import pytest
from PIL import Image

import farfield
from farfield.errors import CatalogError, DeviceError, UsageError
from farfield.render.visibility import indirect
from farfield.vk import memory
from farfield.vk.device import Device
from tests.support import commands
from tests.support.landscape import camera, glide, inner_sky
from tests.support.loaders import ShuffledLoader

SIZE = 192, 108
QUICK = {"without": "shadows"}
STATS = {"frame_ms", "host_ms", "triangles", "points", "nodes", "vulkan_calls", "resident_bytes"}
STATS |= {"loaded_bytes", "max_error_px", "keyframe"}


def flags(seen):
    return [f"--{name}={','.join(map(str, getattr(seen, name)))}" for name in ("eye", "target")]


def path_file(folder, cameras):
    keys = [{"time": t, "eye": each.eye, "target": each.target} for t, each in enumerate(cameras)]
    (folder / "path.json").write_text(json.dumps({"keys": keys}))
    return folder / "path.json"


def keep_up(renderer):
    """A disk that keeps up, however busy the machine is."""
    for future in list(renderer._engine.streamer.residency.pending.values()):
        future.exception()


def test_the_shipped_spirv_matches_its_sources():
    check = [sys.executable, commands.ROOT / "tools" / "compile_shaders", "--check"]
    result = subprocess.run(check, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout) == (0, "")


def test_the_validation_layers_catch_misuse_and_leaks():
    device = Device()
    device.create("Buffer", size=64, usage=0)
    with pytest.raises(DeviceError, match="usage"):
        device.close()
    device = Device()
    device.create("Fence")
    device._owned.popitem()
    with pytest.raises(DeviceError, match="not been destroyed"):
        device.close()


def test_the_command_gives_what_the_api_gives_on_both_drivers(ridges, tmp_path):
    seen = glide(1)[0]
    with farfield.Renderer(ridges, SIZE) as renderer:
        frame = renderer.render(seen)
    assert frame.color.shape == frame.xyz.shape == (108, 192, 3)
    assert 0.1 < np.isnan(frame.xyz).mean() < 0.6
    for driver in ("system", "cached"):
        files = [tmp_path / f"{driver}.{suffix}" for suffix in ("png", "npy", "json")]
        outputs = ("-o", files[0], "--xyz", files[1], "--stats", files[2])
        arguments = "render", ridges.path, "--size", "192x108", *flags(seen), *outputs
        outcome = commands.python("-m", "farfield", *arguments, FARFIELD_DRIVER=driver)
        assert outcome.status == 0, outcome.err
        assert np.abs(np.asarray(Image.open(files[0])).astype(int) - frame.color).mean() < 1
        assert np.nanmedian(np.abs(np.load(files[1]) - frame.xyz)) < 0.01
        (stats,) = json.loads(files[2].read_text())["frames"]
        assert set(stats) >= STATS
        assert 0 < stats["max_error_px"] <= 1


@pytest.mark.usefixtures("rasteriser")
def test_a_frame_does_not_depend_on_those_before_it(ridges):
    path = glide(12, step=(90, 300, -20))
    with farfield.Renderer(ridges, SIZE) as renderer:
        first = renderer.render(path[5])
        for each in path:
            renderer.render(each, realtime=True)
        assert np.array_equal(renderer.render(path[5]).color, first.color)


def test_supersampling_smooths_and_keeps_xyz_at_the_centres(ridges):
    frames = {}
    for samples in (1, 2, 4):
        with farfield.Renderer(ridges, SIZE, supersample=samples, **QUICK) as renderer:
            frames[samples] = renderer.render(glide(1)[0])
    assert np.array_equal(frames[1].xyz, frames[2].xyz, equal_nan=True)
    distances = [np.abs(frames[n].color.astype(int) - frames[4].color).mean() for n in (1, 2)]
    assert distances[1] < 0.7 * distances[0]


@pytest.mark.usefixtures("rasteriser")
def test_the_calls_do_not_grow_with_the_tiles(ridges, monkeypatch):
    monkeypatch.setattr(indirect, "_HEAVY_PRIMITIVES", 1 << 31)
    stats = []
    for error in (4, 0.2):
        with farfield.Renderer(ridges, SIZE, error=error, without="shadows,occlusion") as renderer:
            # The camera moves, or the last frame's visibility buffer would serve.
            stats.append([renderer.render(each).stats for each in glide(2) * 2][-1])
    assert stats[1]["nodes"]["terrain"] > 8 * stats[0]["nodes"]["terrain"]
    assert stats[1]["vulkan_calls"] == stats[0]["vulkan_calls"]


def test_a_heavy_draw_in_pieces_gives_the_same_picture(ridges, monkeypatch):
    monkeypatch.setenv("FARFIELD_RASTERISER", "indirect")
    with farfield.Renderer(ridges, SIZE, error=0.2, without="shadows,occlusion") as renderer:
        monkeypatch.setattr(indirect, "_HEAVY_PRIMITIVES", 1 << 31)
        whole = [renderer.render(each) for each in glide(2) * 2][-1]
        monkeypatch.setattr(indirect, "_HEAVY_PRIMITIVES", 0)
        pieces = [renderer.render(each) for each in glide(2)][-1]
    assert np.array_equal(pieces.color, whole.color)
    added = pieces.stats["vulkan_calls"] - whole.stats["vulkan_calls"]
    assert added == (9 if renderer._device.software else 0)


@pytest.mark.parametrize("seed", range(2))
def test_no_hole_opens_while_tiles_arrive_in_random_order(ridges, seed):
    with farfield.Renderer(ridges, SIZE, error=0.3, **QUICK) as renderer:
        down = [
            camera((2500 + 30 * i, 2500, 1400), (2500 + 30 * i, 2900 + 9 * i, 600))
            for i in range(40)
        ]
        assert not np.isnan(renderer.render(down[0], realtime=True).xyz).any()
        residency = renderer._engine.streamer.residency
        real = residency.loader
        residency.loader = loader = ShuffledLoader(
            lambda shard: real.page(shard).result(), lambda *job: real.part(*job).result(), seed
        )
        errors = []
        for each in down:
            loader.finish(0.3)
            frame = renderer.render(each, realtime=True)
            assert not np.isnan(frame.xyz).any()
            errors.append(frame.stats["max_error_px"])
        real.close()
    assert errors[-1] < errors[0] / 4


def test_streaming_uploads_a_bounded_amount_and_fetches_ahead(ridges):
    path = glide(70, step=(0, 40, 0), height=950)
    with farfield.Renderer(ridges, SIZE, error=0.25, memory="64M", **QUICK) as renderer:
        streamer = renderer._engine.streamer
        stats = []
        for each in path:
            stats.append(renderer.render(each, realtime=True).stats)
            keep_up(renderer)
        assert max(frame["uploaded_bytes"] for frame in stats) < 2 * streamer.uploader.batch_bytes
    assert sum(frame["loaded_bytes"] for frame in stats[35:]) > 0
    assert all(frame["max_error_px"] <= 0.25 for frame in stats[35:])


def test_a_tight_budget_coarsens_says_so_and_fails(ridges, tmp_path):
    arguments = "render", ridges.path, "--size", "192x108", "--error", "0.02", *flags(glide(1)[0])
    outputs = "-o", tmp_path / "a.png", "--stats", tmp_path / "s.json", "--xyz", tmp_path / "a.npy"
    outcome = commands.farfield(*arguments, *outputs, "--memory", "7M", "--without", "shadows")
    (stats,) = json.loads((tmp_path / "s.json").read_text())["frames"]
    assert outcome.status == 1
    assert f"{stats['max_error_px']:.2f} pixels" in outcome.err
    assert stats["max_error_px"] > 0.02
    assert stats["resident_bytes"] <= stats["reserved_bytes"] <= 7 * 2**20
    assert (tmp_path / "a.png").exists()
    assert not inner_sky(np.load(tmp_path / "a.npy")).any()
    with pytest.raises(UsageError, match=r"needs at least \d+M"):
        farfield.Renderer(ridges, memory="2M")


def test_the_budget_holds_on_a_device_that_pads_texture_layers(ridges, monkeypatch):
    unpadded = memory._unbound_image

    def padded(*arguments, layers, levels):
        handle, needs = unpadded(*arguments, layers=layers, levels=levels)
        needs.size += layers * 2**16
        return handle, needs

    monkeypatch.setattr(memory, "_unbound_image", padded)
    with farfield.Renderer(ridges, SIZE, memory="10M", **QUICK) as renderer:
        assert 9 * 2**20 < renderer.render(glide(1)[0]).stats["reserved_bytes"] <= 10 * 2**20


def test_a_long_flight_stays_within_the_budget_and_leaks_nothing(ridges):
    budget, process = 8 * 2**20, psutil.Process()
    turns = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    places = [(3070 + 2300 * np.cos(turn), 3070 + 2300 * np.sin(turn)) for turn in turns]
    lap = [camera((*place, 1000), (*places[i - 37], 500)) for i, place in enumerate(places)]
    with farfield.Renderer(ridges, (96, 64), error=0.06, memory=budget, **QUICK) as renderer:
        marks, stats = [], []
        for number in range(8):
            for each in lap:
                stats.append(renderer.render(each, realtime=number % 2 == 1).stats)
                keep_up(renderer)
            gc.collect()
            marks.append(
                (process.memory_info().rss, renderer._device.object_count, len(gc.get_objects()))
            )
    assert sum(frame["uploaded_bytes"] for frame in stats) > 3 * budget
    assert max(frame["reserved_bytes"] for frame in stats) <= budget
    assert max(frame["resident_bytes"] for frame in stats) <= budget
    growth, objects, python_objects = np.subtract(marks[-1], marks[1])
    assert growth < budget
    assert objects == 0
    assert python_objects < 1500


@pytest.mark.parametrize("harm", ["delete", "flip"])
def test_a_lost_shard_fails_render_and_fly(ridges, tmp_path, harm):
    shutil.copytree(ridges.path.parent, tmp_path / "copy")
    catalog = tmp_path / "copy" / "scene.h5"
    shard = max(catalog.with_suffix(".data").glob("*.h5"), key=lambda path: path.stat().st_size)
    data = bytearray(shard.read_bytes())
    shard.unlink()
    if harm == "flip":
        data[4000::50] = bytes(len(data[4000::50]))
        shard.write_bytes(data)
    whole = camera((3070, 3000, 6000), (3070, 3070, 0))
    small = "--size", "192x108", "--error", "0.1"
    flight = "fly", catalog, path_file(tmp_path, [whole]), "--frames", "60"
    for command in (("render", catalog, "-o", tmp_path / "a.png"), flight, (*flight, "--realtime")):
        outcome = commands.farfield(*command, *small)
        assert outcome.status == 1
        assert shard.name in outcome.err
    with (
        farfield.Renderer(farfield.open(catalog), SIZE, error=0.1) as renderer,
        pytest.raises(CatalogError),
    ):
        renderer.render(whole)


def test_fly_writes_numbered_pictures_that_repeat_and_a_video(ridges, tmp_path):
    import av

    cameras = glide(3, step=(50, 200, 0))
    flight = "fly", ridges.path, path_file(tmp_path, cameras), "--size", "97x65", "--frames", "5"
    for output in ("a", "b", "c.mp4"):
        outcome = commands.farfield(
            *flight, "-o", tmp_path / output, "--stats", tmp_path / "s.json"
        )
        assert outcome.status == 0, outcome.err
    names = [f"0000{index}.png" for index in range(5)]
    assert sorted(path.name for path in (tmp_path / "a").iterdir()) == names
    assert all(
        (tmp_path / "a" / n).read_bytes() == (tmp_path / "b" / n).read_bytes() for n in names
    )
    assert len(json.loads((tmp_path / "s.json").read_text())["frames"]) == 5
    with farfield.Renderer(ridges, (97, 65), moving=True) as renderer:
        middle = renderer.render(cameras[1]).color
    assert np.array_equal(Image.open(tmp_path / "a" / names[2]), middle)
    with av.open(tmp_path / "c.mp4") as video:
        frames = [frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)]
        assert video.streams.video[0].codec_context.colorspace == 6  # SMPTE 170M
    assert len(frames) == 5
    assert np.abs(frames[2][:65, :97].astype(int) - middle).mean() < 8


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--size=wide", "WIDTHxHEIGHT"),
        ("--size=0x9", "positive"),
        ("--error=0", "positive"),
        ("--memory=lots", "512M"),
        ("--without=shadow", "did you mean 'shadows'"),
        ("--layers=grund", "did you mean 'ground'"),
        ("--eye=1,2,3", "go together"),
        ("--heading=90", "go with --at"),
        ("--device=abacus", "no Vulkan device matches"),
        ("--sun=noon", "AZIMUTH,ELEVATION"),
        ("--set=ground.tolerance=3", "built in"),
    ],
)
def test_a_senseless_flag_is_bad_usage(ridges, tmp_path, flag, message):
    outcome = commands.farfield("render", ridges.path, "-o", tmp_path / "a.png", flag)
    assert outcome.status == 2
    assert message in outcome.err


def test_a_puzzling_picture_is_explained(ridges, tmp_path):
    def said(*words):
        outcome = commands.farfield(
            "render", ridges.path, "-o", tmp_path / "a.png", "--size=32x18", *words
        )
        assert outcome.status == 0
        return outcome.err

    assert not said(*flags(camera((3000, 900, 1760), (3200, 1900, 600))))
    assert "under the ground" in said(*flags(camera((3000, 900, 2), (3200, 1900, 600))))
    assert "nothing is in view" in said("--eye=8,47,900", "--target=8,46,900")
    assert "below the scene's horizon" in said("--sun=2026-06-21T00:00")


def test_a_declaration_or_a_path_is_not_taken_for_a_scene(ridges):
    assert "build it" in commands.farfield("render", "scene.toml").err
    with pytest.raises(UsageError, match=r"farfield\.open"):
        farfield.Renderer(str(ridges.path))
    for keywords in ({"sun": (200, 30)}, {"supersample": 2.0}):
        with pytest.raises(UsageError, match=next(iter(keywords))):
            farfield.Renderer(ridges, **keywords)
