"""Exports the nodes of a textured mesh, each with its atlas as a JPEG."""

import numpy as np

from farfield.aliases import Box
from farfield.catalog.photomesh.payload import AT_CUT, ATLAS_SIDE, ATLAS_SLOT, BLOCK
from farfield.catalog.photomesh.triangles import stored_geometry
from farfield.catalog.traversal import Node
from farfield.exporters.content import Content, NodeReader, Primitive, as_jpeg, clipped, from_bc1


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
        if not len(mesh.positions):
            return Content([])
        return Content([mesh._replace(jpeg=as_jpeg(from_bc1(blocks, *size)))])
