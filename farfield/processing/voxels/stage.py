"""The build stage of `voxels`: bakes the finest tiles, merges coarser ones, and compresses all."""

from farfield.catalog.far_field.payload import Hemisphere
from farfield.catalog.voxels.model import Voxels
from farfield.processing.quadtree import QuadCell
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task


def build(stage: Stage[Voxels]) -> StageResult:
    from farfield.processing.far_field.bake_plan import BakePlan, BakeScene, texel_of
    from farfield.processing.voxels import tiles

    plan, hemisphere = BakePlan(stage), Hemisphere(stage.declaration.directions)

    def scene(tile: QuadCell) -> BakeScene:
        return plan.scene(tile, texel_of(tile) / tiles.SAMPLES)

    samples = plan.sample(
        "voxels",
        lambda tile: Task(tiles.bake_tile, tile, scene(tile), hemisphere),
        lambda tile, finer: Task(tiles.merge_tile, tile, scene(tile), hemisphere, finer),
    )
    roots = plan.encode("voxels", tiles.encode_family, samples, hemisphere)
    info = {"texel": plan.texel, "views": len(hemisphere.directions), "ambient": True}
    info["ground_ambient"] = True
    return StageResult(roots, info, bounds=plan.bounds)
