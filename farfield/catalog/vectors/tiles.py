"""Reads the tiles of a built `vectors` layer, with no GPU."""

from functools import lru_cache

import numpy as np

from farfield.aliases import Array, Row
from farfield.catalog.container import Container
from farfield.catalog.scene import Scene
from farfield.catalog.traversal import Node, StoredTree
from farfield.catalog.vectors.payload import VectorTile


class VectorTree(StoredTree):
    def __init__(self, scene: Scene, layer: str) -> None:
        super().__init__(scene, layer)
        self._decode = _as_stored
        self._tile = lru_cache(8)(self._unpack)

    def tile(self, node: Node) -> VectorTile:
        if node.record(0) is None:
            raise node.container.damaged("a node lacks one of its parts")
        return self._tile(node.container, int(node.row["parts"][0]))

    def _unpack(self, container: Container, index: int) -> VectorTile:
        return VectorTile(container.page.parts[index], self._read(container, index).tobytes())


def _as_stored(part: Row, data: bytes) -> Array:
    VectorTile(part, data)  # A malformed header is reported as damage to its file.
    return np.frombuffer(data, np.uint8)
