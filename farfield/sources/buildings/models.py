"""3D models, glTF and OBJ, placed where the dataset says."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from farfield.aliases import Floats
from farfield.catalog.datasets.buildings import Buildings
from farfield.errors import FarfieldError
from farfield.sources.buildings.batch import Batch, Objects, Prisms, starts_of
from farfield.sources.buildings.extent import Extent
from farfield.sources.buildings.finish import NO_COLOR, UNTYPED, Color, color_of
from farfield.sources.buildings.gltf import read_gltf
from farfield.sources.buildings.images import MISSING, FileFinder, Textures, sound_uv
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.piece import Piece
from farfield.sources.survey import FARTHEST, Source, Survey

_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


class _Recorder(FileFinder):
    """Remembers what was asked for, since those files count as part of the source."""

    def __init__(self, source: Path, allowed: str) -> None:
        super().__init__(source, allowed)
        self.names: set[str] = set()

    def find(self, name: str) -> Path | None:
        self.names.add(name)
        return super().find(name)


def survey(dataset: Buildings, path: Path) -> Survey:
    finder, extent = _Recorder(path, dataset.texture_folder), Extent()
    pieces = _load(path, finder, Textures(finder, Notes()), Notes())
    if pieces:
        points = _upright(dataset, path, np.concatenate([piece.points for piece in pieces]))
        if dataset.position is not None:
            points = points * _units_a_metre(dataset) * (1, 1, len(dataset.position) == 3)
            points += [*dataset.position, 0.0][:3]
        extent.add(points)
    count = len({piece.name for piece in pieces})
    return extent.survey(dataset.crs, finder, set(finder.names), format="models", count=count)


def read(dataset: Buildings, source: Source, notes: Notes, textured: bool) -> Iterator[Batch]:
    from farfield.sources.buildings.repair import Faces, sound_triangles

    finder = FileFinder(source.path, dataset.texture_folder)
    textures = Textures(finder if textured else None, notes)
    pieces = _load(source.path, finder, textures, notes)
    if not pieces:
        return
    points = _upright(dataset, source.path, np.concatenate([piece.points for piece in pieces]))
    points = _placed(dataset, source, points)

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
    colors = [np.broadcast_to(np.uint8(piece.color), (len(piece.sides), 4)) for piece in pieces]  # type: ignore[arg-type]
    faces = Faces(
        points,
        sound_uv(np.concatenate([piece.uv for piece in pieces])),
        starts_of(np.concatenate([piece.sides for piece in pieces])),
        np.arange(sum(counts) + 1),
        np.repeat([row[piece.name] for piece in pieces], counts),
        np.full(sum(counts), UNTYPED, np.uint8),
        np.concatenate(colors),
        np.repeat([piece.texture for piece in pieces], counts).astype(np.int32),
    )
    batch = Batch(
        objects, Prisms.none(), sound_triangles(faces, objects, notes), textures.hand_over()
    )
    lowest = batch.bounds()[objects.roots(), 0, 2]
    if dataset.position is None or len(dataset.position) == 3:
        objects.ground[:] = lowest
    yield batch.take(np.isfinite(lowest))


def _upright(dataset: Buildings, path: Path, points: Floats) -> Floats:
    """z up, scaled and turned."""
    points = np.where((np.abs(points) < FARTHEST).all(axis=1, keepdims=True), points, np.nan)
    up = dataset.up or ("z" if path.suffix.lower() == ".obj" and _stands_on_xy(points) else "y")
    x, y, z = (points if up == "z" else points[:, [0, 2, 1]] * (1, -1, 1)).T * dataset.scale
    cos, sin = np.cos(np.radians(dataset.rotation)), np.sin(np.radians(dataset.rotation))
    return np.column_stack([cos * x + sin * y, cos * y - sin * x, z])


def _stands_on_xy(points: Floats) -> bool:
    """Whether y is a map coordinate, or z starts at zero while y does not."""
    low = np.fmin.reduce(points, axis=0)
    return bool(abs(low[1]) > 9000 or (low[2] == 0 and low[1] != 0))


def _units_a_metre(dataset: Buildings) -> Floats:
    """Roughly, for bounds only."""
    try:
        crs = CRS.from_user_input(dataset.crs)
    except CRSError:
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


def _load(path: Path, finder: FileFinder, textures: Textures, notes: Notes) -> list[Piece]:
    try:
        if path.suffix.lower() == ".obj":
            return _Obj(path, finder, textures, notes).pieces()
        with np.errstate(all="ignore"):  # Faces without finite corners are counted as broken.
            return read_gltf(path, finder, textures, notes)
    except OSError as error:
        raise FarfieldError(f"{path}: {error.strerror or error}") from error
    except (*_MALFORMED, struct.error) as error:
        raise FarfieldError(f"{path}: it is cut short or is not a valid model: {error}") from error


class _Obj:
    """Read here because trimesh cuts polygons into fans, which is wrong for a concave roof."""

    def __init__(self, path: Path, finder: FileFinder, textures: Textures, notes: Notes) -> None:
        self._textures, self._notes = textures, notes
        self._vertices: list[list[str]] = []
        self._uvs: list[list[str]] = []
        self._faces: dict[tuple[str, str], list[list[tuple[int, int]]]] = {}
        self._colors: dict[str, Color] = {}
        self._images: dict[str, str] = {}
        name, material, has_objects = "", "", False
        for word, rest in _statements(path):
            if word == "v":
                self._vertices.append(rest.split()[:3])
            elif word == "vt":
                self._uvs.append([*rest.split(), "0"][:2])
            elif word == "f":
                corners = [self._corner(text) for text in rest.split()]
                self._faces.setdefault((name, material), []).append(corners)
            elif word == "o" or (word == "g" and not has_objects):
                name, has_objects = rest, word == "o"
            elif word == "usemtl":
                material = rest
            elif word == "mtllib":
                found = finder.find(rest)
                if found and found.suffix.lower() == ".mtl":
                    self._read_materials(found)
                else:
                    notes.add(MISSING, [rest])
        if not self._faces:
            raise ValueError("it has no faces")

    def _corner(self, text: str) -> tuple[int, int]:
        vertex, uv, *_ = (int(number or 0) for number in f"{text}/".split("/"))
        return (
            vertex if vertex >= 0 else len(self._vertices) + vertex + 1,
            uv if uv >= 0 else len(self._uvs) + uv + 1,
        )

    def _read_materials(self, path: Path) -> None:
        material = ""
        for word, rest in _statements(path):
            if word == "newmtl":
                material = rest
            elif word == "Kd":
                self._colors[material] = color_of((rest.split() * 3)[:3])
            elif word == "map_Kd" and rest:
                self._images[material] = rest.split()[-1] if rest.startswith("-") else rest

    def pieces(self) -> list[Piece]:
        # Row 0 stands for an index that is out of range.
        vertices = np.array([[np.nan] * 3, *self._vertices], np.float64)
        uvs = np.array([[0, 0], *self._uvs], np.float64)
        pieces = []
        for (name, material), faces in self._faces.items():
            index = np.array([corner for face in faces for corner in face], np.int64).reshape(-1, 2)
            index[(index < 0) | (index >= (len(vertices), len(uvs)))] = 0
            image = self._images.get(material) if index[:, 1].any() else None
            texture = self._textures.number(image) if image else -1
            sides, color = np.array([len(f) for f in faces]), self._colors.get(material, NO_COLOR)
            pieces.append(
                Piece(name, vertices[index[:, 0]], uvs[index[:, 1]], sides, color, texture)
            )
        return pieces


def _statements(path: Path) -> Iterator[tuple[str, str]]:
    text = path.read_text("utf-8-sig", "replace").replace("\\\n", " ")
    for line in text.splitlines():
        if words := line.partition(" #")[0].split(None, 1):
            yield words[0], words[1].strip() if len(words) > 1 else ""
