"""Arranges a picture's layout: title, legends, scale bar, north arrow, credit and labels."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from farfield.aliases import Vector
from farfield.catalog.anchors import Anchors
from farfield.catalog.layout import Label, LabelStyle, Layout, picture_scale
from farfield.catalog.legend import Legend
from farfield.catalog.problems import quoted
from farfield.catalog.scene import Scene
from farfield.layout import north_arrow, scale_bar
from farfield.layout.bearings import Globe
from farfield.layout.fonts import SEMIBOLD, Cut, FontStack
from farfield.layout.labeller import Labeller
from farfield.layout.legends import legend_panel
from farfield.layout.pen import Inks, Pen, faded
from farfield.layout.sheet import Edges, Sheet
from farfield.layout.stamps import Halo
from farfield.layout.typesetter import TextStyle, Typesetter
from farfield.lod.camera import View

log = logging.getLogger("farfield")

SMALLEST_SCALE = 0.5
"""Below it, letters could not be read."""
NO_INSETS: Edges = 0.0, 0.0, 0.0, 0.0
_MARGIN, _GAP = 28.0, 12.0
_TITLE, _SUBTITLE = TextStyle(34.0, Cut(SEMIBOLD)), TextStyle(16.5)
_CREDIT = TextStyle(10.5, align="right")
_DECLARED_FIRST = 1e300


class Page:
    """A scene's layout, for pictures of any size."""

    def __init__(self, scene: Scene, layout: Layout) -> None:
        self.layout, self._globe, self._bounds = layout, Globe(scene), scene.bounds
        names = [layout.font] if isinstance(layout.font, str) else layout.font
        folder = Path(scene.path.parent, scene.manifest.source_folder)
        self._typesetter = Typesetter(FontStack(names, folder))
        self._inks = Inks.on(layout.background)
        self._fixed: tuple[object, Pen, list[Edges], tuple[float, float]] | None = None
        self.anchors = self._declared(layout.labels)
        """The declaration's labels, by style."""

    def scale(self, size: tuple[int, int]) -> float:
        return max(picture_scale(size), SMALLEST_SCALE) * self.layout.text_scale

    def pen(self, size: tuple[int, int]) -> Pen:
        return Pen(self._typesetter, self.scale(size), self._inks)

    def labeller(self, size: tuple[int, int]) -> Labeller:
        return Labeller(self._typesetter, self.scale(size), (self._bounds[2], self._bounds[5]))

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
        pen, boxes, layout = fixed.fresh(), list(boxes), self.layout
        if layout.scale_bar or layout.north_arrow:
            metres, north = self._globe.bearings(view, target)
            if layout.scale_bar and metres > 0:
                longest = min(scale_bar.LONGEST, 0.3 * view.size[0] / pen.scale)
                note = scale_bar.caveat(view, target)
                bar = scale_bar.scale_bar(pen.fresh(), metres, longest, note)
                boxes.append(pen.place(bar, right - bar.width, bottom - bar.height))
                bottom -= bar.height + 2
            if layout.north_arrow:
                arrow = north_arrow.north_arrow(pen.fresh(), view, north)
                boxes.append(pen.place(arrow, right - arrow.width + 8, bottom - arrow.height))
        taken = np.reshape(boxes, (-1, 4)) + np.array([-4.0, -4, 4, 4])
        sheet = labeller.sheet(view, taken, seconds, moving=moving)
        sheet.marks += fixed.marks + pen.marks
        return sheet

    def _fixed_elements(
        self, size: tuple[int, int], legends: Sequence[Legend], insets: Edges
    ) -> tuple[Pen, list[Edges], tuple[float, float]]:
        """Those that no camera changes, their boxes, and the corner for the scale bar."""
        pen, layout = self.pen(size), self.layout
        scale = pen.scale
        margin = min(_MARGIN, 0.04 * min(size) / scale)
        left, top = (inset / scale + margin for inset in insets[:2])
        right, bottom = ((size[axis] - insets[2 + axis]) / scale - margin for axis in (0, 1))
        width, boxes, corner = max(right - left, 1.0), [], layout.legend_corner
        on_left, on_top = corner.endswith("left"), corner.startswith("top")
        symbols = 38 * layout.scale_bar + north_arrow.SIDE * layout.north_arrow
        panel, beside = None, 0.0
        if legends:
            panel = legend_panel(pen, legends, (0.5 * width, 0.6 * max(bottom - top, 1.0)))
            beside = panel.width * panel.scale / scale + _GAP
        heading = self._heading(pen.fresh(), 0.8 * (width - beside * (corner == "top-right")))
        if heading.marks:
            boxes.append(pen.place(heading, left, top))
        widest = min(0.62 * width, width - beside * (corner == "bottom-left"))
        credit, foot = self._typesetter.block(layout.credit, _CREDIT, widest), bottom
        if credit.lines:
            pen.text(credit, right - credit.width, bottom - credit.height, pen.inks.soft, pen.halo)
            boxes.append((right - credit.width, bottom - credit.height, right, bottom))
            foot -= credit.height + _GAP
        if panel:
            x = left if on_left else right - beside + _GAP
            if on_top:
                y = top + (heading.height + _GAP if on_left and heading.marks else 0)
            else:
                y = (bottom if on_left else foot - symbols) - panel.height * panel.scale / scale
            boxes.append(pen.place(panel, x, y))
        return pen, boxes, (right, foot)

    def _heading(self, pen: Pen, widest: float) -> Pen:
        title = self._typesetter.block(self.layout.title, _TITLE, widest)
        if len(title.lines) > 2:
            title = self._typesetter.block(self.layout.title, _TITLE._replace(size=24.0), widest)
        glow = Halo(faded(pen.inks.paper, 0.55), 2.5, 7.0)
        pen.text(title, 0, 0, pen.inks.strong, glow)
        subtitle = self._typesetter.block(self.layout.subtitle, _SUBTITLE, widest)
        pen.text(subtitle, 1, pen.height and pen.height + 7, pen.inks.soft, glow)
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
        x, y, z, *_ = *(label.at or label.lonlat or ()), math.nan
        x, y = self._globe.from_degrees(x, y) if label.lonlat else (x, y)
        west, south, _, east, north, _ = self._bounds
        if math.isnan(z) and not (west <= x <= east and south <= y <= north):
            hint = "`lonlat` has the longitude first" if label.lonlat else "`at` is in its CRS"
            log.warning("the label %s lies outside the scene; %s", quoted(label.text), hint)
        return [x, y, z] if math.isfinite(x + y) else [1e15, 1e15, z]
