import contextlib

import numpy as np
import pytest

from farfield.catalog.nodes import PART
from farfield.catalog.vegetation import slices
from farfield.catalog.vegetation.payload import CANOPY_SHAPE, VegetationLevel, decode
from farfield.catalog.vegetation.plant_models import asset_fault
from farfield.catalog.vegetation.plots import (
    PLANT,
    SCATTER_RULE,
    Plot,
    decode_plot,
    encode,
    plants_of,
    window,
)
from farfield.processing.vegetation.plants.assets import bake_asset
from farfield.processing.vegetation.plants.generator import grow


@pytest.fixture(scope="module")
def asset():
    return bake_asset(grow("conifer"), [3], "auto")


@pytest.fixture(scope="module")
def sprites(asset):
    return slices.ModelSprites(asset.shape, asset.sprites[None])


def a_plot(density=0.01, height=20.0):
    random = np.random.default_rng(0)
    return Plot(
        west=-9,
        south=70_000,
        cell=64,
        cells=4,
        seed=5,
        ground=random.uniform(-50, 900, (33, 33)).astype(np.float32),
        zones=np.ones((8, 8), np.uint8),
        scatter_table=np.array([(1, 2, density, 1, 0, height, height / 3)], SCATTER_RULE),
        listed=np.array([(70, 5, 3, 10, 4, 1, 0x808080, 0)], PLANT),
    )


def a_part(form, shape, size=0):
    part = np.zeros(1, PART)[0]
    part["form"], part["shape"], part["decoded_size"] = form, shape, size
    return part


def test_a_plot_comes_back_as_it_was_stored():
    plot = a_plot()
    back = decode_plot(encode(plot), 1)
    assert back[:5] == plot[:5]
    assert np.abs(back.ground - plot.ground).max() < 0.011
    assert all(np.array_equal(a, b) for a, b in zip(back[6:], plot[6:], strict=True))


def test_the_cells_of_a_plot_hold_exactly_its_plants():
    plot = a_plot(0.2)
    cells = []
    for column, row in np.ndindex(4, 4):
        cells.append(plants_of(window(plot, column, row, 1)).copy())
        assert (np.maximum(cells[-1]["x"], cells[-1]["y"]) < 64).all()
        cells[-1]["x"] += 64 * column
        cells[-1]["y"] += 64 * row
    whole, pieces = (np.sort(p, order=["x", "y"]) for p in (plants_of(plot), np.concatenate(cells)))
    for key in PLANT.names:
        assert whole[key] == pytest.approx(pieces[key], abs=1e-3)


@pytest.mark.parametrize("height", [2.0, 20.0])
def test_slices_cover_what_their_plants_do_even_under_a_texel(asset, sprites, height):
    plants = plants_of(a_plot(0.002 * (20 / height), height))[1:]
    sets = slices.paint_slices(plants, sprites, 256, 8, 30, 32)
    covered = (sets[..., 3] > 0).reshape(3, -1).sum(axis=1)
    width = 2 * plants["crown"] * asset.shape["reach"] / asset.shape["crown"]
    side, top = asset.sprites[:, -1, 3] / 255
    texel = 272 / slices.SLICE_SIDE
    upright = (side * width * plants["height"]).sum() / texel / (30 / 15)
    assert covered == pytest.approx([upright, upright, (top * width**2).sum() / texel**2], rel=0.2)


def test_a_thin_trunk_is_whole_or_absent_in_a_slice(sprites):
    pole = np.zeros_like(sprites.texels)
    pole[..., 3] = 115
    plants = np.array([(x, 9, 0, 20, 4, 0, x, 0) for x in range(8, 256, 8)], PLANT)
    canvas = slices.new_canvas((1, 16, 128), 256, 0, 20)
    slices.paint(plants, sprites._replace(texels=pole), 1, canvas)
    assert set((canvas.texels[0, ..., 3] > 0).sum(axis=0).tolist()) == {0, 15}


def test_stands_have_the_cover_and_height_of_their_plants_and_the_slope_of_the_ground(sprites):
    places = [(x, y) for x in range(2, 128, 4) for y in range(2, 256, 4)]
    plants = np.array([(x, y, 0, 15, 12, 0, 0x808080, 0) for x, y in places], PLANT)
    ground = (np.array([0.75, -0.5]) @ np.indices((9, 9))[::-1].reshape(2, -1) * 32).reshape(9, 9)
    sets = slices.paint_slices(plants, sprites, 256, 8, 30, 32)
    words = slices.stands(sets, plants, ground.astype(np.float32), 256.0, 8.0, 30.0).astype(int)
    cover, height, east, north = ((words >> shift & 63) / 62 for shift in (0, 6, 12, 18))
    assert cover[:, :4].min() > 0.95
    assert not cover[:, 5:].any()
    assert height[:, :4] == pytest.approx(0.5, abs=0.01)
    normal = np.array([-0.75, 0.5]) / np.linalg.norm([0.75, 0.5, 1])
    assert np.abs(2 * np.dstack([east, north]) - 1 - normal).max() < 0.02


def test_damaged_plots_are_refused_or_harmless(sprites):
    data = encode(a_plot())
    size = plants_of(a_plot()).nbytes
    parts = [
        a_part(VegetationLevel.PLANTS, (0, 4, 0, 0), size),
        a_part(VegetationLevel.SLICES, (5, 1, 60, 300)),
    ]
    assert decode(parts[0], data, sprites).nbytes == size
    assert decode(parts[1], data, sprites).shape == slices.SHEET_SHAPE
    random = np.random.default_rng(0)
    for at in [*range(52), *range(len(data) - 60, len(data))]:
        damaged = bytearray(data)
        damaged[at] ^= int(random.integers(1, 256))
        with contextlib.suppress(ValueError):
            plants = decode(parts[0], bytes(damaged), sprites)
            assert (plants["model"] == 0).all()
            assert np.isfinite(plants["z"] + plants["height"]).all()
    for part, content in [
        (parts[0], data[:-1]),
        (parts[0], b""),
        (a_part(VegetationLevel.PLANTS, (15, 2, 0, 0), size), data),
        (a_part(VegetationLevel.SLICES, (0, 3, 60, 300)), data),
        (a_part(VegetationLevel.SLICES, (0, 4, 60, 0)), data),
        (a_part(VegetationLevel.CANOPY, 0), data),
        (a_part(VegetationLevel.CANOPY, 0), b"\xff" * int(np.prod(CANOPY_SHAPE))),
    ]:
        with pytest.raises(ValueError, match=r"plot|tile|canopy|reshape"):
            decode(part, content, sprites)


def test_a_plant_model_with_a_bad_index_or_size_is_refused(asset):
    assert asset_fault(asset) is None
    clouds = asset.clouds.copy()
    clouds["count"] += 1
    for change in (
        {"indices": asset.indices + np.uint32(1)},
        {"materials": asset.materials[:1]},
        {"clouds": clouds},
        {"sprites": asset.sprites[:, 1:]},
    ):
        assert asset_fault(asset._replace(**change))
