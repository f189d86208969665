import numpy as np
import pytest

from farfield.processing.relief.view_selection import PROBES, choose_views, facades_of, theta_map


def town(seed, side=28):
    random, heights = np.random.default_rng(seed), np.zeros((side, side + 5))
    for x, y, width, depth in random.integers((0, 0, 1, 1), (side, side, 6, 6), (14, 4)):
        heights[y : y + depth, x : x + width] = random.uniform(1, 12)
    return heights


def cast_towards_viewer(heights, row, column, psi):
    """The steepest building on the way, one pixel at a time along the same rasterised line."""
    step = np.array([np.sin(psi), np.cos(psi)])
    major = int(abs(step[0]) <= abs(step[1]))
    step /= abs(step[major])
    here = np.array([row, column])
    from_start = heights.shape[major] - 1 - here[major] if step[major] > 0 else here[major]
    theta = np.pi / 2
    for count in range(1, from_start + 1):
        at = here.copy()
        at[major] += count * round(step[major])
        drift = [np.floor(-n * step[1 - major] + 0.5) for n in (from_start - count, from_start)]
        at[1 - major] += drift[0] - drift[1]
        if 0 <= at[1 - major] < heights.shape[1 - major] and heights[tuple(at)]:
            theta = min(theta, np.arctan2(count * np.linalg.norm(step), heights[tuple(at)]))
    return theta


@pytest.mark.parametrize("probe", range(24))
def test_theta_maps_equal_a_ray_cast(probe):
    heights = town(probe)
    street, _ = theta_map(heights, PROBES[probe])
    assert np.array_equal(np.isnan(street), heights > 0)
    for row, column in np.argwhere(heights == 0)[probe % 3 :: 3]:
        assert street[row, column] == pytest.approx(
            cast_towards_viewer(heights, row, column, PROBES[probe])
        )


def test_a_wall_shades_the_street_on_the_side_away_from_the_viewer():
    heights = np.zeros((9, 9))
    heights[:, 6] = 3
    street, facade = theta_map(heights, 0.0)
    assert street[4, 3] == pytest.approx(np.pi / 4)
    assert street[4, 7] == facade[4, 6] == pytest.approx(np.pi / 2)


def test_open_land_is_seen_from_low_and_canyons_from_high():
    def first_theta(gap):
        heights = np.zeros((120, 120))
        for start in range(0, 120, 3 + gap):
            heights[:, start : start + 3] = 8
        return choose_views(facades_of(heights), 0.8, 8)[0][1]

    assert first_theta(50) > np.radians(75) > np.radians(60) > first_theta(2)


@pytest.mark.parametrize("seed", range(3))
def test_it_stops_at_the_coverage_or_the_limit(seed):
    facades = facades_of(town(seed))

    def covered(views):
        return facades.areas[np.any([facades.seen(*view) for view in views], axis=0)].sum()

    views = choose_views(facades, 0.8, 8)
    assert covered(views[:-1]) < 0.8 <= covered(views)
    assert len({probe for probe, _ in views}) == len(views)
    assert choose_views(facades, 1.0, 2) == views[:2]
    assert choose_views(facades_of(np.zeros((5, 5))), 0.8, 8) == []
