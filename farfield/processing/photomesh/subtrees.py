"""The tasks that make nodes: the subtree of one region, and one node above several subtrees."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from farfield.aliases import Floats, Rows
from farfield.catalog.nodes import enclose_children
from farfield.catalog.photomesh.payload import ATLAS_SIDE
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.errors import FarfieldError
from farfield.processing.photomesh import simplification
from farfield.processing.photomesh.cutting import measure
from farfield.processing.photomesh.nodes import MOST_TRIANGLES, NodeLayout, PaintedMesh
from farfield.processing.photomesh.regions import FINEST_LEVEL, box_of
from farfield.processing.photomesh.simplification import BoundedMesh
from farfield.processing.photomesh.specks import without_specks
from farfield.processing.photomesh.spill import PLAIN, Soup, SpilledBlocks, SpillReader
from farfield.processing.photomesh.welding import planes_of
from farfield.processing.quadtree import QuadCell
from farfield.processing.tasks import Unhashed, task

_ROOM = 0.42 * ATLAS_SIDE**2
"""The texels of an atlas that charts usually fill."""
_LEAST_SCALE = 0.9
"""A leaf that has room for less of the source's sharpness is split."""
_TEXELS_AN_ERROR = 1.5
"""As in selection, so that a node's geometry and its texture become too coarse together."""
_KEPT_SHARE = 0.7
"""Of a node's tolerance, for the mesh that its parent starts from."""
_HIGHEST_STACKED_LEVEL = 6
"""Above it a cell has one node, which a far field can stand in for."""
_MOST_STALLS = 3


@dataclass
class _Branch:
    row: Rows
    children: list["_Branch"] = field(default_factory=list)


@dataclass
class _Summary:
    """What a parent needs of a child."""

    branch: _Branch
    box: Floats
    mesh: BoundedMesh
    """With the source's own border along the box."""
    painted: PaintedMesh
    area: float
    texel: float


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
    storeys = [(soup, box[:, 2])]
    if top - bottom > 2 * side and cell.level <= _HIGHEST_STACKED_LEVEL:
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
    layout = NodeLayout(mesh, box, np.sqrt(densities.clip(mean / 1e4, mean * 100)))
    if layout.charts.scale < _LEAST_SCALE and cell.level > FINEST_LEVEL:
        return None
    looks = soup.corners[proper, :, 3:].astype(np.float32, order="C")
    atlas = layout.paint_from_photographs(looks, images, source.image)
    row = layout.store(writer, atlas)
    row["level"], row["cell"] = cell.level, (cell.x, cell.y, 0)
    return _Summary(_Branch(row), box, mesh, layout.painted(atlas), area, 1 / math.sqrt(mean))


def _parent(
    writer: ShardWriter, children: Sequence[_Summary], cell: QuadCell, box: Floats
) -> _Summary:
    area = sum(child.area for child in children)
    finer_texels = sum(child.area / child.texel**2 for child in children)
    texel = math.sqrt(area / min(finer_texels / 4, _ROOM))
    finer_error = max(float(child.branch.row["error"][0]) for child in children)
    tolerance = max(texel / _TEXELS_AN_ERROR, 1.2 * finer_error)
    kept = simplification.joined([c.mesh for c in children], [c.box for c in children], box)
    is_crowded = False
    while True:
        kept = simplification.simplified(kept, box, _KEPT_SHARE * tolerance, border=False)
        kept = without_specks(kept, planes_of(kept.points, box) != 0, _KEPT_SHARE * tolerance)
        drawn = simplification.simplified(kept, box, tolerance, border=True)
        if is_crowded:
            drawn = without_specks(drawn, np.zeros(len(drawn.points), np.bool_), tolerance)
        if not (is_crowded := len(drawn.triangles) > MOST_TRIANGLES):
            break
        tolerance *= max(len(drawn.triangles) / MOST_TRIANGLES, 1.2)
        if tolerance > 1e6 * texel + 1e3 * 2.0**cell.level:
            raise FarfieldError(
                f"the mesh is too tangled to simplify near {box[0, 0]}, {box[0, 1]}"
            )
    texel = max(texel, _TEXELS_AN_ERROR * drawn.error)
    layout = NodeLayout(drawn, box, np.full(len(drawn.triangles), 1 / texel))
    texel /= layout.charts.scale
    finer = [child.painted for child in children]
    atlas = layout.paint_from_finer(finer, texel, layout.error + finer_error)
    row = layout.store(writer, atlas)
    row["level"], row["cell"], row["texel"] = cell.level, (cell.x, cell.y, 0), texel
    branch = _Branch(row, [child.branch for child in children])
    return _Summary(branch, box, kept, layout.painted(atlas), area, texel)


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
    writer.add_nodes(rows)
    for record in (top.mesh, top.painted):
        for name, array in record._asdict().items():
            writer.add_array(name, array)
    writer.meta = {"area": top.area, "texel": top.texel}


def _load(writer: ShardWriter, shard: Shard) -> _Summary:
    row = writer.graft(shard)
    box = box_of(QuadCell(int(row["level"][0]), *row["cell"][0, :2].tolist()))
    mesh = BoundedMesh(*(shard.array(name).copy() for name in BoundedMesh._fields))
    painted = PaintedMesh(*map(shard.array, PaintedMesh._fields))
    return _Summary(_Branch(row), box, mesh, painted, shard.meta["area"], shard.meta["texel"])
