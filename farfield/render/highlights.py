"""Marks the pixels inside highlighted volumes, which shading then tints."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from farfield.aliases import Floats
from farfield.lod.camera import NEAR, View, corners
from farfield.vk.commands import Commands
from farfield.vk.pipelines import Bindings, Kernel

if TYPE_CHECKING:
    from farfield.render.visibility.buffer import VisibilityBuffer

KERNEL = Kernel("frame/highlight.comp")
MOST_HIGHLIGHTS = 2
_SCREEN_MARGIN = 4.0


class Highlight(NamedTuple):
    bindings: Bindings
    """Of its height-contour map."""
    box: Floats
    """The map's origin, and the opposite corner."""
    values: Floats
    tint: tuple[float, float, float, float]
    """The result is its colour times the radiance plus its last number."""


def mark_highlights(
    commands: Commands, buffer: "VisibilityBuffer", highlights: list[Highlight]
) -> None:
    buffer.block["switches"][0, 2] = bool(highlights)
    if not highlights:
        return
    buffer.planes.clear(commands, "picture")
    for number, each in enumerate(highlights[:MOST_HIGHLIGHTS]):
        buffer.block["tints"][0, number] = each.tint
        area = _rectangle(each.box, buffer.view) * buffer.samples
        values = np.array([*area, *(each.box[0] - buffer.view.eye), 0, *each.values], np.float32)
        commands.use(*each.bindings.sampled())
        commands.order()
        job = buffer.job(values)._replace(tint=1 << number)
        buffer.run(commands, KERNEL, job, own=each.bindings)


def _rectangle(box: Floats, view: View) -> Floats:
    """The pixels that a box covers: all of them, if the box reaches behind the eye."""
    points = corners(box[0], box[1])
    if ((points - view.eye) @ view.axes[2]).min() <= NEAR:
        return np.array([0.0, 0.0, *view.size])
    pixels = view.project(points)[:, :2]
    return np.append(pixels.min(axis=0) - _SCREEN_MARGIN, pixels.max(axis=0) + _SCREEN_MARGIN)
