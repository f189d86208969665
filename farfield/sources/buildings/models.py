"""Reads glTF and OBJ models as buildings, placed where the dataset says."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield import srgb
from farfield.aliases import Bytes, Floats, Ints
from farfield.catalog.datasets.buildings import Buildings
from farfield.errors import FarfieldError
from farfield.sources import crs as systems
from farfield.sources import geocentric, offsets
from farfield.sources.buildings.batch import BuildingBatch, Objects, Prisms, starts_of
from farfield.sources.buildings.extent import SurveyBounds
from farfield.sources.buildings.face_style import NO_COLOR, UNTYPED, color_of
from farfield.sources.buildings.images import MISSING, Textures, clean_uv
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.read_options import ReadOptions
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.gltf import RTC, GltfFile
from farfield.sources.models.mesh import ModelMaterial, ModelMesh
from farfield.sources.models.reader import open_model
from farfield.sources.survey import FARTHEST, ModelAxes, Offset, Point, Source, Survey


class _Polygons(NamedTuple):
    """Of one object and one material, in the model's own axes."""

    name: str
    points: Floats
    uv: Floats
    sides: Ints
    colors: Bytes
    texture: int


class _LoadedModel(NamedTuple):
    pieces: list[_Polygons]
    centre: Point | None = None
    """What the file says that its coordinates are relative to."""
    warnings: tuple[str, ...] = ()


def survey(dataset: Buildings, path: Path) -> Survey:
    finder = FileFinder(path, dataset.texture_folder)
    pieces, centre, warnings = _load(dataset, path, finder, Textures(finder, Notes()), Notes())
    details = {"format": "models", "count": len({piece.name for piece in pieces})}
    points = _finite(np.concatenate([np.zeros((0, 3)), *(piece.points for piece in pieces)]))
    if np.isnan(points).all():
        return Survey(None, None, details=details)
    sidecars = offsets.beside(path) if dataset.position is None else offsets.Sidecars()
    if centre:
        crs = (
            geocentric.WGS84
            if geocentric.is_place(centre) and not dataset.position
            else sidecars.crs
        )
        sidecars = sidecars._replace(crs=crs, offset=Offset(centre, RTC))

    def with_up(up: str) -> Survey:
        extent, upright = (
            SurveyBounds(sidecars.origin(dataset).tolist()),
            _upright(dataset, up, points),
        )
        if dataset.position is not None:
            upright = upright * _units_a_metre(dataset) * (1, 1, len(dataset.position) == 3)
            upright += [*dataset.position, 0.0][:3]
        extent.add(upright)
        found = extent.survey(None, finder, list(finder.found), **details)
        outermost = found.outermost if dataset.position is None else None
        return sidecars.added_to(dataset, replace(found, outermost=outermost, warnings=warnings))

    facing = _facing(points, np.concatenate([piece.sides for piece in pieces]))
    low, high = (_point(extreme.reduce(points, axis=0)) for extreme in (np.fmin, np.fmax))
    is_obj = path.suffix.lower() == ".obj"
    axes = ModelAxes(None if is_obj else "y", low, high, facing, with_up("y"))
    return replace(with_up("z"), model=axes)


def read(
    dataset: Buildings, source: Source, notes: Notes, options: ReadOptions
) -> Iterator[BuildingBatch]:
    from farfield.sources.buildings.repair import Faces, repaired_triangles

    finder = FileFinder(source.path, dataset.texture_folder)
    textures = Textures(finder if options.textured else None, notes)
    pieces = _load(dataset, source.path, finder, textures, notes).pieces
    if not pieces:
        return
    points = _finite(np.concatenate([piece.points for piece in pieces]))
    points = _placed(dataset, source, _upright(dataset, source.survey.details["up"], points))

    # A placed model is one thing with parts; one in map coordinates holds many things.
    names = list(dict.fromkeys(piece.name for piece in pieces))
    whole = dataset.position is not None or len(names) == 1
    stem = source.path.stem
    if whole:
        parts = names if len(names) > 1 else []
        ids = [stem, *(f"{stem}:{name}" for name in parts)]
        types = ["Model", *["ModelPart"] * len(parts)]
        objects = Objects.of(ids, types, parent=[-1, *[0] * len(parts)])
    else:
        objects = Objects.of([name or stem for name in names], "Model")
    row = {name: index + len(objects.ids) - len(names) for index, name in enumerate(names)}

    counts = [len(piece.sides) for piece in pieces]
    faces = Faces(
        points,
        clean_uv(np.concatenate([piece.uv for piece in pieces])),
        starts_of(np.concatenate([piece.sides for piece in pieces])),
        np.arange(sum(counts) + 1),
        np.repeat([row[piece.name] for piece in pieces], counts),
        np.full(sum(counts), UNTYPED, np.uint8),
        np.concatenate([piece.colors for piece in pieces]),
        np.repeat([piece.texture for piece in pieces], counts).astype(np.int32),
    )
    batch = BuildingBatch(
        objects,
        Prisms.none(),
        repaired_triangles(faces, objects, notes, options.compiled),
        textures.flush(),
    )
    lowest = batch.bounds()[objects.roots(), 0, 2]
    if dataset.position is None or len(dataset.position) == 3:
        objects.ground[:] = lowest
    yield batch.take(np.isfinite(lowest))


