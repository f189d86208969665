"""Posters that stream to their files, or are refused before any work."""

import io
import shutil
import tracemalloc

import numpy as np
import pytest
import rasterio
from PIL import Image

import farfield
from farfield.errors import FarfieldError
from farfield.layout.sheet import Bar, Sheet
from farfield.lod.camera import view_of
from farfield.render import host_memory, picture_files
from farfield.render.compositor import Compositor
from farfield.render.picture_files import PictureFiles
from tests.support import commands
from tests.support.landscape import glide

SHEET = Sheet([Bar((0.5, 0.5, 30, 300.5), (204, 136, 68, 200))])


@pytest.fixture
def all_are_posters(monkeypatch):
    monkeypatch.setattr(picture_files, "POSTER_PIXELS", 0)


@pytest.fixture
def in_tiles(monkeypatch, all_are_posters):
    monkeypatch.setattr("farfield.render.readback.tile_size", lambda _engine: (128, 200))


def any_view(size):
    return view_of(farfield.Camera((0, -50, 40), (0, 0, 0)), size, (0,) * 6)


@pytest.mark.parametrize("size", [(1, 1), (37, 256), (101, 513), (48, 2400)])
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "bmp"])
def test_rows_in_any_number_give_what_pillow_writes_whole(all_are_posters, tmp_path, suffix, size):
    random, view = np.random.default_rng(size), any_view(size)
    color = random.integers(0, 256, (*size[::-1], 3), np.uint8)
    depth = random.uniform(-0.1, 1, size[::-1]).clip(0).astype(np.float32)
    path, cuts = tmp_path / f"a.{suffix}", np.unique(random.integers(1, size[1] + 1, 4))
    with PictureFiles(view, "", path, tmp_path / "xyz").writing(lambda: SHEET) as add:
        for rows in zip(np.split(color, cuts), np.split(depth, cuts), strict=True):
            add(*rows)
    whole = Image.fromarray(SHEET.over(color))
    if suffix == "jpg":
        whole.save(stored := io.BytesIO(), "JPEG", quality=92)
        whole = Image.open(stored)
    with Image.open(path) as written:
        assert np.array_equal(written, whole)
    rows, columns = np.ogrid[: size[1], : size[0]]
    expected = view.unproject(columns + 0.5, rows + 0.5, depth)
    assert np.array_equal(np.load(tmp_path / "xyz"), expected, equal_nan=True)
    assert {each.name for each in tmp_path.iterdir()} == {path.name, "xyz"}


def test_a_streamed_map_is_the_frame_and_is_never_whole_in_memory(ridges, in_tiles, tmp_path):
    size, steps = (128, 6000), []
    with farfield.Renderer(ridges, size, without="shadows", error=8) as renderer:
        frame = renderer.render(renderer.map())
        frame.save(tmp_path / "kept.tif")
        tracemalloc.start()
        try:
            stats = renderer.render_to(
                tmp_path / "a.tif", renderer.map(), progress=lambda *step: steps.append(step)
            )
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < 3 * size[0] * size[1]
    assert steps == [(done, 44) for done in range(45)]
    assert stats["triangles"] == frame.stats["triangles"]
    with rasterio.open(tmp_path / "a.tif") as made, rasterio.open(tmp_path / "kept.tif") as kept:
        assert made.profile == kept.profile
        assert np.array_equal(np.moveaxis(made.read()[:3], 0, 2), frame.color)
        assert np.array_equal(made.read(4) == 0, np.isnan(frame.xyz[..., 0]))


def test_the_command_shows_progress_and_ctrl_c_keeps_the_old_files(ridges, in_tiles, tmp_path):
    picture, xyz = tmp_path / "a.png", tmp_path / "a.npy"
    words = "--size=200x300", "--without=shadows", "-o", picture, "--xyz", xyz
    outcome = commands.farfield("render", ridges.path, *words)
    assert (outcome.status, outcome.err.splitlines()[0]) == (0, "poster: tiles 0/6")
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}

    def interrupt(done, _total):
        if done == 3:
            raise KeyboardInterrupt

    with farfield.Renderer(ridges, (200, 300), without="shadows") as renderer:
        with pytest.raises(KeyboardInterrupt):
            renderer.render_to(picture, glide(1)[0], xyz=xyz, progress=interrupt)
        frame = renderer.render()
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before
    assert np.array_equal(Image.open(io.BytesIO(before[picture])), frame.color)
    assert np.array_equal(np.load(xyz), frame.xyz, equal_nan=True)


def test_what_cannot_fit_is_refused_before_any_tile(ridges, monkeypatch, tmp_path):
    monkeypatch.setattr(host_memory, "available_memory", lambda: 2 << 30)
    monkeypatch.setattr(Compositor, "paint", lambda *_, **__: pytest.fail("a tile was drawn"))
    usage = shutil.disk_usage(tmp_path)._replace(free=10 << 30)
    monkeypatch.setattr(shutil, "disk_usage", lambda _path: usage)
    with farfield.Renderer(ridges, (70_000, 40_000), memory="64M", without="shadows") as renderer:
        with pytest.raises(FarfieldError, match=r"needs 20\.9G of memory, and 2G .*render_to"):
            renderer.render()
        for name, xyz, cause in [
            ("a.bmp", None, r"a\.bmp: .* of memory, .* write \.png"),
            ("a.jpg", None, r"a\.jpg: JPEG holds at most 65500 pixels a side"),
            ("a.txt", None, "not a picture's name"),
            ("a.png", tmp_path / "a.npy", r"write .*a\.npy: it takes 62\.6G, and 10G is free"),
        ]:
            with pytest.raises(FarfieldError, match=cause):
                renderer.render_to(tmp_path / name, xyz=xyz)
    assert not list(tmp_path.iterdir())


def test_a_containers_limit_bounds_the_available_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(host_memory, "CONTROL_GROUP", tmp_path)
    (tmp_path / "memory.stat").write_text("anon 300\nfile 500\nshmem 20\n")
    (tmp_path / "memory.max").write_text("1000\n")
    assert host_memory.available_memory() == 680
    (tmp_path / "memory.max").write_text("max\n")
    assert host_memory.available_memory() > 1 << 20


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link.png").symlink_to(tmp_path / "real.png")
    with PictureFiles(any_view((2, 2)), "", tmp_path / "link.png").writing(Sheet) as add:
        add(np.zeros((2, 2, 3), np.uint8), None)
    assert (tmp_path / "link.png").is_symlink()
    assert (tmp_path / "real.png").read_bytes().startswith(b"\x89PNG")
