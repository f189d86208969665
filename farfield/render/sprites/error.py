"""When a key frame no longer serves (Chen, Swan, Kuo and Kaufman, "LOD-Sprite", section 3.2)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from farfield.aliases import Floats
from farfield.jit import borrowing
from farfield.lod.camera import View

COARSE = 16.0
"""The coarse mesh's error, as a multiple of the threshold."""
# A ray that grazes the ground meets the coarse surface far from the fine one, up to this limit.
LEAST_GRAZING = 0.2
MOST_MAGNIFICATION = 1.25
RIM = np.array([[0, 0], [0.5, 0], [1, 0], [0, 0.5], [1, 0.5], [0, 1], [0.5, 1], [1, 1]])
RIM_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Witnesses:
    """Points of the fine surface, by which a key frame from `view` is judged."""

    view: View
    points: Floats

    @cached_property
    def _lens(self) -> Floats:
        return _lens_of(self.view)

    def strain(self, view: View, threshold: float) -> float:
        """How much of the key frame's allowance a view uses; above 1 it needs another.

        Beside the paper's RMS angle, the key frame must cover the view and be sharp enough for it.
        """
        return _strain(self.points, self._lens, _lens_of(view), float(threshold))


def _lens_of(view: View) -> Floats:
    """A perspective view as rows: three axes, eye, left and top, extent, and size with focal."""
    left, right, bottom, top = view.window
    window = (left, top, 0), (right - left, bottom - top, 0), (*view.size, view.focal)
    return np.array([*view.axes.tolist(), view.eye.tolist(), *window], np.float64)


@borrowing
def _place(lens: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Across and down the picture from 0 to 1, and metres ahead."""
    x, y, z = x - lens[3, 0], y - lens[3, 1], z - lens[3, 2]
    ahead = lens[2, 0] * x + lens[2, 1] * y + lens[2, 2] * z
    right = (lens[0, 0] * x + lens[0, 1] * y + lens[0, 2] * z) / ahead
    up = (lens[1, 0] * x + lens[1, 1] * y + lens[1, 2] * z) / ahead
    return (right - lens[4, 0]) / lens[5, 0], (up - lens[4, 1]) / lens[5, 1], ahead


@borrowing
def _shown(point: Floats, key: Floats, lens: Floats) -> tuple[float, float, float, float]:
    """A point's place in the view, and how far ahead of the key frame it is: 0 if out of view."""
    u, v, ahead = _place(lens, point[0], point[1], point[2])
    key_ahead = _place(key, point[0], point[1], point[2])[2]
    visible = min(ahead, key_ahead) > 0 and max(abs(u - 0.5), abs(v - 0.5)) < 0.6
    return u, v, ahead, key_ahead if visible else 0.0


@borrowing
def _strain(points: Floats, key: Floats, lens: Floats, threshold: float) -> float:
    squares, nearer, count = 0.0, 0.0, 0
    for point in points:
        u, v, ahead, key_ahead = _shown(point, key, lens)
        if key_ahead:
            # From the paper's C along the key frame's ray to its C' on the coarse mesh.
            x, y, z = point[0] - key[3, 0], point[1] - key[3, 1], point[2] - key[3, 2]
            descent = max(abs(z), LEAST_GRAZING * math.sqrt(x * x + y * y + z * z))
            slip = COARSE * threshold * key_ahead / key[6, 2] / descent
            moved = _place(lens, point[0] + slip * x, point[1] + slip * y, point[2] + slip * z)
            squares += ((moved[0] - u) * lens[6, 0]) ** 2 + ((moved[1] - v) * lens[6, 1]) ** 2
            nearer += key_ahead / ahead
            count += 1
    if not (count and _covers(points, key, lens)):
        return math.inf
    magnified = float(nearer / count * lens[6, 2] / key[6, 2])
    return max(math.sqrt(squares / count) / threshold, (magnified - 1) / (MOST_MAGNIFICATION - 1))


@borrowing
def _covers(points: Floats, key: Floats, lens: Floats) -> bool:
    """Whether the key frame holds the view's rim, at the depths of the points nearest to it."""
    for index in range(len(RIM)):
        rim_u, rim_v = RIM[index, 0], RIM[index, 1]
        least, depth = math.inf, 0.0
        for point in points:
            u, v, ahead, key_ahead = _shown(point, key, lens)
            gap = (u - rim_u) ** 2 + (v - rim_v) ** 2
            if key_ahead > 0 and gap < least:
                least, depth = gap, ahead
        right, up = lens[4, 0] + rim_u * lens[5, 0], lens[4, 1] + rim_v * lens[5, 1]
        u, v, ahead = _place(
            key,
            lens[3, 0] + depth * (right * lens[0, 0] + up * lens[1, 0] + lens[2, 0]),
            lens[3, 1] + depth * (right * lens[0, 1] + up * lens[1, 1] + lens[2, 1]),
            lens[3, 2] + depth * (right * lens[0, 2] + up * lens[1, 2] + lens[2, 2]),
        )
        if not (ahead > 0 and max(abs(u - 0.5), abs(v - 0.5)) < 0.5 + RIM_TOLERANCE):
            return False
    return True
