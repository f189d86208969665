"""Groups files that share a pixel grid, so that each group can be read as one image."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from farfield.aliases import Floats
from farfield.sources.placement import Placement
from farfield.sources.raster.grid import round_spacing
from farfield.sources.survey import Source

_XY = TypeVar("_XY", float, Floats)


class GridWindow(NamedTuple):
    """A window of a grid."""

    col0: int
    row0: int
    cols: int
    rows: int

    def within(self, outer: "GridWindow") -> tuple[slice, slice]:
        """Its rows and columns in an array of `outer`."""
        row, col = self.row0 - outer.row0, self.col0 - outer.col0
        return slice(row, row + self.rows), slice(col, col + self.cols)

    def intersection(self, other: "GridWindow") -> "GridWindow | None":
        col0, row0 = max(self.col0, other.col0), max(self.row0, other.row0)
        cols = min(self.col0 + self.cols, other.col0 + other.cols) - col0
        rows = min(self.row0 + self.rows, other.row0 + other.rows) - row0
        return GridWindow(col0, row0, cols, rows) if cols > 0 and rows > 0 else None

    def grown(self, margin: int) -> "GridWindow":
        return GridWindow(
            self.col0 - margin, self.row0 - margin, self.cols + 2 * margin, self.rows + 2 * margin
        )

    def pieces(self, side: int) -> Iterator["GridWindow"]:
        """Its intersections with the squares of a grid."""
        for row in range(self.row0 // side * side, self.row0 + self.rows, side):
            for col in range(self.col0 // side * side, self.col0 + self.cols, side):
                if piece := self.intersection(GridWindow(col, row, side, side)):
                    yield piece


@dataclass(frozen=True)
class PixelGrid:
    """An unbounded grid: its pixels' sides in the file's CRS, and their offset from its origin."""

    placement: Placement
    sides: tuple[float, ...]
    phase: tuple[float, ...]

    def pixels(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Scene points in pixel coordinates."""
        u, v = _solve(self.sides, *self.placement.invert_xy(x, y))
        return u - self.phase[0], v - self.phase[1]


@dataclass
class TileGroup:
    """Files on one pixel grid, each with its window. Later ones lie on top."""

    pixel_grid: PixelGrid
    files: list[tuple[Source, GridWindow]] = field(default_factory=list)


def _solve(sides: Sequence[float], x: _XY, y: _XY) -> tuple[_XY, _XY]:
    a, b, d, e = sides
    determinant = a * e - b * d
    return (e * x - b * y) / determinant, (a * y - d * x) / determinant


def group_tiles(sources: Sequence[Source]) -> list[TileGroup]:
    """The groups, from the bottom up if the sources are `stacked`."""
    groups: dict[PixelGrid, TileGroup] = {}
    for source in sources:
        a, b, c, d, e, f = source.survey.details["transform"]
        sides = tuple(float(f"{side:.11g}") for side in (a, b, d, e))
        corner = [round(at * 1024) / 1024 for at in _solve(sides, c, f)]
        flat = source.placement.in_plan()
        pixel_grid = PixelGrid(flat, sides, (corner[0] % 1, corner[1] % 1))
        place = GridWindow(
            math.floor(corner[0]), math.floor(corner[1]), *source.survey.details["size"]
        )
        groups.setdefault(pixel_grid, TileGroup(pixel_grid)).files.extend(
            (source, place._replace(col0=place.col0 + shift)) for shift in _wrap_offsets(source)
        )
    return list(groups.values())


def _wrap_offsets(source: Source) -> tuple[int, ...]:
    """Column offsets of a file's copies: one that circles the globe wraps around."""
    a, _, _, d, _, _ = source.survey.details["transform"]
    if source.placement.meridian is None or d or abs(a) * source.survey.details["size"][0] <= 180:
        return (0,)
    return -round(360 / a), round(360 / a), 0


def stacked(sources: Sequence[Source]) -> list[Source]:
    """The sources from the bottom up: coarse before fine, else as declared.

    A group's files stay together, so that any selection of them is stacked in the same way.
    """
    groups = group_tiles(sources)
    groups.sort(key=lambda group: -round_spacing(group.files[0][0]))
    return list({id(source): source for group in groups for source, _ in group.files}.values())
