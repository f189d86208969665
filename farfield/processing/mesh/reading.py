"""Reads buildings, stands them on the ground, and stores them in spatial buckets."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from farfield.aliases import Floats, Ints, Json
from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.mesh.model import Mesh
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.terrain.model import Terrain
from farfield.processing.mesh.ground_cover import is_ground_cover
from farfield.processing.stage import Stage
from farfield.processing.tasks import Task, task
from farfield.sources import boxes
from farfield.sources.buildings.batch import BuildingBatch, Objects
from farfield.sources.buildings.footprints import has_several_files, note_unmatched
from farfield.sources.buildings.grounding import FOUNDATION, NO_HEIGHT, place_on_ground
from farfield.sources.buildings.grouping import components, label_rows
from farfield.sources.buildings.images import source_texels
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.reader import read_batches, row_ranges
from farfield.sources.raster import mosaic
from farfield.sources.raster.ground_around import GroundAround
from farfield.sources.survey import Source

BUCKET_LEVEL = 11
WEIGHT_LEVEL = 8
_COVER_LEFT_OUT = "roads, water and land that the terrain stands for (`types` brings them back)"

_TEXELS_PER_TRIANGLE = 50
"""This many texels cost as much memory as a triangle."""
_MAX_TEXELS = 1e6
"""The most that one triangle counts for, however often its image repeats."""
_WIDEST_WHOLE = 400.0
_PIECE = 64.0


@dataclass(frozen=True)
class NearbyHeights:
    dataset: Elevation
    sources: tuple[Source, ...]
    grid: mosaic.SampleGrid

    @classmethod
    def under(cls, stage: Stage[Any], name: str | None, source: Source) -> "NearbyHeights | None":
        if name is None:
            return None
        dataset, sources = stage.dataset(name, Elevation), stage.sources(name)
        near = mosaic.touching(sources, source.bounds)
        if not near and sources:  # The file may lie where a mosaic lacks a tile.
            extent = boxes.union(each.bounds for each in sources)
            near = tuple(sources) if boxes.intersection(extent, source.bounds) else ()
        return cls(dataset, near, mosaic.grid_of(dataset, sources))

    def __call__(self, xy: Floats) -> Floats:
        return mosaic.heights_at(self.dataset, self.sources, self.grid, xy[:, 0], xy[:, 1])

    def around(self, xy: Floats) -> GroundAround:
        return GroundAround.of(self.dataset, self.sources, self.grid, xy)


@dataclass(frozen=True)
class _ReadInputs:
    ground: NearbyHeights | None
    surface: NearbyHeights | None
    foundation: float
    naming: tuple[str, bool]
    """Ids can hold the file's name, so a shard's name must depend on it too."""


def read_buildings(stage: Stage[Any], mesh: Mesh) -> list[Shard]:
    """Read all sources into shards, which `batches_in` opens."""
    dataset = stage.dataset(mesh.buildings, Buildings)
    elevation, foundation = None, FOUNDATION
    if mesh.terrain and isinstance(terrain := stage.built(mesh.terrain).declaration, Terrain):
        # The finest terrain may lie its tolerance below the samples, and on a slope a bit more.
        tolerance = stage.built(mesh.terrain).tree.info.get("tolerance", 0.0)
        elevation, foundation = terrain.elevation, max(foundation, 1.5 * tolerance)
    tasks = []
    for source in stage.sources(mesh.buildings):
        ground = NearbyHeights.under(stage, elevation, source)
        surface = NearbyHeights.under(stage, dataset.surface, source)
        naming = source.path.stem, has_several_files(dataset)
        inputs = _ReadInputs(ground, surface, foundation, naming)
        tasks += [Task(_read, dataset, source, piece, inputs) for piece in row_ranges(source)]
    return stage.run("reading buildings", tasks)


def store_batches(
    writer: ShardWriter, batches: Iterable[BuildingBatch], notes: Notes | None = None
) -> None:
    """Fill a shard for `build_hierarchy`. All heights must be absolute, and `ground` known."""
    buckets: list[Json] = []
    buildings, grounds = 0, []
    for whole in batches:
        buildings += int((whole.objects.parent < 0).sum())
        batch = _split_wide_objects(whole)
        anchor, weight = anchors(batch), _weights(batch)
        placed = np.isfinite(anchor[:, 0])
        if placed.any():
            grounds.append(np.quantile(batch.objects.ground[placed], [0.05, 0.5, 0.95]).tolist())
        fine = np.floor(np.where(placed[:, None], anchor, 0) / 2**WEIGHT_LEVEL).astype(np.int64)
        keys = cell_keys(fine >> BUCKET_LEVEL - WEIGHT_LEVEL)
        for key in np.unique(keys[placed]):
            inside = placed & (keys == key)
            _, first, cell = np.unique(cell_keys(fine[inside]), True, True)
            weights = np.column_stack([fine[inside][first], np.bincount(cell, weight[inside])])
            name = f"bucket {len(buckets)}"
            writer.add_array(name, np.frombuffer(batch.take(inside).to_bytes(), np.uint8))
            buckets.append({"array": name, "weights": weights.astype(np.int64).tolist()})
    writer.meta.update(buckets=buckets, buildings=buildings, grounds=grounds)
    writer.meta["notes"] = (notes or Notes()).causes


def batches_in(shard: Shard, arrays: Sequence[str] | None = None) -> Iterator[BuildingBatch]:
    """The batches of a shard. Each holds the whole buildings of one 2 km bucket."""
    for name in arrays or [bucket["array"] for bucket in shard.meta["buckets"]]:
        yield BuildingBatch.from_bytes(shard.array(name).tobytes())


def anchors(batch: BuildingBatch) -> Floats:
    """For each object the middle of its whole building, which alone decides its cell."""
    bounds = batch.bounds()[batch.objects.roots(), :, :2]
    return np.asarray(np.where(np.isfinite(bounds), bounds, np.nan).mean(axis=1))


def cell_keys(cells: Ints) -> Ints:
    """One sortable number for each row of cell coordinates."""
    return np.asarray((cells[:, 1] << 32) + cells[:, 0])


@task("mesh.reading._read")
def _read(
    writer: ShardWriter,
    dataset: Buildings,
    source: Source,
    piece: tuple[int, int],
    inputs: _ReadInputs,
) -> None:
    notes = Notes()

    def standing() -> Iterator[BuildingBatch]:
        for batch in read_batches(dataset, source, notes, piece):
            cover = is_ground_cover(batch.objects)
            if inputs.ground and dataset.types is None and cover.any():
                notes.add(_COVER_LEFT_OUT, batch.objects.ids[cover])
                batch = batch.take(~cover)
            yield place_on_ground(
                batch, dataset, notes, inputs.ground, inputs.surface, inputs.foundation
            )
        if piece[0] == 0 and any(cause.startswith(NO_HEIGHT) for cause in notes.causes):
            note_unmatched(dataset, source, notes)

    store_batches(writer, standing(), notes)


def _weights(batch: BuildingBatch) -> Floats:
    """What each object costs a task, in triangles."""
    count, triangles = len(batch.objects.ids), batch.triangles
    texels = np.minimum(source_texels(triangles, batch.textures), _MAX_TEXELS)
    weight = np.bincount(triangles.owner, 1 + texels / _TEXELS_PER_TRIANGLE, count)
    corners = np.bincount(batch.prisms.owner, np.diff(batch.prisms.first_point()), count)
    return np.asarray(weight + 3.0 * corners, np.float64)


def _split_wide_objects(batch: BuildingBatch) -> BuildingBatch:
    """Split very wide objects, such as a relief or a town in one model, into patches."""
    objects, triangles = batch.objects, batch.triangles
    if not len(triangles.owner):
        return batch
    root = objects.roots()
    width = np.ptp(np.nan_to_num(batch.bounds()[:, :, :2], posinf=0, neginf=0), axis=1).max(axis=1)
    wide = ((width > _WIDEST_WHOLE) & (objects.types != "Building"))[root][triangles.owner]
    if not wide.any():
        return batch
    corners, owner = triangles.corners[wide], triangles.owner[wide]
    vertex = label_rows(np.repeat(owner, 3), *corners.reshape(-1, 3).T).reshape(-1, 3)
    shell = components(vertex[:, :2].ravel(), vertex[:, 1:].ravel(), vertex.max() + 1)[vertex[:, 0]]
    middle = corners[..., :2].mean(axis=1)
    low, high = np.full((2, shell.max() + 1, 2), np.inf)
    np.minimum.at(low, shell, middle)
    np.minimum.at(high, shell, -middle)
    divided = ((-high - low).max(axis=1) > _WIDEST_WHOLE)[shell]
    patch = np.floor(middle / _PIECE) * divided[:, None]
    piece = label_rows(shell, *patch.T)
    copied = owner[np.unique(piece, return_index=True)[1]]
    pieces = Objects._make(column[copied] for column in objects)
    pieces.parent[:], pieces.ground[:] = -1, np.inf
    np.minimum.at(pieces.ground, piece, corners[..., 2].min(axis=1))
    owners = triangles.owner.copy()
    owners[wide] = len(root) + piece
    joined = Objects._make(map(np.concatenate, zip(objects, pieces, strict=True)))
    return batch._replace(objects=joined, triangles=triangles._replace(owner=owners))
