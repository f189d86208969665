"""Arrays as rasterio and GDAL hand them over."""

import numpy as np
import pytest

import farfield

PLACE = 10, 0, 500_000, 0, -10, 5_200_000


def test_bands_may_come_first():
    bands = np.random.default_rng(0).integers(256, size=(3, 6, 7), dtype=np.uint8)
    assert farfield.from_array(bands, PLACE) == farfield.from_array(np.dstack(bands), PLACE)
    assert farfield.from_array(bands[:1], PLACE) == farfield.from_array(bands[0], PLACE)


def test_a_transform_in_gdals_order_is_named():
    with pytest.raises(farfield.FarfieldError, match="GDAL's order"):
        farfield.from_array(np.ones((6, 7)), (500_000, 10, 0, 5_200_000, 0, -10))
