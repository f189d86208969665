"""Turns batches into proxies, and stores them in tiles. A feature stays whole, with its parts."""

import json
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Ints, Row, Rows
from farfield.catalog.nodes import enclose_children, new_nodes
from farfield.catalog.semantics import payload
from farfield.catalog.semantics.payload import FEATURE, PIECE, RIM, TILE_LEVEL, UNBOUNDED
from farfield.catalog.store import ShardWriter
from farfield.sources.buildings.batch import BuildingBatch, Objects, Prisms, normals
from farfield.sources.buildings.triangulation import triangulate

_TILE = 2.0**TILE_LEVEL
_MAX_ATTRIBUTE_NAMES = 2000
_BETWEEN_RECORDS = '}],\n["'


class Proxies(NamedTuple):
    """The tables of `catalog.semantics.payload` for a whole batch."""

    objects: Objects
    origin: Floats
    """For each object, the corner of its tile; NaN if it has no geometry."""
    features: Rows
    pieces: Rows
    floors: Rows = np.zeros(0, PIECE)
    rims: Rows = np.zeros(0, RIM)

    @classmethod
    def of(
        cls,
        batch: BuildingBatch,
        margin: Floats | float,
        flags: Array | int,
        top: Floats | None = None,
    ) -> "Proxies":
        objects, bounds = batch.objects, batch.bounds()
        bounds[~np.isfinite(bounds)] = np.nan
        origin = np.floor(bounds[objects.roots(), :, :2].mean(axis=1) / _TILE) * _TILE
        origin[np.isnan(bounds[:, 0, 0])] = np.nan
        bounds[..., :2] -= origin[:, None]
        features = np.zeros(len(origin), FEATURE)
        features["low"], features["high"] = bounds[:, 0], bounds[:, 1]
        features["ground"], features["parent"] = objects.ground, objects.parent
        features["margin"], features["flags"] = margin, flags
        measured = np.full(len(origin), np.nan) if top is None else top
        features["top"] = np.where(bounds[:, 1, 2] < UNBOUNDED, bounds[:, 1, 2], measured)
        for row in np.flatnonzero(objects.parent >= 0)[::-1].tolist():
            part, whole = features[row], features[objects.parent[row]]
            whole["top"] = np.fmax(whole["top"], part["top"])
            whole["ground"] = np.fmin(whole["ground"], part["ground"])
        pieces = [roof_pieces(batch.prisms, origin), _faces(batch, origin, features)]
        return cls(objects, origin, features, np.concatenate(pieces))


def roof_pieces(prisms: Prisms, origin: Floats) -> Rows:
    points, prism = triangulate(prisms.xy, prisms.ring_start, prisms.first_ring)
    pieces = np.zeros(len(prism), PIECE)
    pieces["owner"] = owner = prisms.owner[prism]
    pieces["corners"][..., :2] = prisms.xy[points] - origin[owner, None]
    pieces["corners"][..., 2] = prisms.top[prism, None]
    pieces["base"], pieces["surface"] = prisms.bottom[prism], payload.ROOF
    pieces["face"] = _counted_within(owner, prism)
    # An edge that two triangles share lies inside the roof.
    after = np.roll(points, -1, axis=1)
    edges = np.minimum(points, after) * len(prisms.xy) + np.maximum(points, after)
    _, edge, uses = np.unique(edges.ravel(), return_inverse=True, return_counts=True)
    pieces["walls"] = (uses[edge] == 1).reshape(-1, 3) @ (1, 2, 4)
    return pieces


def _faces(batch: BuildingBatch, origin: Floats, features: Rows) -> Rows:
    triangles = batch.triangles
    pieces = np.zeros(len(triangles.owner), PIECE)
    pieces["owner"] = owner = triangles.owner
    pieces["corners"] = triangles.corners - np.pad(origin, ((0, 0), (0, 1)))[owner, None]
    pieces["face"], pieces["surface"] = _counted_within(owner, triangles.face), triangles.surface
    # A model that has walls but no floor is a solid all the same.
    up = normals(triangles.corners)[:, 2]
    covered, floored = (np.bincount(owner, np.maximum(s * up, 0), len(origin)) for s in (1, -1))
    standing = np.isin(batch.objects.types, ("Building", "BuildingPart", "Model"))
    hollow = (standing & (floored < 0.5 * covered))[owner] & (up > 1e-6)
    pieces["base"] = np.where(hollow, features["low"][owner, 2], np.inf)
    return pieces


def _counted_within(owner: Ints, labels: Ints) -> Ints:
    """The labels renumbered from 0 for each owner."""
    keys, number = np.unique(owner << 32 | labels, return_inverse=True)
    return np.asarray(number - np.searchsorted(keys, owner << 32))


