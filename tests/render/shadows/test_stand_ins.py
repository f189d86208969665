from itertools import combinations

import numpy as np
import pytest

from farfield.render.shadows.pages import MOST_COARSENING, PageKey
from farfield.render.shadows.stand_ins import finest_cover


def worst_coarsening(keys, pages):
    def holds(page, key):
        side = 2 ** (page.level - key.level)
        return side >= 1 and (key.column // side, key.row // side) == (page.column, page.row)

    return max(
        min((page.level - key.level for page in pages if holds(page, key)), default=99)
        for key in keys
    )


@pytest.mark.parametrize("seed", range(12))
def test_no_other_choice_of_as_many_pages_serves_the_worst_page_better(seed):
    random, most = np.random.default_rng(seed), 1 + seed % 3
    keys = sorted(
        {PageKey(*row) for row in random.integers((0, -6, 0), (3, 6, 6), (7, 3)).tolist()}
    )
    present = {keys[0].above(1), keys[-1].above(3)}
    candidates = {key.above(levels) for key in keys for levels in range(5)}
    best = min(worst_coarsening(keys, [*present, *c]) for c in combinations(candidates, most))
    cover = finest_cover(keys, present, most)
    assert len(cover) <= most
    assert present.isdisjoint(cover)
    assert worst_coarsening(keys, [*present, *cover]) == best or best > MOST_COARSENING
