"""Reads nodes as triangles, and keeps the last ones for the places next door."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from farfield.aliases import Floats, Ints
from farfield.analysis.subject import Subject
from farfield.catalog.ground import Covers
from farfield.catalog.terrain.samples import finest_tree
from farfield.catalog.traversal import Node, StoredTree
from farfield.kinds import kind_of
from farfield.render.settings import byte_count

_SHARE = 4
"""The budget is so many times what is kept."""
_BYTES_A_NODE = 8192
"""Its share of the shard's tables, which it keeps in memory."""

Kept = TypeVar("Kept")


class Siblings(NamedTuple):
    nodes: list[Node]
    boxes: Floats
    """The lowest and the highest corner of each."""


class StoredTriangles:
    """Threads share it. A copy starts empty."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._lock = subject, threading.Lock()
        self._trees: dict[str, StoredTree] = {}
        self._kept: OrderedDict[object, tuple[Any, int]] = OrderedDict()
        self._cover = Covers(subject.scene, subject.declarations).of(subject.layers)
        self._room = byte_count(subject.memory) // _SHARE

    def tree(self, layer: str) -> StoredTree:
        if layer not in self._trees:
            self._trees[layer] = finest_tree(self._subject.scene, layer)
        return self._trees[layer]

    def has(self, layer: str) -> bool:
        """Whether a layer has triangles. Any other must be drawn."""
        return kind_of(self.tree(layer).entry.declaration).triangles is not None

    def below(self, layer: str, node: Node | None) -> Siblings:
        """A node's children, or the roots."""

        def load() -> tuple[Siblings, int]:
            tree = self.tree(layer)
            nodes = tree.roots(None) if node is None else tree.children(node, None)
            boxes = np.reshape([(each.row["low"], each.row["high"]) for each in nodes], (-1, 2, 3))
            return Siblings(nodes, boxes), _BYTES_A_NODE * len(nodes)

        return self._remembered(("below", layer, node and node.row.tobytes()), load)

    def read(self, layer: str, node: Node) -> tuple[Floats, Ints]:
        """Positions in the scene and indices, which must not be changed."""

        def load() -> tuple[tuple[Floats, Ints], int]:
            hook = kind_of(self.tree(layer).entry.declaration).triangles
            assert hook
            mesh = hook.load()(self.tree(layer), node)
            if self._cover and self.tree(layer).entry.declaration.shows == "ground":
                mesh = self._cover.cut(*mesh)[:2]
            return mesh, sum(each.nbytes for each in mesh)

        return self._remembered(("mesh", layer, node.row.tobytes()), load)

    def _remembered(self, key: object, load: Callable[[], tuple[Kept, int]]) -> Kept:
        with self._lock:
            if key not in self._kept:
                self._kept[key] = load()
                self._room -= self._kept[key][1]
            self._kept.move_to_end(key)
            value: Kept = self._kept[key][0]
            while self._room < 0:
                self._room += self._kept.popitem(last=False)[1][1]
            return value

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._subject,)
