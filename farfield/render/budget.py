"""Fits render targets and pools into a budget, or finds the least budget that holds them."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from farfield.render.engine import Engine
from farfield.render.needs import MEBIBYTE, BudgetError, Needs

# For the contour maps of highlighted and hidden features and their caps, made as the eye moves.
SELECTION_SHARE = 5 / 32
SELECTION_BYTES = MEBIBYTE // 2, 144 * MEBIBYTE


class Destroyable(Protocol):
    def destroy(self) -> None: ...


Targets = TypeVar("Targets", bound=Destroyable)


def fit_targets(
    engine: Engine, make: Callable[[], Targets], *, selections: bool = False, strict: bool = False
) -> Targets:
    """Make the targets and the pools. Every budget from the one that an error names works.

    Shadow pages, tiles and draw lists grow with the budget, some in steps. So a budget's needs say
    little of another's: each is tried in turn, from below, with lean shares for pages and lists.

    The named budget has room for the most that `selections` can take. They seldom do, so a smaller
    one passes unless it is `strict`.
    """
    if (budget := engine.budget) < MEBIBYTE:
        engine.set_budget(MEBIBYTE)  # too little as well, but no target's share of it is empty
    targets = make()
    if _needed(engine, selections and strict) > budget:
        least, needed = 0, MEBIBYTE
        while needed > least:
            least = -(-needed // MEBIBYTE) * MEBIBYTE
            targets.destroy()
            engine.set_budget(least, lean=True)
            targets = make()
            needed = _needed(engine, selections)
        if least > budget:
            raise BudgetError(budget, least)
        engine.budget = budget  # its own targets are a step too large: the pools get the rest
    engine.fit_budget()
    return targets


def _needed(engine: Engine, selections: bool) -> int:
    fewest, most = SELECTION_BYTES
    maps = min(max(int(engine.budget * SELECTION_SHARE), fewest), most) if selections else 0
    needs = Needs.of(engine.scene, engine.device, engine.passes, engine.budget)
    return needs.least_budget(engine.device.allocated_bytes + maps)
