"""Arranges a picture's layout: title, legends, scale bar, north arrow, credit and labels."""

import logging
import math
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from farfield.aliases import Vector
from farfield.catalog.anchors import Anchors
from farfield.catalog.layout import Label, LabelStyle, Layout, picture_scale
from farfield.catalog.legend import Legend
from farfield.catalog.problems import quoted
from farfield.catalog.scene import Scene
from farfield.layout import north_arrow, scale_bar
from farfield.layout.bearings import Geodesy
from farfield.layout.fonts import SEMIBOLD, FontStack, FontStyle
from farfield.layout.label_art import LabelArt
from farfield.layout.labeller import Labeller
from farfield.layout.legends import legend_panel
from farfield.layout.pen import PADDING, Inks, MarkPen
from farfield.layout.sheet import Edges, Sheet
from farfield.layout.typesetter import TextStyle, Typesetter
from farfield.lod.camera import View

log = logging.getLogger("farfield")

SMALLEST_SCALE = 0.5
"""Below it, letters could not be read."""
NO_INSETS: Edges = 0.0, 0.0, 0.0, 0.0
_MARGIN, _GAP, _BEARINGS_PADDING = 18.0, 6.0, 8.0
_TITLE, _SUBTITLE = TextStyle(31.0, FontStyle(SEMIBOLD)), TextStyle(15.5)
_CREDIT = TextStyle(10.5)
_DECLARED_FIRST = 1e300


