"""Queries a built `semantics` representation, reading each tile when it is first needed."""

import json
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from farfield.aliases import Floats, Ints, Mask, Rows
from farfield.catalog.nodes import NONE
from farfield.catalog.scene import Scene, open_shard
from farfield.catalog.semantics import payload
from farfield.catalog.semantics.filters import Predicate, Record, passing_rows
from farfield.catalog.semantics.model import Semantics
from farfield.catalog.semantics.solids import boxes_met, extruded
from farfield.catalog.shard import Shard

CACHED_TILES = 64
WHOLE = -1
_ASSUMED_HEIGHT = 10.0


class TileAddress(NamedTuple):
    model: "InteractionModel"
    root: int
    node: int

    @property
    def tile(self) -> "FeatureTile":
        return self.model.tile(self)


class FeatureRef(NamedTuple):
    address: TileAddress
    row: int
    face: int = WHOLE


FeatureMasks = Mapping[TileAddress, Mask]
"""For each tile, which of its features."""


def masks_of(matches: Iterable[FeatureRef]) -> dict[TileAddress, Mask]:
    """The features with all their parts."""
    rows: dict[TileAddress, list[int]] = {}
    for match in matches:
        rows.setdefault(match.address, []).append(match.row)
    return {address: address.tile.with_parts(listed) for address, listed in rows.items()}


class FeatureTile:
    def __init__(self, address: TileAddress, shard: Shard) -> None:
        self.address, self._shard = address, shard
        self._node = shard.nodes[address.node]
        self.origin: Floats = self._node["origin"]
        self._tables: dict[int, Rows] = {}
        self._faces: dict[int, Rows] = {}
        self.features = self.table(payload.FEATURES)

    def table(self, slot: int) -> Rows:
        if slot not in self._tables:
            self._tables[slot] = self._read(slot)
        return self._tables[slot]

    @cached_property
    def boxes(self) -> tuple[Floats, Floats]:
        """Each feature's lowest and highest corner in the scene, inflated."""
        margin = self.features["margin"][:, None]
        low, high = self.features["low"] - margin, self.features["high"] + margin
        return self.origin + low, self.origin + high

    @cached_property
    def first_piece(self) -> Ints:
        owner = self.table(payload.PIECES)["owner"]
        return np.searchsorted(owner, np.arange(len(self.features) + 1))

    def faces(self, row: int) -> Rows:
        """The triangles of a feature itself, without those of its parts."""
        if row not in self._faces:
            first, end = self.first_piece[row : row + 2]
            self._faces[row] = extruded(self.table(payload.PIECES)[first:end])
        return self._faces[row]

    def outline(self, row: int) -> shapely.Geometry:
        """A feature's own geometry from above, in the scene."""
        first, end = self.first_piece[row : row + 2]
        corners = self.origin[:2] + self.table(payload.PIECES)["corners"][first:end, :, :2]
        shapes = shapely.convex_hull(shapely.linestrings(corners))
        filled = shapely.area(shapes) > 0
        return shapely.union_all(shapes[filled] if filled.any() else shapes)

    def records(self, rows: slice = slice(None)) -> list[Record]:
        """Ids, types and attributes."""
        try:
            listed = json.loads(b"[%b]" % b",".join(self._lines[rows]))
            return [(str(name), str(kind), dict(values)) for name, kind, values in listed]
        except (ValueError, TypeError, RecursionError) as error:
            raise self._shard.container.damaged("a tile's records are malformed") from error

    def lineage(self, row: int) -> list[int]:
        """The row, its parent, and so on up."""
        rows = [row]
        while (parent := int(self.features["parent"][rows[-1]])) >= 0:
            rows.append(parent)
        return rows

    def with_parts(self, rows: Sequence[int]) -> Mask:
        marked = np.zeros(len(self.features) + 1, np.bool_)
        marked[list(rows)] = True
        while (more := marked[self.features["parent"]] & ~marked[:-1]).any():
            marked[:-1] |= more
        return marked[:-1]

    def extent(self, row: int) -> Floats:
        """The lowest and the highest corner of what is drawn of a feature."""
        feature, scene = self.features[row], self.address.model.scene.bounds
        box: Floats = self.origin + np.array([feature["low"], feature["high"]])
        ground, top = float(feature["ground"]), float(feature["top"])
        box[0, 2] = np.fmax(box[0, 2], scene[2] if np.isnan(ground) else ground)
        box[1, 2] = max(box[0, 2] + _ASSUMED_HEIGHT if np.isnan(top) else top, box[0, 2])
        return box

    @cached_property
    def _lines(self) -> list[bytes]:
        return self.table(payload.RECORDS).tobytes().split(b"\n")

    def _read(self, slot: int) -> Rows:
        shard, parts = self._shard, self._node["parts"]
        if parts[slot] == NONE and slot not in (payload.FEATURES, payload.RECORDS):
            return np.zeros(0, payload.DTYPES[slot])
        try:
            part, first = shard.parts[parts[slot]], shard.parts[parts[payload.FEATURES]]
            if (part["form"], part["shape"][1]) != (slot, first["shape"][1]):
                raise ValueError("a tile's parts do not belong together")
            self.address.model.loaded_bytes += int(part["size"])
            return payload.decode(part, shard.part(parts[slot]))
        except (ValueError, IndexError) as error:
            raise shard.container.damaged(str(error)) from error


