import numpy as np
import pytest

from farfield.render.sprites.sweep import FRAME_SECONDS, Sweep


@pytest.mark.parametrize("columns", [1, 2, 7, 40, 121])
def test_strips_take_every_column_in_turn_at_any_pace(columns):
    sweep, taken = Sweep(columns), []
    random = np.random.default_rng(columns)
    for seconds in random.uniform(0, 3 * FRAME_SECONDS, 60):
        sweep.drift = tuple(random.normal(size=2))
        start, end = sweep.advance()
        assert start < end <= columns
        taken += range(start, end)
        sweep.took(seconds)
    rounds = np.reshape(taken[: len(taken) // columns * columns], (-1, columns))
    assert len(rounds) >= 3 and (np.sort(rounds) == np.arange(columns)).all()


def test_slow_frames_narrow_the_strips_and_quick_or_complete_ones_widen_them():
    sweep = Sweep(120)

    def width_after(seconds):
        for _ in range(20):
            sweep.took(seconds)
        return np.median([len(range(*sweep.advance())) for _ in range(30)])

    assert [width_after(each) for each in (1.0, 0.001, 1.0, None)] == [12, 20, 12, 20]
