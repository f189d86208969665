"""LOD-sprite: makes a frame of the last picture, and of patches that are drawn anew."""

from collections import Counter
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from farfield.lod.camera import View
from farfield.lod.records import DRAW
from farfield.lod.visibility import NO_HORIZON
from farfield.render.ambient_occlusion import MAX_REACH_PIXELS
from farfield.render.engine import RecordedFrame
from farfield.render.sprites.error import Area
from farfield.render.sprites.kept_picture import KeptPicture, ReusedFrame
from farfield.vk.commands import Commands

if TYPE_CHECKING:
    from farfield.render.compositor import Compositor

_AMBIENT_MARGIN = MAX_REACH_PIXELS + 4


def reused_frame(
    compositor: "Compositor", sprite: KeptPicture, commands: Commands, view: View, streaming: bool
) -> ReusedFrame | None:
    """The frame's steps 1 to 9 for a few patches. None if the last picture does not serve."""
    frame, start = ReusedFrame(commands, settled=False, exact_depth=False), perf_counter()
    # Reprojection: kept picture -> kept picture, errors. The error test: errors -> areas.
    strip = sprite.reproject(view)
    # Where the test is likely to pass, the host does not wait for it before the strip.
    areas: list[Area] | None = None
    if not (streaming and sprite.passed) and (areas := sprite.test(frame, strip)) is None:
        return None
    seen = _select_around(compositor, view, streaming)
    _patch(compositor, sprite, frame, view, strip, streaming)
    if areas is None and (areas := sprite.test(frame, strip)) is None:
        return None
    for area in areas:
        _patch(compositor, sprite, frame, view, area, streaming)
    sprite.sweep.took(perf_counter() - start if streaming else None)
    sprite.finish(view)
    frame.statistics.nodes |= seen
    return frame


def _patch(
    compositor: "Compositor",
    sprite: KeptPicture,
    frame: ReusedFrame,
    view: View,
    area: Area,
    streaming: bool,
) -> None:
    commands, patch = frame.commands, RecordedFrame(frame.commands)
    margin = max(_AMBIENT_MARGIN * compositor.buffer.ambient, compositor.engine.shading_reach(view))
    drawn = area.grown(margin, sprite.size)
    compositor.draw(patch, sprite.patch_view(view, drawn), streaming, patch=True)
    compositor.lighting.develop(commands, compositor.main)
    # Pasting: pixels, depth -> kept picture.
    sprite.paste(commands, compositor.main, drawn, area)
    frame.statistics.add(patch.statistics)
    frame.hidden_nodes += patch.hidden_nodes
    frame.queries += patch.queries
    commands.restart()  # the next may load over the parts that this one reads


def _select_around(compositor: "Compositor", view: View, streaming: bool) -> Counter[str]:
    """Keep the whole view's parts coming, for the patches to come. Counts its nodes by kind."""
    engine, streamer = compositor.engine, compositor.engine.streamer
    select = partial(compositor.select, view, NO_HORIZON, streaming, impostors=False)
    choices = streamer.available(select)[0] if streaming else streamer.complete(select)
    layers = np.bincount(choices["layer"][choices["role"] == DRAW]).tolist()
    kinds = (each.declaration.kind for each in engine.passes)
    return sum((Counter({k: n}) for k, n in zip(kinds, layers, strict=False)), Counter())
