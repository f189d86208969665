"""Reads CityJSON 1.0 to 2.0, and CityJSONSeq a line at a time."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from farfield import text
from farfield.aliases import Floats, Json
from farfield.catalog.datasets.buildings import Buildings
from farfield.errors import FarfieldError
from farfield.sources import archives
from farfield.sources import crs as systems
from farfield.sources.buildings.batch import BuildingBatch
from farfield.sources.buildings.extent import SurveyBounds
from farfield.sources.buildings.face_style import UNTYPED, FaceStyle, color_of, surface_named
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.read_options import ReadOptions
from farfield.sources.buildings.solid_sample import SolidSample
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.placement import Placement
from farfield.sources.survey import Source, Survey

if TYPE_CHECKING:
    from farfield.sources.buildings.collector import Collector

DEEPEST_PARTS = 100

# How many lists lie between `boundaries` and a surface.
_DEPTHS = {"MultiSurface": 1, "CompositeSurface": 1, "Solid": 2}
_DEPTHS |= {"MultiSolid": 3, "CompositeSolid": 3}
_INTERIOR = {"BuildingRoom", "BuildingFurniture", "BuildingStorey", "BuildingUnit", "BridgeRoom"}
_MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)


def survey(dataset: Buildings, path: Path) -> Survey:
    extent, count, images, crs = SurveyBounds(dataset.offset), 0, set[str](), None
    sample, has_templates, warnings = SolidSample(), False, list[str]()
    with _reading(path):
        for head, document in _documents(path, dataset.encoding, warnings):
            crs = _crs(head)
            has_templates |= bool(head.get("geometry-templates"))
            vertices = _vertices(head, document)
            extent.add(vertices)
            for item in takewhile(lambda _: sample.wants_more, document["CityObjects"].values()):
                sample.add(_rings(item, vertices))
            count += sum(not item.get("parents") for item in document["CityObjects"].values())
            textures = (document.get("appearance") or {}).get("textures") or []
            images |= {str(texture.get("image")) for texture in textures}
    finder = FileFinder(path, dataset.texture_folder)
    found = extent.survey(crs, finder, images, format="cityjson", count=count)
    revisions = ("templates in metres",) if has_templates and _in_degrees(dataset, crs) else ()
    return replace(found, solids=sample.solids(), revisions=revisions, warnings=tuple(warnings))


def _in_degrees(dataset: Buildings, crs: str | None) -> bool:
    try:
        return systems.parse(dataset.crs or crs or "").is_geographic
    except FarfieldError:
        return False


def _rings(item: Json, vertices: Floats) -> list[Floats]:
    """Those of an object's last geometry. Whatever is broken is reported when it is read."""
    with suppress(*_MALFORMED):
        geometry = item["geometry"][-1]
        surfaces = _surfaces(geometry["boundaries"], _DEPTHS[geometry["type"]])
        return [_pick(vertices, ring) for _, rings in surfaces for ring in rings]
    return []


