"""Finds the CRS and the offset that photogrammetry software writes beside a mesh or a cloud."""

import html
import math
import os
import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield import text
from farfield.aliases import Floats
from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.sources import crs as systems
from farfield.sources.file_states import file_state, note_lookup
from farfield.sources.survey import FARTHEST, Offset, Survey

_OFFSET_FILE = re.compile(r"(.*?)[ _.-]?offset\.(?:xyz|txt)")
_ODM_FILES = ("coords.txt", "odm_georeferencing_model_geo.txt")
_ENDINGS = ("offset.xyz", "offset.txt", ".prj", "metadata.xml", *_ODM_FILES)
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?")
_MESHES = (".obj", ".glb", ".gltf", ".ply")


class Sidecars(NamedTuple):
    """What the files beside one state, and those files."""

    crs: str | None = None
    offset: Offset | None = None
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    def origin(self, dataset: Dataset) -> Floats:
        """The declared offset, or else the stated one."""
        stated = self.offset.xyz if self.offset else (0.0, 0.0)
        return np.array([*(dataset.offset or stated), 0.0][:3])

    @property
    def are_of_a_survey(self) -> bool:
        """Whether only photogrammetry software writes them. A design may have an offset file."""
        return any(file.name.lower() in ("metadata.xml", *_ODM_FILES) for file in self.files)

    def added_to(self, dataset: Dataset, survey: Survey) -> Survey:
        return replace(
            survey,
            crs=survey.crs or self.crs,
            offset=self.offset,
            sidecars=self.files,
            warnings=survey.warnings + (self.warnings if dataset.offset is None else ()),
        )


def beside(path: Path) -> Sidecars:
    """The first that there is of an offset file, OpenDroneMap's files and a `metadata.xml`."""
    path = Path(os.path.abspath(path))  # noqa: PTH100
    try:
        found = _offset_file(path) or _open_drone_map(path) or _model_metadata(path) or Sidecars()
    except FarfieldError as error:
        found = Sidecars(warnings=(f"{error}; set `offset` if its coordinates need one",))
    if own := _listing(path.parent).get(f"{path.stem.lower()}.prj"):
        return found._replace(crs=_head(own) or found.crs, files=(*found.files, own))
    return found


def _offset_file(path: Path) -> Sidecars | None:
    """`PROJECT_offset.xyz` and `PROJECT_wkt.prj`, as Pix4D writes them, or a plain `offset.txt`."""
    for folder in (path.parent, *(above / "1_initial" / "params" for above in path.parents[2:3])):
        files = _listing(folder)
        projects = {m[1]: files[name] for name in files if (m := _OFFSET_FILE.fullmatch(name))}
        project = None if path in projects.values() else _project_of(path, list(projects))
        if project is None:
            continue
        file = projects[project]
        offset = Offset(_numbers(file, _head(file)), file.name)
        stems = f"{project}_wkt", project, file.stem.lower()
        all_named = [files[name] for name in files if name.endswith(".prj")]
        named = [files[name] for stem in stems if (name := f"{stem}.prj") in files]
        if projection := next(iter(named or (all_named if len(all_named) == 1 else [])), None):
            return Sidecars(_head(projection), offset, (file, projection))
        return Sidecars(None, offset, (file,))
    return None


def _project_of(path: Path, projects: list[str]) -> str | None:
    """The project that a file is named after. A mesh also takes one that no other mesh is."""
    if named := [project for project in projects if _is_named_after(path, project)]:
        return max(named, key=len)
    if len(projects) != 1 or path.suffix.lower() not in _MESHES:
        return None
    meshes = (file for file in path.parent.iterdir() if file.suffix.lower() in _MESHES)
    return None if any(_is_named_after(mesh, projects[0]) for mesh in meshes) else projects[0]


def _is_named_after(path: Path, project: str) -> bool:
    return not project or bool(re.match(rf"{re.escape(project)}(?![^\W_])", path.name.lower()))


def _open_drone_map(path: Path) -> Sidecars | None:
    """A line with the CRS, and one with the offset."""
    for folder in (path.parent, path.parent.parent / "odm_georeferencing"):
        files = tuple(filter(None, map(_listing(folder).get, _ODM_FILES)))
        for file in () if path in files else files:
            crs, offset = [*_head(file).splitlines(), "", ""][:2]
            if re.match(r"WGS ?84 UTM|\+proj=|EPSG:", crs, re.IGNORECASE):
                return Sidecars(crs.strip(), Offset(_numbers(file, offset), file.name), files)
    return None


def _model_metadata(path: Path) -> Sidecars | None:
    """As ContextCapture, DJI Terra and Metashape write it, above the folders of their tiles."""
    for folder in path.parents[:3]:
        file = _listing(folder).get("metadata.xml")
        content = re.sub(r"<!--.*?-->", "", _head(file), flags=re.DOTALL) if file else ""
        if not file or "<ModelMetadata" not in content:
            continue
        crs = _element(content, "WKT") or _element(content, "SRS")
        x, y, z = _numbers(file, (_element(content, "SRSOrigin") or "0,0").replace(",", " "))
        if crs.upper().startswith("ENU:"):
            lat, lon, height = _numbers(file, crs[4:].replace(",", " "))
            offset = Offset((x, y, z + height), file.name, (lon, lat))
            return Sidecars(systems.LON_LAT, offset, (file,))
        with suppress(FarfieldError):  # A CRS that cannot be read is reported when it is placed.
            if crs and systems.parse(crs).is_geographic and (x or y):
                return Sidecars(crs, Offset((0.0, 0.0, z), file.name, (x, y)), (file,))
        return Sidecars(crs or None, Offset((x, y, z), file.name), (file,))
    return None


def _element(xml: str, name: str) -> str:
    # Not by a parser, which would refuse the encodings that these writers name.
    found = re.search(rf"<{name}\s*>\s*(?:<!\[CDATA\[)?(.*?)(?:]]>)?\s*</{name}>", xml, re.DOTALL)
    return html.unescape(found[1]) if found else ""


def _numbers(file: Path, content: str) -> tuple[float, float, float]:
    content = re.sub(r"(#|//).*", "", content).strip()
    if re.fullmatch(r"[-+]?\d+(,\d+)?([\s;]+[-+]?\d+(,\d+)?){1,2}", content):
        content = content.replace(",", ".")
    values = [float(number) for number in _NUMBER.findall(content)]
    if len(values) not in (2, 3) or not math.hypot(*values) < FARTHEST:
        raise FarfieldError(f"{file.name} does not state an offset as two or three numbers")
    return values[0], values[1], values[2] if values[2:] else 0.0


def _head(file: Path) -> str:
    with file.open("rb") as opened:
        return text.decode(opened.read(1 << 16)).strip()


def _listing(folder: Path) -> dict[str, Path]:
    """The files of a folder that may be sidecars, by their names in lower case."""
    for ending in _ENDINGS:
        note_lookup(folder / f"*{ending}")
    try:
        return _cached_listing(folder, file_state(folder))
    except OSError:
        return {}


@lru_cache(maxsize=16)
def _cached_listing(folder: Path, _state: object) -> dict[str, Path]:
    files = (file for file in sorted(folder.iterdir()) if file.name.lower().endswith(_ENDINGS))
    return {file.name.lower(): file for file in files if file.is_file()}
