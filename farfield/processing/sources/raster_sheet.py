"""Resamples files that share a pixel lattice as one image, so that their joints do not show.

Everything is anchored to the CRS and not to the window asked for or the files at hand, so a sample
has the same value, to the bit, whoever asks.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from farfield.processing.kernels.resample import Warp, accumulate
from farfield.processing.sources.placement import Floats, Placement
from farfield.processing.sources.raster_grid import SampleGrid, round_spacing
from farfield.processing.sources.survey import Source

ReadPixels = Callable[[Source, Window], NDArray[Any]]
"""Gives rows of pixels whose last channel is opacity."""

_PIECE = 1024
"""Source pixels along the side of what is in memory at once."""
_STRAIGHT = 1000.0
"""Metres over which a change of projection is linear to within centimetres."""


class Patch(NamedTuple):
    """A window of a grid."""

    col0: int
    row0: int
    cols: int
    rows: int

    def within(self, outer: "Patch") -> tuple[slice, slice]:
        """Its rows and columns in an array of `outer`."""
        row, col = self.row0 - outer.row0, self.col0 - outer.col0
        return slice(row, row + self.rows), slice(col, col + self.cols)

    def meet(self, other: "Patch") -> "Patch | None":
        col0, row0 = max(self.col0, other.col0), max(self.row0, other.row0)
        cols = min(self.col0 + self.cols, other.col0 + other.cols) - col0
        rows = min(self.row0 + self.rows, other.row0 + other.rows) - row0
        return Patch(col0, row0, cols, rows) if cols > 0 and rows > 0 else None

    def grown(self, margin: int) -> "Patch":
        return Patch(
            self.col0 - margin, self.row0 - margin, self.cols + 2 * margin, self.rows + 2 * margin
        )

    def pieces(self, side: int) -> Iterator["Patch"]:
        """Its parts in a grid of squares."""
        for row in range(self.row0 // side * side, self.row0 + self.rows, side):
            for col in range(self.col0 // side * side, self.col0 + self.cols, side):
                if piece := self.meet(Patch(col, row, side, side)):
                    yield piece


@dataclass(frozen=True)
class Lattice:
    """Pixels without end: their sides in the file's CRS, and their phase against its origin."""

    placement: Placement
    sides: tuple[float, ...]
    phase: tuple[float, ...]

    def pixels(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Scene points in pixel coordinates."""
        u, v = _solve(self.sides, *self.placement.invert_xy(x, y))
        return u - self.phase[0], v - self.phase[1]


@dataclass
class Sheet:
    """Files on one lattice, each with its place. Later ones lie on top."""

    lattice: Lattice
    files: list[tuple[Source, Patch]] = field(default_factory=list)


def _solve(sides: Sequence[float], x: Any, y: Any) -> tuple[Any, Any]:
    a, b, d, e = sides
    determinant = a * e - b * d
    return (e * x - b * y) / determinant, (a * y - d * x) / determinant


def sheets_of(sources: Sequence[Source]) -> list[Sheet]:
    """From the top down: finer files first, and of equally fine ones the later."""
    sheets: dict[Lattice, Sheet] = {}
    for source in sorted(reversed(sources), key=round_spacing):
        a, b, c, d, e, f = source.survey.details["transform"]
        sides = tuple(float(f"{side:.11g}") for side in (a, b, d, e))
        corner = [round(at * 1024) / 1024 for at in _solve(sides, c, f)]
        flat = replace(source.placement, z_scale=1.0, z_offset=0.0)
        lattice = Lattice(flat, sides, (corner[0] % 1, corner[1] % 1))
        place = Patch(math.floor(corner[0]), math.floor(corner[1]), *source.survey.details["size"])
        sheets.setdefault(lattice, Sheet(lattice)).files.insert(0, (source, place))
    return list(sheets.values())


def resample(
    sheet: Sheet, read: ReadPixels, grid: SampleGrid, patch: Patch, cover: float
) -> Floats:
    """The sums of `accumulate` for a patch of the grid."""
    warp = _warp(sheet.lattice, grid, patch, cover)
    sums = np.zeros((patch.rows, patch.cols, 5))
    needed = _footprint(warp)
    parts = [part for _, place in sheet.files if needed and (part := place.meet(needed))]
    squares = {(p.row0 // _PIECE, p.col0 // _PIECE) for part in parts for p in part.pieces(_PIECE)}
    for row, col in sorted(squares):
        assert needed
        piece = needed.meet(Patch(col * _PIECE, row * _PIECE, _PIECE, _PIECE))
        assert piece
        accumulate(_assemble(sheet, read, piece), piece.col0, piece.row0, warp, sums)
    return sums


def _warp(lattice: Lattice, grid: SampleGrid, patch: Patch, cover: float) -> Warp:
    step = 32
    while step > 1 and step * max(grid.dx, grid.dy) > _STRAIGHT and not lattice.placement.linear:
        step //= 2
    cols = np.arange(patch.col0 // step, (patch.col0 + patch.cols - 1) // step + 2) * step
    rows = np.arange(patch.row0 // step, (patch.row0 + patch.rows - 1) // step + 2) * step
    x, y = np.meshgrid(grid.x0 + cols * grid.dx, grid.y0 + rows * grid.dy)
    u, v = lattice.pixels(x, y)
    return Warp(u, v, step, patch.col0 % step, patch.row0 % step, cover)


def _footprint(warp: Warp) -> Patch | None:
    """The source pixels that a patch may take anything from."""
    ranges = []
    for values in (warp.u, warp.v):
        slopes = [np.abs(np.diff(values, axis=axis)) / warp.step for axis in (0, 1)]
        if not all(np.isfinite(slope).any() for slope in slopes):
            return None
        margin = sum(np.nanmax(slope) for slope in slopes) / 2 + 1
        first = math.floor(np.nanmin(values) - margin)
        ranges.append((first, math.ceil(np.nanmax(values) + margin) - first))
    return Patch(ranges[0][0], ranges[1][0], ranges[0][1], ranges[1][1])


def _assemble(sheet: Sheet, read: ReadPixels, piece: Patch) -> NDArray[Any]:
    image = None
    for source, place in sheet.files:
        if not (part := place.meet(piece)):
            continue
        window = Window(part.col0 - place.col0, part.row0 - place.row0, part.cols, part.rows)
        pixels = read(source, window)
        if image is None and part == piece:
            image = pixels
        elif image is None:
            image = np.zeros((piece.rows, piece.cols, pixels.shape[2]), pixels.dtype)
            image[part.within(piece)] = pixels
        else:
            below = image[part.within(piece)]
            np.copyto(below, pixels, where=pixels[..., -1:] >= below[..., -1:])
    assert image is not None
    return image
