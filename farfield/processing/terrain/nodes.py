"""Terrain nodes during the build, and their conversion to a shard's node table."""

import math
from dataclasses import dataclass, field

import numpy as np

from farfield.aliases import Rows, Vector
from farfield.catalog.nodes import NONE, new_nodes
from farfield.catalog.store import ShardWriter
from farfield.catalog.terrain.payload import GEOMETRY, mesh_size
from farfield.processing.terrain.textures import PlacedTexture
from farfield.processing.terrain.tile_mesh import EncodedMesh

_NO_TEXTURE = (0.0, 0.0, 0.0, 0.0)


@dataclass(slots=True)
class TerrainNode:
    geometry: int
    origin: Vector
    scale: Vector
    low: tuple[float, ...]
    high: tuple[float, ...]
    error: float
    side: float
    """The width of its tile, in metres."""
    texel: float = 0.0
    normals: PlacedTexture | None = None
    colours: PlacedTexture | None = None
    """Where a node has no texture of its own, it shows its parent's."""
    children: list["TerrainNode"] = field(default_factory=list)

    @classmethod
    def stored(cls, writer: ShardWriter, mesh: EncodedMesh, side: float) -> "TerrainNode":
        size = mesh_size(*mesh.counts)
        part = writer.add_part(
            GEOMETRY, mesh.data, decoded_size=size, shape=mesh.counts, form=mesh.form, effort=1
        )
        return cls(part, mesh.origin, mesh.scale, mesh.origin, mesh.high, mesh.error, side)

    def enclose(self, low: tuple[float, ...], high: tuple[float, ...], error: float) -> None:
        self.low, self.high = tuple(map(min, self.low, low)), tuple(map(max, self.high, high))
        self.error = max(self.error, error)


def node_table(root: TerrainNode) -> Rows:
    """The node table, breadth first so that siblings are adjacent."""
    nodes, first_children = [root], []
    for node in nodes:
        first_children.append(len(nodes) if node.children else 0)
        for child in node.children:
            child.normals = child.normals or node.normals
            child.colours = child.colours or node.colours
        nodes.extend(node.children)
    rows = new_nodes(len(nodes))
    for key in ("low", "high", "origin", "scale", "texel"):
        rows[key] = [getattr(node, key) for node in nodes]
    rows["error"] = [node.error for node in nodes]
    rows["first_child"] = first_children
    rows["child_count"] = [len(node.children) for node in nodes]
    rows["level"] = [round(math.log2(node.side)) for node in nodes]
    middle = (rows["low"][:, :2] + rows["high"][:, :2]) / 2
    rows["cell"][:, :2] = np.floor(middle / 2.0 ** rows["level"][:, None])
    rows["parts"][:, 0] = [node.geometry for node in nodes]
    for slot, key in enumerate(("normals", "colours")):
        textures: list[PlacedTexture | None] = [getattr(node, key) for node in nodes]
        rows["parts"][:, slot + 1] = [texture.part if texture else NONE for texture in textures]
        rows["extra"][:, 4 * slot : 4 * slot + 4] = [
            texture.transform(node.origin, node.scale) if texture else _NO_TEXTURE
            for texture, node in zip(textures, nodes, strict=True)
        ]
    return rows
