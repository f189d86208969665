"""Exported primitives, in scene metres, and the interface of each kind's reader."""

import io
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from farfield import srgb
from farfield.aliases import Array, Box, Bytes, Floats, Ints, Json, Mask
from farfield.catalog.cover import Cover
from farfield.catalog.traversal import Node, StoredTree
from farfield.exporters.omissions import Omissions

TEXELS_AN_ERROR = 1.5
"""As in the renderer: a texel may be this many times as large on screen as an error."""

_LINEAR = srgb.to_linear(np.linspace(0, 1, 256))


class Primitive(NamedTuple):
    positions: Floats
    triangles: Ints | None
    """None for points."""
    attributes: dict[str, Array]
    """A row for each position, by their names in glTF."""
    jpeg: bytes | None = None

    def only(self, triangles: Ints) -> "Primitive":
        """With these triangles, and just the vertices that they use."""
        used, renumbered = np.unique(triangles, return_inverse=True)
        return self.of_vertices(used)._replace(triangles=renumbered.reshape(-1, 3))

    def of_vertices(self, rows: Array) -> "Primitive":
        attributes = {name: values[rows] for name, values in self.attributes.items()}
        return self._replace(positions=self.positions[rows], attributes=attributes)


class Content(NamedTuple):
    primitives: list[Primitive]
    features: list[Json] | None = None
    """The records that `_FEATURE_ID_0` counts; one past the last means no feature."""


class NodeReader(ABC):
    """Turns the nodes of one representation into content."""

    schema_class: Json | None = None
    """The attributes of its features or points, as a class of 3D Metadata."""
    omissions: Sequence[Omissions] = ()
    """What its content must leave out."""
    cover: Cover | None = None
    """Where ground gives way to the other layers of the export."""

    def __init__(self, tree: StoredTree) -> None:
        self.tree = tree

    def is_usable(self, node: Node) -> bool:
        """False if only its descendants can tell the omissions from the rest."""
        return True

    @abstractmethod
    def content(self, node: Node, region: Box | None) -> Content: ...

    def geometric_error(self, node: Node) -> float:
        """The measured error or, if larger, the error at which its texels become too coarse."""
        return max(float(node.row["error"]), float(node.row["texel"]) / TEXELS_AN_ERROR)


def vertex_colours(srgb: Bytes) -> NDArray[np.uint16]:
    """Linear, as glTF wants, in 16 bits because 8 would show banding."""
    colours = np.full((len(srgb), 4), 65535, np.uint16)
    colours[:, :3] = np.rint(65535 * _LINEAR).astype(np.uint16)[srgb]
    return colours


def from_bc1(blocks: Bytes, width: int, height: int) -> Image.Image:
    return Image.frombytes("RGBA", (width, height), blocks.tobytes(), "bcn", 1)


def as_jpeg(image: Image.Image) -> bytes:
    stored = io.BytesIO()
    image.convert("RGB").save(stored, "JPEG", quality=88)
    return stored.getvalue()


def inside(xy: Floats, region: Box) -> Mask:
    """Half-open, so a point on a shared edge is in one region only."""
    return np.asarray(((xy[:, :2] >= region[:2]) & (xy[:, :2] < region[2:])).all(axis=1))


def clipped(primitive: Primitive, region: Box) -> Primitive:
    """Triangles cut at the region's edges. All attributes must be floats."""
    for side, edge in enumerate(region):
        within = (primitive.positions[:, side % 2] - edge) * (1 if side < 2 else -1)
        if (within < 0).any():
            primitive = _cut(primitive, within)
    return primitive


def _cut(primitive: Primitive, within: Floats) -> Primitive:
    triangles = primitive.triangles
    assert triangles is not None
    triangles = triangles[(within[triangles] > 0).any(axis=1)]
    kept = within[triangles] >= 0
    whole = kept.all(axis=1)
    crossing, kept = triangles[~whole], kept[~whole]
    # Each is turned so that `a` is the corner that is alone on its side.
    tip = kept.sum(axis=1) == 1
    alone = np.argmax(kept == tip[:, None], axis=1)
    a, b, c = np.take_along_axis(crossing, (alone[:, None] + np.arange(3)) % 3, axis=1).T
    start, end = np.concatenate([a, a]), np.concatenate([b, c])
    share = (within[start] / (within[start] - within[end]))[:, None]
    ab, ac = len(within) + np.arange(len(start)).reshape(2, -1)

    def extended(values: Array) -> Array:
        between = values[start] + share * (values[end] - values[start])
        return np.concatenate([values, between.astype(values.dtype)])

    pieces = [
        triangles[whole],
        np.column_stack([a, ab, ac])[tip],
        np.column_stack([ab, b, c])[~tip],
        np.column_stack([ab, c, ac])[~tip],
    ]
    attributes = {name: extended(values) for name, values in primitive.attributes.items()}
    longer = primitive._replace(positions=extended(primitive.positions), attributes=attributes)
    return longer.only(np.concatenate(pieces))
