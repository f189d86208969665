"""The global grids of tiles, whose rows count from the north here."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from farfield.aliases import Box
from farfield.catalog.model import Dataset
from farfield.sources.crs import LON_LAT
from farfield.sources.extracts.area import area_in
from farfield.sources.extracts.origin import Origin

DEEPEST_ZOOM = 30
MOST_TILES = 100_000

Tile = tuple[int, int]
"""A column and a row."""


class TileRange(NamedTuple):
    columns: range
    rows: range

    @classmethod
    def around(cls, tiles: Collection[Tile]) -> "TileRange":
        (left, top), (right, bottom) = np.min(list(tiles), axis=0), np.max(list(tiles), axis=0)
        return cls(range(left, right + 1), range(top, bottom + 1))

    @property
    def tile_count(self) -> int:
        return len(self.columns) * len(self.rows)

    def holds(self, x: int, y: int) -> bool:
        return x in self.columns and y in self.rows


class TileGrid(NamedTuple):
    crs: str
    world: Box

    def side(self, zoom: int) -> float:
        return math.ldexp(self.world[3] - self.world[1], -zoom)

    def corner(self, zoom: int, x: float, y: float) -> tuple[float, float]:
        """A tile's north-west one."""
        return self.world[0] + x * self.side(zoom), self.world[3] - y * self.side(zoom)

    def area(self, dataset: Dataset) -> Box | None:
        return area_in(dataset, self.crs, self.world)

    def cells(self, box: Box | None, side: float) -> TileRange:
        """The tiles or pixels of this size that meet a box."""
        west, south, east, north = self.world
        x = (np.clip((box or self.world)[::2], west, east) - west) / side
        y = (north - np.clip((box or self.world)[::-2], south, north)) / side
        return TileRange(*(range(math.floor(a + 1e-6), math.ceil(b - 1e-6)) for a, b in (x, y)))


_HALF = 20037508.342789244
MERCATOR = TileGrid("EPSG:3857", (-_HALF, -_HALF, _HALF, _HALF))
GEODETIC = TileGrid(LON_LAT, (-180.0, -90.0, 180.0, 90.0))


def check_tiles(origin: Origin, count: int) -> None:
    if count > MOST_TILES:
        raise origin.problem(
            f"more than {MOST_TILES:,} tiles would be read; cut an area with `bounds`, "
            "or set a lower `zoom`"
        )


def coarse_warning(zoom: int, finest: int) -> tuple[str, ...]:
    """Coarse tiles reach far beyond the data, so wrong `bounds` still find some."""
    if zoom >= finest:
        return ()
    return (f"its finest tiles, of zoom {finest}, are not in the area read; zoom {zoom} is used",)


def gap_warning(zoom: int, tiles: Collection[Tile]) -> tuple[str, ...]:
    """Counts the tiles that are missing from the rectangle around these."""
    whole = TileRange.around(tiles)
    if not (count := whole.tile_count - len(tiles)):
        return ()
    verb = "is" if count == 1 else "are"
    return (f"{count:,} of the {whole.tile_count:,} tiles across it at zoom {zoom} {verb} missing",)
