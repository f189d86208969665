"""Walks a representation's tree across its shards, holding only a few of them at a time."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

from farfield.aliases import Array, Box, Row
from farfield.catalog.container import Container, shard_file
from farfield.catalog.nodes import NONE, PartDecoder
from farfield.catalog.scene import Scene
from farfield.errors import CatalogError
from farfield.kinds import kind_of

_DEEPEST = 80
"""No real tree has so many levels, but shards that link in a circle would."""


class Node(NamedTuple):
    container: Container
    row: Row
    depth: int

    def touches(self, box: Box | None) -> bool:
        low, high = self.row["low"], self.row["high"]
        return box is None or bool((low[:2] <= box[2:]).all() and (high[:2] >= box[:2]).all())

    def record(self, slot: int) -> Row:
        """The row of the part table, if the slot is filled."""
        index = self.row["parts"][slot]
        return None if index == NONE else self.container.page.parts[index]


class StoredTree:
    def __init__(self, scene: Scene, layer: str, decode: PartDecoder | None = None) -> None:
        """`decode` takes the place of the kind's own."""
        self.scene, self.layer = scene, layer
        self.entry = scene.manifest.representations[layer]
        self._decode = decode or kind_of(self.entry.declaration).decode.load()
        self._open = lru_cache(16)(lambda name: Container(scene.shards, shard_file(name)))
        self._decoded = lru_cache(48)(self._read)

    def roots(self, box: Box | None) -> list[Node]:
        return self._nodes(self.scene.catalog, self.entry.first_root, self.entry.root_count, 0, box)

    def children(self, node: Node, box: Box | None) -> list[Node]:
        first, count = int(node.row["first_child"]), int(node.row["child_count"])
        if not count:
            return []
        linked = self._linked(node.container, node.row)
        return self._nodes(linked, first, count, node.depth + 1, box)

    def cut(self, box: Box | None, suffices: Callable[[Node], bool]) -> Iterator[Node]:
        """The coarsest nodes in a box that suffice, and the leaves where none does."""
        waiting = self.roots(box)[::-1]
        while waiting:
            node = waiting.pop()
            if not node.row["child_count"] or suffices(node):
                yield node
            else:
                waiting += self.children(node, box)[::-1]

    def part(self, node: Node, slot: int) -> Array:
        """Decoded as for the GPU. Nodes share parts, so it must not be changed."""
        if node.record(slot) is None:
            raise node.container.damaged("a node lacks one of its parts")
        return self._decoded(node.container, int(node.row["parts"][slot]))

    def _read(self, container: Container, index: int) -> Array:
        record = container.page.parts[index]
        source = self._linked(container, record)
        try:
            return self._decode(record, source.read_part(record))
        except CatalogError:
            raise
        except ValueError as error:
            raise source.damaged(str(error)) from error

    def _linked(self, container: Container, row: Row) -> Container:
        return container if row["link"] == NONE else self._open(container.page.links[row["link"]])

    def _nodes(
        self, container: Container, first: int, count: int, depth: int, box: Box | None
    ) -> list[Node]:
        rows = container.page.nodes[first : first + count]
        if len(rows) < count or depth > _DEEPEST:
            raise container.damaged("a child is out of range")
        return [node for row in rows if (node := Node(container, row, depth)).touches(box)]
