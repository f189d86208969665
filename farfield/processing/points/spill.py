"""Spills each run of source points to a scratch file, sorted into small spatial blocks."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Floats, Ints32, Rows
from farfield.catalog.datasets.points import PointCloud
from farfield.catalog.fingerprint import fingerprint
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.errors import FarfieldError
from farfield.processing.points.block_sort import bounding_box, distribute, fill_block, select
from farfield.processing.points.clustering import SAMPLE, PointRows
from farfield.processing.points.octree import Cube, level_holding
from farfield.processing.tasks import Unhashed, task
from farfield.sources.points.base import BRIGHTEST_8_BIT, FileSpan, PointBatch
from farfield.sources.points.reader import open_cloud
from farfield.sources.survey import Source

BLOCK = np.dtype([("low", "<f8", 3), ("high", "<f8", 3), ("first", "<i4"), ("count", "<i4")])
BLOCK_POINTS = 16384

_FARTHEST = 1e9
_NEUTRAL_GREY = 170


class PointRun(NamedTuple):
    source: Source
    dataset: PointCloud
    span: FileSpan

    @property
    def name(self) -> str:
        return fingerprint(self)


class SpilledRun(NamedTuple):
    """Some blocks of a run. The name stands for the run's content in a task's hash."""

    name: str
    color_bits: int
    """8 or 16, decided for the whole file, or 0 if the file has no colour."""
    blocks: Rows


@task("points.spill.take_census")
def index_run(writer: ShardWriter, run: PointRun, scratch: Unhashed[Path]) -> None:
    """Spill a run and store its blocks' boxes, so that a rebuild can plan without reading it."""
    batch = _placed(run)
    if len(batch.xyz):
        blocks = _spill(batch, scratch.value / run.name)
        writer.add_array("blocks", blocks)
        sample, shares = slice(None, None, len(batch.xyz) // 4096 + 1), np.arange(0.5, 64) / 64
        writer.meta = {
            "points": len(batch.xyz),
            "brightest": int(batch.color.max()),
            "is_colored": _has_real_color(batch.color),
            "classes": np.flatnonzero(np.bincount(batch.classes)),
            "heights": np.quantile(batch.xyz[sample, 2], shares).round(4),
            "intensities": np.quantile(batch.intensity[sample], shares).round(4),
        }


def write_spill(run: PointRun, scratch: Path) -> None:
    _spill(_placed(run), scratch / run.name)


def spilled_runs(runs: Sequence[PointRun], run_shards: Sequence[Shard]) -> list[SpilledRun]:
    """The runs that have points, in an order that does not depend on their files' names."""
    filled = [(run, shard) for run, shard in zip(runs, run_shards, strict=True) if shard.meta]
    bits = dict.fromkeys((run.source for run in runs), 0)
    for run, shard in filled:
        if brightest := shard.meta["brightest"]:
            bits[run.source] = max(bits[run.source], 16 if brightest > BRIGHTEST_8_BIT else 8)
    spilled = [SpilledRun(r.name, bits[r.source], shard.array("blocks")) for r, shard in filled]
    return sorted(spilled, key=lambda run: run.name)


def count(runs: Sequence[SpilledRun]) -> int:
    return sum(int(run.blocks["count"].sum()) for run in runs)


def load(cube: Cube, touching: Sequence[SpilledRun], scratch: Path) -> PointRows:
    """The points in a cube and its halo, in its cells, with 8-bit colour."""
    values = np.arange(1 << 16, dtype=np.uint16)
    color_table = {0: np.full_like(values, _NEUTRAL_GREY), 8: values.clip(0, 255), 16: values >> 8}
    # Pages of this that are never written take no memory.
    samples = np.empty(count(touching), SAMPLE)
    filled, corner = 0, cube.corner
    for run in touching:
        with (scratch / run.name).open("rb", buffering=0) as file:
            for low, _, first, length in run.blocks.tolist():
                block = samples[filled : filled + length]
                file.seek(first * SAMPLE.itemsize)
                if file.readinto(block.view(np.uint8).data) != block.nbytes:
                    raise FarfieldError(f"{file.name}: this scratch file is cut short")
                shade = color_table[run.color_bits]
                filled += select(block, low - corner, cube.cell, shade)
    return samples[:filled]


def _has_real_color(color: NDArray[np.uint16]) -> bool:
    """Whether the colours vary. Some programs fill the colour fields with one grey or white."""
    sample = color[:: len(color) // 4096 + 1]
    return bool(sample.any() if len(color) < 16 else (sample != sample[0]).any())


def _placed(run: PointRun) -> PointBatch:
    batch = open_cloud(run.dataset, run.source.path).read(run.span)
    if not len(batch.xyz):
        return batch
    xyz = np.ascontiguousarray(run.source.placement.apply(batch.xyz))
    if not -_FARTHEST < xyz.min() <= xyz.max() < _FARTHEST:
        stray = batch.xyz[~(np.abs(xyz) < _FARTHEST).all(axis=1)][0].tolist()
        raise FarfieldError(f"{run.source.path}: the point {stray} cannot be placed in the scene")
    return batch._replace(xyz=xyz)


def _spill(batch: PointBatch, path: Path) -> Rows:
    order = np.arange(len(batch.xyz), dtype=np.int32)
    samples, blocks = np.zeros(BLOCK_POINTS, SAMPLE), []
    with path.open("wb") as file:
        for first, end, (low, high) in _blocks(batch.xyz, order, 0, len(order)):
            fill_block(samples, order[first:end], batch[:4], low)
            file.write(samples[: end - first].view(np.uint8).data)
            blocks.append((low, high + (high - low) * 2.0**-23, first, end - first))
    return np.array(blocks, BLOCK)


def _blocks(xyz: Floats, order: Ints32, first: int, end: int) -> Iterator[tuple[int, int, Floats]]:
    """Sort a stretch of `order`, and yield the stretches and boxes of its blocks."""
    box = bounding_box(xyz, order[first:end])
    extent = float((box[1] - box[0]).max())
    fits = end - first <= BLOCK_POINTS
    if extent < 1e-7 or (fits and _is_compact(xyz, order[first:end], extent)):
        for start in range(first, end, BLOCK_POINTS):
            yield start, min(start + BLOCK_POINTS, end), box
        return
    # Parts are cubes of the octree, so a block seldom touches a bucket that it has no point in.
    level = level_holding(extent) - 3
    if max(np.subtract(Cube.at(level, box[1]), Cube.at(level, box[0]))) >= 8:
        level += 1
    part = Cube.at(level, box[0])
    starts = first + distribute(xyz, order[first:end], part.corner, 8 * part.size)
    for start, stop in _merged(starts.tolist(), min(BLOCK_POINTS, end - first - 1)):
        yield from _blocks(xyz, order, start, stop)


def _is_compact(xyz: Floats, rows: Ints32, extent: float) -> bool:
    """Whether no far outlier stretches a block's box, from which its density is estimated."""
    steps = np.abs(np.diff(xyz[rows[:: len(rows) // 8 + 1]], axis=0)).max(axis=1, initial=0)
    return len(rows) <= 16 or bool(extent < 64 * np.sort(steps)[len(steps) // 2])


def _merged(starts: list[int], most: int) -> Iterator[tuple[int, int]]:
    """The stretches of parts in Morton order, joined into larger cubes while they fit a block."""
    if len(starts) > 2 and starts[-1] - starts[0] > most:
        step = len(starts) // 8
        for octant in range(8):
            yield from _merged(starts[octant * step : (octant + 1) * step + 1], most)
    elif starts[-1] > starts[0]:
        yield starts[0], starts[-1]
