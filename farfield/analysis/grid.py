"""The grid of a raster analysis, and its defaults."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from rasterio.transform import Affine

from farfield.aliases import Box, Floats
from farfield.catalog.scene import Scene
from farfield.errors import UsageError

DEFAULT_CELLS = 4096 * 4096
"""A default resolution gives no more cells than this."""
_LONGEST_SIDE = 1 << 20
_SOLID_RESOLUTION = 1.0
"""Metres that tell a street from its houses."""
_FEWEST_ACROSS = 200


@dataclass(frozen=True)
class CellGrid:
    """Square cells, whose rows run south from the north-west corner."""

    west: float
    north: float
    resolution: float
    width: int
    height: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def box(self) -> Box:
        east = self.west + self.width * self.resolution
        return self.west, self.north - self.height * self.resolution, east, self.north

    @property
    def transform(self) -> Affine:
        return Affine(self.resolution, 0, self.west, 0, -self.resolution, self.north)

    @property
    def x(self) -> Floats:
        """Of the centres of the columns."""
        return self.west + (np.arange(self.width) + 0.5) * self.resolution

    @property
    def y(self) -> Floats:
        """Of the centres of the rows."""
        return self.north - (np.arange(self.height) + 0.5) * self.resolution

    def part(self, row: int, column: int, height: int, width: int) -> Self:
        """These cells, which may lie beyond the grid."""
        west, north = self.west + column * self.resolution, self.north - row * self.resolution
        return replace(self, west=west, north=north, width=width, height=height)

    def grown(self, cells: int) -> Self:
        return self.part(-cells, -cells, self.height + 2 * cells, self.width + 2 * cells)

    def covering(self, box: Sequence[float]) -> Self:
        """The cells that a box touches, within the grid or beyond it."""
        left, right = ((box[side] - self.west) / self.resolution for side in (0, 2))
        top, bottom = ((self.north - box[side]) / self.resolution for side in (3, 1))
        row, column = math.floor(top + 1e-6), math.floor(left + 1e-6)
        height, width = math.ceil(bottom - 1e-6) - row, math.ceil(right - 1e-6) - column
        return self.part(row, column, max(height, 1), max(width, 1))

    def tiles(self, side: int) -> Iterator[Self]:
        for row in range(0, self.height, side):
            for column in range(0, self.width, side):
                height, width = min(side, self.height - row), min(side, self.width - column)
                yield self.part(row, column, height, width)

    def slices(self, part: "CellGrid") -> tuple[slice, slice]:
        """The rows and the columns of a part."""
        row = round((self.north - part.north) / self.resolution)
        column = round((part.west - self.west) / self.resolution)
        return slice(row, row + part.height), slice(column, column + part.width)

    def overlap(self, other: "CellGrid") -> Self | None:
        """The cells that it shares with another part of the same grid."""
        rows, columns = self.slices(other)
        row, column = max(rows.start, 0), max(columns.start, 0)
        height, width = min(rows.stop, self.height) - row, min(columns.stop, self.width) - column
        return self.part(row, column, height, width) if min(height, width) > 0 else None


def extent_of(scene: Scene, layers: Iterable[str] | None = None) -> Box:
    """Of these layers, or of the scene."""
    entries = scene.manifest.representations
    boxes = [bounds for name in layers or () if (bounds := entries[name].bounds)] or [scene.bounds]
    west, south, _, east, north, _ = zip(*boxes, strict=True)
    return min(west), min(south), max(east), max(north)


def grid_for(
    scene: Scene,
    bounds: Sequence[float] | None = None,
    resolution: float | None = None,
    layers: Sequence[str] | None = None,
    *,
    within: Box | None = None,
) -> CellGrid:
    """The grid that starts at the north-west corner of `bounds`, and covers them.

    Without bounds it covers the layers, as far as they lie `within` a box, and has its centres on
    the terrain's samples.
    """
    check_resolution(resolution)
    extent = extent_of(scene, layers)
    box = _checked(bounds, extent) if bounds is not None else _common(extent, within or extent)
    entries = scene.manifest.representations
    touched = [
        entry
        for name, entry in entries.items()
        if name in (layers or entries) and entry.bounds and entry.declaration.drawn
        if not entry.declaration.drapes and _meet(box, extent_of(scene, [name]))
    ]
    sampled = [entry.info for entry in touched if "first_sample" in entry.info]
    finest = min(sampled, key=lambda info: min(info["spacing"]), default=None)
    spacing = min(finest["spacing"]) if finest else math.inf
    if resolution is None:
        resolution = _default_resolution(box, spacing, solids=len(touched) > len(sampled))
    if bounds is not None:
        west, north = box[0], box[3]
    elif finest and math.isclose(resolution, spacing):
        west, north = (place - resolution / 2 for place in finest["first_sample"])
    else:
        west, north = 0.0, 0.0
    grid = CellGrid(float(west), float(north), float(resolution), 1, 1).covering(box)
    if max(grid.shape) > _LONGEST_SIDE:
        raise UsageError(
            f"a resolution of {resolution:g} m gives {grid.width:,} x {grid.height:,} cells; "
            "choose a coarser one, or smaller bounds"
        )
    return grid


def check_resolution(resolution: float | None) -> None:
    if resolution is not None and not 0 < resolution < math.inf:
        raise UsageError(f"the resolution must be a positive number of metres, not {resolution}")


def box_text(box: Sequence[float]) -> str:
    """As `--bounds` takes it."""
    return ",".join(f"{edge:.12g}" for edge in np.round(box, 2))


def _checked(bounds: Sequence[float], extent: Box) -> Box:
    try:
        west, south, east, north = box = tuple(map(float, bounds))
    except (TypeError, ValueError):
        raise UsageError(f"the bounds must be XMIN,YMIN,XMAX,YMAX, not {bounds!r}") from None
    if not (west < east and south < north and all(map(math.isfinite, box))):
        raise UsageError(f"the bounds {box_text(box)} are empty; give XMIN,YMIN,XMAX,YMAX")
    if not _meet(box, extent):
        raise UsageError(
            f"the bounds {box_text(box)} hold no data: the scene covers {box_text(extent)}"
        )
    return west, south, east, north


def _meet(one: Sequence[float], other: Sequence[float]) -> bool:
    return one[0] <= other[2] and other[0] <= one[2] and one[1] <= other[3] and other[1] <= one[3]


def _common(extent: Box, box: Box) -> Box:
    if not _meet(extent, box):
        raise UsageError(f"{box_text(box)} holds no data: the scene covers {box_text(extent)}")
    west, south = max(extent[0], box[0]), max(extent[1], box[1])
    return west, south, min(extent[2], box[2]), min(extent[3], box[3])


def _default_resolution(box: Box, spacing: float, *, solids: bool) -> float:
    """The terrain's own, or what buildings and plants need; coarser where the box is large."""
    width, height = box[2] - box[0], box[3] - box[1]
    least = math.sqrt(width * height / DEFAULT_CELLS)
    wanted = min(_SOLID_RESOLUTION, max(width, height, 1) / _FEWEST_ACROSS)
    if math.isfinite(spacing) and (not solids or spacing <= max(wanted, least)):
        return spacing * max(math.ceil(least / spacing - 1e-3), 1)
    needed = max(wanted, least)
    decade = 10.0 ** math.floor(math.log10(needed))
    return min(next(step * decade for step in (1, 2, 5, 10) if step * decade >= needed), spacing)
