"""Geoid grids: finds the one for a height datum, and reads heights from it through PROJ."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyproj.datadir
import pyproj.network
from pyproj import Transformer
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError
from pyproj.transformer import AreaOfInterest, TransformerGroup

from farfield.aliases import Floats
from farfield.errors import FarfieldError
from farfield.sources import crs as systems
from farfield.sources.crs import ELLIPSOIDAL, LON_LAT, Vertical
from farfield.sources.placement import project

DOWNLOADS = "https://cdn.proj.org/"
HIGHEST = 150.0
"""Metres between the geoid and the ellipsoid, at most."""
_GAP_CELL = 0.005
_GAP_RADII = _GAP_CELL * 1.4 ** np.arange(15)
"""Degrees. National grids end at the coast, so a gap takes the values up to about 50 km away."""


class GeoidGrid(NamedTuple):
    """A file of the heights of a datum above the ellipsoid."""

    path: Path
    vertical: Vertical | None
    """What it is for, if it says so."""

    def heights(self, lon: Floats, lat: Floats) -> Floats:
        """At places in degrees; NaN where the grid is far away."""
        found = self._sampled(lon, lat)
        gaps = np.isnan(found) & np.isfinite(lon + lat)
        if gaps.any():
            places = np.round((lon[gaps] + 1j * lat[gaps]) / _GAP_CELL) * _GAP_CELL
            cells, cell_of = np.unique(places, return_inverse=True)
            found[gaps] = self._nearest(cells.real, cells.imag)[cell_of]
        return found

    def _sampled(self, lon: Floats, lat: Floats) -> Floats:
        # pyproj takes an array of one element for a scalar, which numpy deprecates.
        x, y, z = (c.tolist() if len(lon) == 1 else c for c in (lon, lat, np.zeros(len(lon))))
        found = np.array(_reader(self.path, self.path.stat().st_mtime_ns).transform(x, y, z)[2])
        return np.where(np.abs(found) <= HIGHEST, found, np.nan)

    def _nearest(self, lon: Floats, lat: Floats) -> Floats:
        found, turns = np.full(len(lon), np.nan), np.arange(16) * np.pi / 8
        for radius in _GAP_RADII:
            if not len(left := np.flatnonzero(np.isnan(found))):
                break
            x = lon[left, None] + radius * np.cos(turns)
            y = lat[left, None] + radius * np.sin(turns)
            ring = np.ma.masked_invalid(self._sampled(x.ravel(), y.ravel()).reshape(x.shape))
            found[left] = ring.mean(axis=1).filled(np.nan)
        return found

    def covers(self, lon: Floats, lat: Floats) -> bool:
        return bool(np.isfinite(self.heights(lon, lat)).all())


@dataclass(frozen=True)
class DatumShift:
    """What is added to heights to bring them from one datum to another. None is the ellipsoid."""

    crs: str
    """The scene's."""
    datums: tuple[str, str]
    source: GeoidGrid | None = field(compare=False)
    target: GeoidGrid | None = field(compare=False)

    def at(self, x: Floats, y: Floats) -> Floats:
        lon, lat = project(self.crs, LON_LAT, np.ravel(x), np.ravel(y))
        old, new = (grid.heights(lon, lat) if grid else 0 for grid in (self.source, self.target))
        return np.reshape(old - new, np.shape(x))

    @property
    def grids(self) -> list[Path]:
        return [grid.path for grid in (self.source, self.target) if grid]


class MissingGridError(FarfieldError):
    """Says which grid is needed, and how to get it."""


@lru_cache(maxsize=16)
def _reader(path: Path, _changed: int) -> Transformer:
    """PROJ looks for a grid on its network only if it is named without a folder."""
    name = str(path.absolute()).replace('"', '""')
    if "," in name:
        raise FarfieldError(f"{path}: PROJ cannot open a grid whose path has a comma")
    try:
        return Transformer.from_pipeline(f'+proj=vgridshift +grids="{name}" +multiplier=1')
    except ProjError as error:
        raise FarfieldError(f"{path}: is no geoid grid in GeoTIFF or GTX form") from error


def _tags(path: Path) -> dict[str, str]:
    """The GDAL metadata of a GeoTIFF grid. PROJ's profile puts them at the file's start."""
    with path.open("rb") as file:
        start = file.read(1 << 16)
    items = re.findall(rb'<Item name="(\w+)"[^>]*>([^<]*)<', start)
    return {name.decode(): value.decode(errors="replace") for name, value in items}


def is_grid(path: Path) -> bool:
    """Whether a file says that it is a geoid grid, and so is no elevation model."""
    if path.suffix.lower() not in (".gtx", ".tif", ".tiff") or not os.access(path, os.R_OK):
        return False
    return path.is_file() and (
        path.suffix.lower() == ".gtx"
        or _tags(path).get("TYPE") == "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"
    )


