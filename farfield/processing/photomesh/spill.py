"""Reads each piece of a source once, into scratch files that any cell can take its share of.

Triangles are stored in small blocks of neighbours, and photographs as plain texels. The blocks'
boxes go into a shard, so that a later build plans without reading the piece.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats, Floats32, Ints, Json, Rows, Vector
from farfield.catalog.datasets.photogrammetry import Photogrammetry
from farfield.catalog.fingerprint import fingerprint
from farfield.catalog.store import ShardWriter
from farfield.jit import borrowing
from farfield.processing.mesh.hausdorff import cross, dot, minus
from farfield.processing.photomesh.cutting import side_of
from farfield.processing.photomesh.distances import morton_rows
from farfield.processing.tasks import Unhashed, task
from farfield.sources.buildings.images import MISSING
from farfield.sources.buildings.notes import Notes
from farfield.sources.photogrammetry import reader
from farfield.sources.photogrammetry.triangles import Photograph, TexturedTriangles
from farfield.sources.survey import FARTHEST, Source

PLAIN = -1
"""The image of a triangle that has no photograph."""

TRIANGLE = np.dtype(
    [
        ("corners", "<f8", (3, 3)),
        ("uv", "<f4", (3, 2)),  # v counts from the top
        ("density", "<f4"),  # texels a square metre
        ("image", "<i4"),
        ("colors", "u1", (3, 3)),
    ],
    align=True,
)
BLOCK = np.dtype(
    [
        ("first", "<i8"),
        ("count", "<i8"),
        ("texels", "<f8"),
        ("area", "<f8"),
        ("upwards", "<f8"),  # the area in plan, less that of what faces down
        ("low", "<f8", 2),
        ("high", "<f8", 2),
    ]
)

_BLOCK_TRIANGLES = 1024
_SORTED_AT_ONCE = 200_000
_PLAIN_TEXELS = 12
"""For a triangle with only its corners' colours."""
_FEWEST_PIXELS = 256**2
"""A smaller photograph is enlarged, or resampling would blur it."""
_MOST_REPEATS = 4
"""Of a photograph on one triangle that keep its sharpness."""
_GREY = 190
_WHITE = np.full((1, 1, 3), 255, np.uint8)
_WHITE.setflags(write=False)


@dataclass(frozen=True)
class MeshPiece:
    source: Source
    dataset: Photogrammetry
    piece: object

    @cached_property
    def name(self) -> str:
        return fingerprint(self)


@dataclass(frozen=True)
class SpilledBlocks:
    """Some of one piece's blocks."""

    name: str
    blocks: Rows = field(compare=False)


@task("photomesh.index_piece")
def index_piece(writer: ShardWriter, piece: MeshPiece, scratch: Unhashed[Path]) -> None:
    blocks, writer.meta = write_spill(piece, scratch.value)
    writer.add_array("blocks", blocks)


