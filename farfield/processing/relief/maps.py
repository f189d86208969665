"""One node's relief maps: rendered from its buildings, or gathered from its children's maps."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32, Ints
from farfield.catalog.relief import payload
from farfield.catalog.relief.payload import SIDE, TOP_STEP, ReliefMap
from farfield.lod.camera import View
from farfield.processing.capture import albedo_and_normals

if TYPE_CHECKING:
    from farfield.render.bake_renderer import BakeRenderer

UP = np.array([0.0, 0.0, 1.0])
STEPS_PER_TEXEL = 16


class MapSpace(NamedTuple):
    """The coordinates of a node's maps: its `origin` and `scale`, and its highest height step."""

    origin: Floats
    scale: Floats
    top: int

    def shear(self, direction: Floats) -> Floats:
        return payload.shear(direction, self.scale, self.top)

    def steps(self, heights: Floats) -> Ints:
        steps = np.rint((heights - self.origin[2]) / self.scale[2])
        return np.asarray(steps.clip(1, self.top), np.int64)


class MapSamples(NamedTuple):
    """Texels as points of the scene."""

    xyz: Floats
    colour: Floats32
    normal: Ints


def space_for(low: Floats, high: Floats, texel: float) -> MapSpace:
    """Texels' centres lie on multiples of their size, so a parent's are among its children's."""
    while (np.ceil(high / texel) - np.floor(low / texel))[:2].max() >= SIDE:
        texel *= 2
    step = max(float(high[2] - low[2]) / (TOP_STEP - 1), texel / STEPS_PER_TEXEL)
    origin = np.array([*(np.floor(low[:2] / texel) - 0.5) * texel, low[2]])
    top = max(math.ceil((high[2] - low[2]) / step), 1)
    return MapSpace(origin, np.array([texel, texel, step]), top)


def render_maps(
    renderer: "BakeRenderer", space: MapSpace, directions: Sequence[Floats]
) -> list[ReliefMap]:
    views = [_view(space, direction) for direction in directions]
    shots, maps = albedo_and_normals(renderer, views), []
    for view, (albedo, normals, depth) in zip(views, shots, strict=True):
        assert view.depth_range is not None
        heights = view.eye[2] - (1 - depth.astype(np.float64)) * view.depth_range
        steps = np.where(depth > 0, space.steps(heights), 0)
        maps.append(ReliefMap(steps[::-1], albedo[::-1], payload.normal_codes(normals)[::-1]))
    return maps


def samples_of(relief_map: ReliefMap, space: MapSpace, direction: Floats) -> MapSamples:
    filled = relief_map.height > 0
    steps, (by_xy, by_z, shift) = relief_map.height[filled], space.shear(direction).T
    texels = np.argwhere(filled)[:, ::-1] + 0.5
    local = np.column_stack([(texels - shift - by_z * steps[:, None]) / by_xy, steps])
    xyz = space.origin + space.scale * local
    return MapSamples(xyz, relief_map.colour[filled], relief_map.normal[filled])


def splat_samples(samples: MapSamples, space: MapSpace, direction: Floats) -> ReliefMap:
    """Splat samples into a map. A texel gets their top surface, and its mean colour.

    An oblique map takes the nearest sample. The zenithal map takes just those at its texels'
    centres, so it stays a true sampling of its samples, within half a diagonal of them.
    """
    local = (samples.xyz - space.origin) / space.scale
    by_xy, by_z, shift = space.shear(direction).T
    places = local[:, :2] * by_xy + local[:, 2:] * by_z + shift
    columns, rows = np.floor(places + 1e-6).astype(np.int64).clip(0, SIDE - 1).T
    texels, steps = rows * SIDE + columns, space.steps(samples.xyz[:, 2])
    deciding = np.abs(places % 1 - 0.5).max(axis=1) < 1e-3 if direction[2] == 1 else slice(None)
    highest = np.zeros(SIDE * SIDE, np.int64)
    np.maximum.at(highest, texels[deciding], (steps << 8 | samples.normal)[deciding])
    thickness = space.scale[0] / space.scale[2] * direction[2]
    near = np.abs(steps - (highest >> 8)[texels]) <= thickness
    count = np.maximum(np.bincount(texels, near, SIDE * SIDE), 1)
    colour = [np.bincount(texels, near * band, SIDE * SIDE) / count for band in samples.colour.T]
    tops = highest.reshape(SIDE, SIDE)
    image = np.stack(colour, axis=1).reshape(SIDE, SIDE, 3).astype(np.float32)
    return ReliefMap(tops >> 8, image, tops & 255)


def _view(space: MapSpace, direction: Floats) -> View:
    """An oblique view with the map's pixels, whose depth is the height below the eye."""
    (by_xy, by_z, shift), step = space.shear(direction).T, space.scale[2]
    above = space.top + 2
    lean = direction[:2] / direction[2]
    axes = np.array([[1, 0, -lean[0]], [0, 1, -lean[1]], -UP])
    pixel = space.scale[:2] / by_xy
    left, bottom = -(shift + by_z * above) * pixel
    window = left, left + SIDE * pixel[0], bottom, bottom + SIDE * pixel[1]
    return View(space.origin + UP * above * step, axes, (SIDE, SIDE), window, (above + 2) * step)
