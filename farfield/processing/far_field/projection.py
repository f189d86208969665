"""Averages the pixels of a baked view into the texels or the voxels that show them."""

from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Floats, Floats32, Ints32
from farfield.jit import inlined, kernel
from farfield.lod.camera import View, axes_towards

if TYPE_CHECKING:
    from farfield.render.bake_renderer import ViewImages

# Frames average their samples after tone mapping, whose knee is this: see `atmosphere.glsl`.
# Averaging likewise, and undoing the curve, keeps sunlit walls from outshining their shade.
_KNEE = 0.55
_PAIRS = 9


@cache
def tone_map_table() -> Floats32:
    """A lookup table from the bits of a half float to its tone-mapped value."""
    bits = np.arange(1 << 16, dtype=np.uint16)
    values = np.where(bits < 0x7C00, bits, 0).astype(np.uint16).view(np.float16).astype(np.float32)
    return tone_mapped(values)


def tone_mapped(values: Floats32) -> Floats32:
    over = np.clip(values - _KNEE, 0, 2 * (1 - _KNEE))
    return np.asarray(np.clip(values, 0, _KNEE) + over - over * over * (0.25 / (1 - _KNEE)))


def inverse_tone_map(values: Floats32) -> Floats32:
    left = np.clip((1 - values) / (1 - _KNEE), 0, 1)
    return np.asarray(np.minimum(values, _KNEE) + 2 * (1 - _KNEE) * (1 - np.sqrt(left)))


class BakedView(NamedTuple):
    colour: NDArray[np.uint16]
    """The bits of half floats."""
    depth: Floats32
    tones: Floats32
    projection: Floats
    """(3, 4): from a position in texels to pixel x, pixel y and depth."""
    ray: Floats
    """How far a position moves towards the eye for a depth of 1."""
    pairs: Floats32
    """For ambient occlusion: a step in columns and rows, and its length and the reach as depths."""


def baked_view(
    view: View, shot: "ViewImages", corner: Floats, texel: float, ambient_reach: float = 0.0
) -> BakedView:
    """Wrap a rendered view, for positions in texels from `corner`. The reach is in metres."""
    to_clip = view.matrix[:3, :3]
    offset = to_clip @ (corner - view.eye) + view.matrix[:3, 3]
    projection = np.column_stack([to_clip * texel, offset])
    projection[:2, 3] += 1
    projection[:2] *= np.array(view.size)[:, None] / 2
    ray = -view.axes[2] * (view.depth_range or 0.0) / texel
    pairs = _pairs(view, projection[:2, :3] / texel, ambient_reach)[: _PAIRS * (ambient_reach > 0)]
    bits = shot.colour.view(np.uint16)
    return BakedView(bits, shot.depth, tone_map_table(), projection, ray, pairs)


def _pairs(view: View, to_pixels: Floats, reach: float) -> Floats32:
    """Sample offsets on a spiral that is round for the eye, so stretched in an oblique view."""
    place, axes = np.arange(_PAIRS) + 0.5, axes_towards(view.axes[2])[:2]
    spiral = reach * (place / _PAIRS + 1 / 6) * 6 / 7 * np.exp(1j * np.pi * 0.618034 * place)
    steps = np.round(np.column_stack([spiral.real, spiral.imag]) @ axes @ to_pixels.T)
    lengths = np.linalg.norm(steps @ np.linalg.inv(axes @ to_pixels.T), axis=1)
    depths = np.column_stack([lengths + 1e-3, np.full(_PAIRS, reach)]) / (view.depth_range or 1.0)
    return np.hstack([steps, depths]).astype(np.float32)


