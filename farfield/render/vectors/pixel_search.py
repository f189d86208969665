"""Finds the feature of a `vectors` layer at every pixel, by the measures that drew it."""

from collections import OrderedDict
from collections.abc import Iterator
from functools import cached_property
from threading import Lock

import numpy as np

from farfield.aliases import Ints
from farfield.catalog.scene import Scene
from farfield.catalog.traversal import Node
from farfield.catalog.vectors.payload import FILL, HIDDEN, ID
from farfield.catalog.vectors.tiles import VectorTree
from farfield.render.pixel_rays import as_vector
from farfield.render.semantics.box_grid import box_grid
from farfield.render.semantics.features import MarkPicker
from farfield.render.semantics.pixel_search import MarkSearch
from farfield.render.vectors.picking import VectorPicker
from farfield.render.vectors.pixel_runs import (
    AREA,
    BARE,
    DRAPED,
    LEVEL,
    OWN,
    RUN,
    RUN_PIXELS,
    SIFTED,
    SLOPED,
    STANDING,
    ShownShapes,
    find_runs,
    mark_runs,
    share_out,
)

_FINE_ENOUGH = 0.5
_CACHED_PRIMITIVES = 1 << 20
_CELLS_A_SIDE = 24


class VectorSource:
    """A layer's features in the order of their files' rows, as a `MarkSource`."""

    def __init__(self, scene: Scene, layer: str) -> None:
        self._tree, entries = VectorTree(scene, layer), scene.manifest.representations
        self._layer, self._declared = layer, {n: each.declaration for n, each in entries.items()}
        self._cached: OrderedDict[tuple[str, int], ShownShapes] = OrderedDict()
        self._cached_for: object = None
        self._lock = Lock()

    @property
    def count(self) -> int:
        return len(self._keys)

    def ids(self) -> Iterator[str]:
        ids = np.empty(self.count, object)
        for tile in map(self._tree.tile, self._leaves()):
            ids[np.searchsorted(self._keys, tile.features["key"])] = tile.column(ID)
        return map(str, ids.tolist())

    def mark(self, picker: MarkPicker, first: int, search: MarkSearch) -> None:
        assert isinstance(picker, VectorPicker)
        width = search.depth.shape[1]
        sorts = np.array([*(self._sort_of(name, picker) for name in self._declared), BARE, BARE])
        runs = np.empty(search.depth.size, RUN)
        runs = runs[: find_runs(search, sorts, runs)]
        reach, eye = picker.reach(width), np.array(search.eye)
        work = np.empty((SIFTED + 1, RUN_PIXELS))
        waiting = [(node, np.arange(len(runs))) for node in self._tree.roots(None)]
        while waiting:
            node, members = waiting.pop()
            row, here, deeper = node.row, np.empty_like(members), np.empty_like(members)
            box = tuple((row["low"] - eye).tolist()), tuple((row["high"] - eye).tolist())
            least = float(row["error"]) / _FINE_ENOUGH if row["child_count"] else 0.0
            own, finer = share_out(runs, members, *box, reach, least, here, deeper)
            if own and len((shapes := self._shapes(node, picker, width)).numbers):
                seen = np.full(len(shapes.numbers), -1)
                origin = as_vector(row["origin"] - eye)
                mark_runs(shapes, origin, first, search, runs, here[:own], seen, work)
            if finer:
                waiting += [(child, deeper[:finer]) for child in self._tree.children(node, None)]

    @cached_property
    def _keys(self) -> Ints:
        keys = (self._tree.tile(node).features["key"] for node in self._leaves())
        return np.unique(np.concatenate([np.zeros(0, np.int64), *keys]))

    def _leaves(self) -> Iterator[Node]:
        return self._tree.cut(None, lambda _: False)

    def _sort_of(self, name: str, picker: VectorPicker) -> int:
        other = self._declared[name]
        if name == self._layer:
            return OWN
        if (other.stands_in_for() or name) not in (picker.style.keys.on or ()):
            return BARE
        return SLOPED if other.shows in ("ground", "solids") else LEVEL

    def _shapes(self, node: Node, picker: VectorPicker, width: int) -> ShownShapes:
        key = node.container.file, int(node.row["parts"][0])
        with self._lock:
            if self._cached_for != (look := (picker.style, picker.scale * width)):
                self._cached, self._cached_for = OrderedDict(), look
            if key not in self._cached:
                while sum(len(each.sorts) for each in self._cached.values()) > _CACHED_PRIMITIVES:
                    self._cached.popitem(last=False)
                self._cached[key] = self._read(node, picker, width)
            self._cached.move_to_end(key)
            return self._cached[key]

    def _read(self, node: Node, picker: VectorPicker, width: int) -> ShownShapes:
        tile, style = self._tree.tile(node), picker.style
        styled, (primitives, owners) = style.styled(tile), tile.geometry
        shown, fills = styled["style"] != HIDDEN, primitives["style"] == FILL
        if FILL not in style.roles:  # an outline alone makes its polygon's inside known too
            shown |= fills & (np.bincount(owners, shown, tile.feature_count)[owners] > 0)
        primitives, owners, fills = primitives[shown], owners[shown], fills[shown]
        radii = np.column_stack(picker.radii(styled[shown], width))
        widest = radii[~fills].max(axis=0, initial=0.0).tolist()
        radii[fills, 1] = tile.features["size"][owners[fills]]
        standing = np.isin(primitives["style"], list(style.standing))
        a, b, c = (primitives[corner] for corner in "abc")
        plan = np.stack([a, b, np.where(fills[:, None], c, a)])
        cell = float((node.row["high"] - node.row["low"])[:2].max()) / _CELLS_A_SIDE
        return ShownShapes(
            np.stack([a, b, c], axis=1),
            np.where(fills, AREA, np.where(standing, STANDING, DRAPED)).astype(np.uint8),
            radii,
            np.searchsorted(self._keys, tile.features["key"])[owners],
            box_grid(plan.min(axis=0), plan.max(axis=0), cell),
            (widest[0], widest[1]),
        )
