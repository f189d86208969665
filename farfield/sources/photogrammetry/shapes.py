"""Sums up a mesh in one pass: its extent, and whether it looks measured or designed."""

import numpy as np

from farfield.aliases import Floats
from farfield.sources.photogrammetry.triangles import TexturedTriangles
from farfield.sources.survey import FARTHEST

_SAMPLED = 2000
_FEWEST_PAINTED, _FEWEST_PLAIN = 100, 100_000


class MeshShape:
    def __init__(self) -> None:
        self.count = self.painted = 0
        """Triangles, and those with a photograph or their corners' colours."""
        self.points: list[Floats] = []
        """A sample, which has the outermost along each axis."""
        self._facing, self._area = np.zeros(3), 0.0
        self._coplanar = 0.0

    def add(self, batch: TexturedTriangles) -> None:
        count, positions = len(batch.triangles), batch.positions
        if not (np.abs(positions) < FARTHEST).all():
            positions = positions[(np.abs(positions) < FARTHEST).all(axis=1)]
        if not (count and len(positions)):
            return
        self.count += count
        is_colored = batch.colors is not None and batch.colors.ndim == 2
        self.painted += count * (batch.photograph is not None or is_colored)
        outermost = positions[[*positions.argmin(axis=0), *positions.argmax(axis=0)]]
        self.points += [outermost, positions[:: len(positions) // 100 + 1].copy()]
        rows = np.arange(0, count, count // _SAMPLED + 1)
        a, b, c = batch.positions[batch.triangles[[rows, (rows + 1) % count]]].transpose(2, 0, 1, 3)
        normals, following = np.nan_to_num(np.cross(b - a, c - a), posinf=0, neginf=0)
        areas, weight = np.linalg.norm(normals, axis=1), count / len(rows)
        self._facing += weight * normals.sum(axis=0)
        self._area += weight * areas.sum()
        bent = np.linalg.norm(np.cross(normals, following), axis=1)
        self._coplanar += weight * (bent < 1e-4 * areas * np.linalg.norm(following, axis=1)).sum()

    @property
    def facing(self) -> Floats:
        """The mean normal, by area."""
        return self._facing / (self._area or 1.0)

    @property
    def is_painted(self) -> bool:
        return 2 * self.painted > self.count

    @property
    def looks_measured(self) -> bool:
        """A design is made of flat polygons, and is no single sheet as the ground is."""
        is_irregular = self._coplanar < 0.2 * self.count
        is_sheet = bool(np.linalg.norm(self.facing) > 0.7)
        fewest = _FEWEST_PAINTED if self.is_painted else _FEWEST_PLAIN
        return self.count >= (fewest if is_irregular else 10 * fewest if is_sheet else np.inf)
