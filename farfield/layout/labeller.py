"""Follows labels from frame to frame: which are in sight, and where they stand."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from farfield.aliases import Floats, Floats32, Ints, Rows
from farfield.catalog.anchors import Anchors
from farfield.catalog.layout import LabelStyle, picture_scale
from farfield.layout.label_art import LabelArt, Lettering
from farfield.layout.placement import FIRST_LEADER, FLAG_OVERHANG, LABEL, NO_SLOT, place
from farfield.layout.sheet import Imprint, Mark, PlacedLabel, Sheet
from farfield.layout.sighting import heights_in_sight
from farfield.lod.camera import NEAR, View

SIGHT_SECONDS = 0.13
"""In motion, the depth buffer is consulted this often."""
_GLIDE_SECONDS = 0.4
_DEAD_PIXELS = 1.5
"""A place's height is corrected only when it is found further than this from where it is drawn."""

Layers = Mapping[str | int, Anchors]
"""By the layer's name. The declaration's own labels are under numbers."""


class _LabelText:
    """What a label has beside its row. Its text is set when it first comes into sight."""

    lettering: Lettering

    def __init__(self, text: str, art: LabelArt) -> None:
        self.text, self.art = text, art


class Labeller:
    """For pictures of one size, at `scale` pixels for a unit."""

    def __init__(
        self, arts: Callable[[LabelStyle], LabelArt], scale: float, span: Sequence[float]
    ) -> None:
        """`span` has the scene's lowest and highest z."""
        self._arts, self._scale, self._span = arts, scale, span
        self._layers: Layers = {}
        self._labels: Rows = np.zeros(0, LABEL)
        self._entries: list[_LabelText] = []
        self._unsighted, self._marker_pixels = math.inf, 0.0

    def wants_sight(self, seconds: float) -> bool:
        """Whether the frame that comes after so long should be given to `sight`."""
        return self._unsighted + seconds >= SIGHT_SECONDS

    def sight(
        self,
        layers: Layers,
        view: View,
        depth: Floats32,
        enlarged: float = 1.0,
        others: Sequence[tuple[View, Floats32]] = (),
    ) -> None:
        """`enlarged` is for a picture that is shown larger than it was drawn, markers and all.

        `others` are more views from the same eye, such as a panorama's other faces.
        """
        if layers != self._layers:
            self._take(layers, max(picture_scale(view.size), 1))
        labels, self._unsighted = self._labels, -math.inf
        marker = self._marker_pixels * enlarged
        found = heights_in_sight(view, depth, labels["position"], marker, self._span)
        for other in others:
            found = np.fmax(found, heights_in_sight(*other, labels["position"], marker, self._span))
        labels["seen"] = seen = ~np.isnan(found) & labels["listed"]
        fresh = seen & (labels["slot"] == NO_SLOT)
        labels["height"][fresh] = labels["sighted"][fresh] = found[fresh]
        shown = np.flatnonzero(seen & ~fresh)
        before, now = (self._project(view, shown, each) for each in (labels["sighted"], found))
        off = shown[np.hypot(*(now - before).T) * depth.shape[0] / view.size[1] > _DEAD_PIXELS]
        labels["sighted"][off] = found[off]
        self._set(np.flatnonzero(seen & (labels["wide"] == 0)))
        labels["seen"] &= labels["tall"] > 0

    def sheet(self, view: View, taken: Floats, seconds: float, *, moving: bool) -> Sheet:
        """`seconds` have passed since the last. `taken` has the boxes to keep off, in units."""
        labels, scale = self._labels, self._scale
        self._unsighted = max(self._unsighted + min(seconds, 1e3), 0.0)
        if not len(labels):
            return Sheet()
        labels["height"] += (labels["sighted"] - labels["height"]) * min(
            seconds / _GLIDE_SECONDS, 1
        )
        labels["x"], labels["y"] = self._project(view, slice(None), labels["height"]).T / scale
        size = view.size[0] / scale, view.size[1] / scale
        for _ in range(2 if math.isinf(seconds) and labels["opacity"].any() else 1):
            place(labels, size, taken, seconds, moving=moving)  # again for those that displaced
        return self._drawn(moving)

    def _drawn(self, moving: bool) -> Sheet:
        """In motion, labels move by fractions of a pixel. At rest they are on whole ones."""
        indices = np.flatnonzero(self._labels["opacity"] > 0)
        shown, scale = self._labels[indices], self._scale
        places = np.column_stack([shown["x"], shown["y"]]) * scale
        columns = indices, places, shown["box"] * scale, shown["opacity"], shown["slot"]
        below: list[Mark] = []
        sheet, snug = Sheet(), (FLAG_OVERHANG + 0.1) * scale
        for index, (x, y), box, opacity, slot in zip(*(c.tolist() for c in columns), strict=True):
            entry, spot = self._entries[index], (x, y)
            stamps, _, _, origin = entry.lettering
            left, baseline = box[0] + origin[0], box[1] + origin[1]
            side = 0 if box[2] < x + snug else 2 if box[0] > x - snug else 1
            if not moving:
                left, baseline = round(left), round(baseline)
                x, y = x // 1 + 0.5, y // 1 + 0.5
            if slot >= FIRST_LEADER:
                below += entry.art.leader(x, box[3], y, opacity)
            if marker := entry.art.marker:
                below.append(Imprint(marker, x - 0.5, y - 0.5, opacity))
            sheet.marks.append(Imprint(stamps[side], left, baseline, opacity))
            sheet.labels.append(PlacedLabel(entry.text, spot, tuple(box), opacity))
        sheet.marks[:0] = below
        return sheet

    def _project(self, view: View, which: slice | Rows, heights: Floats) -> Floats:
        points = self._labels["position"][which].copy()
        points[:, 2] = heights[which]
        with np.errstate(divide="ignore", invalid="ignore"):
            projected = view.project(points)
        return np.where(projected[:, 2:] > NEAR, projected[:, :2], np.nan)

    def _set(self, indices: Ints) -> None:
        entries = [self._entries[index] for index in indices.tolist()]
        for entry in entries:
            entry.lettering = entry.art.lettering(entry.text)
        self._labels["wide"][indices] = [entry.lettering.wide for entry in entries]
        self._labels["tall"][indices] = [entry.lettering.tall for entry in entries]

    def _take(self, layers: Layers, marker_scale: float) -> None:
        """Labels keep their state. One that is no longer listed stays until it has faded."""
        old, old_entries, self._layers = self._labels, self._entries, dict(layers)
        self._marker_pixels = marker_scale * max([0.0, *(a.clearance for a in layers.values())])
        parts, words = [old[:0]], []
        for layer, anchors in layers.items():
            art = self._arts(anchors.style)
            parts.append(rows := _rows(layer, anchors))
            own = anchors.clearance * marker_scale / self._scale
            rows["clearance"] = np.maximum(np.where(anchors.centred, 0, own), art.radius)
            words += [(text, art) for text in anchors.texts]
        new = np.concatenate(parts)
        order = np.sort(np.unique(new["key"], return_index=True)[1])
        new = new[order]
        _, now, before = np.intersect1d(new["key"], old["key"], True, return_indices=True)
        priorities = new["priority"].copy()
        new[now] = old[before]
        new["priority"], new["listed"] = priorities, True
        known = dict(zip(now.tolist(), before.tolist(), strict=True))
        entries = [
            old_entries[known[row]] if row in known else _LabelText(*words[source])
            for row, source in enumerate(order.tolist())
        ]
        old["listed"] = False
        fading = np.setdiff1d(np.flatnonzero(old["opacity"] > 0), before)
        new = np.concatenate([new, old[fading]])
        entries += [old_entries[row] for row in fading.tolist()]
        order = np.argsort(-new["priority"], kind="stable")
        self._labels, self._entries = new[order], [entries[row] for row in order.tolist()]


def _rows(layer: str | int, anchors: Anchors) -> Rows:
    rows, style = np.zeros(len(anchors.texts), LABEL), anchors.style
    names = np.fromiter(map(hash, anchors.texts), np.int64, len(rows))
    x, y = np.ascontiguousarray(anchors.positions[:, :2].T, np.float64).view(np.int64)
    rows["key"] = (
        (names * 1_000_003 + x) * 998_244_353 + y + hash((layer, style, anchors.clearance))
    )
    rows["name"] = names if isinstance(layer, str) else 0
    rows["position"], rows["priority"] = (
        anchors.positions,
        np.nan_to_num(anchors.priorities, nan=-1e30),
    )
    rows["centred"] = anchors.centred & (style.marker in (None, "none"))
    rows["leader"], rows["summit"], rows["slot"] = (
        style.leader,
        (anchors.summits or style.marker == "triangle"),
        NO_SLOT,
    )
    return rows
