"""Exports terrain nodes as meshes with skirts, normals and their imagery."""

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from farfield.aliases import Array, Box, Floats
from farfield.catalog.terrain.model import Terrain
from farfield.catalog.terrain.payload import LAYER
from farfield.catalog.terrain.triangles import surface_of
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
from farfield.exporters.globe import sag

_NORMALS, _COLOUR = 1, 2
_BARE = (150, 152, 118)
"""sRGB of ground that has no imagery."""


class TerrainReader(NodeReader):
    def geometric_error(self, node: Node) -> float:
        """Without imagery `texel` is that of the normal maps, which are not exported."""
        if isinstance(declared := self.tree.entry.declaration, Terrain) and declared.imagery:
            return super().geometric_error(node)
        return float(node.row["error"])

    def content(self, node: Node, region: Box | None) -> Content:
        row, (stored, top, skirts) = node.row, surface_of(self.tree, node)
        positions = row["origin"] + row["scale"] * stored[:, :3]
        # The globe's curve opens cracks too, where neighbours divide their border differently.
        side = float((row["high"] - row["low"])[:2].max())
        positions[stored[:, 3] > 0, 2] -= row["error"] + sag(side) + side / 2000
        attributes: dict[str, Array] = {"NORMAL": self._normals(node, stored)}
        jpeg = None
        if node.record(_COLOUR) is not None:
            attributes["TEXCOORD_0"], jpeg = self._imagery(node, stored)
        mesh = Primitive(positions, np.concatenate([top, skirts]), attributes, jpeg)
        if self.cover and self.cover.reaches(row["low"][None], row["high"][None])[0]:
            cut = self.cover.cut(positions, np.concatenate([top, skirts]))
            attributes = {name: cut.carried(values) for name, values in attributes.items()}
            attributes["NORMAL"] /= np.linalg.norm(attributes["NORMAL"], axis=1, keepdims=True)
            mesh = Primitive(cut.positions, None, attributes, jpeg).only(cut.triangles)
        mesh = clipped(mesh, region) if region else mesh
        if jpeg is None:
            bare = np.full((len(mesh.positions), 3), _BARE, np.uint8)
            mesh.attributes["COLOR_0"] = vertex_colours(bare)
        return Content([mesh])

    def _normals(self, node: Node, stored: NDArray[np.uint16]) -> Floats:
        """From the normal map, so that they agree across borders."""
        texels = self.tree.part(node, _NORMALS)
        places = (_texels(node, _NORMALS, stored) - 0.5).T[::-1]
        x, y = (
            ndimage.map_coordinates(texels[..., axis], places, float, 1, "nearest") / 127.5 - 1
            for axis in range(2)
        )
        return np.column_stack([x, y, np.sqrt(np.maximum(1 - x * x - y * y, 0))])

    def _imagery(self, node: Node, stored: NDArray[np.uint16]) -> tuple[Floats, bytes]:
        """A node may show its ancestor's texture, of which only its own piece is kept."""
        blocks = self.tree.part(node, _COLOUR)
        size = 4 * np.array(blocks.shape[1::-1])
        places = _texels(node, _COLOUR, stored)
        low = np.clip(np.floor(places.min(axis=0)) - 1, 0, size - 1)
        high = np.clip(np.ceil(places.max(axis=0)) + 1, low + 1, size)
        piece = from_bc1(blocks, *size.tolist()).crop((*low, *high))
        image = Image.alpha_composite(Image.new("RGBA", piece.size, _BARE), piece)
        return (places - low) / (high - low), as_jpeg(image)


def _texels(node: Node, slot: int, stored: NDArray[np.uint16]) -> Floats:
    scale, shift = node.row["extra"][4 * slot - 4 : 4 * slot].astype(float).reshape(2, 2)
    return np.asarray(LAYER * (stored[:, :2] * scale + shift))
