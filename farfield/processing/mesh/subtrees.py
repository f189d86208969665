"""The tasks that make nodes: the subtree of one region, and one node above several subtrees."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from farfield.aliases import Ints, Mask, Rows
from farfield.catalog.mesh.payload import LAYER_SIDE, MAX_LAYERS
from farfield.catalog.nodes import enclose_children
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.mesh.atlas import BakedAtlas, MeshAtlas, bake_coarser, bake_source
from farfield.processing.mesh.legend import ColorClasses
from farfield.processing.mesh.lod_chain import MeshLodChain
from farfield.processing.mesh.nodes import WrittenNodes, write_nodes
from farfield.processing.mesh.reading import anchors, batches_in, cell_keys
from farfield.processing.mesh.solids import Solids, Units, solids_of
from farfield.processing.quadtree import QuadCell
from farfield.processing.tasks import task
from farfield.sources.buildings.batch import (
    BuildingBatch,
    Prisms,
    Triangles,
    arrays_from_bytes,
    arrays_to_bytes,
    normals,
    starts_of,
)
from farfield.sources.buildings.images import source_texels

ERRORS_PER_CELL = 128
"""A node's tolerance is its cell's side over this, so it is drawn at most this many pixels wide."""

_TEXELS_PER_CELL = 192
_FINEST_LEVEL = 1
# A cell is a leaf if it is at most of this level and has at most so many triangles.
_LEAVES = ((9, 500), (7, 3000))
_FEW_TEXELS = 0.3 * LAYER_SIDE**2
_MAX_TEXELS = 0.5 * MAX_LAYERS * LAYER_SIDE**2


@dataclass(frozen=True)
class MeshStyle:
    legend: ColorClasses | None
    tower: float


class _TreeLevel(NamedTuple):
    level: int
    cells: Ints
    parent: Ints
    """Each cell's row in the level above. Siblings are adjacent."""
    leaf: Mask
    cell_of: Ints
    """For each unit; -1 if it is in a leaf further up."""


@task("mesh.subtrees.region_task")
def region_task(
    writer: ShardWriter,
    cell: QuadCell,
    buckets: Sequence[tuple[Shard, Sequence[str]]],
    style: MeshStyle,
) -> None:
    batches = []
    for shard, arrays in buckets:
        for batch in batches_in(shard, arrays):
            inside = (np.floor(anchors(batch) / 2**cell.level) == (cell.x, cell.y)).all(axis=1)
            batches.append(batch if inside.all() else batch.take(inside))
    batch = BuildingBatch.join(batches)
    source = solids_of(batch, style.legend, style.tower)
    levels = _plan(source, batch.textures, cell.level)
    chain = None if levels[0].leaf[0] else MeshLodChain(source, style.legend is None)
    tables: list[Rows] = []
    below: dict[int, list[MeshAtlas]] = {}
    for level in reversed(levels):
        rows, atlases, coarsest = _write_level(writer, level, source, batch.textures, chain, below)
        tables.insert(0, rows)
        below = {}
        for number, atlas in sorted(atlases.items()):
            below.setdefault(level.parent[number], []).append(atlas)
    start = 0
    for rows, children in zip(tables, levels[1:], strict=False):
        start += len(rows)
        rows["child_count"] = np.bincount(children.parent, minlength=len(rows))
        first = start + np.searchsorted(children.parent, np.arange(len(rows)))
        rows["first_child"] = np.where(rows["child_count"] > 0, first, 0)
    _finish(writer, np.concatenate(tables), coarsest, atlases.get(0))
    writer.meta["triangles"] = int(source.triangle_counts().sum())


@task("mesh.subtrees.parent_task")
def parent_task(
    writer: ShardWriter, cell: QuadCell, children: Sequence[Shard], style: MeshStyle
) -> None:
    """Make one node above subtrees. Its error is theirs plus its own distance from them."""
    summaries = [_load_root(child) for child in children]
    source = Solids.join([solids for solids, _ in summaries])
    finer = {0: [atlas for _, atlas in summaries if atlas]}
    node = np.zeros(len(source.units.category), np.int64)
    chain = MeshLodChain(source, style.legend is None)
    solids, written = _write_coarse(writer, chain, cell.level, node, finer)
    row = written.rows
    row["level"], row["cell"] = cell.level, (cell.x, cell.y, 0)
    row["first_child"], row["child_count"] = 1, len(children)
    rows = np.concatenate([row, *map(writer.graft, children)])
    _finish(writer, rows, solids, written.atlases.get(0))


