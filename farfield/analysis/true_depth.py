"""Draws the depth of true geometry alone: no shading, no stand-in, and no coarsening to fit."""

from collections.abc import Collection, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats32, Mask, Rows
from farfield.catalog.vegetation.payload import VegetationLevel
from farfield.catalog.vegetation.plots import PLANT
from farfield.kinds import is_ground
from farfield.lod.camera import View
from farfield.lod.records import ViewParameters
from farfield.render.engine import DrawStatistics
from farfield.render.layouts import CULLED
from farfield.render.readback import Readback
from farfield.vk.memory import Buffer

_SMALLEST_SIDE = 16
"""A tile is halved until the pools hold its nodes, but not below this."""
_ARENA_BYTES_A_PLANT = 256
"""An instance and its draw, over the share of the arena that a layer of plants may take."""


class Depth(NamedTuple):
    values: Floats32
    """Rows of the depth buffer, for `View.unproject`. 0 where there is nothing."""
    error_pixels: float
    error: float
    """Metres: the most that a drawn node differs from the finest that is stored."""
    source_error: float
    """Metres: the most that one differs from the source files, which no refinement mends."""


def true_depth(readback: Readback, view: View, error: float, layers: Collection[str]) -> Depth:
    """Of any size. `error` is in the view's pixels. It leaves the engine with only these layers."""
    engine = readback.engine
    engine.rule_changes = {
        each.name: {"error_scale": float(each.declaration.shows != "plants"), "fade": (1.0, 1.0)}
        if each.name in layers
        else {"enabled": False}
        for each in engine.passes
        if each.declaration.drawn
    }
    # What closes the hole under a hidden building belongs to the ground.
    declared = (engine.named(name).declaration for name in layers)
    capped = any(each.shows == "scan" or is_ground(each) for each in declared)
    values = np.zeros(view.size[::-1], np.float32)
    pixels = metres = from_source = 0.0
    waiting = list(_tiles((0, 0, *view.size), readback.compositor.main.size))[::-1]
    while waiting:
        left, top, width, height = area = waiting.pop()
        tile = view if (width, height) == view.size else view.tile(*area)
        choices = _select(readback, tile, error)
        if choices is None:
            waiting += _tiles(area, (-(-width // 2), -(-height // 2)))
            continue
        nodes = engine.streamer.residency.table.nodes.take(choices["row"])
        pixels = max(pixels, float(choices["error_pixels"].max(initial=0)))
        metres = max(metres, float(nodes["error"][nodes["child_count"] > 0].max(initial=0)))
        own = nodes["error"][~_plants(readback, choices)]
        from_source = max(from_source, float(own.max(initial=0)))
        target = values[top : top + height, left : left + width]
        for batch in _batches(readback, choices) if len(choices) else ():
            np.maximum(target, _draw(readback, tile, batch, error, capped), out=target)
        if engine.streamer.selector.coarsening > 1:
            engine.streamer.reset()
    return Depth(values, pixels, metres, from_source)


def _tiles(
    area: tuple[int, int, int, int], size: tuple[int, int]
) -> Iterator[tuple[int, int, int, int]]:
    left, top, width, height = area
    for y, x in product(range(0, height, size[1]), range(0, width, size[0])):
        yield left + x, top + y, min(size[0], width - x), min(size[1], height - y)


def _select(readback: Readback, view: View, error: float) -> Rows | None:
    """The nodes, loaded. None if a smaller view should be tried."""
    readback.engine.start_frame()
    streamer, wanted = readback.engine.streamer, ViewParameters(view, error, depth_only=True)
    if max(view.size) > _SMALLEST_SIDE:
        return streamer.if_room(lambda: streamer.select(wanted).choices)
    streamer.reset()  # so that no gap between older parts decides
    readback.engine.start_frame()
    return streamer.complete(lambda: streamer.select(wanted).choices)


def _plants(readback: Readback, choices: Rows) -> Mask:
    planted = np.array([each.declaration.shows == "plants" for each in readback.engine.passes])
    return planted.take(choices["layer"])


def _batches(readback: Readback, choices: Rows) -> list[Rows]:
    """Each fits the arena. In one, the farthest plants would be left out."""
    engine = readback.engine
    table, slot = engine.streamer.residency.table, VegetationLevel.PLANTS
    holds = _plants(readback, choices) & (choices["slots"] >> slot & 1 > 0)
    sizes = table.parts["decoded_size"][table.nodes["parts"][choices["row"], slot]] * holds
    batch = sizes.cumsum() // PLANT.itemsize * _ARENA_BYTES_A_PLANT // engine.arena.size
    return np.split(choices, np.flatnonzero(np.diff(batch)) + 1)


def _draw(readback: Readback, view: View, choices: Rows, error: float, capped: bool) -> Floats32:
    engine, buffer, statistics = readback.engine, readback.compositor.buffer, DrawStatistics()
    commands = engine.begin()
    buffer.begin(commands, view, error, shadowed=False)
    with buffer.canvas(commands, statistics) as canvas:
        engine.draw(canvas, choices, statistics, own=capped)
        # A face hides what is behind it, whichever way it looks.
        canvas.batches = [
            each._replace(job=each.job._replace(flags=each.job.flags & ~CULLED))
            for each in canvas.batches
        ]
    buffer.target.finish(commands)
    (source, offset), (width, height) = buffer.planes["depth"], view.size
    copy = Buffer(engine.device, 4 * buffer.planes.stride * height, "read")
    commands.order()
    commands.copy_to_buffer(source, copy, [(offset, 0, copy.size)])
    commands.order()
    commands.finish()
    depth = copy.read().view(np.float32).reshape(height, -1)[:, :width].copy()
    copy.destroy()
    return depth
