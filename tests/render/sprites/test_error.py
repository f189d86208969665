from itertools import combinations, product

import numpy as np
import pytest

from farfield.render.sprites.error import CELL, Area, _richest, repairs

SHOWN = np.full((12, 20), float(CELL**2))


@pytest.mark.parametrize("seed", range(5))
def test_the_richest_rectangle_is_that_of_trying_all(seed):
    values = np.random.default_rng(seed).normal(-0.3, 1, (5, 7))
    spans = product(combinations(range(6), 2), combinations(range(8), 2))
    gain, rows, columns = _richest(values)
    assert gain == pytest.approx(max(values[a:b, c:d].sum() for (a, b), (c, d) in spans))
    assert gain == pytest.approx(values[rows, columns].sum())


def test_a_picture_within_the_threshold_is_mended_only_where_its_error_gathers():
    squares = 0.25 * SHOWN
    assert repairs(squares, SHOWN, 1.0) == ([], 0.5)
    squares[2:9, 3] = 15 * CELL**2
    assert repairs(squares, SHOWN, 1.0).areas == [Area(3 * CELL, 2 * CELL, 4 * CELL, 9 * CELL)]
    assert repairs(squares, SHOWN, 4.0).areas == []
    assert repairs(squares, SHOWN, 0.4) is None


@pytest.mark.parametrize("seed", range(20))
def test_what_is_left_passes_the_test(seed):
    random, squares = np.random.default_rng(seed), 0.2 * SHOWN
    for top, left, rows, columns in random.integers(1, (11, 19, 5, 5), (3, 4)):
        squares[top : top + rows, left : left + columns] = random.uniform(2, 15) * CELL**2
    areas, error = repairs(squares, SHOWN, 1.0)
    for left, top, right, bottom in np.reshape(areas, (-1, 4)).astype(int) // CELL:
        squares[top:bottom, left:right] = 0
    assert error == pytest.approx(np.sqrt(squares.sum() / SHOWN.sum())) and error <= 1
