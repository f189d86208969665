"""A default build answers as its source raster does, whatever its meshes leave out."""

import numpy as np
import pytest
import shapely
from scipy import ndimage

import farfield
from farfield.analysis.grid import CellGrid
from farfield.analysis.terrain_heights import TerrainCut
from farfield.catalog.container import Container
from farfield.catalog.heights import ground_heights
from farfield.catalog.terrain.samples import finest_tree
from farfield.errors import CatalogError
from tests.support.rasters import write_raster
from tests.support.sight import DROP, RayCast, cast_viewshed, centres, terrain_triangles
from tests.support.sun_rays import Rays
from tests.support.terrain import build_terrain

WEST, NORTH, PIXEL = 500_000.0, 5_610_000.0, 30.0
MIDDLE = WEST + 4500, NORTH - 4000


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """Its swells are about as high as the tolerance. It has voids, and several blocks."""
    folder, random = tmp_path_factory.mktemp("plain"), np.random.default_rng(0)
    heights = 900 + 14 * ndimage.gaussian_filter(random.normal(size=(280, 300)), 3)
    heights[20:40, 200:230] = heights[random.integers(280, size=30), 60] = np.nan
    path = write_raster(folder / "a.tif", np.float32(heights), west=WEST, north=NORTH, pixel=PIXEL)
    return build_terrain(folder, path)[0], terrain_triangles(path)


@pytest.mark.parametrize(("shift", "step"), [(0, 30), (0, 15), (7.3, 41)])
def test_heights_are_the_sources(plain, shift, step):
    scene, triangles = plain
    cells = CellGrid(WEST - step / 2 - 45 + shift, NORTH + step / 2 + 45 + shift, step, 310, 290)
    cut = TerrainCut([finest_tree(scene, "ground")], cells.box, 0)
    x, y = np.meshgrid(cells.x, cells.y)
    rays = RayCast(triangles, (*MIDDLE, 0))
    cast = np.fmax(rays.top(x + 0.01, y + 0.02), rays.top(x - 0.01, y - 0.02))
    for found in cut.heights(cells), scene.height_at(x, y):
        assert np.mean(np.isnan(found) != np.isnan(cast)) < 1e-3
        # Rounding can turn the diagonal of a square in which both are as level.
        assert np.nanpercentile(np.abs(found - cast), 99) < 0.03
    assert cut.source_error < 0.016
    assert np.nanmax(np.abs(ground_heights(scene, x, y) - cast)) > 0.5


@pytest.mark.parametrize("keys", [{}, {"resolution": 8, "radius": 1000}])
def test_a_low_eye_sees_what_it_would_on_the_source(plain, keys, caplog):
    scene, triangles = plain
    eye = *MIDDLE, float(RayCast(triangles, (*MIDDLE, 0)).top(*MIDDLE)) + 1.7
    result = farfield.viewshed(scene, MIDDLE, **keys)
    x, y = centres(result)
    cast = cast_viewshed(triangles, eye, x, y)
    cast &= np.hypot(x - eye[0], y - eye[1]) <= keys.get("radius", np.inf)
    seen = result.array > 0
    assert np.mean(seen == cast) > 0.99
    assert (seen & cast).sum() / (seen | cast).sum() > 0.9
    assert not caplog.text


def test_a_low_sun_rises_when_it_would_on_the_source(plain):
    scene, triangles = plain
    box = shapely.Point(MIDDLE).buffer(900).bounds
    result = farfield.sun_hours(scene, "2026-12-21", step=3, bounds=box)
    curved = triangles.copy()
    curved[..., 2] -= DROP * ((triangles[..., :2] - MIDDLE) ** 2).sum(axis=2)
    rays = Rays(curved, MIDDLE)
    cast = rays.hours(rays.tops(*centres(result)), scene.crs, "2026-12-21", 0.5)
    assert np.mean(np.abs(result.array.ravel() - cast) <= 3 / 60) > 0.97
    assert result.error <= 0.3 < result.far_error


def test_a_small_pit_has_the_sources_volume(plain):
    scene, triangles = plain
    plot = shapely.box(*MIDDLE, MIDDLE[0] + 200, MIDDLE[1] + 200)
    x, y = np.mgrid[0.5:200, 0.5:200] + np.reshape(MIDDLE, (2, 1, 1))
    ground = RayCast(triangles, (*MIDDLE, 0)).top(x, y)
    found = farfield.volume(scene, plot, level := float(ground.max()), resolution=1)
    assert found.below == pytest.approx((level - ground).sum(), rel=0.005)


def test_samples_lie_under_fine_imagery_and_a_fine_survey(tmp_path):
    random = np.random.default_rng(1)
    coarse, fine = (np.float32(50 + random.uniform(0, 0.04, (side, side))) for side in (40, 70))
    fine = write_raster(tmp_path / "fine.tif", fine, west=WEST, north=NORTH, pixel=1)
    photo = random.integers(255, size=(3, 400, 400), dtype=np.uint8)
    photo = write_raster(
        tmp_path / "photo.tif", photo, west=WEST + 20, north=NORTH - 20, pixel=0.02
    )
    wide = write_raster(tmp_path / "wide.tif", coarse, west=WEST - 900, north=NORTH + 900, pixel=64)
    declaration = farfield.Declaration(
        datasets={
            "dem": {"kind": "elevation", "path": [wide, fine]},
            "photo": {"kind": "imagery", "path": photo},
        },
        representations={"ground": {"kind": "terrain", "elevation": "dem", "imagery": "photo"}},
    )
    scene = farfield.build(declaration, output=tmp_path / "scene.h5", jobs=1)
    cells = CellGrid(WEST + 5, NORTH - 5, 1, 50, 50)
    x, y = np.meshgrid(cells.x, cells.y)
    cast = RayCast(terrain_triangles(fine), (WEST, NORTH, 0)).top(x, y, 60)
    swept = TerrainCut([finest_tree(scene, "ground")], cells.box, 0).heights(cells)
    for found in swept, scene.height_at(x, y):
        assert np.abs(found - cast).max() < 0.003


@pytest.mark.parametrize("stored", [np.zeros(7, np.uint8), np.zeros(9), np.full(10**5, 255, "u1")])
def test_malformed_samples_are_refused(plain, monkeypatch, stored):
    monkeypatch.setattr(Container, "array", lambda *_: stored)
    with pytest.raises(CatalogError, match="its samples are malformed"):
        plain[0].height_at(*MIDDLE)
