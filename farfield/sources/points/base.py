"""The base class and helpers shared by the readers of all point cloud formats."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Bytes, Floats, Floats32, Mask
from farfield.errors import FarfieldError
from farfield.sources.crs import Vertical
from farfield.sources.survey import FARTHEST

RUN_POINTS = 1_000_000
"""About how many points are in memory at once. A multiple of the usual LAZ chunk."""

BRIGHTEST_8_BIT = 257
"""A file whose colours stay at or below this has 8-bit values in its 16-bit fields."""

FileSpan = tuple[int, int]
"""A range of a file that can be read on its own, in the reader's unit: points or bytes."""

CHANNELS = ("red", "green", "blue")

_NAMES = {
    "x": "x e east easting lon long longitude",
    "y": "y n north northing lat latitude",
    "z": "z h height elev elevation alt altitude",
    "red": "r rf red diffusered",
    "green": "g gf green diffusegreen",
    "blue": "b bf blue diffuseblue",
    "intensity": "i intensity reflectance scalarintensity",
    "class": "class classification scalarclassification label",
}


class PointBatch(NamedTuple):
    """Points in the file's own coordinates. What the file does not have is zero."""

    xyz: Floats
    color: NDArray[np.uint16]
    intensity: Floats32
    classes: Bytes
    split: Mask
    """Whether its pulse had several returns."""

    def where(self, keep: Mask) -> "PointBatch":
        if keep.all():
            return self
        return PointBatch._make(values[keep] for values in self)


class CloudFile(ABC):
    """A point cloud that is read a span at a time, by any number of processes."""

    count: int
    """Points in the file; an estimate for plain text."""
    crs: str | None = None
    vertical: Vertical | None = None
    z_unit: float | None = None
    stated_bounds: Floats | None = None
    """The lowest and the highest corner, if a header claims to know them."""
    warnings: tuple[str, ...] = ()
    revisions: tuple[str, ...] = ()

    def __init__(self, path: Path, ignored_classes: Collection[int]) -> None:
        self.path = path
        self._kept_classes = ~np.isin(np.arange(256), list(ignored_classes))

    @abstractmethod
    def spans(self) -> list[FileSpan]:
        """The whole file, in spans of about `RUN_POINTS`."""

    @abstractmethod
    def probes(self) -> list[FileSpan]:
        """Short spans from all over the file, for sampling."""

    @abstractmethod
    def _decode(self, span: FileSpan) -> PointBatch: ...

    def read(self, span: FileSpan) -> PointBatch:
        """The points of a span, less ignored classes and points without a position."""
        try:
            batch = self._decode(span)
        except OSError as error:
            raise self.problem(error.strerror or str(error)) from error
        keep = self._kept_classes[batch.classes]
        if not -FARTHEST < batch.xyz.min(initial=0) <= batch.xyz.max(initial=0) < FARTHEST:
            keep &= (np.abs(batch.xyz) < FARTHEST).all(axis=1)
        return batch.where(keep)

    def problem(self, cause: str) -> FarfieldError:
        return FarfieldError(f"{self.path}: {cause}")


def split_range(start: int, stop: int, step: int) -> list[FileSpan]:
    return [(first, min(first + step, stop)) for first in range(start, stop, step)]


def sample_range(start: int, stop: int, length: int, grain: int = 1) -> list[FileSpan]:
    """Up to 32 evenly spread spans, each beginning a whole number of grains after `start`."""
    step = -(-max((stop - start) // 32, length) // grain) * grain
    return [(first, min(first + length, stop)) for first in range(start, stop, step)]


def corners(xyz: Floats) -> Floats:
    """The lowest and the highest corner. Reducing a column at a time is several times faster."""
    return np.array([[column.min() for column in xyz.T], [column.max() for column in xyz.T]])


def roles_by_name(names: Iterable[str]) -> dict[str, int]:
    """The index of the column or property for each point attribute (x, y, z, red, ...)."""
    plain = [re.sub(r"[(\[].*|[^a-z0-9]", "", name.lower()) for name in names]
    roles = {}
    for role, spellings in _NAMES.items():
        found = [plain.index(spelling) for spelling in spellings.split() if spelling in plain]
        if found:
            roles[role] = found[0]
    return roles


def batch_from_columns(columns: Mapping[str, Array], color_scale: float) -> PointBatch:
    """Assemble points from one array for each role, whatever their number types."""
    count = len(columns["x"])
    xyz = np.empty((count, 3))
    color = np.zeros((count, 3), np.uint16)
    has_color = all(channel in columns for channel in CHANNELS)
    for index, axis in enumerate("xyz"):
        xyz[:, index] = columns[axis]
        if has_color:
            color[:, index] = _clamped(columns[CHANNELS[index]] * color_scale, 0, 65535)
    absent = np.zeros(count, np.float32)
    intensity = _clamped(columns.get("intensity", absent), -65504, 65504).astype(np.float32)
    classes = _clamped(columns.get("class", absent), 0, 255).astype(np.uint8)
    return PointBatch(xyz, color, intensity, classes, np.zeros(count, bool))


def color_scale(sample: Array) -> float:
    """Colours from 0 to 1 are stretched over 16 bits; whole numbers stay as they are."""
    return 65535.0 if sample.size and np.nan_to_num(sample).max() <= 1 else 1.0


def _clamped(values: Array, low: float, high: float) -> Floats:
    return np.clip(np.nan_to_num(values.astype(np.float64)), low, high)
