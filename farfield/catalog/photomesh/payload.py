"""The parts of a `photomesh` node: its geometry, and one atlas.

The atlas is made of charts, each a parallel projection of some triangles. So a texel follows from
a position and a chart, and vertices have no texture coordinates. Skirts follow the surface's
triangles; a skirt's foot is a copy of a border's vertex, which the shader moves.
"""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Row, Rows
from farfield.catalog.compression import byte_planes, from_byte_planes, unzigzag, zigzag

GEOMETRY, ATLAS = "photo_mesh", "photo_atlas"
GEOMETRY_SLOT, ATLAS_SLOT = 0, 1
ATLAS_SIDE = 512
BLOCK = 4
"""Texels along a block of BC1. No two charts share one."""

# A node's `extra`.
AXIS_UNIT = 8
"""Texels a metre for each step of a chart's `axes`."""

FOOT_STEPS = 7.5
"""In a skirt's width. `foot` has x, y and z in 5 signed bits each, and then `AT_CUT`."""
AT_CUT = 1 << 15
"""The skirt meets another node, so it grows by that one's error too."""

VERTEX = np.dtype([("place", "<u2", 3), ("foot", "<u2")])
CHART = np.dtype(
    [
        ("axes", "<i2", (2, 3)),
        ("blocks", "u1", 4),  # its rectangle: left, top, right, bottom
        ("offset", "<f4", 2),  # the texel of the node's origin
    ]
)
FACE = np.dtype([("chart", "<u2"), ("normal", "i1", 2)])  # octahedral


class NodeGeometry(NamedTuple):
    """In the order of the pool."""

    vertices: Rows
    charts: Rows
    faces: Rows
    triangles: Array

    def positions(self, node: Row) -> Floats:
        return np.asarray(node["origin"] + node["scale"] * self.vertices["place"])

    def feet(self) -> Floats:
        """Where each vertex moves, in widths of its skirt."""
        bits = self.vertices["foot"][:, None].astype(np.int64) >> np.array([0, 5, 10]) & 31
        return np.asarray(((bits ^ 16) - 16) / FOOT_STEPS)

    def texels(self, node: Row) -> Floats:
        """Of each triangle's corners, in the atlas."""
        charts = self.charts[self.faces["chart"]]
        corners = node["scale"] * self.vertices["place"][self.triangles]
        axes = charts["axes"] * float(node["extra"][AXIS_UNIT])
        return np.asarray(corners @ axes.transpose(0, 2, 1) + charts["offset"][:, None])


def section_sizes(shape: Array) -> list[int]:
    """A part's `shape` counts vertices, charts, triangles, and those that are no skirts."""
    vertices, charts, triangles = (int(count) for count in shape[:3])
    return [8 * vertices, CHART.itemsize * charts, 4 * triangles, 6 * triangles]


def encode_geometry(geometry: NodeGeometry) -> bytes:
    words = geometry.vertices.view("<i2").reshape(-1, 4)
    steps = [
        zigzag(np.diff(each, axis=0, prepend=np.zeros_like(each[:1]))).ravel("F")
        for each in (words, geometry.triangles.astype("<u2").view("<i2").ravel())
    ]
    sections = steps[0], geometry.charts, geometry.faces, steps[1]
    return b"".join(byte_planes(each).tobytes() for each in sections)


def geometry_of(part: Row, decoded: Array) -> NodeGeometry:
    """Views of a decoded part."""
    vertices, charts, faces, indices = np.split(
        decoded, np.cumsum(section_sizes(part["shape"]))[:3]
    )
    triangles = indices.view("<u2").reshape(-1, 3)
    return NodeGeometry(vertices.view(VERTEX), charts.view(CHART), faces.view(FACE), triangles)


def decode(part: Row, data: bytes) -> Array:
    raw = np.frombuffer(data, np.uint8)
    if part["pool"].decode() == ATLAS:
        rows, across = int(part["shape"][0]), ATLAS_SIDE // BLOCK
        if not (0 < rows <= across and len(raw) == 8 * across * rows):
            raise ValueError("an atlas is not of its stated size")
        return raw.reshape(rows, across, 8)
    sizes = section_sizes(part["shape"])
    if not len(raw) == sum(sizes) == part["decoded_size"] or part["shape"][3] > part["shape"][2]:
        raise ValueError("a mesh is not of its stated size")
    places, chart_planes, face_planes, index_planes = np.split(raw, np.cumsum(sizes)[:3])
    steps = unzigzag(from_byte_planes(places, "<u2")).reshape(4, -1).T
    vertices = np.cumsum(steps, axis=0, dtype=np.uint16)
    indices = np.cumsum(unzigzag(from_byte_planes(index_planes, "<u2")), dtype=np.uint16)
    charts, faces = from_byte_planes(chart_planes, CHART), from_byte_planes(face_planes, FACE)
    if (indices >= len(vertices)).any() or (faces["chart"] >= len(charts)).any():
        raise ValueError("an index is out of range")
    if not np.isfinite(charts["offset"]).all():
        raise ValueError("a chart's place is not finite")
    return np.concatenate(
        [each.ravel().view(np.uint8) for each in (vertices, charts, faces, indices)]
    )
