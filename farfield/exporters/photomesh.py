"""Exports the nodes of a textured mesh, each with its atlas as a JPEG."""

from collections.abc import Iterator

import numpy as np

from farfield.aliases import Box
from farfield.catalog.photomesh.payload import AT_CUT, ATLAS_SIDE, ATLAS_SLOT, BLOCK
from farfield.catalog.photomesh.triangles import stored_geometry
from farfield.catalog.traversal import Node
from farfield.exporters.content import (
    Content,
    NodeReader,
    Primitive,
    as_jpeg,
    clipped,
    from_bc1,
    vertex_colours,
)

_FLOOR = (140, 132, 116)


class PhotoMeshReader(NodeReader):
    def content(self, node: Node, region: Box | None) -> Content:
        geometry, surface = stored_geometry(self.tree, node)
        # Another viewer knows no neighbour's error, so a skirt allows for that of a level above.
        widths = np.where(geometry.vertices["foot"] & AT_CUT, 3, 1) * float(node.row["error"])
        positions = geometry.positions(node.row) + geometry.feet() * widths[:, None]
        count = len(geometry.triangles) if node.row["child_count"] else surface
        triangles = geometry.triangles[:count].astype(np.int64)
        keys = geometry.faces["chart"][:count, None].astype(np.int64) << 16 | triangles
        _, corner, renumbered = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        blocks = self.tree.part(node, ATLAS_SLOT)
        size = ATLAS_SIDE, BLOCK * len(blocks)
        uv = geometry.texels(node.row).reshape(-1, 2)[corner] / size
        vertices = positions[triangles.ravel()[corner]]
        mesh = Primitive(vertices, renumbered.reshape(-1, 3), {"TEXCOORD_0": uv})
        mesh = clipped(mesh, region) if region else mesh
        for each in self.omissions:
            if mesh.triangles is not None and each.reach(self.tree.layer, node):
                corners = mesh.positions[mesh.triangles]
                ids, owners = np.full(len(corners), "", object), np.arange(len(corners))
                mesh = mesh.only(
                    mesh.triangles[~each.of_triangles(self.tree.layer, corners, ids, owners)]
                )
        if len(mesh.positions):
            mesh = mesh._replace(jpeg=as_jpeg(from_bc1(blocks, *size)))
        meshes = [mesh, *self._floors(node, region)]
        return Content([each for each in meshes if len(each.positions)])

    def _floors(self, node: Node, region: Box | None) -> Iterator[Primitive]:
        """The node's part of the ground under hidden features."""
        (west, south, _), (east, north, _) = node.row["low"].tolist(), node.row["high"].tolist()
        for each in self.omissions:
            positions = each.floors(self.tree.layer).reshape(-1, 3)
            floor = Primitive(positions, np.arange(len(positions)).reshape(-1, 3), {})
            for box in filter(None, [(west, south, east, north), region]):
                floor = clipped(floor, box)
            colours = vertex_colours(np.full((len(floor.positions), 3), _FLOOR, np.uint8))
            yield floor._replace(attributes={"COLOR_0": colours})
