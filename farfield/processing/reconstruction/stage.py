"""Building models from a surface model, out of core.

Cells find their roofs independently. A building that a border cuts is then put together and
simplified whole, by the cell in which it begins, so there is no seam to keep consistent.
"""

from dataclasses import replace
from itertools import product

from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.imagery import Imagery
from farfield.catalog.mesh.model import MeshLook
from farfield.catalog.reconstruction import Reconstruction
from farfield.catalog.shard import Shard
from farfield.processing.mesh.hierarchy import build_hierarchy
from farfield.processing.reconstruction import cell_detection
from farfield.processing.reconstruction.block_assembly import groups_by_cell
from farfield.processing.reconstruction.cell_detection import CellIndex, HeightRaster
from farfield.processing.reconstruction.grid import CELL, spacing_of, working_grid
from farfield.processing.reconstruction.model_shards import model_groups
from farfield.processing.reconstruction.texturing import Orthophoto, store_models
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task
from farfield.sources.raster.mosaic import SampleGrid

COARSEST_USEFUL = 5.0
_MESHING_KEYS = ("tolerance", "constraints", "epsilon", "min_building_area")
_LOOK_KEYS = ("imagery", "textured", *MeshLook.model_fields)
_FACADE_KEYS = ("min_facade_area", "facade_distance", "facade_angle")


def build(stage: Stage[Reconstruction]) -> StageResult:
    keys = stage.declaration
    surface = _raster(stage, keys.surface)
    grid = working_grid(surface.dataset, surface.sources, keys)
    detections = _detect_roofs(stage, surface, grid)
    modelling = _without(keys, *_LOOK_KEYS)
    tasks = [Task(model_groups, groups, grid, modelling) for groups in groups_by_cell(detections)]
    solids = stage.run("buildings", tasks)
    photo = None
    if keys.imagery and keys.textured:
        photo = Orthophoto(stage.dataset(keys.imagery, Imagery), stage.sources(keys.imagery))
    filled = [shard for shard in solids if shard.meta["solids"]]
    tasks = [Task(store_models, each, photo and photo.near(each.meta["box"])) for each in filled]
    tree = build_hierarchy(stage, stage.run("textures", tasks))

    def total(key: str) -> int:
        return sum(shard.meta[key] for shard in solids)

    warnings = list(tree.warnings)
    if not total("solids"):
        warnings.append(f"no building was found in {keys.surface!r}; is it a surface model?")
    if spacing_of(grid) > COARSEST_USEFUL:
        warnings.append(f"samples {spacing_of(grid):.3g} m apart show only the largest buildings")
    if photo and tasks and not any(task.arguments[1] for task in tasks):
        warnings.append(f"the imagery {keys.imagery!r} misses the roofs, or is too coarse for them")
    if total("thinned"):
        warnings.append(f"{total('thinned')} very large block(s) were modelled on a coarser grid")
    facts = {
        "buildings": total("solids"),
        "skipped": total("skipped"),
        "samples": sum(shard.meta["samples"] for shard in detections.values()),
        "resolution": spacing_of(grid),
        "model_triangles": total("triangles"),
    }
    return replace(tree, info={**tree.info, **facts}, warnings=warnings)


def _raster(stage: Stage[Reconstruction], name: str) -> HeightRaster:
    return HeightRaster(stage.dataset(name, Elevation), stage.sources(name))


def _without(keys: Reconstruction, *names: str) -> Reconstruction:
    """Reset the keys that a step does not read, so that changing them does not make it stale."""
    fields = Reconstruction.model_fields
    return keys.model_copy(update={name: fields[name].default for name in names if name != "kind"})


def _detect_roofs(
    stage: Stage[Reconstruction], surface: HeightRaster, grid: SampleGrid
) -> dict[CellIndex, Shard]:
    keys = _without(stage.declaration, *_MESHING_KEYS, *_FACADE_KEYS, *_LOOK_KEYS)
    ground = _raster(stage, keys.ground) if keys.ground else None
    cells: set[CellIndex] = set()
    for source in surface.sources:
        col0, row0, cols, rows = grid.window(source.bounds)
        across = range(col0 // CELL, (col0 + cols - 1) // CELL + 1)
        cells.update(product(across, range(row0 // CELL, (row0 + rows - 1) // CELL + 1)))
    tasks = {}
    for cell in sorted(cells, key=lambda cell: cell[::-1]):  # By rows, as files store them.
        wide = cell_detection.surroundings(cell, grid, keys)
        rasters = (surface.near(grid, wide), ground and ground.near(grid, wide))
        tasks[cell] = Task(cell_detection.detect_cell, cell, grid, keys, rasters)
    return dict(zip(tasks, stage.run("roofs", list(tasks.values())), strict=True))
