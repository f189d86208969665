"""The parts of a point cloud: remaining points, and atlases of textured quads.

Neighbouring nodes share both, each node owning a range. Positions are in cells of the node's grid.
An atlas also records which cells its quads replace, so the same bytes decode to plain points.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Bytes, Floats, Floats32, Ints, Mask, Row
from farfield.catalog.compression import byte_planes, from_byte_planes
from farfield.catalog.points import column_codec as coding
from farfield.catalog.points.column_codec import SectionReader

GRID = 64
"""Cells along a node's edge."""
ATLAS = 288
"""Texels along an atlas's edge: four tiles that cover a node and overlap its neighbours."""
TILT = 0.125
"""How many cells a quad's corner may move along its normal to face the viewer."""
STEPS = 256
"""Positions of a drawn point along one cell."""
SPACINGS = np.array([1.0, 1.25, 1.55, 1.9, 2.4, 3.0, 0.5], np.float32)
"""The widest gaps to its neighbours, in cells, that a stored point can state.

The last is for a stray point, which samples no surface and must not grow to close one.
"""
MASKED_CLASSES = 24
"""`classes` holds the commonest class in its low byte, and above it a bit for each of these."""
ON_PLANE = 8
"""In `members`: one point at the texel. Bits 0 to 2 are the cells below, at and above it."""
MAX_POINTS = 1 << 20


class Slot(IntEnum):
    """Where a node refers to each of its parts. It is also the part's `form`."""

    POINTS = 0
    PLAIN = 1
    QUADS = 2
    COLOR = 3
    INTENSITY = 4
    CLASSES = 5


POOLS = {
    Slot.POINTS: "points",
    Slot.PLAIN: "points",
    Slot.QUADS: "point_quads",
    Slot.COLOR: "point_color",
    Slot.INTENSITY: "point_light",
    Slot.CLASSES: "point_class",
}
"""For the first three slots, `extra[2 * slot]` and the next are a node's first vertex and count."""


class Precision(IntEnum):
    CELL = 0
    HALF = 1
    STEP = 2


POINT = np.dtype(
    [
        ("position", "<i2", 3),
        ("intensity", "<f2"),
        ("color", "u1", 3),
        ("spacing", "u1"),  # in 1/32 cell
        ("classes", "<u4"),
    ]
)
CORNER = np.dtype(
    [("position", "<f4", 3), ("texel", "<u2", 2), ("normal", "i1", 4), ("outward", "i1", 4)]
)
QUAD = np.dtype(
    [
        # A height field over the two other axes, in cyclic order; a texel is a column of cells.
        ("slope", "<f4", 2),
        ("offset", "<f4"),
        ("place", "<u2", 2),  # in the atlas
        ("first", "i1", 2),
        ("size", "u1", 2),
        ("axis", "u1"),
        ("spacing", "u1"),  # index of SPACINGS
    ],
    align=True,
)
STORED_POINT = np.dtype(
    [
        ("intensity", "<f4"),
        ("classes", "<u4"),
        ("position", "<i2", 3),
        ("color", "u1", 3),
        ("spacing", "u1"),  # index of SPACINGS
        ("precision", "u1"),
    ],
    align=True,
)


class QuadAtlas(NamedTuple):
    """Quads, and their texels: tile after tile, each row by row."""

    quads: Array
    color: Bytes
    """RGBA."""
    members: Bytes
    intensity: Floats32
    classes: NDArray[np.uint32]


_ATTRIBUTES = ("intensity scale", "intensity", "classes palette", "classes")
_POINT_SECTIONS = ("gaps", "wide gaps", "flags", "halves", "steps", "g", "r", "b", *_ATTRIBUTES)
_MEMBERS = ("below", "at", "above", "on plane")
_ATLAS_SECTIONS = ("quads", "color", "opaque", *_MEMBERS, "listed intensity", *_ATTRIBUTES)
_CHROMA_STEP = 8
_SPREAD = sum(((np.arange(GRID) >> bit) & 1) << (3 * bit) for bit in range(6))
_CORNERS = np.array([[0, 0], [1, 0], [0, 1], [0, 1], [1, 0], [1, 1]])


def morton(cells: NDArray[np.integer]) -> Ints:
    spread = np.asarray(_SPREAD)[cells]
    return np.asarray(spread[:, 0] | spread[:, 1] << 1 | spread[:, 2] << 2)


