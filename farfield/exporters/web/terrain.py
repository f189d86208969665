"""Gives the web page a terrain's colours where it has no imagery, its ramp and its contours."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from farfield.aliases import Box, Json
from farfield.catalog.colors import rgba
from farfield.catalog.terrain import natural_colours
from farfield.catalog.terrain.coloring import terrain_legend, terrain_ramp
from farfield.catalog.terrain.model import Terrain
from farfield.catalog.terrain.payload import LAYER
from farfield.catalog.traversal import Node, StoredTree
from farfield.exporters.content import Content, NodeReader, Primitive
from farfield.exporters.job import ExportJob
from farfield.exporters.terrain import TerrainReader
from farfield.exporters.web.layer import WebLayer

_NORMALS = 1
_FOLLOWED = (
    *("snow_line", "color_by", "colormap", "range", "opacity", "shade", "legend"),
    *("contours", "index_contours", "contour_color", "contour_width"),
)


class _NormalMapped(TerrainReader):
    """In place of imagery, a tile's texture has its normals' x and y, and its water."""

    def geometric_error(self, node: Node) -> float:
        return NodeReader.geometric_error(self, node)

    def content(self, node: Node, region: Box | None) -> Content:
        meshes = super().content(node, region).primitives
        return Content([self._mapped(node, mesh) for mesh in meshes if len(mesh.positions)])

    def _mapped(self, node: Node, mesh: Primitive) -> Primitive:
        texels = self.tree.part(node, _NORMALS)[..., :3]
        stored = (mesh.positions - node.row["origin"]) / node.row["scale"]
        scale, shift = node.row["extra"][:4].astype(float).reshape(2, 2)
        places, size = LAYER * (stored[:, :2] * scale + shift), np.array(texels.shape[1::-1])
        low = np.clip(np.floor(places.min(axis=0)) - 1, 0, size - 1)
        high = np.clip(np.ceil(places.max(axis=0)) + 1, low + 1, size)
        piece = Image.fromarray(texels).crop((*low, *high))
        piece.save(jpeg := io.BytesIO(), "JPEG", quality=93, subsampling=0)
        attributes = {
            "NORMAL": mesh.attributes["NORMAL"],
            "TEXCOORD_0": (places - low) / (high - low),
        }
        return mesh._replace(attributes=attributes, jpeg=jpeg.getvalue())


def web_layer(job: ExportJob, name: str, folder: Path) -> WebLayer:
    manifest = job.scene.manifest
    entry = manifest.representations[name]
    keys, (_, _, low, _, _, high) = entry.declaration, entry.bounds or (0.0,) * 6
    assert isinstance(keys, Terrain)
    described: Json = {"normalMap": not keys.imagery}
    invents = manifest.declaration.layout.invented_detail
    described["wet"] = keys.sea_level is not None or (high > natural_colours.HILLS and invents)
    if not keys.imagery and invents:
        latitude = manifest.place.latitude if manifest.place else None
        table, floor, span, ragged = natural_colours.fitted(low, high, keys.snow_line, latitude)
        if table != natural_colours.LOWLAND or not _has_town(job):
            Image.fromarray(natural_colours.tables()[table][..., :3]).save(folder / "bare.png")
            described["bare"] = [0.05 * ragged, 0.11 * ragged, 1 / span, -floor / span]
    if ramp := terrain_ramp(keys, (low, high)):
        described["ramp"] = {
            "by": keys.color_by,
            "range": [ramp.low, ramp.high],
            "colors": ramp.colors.ravel().tolist(),
            "opacity": keys.opacity,
            "lit": keys.shade,
        }
    if keys.contours:
        described["contours"] = {
            "step": keys.contours,
            "index": keys.index_contours,
            "width": keys.contour_width,
            "color": rgba(keys.contour_color),
        }
    reader = None if keys.imagery else _NormalMapped(StoredTree(job.scene, name))
    return WebLayer(
        described, terrain_legend(keys, ramp) if keys.legend else None, _FOLLOWED, reader
    )


def _has_town(job: ExportJob) -> bool:
    """Its ground is plain, as a map's tints would pass for data there."""
    built = job.scene.manifest.representations
    return any(built[name].declaration.shows != "ground" for name in job.layers)