def read(
    dataset: Buildings, source: Source, notes: Notes, options: ReadOptions
) -> Iterator[BuildingBatch]:
    from farfield.sources.buildings.collector import Collector

    collector = Collector(dataset, source, notes, options)
    for head, document in _documents(source.path, dataset.encoding):
        with _reading(source.path):
            model = _CityJsonParser(head, document, collector, dataset.theme, source.placement)
            roots = model.roots()
        for name in roots:
            with _reading(source.path):
                model.add(name, -1)
            if collector.full:
                yield collector.flush()
    yield collector.flush()


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FarfieldError(f"{path}: {error.strerror}") from error
    except json.JSONDecodeError as error:
        raise FarfieldError(f"{path}: it is cut short or is not JSON: {error}") from error
    except (*_MALFORMED, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise FarfieldError(f"{path}: it is not valid CityJSON: {cause}") from error


def _documents(
    path: Path, encoding: str | None, warnings: list[str] | None = None
) -> Iterator[tuple[Json, Json]]:
    """Pairs of a header (transform, CRS, templates) and a document of objects and vertices."""

    def parse(data: bytes) -> Json:
        content = text.decode(data.lstrip(b"\x1e"), encoding)
        parsed: Json = json.loads(content, parse_constant=lambda _: None)
        if warnings == [] and not data.isascii():
            warnings.extend(text.encoding_warnings(data, encoding))
        return parsed

    with _reading(path), archives.opened(path, archives.city_model(path)) as file:
        try:
            head = parse(file.readline())
        except ValueError:  # not a document on each line, so one over many
            file.seek(0)
            head = parse(file.read())
        if head["type"] != "CityJSON":
            raise ValueError(f"it starts with a {head['type']!r}, not with a 'CityJSON' object")
        yield head, head
        for document in (parse(line) for line in file if line.strip()):
            if document.get("type") == "CityJSON":  # Tiles joined by `cat` each have a transform.
                if _crs(document) != _crs(head):
                    raise FarfieldError(f"{path}: it joins files with different CRSs; split it")
                head = document
            yield head, document


def _crs(head: Json) -> str | None:
    stated = (head.get("metadata") or {}).get("referenceSystem")
    return str(stated) if stated else None


def _vertices(head: Json, document: Json) -> Floats:
    vertices = _rows(document["vertices"], 3)
    if transform := head.get("transform"):
        vertices = vertices * _rows([transform["scale"]], 3) + _rows([transform["translate"]], 3)
    return vertices


def _rows(values: list[list[float]], width: int) -> Floats:
    return np.array(values, np.float64).reshape(len(values), width)


def _pick(table: Floats, indices: list[Any]) -> Floats:
    if not isinstance(sum(indices), int):  # Some writers have only one type of number.
        indices = [int(index) if index % 1 == 0 else -1 for index in indices]
    if indices and min(indices) < 0:
        raise IndexError(indices)
    return table.take(indices, axis=0)


def _at(values: Any, path: tuple[int, ...]) -> Any:
    """An entry of nested lists, any level of which may be null or too short."""
    for index in path:
        if not isinstance(values, list) or index >= len(values):
            return None
        values = values[index]
    return values


def _surfaces(boundaries: list[Any], depth: int) -> Iterator[tuple[tuple[int, ...], Any]]:
    # The shells after a solid's first are cavities, which cannot be seen.
    for index, inner in enumerate(boundaries[:1] if depth == 2 else boundaries):
        if depth == 1:
            yield (index,), inner
        else:
            yield from (((index, *path), rings) for path, rings in _surfaces(inner, depth - 1))


class _CityJsonParser:
    def __init__(
        self,
        head: Json,
        document: Json,
        collector: "Collector",
        theme: str | None,
        placement: Placement,
    ) -> None:
        self._collector, self._theme, self._placement = collector, theme, placement
        self._objects: dict[str, Json] = document["CityObjects"]
        self._vertices = _vertices(head, document)
        self._appearance = self._appearance_of(document)
        templates = head.get("geometry-templates") or {}
        self._templates = templates.get("templates") or []
        self._template_vertices = _rows(templates.get("vertices-templates") or [], 3)
        self._template_appearance = self._appearance_of(head) if templates else {}
        self._children: dict[str | None, list[str]] = {}

    @staticmethod
    def _appearance_of(document: Json) -> Json:
        appearance = document.get("appearance") or {}
        return {**appearance, "uv": _rows(appearance.get("vertices-texture") or [], 2)}

    def roots(self) -> list[str]:
        """The top-level objects. Members of a group count as such."""
        items = {n: item for n, item in self._objects.items() if item["type"] != "CityObjectGroup"}
        parent: dict[str, str | None] = {
            child: name for name, item in items.items() for child in item.get("children") or []
        }
        for name, item in items.items():
            above = next((p for p in item.get("parents") or [] if p in items), parent.get(name))
            seen, link = {name}, above
            while link is not None and link not in seen:
                if len(seen) > DEEPEST_PARTS:
                    raise ValueError(f"its objects are nested more than {DEEPEST_PARTS} deep")
                seen.add(link)
                link = parent.get(link)
            parent[name] = above = None if link == name else above  # a cycle is broken here
            self._children.setdefault(above, []).append(name)
        return [n for n in self._children.get(None, []) if self._collector.wants(items[n]["type"])]

    def add(self, name: str, parent: int) -> None:
        item, collector = self._objects[name], self._collector
        if item["type"] in _INTERIOR:
            return
        row = collector.add_object(
            name, str(item["type"]), dict(item.get("attributes") or {}), parent
        )
        levels: dict[float, list[tuple[Json, Floats, Json]]] = {}
        for geometry in item.get("geometry") or []:
            try:
                shape = self._resolved(geometry)
                if shape[0]["type"] in _DEPTHS and shape[0]["boundaries"]:
                    levels.setdefault(float(shape[0].get("lod", 1)), []).append(shape)
            except _MALFORMED:
                collector.skip_face(row)
        lod = collector.choose_lod(row, levels)
        for shape in levels[lod] if lod is not None else []:
            try:
                self._add_geometry(row, *shape)
            except _MALFORMED:
                collector.skip_face(row)
        for child in self._children.get(name, []):
            self.add(child, row)

    def _resolved(self, geometry: Json) -> tuple[Json, Floats, Json]:
        if geometry["type"] != "GeometryInstance":
            return geometry, self._vertices, self._appearance
        matrix = np.array(geometry["transformationMatrix"], np.float64).reshape(4, 4)
        anchor = _pick(self._vertices, geometry["boundaries"][:1])[0]
        offsets = self._template_vertices @ matrix[:3, :3].T + matrix[:3, 3]
        in_degrees = self._placement.meridian is not None
        vertices = self._placement.displaced(anchor, offsets) if in_degrees else anchor + offsets
        return self._templates[geometry["template"]], vertices, self._template_appearance

    def _add_geometry(self, row: int, geometry: Json, vertices: Floats, appearance: Json) -> None:
        semantics = geometry.get("semantics") or {}
        kinds = [
            surface_named((kind or {}).get("type")) for kind in semantics.get("surfaces") or []
        ]
        material = self._themed(geometry, "material", appearance)
        texture = self._themed(geometry, "texture", appearance)
        for path, rings in _surfaces(geometry["boundaries"], _DEPTHS[geometry["type"]]):
            try:
                points = [_pick(vertices, ring) for ring in rings]
            except _MALFORMED:
                self._collector.skip_face(row)
                continue
            kind = _at(semantics.get("values"), path)
            style = FaceStyle(kinds[int(kind)] if kind in range(len(kinds)) else UNTYPED)
            try:
                number = material.get("value", _at(material.get("values"), path))
                if number is not None and (
                    rgb := appearance["materials"][number].get("diffuseColor")
                ):
                    style = style._replace(color=color_of(rgb))
                mapped = _at(texture.get("values"), path)
                if _at(mapped, (0, 0)) is not None:
                    image = str(appearance["textures"][mapped[0][0]]["image"])
                    uv = [_pick(appearance["uv"], ring[1:]) for ring in mapped]
                    style = style._replace(texture=self._collector.textures.number(image), uv=uv)
            except _MALFORMED:
                self._collector.note(row, "faces with a broken appearance, drawn plain")
            self._collector.add_face(row, points, style)

    def _themed(self, geometry: Json, key: str, appearance: Json) -> Json:
        themes: dict[str | None, Json] = geometry.get(key) or {}
        if self._theme is not None:
            return themes.get(self._theme) or {}
        default = themes.get(appearance.get(f"default-theme-{key}"))
        return default or next(iter(themes.values()), None) or {}
