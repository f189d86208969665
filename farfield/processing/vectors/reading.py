"""Reads a span of a file's rows as shapes in the scene, and stores them in buckets by cell."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from farfield.aliases import Array, Box, Floats, Ints, Rows
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.features import Features
from farfield.catalog.nodes import cells_covering
from farfield.catalog.store import ShardWriter
from farfield.catalog.vectors.attributes import summarise
from farfield.catalog.vectors.payload import DOT, FEATURE, ID, LINE, MARKER, OUTLINE
from farfield.processing.quadtree import QuadCell
from farfield.processing.tasks import task
from farfield.processing.vectors.shapes import (
    SEGMENT,
    ShapeSet,
    as_objects,
    clipped,
    halved,
    repaired,
    single_parts,
)
from farfield.sources.placement import Placement
from farfield.sources.raster.grid import SampleGrid
from farfield.sources.raster.mosaic import heights_at
from farfield.sources.survey import Source
from farfield.sources.vector import features as feature_files

BUCKET = 8192
"""The most primitives in one."""
_STRAIGHT_METRES, _STRAIGHT_DEGREES = 2000.0, 0.02
"""A longer edge is divided before it is projected, since it bends."""


@dataclass(frozen=True)
class TerrainFiles:
    dataset: Elevation
    sources: Sequence[Source]
    grid: SampleGrid


@dataclass(frozen=True)
class Siting:
    """Where a file's features go."""

    altitude: str
    extent: Box | None
    """What is draped is cut to this."""
    grounds: Sequence[TerrainFiles]

    def heights(self, xy: Floats) -> Floats:
        """Of the highest terrain; NaN beside them all."""
        found = (heights_at(g.dataset, g.sources, g.grid, *xy.T) for g in self.grounds)
        highest: Floats = np.fmax.reduce([np.full(len(xy), np.nan), *found])
        return highest


@task("vectors.read")
def read_span(
    writer: ShardWriter,
    dataset: Features,
    source: Source,
    span: tuple[int, int],
    prefix: str,
    siting: Siting,
) -> None:
    """`prefix` comes before a row's number where that serves as its id."""
    table = feature_files.read_rows(dataset, source, span)
    parts, rows = single_parts(table.geometry)
    writer.meta["shapeless"] = len(table.fids) - len(np.unique(rows))
    parts, rows = _placed(parts, rows, source.placement, siting)
    segments = _segments(parts, rows, siting)
    areas = shapely.get_dimensions(parts) == 2
    polygons, kept = repaired(shapely.force_2d(parts[areas]))
    features = _features(parts, rows, len(table.fids), siting)
    features["key"] = (zlib.crc32(source.digest.encode()) >> 1 << 32) + np.arange(*span)[
        : len(features)
    ]
    columns = {name: as_objects(values) for name, values in table.json_columns().items()}
    columns[ID] = as_objects(feature_files.ids_of(dataset, table, prefix))
    shapes = ShapeSet(segments, polygons, rows[areas][kept], features, columns).compacted()
    writer.meta["features"] = len(shapes.features)
    writer.meta["outside"] = len(features) - len(shapes.features) - writer.meta["shapeless"]
    writer.meta["roles"] = np.unique(segments["role"]).tolist()
    writer.meta["attributes"] = {
        name: summarise(values.tolist()) for name, values in shapes.columns.items() if name != ID
    }
    buckets: list[list[int]] = []
    writer.meta["buckets"] = buckets
    if not len(segments):
        return
    ends = np.concatenate([segments["a"], segments["b"]])
    writer.meta["bounds"] = bounds = [*ends.min(axis=0), *ends.max(axis=0)]
    for cell, bucket in _buckets(shapes, (*bounds[:2], *bounds[3:5])):
        bucket.store(writer, str(len(buckets)))
        buckets.append([cell.level, cell.x, cell.y, bucket.weight])


def cells_around(box: Sequence[float], least_level: int = 0) -> list[QuadCell]:
    """At most four, of one level."""
    level = max(math.ceil(math.log2(max(box[2] - box[0], box[3] - box[1], 1))), least_level)
    return [QuadCell(level, x, y) for x, y in cells_covering(box, level)]


def divided(shapes: ShapeSet, cell: QuadCell, most: int) -> list[tuple[QuadCell, ShapeSet]]:
    """Its quarters; or none if it is light enough, or if they would hardly be any lighter."""
    if (weight := shapes.weight) <= most or cell.level == 0:
        return []
    quarters = list(shapes.quarters(cell))
    return quarters if sum(each.weight for _, each in quarters) < 3 * weight else []


def _buckets(shapes: ShapeSet, box: Sequence[float]) -> Iterator[tuple[QuadCell, ShapeSet]]:
    cells = cells_around(box)
    segments = halved(shapes.segments, cells[0].side)
    places = (segments["a"] + segments["b"])[:, :2] / 2 // cells[0].side
    waiting = [
        (cell, part)
        for cell in cells
        if (part := shapes.within(cell, segments.compress((places == (cell.x, cell.y)).all(1))))
    ]
    while waiting:
        cell, part = waiting.pop()
        if quarters := divided(part, cell, BUCKET):
            waiting += quarters
        else:
            yield cell, part


