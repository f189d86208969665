import numpy as np
import pytest
import shapely

from farfield.processing.semantics.ground_estimation import DemHeights, measure_sites
from farfield.processing.vegetation.inputs import GroundRaster
from tests.support.cities import X, Y, write_footprints
from tests.support.standing import stood, terrain_of, top_at, write_ground

HOUSE = shapely.box(X - 5, Y - 10, X + 15, Y + 10)


def slope(x, y):
    return 120 + 0.2 * (x - X) - 0.1 * (y - Y)


def holed(reach):
    return lambda x, y: np.where(np.maximum(abs(x - X), abs(y - Y)) < reach, np.nan, slope(x, y))


@pytest.mark.parametrize("reach", [18, 150])
def test_buildings_trees_and_proxies_stand_on_the_ground_around_a_hole(tmp_path, reach):
    batch, warnings = stood(
        write_footprints(tmp_path / "a.gpkg", [HOUSE], height=[30]), holed(reach)
    )
    assert top_at(batch, X, Y) == pytest.approx(151, abs=0.1)
    assert batch.prisms.bottom == pytest.approx(slope(X - 5, Y + 10) - 1.5, abs=0.1)
    assert "`fill_voids`" in warnings

    terrain = terrain_of(tmp_path / "dem.tif")
    x, y = (np.random.default_rng(0).uniform(-reach, reach, (50, 2)) + np.array([X, Y])).T
    assert GroundRaster(*terrain).under(x, y) == pytest.approx(slope(x, y), abs=0.2)
    site = measure_sites(np.array([HOUSE]), DemHeights(*terrain), 0.3)
    assert site.plane[0, 0] == pytest.approx(121, abs=0.5)


def test_past_the_rim_of_the_data_no_tree_stands_but_a_building_keeps_its_level(tmp_path):
    def shore(x, y):
        return np.where(x < X - 20, 300.0, np.nan)

    batch, _ = stood(write_footprints(tmp_path / "a.gpkg", [HOUSE], height=[30]), shore)
    assert top_at(batch, X, Y) == pytest.approx(330)
    ground = GroundRaster(*terrain_of(write_ground(tmp_path / "b.tif", shore)))
    assert np.isnan(ground.under(np.array([X, X + 900]), np.array([Y, Y]))).all()
