"""Unfolds implicit tiling into tiles like those that a tileset lists, as they are asked for."""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from farfield.aliases import Json
from farfield.sources.models.gltf_data import BufferViews, json_object
from farfield.sources.tiles3d import volumes
from farfield.sources.tiles3d.metadata import PropertyTable, entity
from farfield.sources.tiles3d.stores import TilesetStore

DECODED = "decodedMetadata"
"""The key under which an unfolded tile or content has its attributes."""
MAX_LEVELS = 64

_AXES = {"QUADTREE": "xy", "OCTREE": "xyz"}


class _Availability:
    def __init__(self, stated: Json, data: BufferViews) -> None:
        self._constant, self._bits = bool(stated.get("constant")), None
        if (view := stated.get("bitstream", stated.get("bufferView"))) is not None:
            self._bits = data.view(view)
            counts = np.bitwise_count(np.frombuffer(self._bits, np.uint8))
            self._before = np.cumsum(counts, dtype=np.int64) - counts

    def __getitem__(self, index: int) -> bool:
        if self._bits is None:
            return self._constant
        if index >> 3 >= len(self._bits):
            raise ValueError("an availability bitstream is too short")
        return bool(self._bits[index >> 3] >> (index & 7) & 1)

    def rank(self, index: int) -> int:
        """How many before it are available, which is its row in a property table."""
        if self._bits is None:
            return index
        earlier = self._bits[index >> 3] & (1 << (index & 7)) - 1
        return int(self._before[index >> 3]) + earlier.bit_count()


class _ImplicitSubtree(NamedTuple):
    name: str
    tiles: _Availability
    contents: list[_Availability]
    subtrees: _Availability
    tile_table: PropertyTable | None
    content_tables: list[PropertyTable]
    attributes: Json


class ImplicitTree:
    """`wanted` tells whether a volume is needed; `missing` is told of subtrees that are absent."""

    def __init__(
        self,
        store: TilesetStore,
        base: str,
        schema: Json,
        root: Json,
        wanted: Callable[[Json], bool],
        missing: Callable[[str], None],
    ) -> None:
        self._store, self._base, self._schema = store, base, schema
        self._volume, self._contents = root.get("boundingVolume", {}), contents_of(root)
        self._wanted, self._missing = wanted, missing
        tiling = tiling_of(root)
        assert tiling is not None
        self._axes = _AXES[tiling["subdivisionScheme"]]
        self._template, self._depth = tiling["subtrees"]["uri"], int(tiling["subtreeLevels"])
        self._levels = int(tiling.get("availableLevels") or tiling["maximumLevel"] + 1)
        if not (0 < self._levels <= MAX_LEVELS and 0 < self._depth <= MAX_LEVELS):
            raise ValueError(f"implicit tiling has 1 to {MAX_LEVELS} levels")

    def roots(self) -> Iterator[Json]:
        return self._subtree_root(0, (0,) * len(self._axes), True)

    def _subtree_root(self, level: int, place: tuple[int, ...], exact: bool) -> Iterator[Json]:
        """`exact` is False where metadata may give the tile another volume."""
        volume = volumes.subdivided(self._volume, level, place)
        if exact and not self._wanted(volume):
            yield {"boundingVolume": volume}
            return
        name = self._store.resolve(self._base, self._uri(self._template, level, place))
        if (content := self._store.read(name)) is None:
            self._missing(name)
            return
        with self._store.blaming(name):
            subtree = self._parsed(name, content)
        yield from self._tile(subtree, level, place, 0)

    def _tile(
        self, subtree: _ImplicitSubtree, level: int, place: tuple[int, ...], morton: int
    ) -> Iterator[Json]:
        branching = 1 << len(place)
        index = (branching ** (level % self._depth) - 1) // (branching - 1) + morton
        volume, attributes = volumes.subdivided(self._volume, level, place), subtree.attributes
        contents = []
        with self._store.blaming(subtree.name):
            if not subtree.tiles[index]:
                return
            if table := subtree.tile_table:
                attributes = attributes | table.row(subtree.tiles.rank(index))
                for kind in ("sphere", "box", "region"):
                    if (key := table.key_with(f"TILE_BOUNDING_{kind.upper()}")) in attributes:
                        volume = {kind: attributes.pop(str(key))}
            pairs = zip(self._contents, subtree.contents, strict=False)
            for number, (content, available) in enumerate(pairs):
                if available[index]:
                    tables = subtree.content_tables[number : number + 1]
                    own = tables[0].row(available.rank(index)) if tables else {}
                    uri = self._uri(uri_of(content), level, place)
                    contents.append(content | {"uri": uri, DECODED: own})
        children = self._children(subtree, level + 1, place, morton)
        yield {
            "boundingVolume": volume,
            "contents": contents,
            "children": children,
            DECODED: attributes,
        }

    def _children(
        self, subtree: _ImplicitSubtree, level: int, parent: tuple[int, ...], morton: int
    ) -> Iterator[Json]:
        for child in range(1 << len(parent) if level < self._levels else 0):
            place = tuple(2 * at + (child >> axis & 1) for axis, at in enumerate(parent))
            index = morton << len(parent) | child
            if level % self._depth:
                yield from self._tile(subtree, level, place, index)
                continue
            with self._store.blaming(subtree.name):
                is_available = subtree.subtrees[index]
            if is_available:
                yield from self._subtree_root(level, place, subtree.tile_table is None)

    def _uri(self, template: str, level: int, place: tuple[int, ...]) -> str:
        for key, value in [("level", level), *zip(self._axes, place, strict=True)]:
            template = template.replace(f"{{{key}}}", str(value))
        return template

    def _parsed(self, name: str, content: memoryview) -> _ImplicitSubtree:
        binary = memoryview(b"")
        if bytes(content[:4]) == b"subt":
            described, stored = struct.unpack_from("<2Q", content, 8)
            if 24 + described + stored > len(content):
                raise ValueError("it is shorter than its header says")
            content, binary = content[24 : 24 + described], content[24 + described :]
        store, document = self._store, json_object(content)
        data = BufferViews(
            store.label(name), document, binary, lambda uri: store.read(store.resolve(name, uri))
        )

        def table(index: object) -> PropertyTable:
            return PropertyTable(self._schema, data.item("propertyTables", index), data.view)

        older = document.get("extensions", {}).get("3DTILES_multiple_contents", document)
        contents = older.get("contentAvailability", [])
        return _ImplicitSubtree(
            name,
            _Availability(document["tileAvailability"], data),
            [_Availability(c, data) for c in ([contents] if type(contents) is dict else contents)],
            _Availability(document["childSubtreeAvailability"], data),
            table(document["tileMetadata"]) if "tileMetadata" in document else None,
            [table(index) for index in document.get("contentMetadata", [])],
            entity(self._schema, document.get("subtreeMetadata")),
        )


def tiling_of(tile: Json) -> Json | None:
    older = tile.get("extensions", {}).get("3DTILES_implicit_tiling")
    tiling: Json | None = tile.get("implicitTiling", older)
    return tiling


def contents_of(tile: Json) -> list[Json]:
    older = tile.get("extensions", {}).get("3DTILES_multiple_contents", {})
    several = tile.get("contents") or older.get("contents") or older.get("content") or []
    return [tile["content"]] if tile.get("content") else several


def uri_of(content: Json) -> str:
    """Before version 1.0 it was called `url`."""
    uri = content.get("uri", content.get("url"))
    if not isinstance(uri, str):
        raise ValueError("a tile's content has no `uri`")
    return uri
