"""Writes vectors for the web page: each node's styled shapes and labels, and their attributes."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from farfield.aliases import Box, Floats, Ints, Json, Mask, Rows
from farfield.catalog.colors import hex_of, rgba
from farfield.catalog.traversal import Node
from farfield.catalog.vectors.model import Vectors, lengths_of
from farfield.catalog.vectors.payload import DOT, FILL, HIDDEN, ID, LINE, OUTLINE, VectorTile
from farfield.catalog.vectors.style import Sizing, VectorStyle, attributes_of, numbers_of
from farfield.catalog.vectors.tiles import VectorTree
from farfield.exporters.content import inside
from farfield.exporters.job import ExportJob, compact_json
from farfield.exporters.web.labels import described_style
from farfield.exporters.web.layer import WebLayer, grounded, origin_of, write_tree

_MOST_LABELS = 256
"""In a node that has children."""


def web_layer(job: ExportJob, name: str, folder: Path) -> WebLayer:
    tree = VectorTree(job.scene, name)
    keys, shapes = tree.entry.declaration, tree.entry.info["shapes"]
    assert isinstance(keys, Vectors)
    style = VectorStyle(keys, attributes_of(job.scene, name))
    dash = lengths_of(keys.dash) if keys.dash else None
    described = {
        "type": "vectors",
        "roots": write_tree(job, tree, folder, _TileWriter(job, tree, style)),
        "on": keys.on,
        "isDraped": keys.draped,
        "order": keys.order,
        "opacity": keys.opacity,
        "lit": keys.shade or (keys.shade is None and FILL in style.roles and "polygons" in shapes),
        "palette": [hex_of(color) for color in style.palette],
        "filled": FILL in style.roles,
        "fill": None if style.fills_by_class else hex_of(rgba(keys.fill or "none")),
        "fillOpacity": keys.fill_opacity,
        "line": _stroke(style.width, style.casings[0], keys.casing or "none")
        | {"standing": not keys.draped},
        "dash": dash and {"sizes": [each.amount for each in dash], "metres": dash[0].in_metres},
        "marker": _stroke(style.size, style.casings[1], keys.casing or "white")
        | {"shape": keys.marker, "standing": not (keys.draped and style.size.in_metres)},
        "labelStyle": described_style(keys.label_style) if keys.label else None,
    }
    is_listed = (
        keys.color_by or keys.legend is not True or job.scene.manifest.declaration.layout.legend
    )
    return WebLayer(described, style.legend(name, shapes) if is_listed else None, keys.look_keys())


def _stroke(sizing: Sizing, casing_width: float, casing: str) -> Json:
    return {"metres": sizing.in_metres, "casingWidth": casing_width, "casing": hex_of(rgba(casing))}


class _TileWriter:
    """A shape is a list: its feature's row, its colour's number, its size, and its coordinates."""

    def __init__(self, job: ExportJob, tree: VectorTree, style: VectorStyle) -> None:
        self.job, self.tree, self.style = job, tree, style
        self.origin = origin_of(job.scene)

    def __call__(self, node: Node, path: Path) -> Json:
        tile, style = self.tree.tile(node), self.style
        (primitives, owners), styles = tile.geometry, style.styled(tile)["style"]
        roles, shown = primitives["style"], styles != HIDDEN
        corners = np.stack([primitives[key] for key in "abc"], axis=1) + node.row["origin"][:2]
        corners[roles != FILL, 2] = corners[roles != FILL, 0]
        heights = primitives["c"] + node.row["origin"][2]
        # What is only labelled, or only outlined, can still be named and clicked.
        wanted = np.bincount(owners, shown, tile.feature_count) > 0
        if not style.roles & set(roles.tolist()):
            wanted = style.passing(tile)
        near = _reaching(corners, self.job.region)
        wanted &= np.bincount(owners, near, tile.feature_count) > 0
        kept = near & (shown | ((roles == FILL) & wanted[owners] & (FILL not in style.roles)))
        rows = np.cumsum(wanted) - 1
        path.with_suffix(".features.json").write_bytes(compact_json([*_records(tile, wanted)]))

        factors = (styles >> 16).astype(np.uint16).view(np.float16).astype(float)
        sizes = factors * np.where(roles >= DOT, style.size.unit, style.width.unit)
        sizes[roles == FILL] = tile.features["size"][owners[roles == FILL]]
        heads = np.column_stack([rows[owners], styles >> 8 & 255, sizes.round(2)])
        ends = np.dstack([corners[:, :2], heights])
        lines, marks = kept & np.isin(roles, (LINE, OUTLINE)), kept & (roles >= DOT)
        places = np.where(
            (roles == DOT)[marks, None] & [False, False, True], np.nan, ends[marks, 0]
        )
        return {
            "fills": [*self._fills(heads, corners, np.flatnonzero(kept & (roles == FILL)))],
            "lines": [*self._lines(heads[lines], ends[lines], primitives[lines])],
            "marks": np.hstack(
                [heads[marks], self._local(grounded(self.job.scene, places))]
            ).tolist(),
            "labels": self._labels(node, tile, wanted) if style.keys.label else [],
        }

    def _local(self, places: Floats) -> Floats:
        return np.asarray((places - self.origin[: places.shape[-1]]).round(3))

    def _fills(self, heads: Floats, corners: Floats, rows: Ints) -> Iterator[list[float]]:
        """A feature's triangles."""
        rows = rows[np.argsort(heads[rows, 0], kind="stable")]
        for own in np.split(rows, np.flatnonzero(np.diff(heads[rows, 0])) + 1) if len(rows) else ():
            yield [*heads[own[0]].tolist(), *self._local(corners[own]).ravel().tolist()]

    def _lines(self, heads: Floats, ends: Floats, segments: Rows) -> Iterator[list[float]]:
        """Runs of segments that join, each with how far along its line it starts."""
        order = np.lexsort((segments["along"], heads[:, 0]))
        heads, ends, along = heads[order], self._local(ends[order]), segments["along"][order]
        if self.style.keys.draped:
            ends[..., 2] = 0
        breaks = (heads[1:] != heads[:-1]).any(axis=1) | (ends[1:, 0] != ends[:-1, 1]).any(axis=1)
        for run in (
            np.split(np.arange(len(order)), np.flatnonzero(breaks) + 1) if len(order) else ()
        ):
            points = [*ends[run[0], 0].tolist(), *ends[run, 1].ravel().tolist()]
            yield [*heads[run[0]].tolist(), round(float(along[run[0]]), 2), *points]

    def _labels(self, node: Node, tile: VectorTile, wanted: Mask) -> list[Json]:
        style, by, features = self.style, self.style.keys.label_priority, tile.features
        priorities = features["size"] if by is None else numbers_of(style.column(tile, by))
        priorities = np.nan_to_num(priorities, nan=-1e30)
        if self.job.region:
            wanted = wanted & inside(features["anchor"], self.job.region)
        order, label = np.argsort(-priorities, kind="stable"), style.labeller(tile)
        named = [(row, text) for row in order[wanted[order]].tolist() if (text := label(row))]
        named = named[: _MOST_LABELS if node.row["child_count"] else None]
        rows = [row for row, _ in named]
        places = self._local(grounded(self.job.scene, features["anchor"][rows]))
        primitives, owners = tile.geometry
        is_point = np.bincount(owners, primitives["style"] >= DOT, len(features)) > 0
        marked = bool(style.roles - {FILL, LINE, OUTLINE}) and not style.size.in_metres
        return [
            {
                "key": str(features["key"][row]),
                "text": text,
                "at": place,
                "priority": float(priorities[row]),
                "centred": not is_point[row],
                "gap": (style.size.largest / 2 + style.keys.casing_width) * marked,
            }
            for (row, text), place in zip(named, places.tolist(), strict=True)
        ]


def _reaching(corners: Floats, region: Box | None) -> Mask:
    if region is None:
        return np.ones(len(corners), np.bool_)
    low, high = corners.min(axis=1), corners.max(axis=1)
    return np.asarray(((low <= region[2:]) & (high >= region[:2])).all(axis=1))


def _records(tile: VectorTile, wanted: Mask) -> Iterator[Json]:
    """Attributes are pairs of texts: JavaScript would reorder names, and round long numbers."""
    for row in np.flatnonzero(wanted).tolist():
        values = ((name, tile.column(name)[row]) for name in tile.names)
        known = [
            [name, value if isinstance(value, str) else compact_json(value).decode()]
            for name, value in values
            if value not in (None, "") and not (type(value) is float and not math.isfinite(value))
        ]
        yield {"id": str(tile.column(ID)[row]), "attributes": known}
