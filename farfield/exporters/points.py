"""Exports the nodes of a point cloud as plain points, with the points that its planes replace."""

import numpy as np

from farfield.aliases import Array, Box, Bytes, Floats, Ints
from farfield.catalog.points.model import Points
from farfield.catalog.points.payload import POINT, STEPS, Slot
from farfield.catalog.traversal import Node, StoredTree
from farfield.exporters.content import Content, NodeReader, Primitive, inside, vertex_colours

_OTHER_CLASSES = 24
"""Above its commonest class, a point has a bit for each of so many."""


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
        classes = self._shown_class(points["classes"])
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

    def _shown_class(self, classes: Array) -> Ints:
        """A merged point's commonest class, else its first other one that is shown, else -1."""
        keys = self.tree.entry.declaration
        assert isinstance(keys, Points)
        shown = np.array(keys.shown_classes())
        commonest = (classes & 255).astype(np.int64)
        found = np.where(shown[commonest], commonest, -1)
        for label in np.flatnonzero(shown[:_OTHER_CLASSES]) if not shown.all() else ():
            found[(found < 0) & (classes >> 8 + int(label) & 1 > 0)] = label
        return found

    def _by_height(self, heights: Floats) -> Bytes:
        grey = np.interp(heights, self.tree.entry.info["heights"], (90, 240))
        return np.repeat(grey.astype(np.uint8)[:, None], 3, axis=1)
