"""Builds the `mesh` representation: a quadtree of buildings, simplified and merged level by level.

Sources are read into shards of batches, sorted by place. Each region of them becomes a subtree, and
the levels above are made from what the regions' roots draw.
"""

from farfield.catalog.mesh.model import Mesh
from farfield.processing.mesh.hierarchy import build_hierarchy
from farfield.processing.mesh.reading import read_buildings
from farfield.processing.stage import Stage, Tree


def build(stage: Stage[Mesh]) -> Tree:
    return build_hierarchy(stage, read_buildings(stage, stage.declaration))
