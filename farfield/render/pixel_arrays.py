"""Turns the planes that a frame leaves into arrays: colour, depth in metres, layers and normals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Bytes, Floats32, Mask, Vector
from farfield.jit import borrowing
from farfield.lod.camera import Camera, View
from farfield.render.layouts import RECORD_BITS
from farfield.render.pixel_rays import PixelRays, as_vector, cross, dot, minus, point_at, rays_of

SKY = -1
_PACKED_UP = 0
_STENCIL = 3
"""Pixels to the neighbours that a normal is estimated from: past the edge of a small splat."""
_STEEPEST = 8.0
"""A neighbour is on another surface if its depth differs by so many times its offset."""

Words = NDArray[np.uint32]
Layers = NDArray[np.int16]


class Surfaces(NamedTuple):
    """What the visibility buffer shows at each pixel's centre."""

    layer: Layers
    packed_normal: Words
    """See `write_normal` in `spirv/frame/output.glsl`."""


def colors(rgba: Words, width: int) -> Bytes:
    """From rows that may be longer than `width`."""
    rgb = np.empty((len(rgba), width, 3), np.uint8)
    _drop_alpha(rgba.view(np.uint8), rgb.reshape(len(rgb), -1))
    return rgb


def layers(ids: Words, drawn: Mask, by_material: Layers) -> Layers:
    layer = np.empty(drawn.shape, np.int16)
    _look_up(ids, drawn, by_material, layer)
    return layer


def metres_ahead(depth: Floats32, view: View, camera: Camera) -> Floats32:
    """From the camera's eye towards its target, with heights as they are in the scene."""
    axis = np.subtract(camera.target, camera.eye)
    axis /= np.linalg.norm(axis)
    metres, head_start = np.empty(depth.shape, np.float32), float((view.eye - camera.eye) @ axis)
    _measure(depth, rays_of(view), as_vector(axis), head_start, metres)
    return metres


def matched(surfaces: Surfaces, depth: Floats32) -> Surfaces:
    """With just the sky that `depth` has. They differ where an image or a coarse node stood in."""
    sky, own_sky = depth == 0, surfaces.layer == SKY
    if np.array_equal(sky, own_sky):
        return surfaces
    if (own_sky & ~sky).any() and not own_sky.all():
        from scipy.ndimage import distance_transform_edt

        nearest = distance_transform_edt(own_sky, return_distances=False, return_indices=True)
        surfaces = Surfaces(surfaces.layer[*nearest], surfaces.packed_normal[*nearest])
    surfaces.layer[sky] = SKY
    return surfaces


def normals(surfaces: Surfaces, depth: Floats32, view: View, estimated: Mask) -> Floats32:
    """`estimated` says of each layer whether its shaders give "up" for want of a normal."""
    result = np.empty((*depth.shape, 3), np.float32)
    halves = surfaces.packed_normal.reshape(-1).view(np.int16)
    _unpack(halves, surfaces.layer.reshape(-1), result.reshape(-1))
    if estimated.any():
        _estimate(*surfaces, estimated, depth, rays_of(view), result)
    return result


@borrowing
def _drop_alpha(rgba: Bytes, rgb: Bytes) -> None:
    for y in range(len(rgb)):
        source, target = rgba[y], rgb[y]
        for x in range(len(target) // 3):
            for channel in range(3):
                target[3 * x + channel] = source[4 * x + channel]


@borrowing
def _look_up(ids: Words, drawn: Mask, by_material: Layers, layer: Layers) -> None:
    for y in range(len(layer)):
        for x in range(layer.shape[1]):
            layer[y, x] = by_material[ids[y, 2 * x] >> RECORD_BITS] if drawn[y, x] else SKY


@borrowing
def _measure(depth: Floats32, rays: PixelRays, axis: Vector, start: float, out: Floats32) -> None:
    for y in range(len(depth)):
        for x in range(depth.shape[1]):
            ahead = start + dot(point_at(rays, x, y, float(depth[y, x]))[0], axis)
            out[y, x] = ahead if depth[y, x] > 0 else np.nan


@borrowing
def _unpack(halves: NDArray[np.int16], layer: Layers, out: Floats32) -> None:
    """In single precision and with no branch, so that it is vectorised."""
    one, zero, nan = np.float32(32767), np.float32(0), np.float32(np.nan)
    for i in range(len(layer)):
        x, y = np.float32(halves[2 * i]), np.float32(halves[2 * i + 1])
        z = one - abs(x) - abs(y)
        fold = -z if z < zero else zero
        x, y = (x + fold if x < zero else x - fold), (y + fold if y < zero else y - fold)
        scale = nan if layer[i] == SKY else np.float32(1) / np.sqrt(x * x + y * y + z * z)
        out[3 * i], out[3 * i + 1], out[3 * i + 2] = x * scale, y * scale, z * scale


@borrowing
def _estimate(
    layer: Layers, packed: Words, estimated: Mask, depth: Floats32, rays: PixelRays, out: Floats32
) -> None:
    for y in range(len(depth)):
        for x in range(depth.shape[1]):
            if layer[y, x] == SKY or not estimated[layer[y, x]] or packed[y, x] != _PACKED_UP:
                continue
            across, down = _tangent(depth, rays, x, y, 1, 0), _tangent(depth, rays, x, y, 0, 1)
            normal = cross(down, across)
            scale = 1 / math.sqrt(dot(normal, normal))
            for axis in range(3):
                out[y, x, axis] = normal[axis] * scale


@borrowing
def _tangent(depth: Floats32, rays: PixelRays, x: int, y: int, right: int, down: int) -> Vector:
    """Between the neighbours to either side. With none on its surface, it lies in the screen."""
    own = float(depth[y, x])
    point, _, ahead = point_at(rays, x, y, own)
    reach = _STEEPEST * _STENCIL * (1.0 if rays.depth_range else ahead) / rays.focal
    before, after = point, point_at(rays, x + right, y + down, own)[0]
    for step in (-_STENCIL, _STENCIL):
        column, row = x + step * right, y + step * down
        if 0 <= column < depth.shape[1] and 0 <= row < len(depth) and depth[row, column] > 0:
            other, _, other_ahead = point_at(rays, column, row, float(depth[row, column]))
            if abs(other_ahead - ahead) < reach:
                before, after = (other, point) if step < 0 else (before, other)
    return minus(after, before)