def write_spill(piece: MeshPiece, scratch: Path) -> tuple[Rows, Json]:
    notes, blocks, count = Notes(), [np.zeros(0, BLOCK)], 0
    images = _Images(scratch / piece.name, notes)
    batches = reader.read(piece.dataset, piece.source, piece.piece, notes)
    with (scratch / piece.name).open("wb") as file:
        for rows in _regrouped(batches, images):
            rows = rows.take(morton_rows(rows["corners"][:, 0] * (1, 1, 0)))
            blocks.append(np.zeros(-(-len(rows) // _BLOCK_TRIANGLES), BLOCK))
            _sum_up(rows, blocks[-1])
            blocks[-1]["first"] += count
            file.write(rows.view(np.uint8).data)
            count += len(rows)
    table = np.concatenate(blocks)
    area, upwards = float(table["area"].sum()), float(table["upwards"].sum())
    facts = {"triangles": count, "area": area, "upwards": upwards, "notes": notes.causes}
    return table, facts


class _Images:
    """Writes each photograph of a piece when it is first used."""

    def __init__(self, stem: Path, notes: Notes) -> None:
        self._stem, self._notes = stem, notes
        self._known: dict[str, tuple[int, int]] = {}

    def add(self, photograph: Photograph) -> tuple[int, int]:
        """Its number and how many pixels it has."""
        if photograph.name not in self._known:
            number, texels = len(self._known), photograph.decode()
            if texels is None:
                self._notes.add(MISSING, [photograph.name])
                self._known[photograph.name] = PLAIN, 0
            else:
                np.save(f"{self._stem}.{number}.npy", np.ascontiguousarray(texels[..., :3]))
                self._known[photograph.name] = number, texels.shape[0] * texels.shape[1]
        return self._known[photograph.name]


def _regrouped(batches: Iterator[TexturedTriangles], images: _Images) -> Iterator[Rows]:
    """Rows of `TRIANGLE` in even portions."""
    rows, count = np.zeros(2 * _SORTED_AT_ONCE, TRIANGLE), 0
    for batch in batches:
        image, pixels = PLAIN, 0
        if batch.photograph and batch.uv is not None:
            image, pixels = images.add(batch.photograph)
        colors = (
            np.full(3, _GREY if image == PLAIN else 255) if batch.colors is None else batch.colors
        )
        colors = np.array(np.atleast_2d(colors)[:, :3], np.uint8, order="C")
        positions = np.require(batch.positions, np.float64, ["C", "W"])
        for start in range(0, len(batch.triangles), _SORTED_AT_ONCE):
            part = slice(start, start + _SORTED_AT_ONCE)
            triangles = np.array(batch.triangles[part], np.int64, order="C")
            uv = np.zeros((len(triangles), 3, 2), np.float32)
            if batch.uv is not None and image != PLAIN:
                uv[:] = batch.uv[part]
            # The kernel checks no index.
            if not 0 <= triangles.min() <= triangles.max() < len(positions):
                raise ValueError("a reader gave a corner that is out of range")
            count += _fill(positions, triangles, uv, colors, image, pixels, rows[count:])
            if count >= _SORTED_AT_ONCE:
                yield rows[:count]
                count = 0
    if count:
        yield rows[:count]


@borrowing
def _corner(corners: Floats, k: int) -> Vector:
    return corners[k, 0], corners[k, 1], corners[k, 2]


@borrowing
def _normal(corners: Floats) -> Vector:
    first = _corner(corners, 0)
    return cross(minus(_corner(corners, 1), first), minus(_corner(corners, 2), first))


@borrowing
def _fill(
    positions: Floats,
    triangles: Ints,
    uv: Floats32,
    colors: Bytes,
    image: int,
    pixels: int,
    rows: Rows,
) -> int:
    """Returns how many have a place and an area."""
    count, pixels = 0, max(pixels, _FEWEST_PIXELS)
    for triangle in range(len(triangles)):
        row, sound = rows[count], True
        for k in range(3):
            vertex = triangles[triangle, k]
            for axis in range(3):
                row.corners[k, axis] = positions[vertex, axis]
                row.colors[k, axis] = colors[min(vertex, len(colors) - 1), axis]
                sound &= abs(positions[vertex, axis]) < FARTHEST
            u, v = uv[triangle, k, 0], uv[triangle, k, 1]
            row.uv[k, 0], row.uv[k, 1] = (u, 1.0 - v) if abs(u) + abs(v) < 1e6 else (0.0, 0.0)
        normal, longest, in_image = _normal(row.corners), 0.0, 0.0
        area = math.sqrt(dot(normal, normal)) / 2
        if not (sound and area > 1e-20):
            continue
        for k in range(3):
            edge = minus(_corner(row.corners, k), _corner(row.corners, (k + 1) % 3))
            du, dv = row.uv[k, 0] - row.uv[(k + 1) % 3, 0], row.uv[k, 1] - row.uv[(k + 1) % 3, 1]
            longest, in_image = max(longest, dot(edge, edge)), max(in_image, du * du + dv * dv)
        a, b = row.uv[1, 0] - row.uv[0, 0], row.uv[1, 1] - row.uv[0, 1]
        c, d = row.uv[2, 0] - row.uv[0, 0], row.uv[2, 1] - row.uv[0, 1]
        texels = max(min(abs(a * d - b * c) / 2, _MOST_REPEATS) * pixels, 1.0)
        # A sliver's area says little: it is no sharper than its length asks.
        if image == PLAIN:
            row.density = min(_PLAIN_TEXELS / area, _PLAIN_TEXELS**2 / longest)
        else:
            row.density = min(texels / area, max(2 * in_image * pixels, 2.0) / longest)
        row.image = image
        count += 1
    return count


@borrowing
def _sum_up(rows: Rows, blocks: Rows) -> None:
    for number, row in enumerate(rows):
        block, normal = blocks[number // _BLOCK_TRIANGLES], _normal(row.corners)
        if not block["count"]:
            block.first = number
            block.low[0] = block.low[1] = np.inf
            block.high[0] = block.high[1] = -np.inf
        area = math.sqrt(dot(normal, normal)) / 2
        block["count"] += 1
        block.area, block.upwards = block.area + area, block.upwards + normal[2] / 2
        block.texels += area * row.density
        for k in range(3):
            for axis in range(2):
                block.low[axis] = min(block.low[axis], row.corners[k, axis])
                block.high[axis] = max(block.high[axis], row.corners[k, axis])


@borrowing
def _unpack(
    rows: Rows, box: Floats, flipped: bool, corners: Floats, images: Ints, densities: Floats
) -> int:
    """Those that may reach into the box. Returns their number."""
    count = 0
    for row in rows:
        near = True
        for axis in range(2):
            a, b, c = row.corners[0, axis], row.corners[1, axis], row.corners[2, axis]
            near &= min(a, b, c) <= box[1, axis] and max(a, b, c) >= box[0, axis]
        for k in range(3 * near):
            to = 2 - k if flipped else k
            for axis in range(3):
                corners[count, to, axis] = row.corners[k, axis]
                corners[count, to, 5 + axis] = row.colors[k, axis] / 255
            corners[count, to, 3], corners[count, to, 4] = row.uv[k, 0], row.uv[k, 1]
        images[count], densities[count] = row.image, row.density
        count += near
    return count


class Soup(NamedTuple):
    """Loose triangles, cut to some box."""

    corners: Floats
    """x, y, z, u, v, and a colour from 0 to 1."""
    labels: Ints
    """Each one's row among those that were read."""

    def side(self, axis: int, plane: float, upper: bool) -> "Soup":
        return Soup(*side_of(self.corners, self.labels, axis, float(plane), upper))


class SpillReader:
    """What the blocks hold of one box."""

    def __init__(
        self, scratch: Path, spilled: Sequence[SpilledBlocks], box: Floats, *, flipped: bool
    ) -> None:
        self._stems = [scratch / each.name for each in spilled]
        # Only the pages that are filled take memory.
        most, count = sum(int(each.blocks["count"].sum()) for each in spilled), 0
        corners = np.empty((most, 3, 8))
        self.images: Ints = np.empty(most, np.int64)
        self.densities: Floats = np.empty(most)
        for number, each in enumerate(spilled):
            start = count
            with self._stems[number].open("rb") as file:
                for first, size in each.blocks[["first", "count"]].tolist():
                    file.seek(first * TRIANGLE.itemsize)
                    rows = np.frombuffer(file.read(size * TRIANGLE.itemsize), TRIANGLE)
                    rest = corners[count:], self.images[count:], self.densities[count:]
                    count += _unpack(rows, box, flipped, *rest)
            self.images[start:count] |= number << 32  # which leaves `PLAIN` as it is
        self.soup = Soup(corners[:count], np.arange(count))
        for axis in range(2):
            self.soup = self.soup.side(axis, box[0, axis], True).side(axis, box[1, axis], False)

    def image(self, number: int) -> Bytes:
        """Mapped anew each time, so that the pages which were read do not pile up."""
        if number == PLAIN:
            return _WHITE
        return np.asarray(np.load(f"{self._stems[number >> 32]}.{number & 0xFFFFFFFF}.npy", "r"))
