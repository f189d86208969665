"""Reads CityGML 1, 2 and 3, one city object at a time."""

import copy
import math
import re
from collections import ChainMap
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from farfield.aliases import Floats, Json
from farfield.catalog.datasets.buildings import Buildings
from farfield.errors import FarfieldError
from farfield.sources.buildings import gml
from farfield.sources.buildings.batch import BuildingBatch, SurfaceType
from farfield.sources.buildings.extent import SurveyBounds
from farfield.sources.buildings.face_style import NO_COLOR, UNTYPED, FaceStyle, surface_named
from farfield.sources.buildings.gml import HREF, XmlElement, id_of, name_of, target_of
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.read_options import ReadOptions
from farfield.sources.buildings.solid_sample import SolidSample
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.survey import Source, Survey

if TYPE_CHECKING:
    from farfield.sources.buildings.collector import Collector

_POLYGONS = {"Polygon", "Triangle", "Rectangle", "PolygonPatch"}
_GEOMETRY = re.compile(r"lod(\d)(?!.*(Curve|Network|Point|HeightType|Type)$)\w+|tin")
_CHILD_OBJECT = re.compile(r"\w+(Part|Installation|ConstructionElement|ConstructiveElement)")
_IGNORED = {"Appearance", "Envelope", "Room", "BuildingRoom", "IntBuildingInstallation", "Storey"}
_IGNORED |= {"BuildingFurniture", "BuildingUnit", "CityObjectGroup", "Point", "MultiPoint"}
MAX_STEPS = 1_000_000
"""Elements that the links of one city object may lead through, beyond ten times its own."""


def survey(dataset: Buildings, path: Path) -> Survey:
    extent, images, foreign = SurveyBounds(dataset.offset), set[str](), set[str]()
    count, crs, shared, sample = 0, None, False, SolidSample()
    for member in gml.members(path, dataset.encoding):
        if crs is None:
            crs = next(iter(member.getparent().xpath("(.//@srsName)[1]")), None)
        images.update((uri.text or "").strip() for uri in member.iter("{*}imageURI"))
        if name_of(member) == "appearanceMember" or member.find("{*}Appearance") is not None:
            shared = True
            continue
        count += len(member)
        links = {target_of(link) for link in member.xpath(".//@*[local-name()='href']")}
        foreign |= links - set(_index(member)) if links else set()
        rings = _positions(member)
        extent.add(np.concatenate([np.zeros((0, 3)), *rings]))
        sample.add(rings)
    finder = FileFinder(path, dataset.texture_folder)
    details = {"count": count, "shared": shared, "foreign": sorted(foreign)}
    name = str(crs).strip() if crs else None
    found = extent.survey(name, finder, images, format="citygml", **details)
    return replace(found, in_crs_order=True, solids=sample.solids())


def read(
    dataset: Buildings, source: Source, notes: Notes, options: ReadOptions
) -> Iterator[BuildingBatch]:
    from farfield.sources.buildings.collector import Collector

    collector = Collector(dataset, source, notes, options)
    model = _CityGmlParser(collector, source, dataset)
    for member in gml.members(source.path, dataset.encoding):
        model.add_member(member)
        if collector.full:
            yield collector.flush()
    yield collector.flush()


def _index(member: XmlElement) -> dict[str, XmlElement]:
    return {name: element for element in member.iter() if (name := id_of(element))}


def _positions(member: XmlElement) -> list[Floats]:
    """A member's rings. For a template, only its reference point."""
    templates = member.iter("{*}relativeGMLGeometry", "{*}relativeGeometry")
    relative = {ring for template in templates for ring in template.iter("{*}LinearRing")}
    found = []
    for element in member.iter("{*}LinearRing", "{*}referencePoint"):
        if element not in relative:
            with suppress(ValueError):
                found.append(gml.coordinates(element))
    return found


class _PolygonUse(NamedTuple):
    """The surface type, orientation and template transform with which an object uses a polygon."""

    surface: int
    reverse: bool = False
    matrix: Floats | None = None
    anchor: Floats | None = None


@dataclass
class _FeatureContent:
    attributes: Json = field(default_factory=dict)
    geometry: dict[float, list[tuple[XmlElement, int]]] = field(default_factory=dict)
    """For each level of detail, the properties that hold it, each with its surface type."""
    children: list[XmlElement] = field(default_factory=list)


