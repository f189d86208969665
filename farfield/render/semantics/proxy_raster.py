"""Casts every pixel's ray at the drawn proxies, by rasterising them against the frame's depth.

Edge functions are homogeneous, so nothing is clipped (Olano and Greer, 1997).
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32, Ints, Ints32, Mask, Rows, Vector
from farfield.catalog.semantics.payload import AREA, DRAWN, UNBOUNDED
from farfield.jit import borrowing
from farfield.lod.camera import NEAR, View
from farfield.render.pixel_rays import as_vector, cross, dot, moved, point_at, rays_of
from farfield.render.semantics.picking import FAR_FIELD_HEIGHT, LEAST_DESCENT, PROBED_SLACKS
from farfield.render.semantics.pixel_search import PixelSearch, slack_at

_BLOCK = 16
_CULLED_TOGETHER = 32
"""Triangles: a multiple of any vector's lanes."""
_NARROW = 6
"""Up to this width, it is cheaper to test each pixel than to find each row's span."""
_ROUNDING = np.float32(0.02)
"""Pixels by which single precision may be off."""
_TOO_NEAR = np.float32(0.9)
"""Metres ahead. It is under the 1 that an orthographic view has throughout."""

Single = np.float32
Singles = tuple[Single, ...]
Edges = tuple[Vector, Vector, Vector]
PixelRange = tuple[int, int, int, int]
"""The first column and the one past the last, and the same of the rows."""


class ProxyTarget(NamedTuple):
    """Depths are reversed, as the frame's are."""

    nearest: Floats32
    """For each pixel, the depth at which its cast starts."""
    met: Floats32
    """And where it ends: at first its full length, and then at the nearest face so far."""
    blocks: Floats32
    """For each block of pixels, the least of `met` and the greatest of `nearest`."""
    found: Ints32
    projection: tuple[Vector, Vector, Vector, Vector]
    """From the eye to homogeneous x, y, w and depth, with pixels' centres at whole numbers."""
    offset: tuple[float, float, float, float]
    curvature: float
    two_sided: bool = False
    """For solids that are not shown: a pixel's cast may start inside one."""


