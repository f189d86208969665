"""Finds in a depth buffer whether places are in sight, and at what height.

A place is a vertical line. Followed down the picture, it either meets the surface that is drawn
there, which gives its height, or passes behind something nearer, which hides it. So labels lie on
terrain, roofs and scans alike, and no data is loaded for them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from farfield.aliases import Floats, Floats32
from farfield.jit import borrowing, inlined
from farfield.lod.camera import NEAR, View

SLACK = 0.012
"""What stands this near in front of a place does not hide it, as a share of the picture's side."""
MARKER_RADII = 6.0
"""A layer's own marker is drawn up to so much nearer than its place."""


def heights_in_sight(
    view: View, depth: Floats32, positions: Floats, marker: float, span: Sequence[float]
) -> Floats:
    """NaN for a place that is hidden or outside. `span` has the scene's lowest and highest z.

    `depth` shows the view at any resolution. A place without z, or with one under the surface,
    gets the surface's. `marker` is the largest radius, in the view's pixels, of those drawn.
    """
    side = math.sqrt(view.size[0] * view.size[1])
    slack = (SLACK * side + MARKER_RADII * marker) / view.focal
    view = replace(view, size=(depth.shape[1], depth.shape[0]))
    margin = 0.01 * (span[1] - span[0]) + 0.5
    ends = np.empty((len(positions), 2))
    ends[:, 0] = np.fmax(span[1] + margin, positions[:, 2] + margin)
    ends[:, 1] = np.where(np.isnan(positions[:, 2]), span[0] - margin, positions[:, 2])
    lines = np.empty((len(positions), 2, 3))
    lines[:, :, :2], lines[:, :, 2] = positions[:, None, :2] - view.eye[:2], ends - view.eye[2]
    lines[:, :, 2] -= view.curvature * (lines[:, :, :2] ** 2).sum(2)
    clip = lines @ view.matrix[:, :3].T + view.matrix[:, 3]
    clip[..., :2] = (clip[..., :2] + clip[..., 3:]) / 2 * view.size
    shares, given = np.empty(len(positions)), ~np.isnan(positions[:, 2])
    _follow(clip, given, depth, float(view.depth_range or 0), slack, shares)
    heights: Floats = ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])
    return heights


@inlined
def _ahead(depth: float, depth_range: float) -> float:
    if depth <= 0:
        return 1e30
    return (1 - depth) * depth_range if depth_range else NEAR / depth


@inlined
def _surface(depth: Floats32, x: float, y: float, depth_range: float) -> float:
    row = min(max(int(y), 0), depth.shape[0] - 1)
    return _ahead(float(depth[row, min(max(int(x), 0), depth.shape[1] - 1)]), depth_range)


@inlined
def _cut(first: float, last: float, above: float, below: float) -> tuple[float, float]:
    """The part of a line on the positive side of a plane, given the plane's values at its ends."""
    if above < 0 and below < 0:
        return 1.0, 0.0
    if above < 0:
        return max(first, above / (above - below)), last
    return first, min(last, above / (above - below)) if below < 0 else last


@borrowing
def _follow(
    lines: Floats,
    given: Floats,
    depth: Floats32,
    depth_range: float,
    slack: float,
    shares: Floats,
) -> None:
    """Each line's share, from its top, at which it ends in sight. Its ends are in clip space."""
    height, width = depth.shape
    for index in range(len(lines)):
        shares[index] = np.nan
        a, b = lines[index, 0], lines[index, 1]
        first, last = _cut(0.0, 1.0, a[3] - a[2], b[3] - b[2])
        first, last = _cut(first, last, a[0], b[0])
        first, last = _cut(first, last, a[1], b[1])
        first, last = _cut(first, last, width * a[3] - a[0], width * b[3] - b[0])
        first, last = _cut(first, last, height * a[3] - a[1], height * b[3] - b[1])
        if not first < last:
            continue
        w0, w1 = a[3] + first * (b[3] - a[3]), a[3] + last * (b[3] - a[3])
        x0, x1 = (a[0] + first * (b[0] - a[0])) / w0, (a[0] + last * (b[0] - a[0])) / w1
        y0, y1 = (a[1] + first * (b[1] - a[1])) / w0, (a[1] + last * (b[1] - a[1])) / w1
        z0, z1 = (a[2] + first * (b[2] - a[2])) / w0, (a[2] + last * (b[2] - a[2])) / w1
        if given[index] and last == 1:
            own = _ahead(z1, depth_range)
            if _surface(depth, x1, y1, depth_range) >= own - slack * (1 if depth_range else own):
                shares[index] = 1
                continue
        steps = int(max(abs(x1 - x0), abs(y1 - y0))) + 1
        dx, dy, dz = (x1 - x0) / steps, (y1 - y0) / steps, (z1 - z0) / steps
        was_free = True
        for step in range(1, steps + 1):
            x, y, z = x0 + step * dx, y0 + step * dy, z0 + step * dz
            drawn = depth[min(max(int(y), 0), height - 1), min(max(int(x), 0), width - 1)]
            met, was_free = was_free and drawn > max(z, 0.0), drawn <= max(z, 0.0)
            if not met:
                continue
            # At a grazing angle, one pixel spans much of the ground.
            here = _ahead(float(drawn), depth_range)
            next_one = _surface(depth, x + dx, y + dy, depth_range)
            pace = min(
                here - next_one, next_one - _surface(depth, x + 2 * dx, y + 2 * dy, depth_range)
            )
            gap = min(_ahead(z, depth_range), _ahead(z - dz, depth_range)) - here
            if gap <= slack * (1 if depth_range else here) + 1.5 * max(pace, 0.0):
                back = (z - drawn) / dz if dz < 0 else 1.0
                along = (step - (back if back < 1 else 0.5)) / steps
                along = along * w0 / (along * w0 + (1 - along) * w1)  # undo the perspective
                shares[index] = first + along * (last - first)
                break
