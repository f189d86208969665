"""The build stage of `photomesh`: spills the source, then builds regions and the cells above."""

from farfield.catalog.datasets.photogrammetry import Photogrammetry
from farfield.catalog.photomesh.model import PhotoMesh
from farfield.catalog.shard import Shard
from farfield.errors import FarfieldError
from farfield.processing.far_field.cells import TreeWalker
from farfield.processing.photomesh import spill
from farfield.processing.photomesh.footprint import footprint_task
from farfield.processing.photomesh.regions import divide
from farfield.processing.photomesh.subtrees import HIGHEST_STACKED_LEVEL, parent_task, region_task
from farfield.processing.quadtree import QuadCell
from farfield.processing.stage import BuiltRepresentation, Stage, StageResult
from farfield.processing.tasks import Task, Unhashed
from farfield.sources.buildings.notes import Notes
from farfield.sources.photogrammetry import reader

_UPSIDE_DOWN = -0.25
"""A mesh whose mean normal points down further is taken to be wound clockwise."""


def build(stage: Stage[PhotoMesh]) -> StageResult:
    name, scratch = stage.declaration.surface, Unhashed(stage.scratch)
    dataset = stage.dataset(name, Photogrammetry)
    pieces = [
        spill.MeshPiece(source, dataset, piece)
        for source in dict.fromkeys(stage.sources(name))  # A copy adds nothing.
        for piece in reader.pieces(dataset, source)
    ]
    indices = stage.run("reading", [Task(spill.index_piece, piece, scratch) for piece in pieces])
    notes = Notes()
    for index in indices:
        notes.merge(index.meta["notes"])
    triangles, area, upwards = (
        sum(index.meta[key] for index in indices) for key in ("triangles", "area", "upwards")
    )
    if not triangles:
        raise FarfieldError(
            "; ".join([f"the dataset {name!r} has no triangles", *notes.messages()])
        )
    spilled = zip(pieces, indices, strict=True)
    regions, top = divide([spill.SpilledBlocks(p.name, i.array("blocks")) for p, i in spilled])

    # The heaviest go first, so that no worker is left alone with one at the end.
    regions.sort(key=lambda region: -region.weight)
    flipped = upwards < _UPSIDE_DOWN * area
    tasks = [Task(region_task, each.cell, each.spilled, flipped, scratch) for each in regions]
    stale = (each for each, task in zip(regions, tasks, strict=True) if not stage.is_fresh(task))
    needed = {blocks.name for region in stale for blocks in region.spilled}
    lost = [p for p in pieces if p.name in needed and not (stage.scratch / p.name).exists()]
    stage.map("reading neighbours", spill.write_spill, [(piece, stage.scratch) for piece in lost])
    built = zip(regions, stage.run("simplifying and baking", tasks), strict=True)
    tops = {region.cell: shard for region, shard in built if shard.meta}

    for level in range(min(cell.level for cell in tops), top):
        families: dict[QuadCell, list[Shard]] = {}
        for cell in sorted(cell for cell in tops if cell.level == level):
            families.setdefault(cell.parent, []).append(tops.pop(cell))
        tasks = [Task(parent_task, cell, children) for cell, children in families.items()]
        tops.update(zip(families, stage.run("joining", tasks), strict=True))
    roots = [(tops[cell], 0) for cell in sorted(tops)]
    built_tree = BuiltRepresentation(
        stage.declaration, StageResult(roots), list(stage.shards.values()), {}
    )
    (footprint,) = stage.run("outline", [footprint_task(TreeWalker(built_tree))])
    info = {"triangles": triangles, "footprint": footprint.name}
    info["stacked_below_level"] = HIGHEST_STACKED_LEVEL
    return StageResult(roots, info, notes.messages())
