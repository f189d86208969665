"""Buildings as arrays in scene metres: the output of every building reader."""

import json
import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Bytes, Floats, Floats32, Ints, Ints32, Json, Mask


class SurfaceType(IntEnum):
    """The semantic type of a face. Where a file has none, it follows from the face's slope."""

    WALL = 0
    ROOF = 1
    GROUND = 2
    WINDOW = 3
    DOOR = 4
    CLOSURE = 5
    CEILING = 6
    FLOOR = 7
    OTHER = 8

    @property
    def label(self) -> str:
        """The name that CityGML and CityJSON use."""
        return _LABELS[self]


_LABELS = (
    "WallSurface",
    "RoofSurface",
    "GroundSurface",
    "Window",
    "Door",
    "ClosureSurface",
    "OuterCeilingSurface",
    "OuterFloorSurface",
    "Surface",
)


def starts_of(counts: Array | Sequence[int]) -> Ints:
    """Where runs of these lengths start, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def run_of(starts: Ints) -> Ints:
    """For each element, the number of its run."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def gather(starts: Ints, runs: Ints) -> tuple[Ints, Ints]:
    """The elements of the chosen runs, and where each run starts among them."""
    counts = starts[runs + 1] - starts[runs]
    gathered = starts_of(counts)
    return np.arange(gathered[-1]) + np.repeat(starts[runs] - gathered[:-1], counts), gathered


def following(ring_start: Ints) -> Ints:
    """For each point, the next one in its ring."""
    result = np.arange(1, ring_start[-1] + 1)
    filled = np.diff(ring_start) > 0
    result[ring_start[1:][filled] - 1] = ring_start[:-1][filled]
    return result


def normals(corners: Floats) -> Floats:
    """Triangle normals, each as long as twice its triangle's area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def surface_by_slope(normal: Floats) -> Bytes:
    steep = 0.3 * np.linalg.norm(normal, axis=1)
    choices = [normal[:, 2] > steep, normal[:, 2] < -steep]
    return np.select(choices, [SurfaceType.ROOF, SurfaceType.GROUND], SurfaceType.WALL).astype(
        np.uint8
    )


def _join_starts(many: Sequence[Ints]) -> Ints:
    return starts_of(np.concatenate([np.zeros(0, np.int64), *map(np.diff, many)]))


class Objects(NamedTuple):
    """Buildings and their parts, one a row. A parent comes before its children."""

    ids: NDArray[np.object_]
    types: NDArray[np.object_]
    """`Building`, `BuildingPart`, `Road`, ..., or `Model` for a 3D model."""
    attributes: NDArray[np.object_]
    """Dictionaries of JSON values."""
    parent: Ints
    """A row, or -1."""
    ground: Floats
    """The height at which it stands. NaN until `place_on_ground`: heights are then relative."""

    @classmethod
    def of(
        cls,
        ids: Sequence[str],
        types: Sequence[str] | str = "Building",
        attributes: Sequence[Json] | None = None,
        parent: Sequence[int] | Ints | int = -1,
        ground: Floats | float = np.nan,
    ) -> "Objects":
        def column(values: object, dtype: type) -> Array:
            result: Array = np.empty(len(ids), dtype)
            result[:] = values
            return result

        return cls(
            column(ids, object),
            column(types, object),
            column([{} for _ in ids] if attributes is None else attributes, object),
            column(parent, np.int64),
            column(ground, np.float64),
        )

    def roots(self) -> Ints:
        """For each row, the row of the whole building."""
        root = np.where(self.parent < 0, np.arange(len(self.parent)), self.parent)
        while ((higher := root[root]) != root).any():
            root = higher
        return root


class Prisms(NamedTuple):
    """Extruded polygons. Outer rings run anticlockwise, holes clockwise; no point is repeated."""

    xy: Floats
    ring_start: Ints
    """Ring r is `xy[ring_start[r] : ring_start[r + 1]]`."""
    first_ring: Ints
    """Prism p has the rings from `first_ring[p]`, its outline, up to `first_ring[p + 1]`."""
    owner: Ints
    """The row in `Objects`."""
    bottom: Floats
    top: Floats

    @classmethod
    def none(cls) -> "Prisms":
        start = np.zeros(1, np.int64)
        return cls(np.zeros((0, 2)), start, start, start[:0], np.zeros(0), np.zeros(0))

    def first_point(self) -> Ints:
        """Where each prism's points start, and where the last one's end."""
        return self.ring_start[self.first_ring]

    def following(self) -> Ints:
        """For each point, the next one in its ring."""
        return following(self.ring_start)

    def take(self, rows: Ints) -> "Prisms":
        rings, first_ring = gather(self.first_ring, rows)
        points, ring_start = gather(self.ring_start, rings)
        columns = (self.owner[rows], self.bottom[rows], self.top[rows])
        return Prisms(self.xy[points], ring_start, first_ring, *columns)

    @classmethod
    def join(cls, many: Sequence["Prisms"]) -> "Prisms":
        joined = cls(*map(np.concatenate, zip(cls.none(), *many, strict=True)))
        return joined._replace(
            ring_start=_join_starts([prisms.ring_start for prisms in many]),
            first_ring=_join_starts([prisms.first_ring for prisms in many]),
        )


class Triangles(NamedTuple):
    """Triangles, anticlockwise from outside. Those of one face follow each other."""

    corners: Floats
    """Triangle, corner, xyz."""
    owner: Ints
    """The row in `Objects`."""
    face: Ints
    """Shared by the triangles of one polygon."""
    surface: Bytes
    """A `SurfaceType`."""
    two_sided: Mask
    """Set unless it is part of a shell that is closed, or open only at its foot."""
    color: Bytes
    """sRGB of its material, and 255; all zero if it has none."""
    texture: Ints32
    """An index into `BuildingBatch.textures`, or -1."""
    uv: Floats32
    """Triangle, corner, uv. v runs up from the image's lower edge, and the image repeats."""

    @classmethod
    def plain(
        cls,
        corners: Floats,
        owner: Ints,
        face: Ints | None = None,
        surface: Bytes | None = None,
    ) -> "Triangles":
        """One-sided triangles with no material."""
        count = len(corners)
        return cls(
            np.ascontiguousarray(corners, np.float64),
            np.asarray(owner, np.int64),
            np.arange(count) if face is None else np.asarray(face, np.int64),
            surface_by_slope(normals(corners)) if surface is None else surface.astype(np.uint8),
            np.zeros(count, np.bool_),
            np.zeros((count, 4), np.uint8),
            np.full(count, -1, np.int32),
            np.zeros((count, 3, 2), np.float32),
        )

    @classmethod
    def none(cls) -> "Triangles":
        return cls.plain(np.zeros((0, 3, 3)), np.zeros(0, np.int64))

    def take(self, rows: Ints | Mask | slice) -> "Triangles":
        return Triangles._make(column[rows] for column in self)

    @classmethod
    def join(cls, many: Sequence["Triangles"]) -> "Triangles":
        """Faces stay apart; owners and textures keep their numbers."""
        many = [triangles for triangles in many if len(triangles.face)] or [cls.none()]
        if len(many) == 1:
            return many[0]
        shifts = np.cumsum([0] + [triangles.face.max() + 1 for triangles in many])
        apart = [t._replace(face=t.face + shift) for t, shift in zip(many, shifts, strict=False)]
        return cls(*map(np.concatenate, zip(*apart, strict=True)))


