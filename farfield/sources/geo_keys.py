"""Reads GeoTIFF keys: all those of a LAS file, and the vertical ones, which GDAL reads in part."""

import re
import struct
import warnings
from functools import cache
from typing import IO

import numpy as np
from PIL.TiffImagePlugin import ImageFileDirectory_v2
from pyproj import CRS
from pyproj.crs import Datum  # type: ignore[attr-defined]
from pyproj.database import get_units_map
from pyproj.exceptions import CRSError

from farfield.errors import FarfieldError
from farfield.sources import crs as systems
from farfield.sources import geocentric
from farfield.sources.crs import ELLIPSOIDAL, UNITS, Vertical

DIRECTORY, DOUBLES, TEXT = 34735, 34736, 34737

_MODEL, _GEODETIC, _GEODETIC_DATUM, _PROJECTED = 1024, 2048, 2050, 3072
_VERTICAL, _VERTICAL_CITATION, _VERTICAL_DATUM, _VERTICAL_UNIT = 4096, 4097, 4098, 4099
_PROJECTED_MODEL, _GEOGRAPHIC_MODEL, _GEOCENTRIC_MODEL = 1, 2, 3
_EPSG_CODES = range(1024, 32767)
_OLD_ELLIPSOIDS, _OLD_DATUMS = range(5001, 5034), range(5101, 5107)
"""GeoTIFF 1.0 has these codes for a vertical CRS. They name no unit."""
_CITED_UNITS = {
    r"us[ _-]?(survey)?[ _-]?f(ee|oo)?t|f(ee|oo)?t[ _-]?us": "us-ft",
    r"f(ee|oo)?t": "ft",
}


@cache
def _registered(code: int) -> CRS | None:
    try:
        return systems.parse(f"EPSG:{code}") if code in _EPSG_CODES else None
    except FarfieldError:
        return None


@cache
def _linear_units() -> dict[int, float]:
    units = get_units_map("EPSG", "linear").values()
    return {int(unit.code): unit.conv_factor for unit in units} | {9003: UNITS["us-ft"]}


class GeoKeys:
    def __init__(self, directory: bytes, doubles: bytes, text: bytes) -> None:
        rows = np.frombuffer(directory[8 : len(directory) // 8 * 8], "<u2").reshape(-1, 4)
        self._rows: list[list[int]] = [row for row in rows.tolist() if row[0]]
        self._codes = {key: value for key, place, _, value in self._rows if place == 0}
        self._doubles, self._text = doubles, text

    @property
    def names_projection(self) -> bool:
        return _PROJECTED in self._codes

    def crs(self) -> str | None:
        """The horizontal CRS."""
        projected, geodetic = (self._registered(key) for key in (_PROJECTED, _GEODETIC))
        if projected and projected.is_geocentric:
            return projected.to_wkt()
        if projected:
            return self._by_gdal()
        if geodetic and geodetic.is_geocentric and not self.names_projection:
            return geodetic.to_wkt()
        if self._codes.get(_MODEL) != _GEOCENTRIC_MODEL:
            return self._by_gdal()
        if not (geodetic and geodetic.is_geographic):  # A datum's code is 2000 above its CRS's.
            geodetic = _registered(self._codes.get(_GEODETIC_DATUM, 0) - 2000)
        known = geodetic and geodetic.is_geographic
        return geocentric.geocentric_twin(geodetic.srs if geodetic and known else geocentric.WGS84)

    def vertical(self) -> Vertical | None:
        code = self._codes.get(_VERTICAL, 0)
        if code in _OLD_ELLIPSOIDS:
            return ELLIPSOIDAL._replace(unit=None)
        if code not in _OLD_DATUMS and (crs := _registered(code)):
            return systems.vertical(crs.srs)
        # Writers also put the datum's code in place of the CRS's.
        if (code := self._codes.get(_VERTICAL_DATUM) or code) not in _EPSG_CODES:
            return None
        try:
            datum = Datum.from_epsg(code)
        except CRSError:
            return None
        return Vertical(datum.name, datum.name, None) if "Vertical" in datum.type_name else None

    def z_unit(self) -> float | None:
        """Metres per unit of height, by its own key, or by a citation that names feet."""
        if unit := _linear_units().get(self._codes.get(_VERTICAL_UNIT, 0)):
            return unit
        if (vertical := self.vertical()) and vertical.unit not in (None, 1):
            return None
        for key, place, length, start in self._rows:
            if (key, place) == (_VERTICAL_CITATION, TEXT):
                citation = self._text[start : start + length].decode(errors="replace").lower()
                for pattern, name in _CITED_UNITS.items():
                    if re.search(rf"(?<![a-z])({pattern})(?![a-z])", citation):
                        return UNITS[name]
        return None

    def _registered(self, key: int) -> CRS | None:
        return _registered(self._codes.get(key, 0))

    def _by_gdal(self) -> str | None:
        """Let GDAL read the keys from a one-pixel GeoTIFF.

        laspy knows only EPSG codes, and overlooks a unit that differs from the code's own.
        """
        present = {row[0] for row in self._rows}
        if not present & {_GEODETIC, _PROJECTED}:
            return None
        import rasterio

        keys = [row for row in self._rows if row[0] < _VERTICAL]
        if self._codes.get(_MODEL, _GEOCENTRIC_MODEL) == _GEOCENTRIC_MODEL:
            model = _PROJECTED_MODEL if _PROJECTED in present else _GEOGRAPHIC_MODEL
            keys = [[_MODEL, 0, 1, model], *(row for row in keys if row[0] != _MODEL)]
        directory = np.array([[1, 1, 0, len(keys)], *sorted(keys)], "<u2").tobytes()
        text = self._text.replace(b"\0", b"|").ljust(7, b"|") + b"\0"
        tiff = _one_pixel_tiff(directory, self._doubles, text)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                with rasterio.MemoryFile(tiff) as memory, memory.open() as image:
                    crs = image.crs
        except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError):
            return None
        return str(crs.to_wkt()) if crs and (crs.is_projected or crs.is_geographic) else None


def of_tiff(file: IO[bytes]) -> GeoKeys:
    """The keys of a TIFF's first image, without the numbers that only a projection has."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        head = file.read(16)
        try:
            tags = ImageFileDirectory_v2(head if head.startswith(b"II+") else head[:8])
            file.seek(tags.next)
            tags.load(file)
            directory = np.array(tags.get(DIRECTORY, ()), "<u2").tobytes()
            return GeoKeys(directory, b"", str(tags.get(TEXT, "")).encode())
        except (SyntaxError, ValueError, OverflowError, struct.error):  # GDAL knows more variants.
            return GeoKeys(b"", b"", b"")


def _one_pixel_tiff(directory: bytes, doubles: bytes, text: bytes) -> bytes:
    ascii_type, short_type, double_type = 2, 3, 12
    image = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}
    tags = [struct.pack("<HHII", tag, short_type, 1, value) for tag, value in image.items()]
    body = bytes(8)
    for tag, kind, width, content in (
        (DIRECTORY, short_type, 2, directory),
        (DOUBLES, double_type, 8, doubles),
        (TEXT, ascii_type, 1, text),
    ):
        if len(content) >= 8:
            tags.append(struct.pack("<HHII", tag, kind, len(content) // width, 8 + len(body)))
            body += content + bytes(-len(content) % 8)
    table = struct.pack("<H", len(tags)) + b"".join(tags) + bytes(4)
    return b"II*\0" + struct.pack("<I", 8 + len(body)) + body + table
