from datetime import datetime

import pytest

from farfield.catalog.ephemeris import solar_angles, sun_direction
from farfield.catalog.sun import Sun
from farfield.errors import UsageError


def test_the_worked_example_of_nrels_solar_position_algorithm():
    # Reda and Andreas, NREL/TP-560-34302: zenith 50.11162 with 0.016 of refraction.
    time = datetime.fromisoformat("2003-10-17T12:30:30-07:00")
    angles = solar_angles(time, -105.1786, 39.742476)
    assert angles == pytest.approx((194.34024, 90 - 50.11162 - 0.016), abs=0.02)


@pytest.mark.parametrize(("latitude", "azimuth", "elevation"), [(52, 180, 61.44), (-34, 0, 32.56)])
def test_a_time_with_no_offset_is_the_places_own(latitude, azimuth, elevation):
    found = solar_angles(datetime(2026, 6, 21, 12, 2), 139.7, latitude)
    assert (found[0] - azimuth + 180) % 360 == pytest.approx(180, abs=0.3)
    assert found[1] == pytest.approx(elevation, abs=0.02)


def test_a_time_needs_a_place():
    with pytest.raises(UsageError, match="angles"):
        sun_direction(Sun(time=datetime(2026, 1, 1)), None)
