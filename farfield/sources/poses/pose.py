"""What every file of poses comes to, and how that is placed in a scene."""

from typing import NamedTuple

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError

from farfield.aliases import Floats
from farfield.errors import FarfieldError
from farfield.lod.lens import Lens
from farfield.sources import crs as crs_text
from farfield.sources.crs import LON_LAT

_STEP_METRES, _STEP_DEGREES = 10.0, 1e-4


class PhotoPose(NamedTuple):
    name: str
    eye: Floats
    rotation: Floats
    """Its rows are the picture's right, down and ahead."""
    lens: Lens | str | None
    """Or the name of a camera whose intrinsics are in another file."""
    crs: str | None = None
    """Of `eye` and `rotation`; for degrees, the axes are east, north and up."""
    true_north: bool = False
    """Whether `rotation` is in those axes whatever the CRS."""
    rough_lens: Lens | None = None
    """For want of that file: one with no distortion."""


class Placing:
    """Takes poses of one CRS to another. Heights keep their datum."""

    def __init__(self, source: str, target: str) -> None:
        self._source = crs_text.parse(source)
        if crs_text.horizontal(target) is None:
            raise FarfieldError("its poses are on the globe, and the scene has no place there")
        try:
            self._from_degrees = Transformer.from_crs(LON_LAT, target, always_xy=True)
            own = source if self._source.is_geocentric else crs_text.horizontal(source)
            self._to_scene = Transformer.from_crs(own or source, target, always_xy=True)
        except ProjError as error:
            raise FarfieldError(f"its CRS cannot be related to the scene's: {error}") from error
        heights = None if self._source.is_geocentric else crs_text.vertical(source)
        self._unit = (heights and heights.unit) or crs_text.unit_of(self._source) or 1.0

    def __call__(self, pose: PhotoPose) -> PhotoPose:
        step = _STEP_DEGREES if self._source.is_geographic else _STEP_METRES
        points = pose.eye + np.vstack([np.zeros(3), step * np.eye(3)])
        placed = np.column_stack(self._to_scene.transform(*points.T))
        if not np.isfinite(placed).all():
            raise FarfieldError(f"{pose.name} is at {pose.eye.tolist()}, outside its CRS")
        if self._source.is_geocentric:
            left, _, right = np.linalg.svd(placed[1:] - placed[0])
            return pose._replace(eye=placed[0], rotation=pose.rotation @ left @ right)
        north = placed[2, :2] - placed[0, :2]
        if pose.true_north:
            x, y = placed[0, :2]
            longitude, latitude = self._from_degrees.transform(x, y, direction="INVERSE")
            north = (
                self._from_degrees.transform(longitude, latitude + _STEP_DEGREES) - placed[0, :2]
            )
        x, y = north / np.linalg.norm(north)
        turn = np.array([[y, -x, 0], [x, y, 0], [0, 0, 1]])
        eye = np.append(placed[0, :2], pose.eye[2] * self._unit)
        return pose._replace(eye=eye, rotation=pose.rotation @ turn)
