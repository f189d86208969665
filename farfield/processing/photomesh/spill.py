"""Reads each piece of a source once, into scratch files that any cell can take its share of.

Triangles are stored in small blocks of neighbours, and photographs as plain texels. The blocks'
boxes go into a shard, so that a later build plans without reading the piece.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats, Ints, Json, Rows
from farfield.catalog.datasets.photogrammetry import Photogrammetry
from farfield.catalog.fingerprint import fingerprint
from farfield.catalog.store import ShardWriter
from farfield.processing.mesh.hausdorff import morton_order
from farfield.processing.photomesh.cutting import measure, side_of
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
    notes, blocks, count, area, upwards = Notes(), [np.zeros(0, BLOCK)], 0, 0.0, 0.0
    images = _Images(scratch / piece.name, notes)
    batches = reader.read(piece.dataset, piece.source, piece.piece, notes)
    with (scratch / piece.name).open("wb") as file:
        for rows in _regrouped(batches, images):
            corners = np.ascontiguousarray(rows["corners"])
            areas, normals, _ = measure(corners)
            order = morton_order(corners[:, :1] * (1, 1, 0), np.zeros(len(rows), np.int64))
            if not len(order := order[areas[order] > 0]):
                continue
            texels = rows["density"][order].astype(np.float64)
            rows = rows.take(order)
            rows["density"] = np.minimum(texels / areas[order], 1e30)
            starts = np.arange(0, len(rows), _BLOCK_TRIANGLES)
            found = np.empty(len(starts), BLOCK)
            found["first"], found["count"] = count + starts, np.diff(starts, append=len(rows))
            found["texels"] = np.add.reduceat(texels, starts)
            for axis in range(2):
                values = rows["corners"][..., axis].ravel()
                found["low"][:, axis] = np.minimum.reduceat(values, 3 * starts)
                found["high"][:, axis] = np.maximum.reduceat(values, 3 * starts)
            blocks.append(found)
            file.write(rows.view(np.uint8).data)
            count, area = count + len(rows), area + float(areas.sum())
            upwards += float((areas * normals[:, 2]).sum())
    facts = {"triangles": count, "area": area, "upwards": upwards, "notes": notes.causes}
    return np.concatenate(blocks), facts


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
    """Rows of `TRIANGLE` in even portions. Their `density` is still their number of texels."""
    waiting, count = list[Rows](), 0
    for batch in batches:
        sound = (np.abs(batch.positions) < FARTHEST).all(axis=1)
        for start in range(0, len(batch.triangles), _SORTED_AT_ONCE):
            part = slice(start, start + _SORTED_AT_ONCE)
            rows = _rows_of(batch, part, images)
            waiting.append(rows if sound.all() else rows[sound[batch.triangles[part]].all(axis=1)])
            if (count := count + len(rows)) >= _SORTED_AT_ONCE:
                yield np.concatenate(waiting, dtype=TRIANGLE)
                waiting, count = [], 0
    if waiting:
        yield np.concatenate(waiting, dtype=TRIANGLE)


def _rows_of(batch: TexturedTriangles, part: slice, images: _Images) -> Rows:
    triangles = batch.triangles[part]
    rows = np.zeros(len(triangles), TRIANGLE)
    rows["corners"] = batch.positions.take(triangles, axis=0)
    image, pixels = PLAIN, 0
    if batch.photograph and batch.uv is not None:
        image, pixels = images.add(batch.photograph)
    rows["image"], rows["density"] = image, _PLAIN_TEXELS
    if batch.uv is not None and image != PLAIN:
        uv = np.where(np.abs(batch.uv[part]) < 1e6, batch.uv[part], 0)
        rows["uv"] = uv * np.float32([1, -1]) + np.float32([0, 1])
        (a, b), (c, d) = (uv[:, 1] - uv[:, 0]).T, (uv[:, 2] - uv[:, 0]).T
        share = np.minimum(np.abs(a * d - b * c) / 2, _MOST_REPEATS)
        rows["density"] = np.maximum(share * max(pixels, _FEWEST_PIXELS), 1)
    if batch.colors is None:
        rows["colors"] = _GREY if image == PLAIN else 255
    elif batch.colors.ndim == 1:
        rows["colors"] = batch.colors[:3]
    else:
        rows["colors"] = batch.colors[:, :3].take(triangles, axis=0)
    return rows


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
        found = []
        for number, each in enumerate(spilled):
            with self._stems[number].open("rb") as file:
                for first, count in each.blocks[["first", "count"]].tolist():
                    file.seek(first * TRIANGLE.itemsize)
                    rows = np.frombuffer(file.read(count * TRIANGLE.itemsize), TRIANGLE)
                    a, b, c = rows["corners"][..., :2].transpose(1, 0, 2)
                    near = np.minimum(np.minimum(a, b), c) <= box[1, :2]
                    near &= np.maximum(np.maximum(a, b), c) >= box[0, :2]
                    found.append((number, rows.compress(near[:, 0] & near[:, 1])))
        rows = np.concatenate([each for _, each in found], dtype=TRIANGLE)
        files = np.repeat([number for number, _ in found], [len(each) for _, each in found])
        self.images: Ints = np.where(rows["image"] == PLAIN, PLAIN, files << 32 | rows["image"])
        self.densities: Floats = rows["density"].astype(np.float64)
        columns = rows["corners"], rows["uv"], rows["colors"] / np.float32(255)
        corners = np.concatenate([each[:, :: -1 if flipped else 1] for each in columns], axis=2)
        self.soup = Soup(np.ascontiguousarray(corners), np.arange(len(rows)))
        for axis in range(2):
            self.soup = self.soup.side(axis, box[0, axis], True).side(axis, box[1, axis], False)

    def image(self, number: int) -> Bytes:
        """Mapped anew each time, so that the pages which were read do not pile up."""
        if number == PLAIN:
            return _WHITE
        return np.asarray(np.load(f"{self._stems[number >> 32]}.{number & 0xFFFFFFFF}.npy", "r"))
