"""Surveys and places textured meshes in OBJ, glTF and PLY files. It is a `MeshFormat`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.datasets.photogrammetry import Photogrammetry
from farfield.errors import FarfieldError
from farfield.sources import geocentric, offsets
from farfield.sources.boxes import outermost_rows
from farfield.sources.buildings.extent import SurveyBounds
from farfield.sources.buildings.notes import Notes
from farfield.sources.file_states import FileState, file_state
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.gltf import RTC, GltfFile
from farfield.sources.models.reader import naming_faults
from farfield.sources.photogrammetry import large_gltf
from farfield.sources.photogrammetry.large_obj import read_obj
from farfield.sources.photogrammetry.large_ply import read_ply
from farfield.sources.photogrammetry.shapes import MeshShape
from farfield.sources.photogrammetry.triangles import TexturedTriangles
from farfield.sources.points.ply import PlyHeader, read_header
from farfield.sources.survey import ModelAxes, Offset, Point, Source, Suggestion, Survey

Piece = tuple[int, int]
"""A range of a glTF file's primitives. Other files are one piece."""

_LARGEST_BUILDING_BYTES = 50 << 20


class _Scan(NamedTuple):
    shape: MeshShape
    pieces: list[Piece]
    centre: Point | None
    has_cut_outs: bool
    named: dict[str, FileState | None]
    """The other files that it names, as they were."""


def _is_gltf(path: Path) -> bool:
    return path.suffix.lower() in (".glb", ".gltf")


def _batches(
    path: Path, finder: FileFinder, encoding: str | None, piece: Piece
) -> Iterator[TexturedTriangles]:
    if _is_gltf(path):
        return large_gltf.read_gltf(GltfFile.open(path, finder), path, finder, piece)
    return (
        read_ply(path, finder)
        if path.suffix.lower() == ".ply"
        else read_obj(path, finder, encoding)
    )


def _states(finder: FileFinder, names: list[str]) -> dict[str, FileState | None]:
    return {name: file_state(found) if (found := finder.find(name)) else None for name in names}


@lru_cache(4096)
def _scan(path: Path, _state: FileState, folder: str, encoding: str | None) -> _Scan:
    finder, shape = FileFinder(path, folder), MeshShape()
    pieces, centre, has_cut_outs = [(0, 1)], None, False
    if _is_gltf(path):
        file = GltfFile.open(path, finder)
        pieces, centre = large_gltf.use_ranges(file), file.centre()
        has_cut_outs = any(file.transparent_materials())
    for piece in pieces:
        for batch in _batches(path, finder, encoding, piece):
            shape.add(batch)
    return _Scan(
        shape, pieces, centre, has_cut_outs, _states(finder, [*finder.found, *finder.missing])
    )


def _scanned(dataset: Photogrammetry, path: Path) -> _Scan:
    """`init` asks several times, and a scan reads the whole file."""
    with naming_faults(path):
        key = path, file_state(path), dataset.texture_folder, dataset.encoding
        found = _scan(*key)
        if found.named != _states(FileFinder(path, dataset.texture_folder), list(found.named)):
            _scan.cache_clear()
        return _scan(*key)


def _upright(dataset: Photogrammetry, up: str, points: Floats) -> Floats:
    return (points if up == "z" else points[:, [0, 2, 1]] * (1, -1, 1)) * dataset.scale


def _point(values: Floats) -> Point:
    x, y, z = values.tolist()
    return x, y, z


def survey(dataset: Photogrammetry, path: Path) -> Survey:
    scan, sidecars = _scanned(dataset, path), offsets.beside(path)
    details = {"format": "models", "count": scan.shape.count, "pieces": scan.pieces}
    details["plain"] = not scan.shape.painted
    if not scan.shape.count:
        return Survey(None, None, details=details)
    if scan.centre:
        crs = geocentric.WGS84 if geocentric.is_place(scan.centre) else sidecars.crs
        sidecars = sidecars._replace(crs=crs, offset=Offset(scan.centre, RTC))
    points, finder = np.concatenate(scan.shape.points), FileFinder(path, dataset.texture_folder)

    def with_up(up: str) -> Survey:
        extent = SurveyBounds(sidecars.origin(dataset).tolist())
        extent.add(upright := _upright(dataset, up, points))
        edge = upright[outermost_rows(upright)].tolist()
        found = extent.survey(None, finder, scan.named, **details, edge=edge)
        return sidecars.added_to(dataset, found)

    low, high, facing = map(_point, (points.min(axis=0), points.max(axis=0), scan.shape.facing))
    axes = ModelAxes("y" if _is_gltf(path) else None, low, high, facing, with_up("y"))
    return replace(with_up("z"), model=axes)


def _is_mesh(header: PlyHeader) -> bool:
    """Clouds often declare faces too, and have none. An empty tile of a mesh has nothing at all."""
    declared = any(element.name == "face" for element in header.elements)
    return bool(header.rows("face")) or (declared and not header.rows("vertex"))


def recognise(path: Path) -> Suggestion | None:
    """Any PLY file with faces. Other models are left to `buildings` unless they look measured."""
    is_ply = path.suffix.lower() == ".ply"
    try:
        if is_ply and not _is_mesh(read_header(path)):
            return None
        scan = _scanned(Photogrammetry(path=path.name), path)
    except FarfieldError:
        is_large = path.stat().st_size > _LARGEST_BUILDING_BYTES
        if is_ply or is_large or offsets.beside(path).are_of_a_survey:
            raise
        return None  # The reader of buildings forgives more, or says what is wrong.
    shape = scan.shape
    is_surveyed = (not shape.count or shape.is_painted) and offsets.beside(path).offset is not None
    if not (is_ply or is_surveyed or (shape.looks_measured and not scan.has_cut_outs)):
        return None
    return Suggestion(comment=f"A mesh of {shape.count:,} triangles", count=shape.count)


def pieces(dataset: Photogrammetry, source: Source) -> list[Piece]:
    return [(first, end) for first, end in source.survey.details["pieces"]]


def read(
    dataset: Photogrammetry, source: Source, piece: Piece, notes: Notes
) -> Iterator[TexturedTriangles]:
    finder, up = FileFinder(source.path, dataset.texture_folder), source.survey.details["up"]
    given, placed = None, np.zeros((0, 3))
    with naming_faults(source.path):
        for batch in _batches(source.path, finder, dataset.encoding, piece):
            if batch.positions is not given:
                given = batch.positions
                placed = source.placement.apply(_upright(dataset, up, given))
            if source.placement.mirrors:
                uv = None if batch.uv is None else batch.uv[:, ::-1]
                batch = batch._replace(triangles=batch.triangles[:, ::-1], uv=uv)
            yield batch._replace(positions=placed)
