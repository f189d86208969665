import numpy as np
import pytest

from farfield.lod.allocator import RangeAllocator


@pytest.mark.parametrize("granule", [1, 24])
def test_it_agrees_with_a_map_of_every_unit(granule):
    random, space = np.random.default_rng(granule), RangeAllocator(40 * granule, granule)
    used, held = np.zeros(40, bool), []
    for _ in range(3000):
        if held and random.random() < 0.45:
            start, size, cells = held.pop(random.integers(len(held)))
            space.give(start, size)
            used[cells] = False
        else:
            size = int(random.integers(1, 9 * granule))
            count = -(-size // granule)
            start = space.take(size)
            if start is None:
                assert np.convolve(~used, np.ones(count, int)).max() < count
                continue
            cells = np.arange(count) + start // granule
            assert start % granule == 0
            assert not used[cells].any()
            used[cells] = True
            held.append((start, size, cells))
        assert space.used == used.sum() * granule