def _finite(points: Floats) -> Floats:
    return np.where((np.abs(points) < FARTHEST).all(axis=1, keepdims=True), points, np.nan)


def _point(values: Floats) -> Point:
    x, y, z = values.tolist()
    return x, y, z


def _facing(points: Floats, sides: Ints) -> Point:
    """The mean normal of a sample of the polygons, each weighted by its first corners."""
    starts = starts_of(sides)
    step = len(sides) // 20_000 + 1
    firsts = starts[:-1][::step][sides[::step] > 2]
    a, b, c = (points[firsts + corner] for corner in range(3))
    normals = np.nan_to_num(np.cross(b - a, c - a))
    return _point(normals.sum(axis=0) / (np.linalg.norm(normals, axis=1).sum() or 1.0))


def _upright(dataset: Buildings, up: str, points: Floats) -> Floats:
    """The points with z up, scaled and rotated."""
    x, y, z = (points if up == "z" else points[:, [0, 2, 1]] * (1, -1, 1)).T * dataset.scale
    cos, sin = np.cos(np.radians(dataset.rotation)), np.sin(np.radians(dataset.rotation))
    return np.column_stack([cos * x + sin * y, cos * y - sin * x, z])


def _units_a_metre(dataset: Buildings) -> Floats:
    """CRS units in a metre along each axis. It is approximate for degrees."""
    try:
        crs = systems.parse(dataset.crs or "")
    except FarfieldError:
        return np.ones(3)
    if crs.is_geographic and dataset.position:
        return np.array([9e-6 / max(np.cos(np.radians(dataset.position[1])), 0.01), 9e-6, 1.0])
    return np.full(3, 1 / float(crs.axis_info[0].unit_conversion_factor))


def _placed(dataset: Buildings, source: Source, points: Floats) -> Floats:
    if dataset.position is None:
        return source.placement.apply(points)
    position = np.array([*dataset.position, 0.0][:3])
    ahead = position + np.array([0.0, _units_a_metre(dataset)[1], 0.0])
    origin, north = source.placement.apply(np.array([position, ahead]))
    sin, cos = (north - origin)[:2] / np.hypot(*(north - origin)[:2])
    return np.asarray(origin + points @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]))


def _load(
    dataset: Buildings, path: Path, finder: FileFinder, textures: Textures, notes: Notes
) -> _LoadedModel:
    with open_model(path, finder, dataset.encoding) as file:
        notes.add(MISSING, finder.missing)
        if isinstance(file, GltfFile):
            notes.add("transparent materials, drawn opaque", file.transparent_materials())
            pieces = [piece for mesh in file.meshes() for piece in _from_gltf(mesh, textures)]
            return _LoadedModel(pieces, file.centre())
        return _LoadedModel(
            [_from_obj(mesh, textures) for mesh in file.meshes()], None, file.warnings
        )


def _from_obj(mesh: ModelMesh, textures: Textures) -> _Polygons:
    material, points = mesh.material or ModelMaterial(), mesh.positions[mesh.corners[:, 0]]
    uv = np.zeros((len(points), 2)) if mesh.uv is None else mesh.uv[mesh.corners[:, 1]]
    texture = textures.number(*material.image) if material.image and mesh.uv is not None else -1
    color = NO_COLOR if material.color is None else color_of(material.color[:3])
    colors = np.full((len(mesh.sides), 4), color, np.uint8)
    return _Polygons(mesh.name, points, uv, mesh.sides, colors, texture)


def _from_gltf(mesh: ModelMesh, textures: Textures) -> Iterator[_Polygons]:
    """Mirrored instances come apart from the others, with their winding reversed."""
    material = mesh.material or ModelMaterial()
    factor = None if material.color is None else material.color[:3]
    tint = None if factor is None else color_of(srgb.from_linear(factor))
    mirrors = np.linalg.det(mesh.matrices[:, :3, :3]) < 0
    for mirrored in np.unique(mirrors) if len(mesh.sides) else ():
        faces = mesh.corners[:, 0].reshape(-1, 3)[:, :: -1 if mirrored else 1]
        matrices = mesh.matrices[mirrors == mirrored]
        points = mesh.positions[faces.ravel()] @ matrices[:, :3, :3].swapaxes(1, 2)
        points += matrices[:, None, :3, 3]
        uv, texture = np.zeros((faces.size, 2)), -1
        if material.image and mesh.uv is not None:
            uv, texture = mesh.uv[faces.ravel()], textures.number(*material.image, tint)
        colors = np.full((len(faces), 4), tint or NO_COLOR, np.uint8)
        if mesh.colors is not None and texture < 0:
            linear = mesh.colors[faces][..., :3].mean(axis=1) * (1.0 if factor is None else factor)
            colors[:, :3] = np.round(255 * srgb.from_linear(np.nan_to_num(linear).clip(0, 1)))
            colors[:, 3] = 255
        uvs, tiled = np.tile(uv, (len(matrices), 1)), np.tile(colors, (len(matrices), 1))
        sides = np.full(len(tiled), 3)
        yield _Polygons(mesh.name, points.reshape(-1, 3), uvs, sides, tiled, texture)
