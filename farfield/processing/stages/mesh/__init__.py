"""Builds the `mesh` representation: a quadtree of buildings, simplified and merged level by level.

Sources are read into shards of batches, sorted by place. Each region of them becomes a subtree, and
the levels above are made from what the regions' roots draw.
"""

from farfield.catalog.kinds.mesh import Mesh
from farfield.processing.stage import Stage, Tree
from farfield.processing.stages.mesh.hierarchy import build_hierarchy
from farfield.processing.stages.mesh.reading import batches_in, read_buildings, store_batches

__all__ = ["VERSION", "batches_in", "build", "build_hierarchy", "read_buildings", "store_batches"]

VERSION = 7


def build(stage: Stage[Mesh]) -> Tree:
    return build_hierarchy(stage, read_buildings(stage, stage.declaration))