def encode_points(points: Array) -> bytes:
    """`STORED_POINT` rows, which pack best when each node's are in `morton` order."""
    cells, steps = np.divmod(points["position"], STEPS)
    halves = steps[points["precision"] == Precision.HALF] >= STEPS // 2
    red, green, blue = points["color"].astype(np.int16).T
    level = np.rint(green * (63 / 255)).astype(np.int16)
    sections = {
        "flags": points["spacing"] | points["precision"] << 3,
        "halves": np.packbits(halves),
        "steps": steps[points["precision"] == Precision.STEP].astype(np.uint8),
        "g": coding.differences(level),
        "r": coding.differences((red - green + _CHROMA_STEP // 2) // _CHROMA_STEP),
        "b": coding.differences((blue - green + _CHROMA_STEP // 2) // _CHROMA_STEP),
    }
    sections |= coding.paletted("classes", points["classes"])
    sections |= coding.escaped("gaps", np.diff(morton(cells), prepend=0) % GRID**3)
    sections |= coding.intensity_sections(points["intensity"])
    return coding.pack(sections, _POINT_SECTIONS)


def encode_atlas(atlas: QuadAtlas, image: Bytes, intensity_scale: Floats32, levels: Bytes) -> bytes:
    """`image` has the tiles in their places: red, green, blue, and the `levels` of intensity."""
    opaque = atlas.color[:, 3] > 0
    members = atlas.members[opaque]
    colors = atlas.color.view(np.uint32).ravel()[opaque]
    is_plain = len(colors) and colors.min() == colors.max()
    jpeg = listed = levels[:0]
    if levels.any():
        seen = _atlas_image(atlas.quads, opaque)
        jpeg, listed = coding.jpeg_or_list(image[..., 3].copy(), seen, levels[opaque])
    sections: dict[str, NDArray[np.generic]] = {
        "quads": byte_planes(atlas.quads),
        "color": colors[:1] if is_plain else coding.jpeg(image),
        "opaque": np.packbits(opaque),
        "intensity scale": intensity_scale,
        "intensity": jpeg,
        "listed intensity": listed,
    }
    sections |= coding.paletted("classes", atlas.classes[opaque])
    sections |= {name: np.packbits(members & 1 << bit) for bit, name in enumerate(_MEMBERS)}
    return coding.pack(sections, _ATLAS_SECTIONS)


def decode(part: Row, data: bytes) -> Array:
    """`shape` holds the number of points, or for an atlas the number of quads."""
    slot, count = Slot(int(part["form"])), int(part["shape"][0])
    if not 0 < count <= MAX_POINTS:
        raise ValueError("its count is out of range")
    if slot == Slot.POINTS:
        vertices = _points(SectionReader(data, _POINT_SECTIONS), count)
    else:
        atlas = _StoredAtlas(SectionReader(data, _ATLAS_SECTIONS), count)
        if slot >= Slot.COLOR:
            return atlas.image(slot)
        vertices = atlas.corners() if slot == Slot.QUADS else atlas.plain_points()
    if vertices.nbytes != part["decoded_size"]:
        raise ValueError("it does not decode to its stated size")
    return vertices.view(np.uint8)


def _points(sections: SectionReader, count: int) -> Array:
    keys = np.cumsum(sections.gaps("gaps", count), dtype=np.uint32)
    flags = sections.read("flags", count)
    steps = np.full((count, 3), STEPS // 2, np.uint8)
    coarse, fine = flags >> 3 == Precision.HALF, flags >> 3 == Precision.STEP
    halves = sections.bits("halves", 3 * int(coarse.sum())).reshape(-1, 3)
    steps[coarse] = STEPS // 4 + halves * (STEPS // 2)
    steps[fine] = sections.read("steps", 3 * int(fine.sum())).reshape(-1, 3)
    points = np.empty(count, POINT)
    for axis in range(3):
        cell = sum((keys >> (3 * bit + axis) & 1) << bit for bit in range(6))
        points["position"][:, axis] = cell * STEPS + steps[:, axis]
    green = np.rint(sections.summed("g", count) * np.float32(255 / 63))
    chroma = (sections.summed(channel, count).view(np.int8) for channel in "rb")
    red, blue = (green + np.float32(_CHROMA_STEP) * difference for difference in chroma)
    points["color"] = np.clip([red, green, blue], 0, 255).T
    points["spacing"] = 32 * SPACINGS.take(flags & 7, mode="clip")
    points["intensity"] = sections.intensities(sections.summed("intensity", count))
    points["classes"] = sections.paletted("classes", count)
    return points


class _StoredAtlas:
    def __init__(self, sections: SectionReader, count: int) -> None:
        self.sections = sections
        self.quads = quads = from_byte_planes(sections.read("quads", count * QUAD.itemsize), QUAD)
        self.areas = quads["size"].prod(axis=1, dtype=np.int64)
        ends = quads["place"].astype(np.int64) + quads["size"]
        self.rows = int(ends[:, 1].max())
        valid = (
            (quads["axis"] < 3).all()
            and (quads["spacing"] < len(SPACINGS)).all()
            and (quads["size"] > 0).all()
            and (ends <= ATLAS).all()
            and self.areas.sum() <= ATLAS * ATLAS
            and (np.abs(quads["slope"]) < 4).all()
            and (np.abs(quads["offset"]) < 16 * GRID).all()
        )
        if not valid:
            raise ValueError("a quad is out of range")

    def corners(self) -> Array:
        """Two triangles a quad. They end at the centres of its outermost texels."""
        quads = self.quads.repeat(6)
        corner = np.tile(_CORNERS, (len(self.quads), 1))
        texel = corner * (quads["size"] - 1)
        across, slope = quads["first"] + texel + 0.5, quads["slope"]
        outward = 2 * corner - 1
        corners = np.zeros(len(quads), CORNER)
        corners["position"] = _to_xyz(quads["axis"], across, _height(quads, across))
        corners["texel"] = quads["place"] + texel
        for name, vector in {
            "normal": _to_xyz(quads["axis"], -slope, np.ones(len(quads))),
            "outward": _to_xyz(quads["axis"], outward, (slope * outward).sum(axis=1)),
        }.items():
            corners[name][:, :3] = 127 * vector / np.linalg.norm(vector, axis=1, keepdims=True)
        return corners

    def image(self, slot: Slot) -> Bytes:
        if slot == Slot.INTENSITY:
            return self._intensity()[..., None].view(np.uint8)
        opaque = self._opaque()
        if slot == Slot.CLASSES:
            classes = self.sections.paletted("classes", int(opaque.sum()))
            return self._spread(classes)[..., None].view(np.uint8)
        image = self._color()
        image[..., 3] = _atlas_image(self.quads, opaque.view(np.uint8) * np.uint8(255))
        return image

    def plain_points(self) -> Array:
        opaque = np.flatnonzero(self._opaque())
        members = np.stack([self.sections.bits(name, len(opaque)) for name in _MEMBERS], axis=1)
        texel, layer = np.divmod(np.flatnonzero(members), len(_MEMBERS))
        starts = np.cumsum(self.areas) - self.areas
        owner = np.repeat(np.arange(len(starts)), self.areas)[opaque[texel]]
        quads = self.quads.take(owner)
        within = np.stack(np.divmod(opaque[texel] - starts[owner], quads["size"][:, 0])[::-1], 1)
        across, (column, row) = quads["first"] + within + 0.5, (quads["place"] + within).T
        height = _height(quads, across)
        height = np.where(1 << layer == ON_PLANE, height, np.floor(height) + layer - 0.5)
        points = np.empty(len(texel), POINT)
        position = np.rint(_to_xyz(quads["axis"], across, height) * STEPS)
        points["position"] = position.clip(-32767, 32767)
        points["color"] = self._color()[row, column, :3]
        points["spacing"] = 32 * SPACINGS[quads["spacing"]]
        points["intensity"] = self._intensity()[row, column]
        points["classes"] = self.sections.paletted("classes", len(opaque))[texel]
        return points

    def _opaque(self) -> Mask:
        return self.sections.bits("opaque", int(self.areas.sum()))

    def _color(self) -> Bytes:
        """A scan without colour has one RGBA value in place of the picture."""
        if len(plain := self.sections.read("color", None)) == 4:
            return np.tile(plain, (self.rows, ATLAS, 1))
        return self.sections.jpeg("color", self.rows, ATLAS, "RGBA")

    def _intensity(self) -> NDArray[np.float16]:
        sections, levels = self.sections, np.zeros((self.rows, ATLAS), np.uint8)
        if len(sections.read("intensity", None)):
            levels = sections.jpeg("intensity", self.rows, ATLAS, "L")
        elif len(sections.read("listed intensity", None)):
            levels = self._spread(sections.read("listed intensity", int(self._opaque().sum())))
        return sections.intensities(levels)

    def _spread(self, values: Array) -> Array:
        """An image from a value for each opaque texel."""
        opaque = self._opaque()
        texels = np.zeros(len(opaque), values.dtype)
        texels[opaque] = values
        return _dilated(_atlas_image(self.quads, texels), _atlas_image(self.quads, opaque))


def _atlas_image(quads: Array, texels: Array) -> Array:
    places, sizes = quads["place"], quads["size"]
    image, start = np.zeros(((places + sizes)[:, 1].max(), ATLAS), texels.dtype), 0
    for (x, y), (width, height) in zip(places.tolist(), sizes.tolist(), strict=True):
        tile = texels[start : start + width * height]
        image[y : y + height, x : x + width] = tile.reshape(height, width)
        start += len(tile)
    return image


def _dilated(image: Array, known: Mask) -> Array:
    """Filtered alpha reaches a little into transparent texels, so those copy a neighbour."""
    for values, mask in ((image, known), (image.T, known.T)):
        for to, source in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
            copied = mask[source] & ~mask[to]
            np.copyto(values[to], values[source], where=copied)
            mask[to] |= copied
    return image


def _height(quads: Array, across: Floats) -> Floats:
    slope = quads["slope"]
    return np.asarray(quads["offset"] + slope[:, 0] * across[:, 0] + slope[:, 1] * across[:, 1])


def _to_xyz(axis: Bytes, across: Array, height: Array) -> Floats:
    rows, xyz = np.arange(len(axis)), np.empty((len(axis), 3))
    xyz[rows, axis] = height
    xyz[rows, (axis + 1) % 3], xyz[rows, (axis + 2) % 3] = across.T
    return xyz
