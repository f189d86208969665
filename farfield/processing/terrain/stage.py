"""The terrain stage: a quadtree of irregular meshes with measured errors, normal maps and imagery.

After chapter 2 of Wahl's thesis. Subtrees are built first, and then each level above them.
"""

import shapely

from farfield.aliases import Json
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.imagery import Imagery
from farfield.catalog.shard import Shard
from farfield.catalog.terrain.model import Terrain
from farfield.catalog.terrain.samples import sample_quantum
from farfield.errors import FarfieldError
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task
from farfield.processing.terrain.first_kernels import compile_first_kernels
from farfield.processing.terrain.plan import TerrainPlan
from farfield.processing.terrain.quadtree import ElevationMosaic, ImageryMosaic, TileInputs, TileKey
from farfield.processing.terrain.tile_tasks import joint_bounds
from farfield.sources import boxes

TOLERANCE_PER_SPACING = 1 / 20


def build(stage: Stage[Terrain]) -> StageResult:
    inputs = _inputs(stage)
    compile_first_kernels(stage.context.runner, walls=stage.declaration.walls)
    plan = TerrainPlan(inputs, keep_tolerance=stage.declaration.tolerance is not None)
    shards: dict[TileKey, Shard] = {}

    def run(label: str, tasks: dict[TileKey, Task]) -> None:
        made = zip(tasks, stage.run(label, list(tasks.values())), strict=True)
        shards.update((tile, shard) for tile, shard in made if shard.meta)

    run("fine tiles", plan.subtrees(_kept_quantum(inputs)))
    for level in plan.levels_above():
        run("coarse tiles", plan.above(level, shards))
    return _tree(stage, inputs, [shards[tile] for tile in plan.roots if tile in shards])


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


def _kept_quantum(inputs: TileInputs) -> float | None:
    """That of the samples which are kept for analysis. None if the meshes are as exact."""
    quantum = sample_quantum(min(inputs.heights.grid.dx, inputs.heights.grid.dy))
    return quantum if inputs.tolerance > quantum else None


def _areas(heights: ElevationMosaic) -> list[Json]:
    """The bounds and spacing of each cluster of files that share a level of the grid."""
    grid, areas = heights.grid, []
    for level in (0, *grid.coarser):
        own = [shapely.box(*s.bounds) for s in heights.sources if grid.level_of(s) == level]
        clusters = shapely.bounds(shapely.get_parts(shapely.union_all(own))).tolist()
        areas += [{"bounds": bounds, "spacing": grid.dx * 2**level} for bounds in clusters]
    return areas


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
    if quantum := _kept_quantum(inputs):
        info["sample_quantum"] = quantum
    if grid.coarser:
        coarsest = inputs.coarsened(grid.coarser[-1], terrain.tolerance is not None)
        info["tolerance"] = coarsest.tolerance
        info["areas"] = _areas(heights)
    warnings = []
    box = bounds[0], bounds[1], bounds[3], bounds[4]
    if inputs.colours and all(boxes.gap(own.bounds, box) > 0 for own in inputs.colours.sources):
        warnings.append(
            f"the imagery {terrain.imagery!r} lies beside the terrain, and is not shown"
        )
    return StageResult([(shard, 0) for shard in roots], info, warnings, bounds=tuple(bounds))
