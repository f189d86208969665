"""The scale and the direction of north at a camera's target."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from farfield.aliases import Floats, Vector
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.lod.camera import View

if TYPE_CHECKING:
    from pyproj import Geod, Transformer

_STEP = 10.0


class Bearings(NamedTuple):
    metres: float
    """On the ground, for one pixel across the picture."""
    north: float
    """Radians clockwise from the way that the camera faces."""


class Geodesy:
    """Ties the scene's CRS to the earth. Without a place, +y is north and its metres are true."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene

    def bearings(self, view: View, target: Vector) -> Bearings:
        ahead = 1.0 if view.orthographic else float((target - view.eye) @ view.axes[2])
        level = math.cos(view.roll) * view.axes[0] + math.sin(view.roll) * view.axes[1]
        (east, north), stretch = level[:2].tolist(), 1.0
        azimuth = math.atan2(east, north)  # of the picture's x axis, without its roll
        if self._scene.manifest.place:
            (transformer, geod), (x, y, _) = self._projection, target
            start = transformer.transform(x, y)
            end = transformer.transform(x + _STEP * east, y + _STEP * north)
            degrees, _, length = geod.inv(*start, *end)
            if length > 0:  # NaN for a target beyond the projection
                azimuth, stretch = math.radians(degrees), length / _STEP
        pixel = (view.window[1] - view.window[0]) / view.size[0]
        return Bearings(stretch * ahead * pixel, math.pi / 2 - azimuth)

    def from_degrees(self, longitude: float, latitude: float) -> Floats:
        if self._scene.manifest.place is None:
            raise UsageError(
                f"layout.labels: {self._scene.location} has no place on the globe, so give a "
                "label's place as `at`, not `lonlat`"
            )
        return np.array(self._projection[0].transform(longitude, latitude, direction="INVERSE"))

    @cached_property
    def _projection(self) -> "tuple[Transformer, Geod]":
        from pyproj import Geod, Transformer

        to_degrees = Transformer.from_crs(self._scene.crs, "EPSG:4326", always_xy=True)
        return to_degrees, Geod(ellps="WGS84")