class MapPage:
    """A scene's layout, for pictures of any size."""

    def __init__(self, scene: Scene, layout: Layout) -> None:
        self.layout, self._geodesy, self._bounds = layout, Geodesy(scene), scene.bounds
        names = [layout.font] if isinstance(layout.font, str) else layout.font
        folder = Path(scene.path.parent, scene.manifest.source_folder)
        self._typesetter = Typesetter(FontStack(names, folder))
        self._inks = Inks.on(layout.background)
        self._art = lru_cache(1024)(partial(LabelArt, self._typesetter, self._inks.paper))
        self._fixed: tuple[object, MarkPen, list[Edges], tuple[float, float]] | None = None
        self.anchors = self._declared(layout.labels)
        """The declaration's labels, by style."""

    def scale(self, size: tuple[int, int]) -> float:
        return max(picture_scale(size), SMALLEST_SCALE) * self.layout.text_scale

    def pen(self, size: tuple[int, int]) -> MarkPen:
        return MarkPen(self._typesetter, self.scale(size), self._inks)

    def labeller(self, size: tuple[int, int]) -> Labeller:
        scale = self.scale(size)
        return Labeller(lambda style: self._art(style, scale), scale, self._bounds[2::3])

    def sheet(
        self,
        view: View,
        target: Vector,
        legends: Sequence[Legend],
        labeller: Labeller,
        seconds: float = math.inf,
        *,
        moving: bool = False,
        insets: Edges = NO_INSETS,
    ) -> Sheet:
        """`seconds` have passed since the labeller's last. `insets` are pixels to leave free."""
        state = view.size, list(legends), insets
        if not self._fixed or self._fixed[0] != state:
            self._fixed = state, *self._fixed_elements(view.size, legends, insets)
        _, fixed, boxes, (right, bottom) = self._fixed
        pen, boxes = fixed.fresh(), list(boxes)
        if self.layout.scale_bar or self.layout.north_arrow:
            panel = self._bearings(pen.fresh(), view, target)
            boxes.append(pen.place(panel, right - panel.width, bottom - panel.height))
        taken = np.reshape(boxes, (-1, 4)) + np.array([-4.0, -4, 4, 4])
        sheet = labeller.sheet(view, taken, seconds, moving=moving)
        sheet.marks += fixed.marks + pen.marks
        return sheet

    def _bearings(self, pen: MarkPen, view: View, target: Vector) -> MarkPen:
        """The scale bar, and the north arrow at its right."""
        metres, north = self._geodesy.bearings(view, target)
        if self.layout.scale_bar and metres > 0:
            longest = min(scale_bar.LONGEST, 0.25 * view.size[0] / pen.scale)
            bar = scale_bar.scale_bar(pen.fresh(), metres, longest, scale_bar.caveat(view, target))
            pen.place(bar, 0, (north_arrow.SIDE - bar.height) / 2 * self.layout.north_arrow)
        if self.layout.north_arrow:
            arrow = north_arrow.north_arrow(pen.fresh(), view, north)
            pen.place(arrow, pen.width and pen.width + 12, 0)
        return pen.on_paper(PADDING, _BEARINGS_PADDING)

    def _fixed_elements(
        self, size: tuple[int, int], legends: Sequence[Legend], insets: Edges
    ) -> tuple[MarkPen, list[Edges], tuple[float, float]]:
        """Those that no camera changes, their boxes, and the corner for the scale bar."""
        pen, layout = self.pen(size), self.layout
        scale, corner = pen.scale, layout.legend_corner
        margin = min(_MARGIN, 0.03 * min(size) / scale)
        left, top = (inset / scale + margin for inset in insets[:2])
        right, bottom = ((size[axis] - insets[2 + axis]) / scale - margin for axis in (0, 1))
        width, boxes, panel, beside = max(right - left, 1.0), [], None, 0.0
        if legends:
            panel = legend_panel(pen, legends, (0.5 * width, 0.6 * max(bottom - top, 1.0)))
            beside = panel.width * panel.scale / scale + _GAP
        head, foot = top, bottom
        heading = self._heading(pen.fresh(), 0.8 * (width - beside * (corner == "top-right")))
        if heading.marks:
            boxes.append(pen.place(heading.on_paper(), left, top))
            head = boxes[-1][3] + _GAP
        widest = min(0.62 * width, width - beside * (corner == "bottom-left")) - 2 * PADDING
        credit = pen.fresh()
        credit.text(
            self._typesetter.block(layout.credit, _CREDIT, widest), 0, 0, pen.inks.soft, 1.0
        )
        if credit.marks:
            credit = credit.on_paper(PADDING, 5.0)
            boxes.append(pen.place(credit, right - credit.width, bottom - credit.height))
            foot -= credit.height + _GAP
        if panel:
            tall, far = panel.height * panel.scale / scale, right - beside + _GAP
            bearings = north_arrow.SIDE + 2 * _BEARINGS_PADDING + _GAP
            over = foot - bearings * (layout.scale_bar or layout.north_arrow)
            places = {"top-left": (left, head), "bottom-left": (left, bottom - tall)}
            places |= {"top-right": (far, top), "bottom-right": (far, over - tall)}
            boxes.append(pen.place(panel, *places[corner]))
        return pen, boxes, (right, foot)

    def _heading(self, pen: MarkPen, widest: float) -> MarkPen:
        title = self._typesetter.block(self.layout.title, _TITLE, widest)
        if len(title.lines) > 2:
            title = self._typesetter.block(self.layout.title, _TITLE._replace(size=22.0), widest)
        pen.text(title, 0, 0, pen.inks.strong)
        subtitle = self._typesetter.block(self.layout.subtitle, _SUBTITLE, widest)
        pen.text(subtitle, 0.8, pen.height and pen.height + 7, pen.inks.soft)
        return pen

    def _declared(self, labels: Sequence[Label]) -> dict[str | int, Anchors]:
        by_style: dict[LabelStyle, list[tuple[int, Label]]] = {}
        for rank, label in enumerate(sorted(labels, key=lambda each: -each.priority), 1):
            keys = {key: getattr(label, key) for key in LabelStyle.model_fields}
            style = LabelStyle(**keys | {"marker": label.marker or "dot"})
            by_style.setdefault(style, []).append((rank, label))
        return {
            number: Anchors(
                [label.text for _, label in group],
                np.array([self._position(label) for _, label in group]),
                np.array([_DECLARED_FIRST / rank for rank, _ in group]),
                np.full(len(group), style.marker == "none"),
                style,
            )
            for number, (style, group) in enumerate(by_style.items())
        }

    def _position(self, label: Label) -> list[float]:
        x, y, z = [*(label.at or label.lonlat or []), math.nan][:3]
        x, y = self._geodesy.from_degrees(x, y) if label.lonlat else (x, y)
        west, south, _, east, north, _ = self._bounds
        if math.isnan(z) and not (west <= x <= east and south <= y <= north):
            hint = "`lonlat` has the longitude first" if label.lonlat else "`at` is in its CRS"
            log.warning("the label %s lies outside the scene; %s", quoted(label.text), hint)
        return [x, y, z] if math.isfinite(x + y) else [1e15, 1e15, z]
