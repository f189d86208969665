"""Makes one node from its mesh: rounds it, lays out and paints its atlas, and stores both."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats, Floats32, Ints, Rows
from farfield.catalog.nodes import new_nodes
from farfield.catalog.photomesh import payload
from farfield.catalog.photomesh.payload import ATLAS_SIDE, BLOCK
from farfield.catalog.store import ShardWriter
from farfield.processing.bc1 import compress_opaque
from farfield.processing.mesh.hausdorff import build_bvh
from farfield.processing.photomesh import painting, texel_maps
from farfield.processing.photomesh.charts import Charts, make_charts
from farfield.processing.photomesh.cutting import measure
from farfield.processing.photomesh.distances import triangle_order
from farfield.processing.photomesh.painting import Texels
from farfield.processing.photomesh.sheets import twins_of
from farfield.processing.photomesh.simplification import BoundedMesh
from farfield.processing.photomesh.skirts import make_skirts
from farfield.processing.photomesh.welding import planes_of

MOST_TRIANGLES = 7000
"""Of a leaf. A parent may have twice as many, and an atlas has a block for each of those."""

_MOST_SHEETS = 4
_FEW_HIDDEN = 100


class PaintedMesh(NamedTuple):
    """What a parent bakes its atlas from."""

    corners: Floats
    places: Floats32
    """For each triangle: its corners' texels, its chart's rectangle, and its texels a metre."""
    atlas: Texels

    @staticmethod
    def joined(meshes: Sequence["PaintedMesh"]) -> "PaintedMesh":
        """In Morton order, with the atlases under each other."""
        corners, places, atlas = map(np.concatenate, zip(*meshes, strict=True))
        tops = np.cumsum([0, *(len(each.atlas) for each in meshes[:-1])])
        places[:, 1:10:2] += np.repeat(tops, [len(each.places) for each in meshes])[:, None]
        order = triangle_order(corners)
        return PaintedMesh(corners.take(order, axis=0), places.take(order, axis=0), atlas)


class NodeLayout:
    """A mesh as it is stored, with its charts. Coordinates count from `origin`."""

    def __init__(self, mesh: BoundedMesh, error: float, box: Floats, densities: Floats) -> None:
        self.mesh, self.box = mesh, box
        columns = np.ascontiguousarray(mesh.points.T)
        low, high = columns.min(axis=1), columns.max(axis=1)
        # A power of two, so that what lies in a cell's side stays there.
        self.step = 2.0 ** math.ceil(math.log2(max((high - low).max(), 1e-9) / 65533))
        self.origin = np.floor(low / self.step) * self.step
        self.places = np.rint((mesh.points - self.origin) / self.step)
        self.corners = (self.places * self.step).take(mesh.triangles, axis=0)
        self.areas, self.normals, self.extent = measure(self.corners)
        self.across = twins_of(mesh.triangles, self.normals, len(mesh.points)) >> 2
        self.error = error + self.step * math.sqrt(3) / 2
        sheets, is_last = np.zeros(len(self.corners), np.int64), False
        for attempt in range(_MOST_SHEETS + 1):
            self.charts: Charts = make_charts(
                self.corners, self.areas, self.normals, self.across, densities, sheets
            )
            self.maps, self.rectangles = self.charts.maps, self.charts.rectangles
            self.texels = texel_maps.empty_map(self.charts.rows)
            placed = self.charts.chart_of, self.charts.folded, self.maps, self.rectangles
            hidden = np.flatnonzero(texel_maps.cover(self.corners, *placed, self.texels))
            if is_last or not len(hidden):
                break
            # A chart has wound over itself, as a ramp can. Many triangles try again together.
            is_last = attempt == _MOST_SHEETS - 1 or len(hidden) <= _FEW_HIDDEN
            sheets = 2 * self.charts.chart_of
            sheets[hidden] = -1 - hidden if is_last else sheets[hidden] + 1
        texel_maps.cover_outlines(self.corners, self.across, *placed, self.texels)

    def paint_from_photographs(
        self, looks: Floats32, images: Ints, image_of: Callable[[int], Bytes]
    ) -> Texels:
        """`looks` are those of `paint_photograph`, and `images` has each triangle's number."""
        atlas = np.zeros((self.charts.rows, ATLAS_SIDE), np.uint32)
        numbers, groups = np.unique(images, return_inverse=True)
        listed, starts = painting.by_group(self.texels.triangles.ravel(), groups, len(numbers))
        for number, start, end in zip(numbers.tolist(), starts, starts[1:], strict=False):
            painting.paint_photograph(
                listed[start:end], self.texels, looks, image_of(number), atlas
            )
        painting.fill_gaps(self.rectangles, atlas)
        return atlas

    def paint_from_finer(self, finer: PaintedMesh, texel: float, apart: float) -> Texels:
        """`apart` bounds the distance between this mesh and that."""
        corners, places, charts = finer.corners - self.origin, finer.places.copy(), self.charts
        places[:, 10] *= texel
        found = texel_maps.empty_map(charts.rows)
        texel_maps.transfer(
            *(self.corners, self.texels, charts.order, charts.starts, self.maps, self.rectangles),
            *(corners, build_bvh(corners), 1.5 * apart + texel, found),
        )
        atlas = np.zeros((charts.rows, ATLAS_SIDE), np.uint32)
        painting.paint_coarser(found, places, finer.atlas, atlas)
        painting.fill_gaps(self.rectangles, atlas)
        return atlas

    def painted(self, atlas: Texels) -> PaintedMesh:
        maps = self.maps[self.charts.chart_of, :2]
        places = np.empty((len(maps), 11), np.float32)
        texels = self.corners @ maps[..., :3].transpose(0, 2, 1) + maps[:, None, :, 3]
        places[:, :6], places[:, 6:10] = (
            texels.reshape(-1, 6),
            self.rectangles[self.charts.chart_of],
        )
        places[:, 10] = np.linalg.norm(self.maps[:, 0, :3], axis=1)[self.charts.chart_of]
        return PaintedMesh(self.corners + self.origin, places, atlas)

    def store(self, writer: ShardWriter, atlas: Texels) -> Rows:
        """The node's row, without its cell, its texel and its children."""
        geometry, row = self._geometry(), new_nodes(1)
        shape = (*map(len, geometry[:3]), len(self.corners))
        data = payload.encode_geometry(geometry)
        blocks = compress_opaque(atlas.view(np.uint8).reshape(len(atlas), ATLAS_SIDE, 4))
        row["parts"][0, :2] = (
            writer.add_part(payload.GEOMETRY, data, decoded_size=len(data), shape=shape, effort=1),
            writer.add_part(payload.ATLAS, blocks, shape=(len(atlas) // BLOCK,), effort=1),
        )
        row["low"], row["high"] = self.origin + self.extent
        row["origin"], row["scale"] = self.origin, self.step
        row["error"] = np.nextafter(np.float32(self.error), np.float32(np.inf))
        row["extra"][0, payload.AXIS_UNIT] = self.charts.axis_unit
        return row

    def _geometry(self) -> payload.NodeGeometry:
        mesh, charts = self.mesh, self.charts
        planes, shares = (
            planes_of(mesh.points, self.box),
            np.minimum(mesh.deviations / self.error, 1),
        )
        feet, strips = make_skirts(
            mesh.points, mesh.triangles, self.normals, self.across, planes, shares
        )
        vertices = np.zeros(len(mesh.points) + len(feet), payload.VERTEX)
        vertices["place"] = np.concatenate([self.places, self.places[feet[:, 0]]])
        vertices["foot"][len(mesh.points) :] = feet[:, 1]
        triangles = np.concatenate([mesh.triangles[charts.order], strips[:, :3]])
        like = np.concatenate([charts.order, strips[:, 3]])
        faces = np.empty(len(like), payload.FACE)
        faces["chart"], faces["normal"] = charts.chart_of[like], _octahedral(self.normals)[like]
        # In the order of their first use, vertices and indices differ little from the last.
        first_use = np.full(len(vertices), triangles.size)
        np.minimum.at(first_use, triangles.ravel(), np.arange(triangles.size))
        order, renumbered = np.argsort(first_use, kind="stable"), np.empty(len(vertices), np.int64)
        renumbered[order] = np.arange(len(order))
        return payload.NodeGeometry(vertices[order], charts.records, faces, renumbered[triangles])


def _octahedral(normals: Floats) -> Floats:
    x, y, z = normals.T / (np.abs(normals) @ np.ones(3) + 1e-300)
    folded = np.copysign(1 - np.abs(y), x), np.copysign(1 - np.abs(x), y)
    return np.asarray(np.rint(127 * np.where(z < 0, folded, (x, y))).T)