class Altitude(IntEnum):
    """What the z of a footprint counts from."""

    UNSTATED = 0
    """The datum, and it may be that of the ground."""
    ABSOLUTE = 1
    ABOVE_GROUND = 2
    SOLID = 3
    """The datum, or else the foot of the shape's own walls."""


class RoofFaces(NamedTuple):
    """Polygons whose z may be that of a roof. Only the ground under them can tell."""

    plan: Prisms
    """`bottom` is the lowest z of the whole shape, and `top` the face's highest."""
    z: Floats
    """For each point."""
    altitude: Bytes
    """An `Altitude` for each face."""

    def take(self, keep: Mask) -> "RoofFaces":
        points = keep[run_of(self.plan.first_point())]
        return RoofFaces(self.plan.take(np.flatnonzero(keep)), self.z[points], self.altitude[keep])

    def renumbered(self, row: Ints) -> "RoofFaces":
        """With these new rows for the owners, without those of row -1."""
        kept = self.take(row[self.plan.owner] >= 0)
        return kept._replace(plan=kept.plan._replace(owner=row[kept.plan.owner]))


class BuildingBatch(NamedTuple):
    """Whole buildings. Footprints stay prisms, which `extrusion.triangles_of` can triangulate."""

    objects: Objects
    prisms: Prisms = Prisms.none()
    triangles: Triangles = Triangles.none()
    textures: tuple[bytes, ...] = ()
    """The content of image files."""
    roofs: RoofFaces | None = None
    """This and the next field are for `place_on_ground`. They are neither joined nor stored."""
    shared_ground: bool = False
    """Whether the heights of a part count from the ground of its whole building."""

    def take(self, keep: Mask) -> "BuildingBatch":
        """The marked objects with their geometry. One whose parent is left out becomes a root."""
        row = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)
        objects = Objects._make(column[keep] for column in self.objects)
        prisms = self.prisms.take(np.flatnonzero(keep[self.prisms.owner]))
        triangles = self.triangles.take(keep[self.triangles.owner])
        used = np.unique(triangles.texture[triangles.texture >= 0])
        texture = np.full(len(self.textures) + 1, -1, np.int32)
        texture[used] = np.arange(len(used))
        return BuildingBatch(
            objects._replace(parent=row[objects.parent]),
            prisms._replace(owner=row[prisms.owner]),
            triangles._replace(owner=row[triangles.owner], texture=texture[triangles.texture]),
            tuple(self.textures[number] for number in used),
            self.roofs and self.roofs.renumbered(row),
            self.shared_ground,
        )

    @classmethod
    def join(cls, many: Sequence["BuildingBatch"]) -> "BuildingBatch":
        objects, prisms, triangles = [Objects.of([])], [], []
        textures: dict[bytes, int] = {}
        rows = 0
        for batch in many:
            numbers = [textures.setdefault(image, len(textures)) for image in batch.textures]
            texture = np.array([*numbers, -1], np.int32)[batch.triangles.texture]
            parent = batch.objects.parent
            objects.append(batch.objects._replace(parent=np.where(parent < 0, -1, parent + rows)))
            prisms.append(batch.prisms._replace(owner=batch.prisms.owner + rows))
            owner = batch.triangles.owner + rows
            triangles.append(batch.triangles._replace(owner=owner, texture=texture))
            rows += len(parent)
        joined = Objects(*map(np.concatenate, zip(*objects, strict=True)))
        return cls(joined, Prisms.join(prisms), Triangles.join(triangles), tuple(textures))

    def bounds(self) -> Floats:
        """For each object the lowest and the highest xyz of it and its parts; infinite if empty."""
        count = len(self.objects.parent)
        low, high = np.full((3, count), np.inf), np.full((3, count), -np.inf)
        prisms, corners = self.prisms, self.triangles.corners
        owner = np.repeat(prisms.owner, np.diff(prisms.first_point()))
        corner_owner = np.repeat(self.triangles.owner, 3)
        spans = [(axis, corner_owner, corners[..., axis].ravel()) for axis in range(3)]
        spans += [(axis, owner, np.ascontiguousarray(prisms.xy[:, axis])) for axis in range(2)]
        spans += [(2, prisms.owner, prisms.bottom), (2, prisms.owner, prisms.top)]
        for axis, rows, values in spans:
            np.fmin.at(low[axis], rows, values)
            np.fmax.at(high[axis], rows, values)
        parts = np.flatnonzero(self.objects.parent >= 0)
        while len(parts):
            parents = self.objects.parent[parts]
            np.fmin.at(low.T, parents, low.T[parts])
            np.fmax.at(high.T, parents, high.T[parts])
            parts = np.unique(parents[self.objects.parent[parents] >= 0])
        return np.stack([low.T, high.T], axis=1)

    def to_bytes(self) -> bytes:
        objects = self.objects
        arrays: list[Array] = [objects.parent, objects.ground, *self.prisms, *self.triangles]
        arrays += [np.frombuffer(image, np.uint8) for image in self.textures]
        text = [objects.ids.tolist(), objects.types.tolist(), objects.attributes.tolist()]
        return arrays_to_bytes(arrays, text)

    @classmethod
    def from_bytes(cls, data: bytes) -> "BuildingBatch":
        arrays, (ids, types, attributes) = arrays_from_bytes(data)
        split = 2 + len(Prisms._fields)
        objects = Objects.of(ids, types, attributes, arrays[0], arrays[1])
        end = split + len(Triangles._fields)
        textures = tuple(image.tobytes() for image in arrays[end:])
        return cls(objects, Prisms(*arrays[2:split]), Triangles(*arrays[split:end]), textures)


def arrays_to_bytes(arrays: Sequence[Array], facts: object) -> bytes:
    """Serialises many small arrays and a JSON value together."""
    shapes = [(array.dtype.str, array.shape) for array in arrays]
    head = json.dumps([facts, shapes], separators=(",", ":")).encode()
    return b"".join([len(head).to_bytes(8, "little"), head, *(a.tobytes() for a in arrays)])


def arrays_from_bytes(data: bytes) -> tuple[list[Array], Any]:
    offset = 8 + int.from_bytes(data[:8], "little")
    facts, shapes = json.loads(data[8:offset])
    arrays = []
    for dtype, shape in shapes:
        arrays.append(np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy())
        offset += arrays[-1].nbytes
    return arrays, facts
