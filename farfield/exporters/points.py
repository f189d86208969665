"""Exports the nodes of a point cloud as plain points, with the points that its planes replace."""

import numpy as np

from farfield.aliases import Box, Bytes, Floats
from farfield.catalog.points.payload import POINT, STEPS, Slot
from farfield.catalog.traversal import Node, StoredTree
from farfield.exporters.content import Content, NodeReader, Primitive, inside, vertex_colours


class PointsReader(NodeReader):
    def __init__(self, tree: StoredTree) -> None:
        super().__init__(tree)
        number = {"type": "SCALAR", "componentType": "FLOAT32"}
        self.schema_class = {"properties": {"classification": number, "intensity": number}}

    def content(self, node: Node, region: Box | None) -> Content:
        ranges = [np.zeros(0, POINT)]
        for slot in (Slot.POINTS, Slot.PLAIN):
            if node.record(slot) is not None:
                first, count = node.row["extra"][2 * slot : 2 * slot + 2].astype(int)
                ranges.append(self.tree.part(node, slot).view(POINT)[first : first + count])
        points = np.concatenate(ranges)
        positions = node.row["origin"] + node.row["scale"] * (points["position"] / STEPS)
        info = self.tree.entry.info
        photographed = 2 * info["colored_points"] > info["points"]
        colours = points["color"] if photographed else self._by_height(positions[:, 2])
        attributes = {
            "COLOR_0": vertex_colours(colours),
            "_CLASSIFICATION": (points["classes"] & 255).astype(np.float32),
            "_INTENSITY": np.nan_to_num(points["intensity"]).astype(np.float32),
        }
        cloud = Primitive(positions, None, attributes)
        return Content([cloud.of_vertices(inside(positions, region)) if region else cloud])

    def _by_height(self, heights: Floats) -> Bytes:
        grey = np.interp(heights, self.tree.entry.info["heights"], (90, 240))
        return np.repeat(grey.astype(np.uint8)[:, None], 3, axis=1)
