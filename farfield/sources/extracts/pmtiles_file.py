"""Lists and reads the tiles of PMTiles 3, touching only the directories that an area needs."""

import json
import struct
from bisect import bisect_right
from collections.abc import Iterator
from itertools import product

import numpy as np
import zstandard
from pmtiles.tile import tileid_to_zxy, zxy_to_tileid

from farfield.sources.extracts.origin import LARGEST_PIECE, Origin
from farfield.sources.extracts.tile_grid import Tile, TileRange
from farfield.sources.extracts.tile_stores import TileStore

_HEADER = struct.Struct("<7sB8Q25x5B4ix2i")
_BROTLI, _ZSTANDARD = 3, 4
_VECTOR = 1
_DEEPEST_DIRECTORY = 4
_READ_AT_ONCE = 4 << 20

IdRange = tuple[int, int]


class PmTiles(TileStore):
    """The pmtiles package would unpack a directory of any size, and only from gzip."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        magic, version, *fields = _HEADER.unpack(origin.exactly(0, _HEADER.size))
        if magic != b"PMTiles" or version != 3:
            raise origin.problem("it is not PMTiles of version 3; `pmtiles convert` makes that")
        self._root, metadata, (self._leaves, _), (self._data, length) = (
            fields[at : at + 2] for at in (0, 2, 4, 6)
        )
        self._inner_packing, self._tile_packing, form, lowest, highest = fields[8:13]
        if _BROTLI in (self._inner_packing, self._tile_packing):
            raise origin.problem("it is compressed with Brotli; write it with gzip or zstd")
        if self._data + length > origin.size:
            raise origin.problem(
                f"truncated: it has {origin.size:,} of {self._data + length:,} bytes"
            )
        self.is_vector, self.zooms = form == _VECTOR, list(range(lowest, highest + 1))
        degrees = [each / 1e7 for each in fields[13:]]
        text = self._unpacked(origin.exactly(*metadata), self._inner_packing)
        self.metadata = {**json.loads(text or "{}"), "bounds": degrees[:4], "center": degrees[4:]}
        self._places: dict[Tile, tuple[int, int]] = {}

    def _unpacked(self, data: bytes, packing: int) -> bytes:
        if packing != _ZSTANDARD:
            return self.origin.unzipped(data)
        data = zstandard.ZstdDecompressor().stream_reader(data).read(LARGEST_PIECE + 1)
        self.origin.check_piece(len(data))
        return data

    def listed(self, zoom: int, within: TileRange) -> Iterator[Tile]:
        wanted = _id_ranges(zoom, within)
        start, size = self._root
        for tile_id, offset, length in self._entries(start, size, wanted, set(), 1):
            _, x, y = tileid_to_zxy(tile_id)
            if within.holds(x, y):
                self._places[x, y] = self._data + offset, length
                yield x, y

    def _entries(
        self, start: int, size: int, wanted: list[IdRange], seen: set[int], depth: int
    ) -> Iterator[tuple[int, int, int]]:
        if start in seen or depth > _DEEPEST_DIRECTORY:
            raise self.origin.problem("damaged: its directories form a cycle, or nest too deeply")
        seen.add(start)
        entries = _directory(self._unpacked(self.origin.exactly(start, size), self._inner_packing))
        ends = [end for _, end in wanted]
        for index, (first, run, length, offset) in enumerate(entries):
            # An entry with no run is a directory of all tiles up to the next entry.
            after = entries[index + 1][0] if index + 1 < len(entries) else 1 << 64
            last, shared = first + run if run else after, []
            for at in range(bisect_right(ends, first), len(wanted)):
                if wanted[at][0] >= last:
                    break
                shared.append((max(wanted[at][0], first), min(wanted[at][1], last)))
            if run:
                yield from ((each, offset, length) for span in shared for each in range(*span))
            elif shared:
                yield from self._entries(self._leaves + offset, length, shared, seen, depth + 1)

    def read(self, zoom: int, tiles: list[Tile]) -> Iterator[bytes]:
        for first in range(0, len(tiles), 64):
            places = [self._places[tile] for tile in tiles[first : first + 64]]
            packed = dict(self._pieces(sorted(set(places))))
            yield from (self._unpacked(packed[place], self._tile_packing) for place in places)

    def _pieces(self, places: list[tuple[int, int]]) -> Iterator[tuple[tuple[int, int], bytes]]:
        """Tiles that follow each other in the file are read at once."""
        runs: list[list[tuple[int, int]]] = []
        for place in places:
            if (
                not runs
                or sum(runs[-1][-1]) != place[0]
                or place[0] > runs[-1][0][0] + _READ_AT_ONCE
            ):
                runs.append([])
            runs[-1].append(place)
        for run in runs:
            start = run[0][0]
            data = self.origin.exactly(start, sum(run[-1]) - start)
            yield from (((at, size), data[at - start : at - start + size]) for at, size in run)


def _id_ranges(zoom: int, within: TileRange) -> list[IdRange]:
    """Ids that cover some tiles. Those under a coarser tile are one piece of the Hilbert curve."""
    if not within.tile_count:
        return []
    up = min(max(max(map(len, within)).bit_length() - 6, 0), zoom)
    columns, rows = (range(each[0] >> up, (each[-1] >> up) + 1) for each in within)
    first, first_above = zxy_to_tileid(zoom, 0, 0), zxy_to_tileid(zoom - up, 0, 0)
    steps = sorted(zxy_to_tileid(zoom - up, *tile) - first_above for tile in product(columns, rows))
    return [(first + (step << 2 * up), first + (step + 1 << 2 * up)) for step in steps]


def _directory(data: bytes) -> list[list[int]]:
    """For each entry: its first id, its run of tiles, its length and its offset."""
    codes = np.frombuffer(data, np.uint8)
    starts = np.flatnonzero(np.r_[True, codes[:-1] < 128])
    places = np.arange(len(codes)) - np.repeat(starts, np.diff(starts, append=len(codes)))
    numbers = np.add.reduceat((codes & 127).astype(np.uint64) << 7 * places.astype("u8"), starts)
    steps, runs, lengths, offsets = numbers[1:].reshape(4, int(numbers[0]))
    entries: list[list[int]] = np.column_stack([steps.cumsum(), runs, lengths, offsets]).tolist()
    end = 0
    for entry in entries:
        entry[3] = entry[3] - 1 if entry[3] else end
        end = entry[3] + entry[2]
    return entries