def open_grid(path: Path) -> GeoidGrid:
    _reader(path, path.stat().st_mtime_ns)
    code = _tags(path).get("target_crs_epsg_code")
    try:
        return GeoidGrid(path.absolute(), systems.vertical(f"EPSG:{code}") if code else None)
    except FarfieldError:  # The grid is younger than PROJ's database.
        return GeoidGrid(path.absolute(), None)


def named(text: str) -> Vertical:
    """The vertical CRS that a key names: `ellipsoid`, a code, WKT, or a name such as `NAP`."""
    if text.lower() in ("ellipsoid", "ellipsoidal"):
        return ELLIPSOIDAL
    codes = _codes_by_name()
    code = codes.get(_plain(text)) or codes.get(_plain(f"{text} height"))
    found = systems.vertical(code or text)
    if found is None or found.datum is None:
        raise FarfieldError(
            f'"{text}" names no height datum; use "ellipsoid", or a code such as EPSG:5773'
        )
    return found


def key_of(vertical: Vertical) -> str:
    """The same text for all spellings of a datum: `ellipsoid`, or else an EPSG code if known."""
    if vertical.datum == ELLIPSOIDAL.datum:
        return "ellipsoid"
    datum = vertical.datum or vertical.name
    code = _codes_by_name().get(_plain(vertical.name))
    standard = systems.vertical(code) if code else None
    by_name = standard and standard.datum and _codes_by_datum().get(_plain(standard.datum))
    return _codes_by_datum().get(_plain(datum)) or by_name or datum


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


@cache
def _codes_by_name() -> dict[str, str]:
    listed = query_crs_info("EPSG", PJType.VERTICAL_CRS)
    return {_plain(each.name): f"EPSG:{each.code}" for each in listed}


@cache
def _codes_by_datum() -> dict[str, str]:
    """For each datum, a CRS of heights in metres where there is one."""
    found = [(each, code) for code in _codes_by_name().values() if (each := systems.vertical(code))]
    found.sort(key=lambda pair: (pair[0].unit == 1, pair[1]))
    return {_plain(each.datum): code for each, code in found if each.datum}


def grid_folders() -> list[Path]:
    """Where PROJ's grids are installed, the user's own folder first."""
    own = pyproj.datadir.get_user_data_dir()  # type: ignore[attr-defined]
    return [Path(folder) for folder in (own, *pyproj.datadir.get_data_dir().split(os.pathsep))]


@lru_cache(maxsize=64)
def _grid_names(code: str, lon: float, lat: float) -> list[str]:
    """The grids that PROJ knows for a vertical CRS at a place, the latest first."""
    online = pyproj.network.is_network_enabled()  # type: ignore[attr-defined]
    pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]
    try:
        with warnings.catch_warnings(action="ignore"):  # That the best grid is not installed.
            group = TransformerGroup(
                f"{LON_LAT}+{code.removeprefix('EPSG:')}",
                "EPSG:4979",
                area_of_interest=AreaOfInterest(lon, lat, lon, lat),
                allow_ballpark=False,
            )
            pipelines = [each.definition for each in group.transformers]
            pipelines += [each.to_proj4() or "" for each in group.unavailable_operations]
    finally:
        pyproj.network.set_network_enabled(online)  # type: ignore[attr-defined]
    steps = [re.findall(r"vgridshift \+?grids=(\S+)|geogoffset", each) for each in pipelines]
    names = dict.fromkeys(each[0] for each in steps if len(each) == 1)
    usable = [name for name in names if name.endswith((".tif", ".gtx"))]
    return sorted(usable, key=lambda name: re.findall(r"(?:19|20)\d\d", name)[:1], reverse=True)


def grid_for(
    vertical: Vertical, declared: Sequence[GeoidGrid], lon: Floats, lat: Floats
) -> GeoidGrid | None:
    """The declared or installed grid of a datum that covers some places. None for the ellipsoid."""
    key = key_of(vertical)
    if key == "ellipsoid":
        return None
    grids = [grid for grid in declared if grid.vertical and key_of(grid.vertical) == key]
    middle = (round(float(np.median(each)), 2) for each in ((lon + 180) % 360 - 180, lat))
    names = _grid_names(key, *middle) if key.startswith("EPSG:") else []
    paths = (folder / name for name in names for folder in grid_folders())
    grids += [open_grid(path)._replace(vertical=vertical) for path in paths if path.is_file()]
    if found := next((grid for grid in grids if grid.covers(lon, lat)), None):
        return found
    if grids:
        raise MissingGridError(f"the geoid grid {grids[0].path.name} does not cover the data")
    if not names:
        raise MissingGridError(
            f"PROJ knows no geoid grid for {vertical.name} here. Name one in `scene.geoid`"
        )
    raise MissingGridError(
        f"the geoid grid {names[0]} is missing. Install it with `pyproj sync --file {names[0]}`, "
        f"or download {DOWNLOADS}{names[0]} and name it in `scene.geoid`"
    )
