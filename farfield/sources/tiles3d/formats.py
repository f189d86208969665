"""Opens a tile's content: b3dm, i3dm, pnts, cmpt or glTF. No geometry is decoded."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints
from farfield.errors import FarfieldError
from farfield.sources.models.gltf import GltfFile
from farfield.sources.models.gltf_data import GltfData
from farfield.sources.tiles3d.instances import instance_matrices
from farfield.sources.tiles3d.stores import TilesetStore
from farfield.sources.tiles3d.tables import BatchTable, TileFeatureTable
from farfield.sources.tiles3d.traversal import TileContent

MAX_NESTING = 16

_TO_Z_UP = {
    "x": np.array([[0, 0, -1.0], [0, 1, 0], [1, 0, 0]]),
    "y": np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]),
    "z": np.eye(3),
}
_TEXT = 0x22000000
"""A length from here on is the start of a table or of a glTF, and the header an older one."""


@dataclass
class TileModel:
    label: str
    gltf: GltfFile
    base: str
    """The file that its URIs start from."""
    matrices: Floats
    """From the glTF's scene to the tileset's frame: one, or one for each instance of an i3dm."""
    batch_table: BatchTable | None = None
    instance_ids: Ints | None = None


class TilePoints(NamedTuple):
    label: str
    features: TileFeatureTable
    batch_table: BatchTable
    transform: Floats


class ContentOpener:
    """Errors are raised as they come; `TilesetStore.blaming` names the file."""

    def __init__(self, store: TilesetStore, tile: TileContent, encoding: str | None) -> None:
        self._store, self._tile, self._encoding = store, tile, encoding
        self.missing: list[str] = []
        """The models that instances name in vain."""

    def parts(self) -> Iterator[TileModel | TilePoints]:
        if (content := self._store.read(self._tile.name)) is None:
            raise FarfieldError(f"{self._store.label(self._tile.name)}: it is gone")
        return self._parts(content, self._tile.label, 0)

    def _parts(self, data: memoryview, label: str, depth: int) -> Iterator[TileModel | TilePoints]:
        magic, transform = bytes(data[:4]), self._tile.transform
        if magic not in (b"b3dm", b"i3dm", b"pnts", b"cmpt"):
            if magic != b"glTF" and b"{" not in bytes(data[:64]):
                raise ValueError("it starts as no b3dm, i3dm, pnts, cmpt or glTF does")
            yield self._model(label, data, self._tile.name, transform[None])
            return
        version, length = struct.unpack_from("<2I", data, 4)
        if version != 1:
            raise ValueError(f"its {magic.decode()} is of version {version}")
        if length > len(data):
            raise ValueError(f"it has {len(data):,} bytes, and its header says {length:,}")
        if magic == b"cmpt":
            yield from self._composite(data[:length], label, depth)
            return
        features, batch_table, rest = self._tables(data, 32 if magic == b"i3dm" else 28)
        transform = transform @ _translation(features.centre())
        if magic == b"pnts":
            yield TilePoints(label, features, batch_table, transform)
        elif magic == b"b3dm":
            model = self._model(label, rest, self._tile.name, transform[None])
            model.batch_table = batch_table
            yield model
        elif count := features.length("INSTANCES_LENGTH"):
            base, source = self._tile.name, rest
            if struct.unpack_from("<I", data, 28)[0] == 0:
                base = self._store.resolve(base, str(rest, "utf-8").rstrip(" \0"))
                if (found := self._store.read(base)) is None:
                    self.missing.append(base)
                    return
                source = found
            matrices = transform @ instance_matrices(features, count, transform)
            model = self._model(label, source, base, matrices)
            ids = features.rows("BATCH_ID", "UNSIGNED_SHORT", count)
            model.instance_ids = np.arange(count) if ids is None else ids[:, 0].astype(np.int64)
            model.batch_table, batch_table.count = batch_table, int(model.instance_ids.max()) + 1
            yield model

    def _composite(
        self, data: memoryview, label: str, depth: int
    ) -> Iterator[TileModel | TilePoints]:
        if depth >= MAX_NESTING:
            raise ValueError(f"composites are nested more than {MAX_NESTING} deep")
        start = 16
        for number in range(struct.unpack_from("<I", data, 12)[0]):
            length = struct.unpack_from("<I", data, start + 8)[0]
            if not 12 <= length <= len(data) - start:
                raise ValueError("an inner tile reaches past the composite's end")
            yield from self._parts(data[start : start + length], f"{label}.{number}", depth + 1)
            start += length

    def _tables(
        self, data: memoryview, start: int
    ) -> tuple[TileFeatureTable, BatchTable, memoryview]:
        sizes, count = struct.unpack_from("<4I", data, 12), None
        is_batched = bytes(data[:4]) == b"b3dm"
        if is_batched and sizes[2] >= _TEXT:
            start, count, sizes = 20, sizes[0], (0, 0, sizes[1], 0)
        elif is_batched and sizes[3] >= _TEXT:
            start, count, sizes = 24, sizes[2], (0, 0, sizes[0], sizes[1])
        a, b, c, d, end = np.cumsum([start, *sizes]).tolist()
        if end > len(data):
            raise ValueError("its tables reach past its end")
        features = TileFeatureTable(data[a:b], data[b:c])
        batch_table = BatchTable(data[c:d], data[d:end], self._encoding)
        batch_table.count = features.length("BATCH_LENGTH") if count is None else count
        return features, batch_table, data[end:]

    def _model(self, label: str, data: memoryview, base: str, matrices: Floats) -> TileModel:
        store = self._store
        gltf = GltfFile(
            GltfData(store.label(base), data, lambda uri: store.read(store.resolve(base, uri)))
        )
        upright = _translation(np.array(gltf.centre() or (0.0, 0.0, 0.0)))
        upright[:3, :3] = _TO_Z_UP[self._tile.up]
        return TileModel(label, gltf, base, matrices @ upright)


def _translation(shift: Floats) -> Floats:
    matrix = np.eye(4)
    matrix[:3, 3] = shift
    return matrix
