"""Reads the features of a tileset as buildings, with their attributes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from farfield import srgb
from farfield.aliases import Bytes, Ints, Json
from farfield.catalog.datasets.buildings import Buildings
from farfield.errors import FarfieldError
from farfield.sources.buildings.batch import BuildingBatch, Objects, Prisms
from farfield.sources.buildings.face_style import NO_COLOR, UNTYPED, color_of
from farfield.sources.buildings.images import Textures, clean_uv
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.read_options import ReadOptions
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.survey import Source, Survey
from farfield.sources.tiles3d.features import record_of
from farfield.sources.tiles3d.meshes import ContentMesh
from farfield.sources.tiles3d.surveying import survey_tileset
from farfield.sources.tiles3d.tileset import open_tileset, sorts_of
from farfield.sources.tiles3d.traversal import TileContent

_PIECE = 300_000
_FULL_TRIANGLES = 100_000
_FULL_IMAGES = 48 << 20


def survey(dataset: Buildings, path: Path) -> Survey:
    if dataset.position or dataset.rotation or dataset.scale != 1:
        raise FarfieldError(
            f"{path}: `position`, `rotation` and `scale` cannot apply to 3D Tiles; "
            "`offset` and `crs` place those with local coordinates"
        )
    tileset, sorts = open_tileset(dataset, path), sorts_of(dataset)
    pieces = tileset.runs(sorts, _PIECE)
    count = max(tileset.inventory.features, len(pieces))
    return survey_tileset(dataset, path, sorts, count=count, pieces=pieces)


def read(
    dataset: Buildings,
    source: Source,
    notes: Notes,
    options: ReadOptions,
    piece: tuple[int, int] | None,
) -> Iterator[BuildingBatch]:
    """`piece` is a range of contents."""
    tileset, waiting = open_tileset(dataset, source.path), list[BuildingBatch]()
    textures = Textures(FileFinder(source.path, ".") if options.textured else None, notes)
    triangles = images = 0
    for tile in tileset.contents[slice(*piece) if piece else slice(None)]:
        for group in tileset.meshes(tile, sorts_of(dataset), whole_features=True):
            with tileset.store.blaming(tile.name):
                objects, owners = _objects(dataset, tile, group)
                numbers = [_texture(mesh, textures, options) for mesh in group]
            batch = _batch(source, group, objects, owners, numbers, notes, options)
            batch = batch._replace(textures=textures.flush())
            waiting.append(batch.take(_wanted(dataset, objects) & np.isfinite(objects.ground)))
            triangles += len(waiting[-1].triangles.owner)
            images += sum(map(len, waiting[-1].textures))
            if triangles > _FULL_TRIANGLES or images > _FULL_IMAGES:
                yield BuildingBatch.join(waiting)
                waiting, triangles, images = [], 0, 0
    yield BuildingBatch.join(waiting)


def _objects(
    dataset: Buildings, tile: TileContent, group: list[ContentMesh]
) -> tuple[Objects, list[Ints]]:
    """The features, and for each mesh the row of each triangle's."""
    rows: dict[tuple[str, int], int] = {}
    records, owners = list[tuple[str, str, Json]](), []
    for mesh in group:
        numbers, inverse = np.unique(mesh.features, return_inverse=True)
        keys = [(mesh.feature_set.label, number) for number in numbers.tolist()]
        for key in (key for key in keys if key not in rows):
            rows[key] = len(records)
            records.append(record_of(tile, mesh.feature_set, key[1], "Model", dataset.id))
        owners.append(np.array([rows[key] for key in keys])[inverse])
    ids, types, attributes = zip(*records, strict=True)
    return Objects.of(ids, types, attributes), owners


def _wanted(dataset: Buildings, objects: Objects) -> np.typing.NDArray[np.bool_]:
    kinds = {kind.casefold() for kind in dataset.types or ()}
    return np.array([dataset.types is None or kind.casefold() in kinds for kind in objects.types])


def _texture(mesh: ContentMesh, textures: Textures, options: ReadOptions) -> int:
    if not (mesh.image and options.textured):
        return -1
    tint = None if mesh.color is None else color_of(srgb.from_linear(mesh.color))
    return textures.number(mesh.image.name, mesh.image.content() or memoryview(b""), tint)


def _batch(
    source: Source,
    group: list[ContentMesh],
    objects: Objects,
    owners: list[Ints],
    textures: list[int],
    notes: Notes,
    options: ReadOptions,
) -> BuildingBatch:
    from farfield.sources.buildings.repair import Faces, repaired_triangles

    points, uv = [], []
    for mesh in group:
        corners = mesh.triangles.ravel()
        points.append(source.placement.apply(mesh.positions)[corners])
        uv.append(np.zeros((len(corners), 2)) if mesh.uv is None else mesh.uv[corners])
    counts = [len(mesh.triangles) for mesh in group]
    rings = np.arange(sum(counts) + 1)
    faces = Faces(
        np.concatenate(points),
        clean_uv(np.concatenate(uv)),
        3 * rings,
        rings,
        np.concatenate(owners),
        np.full(sum(counts), UNTYPED, np.uint8),
        np.concatenate([*map(_colors, group, textures)]),
        np.repeat(textures, counts).astype(np.int32),
    )
    triangles = repaired_triangles(faces, objects, notes, options.compiled)
    batch = BuildingBatch(objects, Prisms.none(), triangles)
    objects.ground[:] = batch.bounds()[:, 0, 2]
    return batch


def _colors(mesh: ContentMesh, texture: int) -> Bytes:
    colors = np.full((len(mesh.triangles), 4), NO_COLOR, np.uint8)
    linear = mesh.color
    if mesh.colors is not None and texture < 0:
        linear = mesh.colors[mesh.triangles].mean(axis=1) * (1.0 if linear is None else linear)
    if linear is not None:
        colors[:, :3] = np.round(255 * srgb.from_linear(np.nan_to_num(linear).clip(0, 1)))
        colors[:, 3] = 255
    return colors
