"""The XML side of CityGML: streaming its members, coordinates and appearances."""

import codecs
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from lxml import etree

from farfield.aliases import Floats
from farfield.errors import FarfieldError
from farfield.sources import archives
from farfield.sources.buildings.face_style import Color, color_of

XmlElement = Any
"""An element of lxml, which has no type annotations."""
HREF = "{http://www.w3.org/1999/xlink}href"

_MEMBERS = ("{*}cityObjectMember", "{*}featureMember", "{*}featureMembers", "{*}appearanceMember")
_IDS = ("{http://www.opengis.net/gml}id", "{http://www.opengis.net/gml/3.2}id")


def members(path: Path, encoding: str | None) -> Iterator[XmlElement]:
    """Streams the children of the CityModel. Each is freed when the next is read."""
    safely = {"resolve_entities": False, "load_dtd": False, "no_network": True}
    try:
        with archives.opened(path, archives.city_model(path)) as file:
            # A declared encoding overrules the one that the XML names.
            events = etree.iterparse(
                codecs.EncodedFile(file, "utf-8", encoding, "replace") if encoding else file,
                tag=_MEMBERS,
                encoding=encoding and "utf-8",
                remove_comments=True,
                remove_pis=True,
                **safely,
            )
            for _, member in events:
                model = member.getparent()
                if model is None or name_of(model) != "CityModel":
                    continue
                dtd = member.getroottree().docinfo.internalDTD
                if dtd is not None and dtd.entities():
                    raise FarfieldError(f"{path}: it declares XML entities, which are not read")
                yield member
                member.clear()
                while member.getprevious() is not None:
                    del model[0]
    except etree.XMLSyntaxError as error:
        if "encoding" in error.msg:
            cause = "its text is not in the encoding that its XML names; set `encoding`"
            raise FarfieldError(f"{path}: {cause} ({error.msg})") from error
        raise FarfieldError(f"{path}: it is cut short or is not XML: {error.msg}") from error


def name_of(element: XmlElement) -> str:
    return str(element.tag).rpartition("}")[2]


def id_of(element: XmlElement) -> str | None:
    found: str | None = element.get(_IDS[0]) or element.get(_IDS[1])
    return found


def target_of(reference: str | None) -> str:
    return (reference or "").strip().rpartition("#")[2]


def numbers(text: str | None) -> Floats:
    return np.array((text or "").split(), np.float64)


def coordinates(element: XmlElement) -> Floats:
    """The xyz of a ring or a point as written. ValueError if they make no sense."""
    rows = []
    for child in element.iter("{*}posList", "{*}pos", "{*}coordinates"):
        values = numbers((child.text or "").replace(",", " "))
        stated = child.get("srsDimension") or element.get("srsDimension")
        if stated is None and len(values) > 6 and values[0] != values[-3]:
            # A ring ends where it starts, which tells pairs from triples.
            stated = "2" if len(values) % 2 == 0 and (values[:2] == values[-2:]).all() else None
        flat = stated == "2" or (stated is None and len(values) == 2)
        values = values.reshape(-1, 2 if flat else 3)
        rows.append(np.pad(values, ((0, 0), (0, 1))) if flat else values)
    return rows[0] if len(rows) == 1 else np.concatenate(rows)


@dataclass
class Appearances:
    """Colours by the id of a surface, and images with their coordinates by the id of a ring."""

    theme: str | None
    colors: dict[str, Color] = field(default_factory=dict)
    rings: dict[str, tuple[str, str]] = field(default_factory=dict)
    unmapped: set[str] = field(default_factory=set)
    """Images that are projected, rather than mapped by coordinates."""

    def gather(self, element: XmlElement) -> None:
        for appearance in element.iter("{*}Appearance"):
            if self.theme not in (None, (appearance.findtext("{*}theme") or "").strip()):
                continue
            for data in appearance.iterfind("*/*"):
                if (data.findtext("{*}isFront") or "").strip() in ("false", "0"):
                    continue
                if name_of(data) == "X3DMaterial":
                    with suppress(ValueError):
                        color = color_of(numbers(data.findtext("{*}diffuseColor") or ".8 .8 .8"))
                        for target in data.iterfind("{*}target"):
                            self.colors.setdefault(target_of(target.text), color)
                elif image := (data.findtext("{*}imageURI") or "").strip():
                    self._gather_texture(data, image)

    def _gather_texture(self, texture: XmlElement, image: str) -> None:
        lists = list(texture.iter("{*}TexCoordList"))
        if not lists:
            self.unmapped.add(image)
        for listed in lists:
            rings = [ring.text for ring in listed.iterfind("{*}ring")]  # as CityGML 3 has them
            for index, uv in enumerate(listed.iterfind("{*}textureCoordinates")):
                ring = rings[index] if index < len(rings) else uv.get("ring")
                self.rings.setdefault(target_of(ring), (image, uv.text or ""))
