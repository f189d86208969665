"""The regular grid on which an elevation dataset is sampled in the scene."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from farfield.aliases import Box, Floats
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.fingerprint import UNLESS_EMPTY
from farfield.sources import boxes
from farfield.sources.survey import Source

_ALIGNED = 0.01
"""The part of a pixel by which a file's samples may miss the grid's and still count as on it."""
_ROUND_SPACINGS = (1, 1.1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9, 10)
_SLACK = 1.03
"""A grid may be this much coarser than a file, and still count as keeping its detail."""
_FEW_SAMPLES = 4e6
"""Up to this many build in seconds, so one grid will do for files of any resolution."""


@dataclass(frozen=True)
class SampleGrid:
    """Sample (col, row) lies at (x0 + col * dx, y0 + row * dy): rows go north.

    Sample (0, 0) is next to the CRS's origin, so new files move no index. The fields that they do
    change are left out of comparisons and shard names, and a task must not depend on them.
    """

    x0: float
    y0: float
    dx: float
    dy: float
    cols: range = field(default=range(0), compare=False)
    rows: range = field(default=range(0), compare=False)
    resampled: bool = field(default=False, compare=False)
    """Whether any sample is interpolated, not a file's own."""
    coarser: tuple[int, ...] = field(default=(), metadata={UNLESS_EMPTY: True})
    """The levels on which coarse files are sampled, ascending. Level n has every 2**n-th sample."""

    def coarsened(self, level: int) -> "SampleGrid":
        step = 1 << level
        cols, rows = (
            range(-(-at.start // step), -(-at.stop // step)) for at in (self.cols, self.rows)
        )
        coarser = tuple(each - level for each in self.coarser if each > level)
        return replace(
            self, dx=self.dx * step, dy=self.dy * step, cols=cols, rows=rows, coarser=coarser
        )

    def level_of(self, source: Source) -> int:
        """The coarsest of its levels that keeps a file's detail."""
        fitting = _level(source, self) if self.coarser else 0
        return max((level for level in self.coarser if level <= fitting), default=0)

    def window(self, box: Box) -> tuple[int, int, int, int]:
        """First column, first row, columns and rows of the samples inside a box."""
        col0 = math.ceil((box[0] - self.x0) / self.dx - 1e-6)
        row0 = math.ceil((box[1] - self.y0) / self.dy - 1e-6)
        col1 = math.floor((box[2] - self.x0) / self.dx + 1e-6)
        row1 = math.floor((box[3] - self.y0) / self.dy + 1e-6)
        return col0, row0, col1 - col0 + 1, row1 - row0 + 1

    def box(self, col0: int, row0: int, cols: int, rows: int) -> Box:
        """From the first sample of a window to its last."""
        return (
            self.x0 + col0 * self.dx,
            self.y0 + row0 * self.dy,
            self.x0 + (col0 + cols - 1) * self.dx,
            self.y0 + (row0 + rows - 1) * self.dy,
        )


class Alignment(NamedTuple):
    """The offset and direction of a file whose pixels coincide with the grid's samples."""

    col0: int
    row0: int
    east_first: bool
    north_first: bool


def _to_scene(
    source: Source, cols: Sequence[float], rows: Sequence[float]
) -> tuple[Floats, Floats]:
    a, b, c, d, e, f = source.survey.details["transform"]
    col, row = np.array(cols), np.array(rows)
    return source.placement.apply_xy(a * col + b * row + c, d * col + e * row + f)


def pixel_size(source: Source) -> tuple[float, float]:
    """The sides of a pixel in metres, in the middle of the source."""
    a, b, _, d, e, _ = source.survey.details["transform"]
    placement = source.placement
    if placement.linear:
        return math.hypot(a, d) * placement.xy_scale, math.hypot(b, e) * placement.xy_scale
    west, south, east, north = source.bounds
    x, y = placement.invert_xy((west + east) / 2, (south + north) / 2)
    part = 1e-3  # Of a pixel, since a whole one may reach past a pole.
    x, y = placement.apply_xy(x + part * np.array([0, a, b]), y + part * np.array([0, d, e]))
    sides = np.hypot(x[1:] - x[0], y[1:] - y[0]) / part
    return float(sides[0]), float(sides[1])


def resolution(source: Source) -> float:
    """Metres per pixel."""
    narrow, wide = sorted(pixel_size(source))
    return max(narrow, wide / 2)  # Pixels in degrees become slivers near the poles.


def _level(source: Source, grid: SampleGrid) -> int:
    return math.floor(math.log2(resolution(source) * _SLACK / min(grid.dx, grid.dy)))


def round_spacing(source: Source) -> float:
    """A round spacing that keeps a source's detail, and that its neighbours are likely to share."""
    wanted = resolution(source) * _SLACK
    decade = 10.0 ** math.floor(math.log10(wanted))
    return float(f"{max(s for s in _ROUND_SPACINGS if s <= wanted / decade + 1e-9) * decade:.6g}")


def alignment(source: Source, grid: SampleGrid) -> Alignment | None:
    """None if the file has to be resampled to reach the grid."""
    if not source.placement.linear:
        return None
    width, height = source.survey.details["size"]
    x, y = _to_scene(source, [0.5, width + 0.5, 0.5], [0.5, 0.5, height + 0.5])
    col, row = (x - grid.x0) / grid.dx, (y - grid.y0) / grid.dy
    first_col, first_row = round(col[0]), round(row[0])
    east_first, north_first = bool(col[1] < col[0]), bool(row[2] < row[0])
    wanted_cols = first_col + np.array([0, -width if east_first else width, 0])
    wanted_rows = first_row + np.array([0, 0, -height if north_first else height])
    if max(np.abs(col - wanted_cols).max(), np.abs(row - wanted_rows).max()) > _ALIGNED:
        return None
    col0, row0 = first_col - east_first * (width - 1), first_row - north_first * (height - 1)
    return Alignment(col0, row0, east_first, north_first)


def _own_grid(source: Source) -> SampleGrid | None:
    if not source.placement.linear:
        return None
    dx, dy = (float(f"{side:.12g}") for side in pixel_size(source))
    x, y = _to_scene(source, [0.5], [0.5])
    # Rounded, so that every tile of a mosaic gives the same numbers.
    x0, y0 = (round(at / step % 1, 6) % 1 * step for at, step in ((x[0], dx), (y[0], dy)))
    grid = SampleGrid(float(x0), float(y0), dx, dy)
    return grid if alignment(source, grid) else None


def grid_of(dataset: Elevation, sources: Sequence[Source]) -> SampleGrid:
    """The grid of the finest file if it runs along the scene's axes, else a round one as fine.

    Files that are at least twice as coarse get coarser levels of it, where that halves the work.
    """
    spacings = [round_spacing(source) for source in sources]
    spacing = min(spacings)
    finest = (source for source, own in zip(sources, spacings, strict=True) if own == spacing)
    grid = next(filter(None, map(_own_grid, finest)), None)
    if dataset.resolution and not (grid and grid.dx == grid.dy == dataset.resolution):
        grid, spacing = None, dataset.resolution
    grid = grid or SampleGrid(spacing / 2, spacing / 2, spacing, spacing)
    col0, row0, cols, rows = grid.window(boxes.union(source.bounds for source in sources))
    grid = replace(
        grid,
        cols=range(col0, col0 + max(cols, 1)),
        rows=range(row0, row0 + max(rows, 1)),
        resampled=not all(alignment(source, grid) for source in sources),
    )
    coarse = (each for each, own in zip(sources, spacings, strict=True) if own >= 2 * min(spacings))
    levels = {level for source in coarse if (level := _level(source, grid)) > 0}
    graded = replace(grid, coarser=tuple(sorted(levels)))
    return (
        graded
        if _samples(grid, sources) > max(_FEW_SAMPLES, 2 * _samples(graded, sources))
        else grid
    )


def _samples(grid: SampleGrid, sources: Sequence[Source]) -> float:
    covered = sum(boxes.area(source.bounds) / 4 ** grid.level_of(source) for source in sources)
    return covered / grid.dx / grid.dy


def sample_counts(dataset: Elevation, sources: Sequence[Source]) -> tuple[float, int]:
    """About how many samples of the grid the files cover, and how many pixels they hold."""
    cell = dataset.resolution or min(math.sqrt(math.prod(pixel_size(each))) for each in sources)
    pixels = sum(math.prod(source.survey.details["size"]) for source in sources)
    return _samples(grid_of(dataset, sources), sources) if cell else math.inf, pixels
