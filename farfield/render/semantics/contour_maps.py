"""Keeps the contour map of one selection up to date with the eye, within a share of the budget."""

from functools import partial

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.semantics.payload import UNBOUNDED
from farfield.render.clip_volume import ClipVolume
from farfield.render.engine import Engine
from farfield.render.highlights import Highlight
from farfield.render.semantics.caps import VERTEX, cap_triangles, nearest_part
from farfield.render.semantics.contours import TEXEL_BYTES, ContourPages, CsgVolume
from farfield.render.semantics.draw import Caps, ContourTexture
from farfield.render.semantics.volumes import Cut

_SHARE_OF_BUDGET = 1 / 32
_MIN_TEXELS, _MAX_TEXELS = 1 << 14, 1 << 22
_MAX_TRIANGLES = 100_000
_MARK_CELL = 128.0
_MAX_MARKS = 256
_MARGIN = 6
"""The place of the margin among a map's eight numbers."""


class SelectionMap:
    def __init__(self, engine: Engine, finest: float) -> None:
        self._engine, self._finest = engine, finest
        self._contours = ContourTexture(engine.pipelines, self._before_freeing)
        self._pages: ContourPages | None = None
        self._cut: Cut | None = None
        self._anchor: tuple[float, ...] | None = None
        self._values, self._only_areas = np.zeros(8), False
        self.boxes: Floats = np.zeros((0, 4))

    def clear(self) -> None:
        self._pages = self._cut = self._anchor = None
        self.boxes = np.zeros((0, 4))

    def show(
        self, volume: CsgVolume, boxes: Floats, cut: Cut | None = None, *, only_areas: bool = False
    ) -> None:
        self.clear()
        self._only_areas = only_areas
        if len(volume.strokes):
            share = int(self._engine.budget * _SHARE_OF_BUDGET / TEXEL_BYTES)
            texels = min(max(share, _MIN_TEXELS), _MAX_TEXELS)
            heights = self._engine.scene.bounds[2], self._engine.scene.bounds[5]
            self._pages = ContourPages(volume, heights, texels, self._finest)
            self._cut, self.boxes = cut, _merged(boxes)

    def follow(self, eye: Floats) -> bool:
        """Whether the map was drawn anew."""
        if not (pages := self._pages) or (anchor := pages.anchor(eye)) == self._anchor:
            return False
        sizes = pages.sizes(anchor)
        texels, self._values = pages.draw(sizes)
        self._contours.fill(texels)
        if self._cut:
            room = int(self._engine.budget * _SHARE_OF_BUDGET / (3 * VERTEX.itemsize))
            eye = np.array(anchor[:3]) if anchor else (pages.low + pages.high) / 2
            cut = nearest_part(self._cut, eye, min(room, _MAX_TRIANGLES) if anchor else room)
            self._contours.set_caps(cap_triangles(cut, partial(pages.texel_at, sizes)))
        self._anchor = anchor
        return True

    def as_highlight(self, tint: tuple[float, float, float, float]) -> Highlight | None:
        if not (self._pages and self._contours.bindings):
            return None
        values = self._values.copy()
        if self._only_areas:  # Looking behind each pixel would tint the edges of what hides them.
            values[_MARGIN] = UNBOUNDED
        return Highlight(self._contours.bindings, self._pages.box, values, tint)

    def as_clip_volume(self, exempt: frozenset[str]) -> tuple[ClipVolume | None, Caps | None]:
        pages, contours = self._pages, self._contours
        if not (pages and contours.image):
            return None, None
        clip = ClipVolume(contours.image, pages.box[0], self._values, self.boxes, exempt)
        if not (contours.vertices and contours.vertex_count):
            return clip, None
        return clip, Caps(contours.vertices, contours.vertex_count, pages.volume.origin)

    def _before_freeing(self) -> None:
        self._engine.device.wait()
        self._engine.forget_images()


def _merged(boxes: Floats) -> Floats:
    """A few boxes that cover all of these: selection tests each far node against every one."""
    cell = _MARK_CELL
    while len(boxes) > _MAX_MARKS:
        cells, group = np.unique((boxes[:, :2] + boxes[:, 2:]) // (2 * cell) @ (1, 1j), False, True)
        signs = np.array([1, 1, -1, -1])
        joined = np.full((len(cells), 4), np.inf)
        np.minimum.at(joined, group, boxes * signs)
        boxes, cell = joined * signs, 2 * cell
    return boxes
