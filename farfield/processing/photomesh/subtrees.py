"""The tasks that make nodes: the subtree of one region, and one node above several subtrees."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Rows
from farfield.catalog.nodes import enclose_children
from farfield.catalog.photomesh.payload import ATLAS_SIDE
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.errors import FarfieldError
from farfield.processing.photomesh import simplification
from farfield.processing.photomesh.cutting import measure
from farfield.processing.photomesh.distances import hausdorff_bound
from farfield.processing.photomesh.far_field_measures import describe_for_far_fields
from farfield.processing.photomesh.nodes import MOST_TRIANGLES, NodeLayout, PaintedMesh
from farfield.processing.photomesh.regions import FINEST_LEVEL, box_of
from farfield.processing.photomesh.simplification import BoundedMesh
from farfield.processing.photomesh.spill import PLAIN, Soup, SpilledBlocks, SpillReader
from farfield.processing.photomesh.welding import weld
from farfield.processing.quadtree import QuadCell
from farfield.processing.tasks import Unhashed, task

_ROOM = 0.42 * ATLAS_SIDE**2
"""The texels of an atlas that charts usually fill."""
_LEAST_SCALE = 0.9
"""A leaf that has room for less of the source's sharpness is split."""
_TEXELS_AN_ERROR = 1.5
"""As in selection, so that a node's geometry and its texture become too coarse together."""
HIGHEST_STACKED_LEVEL = 6
"""Above it a cell has one node, which a far field can stand in for."""
_MOST_STALLS = 3
_ARRAYS = "points", "triangles", "deviations", "places", "atlas"


@dataclass
class _Twig:
    row: Rows
    children: list["_Twig"] = field(default_factory=list)
    triangles: int = 0
    """0 for the root of another shard."""


class _Facts(NamedTuple):
    area: float
    texels: float
    """How many it would have, if its error did not make them pointless."""
    finer_error: float


@dataclass
class _Summary:
    """What a parent needs of a child."""

    branch: _Twig
    box: Floats
    mesh: BoundedMesh
    """With the source's own border along the box."""
    painted: PaintedMesh
    finer: Floats
    """The corners of its children's triangles, or of a leaf's own."""
    facts: _Facts


@task("photomesh.region_task")
def region_task(
    writer: ShardWriter,
    cell: QuadCell,
    spilled: Sequence[SpilledBlocks],
    flipped: bool,
    scratch: Unhashed[Path],
) -> None:
    source = SpillReader(scratch.value, spilled, box_of(cell), flipped=flipped)
    if top := _subtree(writer, source, source.soup, cell, box_of(cell), 0):
        _finish(writer, top)


@task("photomesh.parent_task")
def parent_task(writer: ShardWriter, cell: QuadCell, children: Sequence[Shard]) -> None:
    summaries = [_load(writer, child) for child in children]
    _finish(writer, _parent(writer, summaries, cell, box_of(cell)))


def _subtree(
    writer: ShardWriter, source: SpillReader, soup: Soup, cell: QuadCell, box: Floats, stalls: int
) -> _Summary | None:
    """`stalls` counts the splits in a row that have left too many triangles in every part."""
    areas, _, extent = measure(soup.corners)
    if not areas.any():
        return None
    is_last, is_crowded = cell.level <= FINEST_LEVEL, len(areas) > MOST_TRIANGLES
    if is_crowded and (is_last or stalls > _MOST_STALLS):
        x, y, z = extent.mean(axis=0)
        raise FarfieldError(
            f"over {MOST_TRIANGLES:,} triangles lie on each other at {x:.3f}, {y:.3f}, {z:.3f}; "
            "remove the copies, or set `scale` if the mesh is tiny"
        )
    texels = float((areas * source.densities[soup.labels]).sum())
    may_be_leaf = not is_crowded and (is_last or texels < _ROOM / _LEAST_SCALE**2)
    if may_be_leaf and (leaf := _leaf(writer, source, soup, areas, cell, box)):
        return leaf
    parts = list(_parts(soup, cell, box, extent))
    stalls = stalls + 1 if sum(len(part.labels) for part, _, _ in parts) > 3 * len(areas) else 0
    children = []
    while parts:
        if child := _subtree(writer, source, *parts.pop(0), stalls * is_crowded):
            children.append(child)
    return _parent(writer, children, cell, box) if children else None


def _parts(
    soup: Soup, cell: QuadCell, box: Floats, extent: Floats
) -> Iterator[tuple[Soup, QuadCell, Floats]]:
    """The four quarters. Those of a tall cell are also halved in height."""
    side, (bottom, top) = 2.0**cell.level, extent[:, 2]
    storeys = [(soup, (box[0, 2], box[1, 2]))]
    if top - bottom > 2 * side and cell.level <= HIGHEST_STACKED_LEVEL:
        z = round((bottom + top) / 2 / side) * side
        storeys = [
            (soup.side(2, z, False), (box[0, 2], z)),
            (soup.side(2, z, True), (z, box[1, 2])),
        ]
    (x, y), quarters = box[0, :2] + side / 2, cell.quarters()
    for storey, heights in storeys:
        for north in (False, True):
            half = storey.side(1, y, north)
            for east in (False, True):
                inner = box_of(quarter := quarters[2 * north + east])
                inner[:, 2] = heights
                yield half.side(0, x, east), quarter, inner


