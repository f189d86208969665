"""Fetches the map tiles within `bounds` from a URL with {z}, {x} and {y}."""

from collections.abc import Iterator
from itertools import product
from typing import IO

from farfield.aliases import Box
from farfield.sources.extracts import tile_grid
from farfield.sources.extracts.batches import fetched
from farfield.sources.extracts.origin import MissingFileError, Origin
from farfield.sources.extracts.remote_file import RefusalError
from farfield.sources.extracts.tile_grid import MERCATOR, Tile, TileRange
from farfield.sources.extracts.tile_stores import TileStore, holds_vectors

MOST_UNASKED = 1000
"""Tiles that are fetched of a level that nobody has declared."""
_FINEST_UNASKED = 22


class TileServer(TileStore):
    """A server lists nothing, so the tiles wait in `spool` once they are known to exist."""

    def __init__(self, origin: Origin, spool: IO[bytes]) -> None:
        self.origin, self._spool, self.metadata = origin, spool, {}
        self.zooms = list(range(tile_grid.DEEPEST_ZOOM + 1))
        self._places: dict[Tile, tuple[int, int]] = {}

    def chosen(self, zoom: int | None, box: Box | None) -> tuple[int, list[Tile]]:
        if box is None:
            raise self.origin.problem("nothing tells where its tiles are; give `bounds`")
        zoom, tiles = super().chosen(self._finest(box) if zoom is None else zoom, box)
        if not tiles:
            raise self.origin.problem("the server has no tile within `bounds` at this `zoom`")
        return zoom, tiles

    def _finest(self, box: Box) -> int:
        """Beyond their finest level, servers answer that a tile is missing, or refuse it."""
        failure: Exception = self.origin.problem("the server has no tile within `bounds`")
        for zoom in range(_FINEST_UNASKED, -1, -1):
            within = MERCATOR.cells(box, MERCATOR.side(zoom))
            if not 0 < within.tile_count <= MOST_UNASKED:
                continue
            across, down = ([each[len(each) * at // 4] for at in (2, 1, 3)] for each in within)
            for x, y in dict.fromkeys(zip(across, down, strict=True)):
                try:
                    self._file(zoom, x, y).whole()
                except MissingFileError:
                    continue
                except RefusalError as error:
                    failure = error
                    break
                return zoom
        raise failure

    def _file(self, zoom: int, x: int, y: int) -> Origin:
        places = {"{z}": zoom, "{x}": x, "{y}": y, "{-y}": (1 << zoom) - 1 - y}
        name = self.origin.relative
        for key, value in places.items():
            name = name.replace(key, str(value))
        return self.origin.beside(name)

    def listed(self, zoom: int, within: TileRange) -> Iterator[Tile]:
        tile_grid.check_tiles(self.origin, within.tile_count)
        files = {self._file(zoom, *tile): tile for tile in product(*within)}
        for file, data in fetched(files, []):
            if plain := file.unzipped(data):
                self.is_vector = holds_vectors(plain)
                self._places[files[file]] = self._spool.tell(), self._spool.write(data)
                yield files[file]

    def read(self, zoom: int, tiles: list[Tile]) -> Iterator[bytes]:
        for start, size in map(self._places.__getitem__, tiles):
            self._spool.seek(start)
            yield self.origin.unzipped(self._spool.read(size))
