"""Transforms a file's coordinates to the scene's, and back."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Transformer

from farfield.aliases import Floats
from farfield.catalog.fingerprint import UNLESS_EMPTY

_METRES_A_DEGREE = 111_200.0


@lru_cache(maxsize=64)
def transformer(source: str, target: str) -> Transformer:
    """East first on both sides, whatever order the CRSs prescribe."""
    return Transformer.from_crs(source, target, always_xy=True)


class HeightShift(Protocol):
    def at(self, x: Floats, y: Floats) -> Floats:
        """Metres to add to heights at places in the scene."""


@dataclass(frozen=True)
class Placement:
    """Swaps, scales, shifts and projects x and y, in that order. Heights have their own fields."""

    swap: bool = False
    """Whether the axes are in the other order than `north_first` says."""
    xy_scale: float = 1.0
    shift: tuple[float, float] = (0.0, 0.0)
    projection: tuple[str, str] | None = None
    """The file's CRS and the scene's, unless scale and shift alone lead from one to the other."""
    meridian: float | None = None
    """For a file in degrees: its longitudes lie within 180 of this one."""
    z_scale: float = 1.0
    """Metres per unit of height."""
    z_offset: float = 0.0
    north_first: bool = field(default=False, compare=False)
    """The order that the format prescribes. It follows from the content, so it is not hashed."""
    pipeline: str = field(default="", metadata={UNLESS_EMPTY: True})
    """For a file in a 3D frame: PROJ's steps to longitude, latitude and ellipsoidal height.

    They come before all else, and only `apply` and `invert` can take them.
    """
    datum_shift: HeightShift | None = field(default=None, metadata={UNLESS_EMPTY: True})
    """From the file's height datum to the scene's."""

    def in_plan(self) -> "Placement":
        """The same for x and y, with heights left as they are stored."""
        return replace(self, z_scale=1.0, z_offset=0.0, datum_shift=None)

    def lift(self, x: Floats, y: Floats) -> Floats | float:
        """The scene height of the file's z = 0, at places in the scene."""
        return self.z_offset + self.datum_shift.at(x, y) if self.datum_shift else self.z_offset

    @property
    def swaps(self) -> bool:
        """Whether the file has north first."""
        return self.north_first != self.swap

    @property
    def linear(self) -> bool:
        """Whether straight lines and regular grids stay so."""
        return self.projection is None

    @property
    def mirrors(self) -> bool:
        """Whether faces change their winding."""
        return self.swaps != (self.z_scale < 0)

    def apply(self, xyz: Floats) -> Floats:
        """Rows of the file's x, y and z as scene metres."""
        xyz = np.asarray(xyz, np.float64)
        if self.pipeline:
            xyz = convert(self.pipeline, xyz)
        x, y = self.apply_xy(xyz[..., 0], xyz[..., 1])
        return np.stack([x, y, xyz[..., 2] * self.z_scale + self.lift(x, y)], axis=-1)

    def invert(self, xyz: Floats) -> Floats:
        """Rows of scene metres in the file's coordinates."""
        xyz = np.asarray(xyz, np.float64)
        x, y = self.invert_xy(xyz[..., 0], xyz[..., 1])
        z = (xyz[..., 2] - self.lift(xyz[..., 0], xyz[..., 1])) / self.z_scale
        xyz = np.stack([x, y, z], axis=-1)
        return convert(self.pipeline, xyz, inverse=True) if self.pipeline else xyz

    def displaced(self, anchor: Floats, offsets: Floats) -> Floats:
        """The file's coordinates of a template's points, which lie east, north and up of an anchor.

        They are in metres where the file is in degrees, and along its own axes in a 3D frame.
        """
        if self.meridian is not None and not self.pipeline:
            latitude = np.radians(anchor[0 if self.swaps else 1])
            offsets = offsets / (_METRES_A_DEGREE * np.cos(latitude), _METRES_A_DEGREE, 1.0)
        return np.asarray(anchor + (offsets[:, [1, 0, 2]] if self.swaps else offsets))

    def apply_xy(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """File x and y in the scene; not finite where the projection has no answer."""
        if self.swaps:
            x, y = y, x
        east = np.asarray(x, np.float64) * self.xy_scale + self.shift[0]
        north = np.asarray(y, np.float64) * self.xy_scale + self.shift[1]
        return project(*self.projection, east, north) if self.projection else (east, north)

    def invert_xy(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """Scene x and y in the file."""
        east, north = np.asarray(x, np.float64), np.asarray(y, np.float64)
        if self.projection:
            east, north = project(*self.projection, east, north, inverse=True)
        if self.meridian is not None:
            east = east - 360 * np.round((east - self.meridian) / 360)
        east = (east - self.shift[0]) / self.xy_scale
        north = (north - self.shift[1]) / self.xy_scale
        return (north, east) if self.swaps else (east, north)


@lru_cache(maxsize=64)
def _pipeline(steps: str) -> Transformer:
    return Transformer.from_pipeline(f"+proj=pipeline {steps}")


def convert(steps: str, xyz: Floats, inverse: bool = False) -> Floats:
    """Rows of x, y and z through a PROJ pipeline's steps, with NaN where there is no answer."""
    columns = [axis.tolist() if axis.size == 1 else axis for axis in xyz.reshape(-1, 3).T]
    direction = "INVERSE" if inverse else "FORWARD"
    x, y, z = columns
    result = np.column_stack(_pipeline(steps).transform(x, y, z, direction=direction))
    result[~np.isfinite(result)] = np.nan
    return result.reshape(xyz.shape)


def project(
    source: str, target: str, x: Floats, y: Floats, inverse: bool = False
) -> tuple[Floats, Floats]:
    """Arrays of any shape from one CRS to another, with NaN where there is no answer."""
    # pyproj takes an array of one element for a scalar, which numpy deprecates.
    flat = [values.ravel().tolist() if values.size == 1 else values.ravel() for values in (x, y)]
    direction = "INVERSE" if inverse else "FORWARD"
    result = np.array(transformer(source, target).transform(flat[0], flat[1], direction=direction))
    result[~np.isfinite(result)] = np.nan
    return result[0].reshape(x.shape), result[1].reshape(x.shape)