def store_tiles(writer: ShardWriter, batches: Iterable[Proxies]) -> None:
    """Fill a shard with a root, and a child of it for each tile."""
    nodes, index, boxes = [new_nodes(1)], [], []
    names: set[str] = set()
    openings = 0
    for proxies in batches:
        placed = np.flatnonzero(np.isfinite(proxies.origin[:, 0]))
        corners, tile = np.unique(proxies.origin[placed] @ (1, 1j), return_inverse=True)
        order = placed[np.argsort(tile, kind="stable")]
        starts = np.append(0, np.cumsum(np.bincount(tile)))
        rank = np.full(len(proxies.origin) + 1, -1)
        rank[order] = np.arange(len(order))
        features: Rows = proxies.features[order]
        tables = [_sorted(rows, rank, starts) for rows in proxies[3:]]
        for number, corner in enumerate(corners.tolist()):
            first, rows = starts[number], order[starts[number] : starts[number + 1]]
            own: Rows = features[first : first + len(rows)]
            own["parent"] = np.maximum(rank[own["parent"]] - first, -1)
            ids, types, attributes = (column[rows].tolist() for column in proxies.objects[:3])
            if len(names) < _MAX_ATTRIBUTE_NAMES:
                names.update(*attributes)
            records = _json_lines(ids, types, attributes)
            parts = [own, *(table[number] for table in tables), records]
            index.append(_id_entries(ids, len(nodes)))
            nodes.append(_node(writer, np.array([corner.real, corner.imag, 0.0]), parts))
            boxes.append(_extent(nodes[-1][0], own))
        openings += int((features["flags"] & payload.OPENS > 0).sum())
    count = sum(map(len, index))
    writer.meta.update(features=count, openings=openings, attributes=sorted(names))
    if count:
        table: Rows = np.concatenate(nodes)
        table["low"][0], table["high"][0] = table["low"][1], table["high"][1]
        table["first_child"][0], table["child_count"][0] = 1, len(table) - 1
        enclose_children(table)
        writer.add_nodes(table)
        writer.add_array("ids", np.concatenate(index))
        low, high = np.fmin.reduce(boxes)[:3], np.fmax.reduce(boxes)[3:]
        writer.meta["bounds"] = np.nan_to_num([*low, *high]).tolist()


def _sorted(rows: Rows, rank: Ints, starts: Ints) -> list[Rows]:
    """A table's rows for each tile, with owners that count within the tile."""
    owner = rank[rows["owner"]]
    order = np.argsort(owner, kind="stable")
    rows, owner = rows.take(order), owner[order]
    rows["owner"] = owner - starts[np.searchsorted(starts, owner, side="right") - 1]
    return np.split(rows, np.searchsorted(owner, starts))[1:-1]


def _id_entries(ids: list[str], node: int) -> Rows:
    columns = payload.id_hashes(ids), np.full(len(ids), node), np.arange(len(ids))
    return np.rec.fromarrays(list(columns), dtype=payload.ID_INDEX).view(
        payload.ID_INDEX, np.ndarray
    )


def _json_lines(*columns: list[object]) -> Rows:
    """Encode records as JSON lines: in one call, which is far faster, if that can be split."""
    records = list(zip(*columns, strict=True))
    text = json.dumps(records, separators=(",\n", ":"))[1:-1]  # no string holds a raw newline
    if text.count(_BETWEEN_RECORDS) == len(records) - 1:
        text = text.replace(_BETWEEN_RECORDS, '}]\r["').replace("\n", "").replace("\r", "\n")
    else:
        text = "\n".join(map(json.dumps, records))
    return np.frombuffer(text.encode(), np.uint8)


def _node(writer: ShardWriter, origin: Floats, parts: list[Rows]) -> Rows:
    node, features = new_nodes(1), parts[payload.FEATURES]
    margin = features["margin"][:, None]
    node["origin"], node["level"], node["cell"] = origin, TILE_LEVEL, origin // _TILE
    node["low"] = origin + (features["low"] - margin).min(axis=0)
    node["high"] = origin + (features["high"] + margin).max(axis=0)
    for slot, rows in enumerate(parts):
        if len(rows):
            node["parts"][0, slot] = writer.add_part(
                payload.POOLS[slot],
                rows,
                decoded_size=rows.nbytes,
                shape=(len(rows), len(features)),
                form=slot,
                effort=1,
            )
    return node


def _extent(node: Row, features: Rows) -> list[float]:
    """The tile's box, up to the heights that are drawn and not to those of endless proxies."""
    heights = np.concatenate([features["ground"], features["top"]]).astype(np.float64)
    return [*node["low"][:2], np.fmin.reduce(heights), *node["high"][:2], np.fmax.reduce(heights)]
