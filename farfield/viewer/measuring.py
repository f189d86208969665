"""Where a measurement lies in the picture, and its marks for a screenshot."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from farfield.aliases import Floats, Vector
from farfield.layout.fonts import SEMIBOLD, FontStyle
from farfield.layout.pen import MarkPen
from farfield.layout.sheet import Imprint, Mark
from farfield.layout.stamps import Halo, circle, polygon_stamp
from farfield.layout.typesetter import TextStyle
from farfield.lod.camera import NEAR, View
from farfield.viewer.bookmarks import length_text
from farfield.viewer.navigation import Pixel

_WHITE, _DARK, _AMBER = (235, 237, 240, 255), (27, 29, 34, 224), (250, 168, 56, 255)
_TEXT = TextStyle(14.0, FontStyle(SEMIBOLD))


def legs(view: View, points: Sequence[Vector]) -> Iterator[tuple[Pixel, Pixel]]:
    """The ends of each leg's part that is in view."""
    return filter(None, (_on_screen(view, *ends) for ends in pairwise(np.array(points))))


def captions(view: View, points: Sequence[Vector]) -> Iterator[tuple[Pixel, str]]:
    """Each leg's middle, with its length and its rise."""
    for start, end in pairwise(np.array(points)):
        x, y, ahead = view.project((start + end) / 2).tolist()
        if ahead > NEAR:
            rise = length_text(end[2] - start[2])
            yield (x, y), f"{length_text(math.dist(start, end))}, height {rise}"


def measurement_marks(
    pen: MarkPen, view: View, points: Sequence[Vector], *, closed: bool = False
) -> list[Mark]:
    """As the window shows it. A `closed` one is a polygon, whose sides have no captions."""
    pen = pen.fresh(max(1 / pen.scale, 1))
    scale = pen.scale
    for start, end in legs(view, [*points, *points[:closed]]):
        along = np.subtract(end, start)
        aside = along[::-1] * (-scale, scale) / max(math.hypot(*along), 1e-9)
        outline = np.array([aside, along + aside, along - aside, -aside])
        pen.marks.append(Imprint(polygon_stamp([(outline, _AMBER)], Halo(_DARK, scale)), *start))
    dot = polygon_stamp([(circle(3.5 * scale), _AMBER)], Halo(_DARK, 2 * scale))
    places = view.project(np.reshape(points, (-1, 3))).tolist()
    pen.marks += [Imprint(dot, x, y) for x, y, ahead in places if ahead > NEAR]
    for (x, y), text in () if closed else captions(view, points):
        block = pen.typesetter.block(text, _TEXT)
        left, top = x / scale - block.width / 2, y / scale - 12 - block.height
        pen.bar((left - 6, top - 4, left + block.width + 6, top + block.height + 4), _DARK)
        pen.text(block, left, top, _WHITE)
    return pen.marks


def _on_screen(view: View, start: Floats, end: Floats) -> tuple[Pixel, Pixel] | None:
    """Clip a segment to the view frustum, and return its ends in pixels."""
    first, last = 0.0, 1.0
    sides = [view.planes[:, :3] @ (each - view.eye) + view.planes[:, 3] for each in (start, end)]
    for before, after in zip(*sides, strict=True):
        if before < 0 and after < 0:
            return None
        if before < 0:
            first = max(first, before / (before - after))
        elif after < 0:
            last = min(last, before / (before - after))
    if first >= last:
        return None
    (x0, y0, _), (x1, y1, _) = view.project(start + np.outer((first, last), end - start)).tolist()
    return (x0, y0), (x1, y1)
