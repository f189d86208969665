"""Notes what a visibility buffer holds, so that a frame that would draw the same only lights it."""

from typing import NamedTuple

from farfield.lod.camera import View
from farfield.render.base import RESTORE, erase_sides
from farfield.render.engine import DrawStatistics, RecordedFrame
from farfield.render.visibility.buffer import VisibilityBuffer


class KeptBuffer(NamedTuple):
    state: tuple[object, ...]
    tick: int
    statistics: DrawStatistics


def keep(
    buffer: VisibilityBuffer, frame: RecordedFrame, view: View, nodes: tuple[object, ...]
) -> KeptBuffer:
    engine, sun = buffer.engine, buffer.sun
    state = (
        *(view.eye.tobytes(), view.matrix.tobytes(), view.tile_of and view.tile_of[1:]),
        *(view.size, view.curvature, engine.content, engine.threshold),
        *(engine.settings.sea_level, buffer.arena.generation, nodes),
        sun is not None and any(each.follows_sun for each in engine.passes) and sun.tobytes(),
    )
    return KeptBuffer(state, engine.streamer.residency.tick, frame.statistics)


def resume(
    buffer: VisibilityBuffer,
    frame: RecordedFrame,
    kept: KeptBuffer,
    view: View,
    nodes: tuple[object, ...],
) -> bool:
    """Take the buffer as it is, if it would be drawn the same and its parts are resident."""
    same = kept.state == keep(buffer, frame, view, nodes).state
    if holds := same and buffer.engine.streamer.residency.newest_evicted < kept.tick:
        buffer.resume(frame.commands)
        erase_sides(frame.commands, buffer, RESTORE)
        frame.statistics = kept.statistics
    return holds