def _plan(source: Solids, images: Sequence[bytes], top: int) -> list[_TreeLevel]:
    """The cells of each level, from the region's own down to the last leaves."""
    count, triangles = len(source.units.category), source.triangle_counts()
    texels = np.bincount(source.triangles.owner, source_texels(source.triangles, images), count)
    textured = source.triangles.take(source.triangles.texture >= 0)
    sizes = np.linalg.norm(normals(textured.corners), axis=1) / 2
    textured_area = np.bincount(textured.owner, sizes, count)
    levels: list[_TreeLevel] = []
    above = np.zeros(count, np.int64)
    for level in range(top, _FINEST_LEVEL - 1, -1):
        units = np.flatnonzero(above >= 0)
        if not len(units):
            break
        cells = np.floor(source.units.anchor[units] / 2**level).astype(np.int64)
        quadrant = cell_keys(cells & 1)
        _, first, cell = np.unique(above[units] * (1 << 34) + quadrant, True, True)
        load = np.bincount(cell, triangles[units])
        leaf = np.any([(level <= most) & (load <= limit) for most, limit in _LEAVES], axis=0)
        # A textured cell is split until its children would be about as sharp as the source.
        area = np.bincount(cell, textured_area[units])
        pixels = np.minimum(np.bincount(cell, texels[units]), _MAX_TEXELS)
        sharper = area / (2.0 ** (level - 1) / _TEXELS_PER_CELL) ** 2
        leaf &= sharper * np.where(pixels < _FEW_TEXELS, 12, 1) >= pixels
        cell_of = np.full(count, -1)
        cell_of[units] = cell
        leaf |= level == _FINEST_LEVEL
        levels.append(_TreeLevel(level, cells[first], above[units][first], leaf, cell_of))
        above = np.where(leaf[cell_of], -1, cell_of)
    return levels


def _write_level(
    writer: ShardWriter,
    level: _TreeLevel,
    source: Solids,
    images: Sequence[bytes],
    chain: MeshLodChain | None,
    below: dict[int, list[MeshAtlas]],
) -> tuple[Rows, dict[int, MeshAtlas], Solids]:
    """Write a level's nodes. Returns its rows, its atlases and the solids written last."""
    tables, atlases, solids = [], {}, source
    for chosen in (level.leaf, ~level.leaf):
        cells = np.flatnonzero(chosen)
        if not len(cells):
            continue
        node = np.append(np.where(chosen, np.cumsum(chosen) - 1, -1), -1)[level.cell_of]
        if chain is None or chosen is level.leaf:
            solids = source.take(node >= 0)
            written = write_nodes(
                writer, solids, node[node >= 0], lambda _, t: bake_source(t, images)
            )
            written.rows["texel"] = 0
        else:
            finer = {number: below.get(cell, []) for number, cell in enumerate(cells.tolist())}
            solids, written = _write_coarse(writer, chain, level.level, node, finer)
        tables.append(written.rows)
        atlases.update({int(cells[number]): atlas for number, atlas in written.atlases.items()})
    rows = np.concatenate(tables)[np.argsort(np.argsort(~level.leaf, kind="stable"))]
    rows["level"], rows["cell"][:, :2] = level.level, level.cells
    return rows, atlases, solids


def _write_coarse(
    writer: ShardWriter,
    chain: MeshLodChain,
    level: int,
    node: Ints,
    finer: dict[int, list[MeshAtlas]],
) -> tuple[Solids, WrittenNodes]:
    tolerance = 2.0**level / ERRORS_PER_CELL
    solids, node = chain.step(tolerance, node)

    def bake(number: int, triangles: Triangles) -> BakedAtlas:
        if not (triangles.texture >= 0).any():  # its textured faces were thinned away
            return BakedAtlas(MeshAtlas(triangles, []), np.full(len(triangles.face), -1), 0.0)
        texel = 2.0**level / _TEXELS_PER_CELL
        return bake_coarser(triangles, MeshAtlas.join(finer[number]), texel, tolerance)

    return solids, write_nodes(writer, solids, node, bake)


def _finish(writer: ShardWriter, rows: Rows, root: Solids, atlas: MeshAtlas | None) -> None:
    enclose_children(rows)
    writer.add_nodes(rows)
    records = [*root, *(atlas or ())]
    arrays = [array for record in records for array in record]
    stored = arrays_to_bytes(arrays, list(map(len, records)))
    writer.add_array("root", np.frombuffer(stored, np.uint8))


def _load_root(shard: Shard) -> tuple[Solids, MeshAtlas | None]:
    arrays, counts = arrays_from_bytes(shard.array("root").tobytes())
    units, prisms, triangles, *atlas = (arrays[a:b] for a, b in pairwise(starts_of(counts)))
    solids = Solids(Units(*units), Prisms(*prisms), Triangles(*triangles))
    return solids, MeshAtlas(Triangles(*atlas[0]), atlas[1]) if atlas else None
