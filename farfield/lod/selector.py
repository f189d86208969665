"""Runs selection for several views that share residency, and coarsens layers to fit the budget."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Rows
from farfield.catalog.container import Page
from farfield.catalog.nodes import NONE
from farfield.errors import UsageError
from farfield.lod import selection
from farfield.lod.records import CHOICE, MAX_STAND_INS, RULE, Rules, ViewParameters, view_record
from farfield.lod.residency import Residency
from farfield.lod.rows import joined

COARSENING_STEP = 1.25
# Enough to reach the roots even around the eye, where a metre covers a million pixels.
MAX_COARSENING = 1e15
# One step finer needs about 1.6 times the room.
ROOM_TO_REFINE = 0.58
MAX_REQUESTS = 1 << 14
_EVERYWHERE = -np.inf, -np.inf, np.inf, np.inf


class Selected(NamedTuple):
    choices: Rows
    """`records.CHOICE` rows: layer after layer, each front to back."""
    complete: bool
    """Whether all that it wanted was resident."""


@dataclass
class _LayerState:
    first_root: int
    root_count: int
    replaces: int
    coarsening: float = 1.0
    refine_below: float = ROOM_TO_REFINE


class Selector:
    def __init__(self, residency: Residency) -> None:
        self.residency = residency
        self.frame = 1
        self._trees: list[_LayerState] = []
        self._rules: Sequence[Rules] = ()
        self._tried: dict[int, float] = {}
        table = residency.table
        self._walk = selection.Walk(
            table.nodes,
            table.node_state,
            table.parts,
            table.part_state,
            np.zeros(0, RULE),
            np.zeros(selection.STACK_SIZE, selection.VISIT),
            np.zeros(1024, CHOICE),
            np.zeros(MAX_REQUESTS, np.int32),
            np.zeros(5, np.int64),
            residency.needed,
            np.zeros((0, 4)),
            np.array(_EVERYWHERE),
        )

    def add_layer(self, roots: Page, replaces: int = NONE) -> None:
        """In the order of `residency.layers`. `replaces` is the layer that it stands in for."""
        layer = len(self._trees)
        source = self.residency.layers[layer]
        loaded = self.residency.table.add(roots, "", layer, source.pools, source.heights)
        if loaded is None:
            raise UsageError("the memory budget is too small for the tops of the trees")
        self._trees.append(_LayerState(loaded.first_node, loaded.node_count, replaces))

    @property
    def coarsening(self) -> float:
        """Above 1 where the budget, and not the threshold, limits the picture."""
        return max((tree.coarsening for tree in self._trees), default=1.0)

    def set_rules(self, rules: Sequence[Rules]) -> None:
        if rules != self._rules:
            self._rules = rules
            self._write_rules()

    def set_exact_boxes(self, boxes: Floats) -> None:
        """Within these boxes (west, south, east, north) geometry is drawn, and no stand-in."""
        if len(boxes) or len(self._walk.exact_boxes):
            self._walk = self._walk._replace(exact_boxes=np.ascontiguousarray(boxes, np.float64))

    def set_region(self, box: Sequence[float] | None) -> None:
        """Nodes that lie wholly outside this box are neither loaded nor drawn."""
        self._walk.region[:] = box or _EVERYWHERE

    def begin(self) -> None:
        """Start a round of selections. Those of earlier rounds no longer keep their parts."""
        self.residency.advance()
        self._walk.counts[selection.REQUESTS] = 0

    def select(self, parameters: ViewParameters) -> Selected:
        record = view_record(parameters, self.residency.tick, self.frame)
        while True:
            walk = self._walk
            counts = walk.counts
            counts[selection.CHOICES] = counts[selection.GAPS] = 0
            counts[selection.OVERFLOW] = counts[selection.MISSING] = 0
            selection.select(walk, record)
            if not counts[selection.OVERFLOW] or len(walk.choices) > 8 * len(walk.nodes):
                choices = joined([walk.choices[: counts[selection.CHOICES]]])
                return Selected(choices, not counts[selection.MISSING])
            self._walk = walk._replace(
                choices=np.zeros(2 * len(walk.choices), CHOICE),
                stack=np.zeros(2 * len(walk.stack), selection.VISIT),
            )

    def request(self, most_bytes: int, most_parts: int) -> None:
        """Ask for what this round's selections lacked."""
        walk = self._walk
        wanted = walk.requests[: walk.counts[selection.REQUESTS]]
        if len(wanted) or self.residency.pending:
            self.residency.request(wanted, most_bytes, most_parts)

    def reset(self) -> None:
        """Return to the state before the first frame, with empty pools."""
        self.residency.clear()
        self.frame = 1
        self._tried.clear()
        for tree in self._trees:
            tree.coarsening, tree.refine_below = 1.0, ROOM_TO_REFINE
        self._rules = ()

    def coarsen(self) -> bool:
        """Raise the threshold of each layer that ran out of room. True if any did."""
        starved = self.residency.starved
        for layer in starved:
            for tree in self._family(layer):
                tree.coarsening *= COARSENING_STEP
                if tree.coarsening > MAX_COARSENING:
                    raise UsageError("the memory budget is too small for even the coarsest picture")
            if layer in self._tried:  # do not try again until the view needs clearly less
                self._trees[layer].refine_below = 0.85 * self._tried.pop(layer)
        if not starved:
            return False
        starved.clear()
        self._write_rules()
        return True

    def relax(self) -> bool:
        """After a complete round: lower the threshold again where there is room. True if so."""
        relaxed = False
        for layer, tree in enumerate(self._trees):
            if tree.coarsening == 1:
                continue
            occupancy = self.residency.occupancy(layer)
            if self._tried.pop(layer, None) is not None:
                tree.refine_below = ROOM_TO_REFINE
            if occupancy < tree.refine_below:
                self._tried[layer] = occupancy
                finer = tree.coarsening / COARSENING_STEP
                tree.coarsening = finer if finer > 1.01 else 1.0
                relaxed = True
        if relaxed:
            self._write_rules()
        return relaxed

    def _family(self, layer: int) -> list[_LayerState]:
        # A coarser stand-in alone would hand its cells to geometry, which is larger still.
        tree = self._trees[layer]
        return [tree] if tree.replaces == NONE else [tree, self._trees[tree.replaces]]

    def _write_rules(self) -> None:
        rows = []
        for layer, (tree, rules) in enumerate(zip(self._trees, self._rules, strict=True)):
            stand_ins = [
                other
                for other, each in enumerate(self._trees)
                if each.replaces == layer and self._rules[other].enabled
            ]
            stand_ins.sort(key=lambda i: (not self._rules[i].insists, -self._rules[i].priority))
            stands_in = tree.replaces != NONE and self._rules[tree.replaces].enabled
            scale = rules.error_scale
            if tree.coarsening > 1:
                scale = max(scale, 0.01) * tree.coarsening
            rows.append(
                (
                    *(tree.first_root, tree.root_count),
                    (stand_ins + [NONE] * MAX_STAND_INS)[:MAX_STAND_INS],
                    *(rules.enabled and not stands_in, rules.slots),
                    NONE if rules.depth_slots is None else rules.depth_slots,
                    *(rules.casts_shadows, rules.directions, rules.insists, scale),
                    *(rules.texel_pixels, rules.fade, rules.overhang_pixels),
                    *(rules.limits, rules.measures, *rules.foot, rules.draped),
                )
            )
        self._walk = self._walk._replace(rules=np.array(rows, RULE))
