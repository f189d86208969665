"""Stores finished nodes. Neighbours share a part for their points and an atlas for their quads."""

from collections.abc import Iterator, Sequence

import numpy as np

from farfield.aliases import Array, Rows
from farfield.catalog.nodes import new_nodes
from farfield.catalog.points import payload
from farfield.catalog.points.column_codec import intensity_levels
from farfield.catalog.points.payload import ATLAS, CORNER, POINT, POOLS, QuadAtlas, Slot
from farfield.catalog.store import ShardWriter
from farfield.processing.points.atlas import fill_atlas, place_tiles
from farfield.processing.points.node_fitting import OctreeNode

_POINTS_PER_PART = 16384


def store(writer: ShardWriter, nodes: Sequence[OctreeNode]) -> Rows:
    """Write the nodes' parts and counts, and return their rows, still without children."""
    rows = new_nodes(len(nodes))
    cubes = np.array([node.cube for node in nodes])
    rows["level"], rows["cell"] = cubes[:, 0], cubes[:, 1:]
    rows["origin"] = [node.cube.corner for node in nodes]
    rows["scale"] = cell = np.array([[node.cube.cell] for node in nodes])
    rows["error"] = cell[:, 0] * [node.error for node in nodes]
    rows["texel"] = cell[:, 0] * [not node.is_leaf for node in nodes]
    rows["tag"] = [node.is_leaf for node in nodes]
    boxes = np.array([node.box for node in nodes])
    rows["low"], rows["high"] = (rows["origin"] + cell * boxes[:, side] for side in (0, 1))
    for group in _point_groups(nodes):
        points = _joined([nodes[index].points for index in group])
        part = writer.add_part(
            POOLS[Slot.POINTS],
            payload.encode_points(points),
            decoded_size=len(points) * POINT.itemsize,
            shape=[len(points)],
            form=Slot.POINTS,
            effort=0,
        )
        _set_ranges(rows, group, Slot.POINTS, part, [len(nodes[index].points) for index in group])
    for atlases in _atlas_groups(nodes):
        _store_atlas(writer, rows, atlases)
    writer.meta = _counts(nodes)
    return rows


def _point_groups(nodes: Sequence[OctreeNode]) -> Iterator[list[int]]:
    group, total = list[int](), 0
    for index, node in enumerate(nodes):
        if group and total + len(node.points) > _POINTS_PER_PART:
            yield group
            group, total = [], 0
        if len(node.points):
            group.append(index)
            total += len(node.points)
    if group:
        yield group


def _atlas_groups(nodes: Sequence[OctreeNode]) -> Iterator[dict[int, QuadAtlas]]:
    """Place each node's quads in the current atlas, or in the next when they do not all fit."""
    group, skyline = dict[int, QuadAtlas](), np.zeros(ATLAS, np.int32)
    for index, node in enumerate(nodes):
        if node.atlas is None:
            continue
        while not place_tiles(node.atlas.quads, skyline):  # One node always fits an empty atlas.
            yield group
            group, skyline[:] = {}, 0
        group[index] = node.atlas
    if group:
        yield group


def _store_atlas(writer: ShardWriter, rows: Rows, atlases: dict[int, QuadAtlas]) -> None:
    atlas = QuadAtlas(*(_joined(column) for column in zip(*atlases.values(), strict=True)))
    # The zeros of empty texels would stretch the scale, and with it the JPEG's error.
    opaque, light = atlas.color[:, 3] > 0, np.zeros(len(atlas.color), np.uint8)
    scale, light[opaque] = intensity_levels(atlas.intensity[opaque], 200)
    bottom = (atlas.quads["place"] + atlas.quads["size"])[:, 1].max()
    image = np.empty((bottom, ATLAS, 4), np.uint8)
    fill_atlas(atlas.quads, atlas.color, light, image)
    corners = [6 * len(one.quads) for one in atlases.values()]
    plain = [int(np.count_nonzero(np.unpackbits(one.members))) for one in atlases.values()]
    group, shape = list(atlases), [len(atlas.quads)]
    part = writer.add_part(
        POOLS[Slot.QUADS],
        payload.encode_atlas(atlas, image, scale, light),
        decoded_size=sum(corners) * CORNER.itemsize,
        shape=shape,
        form=Slot.QUADS,
        effort=0,
    )
    _set_ranges(rows, group, Slot.QUADS, part, corners)
    if size := sum(plain) * POINT.itemsize:
        alias = writer.alias_part(
            part, POOLS[Slot.PLAIN], decoded_size=size, shape=shape, form=Slot.PLAIN
        )
        _set_ranges(rows, group, Slot.PLAIN, alias, plain)
    for slot in (Slot.COLOR, Slot.INTENSITY, Slot.CLASSES):
        rows["parts"][group, slot] = writer.alias_part(part, POOLS[slot], shape=shape, form=slot)


def _set_ranges(rows: Rows, group: list[int], slot: Slot, part: int, counts: list[int]) -> None:
    rows["parts"][group, slot] = part
    rows["extra"][group, 2 * slot] = np.cumsum(counts) - counts
    rows["extra"][group, 2 * slot + 1] = counts


def _joined(arrays: Sequence[Array]) -> Array:
    """Concatenate as bytes: field by field is slow, and leaves the records' padding undefined."""
    return np.concatenate([array.view(np.uint8) for array in arrays]).view(arrays[0].dtype)


def _counts(nodes: Sequence[OctreeNode]) -> dict[str, int]:
    leaves = [node for node in nodes if node.is_leaf]
    atlases = [node.atlas for node in nodes if node.atlas]
    return {
        "cells": sum(node.cells for node in nodes),
        "remaining": sum(len(node.points) for node in nodes),
        "leaf_cells": sum(node.cells for node in leaves),
        "leaf_remaining": sum(len(node.points) for node in leaves),
        "quads": sum(len(atlas.quads) for atlas in atlases),
        "texels": sum(len(atlas.color) for atlas in atlases),
    }