@kernel
def project_onto_sheet(picture: BakedView, sheet: Floats, lift: float, texels: Floats32) -> None:
    """Give each texel the tone-mapped mean of its pixels; -1 where the ground hides it.

    `sheet` is the proxy mesh's height at each texel, `lift` above the ground. Both are in texels.
    """
    height, width = picture.depth.shape
    rows, columns = sheet.shape
    span = max(int(picture.projection[0, 0] + 0.5), 1)
    share = np.float32(1 / span**2)
    for row in range(rows):
        for column in range(columns):
            x, y, z = column + 0.5, row + 0.5, sheet[row, column]
            left = int(_along(picture.projection, 0, x, y, z) - span / 2 + 0.5)
            top = int(_along(picture.projection, 1, x, y, z) - span / 2 + 0.5)
            left, top = max(min(left, width - span), 0), max(min(top, height - span), 0)
            red = green = blue = empty = np.float32(0)
            for down in range(top, min(top + span, height)):
                for across in range(left, min(left + span, width)):
                    red += picture.tones[picture.colour[down, across, 0]]
                    green += picture.tones[picture.colour[down, across, 1]]
                    blue += picture.tones[picture.colour[down, across, 2]]
                    empty += np.float32(picture.colour[down, across, 3] == 0)
            lit = share * _unoccluded(picture.depth, picture.pairs, left, top, span)
            texels[row, column, 0], texels[row, column, 1] = red * lit, green * lit
            texels[row, column, 2], texels[row, column, 3] = blue * lit, empty * share

            middle = min(top + span // 2, height - 1), min(left + span // 2, width - 1)
            ahead = picture.depth[middle] - _along(picture.projection, 2, x, y, z)
            x, y = x + ahead * picture.ray[0], y + ahead * picture.ray[1]
            rise = ahead * picture.ray[2]
            # What is nearer than the texel and yet under the sheet is a hill in front of it.
            nearer = rise > 0.5 and 0 <= x < columns and 0 <= y < rows
            if nearer and z + rise < sheet[int(y), int(x)] - 0.5 * lift + 0.35:
                texels[row, column, 3] = -1


@kernel
def draw_splats(picture: BakedView, middles: Floats, side: float, front: Floats32) -> Ints32:
    """Draw squares of `side` pixels into the depths `front`. Returns each pixel's point, or -1."""
    height, width = front.shape
    owner = np.full((height, width), -1, np.int32)
    for point in range(len(middles)):
        x, y, z = middles[point, 0], middles[point, 1], middles[point, 2]
        left = _along(picture.projection, 0, x, y, z) - side / 2 + 0.5
        top = _along(picture.projection, 1, x, y, z) - side / 2 + 0.5
        own = _along(picture.projection, 2, x, y, z)
        for down in range(max(int(top), 0), min(int(top + side), height)):
            for across in range(max(int(left), 0), min(int(left + side), width)):
                if own > front[down, across]:
                    front[down, across], owner[down, across] = own, point
    return owner


@kernel
def openness(picture: BakedView) -> Floats32:
    """The share of its light that ambient occlusion leaves to each pixel."""
    depth = picture.depth
    lit = np.ones(depth.shape, np.float32)
    for down in range(len(depth)):
        for across in range(depth.shape[1]):
            if depth[down, across] > 0:
                lit[down, across] = _unoccluded(depth, picture.pairs, across, down, 1)
    return lit


@inlined
def _unoccluded(depth: Floats32, pairs: Floats32, left: int, top: int, span: int) -> np.float32:
    """Ambient occlusion as in `frame/ambient.comp`, which cannot take an oblique view."""
    height, width = depth.shape
    closed, x, y = np.float32(0), left, top
    for pair in range(len(pairs)):
        dx, dy, length = int(pairs[pair, 0]), int(pairs[pair, 1]), pairs[pair, 2]
        if abs(dx) <= x < width - abs(dx) and abs(dy) <= y < height - abs(dy) and depth[y, x] > 0:
            one, other = depth[y + dy, x + dx] - depth[y, x], depth[y - dy, x - dx] - depth[y, x]
            fold = one / np.sqrt(one * one + length * length)
            fold += other / np.sqrt(other * other + length * length)
            near = np.float32(2) - max(one, other) / (np.float32(1.5) * pairs[pair, 3])
            closed += _unit(fold - np.float32(0.12)) * _unit(near)
        x += 1
        if x == left + span:
            x, y = left, top + (y + 1 - top) % span
    return np.float32(1) - min(closed / np.float32(_PAIRS), np.float32(0.7))


@inlined
def _unit(value: np.float32) -> np.float32:
    return min(max(value, np.float32(0)), np.float32(1))


@inlined
def _along(projection: Floats, axis: int, x: float, y: float, z: float) -> float:
    linear = projection[axis, 0] * x + projection[axis, 1] * y + projection[axis, 2] * z
    coordinate: float = linear + projection[axis, 3]
    return coordinate
