"""Draws one view for a `Frame`: to its end, or leaving the device at work on it."""

from collections.abc import Callable
from typing import NamedTuple

from farfield.aliases import Bytes, Json
from farfield.lod.camera import View
from farfield.render.context import DrawingContext
from farfield.render.readback import OnTile
from farfield.render.retake import Retake
from farfield.render.semantics.picking import Picker
from farfield.render.settings import Settings
from farfield.render.statistics import FrameTimer


class Exposure(NamedTuple):
    view: View
    retake: Retake
    picker: Picker
    stats: Json
    pixels: Callable[[], Bytes | None]
    """Waits for them. None if other work was cut short meanwhile, and took them along."""


class Overlap(NamedTuple):
    """Asks to leave the device at work."""

    surfaces: bool
    """Whether to read layers and normals too, since the next frame will overwrite their ids."""


def expose(
    context: DrawingContext,
    settings: Settings,
    view: View,
    on_tile: OnTile,
    *,
    realtime: bool,
    overlap: Overlap | None,
) -> Exposure:
    """A picture in tiles is always drawn to its end."""

    def draw() -> Exposure:
        readback = context.readback
        if overlap and not readback.tile:
            return start(overlap)
        readback.collect()
        timer = FrameTimer(context.engine)
        recorded, pixels, depth = readback.read_frame(view, on_tile, streaming=realtime)
        stats = timer.stats(recorded, readback.copy_seconds)
        picker = context.interaction.picker(stats["nodes"])
        return Exposure(view, Retake(context, view, depth), picker, stats, lambda: pixels)

    def start(overlap: Overlap) -> Exposure:
        readback = context.readback
        timer, earlier = FrameTimer(context.engine), readback.in_flight
        recorded, flying = readback.submit_still(view, surfaces=overlap.surfaces)
        stats, retake = timer.stats(recorded, readback.copy_seconds), Retake(context, view, None)
        stats["frame_ms"] -= earlier.tail_ms if earlier else 0

        def pixels() -> Bytes | None:
            with context.turn():
                if flying.planes is None and not context.closed:
                    context.draw(view, lambda: None, complete=False)  # which collects it
            if flying.planes is None:
                return None
            stats["frame_ms"] += flying.tail_ms
            retake.take(flying.planes)
            return flying.planes.color

        return Exposure(view, retake, context.interaction.picker(stats["nodes"]), stats, pixels)

    return context.draw(view, draw, settings, complete=not realtime, overlapping=bool(overlap))
