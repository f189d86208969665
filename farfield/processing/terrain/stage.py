"""The terrain stage: a quadtree of irregular meshes with measured errors, normal maps and imagery.

After chapter 2 of Wahl's thesis. Subtrees are built first, and then each level above them.
"""

import math
from collections import defaultdict
from dataclasses import replace

from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.imagery import Imagery
from farfield.catalog.shard import Shard
from farfield.catalog.terrain.model import Terrain
from farfield.errors import FarfieldError
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task
from farfield.processing.terrain.quadtree import (
    LAST_FULL_LEVEL,
    MAX_TEXTURE_LEVELS,
    SIDE,
    SUBTREE_LEVEL,
    ElevationMosaic,
    ImageryMosaic,
    TileInputs,
    TileKey,
)
from farfield.processing.terrain.tile_tasks import (
    ChildShards,
    Sides,
    build_coarse_tile,
    build_subtree,
    build_tile,
    joint_bounds,
)
from farfield.sources import boxes

TOLERANCE_PER_SPACING = 1 / 20


def build(stage: Stage[Terrain]) -> StageResult:
    inputs = _inputs(stage)
    roots = _roots(inputs.heights)
    subtrees: dict[TileKey, TileInputs] = {}
    above: defaultdict[int, dict[TileKey, TileInputs]] = defaultdict(dict)
    waiting = [(tile, inputs) for tile in roots]
    for tile, wider in waiting:
        own = wider.around(tile)
        if not own.heights.sources:
            continue
        colour_level = own.colour_level(tile)
        too_deep = colour_level is not None and tile.level - colour_level > MAX_TEXTURE_LEVELS
        if tile.level > SUBTREE_LEVEL or too_deep:
            above[tile.level][tile] = own
            waiting += [(child, own) for child in tile.children()]
        else:
            subtrees[tile] = own

    shards: dict[TileKey, Shard] = {}

    def run(label: str, tasks: dict[TileKey, Task]) -> None:
        made = zip(tasks, stage.run(label, list(tasks.values())), strict=True)
        shards.update((tile, shard) for tile, shard in made if shard.meta)

    run("fine tiles", {tile: Task(build_subtree, own, tile) for tile, own in subtrees.items()})
    for level in sorted(above):
        tasks = {}
        for tile, own in above[level].items():
            if below := [(child, shards[child]) for child in tile.children() if child in shards]:
                tasks[tile] = _task_above(inputs, own, tile, below, tile in roots)
        run("coarse tiles", tasks)
    return _tree(stage, inputs, [shards[tile] for tile in roots if tile in shards])


def _inputs(stage: Stage[Terrain]) -> TileInputs:
    terrain = stage.declaration
    sources = stage.sources(terrain.elevation)
    if not sources:
        raise FarfieldError(f"the dataset {terrain.elevation!r} holds no heights")
    heights = ElevationMosaic.of(stage.dataset(terrain.elevation, Elevation), sources)
    colours = None
    if terrain.imagery and (pictures := stage.sources(terrain.imagery)):
        colours = ImageryMosaic.of(stage.dataset(terrain.imagery, Imagery), pictures, heights)
    tolerance = terrain.tolerance
    if tolerance is None:
        tolerance = TOLERANCE_PER_SPACING * min(heights.grid.dx, heights.grid.dy)
    return TileInputs(
        heights, colours, tolerance, terrain.walls, terrain.constraints, terrain.sea_level or 0.0
    )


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


def _task_above(
    whole: TileInputs, own: TileInputs, tile: TileKey, below: ChildShards, is_root: bool
) -> Task:
    # The children's shards stand for the imagery, and above the full levels for the heights too.
    own = replace(own, colours=whole.colours and replace(whole.colours, sources=()))
    if tile.level <= LAST_FULL_LEVEL:
        return Task(build_tile, own, tile, below, tile.level == LAST_FULL_LEVEL and not is_root)
    own = replace(own, heights=replace(own.heights, sources=()))
    return Task(build_coarse_tile, own, tile, below, not is_root, _neighbours(whole.heights, tile))


def _neighbours(heights: ElevationMosaic, tile: TileKey) -> Sides:
    columns, rows, side = heights.grid.cols, heights.grid.rows, tile.squares
    west, south = tile.x * side, tile.y * side
    return columns[0] < west, rows[0] < south, columns[-1] > west + side, rows[-1] > south + side


def _tree(stage: Stage[Terrain], inputs: TileInputs, roots: list[Shard]) -> StageResult:
    heights, terrain = inputs.heights, stage.declaration
    if not roots:
        raise FarfieldError(
            f"{heights.sources[0].path}: the dataset {terrain.elevation!r} has no three "
            "neighbouring samples with a height, so there is no surface. Check its nodata value, "
            "or set fill_voids"
        )
    bounds = joint_bounds(roots)
    grid, extent = heights.grid, (bounds[3] - bounds[0]) * (bounds[4] - bounds[1])
    info = {
        "heights": [bounds[2], bounds[5]],
        "spacing": [grid.dx, grid.dy],
        "first_sample": [grid.x0 + grid.cols[0] * grid.dx, grid.y0 + grid.rows[0] * grid.dy],
        "samples": [len(grid.cols), len(grid.rows)],
        "void_share": round(1 - sum(root.meta["area"] for root in roots) / extent, 9) + 0.0,
        "tolerance": inputs.tolerance,
        "resampled": grid.resampled,
        "errors_refer_to": "the resampled grid" if grid.resampled else "the source's samples",
    }
    warnings = []
    box = bounds[0], bounds[1], bounds[3], bounds[4]
    if inputs.colours and all(boxes.gap(own.bounds, box) > 0 for own in inputs.colours.sources):
        warnings.append(
            f"the imagery {terrain.imagery!r} lies beside the terrain, and is not shown"
        )
    return StageResult([(shard, 0) for shard in roots], info, warnings, bounds=tuple(bounds))
