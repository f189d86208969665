"""The node layout that all far-field kinds share, and the view directions of a lumisphere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from farfield.aliases import Floats, Ints

# A node's `extra`. The first three are a mesh node's, for the towers.
PARALLAX = 10
"""Metres: how far the buildings stand out of the surface that shows them."""
TRIANGLE_DENSITY = 11
"""The triangles on a square metre of the mesh that would be drawn in its place."""

TOWER_LAYERS = 7
"""Towers take a mesh node's slots, less the last atlas layer. The three slots left are free."""
FIRST_FREE_SLOT = 9

LOWEST_ELEVATION = np.radians(10.0)
RIM = float(np.tan(np.pi / 4 - LOWEST_ELEVATION / 2))
"""The lowest direction's radius in the parabolic map; `far_field/lumisphere.glsl` has it too."""

MAX_DIRECTIONS = 16
CHANNELS = 4
"""Linear radiance, and the share of rays that met nothing."""


@dataclass(frozen=True)
class Hemisphere:
    """A square grid over the parabolic map of the directions towards the eye."""

    side: int

    @cached_property
    def _grid(self) -> Floats:
        along = np.linspace(-1, 1, self.side) if self.side > 1 else np.zeros(1)
        return np.stack(np.meshgrid(along, along), axis=-1).reshape(-1, 2)

    @cached_property
    def _sampled(self) -> Floats:
        """The corners lie under the horizon, and are left out."""
        return self._grid.compress(np.hypot(*self._grid.T) <= 1 + 1 / max(self.side - 1, 1), axis=0)

    @cached_property
    def directions(self) -> Floats:
        """Unit vectors, one for each sample of a lumisphere."""
        return _directions_at(self._sampled)

    @cached_property
    def between(self) -> Floats:
        """Those in the middles of the grid's cells."""
        grid = self._grid.reshape(self.side, self.side, 2)
        middles = (grid[1:, 1:] + grid[:-1, :-1]).reshape(-1, 2) / 2
        return _directions_at(middles[np.hypot(*middles.T) < 1])

    @cached_property
    def patch(self) -> Ints:
        """(side, side), rows going north: the sample that each texel of the map shows."""
        distances = np.linalg.norm(self._grid[:, None] - self._sampled, axis=-1)
        return np.asarray(distances.argmin(axis=1).reshape(self.side, self.side))


def _directions_at(places: Floats) -> Floats:
    places = RIM * places / np.maximum(np.hypot(*places.T), 1)[:, None]
    squared = (places**2).sum(axis=1, keepdims=True)
    return np.asarray(np.hstack([2 * places, 1 - squared]) / (1 + squared))
