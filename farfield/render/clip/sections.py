"""The faces that close a clip: upright ones along its outline, and lids at its two heights.

Each layer's triangles are sliced along the outline. Going down from above, a slice of a face that
looks up enters a solid and one that looks down leaves it, so a bridge keeps the gap under it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import shapely

from farfield.aliases import Array, Floats, Ints, Rows
from farfield.catalog.cover import Cover
from farfield.catalog.traversal import Node, StoredTree
from farfield.kinds import is_ground, kind_of
from farfield.render.clip.region import ClipRegion, spread

SOIL, SOLID, WATER = range(3)
"""As in `spirv/clip/section.glsl`."""

FACE = np.dtype(
    [
        ("corners", "<f4", (3, 3)),  # from the region's origin
        ("normal", "<f4", 3),
        ("ground", "<f4", 3),  # its height over each corner
        ("role", "<f4"),
    ]
)
SLICE = np.dtype([("along", "f8", 2), ("heights", "f8", 2), ("winding", "i8")])
"""Of one triangle. `along` counts metres of the outline, over all its edges in turn."""

_MOST_NODES = 1024


class LayerCut(NamedTuple):
    slices: Rows
    lowest: float
    """Of all that the outline crosses, walls too."""
    lids: Rows


def cut_layer(tree: StoredTree, region: ClipRegion, most: int, *, floored: bool) -> LayerCut:
    """From the finest level that gives at most about so many slices, and as many faces of lids."""
    role = SOIL if is_ground(tree.entry.declaration) else SOLID
    edges = region.edges
    lines, starts = shapely.STRtree(shapely.linestrings(edges)), _starts(edges)

    def sliced(node: Node, corners: Floats) -> Array:
        near = lines.query(_box(node), "intersects").tolist()
        found = [_slices(corners, edges[each], starts[each]) for each in near]
        return np.concatenate([np.zeros(0, SLICE), *found])

    outline = region.shape.boundary
    shapely.prepare(outline)
    slices = np.concatenate([np.zeros(0, SLICE), *_finest(tree, outline, -math.inf, sliced, most)])
    lids = [np.zeros(0, FACE)]
    if math.isfinite(region.high):
        lids += _lids(tree, region, region.high, 1, role, most)
    if floored and math.isfinite(region.low if role == SOLID else region.foot):
        lids += _lids(tree, region, region.foot, -1, role, most // 8)
    lowest = float(slices["heights"].min(initial=math.inf))
    return LayerCut(slices[slices["winding"] != 0], lowest, np.concatenate(lids))


def uncovered(region: ClipRegion, slices: Rows, cover: Cover) -> Rows:
    """A terrain's slices, less where it gives way."""
    edges, starts = region.edges, _starts(region.edges)
    met = shapely.intersection(shapely.linestrings(edges), cover.shape.boundary)
    xy, edge = shapely.get_coordinates(met, return_index=True)
    stops = np.sort(starts[edge] + np.hypot(*(xy - edges[edge, 0]).T))
    stops = np.concatenate([[-math.inf], stops, [math.inf]])
    first, last = np.searchsorted(stops, slices["along"], "right").T
    owner, span = spread(first - 1, last)
    pieces, (along, heights) = slices[owner], (slices[key][owner] for key in ("along", "heights"))
    pieces["along"] = along.clip(stops[span, None], stops[span + 1, None])
    shares = (pieces["along"] - along[:, :1]) / np.maximum(np.diff(along), 1e-9)
    pieces["heights"] = heights[:, :1] + shares * np.diff(heights)
    middles = pieces["along"].mean(axis=1)
    edge = (np.searchsorted(starts, middles) - 1).clip(0, len(edges) - 1)
    shares = ((middles - starts[edge]) / np.diff(starts)[edge])[:, None]
    kept: Rows = pieces[~cover.holds(*(edges[edge, 0] * (1 - shares) + edges[edge, 1] * shares).T)]
    return kept


def ground_faces(region: ClipRegion, ground: Rows, sea_level: float | None) -> Rows:
    """Of the soil under the topmost of these slices, and of the sea over it."""
    levels = [region.foot, region.high, *([] if sea_level is None else [sea_level])]
    stops = _stops(region, ground, levels)
    tops = _topmost(ground, stops)
    spans = np.flatnonzero(~np.isnan(tops[:, 0]))
    tops = tops[spans]
    faces = [_walls(region, stops, spans, np.full_like(tops, region.foot), tops, SOIL)]
    if sea_level is not None:
        faces.append(_walls(region, stops, spans, tops, np.full_like(tops, sea_level), WATER))
    return np.concatenate(faces)


