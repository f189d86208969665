"""Exports the nodes of a point cloud as plain points, with the points that its planes replace."""

import numpy as np

from farfield.aliases import Box, Bytes, Floats
from farfield.catalog.points.heights import points_of, shown_class
from farfield.catalog.points.model import Points
from farfield.catalog.traversal import Node, StoredTree
from farfield.exporters.content import Content, NodeReader, Primitive, inside, vertex_colours


class PointsReader(NodeReader):
    def __init__(self, tree: StoredTree) -> None:
        super().__init__(tree)
        number = {"type": "SCALAR", "componentType": "FLOAT32"}
        self.schema_class = {"properties": {"classification": number, "intensity": number}}

    def content(self, node: Node, region: Box | None) -> Content:
        points, positions = points_of(self.tree, node)
        keys = self.tree.entry.declaration
        assert isinstance(keys, Points)
        classes = shown_class(keys, points["classes"])
        kept = (classes >= 0) & (inside(positions, region) if region else True)
        for each in self.omissions:
            if each.reach(self.tree.layer, node):
                kept &= ~each.of_points(self.tree.layer, positions)
        info = self.tree.entry.info
        photographed = 2 * info["colored_points"] > info["points"]
        colours = points["color"] if photographed else self._by_height(positions[:, 2])
        attributes = {
            "COLOR_0": vertex_colours(colours),
            "_CLASSIFICATION": classes.astype(np.float32),
            "_INTENSITY": np.nan_to_num(points["intensity"]).astype(np.float32),
        }
        return Content([Primitive(positions, None, attributes).of_vertices(kept)])

    def _by_height(self, heights: Floats) -> Bytes:
        grey = np.interp(heights, self.tree.entry.info["heights"], (90, 240))
        return np.repeat(grey.astype(np.uint8)[:, None], 3, axis=1)
