"""Distant regions that can be impostors, and an impostor's error (Wahl's thesis, 2.5.6)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from farfield.aliases import Floats, Ints32, Rows
from farfield.catalog.nodes import ADDITIVE, NONE
from farfield.lod.camera import View, axes_towards, corners

# Shares of the threshold when an impostor is drawn. The rest is left for parallax.
GEOMETRY_SHARE, TEXEL_SHARE = 0.4, 0.35
GEOMETRY_TEXELS = GEOMETRY_SHARE / TEXEL_SHARE
SECTOR = math.radians(20)


@dataclass(frozen=True, eq=False)
class ImpostorRegion:
    """Some subtrees, and the view from which their impostor is drawn."""

    rows: Ints32
    corners: Floats
    """Of the subtrees' boxes, from the view's eye."""
    view: View
    quad_distance: float

    def error(self, view: View) -> float:
        """The sum of geometric, resampling and parallax error in the pixels of a later view."""
        shift = self.view.eye - view.eye
        own_ahead = self.corners @ self.view.axes[2]
        true = self.corners + shift
        shown = self.corners * (self.quad_distance / own_ahead)[:, None] + shift
        distance, ahead = _distance_and_ahead(true, view)
        turned = true / distance[:, None] - shown / np.linalg.norm(shown, axis=1, keepdims=True)
        parallax = np.linalg.norm(turned, axis=1) * view.focal * (distance / ahead) ** 2
        texel = own_ahead / self.view.focal * view.focal / ahead
        return float((texel * (GEOMETRY_TEXELS + 1) + parallax).max())


def regions(nodes: Rows, drawn: Rows, view: View, threshold: float) -> Iterator[ImpostorRegion]:
    """A frame's whole nodes, grouped by sector and by octave of distance, the farthest first."""
    whole = (drawn["fade"][:, 1] - drawn["fade"][:, 0] == 1) & (drawn["distance"] > 0)
    whole &= nodes["flags"][drawn["row"]] & ADDITIVE == 0
    drawn = drawn[whole & (drawn["stands_for"] == NONE)]
    rows = drawn["row"]
    low, high = nodes["low"][rows] - view.eye, nodes["high"][rows] - view.eye
    far = drawn["distance"] > np.linalg.norm(high - low, axis=1)
    middle = low + high
    sectors = np.floor(np.arctan2(middle[:, 1], middle[:, 0]) / SECTOR)
    groups = np.floor(np.log2(drawn["distance"])) * 100 + sectors
    for group in np.unique(groups[far])[::-1]:
        members = far & (groups == group)
        points = corners(low[members], high[members]).reshape(-1, 3)
        if region := _region(rows[members], points, view, threshold):
            yield region


def _region(rows: Ints32, points: Floats, view: View, threshold: float) -> ImpostorRegion | None:
    axes = axes_towards(points.mean(axis=0))
    local = points @ axes.T
    ahead = local[:, 2]
    if (ahead < 0.5 * np.linalg.norm(points, axis=1)).any():
        return None  # it wraps around the eye
    focal = view.focal * float((ahead / _distance_and_ahead(points, view)[1]).max())
    focal /= TEXEL_SHARE * threshold
    # Room for what is drawn past the bounds, such as skirts and splats.
    margin = 4 / TEXEL_SHARE
    texels = local[:, :2] / ahead[:, None] * focal
    left, bottom = np.floor(texels.min(axis=0) - margin).tolist()
    right, top = np.ceil(texels.max(axis=0) + margin).tolist()
    window = left / focal, right / focal, bottom / focal, top / focal
    own = View(view.eye, axes, (int(right - left), int(top - bottom)), window)
    # Parallax goes with the inverse of distance, so this quad halves the worst of it.
    return ImpostorRegion(rows, points, own, 2 / float(1 / ahead.min() + 1 / ahead.max()))


def _distance_and_ahead(points: Floats, view: View) -> tuple[Floats, Floats]:
    """For a point off the screen, as if it were in the screen's corner."""
    distance = np.linalg.norm(points, axis=1)
    return distance, np.maximum(points @ view.axes[2], distance * view.corner_cosine)
