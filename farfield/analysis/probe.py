"""The heights of a subject's layers at scattered places."""

from collections.abc import Iterable
from threading import Lock
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from farfield.aliases import Floats, Ints
from farfield.analysis.shared_surface import SharedSurface
from farfield.analysis.subject import Subject
from farfield.catalog.ground import Covers
from farfield.catalog.heights import LayerHeights, SampledHeights, can_sample, places_of, topmost
from farfield.catalog.scene import Scene
from farfield.catalog.terrain.samples import finest_tree

DRAWN_CELL = 0.05
"""Metres. Where heights must be drawn, a place gets that of the centre of its cell."""
_DRAWN_SIDE = 512
_AT_A_TIME = 1 << 21


class HeightProbe:
    """It needs a device only around hidden features, and for a kind that can only be drawn."""

    def __init__(self, subject: Subject) -> None:
        self.subject, self._declarations = subject, subject.declarations
        self._hides, self._lock = subject.hides, Lock()
        self._covers = Covers(subject.scene, self._declarations)
        self._surface = SharedSurface(subject)
        self._layers: dict[str, LayerHeights] = {}

    def tops(
        self,
        x: Floats,
        y: Floats,
        layers: Iterable[str] | None = None,
        *,
        cell: float = DRAWN_CELL,
    ) -> SampledHeights:
        """The topmost of these layers, or of the subject's, at the finest level that is stored."""
        names = list(self.subject.layers if layers is None else layers)

        def uncovered(name: str) -> SampledHeights:
            found = self._of_layer(name, x, y, cell)
            if self._declarations[name].shows == "ground" and (cover := self._covers.of(names)):
                found.heights[cover.holds(x, y)] = np.nan
            return found

        return topmost(map(uncovered, names), len(x))

    def close(self) -> None:
        self._surface.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _of_layer(self, name: str, x: Floats, y: Floats, cell: float) -> SampledHeights:
        declaration, scene = self._declarations[name], self.subject.scene
        if can_sample(declaration):
            with self._lock:
                if name not in self._layers:
                    self._layers[name] = LayerHeights(scene, name, declaration, finest_tree)
            tops = self._layers[name].at(x, y)
            if not self._hides:
                return tops
            with self._lock:
                boxes = self._surface.opened().hidden_boxes(name)
        else:
            tops = SampledHeights(np.full(len(x), np.nan), np.zeros(len(x)))
            boxes = np.reshape(scene.manifest.representations[name].bounds or (), (-1, 2, 3))
            boxes = boxes[..., :2].reshape(-1, 4)
        drawn = np.zeros(len(x), np.bool_)
        for west, south, east, north in (boxes + np.array([-1, -1, 1, 1])).tolist():
            drawn |= (x >= west) & (x <= east) & (y >= south) & (y <= north)
        with self._lock:
            self._draw(name, x, y, np.flatnonzero(drawn), cell, tops)
        return tops

    def _draw(
        self, name: str, x: Floats, y: Floats, places: Ints, cell: float, tops: SampledHeights
    ) -> None:
        """One small picture for each block of cells that holds a place."""
        cells = np.floor(np.column_stack([-y[places], x[places]]) / cell).astype(np.int64)
        blocks = cells // _DRAWN_SIDE @ (1 << 32, 1)
        order = blocks.argsort()
        for group in filter(len, np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1)):
            own = cells[group]
            first = own.min(axis=0)
            (top, left), (rows, columns) = first.tolist(), (own.max(axis=0) - first + 1).tolist()
            grid = left * cell, -top * cell, cell, (rows, columns)
            found = self._surface.opened().heights(*grid, on=[name], error=cell / 100)
            tops.heights[places[group]] = found.values[tuple((own - first).T)]
            tops.errors[places[group]] = max(found.source_error, cell / 2)


def height_at(scene: Scene, x: ArrayLike, y: ArrayLike, on: str | Iterable[str] | None) -> Floats:
    """For `Scene.height_at`."""
    xs, ys, shape = places_of(x, y)
    heights = np.empty(len(xs))
    named = on if isinstance(on, str) and "," not in on else None
    with HeightProbe(Subject(scene, None if named else on, on=named)) as probe:
        for start in range(0, len(xs), _AT_A_TIME):
            part = slice(start, start + _AT_A_TIME)
            heights[part] = probe.tops(xs[part], ys[part], [named] if named else None).heights
    return heights.reshape(shape)[()]
