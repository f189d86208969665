"""Stores a tile's level of the height pyramid in its shard, and loads four for their parent."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats32
from farfield.catalog.compression import byte_planes, from_byte_planes, unzigzag, zigzag
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.terrain.height_pyramid import (
    DEVIATION,
    GAP,
    HIGHEST,
    LOWEST,
    HeightSummary,
    coarsen,
    infer_spans,
    summary_of,
)
from farfield.processing.terrain.quadtree import LAST_FULL_LEVEL, SIDE, TileKey
from farfield.processing.terrain.tin.grid import cover_of

SQUARES = SIDE << LAST_FULL_LEVEL
"""Squares across the summary of any coarse tile."""

_SMOOTH = 8
"""Squares that deviate by at most this many quanta store nothing else."""
_ROUGH = 255
_VOID = np.iinfo(np.int32).min


class SummaryWindow(NamedTuple):
    """The part of a tile's summary that holds any data, from an even column and row."""

    summary: HeightSummary
    column: int
    row: int


def summary_of_samples(heights: Floats32) -> SummaryWindow:
    valid = ~np.isnan(heights)
    rows, columns = (_even_span(np.flatnonzero(valid.any(axis))[[0, -1]]) for axis in (1, 0))
    own = np.ascontiguousarray(heights[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1])
    return SummaryWindow(summary_of(own, cover_of(own)), columns[0], rows[0])


def _even_span(ends: Iterable[int]) -> tuple[int, int]:
    first, *_, last = sorted(map(int, ends))
    return first & ~1, last + 1 & ~1


def _quantum(spacing: float, level: int) -> float:
    """The height step: about an eighth of the width of the squares that this level stores."""
    return 2.0 ** (math.floor(math.log2(spacing / 4)) + level - LAST_FULL_LEVEL)


def store_summary(writer: ShardWriter, windowed: SummaryWindow, spacing: float, level: int) -> None:
    summary, quantum = windowed.summary, _quantum(spacing, level)
    levels = np.rint(np.clip(summary.heights[::2, ::2] / quantum, -(2**30), 2**30))
    heights = np.ascontiguousarray(levels * quantum, np.float32)
    squares = coarsen(summary, cover_of(summary.heights), heights, cover_of(heights)).squares
    deviation = np.ceil(squares[..., DEVIATION] / quantum)
    rough = deviation > _SMOOTH
    filled = rough & ~np.isnan(squares[..., LOWEST])
    classes = np.where(rough, _ROUGH - filled, deviation).astype(np.uint8)
    # Rounded outwards, which packs better; the gap grows to match.
    details = squares[filled] / quantum
    details[:, LOWEST] = np.floor(details[:, LOWEST])
    details[:, GAP] += 1
    details[:, [DEVIATION, HIGHEST, GAP]] = np.ceil(details[:, [DEVIATION, HIGHEST, GAP]])
    steps = np.where(np.isnan(levels), _VOID, levels).astype(np.int32)
    steps = np.diff(steps, axis=1, prepend=np.int32(0))
    writer.add_array("summary/steps", _byte_planes(zigzag(steps)))
    rows, columns = classes.shape
    writer.meta["summary"] = [windowed.column // 2, windowed.row // 2, columns, rows]
    writer.add_array("summary/classes", classes)
    writer.add_array("summary/details", _byte_planes(np.ascontiguousarray(details.T)))


def _byte_planes(words: Array) -> Array:
    return np.ascontiguousarray(byte_planes(words)).reshape(words.itemsize, *words.shape)


def _words(planes: Array, kind: type) -> Array:
    return from_byte_planes(planes, kind).reshape(planes.shape[1:])


def load_summary(children: Mapping[TileKey, Shard], spacing: float) -> SummaryWindow:
    windows = {}
    for child, shard in children.items():
        column, row, columns, rows = shard.meta["summary"]
        column, row = column + SQUARES // 2 * (child.x & 1), row + SQUARES // 2 * (child.y & 1)
        windows[child] = (column, column + columns), (row, row + rows)
    (west, east), (south, north) = (
        _even_span(end for window in windows.values() for end in window[axis]) for axis in (0, 1)
    )
    heights = np.full((north - south + 1, east - west + 1), np.nan, np.float32)
    squares = np.full((north - south, east - west, 4), np.nan, np.float32)
    squares[..., DEVIATION] = np.inf
    quantum = _quantum(spacing, next(iter(children)).level)
    for child, shard in children.items():
        (left, right), (bottom, top) = np.subtract(windows[child], [[west], [south]])
        steps = unzigzag(_words(shard.array("summary/steps"), np.uint32)).view(np.int32)
        levels = np.cumsum(steps, axis=1, dtype=np.int32)
        own_heights = heights[bottom : top + 1, left : right + 1]
        np.copyto(own_heights, levels * quantum, where=levels != _VOID, casting="unsafe")
        classes = shard.array("summary/classes")
        own = squares[bottom:top, left:right]
        own[..., DEVIATION] = np.where(classes <= _SMOOTH, classes * np.float32(quantum), np.inf)
        own[classes == _ROUGH - 1] = _words(shard.array("summary/details"), np.float32).T * quantum
    summary = HeightSummary(heights, squares)
    infer_spans(summary, _SMOOTH * quantum)
    return SummaryWindow(summary, west, south)