class InteractionModel:
    """Finds features by place, id or attributes. Making one reads nothing."""

    def __init__(self, scene: Scene, name: str) -> None:
        self.scene, self.name = scene, name
        self.entry = scene.manifest.representations[name]
        assert isinstance(self.entry.declaration, Semantics)
        self.declaration, self.mesh = self.entry.declaration, self.entry.declaration.mesh
        self.loaded_bytes = 0
        self._shards: dict[int, Shard] = {}
        self._tiles: OrderedDict[TileAddress, FeatureTile] = OrderedDict()

    @property
    def attributes(self) -> list[str]:
        return list(self.entry.info.get("attributes", ()))

    def tile(self, address: TileAddress) -> FeatureTile:
        tile = self._tiles.pop(address, None) or FeatureTile(address, self._shard(address.root))
        self._tiles[address] = tile
        if len(self._tiles) > CACHED_TILES:
            self._tiles.popitem(last=False)
        return tile

    def tiles(self, choose: Callable[[Floats, Floats], Ints]) -> Iterator[FeatureTile]:
        """Those whose boxes `choose` picks, at both levels of the index."""
        for root in choose(self._roots["low"], self._roots["high"]).tolist():
            nodes = self._shard(root).nodes[1:]
            for node in choose(nodes["low"], nodes["high"]).tolist():
                yield self.tile(TileAddress(self, root, node + 1))

    def listing(self) -> tuple[list[TileAddress], Floats, list[int]]:
        """All tiles, their lowest and highest corners, and their counts of features, unread."""
        addresses, boxes, counts = [], [np.zeros((0, 2, 3))], []
        for root in range(len(self._roots)):
            shard = self._shard(root)
            nodes = shard.nodes[1:]
            addresses += [TileAddress(self, root, node + 1) for node in range(len(nodes))]
            boxes.append(np.stack([nodes["low"], nodes["high"]], axis=1))
            parts = nodes["parts"][:, payload.FEATURES]
            if ((parts < 0) | (parts >= len(shard.parts))).any():
                raise shard.container.damaged("a tile has no features")
            parts = shard.parts[parts]
            if (parts["decoded_size"] != parts["shape"][:, 1] * payload.FEATURE.itemsize).any():
                raise shard.container.damaged("a part is not of its stated size")
            counts += parts["shape"][:, 1].tolist()
        return addresses, np.concatenate(boxes), counts

    def along(self, start: Floats, end: Floats, reach: float) -> Iterator[tuple[FeatureTile, int]]:
        """The features with geometry whose boxes come within reach of a segment."""

        def choose(low: Floats, high: Floats) -> Ints:
            return boxes_met(low - reach, high + reach, start, end)

        for tile in self.tiles(choose):
            for row in choose(*tile.boxes).tolist():
                if tile.first_piece[row] < tile.first_piece[row + 1]:
                    yield tile, row

    def with_ids(self, ids: Sequence[str]) -> Iterator[tuple[str, FeatureRef]]:
        hashes, wanted = payload.id_hashes(ids), set(ids)
        for root in range(len(self._roots)):
            shard = self._shard(root)
            index = shard.array("ids")
            for _, node, row in index[np.isin(index["hash"], hashes)].tolist():
                if not 0 < node < len(shard.nodes):
                    raise shard.container.damaged("its index of ids is malformed")
                address = TileAddress(self, root, node)
                for name, _, _ in address.tile.records(slice(max(row, 0), row + 1)):
                    if name in wanted:
                        yield name, FeatureRef(address, row)

    def where(self, test: Predicate) -> Iterator[FeatureRef]:
        for tile in self.tiles(lambda low, _: np.arange(len(low))):
            for row in passing_rows(test, tile.records(), tile.features["parent"].tolist()):
                yield FeatureRef(tile.address, row)

    @cached_property
    def _roots(self) -> Rows:
        first = self.entry.first_root
        return self.scene.catalog.page.nodes[first : first + self.entry.root_count]

    def _shard(self, root: int) -> Shard:
        if root not in self._shards:
            link, links = int(self._roots["link"][root]), self.scene.catalog.page.links
            if link == NONE:
                raise self.scene.catalog.damaged(f"a root of {self.name} has no shard")
            self._shards[root] = open_shard(self.scene, links[link])
        return self._shards[root]