def solid_faces(region: ClipRegion, cut: LayerCut, ground: Rows) -> Rows:
    """A solid with no floor reaches down to the ground."""
    stops = _stops(region, np.concatenate([cut.slices, ground]), [region.foot, region.high])
    spans, tops, winding = _crossings(cut.slices, stops)
    if not len(spans):
        return np.zeros(0, FACE)
    first = np.append(True, spans[1:] != spans[:-1])
    total = winding.cumsum()
    inside = total - (total - winding)[first][first.cumsum() - 1] > 0
    bottoms = np.where(np.roll(first, -1)[:, None], cut.lowest, np.roll(tops, -1, axis=0))
    soil = _topmost(ground, stops)[spans]
    open_below = np.roll(first, -1)[:, None] & ~np.isnan(soil)
    bottoms = np.where(open_below, soil, np.fmax(bottoms, soil))
    return _walls(region, stops, spans[inside], bottoms[inside], tops[inside], SOLID)


def _finest(
    tree: StoredTree,
    shape: shapely.Geometry,
    above: float,
    rows_of: Callable[[Node, Floats], Array],
    most: int,
) -> list[Array]:
    """The rows of the nodes that a shape meets over a height, at the finest level that fits."""
    hook = kind_of(tree.entry.declaration).triangles
    assert hook
    read, error = hook.load(), 0.0
    coarsest = max((float(root.row["error"]) for root in tree.roots(None)), default=0.0)
    while True:
        last = error >= coarsest
        nodes = list(islice(_nodes(tree, shape, above, error), None if last else _MOST_NODES + 1))
        found, count = [], 0
        for node in nodes if last or len(nodes) <= _MOST_NODES else ():
            positions, triangles = read(tree, node)
            found.append(rows_of(node, positions[triangles]))
            if (count := count + len(found[-1])) > most and not last:
                break
        else:
            if len(found) == len(nodes):
                return found
        error = max(2 * error, shape.length / 50_000)


def _nodes(tree: StoredTree, shape: shapely.Geometry, above: float, error: float) -> Iterator[Node]:
    waiting = tree.roots(box := shape.bounds)
    while waiting:
        row = (node := waiting.pop()).row
        if row["high"][2] > above and shape.intersects(_box(node)):
            if row["child_count"] and not (0 < row["error"] <= error and (row["parts"] >= 0).any()):
                waiting += tree.children(node, box)
            else:
                yield node


def _box(node: Node) -> shapely.Geometry:
    return shapely.box(*node.row["low"][:2], *node.row["high"][:2])


def _starts(edges: Floats) -> Floats:
    """Of each edge along the outline, and the last one's end."""
    return np.append(0, np.hypot(*(edges[:, 1] - edges[:, 0]).T).cumsum())


def _crossed(corners: Floats, sides: Floats) -> tuple[Floats, Floats, Array]:
    """Of triangles with `sides` of both signs: their corners from the one that is alone, where its
    two edges cross zero, and whether it is positive."""
    positive = sides > 0
    count = positive.sum(axis=1)
    kept = (count == 1) | (count == 2)
    alone = count[kept] == 1
    order = ((positive[kept] == alone[:, None]).argmax(axis=1)[:, None] + np.arange(3)) % 3
    corners = np.take_along_axis(corners[kept], order[..., None], axis=1)
    sides = np.take_along_axis(sides[kept], order, axis=1)
    shares = sides[:, :1] / (sides[:, :1] - sides[:, 1:])
    return corners, corners[:, :1] + shares[..., None] * (corners[:, 1:] - corners[:, :1]), alone


def _upward(corners: Floats) -> Floats:
    """Twice each triangle's area from above; negative if it looks down."""
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    area: Floats = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
    return area


def _slices(corners: Floats, edge: Floats, start: float) -> Rows:
    length = math.dist(*edge)
    east, north = (edge[1] - edge[0]) / length
    sides = (corners[..., 1] - edge[0, 1]) * east - (corners[..., 0] - edge[0, 0]) * north
    corners, ends, _ = _crossed(corners, sides)
    along = (ends[..., :2] - edge[0]) @ (east, north)
    order = along.argsort(axis=1)
    along, heights = (np.take_along_axis(each, order, axis=1) for each in (along, ends[..., 2]))
    kept = (along[:, 1] >= 0) & (along[:, 0] <= length)
    along, heights, within = along[kept], heights[kept], along[kept].clip(0, length)
    run = np.diff(along, axis=1)
    level = run > 1e-6
    slices = np.zeros(len(along), SLICE)
    sloped = heights[:, :1] + (within - along[:, :1]) * np.diff(heights) / np.maximum(run, 1e-6)
    slices["along"], slices["heights"] = start + within, np.where(level, sloped, heights)
    slices["winding"] = np.sign(_upward(corners[kept])) * level[:, 0]
    return slices


