"""Draws the sea: one level surface out to the horizon."""

import numpy as np

from farfield.render.canvas import Canvas, Drawing, PrimitiveCounts, Sources, draw_table
from farfield.render.settings import Settings

SEA = Drawing("sea/sea", "sea/sea", "sea/sea", two_sided=True, by_vertex=False)
SEA_LAYER = -2


def draw_sea(canvas: Canvas, settings: Settings) -> None:
    if (level := settings.sea_level) is None:
        return
    counts, canvas.counts, canvas.layer = canvas.counts, PrimitiveCounts(), SEA_LAYER
    record = canvas.keep(np.array([[level - canvas.view.eye[2], 0, 0, 0]], np.float32))
    canvas.region = settings.clip
    canvas.add(SEA, Sources(), draw_table(record, 1), cut=False)
    canvas.counts, canvas.region = counts, None