def _leaf(
    writer: ShardWriter, source: SpillReader, soup: Soup, areas: Floats, cell: QuadCell, box: Floats
) -> _Summary | None:
    """None if its atlas has no room for the source's texels."""
    mesh, proper = simplification.exact(soup.corners)
    labels, areas = soup.labels[proper], areas[proper]
    images, densities, area = source.images[labels], source.densities[labels], float(areas.sum())
    texels = float((areas * densities).sum())
    # Spare room goes to plain triangles, whose colours would run into each other.
    densities[images == PLAIN] += max(_ROOM / 4 - texels, 0) / area
    mean = float((areas * densities).sum()) / area
    layout = NodeLayout(mesh, 0.0, box, np.sqrt(densities.clip(mean / 1e4, mean * 100)))
    if layout.charts.scale < _LEAST_SCALE and cell.level > FINEST_LEVEL:
        return None
    looks = soup.corners[proper, :, 3:].astype(np.float32, order="C")
    atlas = layout.paint_from_photographs(looks, images, source.image)
    row = layout.store(writer, atlas)
    row["level"], row["cell"] = cell.level, (cell.x, cell.y, 0)
    painted, facts = layout.painted(atlas), _Facts(area, mean * area, layout.error)
    return _Summary(_Twig(row, [], len(mesh.triangles)), box, mesh, painted, painted.corners, facts)


def _parent(
    writer: ShardWriter, children: Sequence[_Summary], cell: QuadCell, box: Floats
) -> _Summary:
    area = sum(child.facts.area for child in children)
    texels = min(sum(child.facts.texels for child in children) / 4, _ROOM)
    finer_error, finer_texel = (
        max(float(child.branch.row[key][0]) for child in children) for key in ("error", "texel")
    )
    texel = max(math.sqrt(area / texels), finer_texel)
    mesh = simplification.joined([c.mesh for c in children], [c.box for c in children], box)
    wanted = max(texel / _TEXELS_AN_ERROR, 1.2 * finer_error)
    kept, drawn = simplification.simplified(mesh, box, wanted, 2 * MOST_TRIANGLES)
    error = float(drawn.deviations.max())
    if drawn.estimated:
        # Against the grandchildren: fewer errors add up than from level to level.
        theirs = max(child.facts.finer_error for child in children)
        reference = np.concatenate([child.finer for child in children])
        error = theirs + hausdorff_bound(reference, drawn.corners, error / 2)
    texel = max(texel, _TEXELS_AN_ERROR * error)
    layout = NodeLayout(
        drawn, max(error, finer_error), box, np.full(len(drawn.triangles), 1 / texel)
    )
    texel /= layout.charts.scale
    finer = PaintedMesh.joined([child.painted for child in children])
    atlas = layout.paint_from_finer(finer, texel, layout.error)
    row = layout.store(writer, atlas)
    row["level"], row["cell"], row["texel"] = cell.level, (cell.x, cell.y, 0), texel
    branch = _Twig(row, [child.branch for child in children], len(drawn.triangles))
    facts = _Facts(area, texels, finer_error)
    return _Summary(branch, box, kept, layout.painted(atlas), finer.corners, facts)


def _finish(writer: ShardWriter, top: _Summary) -> None:
    branches = [top.branch]
    for branch in branches:
        if branch.children:
            branch.row["first_child"], branch.row["child_count"] = (
                len(branches),
                len(branch.children),
            )
            branches += branch.children
    rows = np.concatenate([branch.row for branch in branches])
    enclose_children(rows)
    describe_for_far_fields(rows, np.array([branch.triangles for branch in branches]))
    writer.add_nodes(rows)
    arrays: tuple[Array, ...] = (*top.mesh[:3], *top.painted[1:])
    for name, array in zip(_ARRAYS, arrays, strict=True):
        writer.add_array(name, array)
    for name, corners in (("own", top.painted.corners), ("finer", top.finer)):
        points, rows = weld(corners.reshape(-1, 3))
        writer.add_array(f"{name} points", points)
        writer.add_array(f"{name} corners", rows.astype(np.int32).reshape(-1, 3))
    writer.meta = {"estimated": top.mesh.estimated, "facts": top.facts}


def _load(writer: ShardWriter, shard: Shard) -> _Summary:
    row = writer.graft(shard)
    box = box_of(QuadCell(int(row["level"][0]), *row["cell"][0, :2].tolist()))
    points, triangles, deviations, places, atlas = map(shard.array, _ARRAYS)
    own, finer = (shard.array(f"{n} points")[shard.array(f"{n} corners")] for n in ("own", "finer"))
    mesh = BoundedMesh(points, triangles, deviations, shard.meta["estimated"])
    painted, facts = PaintedMesh(own, places, atlas), _Facts(*shard.meta["facts"])
    return _Summary(_Twig(row), box, mesh, painted, finer, facts)