def _stops(region: ClipRegion, slices: Rows, levels: Sequence[float]) -> Floats:
    """Where the outline turns, or a slice ends or crosses a level. Between them all is straight."""
    (start, end), (first, last) = slices["along"].T, slices["heights"].T
    stops = [_starts(region.edges), start, end]
    for level in levels:
        over = (first < level) != (last < level)
        stops.append(
            start[over] + (end - start)[over] * (level - first[over]) / (last - first)[over]
        )
    return np.unique(np.concatenate(stops).round(5))


def _crossings(slices: Rows, stops: Floats) -> tuple[Ints, Floats, Ints]:
    """For each slice over each span between stops, from the top down: span, heights and winding."""
    first, end = np.searchsorted(stops, slices["along"].round(5)).T
    owner, spans = spread(first, end)
    along, heights = slices["along"][owner], slices["heights"][owner]
    shares = (stops[spans[:, None] + (0, 1)] - along[:, :1]) / np.diff(along)
    tops, winding = heights[:, :1] + shares.clip(0, 1) * np.diff(heights), slices["winding"][owner]
    order = np.lexsort((-winding, -tops.sum(axis=1), spans))
    return spans[order], tops[order], winding[order]


def _topmost(slices: Rows, stops: Floats) -> Floats:
    """The heights at both ends of each span; NaN where there is none."""
    spans, tops, _ = _crossings(slices, stops)
    found, (own, first) = np.full((len(stops) - 1, 2), np.nan), np.unique(spans, return_index=True)
    found[own] = tops[first]
    return found


def _walls(
    region: ClipRegion, stops: Floats, spans: Ints, bottoms: Floats, tops: Floats, role: int
) -> Rows:
    surface = tops
    tops, bottoms = (each.clip(region.foot, region.high) for each in (tops, bottoms))
    kept = (tops > bottoms).any(axis=1)
    along, bottoms, surface = stops[spans[kept, None] + (0, 1)], bottoms[kept], surface[kept]
    tops, starts = np.maximum(tops[kept], bottoms), _starts(region.edges)
    edge = (np.searchsorted(starts, along.mean(axis=1)) - 1).clip(0, len(starts) - 2)
    first, last = (region.edges[edge] - region.origin[:2]).transpose(1, 0, 2)
    way = (last - first) / np.diff(starts)[edge, None]
    xy = first[:, None] + (along - starts[edge, None])[..., None] * way[:, None]
    quads = np.dstack([np.tile(xy, (1, 2, 1)), np.hstack([bottoms, tops])])
    halves, faces = [(0, 1, 3), (0, 3, 2)], np.zeros((len(quads), 2), FACE)
    faces["corners"], faces["ground"] = quads[:, halves], np.tile(surface, 2)[:, halves]
    faces["normal"][..., :2], faces["role"] = (way[:, ::-1] * (1, -1))[:, None], role
    return faces.ravel()


def _lids(
    tree: StoredTree, region: ClipRegion, height: float, up: int, role: int, most: int
) -> list[Rows]:
    """What looks up from over a height, laid flat at it. Its mask cuts it to the outline."""
    west, south, east, north = region.shape.bounds

    def flattened(_: Node, corners: Floats) -> Rows:
        low, high = corners.min(axis=1), corners.max(axis=1)
        near = (low[:, :2] <= (east, north)).all(axis=1) & (high[:, :2] >= (west, south)).all(
            axis=1
        )
        corners = corners[near & (_upward(corners) > 1e-9)]
        cut, ends, alone = _crossed(corners, corners[..., 2] - height)
        fan = np.concatenate([cut, ends], axis=1)
        pieces = fan[alone][:, [0, 3, 4]], fan[~alone][:, [1, 2, 4]], fan[~alone][:, [1, 4, 3]]
        corners = np.concatenate([corners[(corners[..., 2] > height).all(axis=1)], *pieces])
        faces = np.zeros(len(corners), FACE)
        faces["corners"], faces["ground"] = corners - region.origin, corners[..., 2]
        faces["corners"][..., 2], faces["normal"][:, 2], faces["role"] = height, up, role
        return faces

    return _finest(tree, region.shape, height, flattened, most)
