"""When a key frame no longer serves (Chen, Swan, Kuo and Kaufman, "LOD-Sprite", section 3.2)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from farfield.lod.camera import Floats, View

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
    def _pairs(self) -> tuple[Floats, Floats]:
        """The paper's C and, for a threshold of one pixel, the way from each C to its C'."""
        rays = self.points - self.view.eye
        ahead = rays @ self.view.axes[2]
        rays, ahead = rays[ahead > 0], ahead[ahead > 0]
        directions = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        reach = (
            COARSE * ahead / self.view.focal / np.maximum(np.abs(directions[:, 2]), LEAST_GRAZING)
        )
        return rays + self.view.eye, directions * reach[:, None]

    def strain(self, view: View, threshold: float) -> float:
        """How much of the key frame's allowance a view uses; above 1 it needs another.

        Beside the paper's RMS angle, the key frame must cover the view and be sharp enough for it.
        """
        points, slips = self._pairs
        if not len(points):
            return math.inf
        seen = view.project(points)
        places = seen[:, :2] / view.size
        visible = (seen[:, 2] > 0) & (np.abs(places - 0.5) < 0.6).all(axis=1)
        if not visible.any():
            return math.inf
        points, seen, places = points[visible], seen[visible], places[visible]
        slipped = view.project(points + slips[visible] * threshold)[:, :2] - seen[:, :2]
        angular = math.sqrt(float((slipped**2).sum()) / len(points)) / threshold
        own_ahead = (points - self.view.eye) @ self.view.axes[2]
        magnified = float(np.mean(own_ahead / seen[:, 2])) * view.focal / self.view.focal
        nearest = ((places[None] - RIM[:, None]) ** 2).sum(axis=2).argmin(axis=1)
        origin, rays = view.rays(*(RIM * view.size).T)
        rim = self.view.project(origin + rays * seen[nearest, 2:])
        covered = (rim[:, 2] > 0).all() and np.abs(
            rim[:, :2] / self.view.size - 0.5
        ).max() < 0.5 + RIM_TOLERANCE
        return max(angular, (magnified - 1) / (MOST_MAGNIFICATION - 1)) if covered else math.inf
