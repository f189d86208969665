"""CSV as people write it: any delimiter and encoding, with titles above and totals below."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from farfield.aliases import Array
from farfield.errors import FarfieldError
from farfield.sources import archives
from farfield.sources.vector import geometry_cells
from farfield.sources.vector.columns import find_column, plain_name, to_numbers

_LONGITUDES = ("lon", "lng", "long", "longitude", "decimalLongitude", "längengrad", "経度")
_LATITUDES = ("lat", "latitude", "decimalLatitude", "breitengrad", "緯度")
_XS = ("x", "easting", "east", "xcoord", "coordx", "xcoordinate", "pointx", "utmx", "rechtswert")
_YS = ("y", "northing", "north", "ycoord", "coordy", "ycoordinate", "pointy", "utmy", "hochwert")
_WKTS = ("wkt", "geometry", "geom", "thegeom", "shape", "wktgeom", "geoshape", "wkbgeometry")
_PAIRS = ("geopoint2d", "geopoint", "latlon", "latlng", "latlong")
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|totaal|合計)\s*:?", re.IGNORECASE)


class TextTable:
    """A delimited text file, whose encoding, delimiter and header row are found by trying."""

    def __init__(self, path: Path, x: str | None, y: str | None) -> None:
        self.path = path
        csv.field_size_limit(1 << 30)  # one outline as WKT can be long
        self.encoding = _encoding(path)
        xs, ys = [x] if x else (*_XS, "e", *_LONGITUDES), [y] if y else (*_YS, "n", *_LATITUDES)
        for self.delimiter in ";\t,|":
            for titles, row in enumerate(islice(self._rows(), 50)):
                self.titles, self.header = titles, [name.strip() for name in row]
                self.x, self.y = find_column(self.header, xs), find_column(self.header, ys)
                self.wkt = None if x else find_column(self.header, _WKTS)
                self.pair = None if x or self.y else find_column(self.header, _PAIRS)
                if (self.x and self.y) or self.pair or (self.wkt and self._holds_wkt(self.wkt)):
                    return
        wanted = f"'{x}' and '{y}'" if x else "x and y, lon and lat, or WKT"
        raise FarfieldError(f"{path}: no header row names the columns {wanted}")

    @property
    def names_degrees(self) -> bool:
        return bool(self.pair) or plain_name(self.x or "") in map(plain_name, _LONGITUDES)

    @property
    def crs(self) -> str | None:
        """What the shapes state themselves, as those from PostGIS do."""
        cells = filter(geometry_cells.is_shape, self._first_cells(self.wkt) if self.wkt else ())
        return next(map(geometry_cells.crs_of, cells), None)

    def _rows(self) -> Iterator[list[str]]:
        with archives.opened(self.path) as content:
            file = io.TextIOWrapper(content, self.encoding, errors="replace", newline="")
            try:
                rows = csv.reader(file, delimiter=self.delimiter, skipinitialspace=True)
                yield from (row for row in rows if any(row) and not _is_total(row))
            except csv.Error as error:
                raise FarfieldError(f"{self.path}: cannot be read as CSV: {error}") from error

    def _first_cells(self, name: str) -> list[str]:
        at = self.header.index(name)
        rows = islice(self._rows(), self.titles + 1, self.titles + 21)
        return [row[at].strip() if at < len(row) else "" for row in rows]

    def _holds_wkt(self, name: str) -> bool:
        cells = self._first_cells(name)
        return not cells or any(map(geometry_cells.is_shape, cells))

    def read(
        self, columns: Sequence[str] | None, rows: range | None
    ) -> tuple[NDArray[np.object_], dict[str, Array]]:
        """Each row's geometry, and the columns."""
        start, skipped = rows.start if rows else 0, self.titles + 1
        body = list(islice(self._rows(), skipped + start, skipped + rows.stop if rows else None))
        for number, row in enumerate(body, start + 1):
            if any(row[len(self.header) :]):
                raise FarfieldError(
                    f"{self.path}: row {number} has more values than the header has names; "
                    f"put values that contain '{self.delimiter}' in quotes"
                )

        def cells(name: str) -> list[str]:
            at = self.header.index(name)
            return [row[at].strip() if at < len(row) else "" for row in body]

        wkt = self.wkt if self.wkt and self._holds_wkt(self.wkt) else None
        if wkt:
            geometry = geometry_cells.shapes(cells(wkt))
        else:
            if self.pair:
                x, y = geometry_cells.pairs(cells(self.pair))
            else:
                x, y = cells(self.x or ""), cells(self.y or "")
            # Together, since either may show which mark groups the thousands.
            xy = geometry_cells.coordinates(x + y).reshape(2, -1).T
            geometry = np.where(np.isnan(xy).any(axis=1), np.array(None), shapely.points(xy))
        names = [name for name in self.header if name and name != wkt]
        values = {name: _typed(cells(name)) for name in names if columns is None or name in columns}
        return geometry, values


def _is_total(row: list[str]) -> bool:
    return _TOTALS.fullmatch(next(cell for cell in row if cell).strip()) is not None


def _encoding(path: Path) -> str:
    with archives.opened(path) as file:
        if file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            return "utf-16"
        file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block := file.read(1 << 20):
                decoder.decode(block)
        except UnicodeDecodeError:
            file.seek(0)
            return "cp932" if _is_japanese(file.read(1 << 16)) else "cp1252"
    return "utf-8-sig"


def _is_japanese(start: bytes) -> bool:
    """Western text can pass for Shift JIS too, but then has no runs of Japanese letters."""
    try:
        text = codecs.getincrementaldecoder("cp932")().decode(start)
    except UnicodeDecodeError:
        return False
    return re.search("[ぁ-ヶ]{2}|[緯経]度", text) is not None


def _typed(cells: list[str]) -> Array:
    """Numbers if all cells are bare numbers. Codes with leading zeros or many digits stay text."""
    filled = [cell for cell in cells if cell]
    if filled and all(re.fullmatch(r"-?(0|[1-9]\d{0,14})([.,]\d+)?", cell) for cell in filled):
        numbers = to_numbers(cells)
        whole = len(filled) == len(cells) and all(cell.lstrip("-").isdigit() for cell in cells)
        return numbers.astype(np.int64) if whole else numbers
    return np.array([cell or None for cell in cells], object)
