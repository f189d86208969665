"""The error test of key frames (Chen, Swan, Kuo and Kaufman, "LOD-Sprite", section 3.2)."""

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
MAX_MAGNIFICATION = 1.25
RIM = np.array([[0, 0], [0.5, 0], [1, 0], [0, 0.5], [1, 0.5], [0, 1], [0.5, 1], [1, 1]])
RIM_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class ErrorProbes:
    """Points of the fine surface, by which a key frame from `view` is judged."""

    view: View
    points: Floats

    @cached_property
    def _camera(self) -> Floats:
        return _packed(self.view)

    def error_ratio(self, view: View, threshold: float) -> float:
        """How much of the key frame's allowance a view uses; above 1 it needs another.

        Beside the paper's RMS angle, the key frame must cover the view and be sharp enough for it.
        """
        return _error_ratio(self.points, self._camera, _packed(view), float(threshold))


def _packed(view: View) -> Floats:
    """A perspective view as rows: three axes, eye, left and top, extent, and size with focal."""
    left, right, bottom, top = view.window
    window = (left, top, 0), (right - left, bottom - top, 0), (*view.size, view.focal)
    return np.array([*view.axes.tolist(), view.eye.tolist(), *window], np.float64)


@borrowing
def _project(camera: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Across and down the picture from 0 to 1, and metres ahead."""
    x, y, z = x - camera[3, 0], y - camera[3, 1], z - camera[3, 2]
    ahead = camera[2, 0] * x + camera[2, 1] * y + camera[2, 2] * z
    right = (camera[0, 0] * x + camera[0, 1] * y + camera[0, 2] * z) / ahead
    up = (camera[1, 0] * x + camera[1, 1] * y + camera[1, 2] * z) / ahead
    return (right - camera[4, 0]) / camera[5, 0], (up - camera[4, 1]) / camera[5, 1], ahead


@borrowing
def _shown(point: Floats, key: Floats, camera: Floats) -> tuple[float, float, float, float]:
    """A point's place in the view, and how far ahead of the key frame it is: 0 if out of view."""
    u, v, ahead = _project(camera, point[0], point[1], point[2])
    key_ahead = _project(key, point[0], point[1], point[2])[2]
    visible = min(ahead, key_ahead) > 0 and max(abs(u - 0.5), abs(v - 0.5)) < 0.6
    return u, v, ahead, key_ahead if visible else 0.0


@borrowing
def _error_ratio(points: Floats, key: Floats, camera: Floats, threshold: float) -> float:
    squares, nearer, count = 0.0, 0.0, 0
    for point in points:
        u, v, ahead, key_ahead = _shown(point, key, camera)
        if key_ahead:
            # From the paper's C along the key frame's ray to its C' on the coarse mesh.
            x, y, z = point[0] - key[3, 0], point[1] - key[3, 1], point[2] - key[3, 2]
            descent = max(abs(z), LEAST_GRAZING * math.sqrt(x * x + y * y + z * z))
            slip = COARSE * threshold * key_ahead / key[6, 2] / descent
            moved = _project(camera, point[0] + slip * x, point[1] + slip * y, point[2] + slip * z)
            squares += ((moved[0] - u) * camera[6, 0]) ** 2 + ((moved[1] - v) * camera[6, 1]) ** 2
            nearer += key_ahead / ahead
            count += 1
    if not (count and _covers(points, key, camera)):
        return math.inf
    magnified = float(nearer / count * camera[6, 2] / key[6, 2])
    return max(math.sqrt(squares / count) / threshold, (magnified - 1) / (MAX_MAGNIFICATION - 1))


@borrowing
def _covers(points: Floats, key: Floats, camera: Floats) -> bool:
    """Whether the key frame holds the view's rim, at the depths of the points nearest to it."""
    for index in range(len(RIM)):
        rim_u, rim_v = RIM[index, 0], RIM[index, 1]
        least, depth = math.inf, 0.0
        for point in points:
            u, v, ahead, key_ahead = _shown(point, key, camera)
            gap = (u - rim_u) ** 2 + (v - rim_v) ** 2
            if key_ahead > 0 and gap < least:
                least, depth = gap, ahead
        right, up = camera[4, 0] + rim_u * camera[5, 0], camera[4, 1] + rim_v * camera[5, 1]
        u, v, ahead = _project(
            key,
            camera[3, 0] + depth * (right * camera[0, 0] + up * camera[1, 0] + camera[2, 0]),
            camera[3, 1] + depth * (right * camera[0, 1] + up * camera[1, 1] + camera[2, 1]),
            camera[3, 2] + depth * (right * camera[0, 2] + up * camera[1, 2] + camera[2, 2]),
        )
        if not (ahead > 0 and max(abs(u - 0.5), abs(v - 0.5)) < 0.5 + RIM_TOLERANCE):
            return False
    return True
