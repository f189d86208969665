"""An airborne scan has roofs and no walls. Its buildings must still stop sight and sun."""

import geopandas
import numpy as np
import pytest
import shapely

import farfield
from tests.support.sight import cast_viewshed, centres, prism_triangles
from tests.support.sun_rays import Rays, grid_triangles

CRS, X, Y = "EPSG:32632", 500_000, 5_600_000
HOUSES = {
    "a": shapely.box(X + 20, Y + 20, X + 40, Y + 32),
    "b": shapely.box(X + 50, Y + 45, X + 62, Y + 70),
}
CANOPY = shapely.box(X + 60, Y + 15, X + 70, Y + 25)
CELLS = {"bounds": (X + 2, Y + 2, X + 88, Y + 88), "resolution": 1}
GROUND = grid_triangles([X, X + 90], [Y, Y + 90], np.zeros((2, 2)))


def solids(*names):
    houses = (prism_triangles(HOUSES[name], -1, 12) for name in names)
    return np.concatenate([GROUND, prism_triangles(CANOPY, 11.9, 12), *houses])


@pytest.fixture(scope="module", params=[True, False], ids=["on terrain", "alone"])
def scan(tmp_path_factory, request):
    x, y = np.mgrid[0.125:90:0.25, 0.125:90:0.25].reshape(2, -1) + np.array([[X], [Y]])
    roof = shapely.contains_xy(shapely.union_all(list(HOUSES.values())), x, y)
    crown = shapely.contains_xy(CANOPY, x, y)
    xyz, classes = np.c_[x, y, 12.0 * (roof | crown)], np.select([roof, crown], [6, 5], 2)
    outlines = geopandas.GeoDataFrame({"id": [*HOUSES]}, geometry=[*HOUSES.values()], crs=CRS)
    datasets = {
        "scan": farfield.from_points(xyz, crs=CRS, classes=classes),
        "houses": {"kind": "features", "path": outlines},
    }
    layers = {
        "cloud": {"kind": "points", "points": "scan"},
        "info": {"kind": "semantics", "features": "houses"},
    }
    if request.param:
        datasets["dem"] = farfield.from_array(
            np.zeros((10, 10)), (10, 0, X - 5, 0, -10, Y + 95), CRS
        )
        layers["ground"] = {"kind": "terrain", "elevation": "dem"}
    declaration = farfield.Declaration(datasets=datasets, representations=layers)
    return farfield.build(declaration, output=tmp_path_factory.mktemp("scan") / "a.h5", jobs=1)


@pytest.mark.parametrize("hide", [None, "a"])
def test_sight_passes_under_a_crown_and_not_under_a_roof(scan, hide):
    eye = X + 8.3, Y + 8.6, 2
    result = farfield.viewshed(scan, eye, target_height=1, hide=hide, **CELLS)
    cast = cast_viewshed(solids(*HOUSES.keys() - {hide}), eye, *centres(result), 1)
    assert np.mean(cast == result.array) > 0.975
    assert result.array[65:69, 75:].all()


def test_a_low_sun_does_not_pass_under_a_roof(scan):
    result = farfield.sun_hours(scan, "2026-12-21", step=30, **CELLS)
    rays = Rays(solids(*HOUSES), (X, Y))
    cast = rays.hours(rays.tops(*centres(result)), CRS, "2026-12-21", 5)
    assert np.mean(np.abs(result.array.ravel() - cast) <= 0.5) > 0.97
