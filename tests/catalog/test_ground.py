import shutil

import numpy as np
import pytest

import farfield
from farfield.catalog.ground import GroundProbe
from tests.support.landscape import SIDE, SOUTH, SPACING, WEST, ridge_heights


def samples(count):
    heights = ridge_heights()
    for column, row in np.random.default_rng(1).integers(1, SIDE - 1, (count, 2)):
        yield WEST + (column + 0.5) * SPACING, SOUTH + (row + 0.5) * SPACING, heights[row, column]


def test_it_is_the_source_from_near_and_good_enough_from_above(ridges):
    ground, tolerance = GroundProbe(ridges), SPACING / 20
    for x, y, z in samples(40):
        assert ground(x, y, z + 1) == pytest.approx(z, abs=2 * tolerance)
        assert ground(x, y, z - 300) == pytest.approx(z, abs=2 * tolerance)
        assert ground(x, y, z + 2000) == pytest.approx(z, abs=200)


def test_beside_the_terrain_or_with_it_switched_off_it_is_the_lowest_point(ridges):
    ground = GroundProbe(ridges)
    assert ground(WEST - 500, SOUTH, 0) == ridges.bounds[2]
    ground.layers = ()
    assert ground(*next(samples(1))) == ridges.bounds[2]


def test_without_its_shards_it_errs_upwards(ridges, tmp_path):
    ground = GroundProbe(farfield.open(shutil.copy(ridges.path, tmp_path)))
    assert all(z <= ground(x, y, z) <= ridges.bounds[5] + 50 for x, y, z in samples(10))
