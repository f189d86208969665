"""Puts bare triangles and splats on a canvas, and reads back what a rasteriser made of them."""

from typing import NamedTuple

import numpy as np

from farfield.lod.camera import View
from farfield.render.arena import Arena
from farfield.render.canvas import Drawing, Sources, draw_table
from farfield.render.engine import DrawStatistics
from farfield.render.visibility.buffer import VisibilityBuffer
from farfield.render.visibility.compute import ComputeRasteriser
from farfield.render.visibility.indirect import IndirectRasteriser
from farfield.vk.commands import as_bytes
from farfield.vk.memory import Buffer

DEPTH_RANGE = 1024.0
SQUARE_SPLAT, ROUND_SPLAT = 1.25, 1.45  # as in spirv/include/shape.glsl


class Primitives(NamedTuple):
    drawing: Drawing
    vertices: np.ndarray
    records: np.ndarray
    """One for each draw. The draws share the primitives equally."""
    cut: bool = False


class Drawn(NamedTuple):
    numbers: np.ndarray
    """Of each pixel's primitive, counted through all that were given; -1 for none."""
    depth: np.ndarray
    ids: np.ndarray


def flat_view(size):
    """A position is its pixel coordinates, and its distance ahead."""
    return View(np.zeros(3), np.diag([1.0, -1, 1]), size, (0, size[0], -size[1], 0), DEPTH_RANGE)


def deep_view(size, top=0.6):
    """In perspective along z, with x to the right and y down."""
    right = top * size[0] / size[1]
    return View(np.zeros(3), np.diag([1.0, -1, 1]), size, (-right, right, -top, top))


def triangles(corners, *, each=1, two_sided=True, cut=False):
    """Draws of `each`. Corners are exact on a binary grid of up to 2^15 steps across a draw."""
    corners = np.asarray(corners, float).reshape(-1, 3 * each, 3)
    origins = corners.min(1, keepdims=True)
    steps = 2 ** np.ceil(np.log2(np.ptp(corners, axis=1).max(1) / 65535 + 1e-12))
    vertices = np.zeros((corners.size // 3, 12), np.uint16)
    vertices[:, :3] = np.rint((corners - origins) / steps[:, None, None]).reshape(-1, 3)
    records = np.column_stack([origins[:, 0], steps]).astype(np.float32)
    drawing = Drawing("mesh/mesh", "mesh/far", two_sided=two_sided)
    return Primitives(drawing, vertices, records, cut)


def splats(centres, widths, *, discs=False, cut=False):
    """`widths` are in metres."""
    spacings = np.asarray(widths) / (ROUND_SPLAT if discs else SQUARE_SPLAT)
    records = np.zeros((len(centres), 8), np.float32)
    records[:, :3], records[:, 3], records[:, 5] = centres - spacings[:, None] / 2, spacings, discs
    vertices = np.zeros((len(centres), 3), np.uint32)
    vertices[:, 2] = np.arange(len(centres))
    drawing = Drawing("voxels/voxels", "voxels/voxels", splats=True)
    return Primitives(drawing, vertices, records, cut)


class Rasterisers:
    """Both of them, and a compute rasteriser with the smallest queue, on one engine."""

    def __init__(self, engine):
        self._engine, self._arena = engine, Arena(engine.device, 8 << 20)
        self._by_name = {
            "compute": ComputeRasteriser(engine.dispatcher, 1 << 30),
            "small queue": ComputeRasteriser(engine.dispatcher, 0),
            "indirect": IndirectRasteriser(engine.dispatcher),
        }
        engine.start_frame()

    def draw(self, name, view, *groups):
        engine, (width, height) = self._engine, view.size
        own, engine.rasteriser = engine.rasteriser, self._by_name[name]
        buffer = VisibilityBuffer(engine, view.size, arena=self._arena)
        engine.rasteriser, planes = own, buffer.planes
        commands = engine.begin()
        buffer.begin(commands, view, 1.0, shadowed=False)
        with buffer.canvas(commands, DrawStatistics()) as canvas:
            pool = _put(canvas, engine.device, groups)
        buffer.target.finish(commands)
        size = planes.bytes["depth"]
        result = Buffer(engine.device, 3 * size, "read")
        regions = [(planes.offsets["depth"], 0, size), (planes.offsets["ids"], size, 2 * size)]
        commands.order()
        commands.copy_to_buffer(planes.buffer, result, regions)
        commands.order()
        commands.finish()
        depth, ids = np.split(result.read().copy(), [size])
        for each in (buffer, result, pool):
            each.destroy()
        depth = depth.view(np.float32).reshape(-1, planes.stride)[:height, :width]
        ids = ids.view(np.int32).reshape(-1, planes.stride, 2)[:height, :width]
        corners = 1 if groups[0].drawing.splats else 3
        numbers = np.where(depth > 0, ids[..., 1] // corners, -1)
        return Drawn(numbers, depth, np.where(depth > 0, ids[..., 0], 0))


def _put(canvas, device, groups):
    """A triangle's word is its first vertex, so the groups share one pool."""
    vertices = np.concatenate([group.vertices for group in groups])
    pool, first = Buffer(device, vertices.nbytes, "share"), 0
    pool.bytes[:] = as_bytes(vertices)
    for drawing, own, records, cut in groups:
        each = len(own) // len(records)
        starts = first + each * np.arange(len(records))
        draws = draw_table(canvas.keep(records), each // (1 if drawing.splats else 3), starts)
        canvas.add(drawing, Sources(pool, vertices.strides[0]), draws, cut=cut)
        first += len(own)
    return pool