def proxy_target(view: View, search: PixelSearch, ground: Floats32 | None = None) -> ProxyTarget:
    """No cast goes on through `ground`, the depth of the terrain alone."""
    (width, height), (x, y, z, w) = view.size, view.matrix
    rows = np.array([(x + w) * width / 2 - w / 2, (y + w) * height / 2 - w / 2, w, z])
    across, down, ahead, depth = map(as_vector, rows[:, :3])
    target = ProxyTarget(
        nearest=np.empty((height, width), np.float32),
        met=np.empty((height, width), np.float32),
        blocks=np.empty((-(-height // _BLOCK), -(-width // _BLOCK), 2), np.float32),
        found=search.found,
        projection=(across, down, ahead, depth),
        offset=tuple(rows[:, 3].tolist()),
        curvature=float(view.curvature),
    )
    _limit_casts(search, target.nearest, target.met)
    if ground is not None and ground.any():
        band = slice(*np.flatnonzero(ground.any(axis=1))[[0, -1]] + np.array([0, 1]))
        met, rays = target.met[band], rays_of(view.cropped(0, band.start, width, height))
        start, end = np.empty_like(met), np.empty_like(met)
        part = search._replace(depth=ground[band], layer=search.layer[band], rays=rays)
        _limit_casts(part._replace(far_field=False), start, end)
        np.maximum(met, end, out=met, where=ground[band] > 0)
    _limit_blocks(
        target.nearest.view(np.int32), target.met.view(np.int32), target.blocks.view(np.int32)
    )
    return target


def boxes_in_reach(target: ProxyTarget, boxes: Floats) -> list[int]:
    """Those, from the eye, that some pixel's cast may meet. Near ones come first, to end it."""
    reached = np.empty(len(boxes), np.bool_)
    _test_boxes(target, boxes, reached)
    found = np.flatnonzero(reached)
    middles = boxes[found].sum(axis=1)
    return list(found[np.argsort(middles @ target.projection[2], kind="stable")].tolist())


@borrowing
def draw_proxies(
    features: Rows,
    corners: Floats32,
    first_triangle: Ints,
    hidden: Mask,
    first: int,
    origin: Vector,
    target: ProxyTarget,
    kept: Mask,
) -> None:
    """One tile's `PackedProxies`. `origin` is from the eye, and `kept` has room for its faces."""
    rows, culled = _single_rows(origin, target), 0
    for row in range(len(hidden)):
        feature = features[row]
        if hidden[row] or feature.flags & (DRAWN | AREA) != DRAWN:
            continue
        low = moved(origin, (feature.low[0], feature.low[1], feature.low[2]), 1.0)
        high = moved(origin, (feature.high[0], feature.high[1], feature.high[2]), 1.0)
        pixels = _pixels_in_reach(target, low, high)
        if pixels[0] >= pixels[1]:
            continue
        top = np.fmin(feature.top, UNBOUNDED) if feature.high[2] >= UNBOUNDED else UNBOUNDED
        since, last = max(culled, first_triangle[row]), first_triangle[row + 1]
        if since < last:
            culled = min(last + (since - last) % _CULLED_TOGETHER, corners.shape[2])
            _cull(corners, since, culled, rows, target.two_sided, kept)
        for i in range(first_triangle[row], last):
            if not kept[i]:
                continue
            a, depth_a = _projected(target, origin, corners[0, :, i], top)
            b, depth_b = _projected(target, origin, corners[1, :, i], top)
            c, depth_c = _projected(target, origin, corners[2, :, i], top)
            volume = dot(a, cross(b, c))
            if volume == 0 or (volume > 0 and not target.two_sided):
                continue
            left, right, upper, lower = _pixels_under(a, b, c, pixels)
            if left < right and upper < lower:
                if volume > 0:
                    a, b, depth_a, depth_b, volume = b, a, depth_b, depth_a, -volume
                edges = cross(c, b), cross(a, c), cross(b, a)
                plane = moved((0.0, 0.0, 0.0), edges[0], -depth_a / volume)
                plane = moved(plane, edges[1], -depth_b / volume)
                plane = moved(plane, edges[2], -depth_c / volume)
                if right - left <= _NARROW:
                    _test_pixels(target, edges, plane, (left, right, upper, lower), first + row)
                    continue
                for y in range(upper, lower):
                    start, end = _span(edges, y, left, right)
                    nearest, met = target.nearest[y, start:end], target.met[y, start:end]
                    depth = plane[0] * start + plane[1] * y + plane[2]
                    _fill(nearest, met, target.found[y, start:end], first + row, depth, plane[0])


@borrowing
def _single_rows(origin: Vector, target: ProxyTarget) -> tuple[Singles, ...]:
    x, y, curvature = origin[0], origin[1], target.curvature
    origin = x, y, origin[2] - curvature * (x * x + y * y)
    drop = 2 * curvature * x, 2 * curvature * y, 0.0
    across, down, ahead, _ = target.projection
    return (
        _single(across, origin, target.offset[0], drop),
        _single(down, origin, target.offset[1], drop),
        _single(ahead, origin, target.offset[2], drop),
    )


@borrowing
def _cull(
    corners: Floats32, first: int, end: int, rows: tuple[Singles, ...], two_sided: bool, kept: Mask
) -> None:
    """Drop the triangles that look away or lie between pixels' centres: from afar, most.

    It is in single precision, with no branch and an unsigned index, so that it is vectorised.
    """
    most_area = np.float32(np.inf if two_sided else _ROUNDING**2)
    for i in range(np.uint64(first), np.uint64(end)):
        ax, ay, aw = _on_screen(rows, corners[0, 0, i], corners[0, 1, i], corners[0, 2, i])
        bx, by, bw = _on_screen(rows, corners[1, 0, i], corners[1, 1, i], corners[1, 2, i])
        cx, cy, cw = _on_screen(rows, corners[2, 0, i], corners[2, 1, i], corners[2, 2, i])
        facing = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax) < most_area
        near = (aw < _TOO_NEAR) | (bw < _TOO_NEAR) | (cw < _TOO_NEAR)
        kept[i] = near | (facing & _spans_a_centre(ax, bx, cx) & _spans_a_centre(ay, by, cy))


@borrowing
def _single(row: Vector, origin: Vector, offset: float, drop: Vector) -> Singles:
    """A row of the projection from a tile's origin, with the Earth's drop there as a slope."""
    x, y, z = moved(row, drop, -row[2])
    return np.float32(x), np.float32(y), np.float32(z), np.float32(dot(row, origin) + offset)


@borrowing
def _on_screen(rows: tuple[Singles, ...], x: Single, y: Single, z: Single) -> Singles:
    across, down, ahead = rows
    w = ahead[0] * x + ahead[1] * y + ahead[2] * z + ahead[3]
    scale = np.float32(1) / w
    column = (across[0] * x + across[1] * y + across[2] * z + across[3]) * scale
    return column, (down[0] * x + down[1] * y + down[2] * z + down[3]) * scale, w


@borrowing
def _spans_a_centre(a: Single, b: Single, c: Single) -> np.bool_:
    low, high = (a, b) if a < b else (b, a)
    low, high = (c if c < low else low), (c if c > high else high)
    spans: np.bool_ = np.floor(high + _ROUNDING) >= low - _ROUNDING
    return spans


@borrowing
def _test_pixels(
    target: ProxyTarget, edges: Edges, plane: Vector, pixels: PixelRange, feature: int
) -> None:
    nearest, met, found = target.nearest, target.met, target.found
    for y in range(pixels[2], pixels[3]):
        for x in range(pixels[0], pixels[1]):
            at = float(x), float(y), 1.0
            own = np.float32(dot(plane, at))
            inside = min(dot(edges[0], at), dot(edges[1], at), dot(edges[2], at)) >= 0
            if inside & (own > met[y, x]) & (own <= nearest[y, x]):
                met[y, x], found[y, x] = own, feature


@borrowing
def _fill(
    nearest: Floats32, met: Floats32, found: Ints32, feature: int, depth: float, step: float
) -> None:
    start, slope = np.float32(depth), np.float32(step)
    for x in range(len(met)):
        own = start + slope * np.float32(np.int32(x))
        hit = (own > met[x]) & (own <= nearest[x])
        met[x], found[x] = (own if hit else met[x]), (feature if hit else found[x])


@borrowing
def _span(edges: Edges, y: int, left: int, right: int) -> tuple[int, int]:
    """The pixels of a row at which no edge function is negative."""
    start, end = float(left), float(right - 1)
    for slope, rise, constant in edges:
        value = rise * y + constant
        crossing = -value / slope
        start = max(start, crossing) if slope > 0 else start
        end = min(end, crossing) if slope < 0 else end
        end = -1.0 if slope == 0 and value < 0 else end
    return math.ceil(min(start, right)), math.floor(max(end, -1.0)) + 1


@borrowing
def _projected(
    target: ProxyTarget, origin: Vector, corner: Floats32, top: float
) -> tuple[Vector, float]:
    east, north = origin[0] + corner[0], origin[1] + corner[1]
    up = origin[2] + min(corner[2], top) - target.curvature * (east * east + north * north)
    (across, down, ahead, depth), offset, at = target.projection, target.offset, (east, north, up)
    place = dot(across, at) + offset[0], dot(down, at) + offset[1], dot(ahead, at) + offset[2]
    return place, dot(depth, at) + offset[3]


@borrowing
def _pixels_under(a: Vector, b: Vector, c: Vector, within: PixelRange) -> PixelRange:
    if min(a[2], b[2], c[2]) < NEAR:
        return within
    one, two, three = 1 / a[2], 1 / b[2], 1 / c[2]
    across, down = (a[0] * one, b[0] * two, c[0] * three), (a[1] * one, b[1] * two, c[1] * three)
    left, right = _between(min(across), max(across), within[0], within[1])
    upper, lower = _between(min(down), max(down), within[2], within[3])
    return left, right, upper, lower


@borrowing
def _between(low: float, high: float, first: int, end: int) -> tuple[int, int]:
    """The whole numbers of an interval that lie in a range."""
    return math.ceil(min(max(low, first), end)), math.floor(max(min(high, end - 1), first - 1)) + 1


@borrowing
def _pixels_in_reach(target: ProxyTarget, low: Vector, high: Vector) -> PixelRange:
    """Those that a box may cover; or none, if no cast of theirs passes through its depths."""
    middle = (low[0] + high[0]) / 2, (low[1] + high[1]) / 2, (low[2] + high[2]) / 2
    east, north, up = high[0] - middle[0], high[1] - middle[1], high[2] - middle[2]
    curvature, (height, width) = target.curvature, target.found.shape
    up += curvature * (east * (2 * abs(middle[0]) + east) + north * (2 * abs(middle[1]) + north))
    middle = middle[0], middle[1], middle[2] - curvature * (middle[0] ** 2 + middle[1] ** 2)
    (across, down, ahead, depth), offset, half = target.projection, target.offset, (east, north, up)
    w, w_reach = dot(ahead, middle) + offset[2], _reach(ahead, half)
    x, y = dot(across, middle) + offset[0], dot(down, middle) + offset[1]
    if (
        min(x + _reach(across, half), y + _reach(down, half), w + w_reach) < 0
        or x - width * w > _reach(moved(across, ahead, -float(width)), half)
        or y - height * w > _reach(moved(down, ahead, -float(height)), half)
    ):
        return 0, 0, 0, 0
    if w - w_reach < NEAR:
        return 0, width, 0, height
    x, y, scale = x / w, y / w, 1 / (w - w_reach)
    wide, tall = _reach(moved(across, ahead, -x), half), _reach(moved(down, ahead, -y), half)
    left, right = _between(x - wide * scale, x + wide * scale, 0, width)
    upper, lower = _between(y - tall * scale, y + tall * scale, 0, height)
    z, z_reach = dot(depth, middle) + offset[3], _reach(depth, half)
    nearest, farthest = (z + z_reach) * scale, (z - z_reach) / (w + w_reach)
    if (right - left) * (lower - upper) <= _BLOCK**2:
        for row in range(upper, lower):
            for column in range(left, right):
                if (target.met[row, column] <= nearest) & (farthest <= target.nearest[row, column]):
                    return left, right, upper, lower
    elif left < right and upper < lower:
        for row in range(upper // _BLOCK, (lower - 1) // _BLOCK + 1):
            for column in range(left // _BLOCK, (right - 1) // _BLOCK + 1):
                block = target.blocks[row, column]
                if block[0] <= nearest and farthest <= block[1]:
                    return left, right, upper, lower
    return 0, 0, 0, 0


@borrowing
def _reach(row: Vector, half: Vector) -> float:
    return abs(row[0]) * half[0] + abs(row[1]) * half[1] + abs(row[2]) * half[2]


@borrowing
def _test_boxes(target: ProxyTarget, boxes: Floats, reached: Mask) -> None:
    for i in range(len(boxes)):
        low, high = boxes[i, 0], boxes[i, 1]
        pixels = _pixels_in_reach(target, (low[0], low[1], low[2]), (high[0], high[1], high[2]))
        reached[i] = pixels[0] < pixels[1]


@borrowing
def _limit_casts(search: PixelSearch, nearest: Floats32, met: Floats32) -> None:
    """As `Picker.pick` does. Those of the sky, and of layers that are left out, are empty."""
    rays, error, far_field, depths = search.rays, search.error, search.far_field, search.depth
    layer, takes = search.layer, search.takes
    for y in range(len(depths)):
        for x in range(depths.shape[1]):  # apart, so that the next loop is vectorised
            met[y, x] = depths[y, x] if takes[layer[y, x]] else np.float32(0)
        for x in range(depths.shape[1]):
            depth = met[y, x]
            _, direction, ahead = point_at(rays, x, y, depth)
            slack, distant = slack_at(rays, error, far_field, ahead)
            length = math.sqrt(dot(direction, direction))
            descent = max(-direction[2], LEAST_DESCENT * length)
            reach = FAR_FIELD_HEIGHT if distant else PROBED_SLACKS * slack
            reach /= descent if distant else length
            if rays.depth_range:
                start, end = depth + reach / rays.depth_range, depth - reach / rays.depth_range
            else:
                start, end = NEAR / max(ahead - reach, NEAR), NEAR / (ahead + reach)
            nearest[y, x] = (1.0 if distant else start) if depth > 0 else 0.0
            met[y, x] = max(end, 0.0) if depth > 0 else 2.0


@borrowing
def _limit_blocks(nearest: Ints32, met: Ints32, blocks: Ints32) -> None:
    """Positive floats order as their bits do, and a loop over those is vectorised."""
    for y in range(len(met)):
        for column in range(blocks.shape[1]):
            left, block = column * _BLOCK, blocks[y // _BLOCK, column]
            ends, starts = met[y, left : left + _BLOCK], nearest[y, left : left + _BLOCK]
            least, greatest = (block[0], block[1]) if y % _BLOCK else (ends[0], starts[0])
            for x in range(len(ends)):
                least, greatest = min(least, ends[x]), max(greatest, starts[x])
            block[0], block[1] = least, greatest
