"""The build stage of `mesh`: reads the buildings, then builds the quadtree over them."""

from farfield.catalog.mesh.model import Mesh
from farfield.processing.mesh.hierarchy import build_hierarchy
from farfield.processing.mesh.reading import read_buildings
from farfield.processing.stage import Stage, StageResult


def build(stage: Stage[Mesh]) -> StageResult:
    return build_hierarchy(stage, read_buildings(stage, stage.declaration))