class _CityGmlParser:
    def __init__(self, collector: "Collector", source: Source, dataset: Buildings) -> None:
        self._collector, self._source, self._encoding = collector, source, dataset.encoding
        self._shared = gml.Appearances(dataset.theme)
        self._foreign: dict[str, XmlElement] = {}
        self._targets: ChainMap[str, XmlElement] = ChainMap()
        self._local = self._shared
        self._unnamed = 0
        self._steps_left = 0
        if source.survey.details["shared"] or source.survey.details["foreign"]:
            self._gather_shared(set(source.survey.details["foreign"]))

    def _gather_shared(self, foreign: set[str]) -> None:
        """A first pass, for what objects use from elsewhere in the file."""
        for member in gml.members(self._source.path, self._encoding):
            if name_of(member) == "appearanceMember" or member.find("{*}Appearance") is not None:
                self._shared.gather(member)
            elif foreign and (wanted := foreign & (index := _index(member)).keys()):
                self._shared.gather(member)
                for name in wanted:
                    self._foreign[name] = copy.deepcopy(index[name])

    def add_member(self, member: XmlElement) -> None:
        features = [item for item in member if name_of(item) not in _IGNORED]
        features = [item for item in features if self._collector.wants(name_of(item))]
        if features:
            self._targets = ChainMap(_index(member), self._foreign)
            self._steps_left = MAX_STEPS + 10 * int(member.xpath("count(.//*)"))
            self._local = replace(self._shared, colors={}, rings={})
            self._local.gather(member)
            unmapped = sorted(self._shared.unmapped)
            self._collector.notes.add("textures with no coordinates, drawn plain", unmapped)
            self._shared.unmapped.clear()
        for feature in features:
            self._add_object(feature, -1)

    def _add_object(self, feature: XmlElement, parent: int) -> None:
        content, collector = _FeatureContent(), self._collector
        self._walk(feature, content, UNTYPED, "")
        if not (name := id_of(feature)):
            self._unnamed += 1
            name = f"{self._source.path.stem}:{self._unnamed}"
        row = collector.add_object(name, name_of(feature), content.attributes, parent)
        levels = {lod: self._polygons_of(holders) for lod, holders in content.geometry.items()}
        lod = collector.choose_lod(row, [lod for lod, polygons in levels.items() if polygons])
        for polygon, use in levels[lod] if lod is not None else []:
            self._add_polygon(row, polygon, use)
        for child in content.children:
            self._add_object(child, row)

    def _walk(
        self, feature: XmlElement, content: _FeatureContent, surface: int, prefix: str
    ) -> None:
        for held in feature:
            name = name_of(held)
            if (match := _GEOMETRY.fullmatch(name)) and (len(held) or held.get(HREF)):
                content.geometry.setdefault(float(match[1] or 1), []).append((held, surface))
            elif (generic := _generic_attribute(held)) is not None:
                if surface == UNTYPED:
                    content.attributes.setdefault(*generic)
            elif len(held):
                self._walk_property(held, content, surface, prefix)
            elif (text := (held.text or "").strip()) and surface == UNTYPED:
                key = prefix if name == "value" and prefix else name
                content.attributes.setdefault(key, _typed(text, coded=held.get("codeSpace")))

    def _walk_property(
        self, held: XmlElement, content: _FeatureContent, surface: int, prefix: str
    ) -> None:
        if not name_of(held)[:1].islower():  # XML that does not alternate property and object
            self._walk(held, content, surface, prefix)
            return
        for inner in held:
            kind = name_of(inner)
            if kind in _IGNORED:
                continue
            if _CHILD_OBJECT.fullmatch(kind):
                content.children.append(inner)
            elif not len(inner):
                self._walk([inner], content, surface, name_of(held))
            else:
                typed = surface_named(kind)
                self._walk(inner, content, surface if typed == UNTYPED else typed, name_of(held))

    def _polygons_of(
        self, holders: list[tuple[XmlElement, int]]
    ) -> list[tuple[XmlElement, _PolygonUse]]:
        """Each polygon once: a solid often repeats typed surfaces, and a roof edge a footprint."""
        names = {name_of(holder) for holder, _ in holders}
        if {SurfaceType.WALL, SurfaceType.ROOF} <= {surface for _, surface in holders}:
            holders = [pair for pair in holders if not name_of(pair[0]).endswith("Solid")]
        if "lod0FootPrint" in names:
            holders = [pair for pair in holders if name_of(pair[0]) != "lod0RoofEdge"]
        found: dict[tuple[XmlElement, int], _PolygonUse] = {}
        for holder, surface in sorted(holders, key=lambda pair: pair[1] == UNTYPED):
            for polygon, use in self._follow(holder, _PolygonUse(surface), frozenset()):
                found.setdefault((polygon, id(use.anchor)), use)
        return [(polygon, use) for (polygon, _), use in found.items()]

    def _follow(
        self, element: XmlElement, use: _PolygonUse, links: frozenset[str]
    ) -> Iterator[tuple[XmlElement, _PolygonUse]]:
        name = name_of(element)
        self._steps_left -= 1
        if self._steps_left < 0:
            cause = f"the links of one object lead through more than {MAX_STEPS:,} elements"
            raise FarfieldError(f"{self._source.path}: {cause}")
        if name in _POLYGONS:
            yield element, use
        elif (link := target_of(element.get(HREF))) and not len(element):
            if link in self._targets and link not in links and len(links) < 8:
                yield from self._follow(self._targets[link], use, links | {link})
            else:
                self._collector.notes.add("links to geometry that is not in the file", [link])
        elif name != "interior":  # a solid's cavity
            if element.get("orientation") == "-":
                use = use._replace(reverse=not use.reverse)
            if name == "ImplicitGeometry":
                try:
                    text = element.findtext("{*}transformationMatrix")
                    matrix = gml.numbers(text).reshape(4, 4) if text else np.eye(4)
                    anchor = gml.coordinates(next(element.iter("{*}referencePoint")))[0]
                except (ValueError, StopIteration, IndexError):
                    matrix, anchor = np.eye(4), np.full(3, np.nan)  # its faces count as broken
                use = use._replace(matrix=matrix, anchor=anchor)
            for child in element:
                yield from self._follow(child, use, links)

    def _add_polygon(self, row: int, polygon: XmlElement, use: _PolygonUse) -> None:
        elements = list(polygon.iter("{*}LinearRing"))
        step = -1 if use.reverse else 1
        try:
            rings = [self._placed(gml.coordinates(ring), use)[::step] for ring in elements]
        except ValueError:
            self._collector.skip_face(row)
            return
        style = FaceStyle(use.surface, NO_COLOR)
        if self._local.colors or self._shared.colors:
            colors = ChainMap(self._local.colors, self._shared.colors)
            names = (id_of(element) or "" for element in (polygon, *polygon.iterancestors()))
            style = style._replace(color=next((colors[n] for n in names if n in colors), NO_COLOR))
        ids = [id_of(ring) or "" for ring in elements]
        mapped = [m for n in ids if (m := self._local.rings.get(n) or self._shared.rings.get(n))]
        if mapped:
            try:
                uv = [gml.numbers(text).reshape(-1, 2)[::step] for _, text in mapped]
            except ValueError:
                uv = []
            style = style._replace(texture=self._collector.textures.number(mapped[0][0]), uv=uv)
        self._collector.add_face(row, rings, style)

    def _placed(self, points: Floats, use: _PolygonUse) -> Floats:
        if use.matrix is None or use.anchor is None:
            return points
        offsets = points @ use.matrix[:3, :3].T + use.matrix[:3, 3]
        return self._source.placement.displaced(use.anchor, offsets)


def _generic_attribute(held: XmlElement) -> tuple[str, str | float] | None:
    """CityGML 2 names one in an XML attribute, and CityGML 3 in an element one level down."""
    if name_of(held) == "genericAttribute" and len(held):
        held = held[0]
    if not name_of(held).endswith("Attribute"):
        return None
    name, value = held.get("name") or held.findtext("{*}name"), held.findtext("{*}value")
    if name is None or value is None:
        return None
    return name, _typed(value.strip(), coded=name_of(held).lower().startswith("string"))


def _typed(text: str, coded: object) -> str | float:
    if coded or not re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d+)?", text):
        return text
    number = float(text)
    return int(text) if text.lstrip("-").isdigit() else number if math.isfinite(number) else text
