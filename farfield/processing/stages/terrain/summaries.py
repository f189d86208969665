"""How a coarse tile hands its summary of the heights to its parent, through its shard."""

import math
from collections.abc import Mapping

import numpy as np

from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.kernels.height_summary import (
    DEVIATION,
    GAP,
    HIGHEST,
    LOWEST,
    Summary,
    halved,
    infer_spans,
)
from farfield.processing.kernels.tin.grid import cover_of
from farfield.processing.stages.terrain.tiles import LAST_FULL_LEVEL, SIDE, Tile

SQUARES = SIDE << LAST_FULL_LEVEL
"""Across the summary of any coarse tile."""

_SMOOTH = 8
"""Squares that deviate by at most this many quanta store nothing else."""
_ROUGH = 255
_VOID = np.iinfo(np.int32).min


def _quantum(spacing: float, level: int) -> float:
    """About an eighth of the squares that a tile of this level hands on."""
    return 2.0 ** (math.floor(math.log2(spacing / 4)) + level - LAST_FULL_LEVEL)


def store_summary(writer: ShardWriter, summary: Summary, spacing: float, level: int) -> None:
    quantum = _quantum(spacing, level)
    levels = np.rint(np.clip(summary.heights[::2, ::2] / quantum, -(2**30), 2**30))
    heights = np.ascontiguousarray(levels * quantum, np.float32)
    squares = halved(summary, cover_of(summary.heights), heights, cover_of(heights)).squares
    deviation = np.ceil(squares[..., DEVIATION] / quantum)
    rough = deviation > _SMOOTH
    filled = rough & ~np.isnan(squares[..., LOWEST])
    classes = np.where(rough, _ROUGH - filled, deviation).astype(np.uint8)
    # Rounded outwards, which packs better; the gap owns up to it.
    details = squares[filled] / quantum
    details[:, LOWEST] = np.floor(details[:, LOWEST])
    details[:, GAP] += 1
    details[:, [DEVIATION, HIGHEST, GAP]] = np.ceil(details[:, [DEVIATION, HIGHEST, GAP]])
    steps = np.where(np.isnan(levels), _VOID, levels).astype(np.int32)
    steps = np.diff(steps, axis=1, prepend=np.int32(0))
    writer.add_array("summary/steps", _byte_planes((steps << 1) ^ (steps >> 31)))
    writer.add_array("summary/classes", classes)
    writer.add_array("summary/details", _byte_planes(np.ascontiguousarray(details.T)))


def _byte_planes(words: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(words[..., None].view(np.uint8), -1, 0))


def _words(planes: np.ndarray, kind: type) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(planes, 0, -1)).view(kind)[..., 0]


def load_summary(children: Mapping[Tile, Shard], spacing: float) -> Summary:
    heights = np.full((SQUARES + 1, SQUARES + 1), np.nan, np.float32)
    squares = np.empty((SQUARES, SQUARES, 4), np.float32)
    squares[..., DEVIATION], squares[..., LOWEST:] = np.inf, np.nan
    half, quantum = SQUARES // 2, _quantum(spacing, next(iter(children)).level)
    for child, shard in children.items():
        row, column = half * (child.y & 1), half * (child.x & 1)
        folded = _words(shard.array("summary/steps"), np.uint32)
        steps = (folded >> 1).view(np.int32) ^ -(folded & 1).view(np.int32)
        levels = np.cumsum(steps, axis=1, dtype=np.int32)
        own_heights = heights[row : row + half + 1, column : column + half + 1]
        np.copyto(own_heights, levels * quantum, where=levels != _VOID, casting="unsafe")
        classes = shard.array("summary/classes")
        own = squares[row : row + half, column : column + half]
        own[..., DEVIATION] = np.where(classes <= _SMOOTH, classes * np.float32(quantum), np.inf)
        own[classes == _ROUGH - 1] = _words(shard.array("summary/details"), np.float32).T * quantum
    summary = Summary(heights, squares)
    infer_spans(summary, _SMOOTH * quantum)
    return summary