def _placed(parts: Array, rows: Ints, placement: Placement, siting: Siting) -> tuple[Array, Ints]:
    """In the scene's CRS, with z. What the projection has no answer for is left out."""
    if siting.extent:
        parts, rows = _cut(parts, rows, _box_in_file(siting.extent, placement))
    if not placement.linear:
        in_degrees = placement.meridian is not None
        longest = _STRAIGHT_DEGREES if in_degrees else _STRAIGHT_METRES / placement.xy_scale
        parts = _densified(parts, longest)
    xyz, owners = shapely.get_coordinates(parts, include_z=True, return_index=True)
    xyz[:, 2] = np.nan_to_num(xyz[:, 2], posinf=0, neginf=0)
    if siting.altitude != "absolute":
        placement = replace(placement, datum_shift=None)
    xyz = placement.apply(xyz)
    lost = ~(np.abs(xyz) < 1e9).all(axis=1)
    kept = np.bincount(owners, lost, len(parts)) == 0
    parts = shapely.set_coordinates(shapely.force_3d(parts[kept]), xyz[kept[owners]])
    if siting.altitude == "relative" and siting.grounds:
        parts = _densified(parts, min(each.grid.dx for each in siting.grounds))
    return parts, rows[kept]


def _densified(parts: Array, longest: float) -> Array:
    long = np.isfinite(lengths := shapely.length(parts)) & (lengths > longest)
    parts = parts.copy()
    # A placeholder such as 1e30 must not make vertices without end.
    parts[long] = shapely.segmentize(parts[long], np.maximum(longest, lengths[long] / 1e5))
    return parts


def _box_in_file(box: Box, placement: Placement) -> Box:
    x, y = np.meshgrid(np.linspace(box[0], box[2], 17), np.linspace(box[1], box[3], 17))
    xy = placement.invert(np.stack([x, y, np.zeros_like(x)], axis=-1))[..., :2].reshape(-1, 2)
    (west, south), (east, north) = np.nanmin(xy, axis=0), np.nanmax(xy, axis=0)
    return west, south, east, north


def _cut(parts: Array, rows: Ints, box: Box) -> tuple[Array, Ints]:
    """In the file's own coordinates, as a projection may make nonsense of what lies far away."""
    low, high = np.split(shapely.bounds(parts), 2, axis=1)
    inside = ((low >= box[:2]) & (high <= box[2:])).all(axis=1)
    crossing = ~inside & ((low < box[2:]) & (high > box[:2])).all(axis=1)
    areas = shapely.get_dimensions(parts) == 2
    lines, line_rows = single_parts(shapely.clip_by_rect(parts[crossing & ~areas], *box))
    valid, valid_rows = repaired(parts[crossing & areas])
    pieces, piece_rows = clipped(valid, box)
    cut_rows = rows[crossing & ~areas][line_rows], rows[crossing & areas][valid_rows][piece_rows]
    rows = np.concatenate([rows[inside], *cut_rows])
    order = np.argsort(rows, kind="stable")
    return np.concatenate([parts[inside], lines, pieces])[order], rows[order]


def _segments(parts: Array, rows: Ints, siting: Siting) -> Rows:
    dimensions = shapely.get_dimensions(parts)
    rings, ring_rows = shapely.get_rings(parts[dimensions == 2], return_index=True)
    found = [
        _path_segments(parts[dimensions == 1], rows[dimensions == 1], LINE, siting),
        _path_segments(rings, rows[dimensions == 2][ring_rows], OUTLINE, siting),
    ]
    xyz = shapely.get_coordinates(parts[dimensions == 0], include_z=True)
    points = np.zeros(len(xyz), SEGMENT)
    xyz[:, 2] = _heights(xyz, siting)
    points["role"] = np.where(np.isnan(xyz[:, 2]), DOT, MARKER)
    points["a"] = points["b"] = np.nan_to_num(xyz)
    points["owner"] = rows[dimensions == 0]
    return np.concatenate([*found, points])


def _heights(xyz: Floats, siting: Siting) -> Floats:
    if siting.altitude == "absolute":
        return xyz[:, 2]
    return siting.heights(xyz[:, :2]) + xyz[:, 2] * (siting.altitude == "relative")


def _path_segments(paths: Array, rows: Ints, role: int, siting: Siting) -> Rows:
    xyz, path = shapely.get_coordinates(paths, include_z=True, return_index=True)
    xyz[:, 2] = 0 if siting.altitude == "draped" else _heights(xyz, siting)
    starts = np.flatnonzero((path[1:] == path[:-1]) & np.isfinite(xyz[1:, 2] + xyz[:-1, 2]))
    segments = np.zeros(len(starts), SEGMENT)
    segments["a"], segments["b"] = xyz[starts], xyz[starts + 1]
    segments["owner"], segments["role"] = rows[path[starts]], role
    lengths = np.linalg.norm(segments["b"] - segments["a"], axis=1)
    before = np.cumsum(lengths) - lengths
    segments["along"] = before - before[np.searchsorted(segments["owner"], segments["owner"])]
    return segments


def _features(parts: Array, rows: Ints, count: int, siting: Siting) -> Rows:
    """A feature's label goes on its largest part."""
    dimensions = shapely.get_dimensions(parts)
    sizes = np.where(dimensions == 2, np.sqrt(shapely.area(parts)), shapely.length(parts))
    order = np.lexsort((-sizes, rows))
    largest = order[np.unique(rows[order], return_index=True)[1]]
    places, dimensions = parts[largest], dimensions[largest]
    lines, areas = dimensions == 1, dimensions == 2
    firsts = np.append(0, np.cumsum(shapely.get_num_coordinates(places)))[:-1]
    xyz = shapely.get_coordinates(places, include_z=True)[firsts]
    middles = shapely.line_interpolate_point(places[lines], 0.5, normalized=True)
    xyz[lines] = shapely.get_coordinates(middles, include_z=True)
    xyz[areas, :2] = shapely.get_coordinates(shapely.point_on_surface(places[areas]))
    xyz[:, 2] = _heights(xyz, siting)
    features = np.zeros(count, FEATURE)
    features["anchor"][rows[largest]] = xyz
    features["size"] = np.bincount(rows, sizes, count)
    return features
