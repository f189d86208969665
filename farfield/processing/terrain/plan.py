"""Divides a terrain into tasks, and samples each area only as finely as its files are."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from farfield.catalog.shard import Shard
from farfield.processing.tasks import Task
from farfield.processing.terrain.mixed_summary import Quadrant
from farfield.processing.terrain.quadtree import (
    GUTTER,
    LAST_FULL_LEVEL,
    MAX_TEXTURE_LEVELS,
    SIDE,
    SUBTREE_LEVEL,
    ElevationMosaic,
    TileInputs,
    TileKey,
)
from farfield.processing.terrain.tile_tasks import (
    Sides,
    build_coarse_tile,
    build_mixed_tile,
    build_subtree,
    build_tile,
)
from farfield.sources.raster.mosaic import touching

_FINEST_BORDER_LEVEL = 1
"""A tile of this level is sampled finely throughout if a fine file touches it."""


@dataclass(frozen=True)
class _PlannedTile:
    """A tile that has a shard. Its inputs and key are on its own level of the grid."""

    inputs: TileInputs
    key: TileKey
    is_subtree: bool = False
    is_mixed: bool = False


class TerrainPlan:
    """Tiles by their keys on the finest level of the grid."""

    def __init__(self, inputs: TileInputs, keep_tolerance: bool) -> None:
        """Without `keep_tolerance`, the tolerance grows with the spacing."""
        self._inputs, self.roots = inputs, _roots(inputs.heights)
        self._tiles: dict[TileKey, _PlannedTile] = {}
        for root in self.roots:
            for tile, heights, level in _areas(root, inputs.heights):
                own = replace(inputs, heights=heights)
                if level is None:
                    own = own.coarsened(tile.level, keep_tolerance)
                    self._tiles[tile] = _PlannedTile(own, tile.on_level(tile.level), is_mixed=True)
                else:
                    self._divide(tile, own.coarsened(level, keep_tolerance), level)

    def _divide(self, top: TileKey, inputs: TileInputs, grid_level: int) -> None:
        waiting = [(top, inputs)]
        for tile, wider in waiting:
            key = tile.on_level(grid_level)
            own = wider.around(key)
            if not own.heights.sources:
                continue
            colour_level = own.colour_level(key)
            too_deep = colour_level is not None and key.level - colour_level > MAX_TEXTURE_LEVELS
            is_subtree = key.level <= SUBTREE_LEVEL and not too_deep
            self._tiles[tile] = _PlannedTile(own, key, is_subtree)
            waiting += [] if is_subtree else [(child, own) for child in tile.children()]

    def subtrees(self, quantum: float | None) -> dict[TileKey, Task]:
        """With a `quantum`, they keep their samples."""
        kept = [quantum] if quantum else []
        planned = ((tile, own) for tile, own in self._tiles.items() if own.is_subtree)
        return {tile: Task(build_subtree, own.inputs, own.key, *kept) for tile, own in planned}

    def levels_above(self) -> list[int]:
        return sorted({tile.level for tile, own in self._tiles.items() if not own.is_subtree})

    def above(self, level: int, shards: Mapping[TileKey, Shard]) -> dict[TileKey, Task]:
        """The tasks of one level, given the shards of those below that have a surface."""
        return {
            tile: self._task_above(tile, below)
            for tile, own in self._tiles.items()
            if tile.level == level and not own.is_subtree
            if (below := {child: shards[child] for child in tile.children() if child in shards})
        }

    def _task_above(self, tile: TileKey, shards: Mapping[TileKey, Shard]) -> Task:
        planned, colours = self._tiles[tile], self._inputs.colours
        key, has_parent = planned.key, tile not in self.roots
        # The children's shards stand for the imagery, and above the full levels for the heights.
        own = replace(planned.inputs, colours=colours and replace(colours, sources=()))
        below = [(self._tiles[child].key, shard) for child, shard in shards.items()]
        if key.level <= LAST_FULL_LEVEL and not planned.is_mixed:
            return Task(build_tile, own, key, below, key.level == LAST_FULL_LEVEL and has_parent)
        own = replace(own, heights=replace(own.heights, sources=()))
        neighbours = _neighbours(self._inputs.heights, tile)
        if not planned.is_mixed:
            return Task(build_coarse_tile, own, key, below, has_parent, neighbours)
        children = ((self._tiles[child], shard) for child, shard in shards.items())
        quadrants = [Quadrant(c.key, c.inputs.heights, shard, c.is_mixed) for c, shard in children]
        return Task(build_mixed_tile, own, key, quadrants, neighbours)


def _areas(
    tile: TileKey, heights: ElevationMosaic
) -> Iterator[tuple[TileKey, ElevationMosaic, int | None]]:
    """The largest tiles that need one level of the grid, and with None the mixed ones above."""
    if heights.grid.coarser:
        near = touching(heights.sources, heights.box(tile, GUTTER + 1))
        heights = replace(heights, sources=near)
    if not (levels := set(map(heights.grid.level_of, heights.sources))):
        return
    level = min(*levels, tile.level)  # A tile needs whole squares.
    if len(levels) > 1 and tile.level > level + _FINEST_BORDER_LEVEL:
        below = [area for child in tile.children() for area in _areas(child, heights)]
        if any(own != level for _, _, own in below):
            yield from [*below, (tile, heights, None)]
            return
    yield tile, heights, level


def _roots(heights: ElevationMosaic) -> list[TileKey]:
    """The root tiles: at most four, of the first level whose tiles are as large as the data."""
    columns, rows = heights.grid.cols, heights.grid.rows
    level = max(math.ceil(math.log2(max(len(columns), len(rows)) / SIDE)), 0)
    side = SIDE << level
    xs, ys = (
        range(samples[0] // side, max(samples[-1] - 1, samples[0]) // side + 1)
        for samples in (columns, rows)
    )
    return [TileKey(level, x, y) for y in ys for x in xs]


def _neighbours(heights: ElevationMosaic, tile: TileKey) -> Sides:
    columns, rows, side = heights.grid.cols, heights.grid.rows, tile.squares
    west, south = tile.x * side, tile.y * side
    return columns[0] < west, rows[0] < south, columns[-1] > west + side, rows[-1] > south + side
