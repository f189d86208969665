"""Gives the web page a cloud in the colours of its pictures."""

from pathlib import Path

import numpy as np

from farfield.aliases import Box
from farfield.catalog.points.model import Points
from farfield.catalog.points.palette import COLORINGS, CloudColoring, palette
from farfield.catalog.traversal import Node, StoredTree
from farfield.exporters.content import Content, vertex_colours
from farfield.exporters.job import ExportJob
from farfield.exporters.points import PointsReader
from farfield.exporters.web.layer import WebLayer

_LARGEST_PIXELS = 5


class _ColouredPoints(PointsReader):
    def __init__(self, tree: StoredTree) -> None:
        super().__init__(tree)
        keys = tree.entry.declaration
        assert isinstance(keys, Points)
        self.coloring, self.schema_class = CloudColoring(keys, tree.entry.info), None
        self._colors = palette()[COLORINGS.index(self.coloring.by)]

    def geometric_error(self, node: Node) -> float:
        """CesiumJS takes it for the spacing of the points, which sets their size."""
        return max(super().geometric_error(node), float(node.row["scale"][0]))

    def content(self, node: Node, region: Box | None) -> Content:
        (points,) = super().content(node, region).primitives
        classes, intensities = (
            points.attributes.pop(key) for key in ("_CLASSIFICATION", "_INTENSITY")
        )
        if (by := self.coloring.by) != "rgb":
            low, high = self.coloring.ends
            shares = ((points.positions[:, 2] if by == "height" else intensities) - low) / (
                high - low
            )
            rows = classes if by == "class" else np.rint(255 * shares.clip(0, 1))
            points.attributes["COLOR_0"] = vertex_colours(self._colors[rows.astype(int), :3])
        return Content([points])


def web_layer(job: ExportJob, name: str, _folder: Path) -> WebLayer:
    reader = _ColouredPoints(StoredTree(job.scene, name))
    coloring, keys = reader.coloring, reader.coloring.keys
    shading = {
        "attenuation": True,
        "geometricErrorScale": keys.point_size,
        "maximumAttenuation": _LARGEST_PIXELS * keys.point_size,
        "eyeDomeLighting": coloring.eye_dome > 0,
        "eyeDomeLightingStrength": coloring.eye_dome / 3,
    }
    is_listed = keys.legend or job.scene.manifest.declaration.layout.legend
    legend = coloring.legend() if is_listed else None
    return WebLayer({"points": shading}, legend, keys.look_keys(), reader)
