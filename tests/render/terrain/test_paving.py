import numpy as np
import pytest
import shapely

import farfield
from farfield.render.terrain import paving
from tests.support.cities import CRS, X, Y, build_city, write_footprints
from tests.support.rasters import write_raster

STREET, PARK, FARM, FIELD = (160, 160), (512, 512), (1700, 500), (1400, 900)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A square kilometre of blocks round a park, and one farm beside it."""
    folder, steps = tmp_path_factory.mktemp("town"), np.arange(16, 1024, 32)
    middles = [(x, y) for x in steps for y in steps if max(abs(x - 512), abs(y - 512)) > 256]
    shapes = [
        shapely.box(X + x - 10, Y + y - 10, X + x + 10, Y + y + 10)
        for x, y in [*middles, np.add(FARM, 20)]
    ]
    houses = write_footprints(folder / "houses.gpkg", shapes, height=[9.0] * len(shapes))
    heights = np.full((40, 70), 50, np.float32)
    dem = write_raster(folder / "dem.tif", heights, west=X - 99, north=Y + 1150, pixel=32, crs=CRS)
    return build_city(folder, houses, dem)[0]


def test_streets_are_grey_and_parks_and_farms_stay_green(town):
    def greenness(place):
        target = np.array([X + place[0], Y + place[1], 50])
        seen = farfield.Camera(np.add(target, (0, -1, 3)), target)
        _, green, blue = renderer.render(seen).color[4, 4].astype(int)
        return green - blue

    with farfield.Renderer(town, (8, 8), layers="ground", without="shadows") as renderer:
        assert abs(greenness(STREET)) < 15
        assert greenness(PARK) == greenness(FARM) == greenness(FIELD) > 30


def test_the_map_is_coarser_where_tables_are_too_many_or_missing(town, monkeypatch, tmp_path):
    monkeypatch.setattr(paving, "BUILT_UP", (0.01, 0.5))  # the roots span the farm too
    whole = paving.paving_of(town)
    assert not whole.shares[[0, -1]].any()
    assert not whole.shares[:, [0, -1]].any()
    (tmp_path / "scene.h5").write_bytes(town.path.read_bytes())
    missing = paving.paving_of(farfield.open(tmp_path / "scene.h5"))
    monkeypatch.setattr(paving, "MAX_PAGES", 0)
    coarse = paving.paving_of(town)
    assert np.array_equal(coarse.shares, missing.shares)
    assert not np.array_equal(coarse.shares, whole.shares)
