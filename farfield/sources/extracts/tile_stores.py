"""Lists and reads the tiles of MBTiles 1.3 and of zoom/x/y folders."""

import json
import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from farfield.aliases import Box, Json
from farfield.sources import boxes
from farfield.sources.crs import LON_LAT
from farfield.sources.extracts import tile_grid
from farfield.sources.extracts.origin import LocalFile, Origin
from farfield.sources.extracts.tile_grid import MERCATOR, MOST_TILES, Tile, TileRange
from farfield.sources.placement import project
from farfield.sources.tile_folders import levels_of, tiles_in


class TileStore(ABC):
    """Tiles in Web Mercator."""

    origin: Origin
    is_vector: bool
    zooms: list[int]
    metadata: Json
    """As in TileJSON."""

    @abstractmethod
    def listed(self, zoom: int, within: TileRange) -> Iterator[Tile]: ...

    @abstractmethod
    def read(self, zoom: int, tiles: list[Tile]) -> Iterator[bytes]:
        """Tiles that were listed, unpacked."""

    def chosen(self, zoom: int | None, box: Box | None) -> tuple[int, list[Tile]]:
        """The tiles within a box at the declared zoom, or else at the finest that has any."""
        zooms = sorted(each for each in self.zooms if 0 <= each <= tile_grid.DEEPEST_ZOOM)
        if not zooms:
            raise self.origin.problem("it holds no tiles")
        if zoom is not None and zoom not in zooms:
            raise self.origin.problem(f"it has no `zoom` {zoom}, but {zooms[0]} to {zooms[-1]}")
        for level in reversed(zooms) if zoom is None else [zoom]:
            listed = self.listed(level, MERCATOR.cells(box, MERCATOR.side(level)))
            if tiles := list(islice(listed, MOST_TILES + 1)):
                tile_grid.check_tiles(self.origin, len(tiles))
                return level, sorted(set(tiles), key=lambda tile: tile[::-1])
        if box is None:
            raise self.origin.problem("it holds no tiles")
        return 0, []

    def numbers(self, key: str) -> list[float]:
        """An entry of the metadata, such as `bounds`. Empty if it is absent or makes no sense."""
        stated = self.metadata.get(key) or []
        try:
            values = np.array(stated.split(",") if isinstance(stated, str) else stated, np.float64)
        except (ValueError, TypeError):
            return []
        return values.ravel().tolist() if np.isfinite(values).all() else []

    def stated_extent(self) -> Box | None:
        edges = self.numbers("bounds")
        if len(edges) != 4 or not (-180 <= edges[0] < edges[2] <= 180 and edges[1] < edges[3]):
            return None
        lon, lat = np.array(edges[::2]), np.clip(edges[1::2], -86, 86)
        return boxes.around(*project(LON_LAT, MERCATOR.crs, lon, lat))


def holds_vectors(tile: bytes) -> bool:
    """A vector tile begins with the tag of a layer, as no picture does."""
    return tile.startswith(b"\x1a")


class MbTiles(TileStore):
    """Writers spell its `format` in many ways or leave it out, so a tile tells what it holds."""

    def __init__(self, origin: LocalFile) -> None:
        self.origin, self._uri = origin, f"{origin.path.absolute().as_uri()}?mode=ro"
        origin.beside(f"{origin.relative}-wal").version()
        has_metadata = self._rows("select 1 from sqlite_master where lower(name) = 'metadata'")
        self.metadata = dict(has_metadata and self._rows("select name, value from metadata"))
        self.zooms = [zoom for (zoom,) in self._rows("select distinct zoom_level from tiles")]
        tiles = self._rows("select tile_data from tiles where length(tile_data) > 32 limit 1")
        is_stated = self.metadata.get("format") in ("pbf", "mvt")
        self.is_vector = is_stated or any(holds_vectors(origin.unzipped(t, True)) for (t,) in tiles)

    def _connected(self) -> sqlite3.Connection:
        connection, steps = sqlite3.connect(self._uri, uri=True), iter(range(self.origin.size))
        # `tiles` may be a view, and a view can be written that never ends.
        connection.set_progress_handler(lambda: next(steps, None) is None, 1000)
        connection.text_factory = lambda text: text.decode(errors="replace")
        return connection

    def _rows(self, query: str, *values: int) -> list[Any]:
        with closing(self._connected()) as connection:
            return connection.execute(query, values).fetchmany(MOST_TILES + 1)

    def _flipped(self, zoom: int, row: int) -> int:
        """Rows count from the south, but some writers say that theirs do not."""
        return row if self.metadata.get("scheme") == "xyz" else (1 << zoom) - 1 - row

    def listed(self, zoom: int, within: TileRange) -> Iterator[Tile]:
        columns, rows = within
        if not within.tile_count:
            return
        query = "select tile_column, tile_row from tiles where zoom_level = ? "
        query += "and tile_column between ? and ? and tile_row between ? and ?"
        ends = sorted(self._flipped(zoom, row) for row in (rows[0], rows[-1]))
        for x, y in self._rows(query, zoom, columns[0], columns[-1], *ends):
            yield x, self._flipped(zoom, y)

    def read(self, zoom: int, tiles: list[Tile]) -> Iterator[bytes]:
        query = "select tile_data from tiles "
        query += "where zoom_level = ? and tile_column = ? and tile_row = ?"
        with closing(self._connected()) as connection:
            for x, y in tiles:
                (data,) = connection.execute(query, (zoom, x, self._flipped(zoom, y))).fetchone()
                yield self.origin.unzipped(data or b"", zlib_too=True)


class VectorTileFolder(TileStore):
    """Folders of pictures are read file by file, as `raster.map_tiles` places them."""

    is_vector = True

    def __init__(self, origin: LocalFile) -> None:
        self.origin, self._folder = origin, origin.path
        self.zooms, self.metadata = list(levels_of(origin.path)), {}
        described = self._member(origin.path / "metadata.json")
        if described.version() and described.path.is_file():
            with described.parsing("JSON"):
                self.metadata = dict(json.loads(described.whole()))
        self._files: dict[Tile, Path] = {}

    def _member(self, path: Path) -> LocalFile:
        relative = path.relative_to(self._folder.parent).as_posix()
        assert isinstance(self.origin, LocalFile)
        return self.origin.beside(relative)

    def listed(self, zoom: int, within: TileRange) -> Iterator[Tile]:
        level = levels_of(self._folder)[zoom]
        for folder in (level, *level.iterdir()):  # So that an added tile is noticed.
            self._member(folder).version()
        for (x, y), path in tiles_in(level).items():
            y = (1 << zoom) - 1 - y if self.metadata.get("scheme") == "tms" else y
            if within.holds(x, y):
                self._files[x, y] = path
                yield x, y

    def read(self, zoom: int, tiles: list[Tile]) -> Iterator[bytes]:
        for file in (self._member(self._files[tile]) for tile in tiles):
            yield file.unzipped(file.whole())
