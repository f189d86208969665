"""Reads CSV files with geometry, skipping title rows above the table and totals below it."""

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
from farfield.sources import archives, delimited
from farfield.sources.vector import geometry_cells
from farfield.sources.vector.columns import find_column, to_numbers
from farfield.sources.vector.quantities import column_for, coordinate_columns
from farfield.text import encoding_of, encoding_warnings

_TOTALS = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|totaal|合計)\s*:?", re.IGNORECASE)


class TextTable:
    """A delimited text file, whose encoding, delimiter and header row are detected."""

    def __init__(self, path: Path, x: str | None, y: str | None, encoding: str | None) -> None:
        self.path = path
        with archives.opened(path) as file:
            # Only lines that are not ASCII tell encodings apart, and the first may be far down.
            telling = (line for line in file if not line.isascii())
            self._sample, self._declared = b"".join(islice(telling, 10_000)), encoding
        self.encoding = encoding_of(self._sample, encoding)

        def take_as_header(titles: int, delimiter: str, row: list[str]) -> bool:
            """Adopt a row as the header, and tell whether it names geometry columns."""
            self.titles, self.delimiter = titles, delimiter
            self.header = [name.strip() for name in row]
            self.wkt = None if x else column_for(self.header, "geometry")
            self.pair = None if x else column_for(self.header, "position")
            usual_x, usual_y = coordinate_columns(self.header, by_words=not self.pair)
            self.x = find_column(self.header, [x]) if x else usual_x
            self.y = find_column(self.header, [y]) if y else usual_y
            self.pair = None if self.y else self.pair
            has_point = (self.x and self.y) or self.pair
            return bool(has_point or (self.wkt and self._holds_wkt(self.wkt)))

        if not any(delimited.sniff(";\t,|", lambda by: islice(self._rows(by), 50), take_as_header)):
            wanted = f"'{x}' and '{y}'" if x else "x and y, lon and lat, or WKT"
            problem = f"{path}: no header row names the columns {wanted}"
            raise FarfieldError("; ".join([problem, *self.warnings]))

    @property
    def warnings(self) -> tuple[str, ...]:
        # Lines were split at a byte, which is only part of a letter in UTF-16.
        is_wide = self._declared and self.encoding.startswith(("utf-16", "utf-32"))
        return () if is_wide else encoding_warnings(self._sample, self._declared)

    @property
    def names_degrees(self) -> bool:
        return bool(self.pair) or column_for([self.x or ""], "longitude") is not None

    @property
    def crs(self) -> str | None:
        """The SRID in the geometry cells, as exports from PostGIS have it."""
        cells = filter(geometry_cells.is_shape, self._first_cells(self.wkt) if self.wkt else ())
        return next(map(geometry_cells.crs_of, cells), None)

    def _rows(self, delimiter: str) -> Iterator[list[str]]:
        with archives.opened(self.path) as content:
            file = io.TextIOWrapper(content, self.encoding, errors="replace", newline="")
            try:
                rows = delimited.split(file, delimiter)
                yield from (row for row in rows if any(row) and not _is_total(row))
            except (csv.Error, UnicodeError) as error:
                raise FarfieldError(f"{self.path}: cannot be read as CSV: {error}") from error

    def _first_cells(self, name: str) -> list[str]:
        at = self.header.index(name)
        rows = islice(self._rows(self.delimiter), self.titles + 1, self.titles + 21)
        return [row[at].strip() if at < len(row) else "" for row in rows]

    def _holds_wkt(self, name: str) -> bool:
        cells = self._first_cells(name)
        return not cells or any(map(geometry_cells.is_shape, cells))

    def read(
        self, columns: Sequence[str] | None, rows: range | None
    ) -> tuple[NDArray[np.object_], dict[str, Array]]:
        """Each row's geometry, and the columns."""
        start, skipped = rows.start if rows else 0, self.titles + 1
        body = list(
            islice(
                self._rows(self.delimiter), skipped + start, skipped + rows.stop if rows else None
            )
        )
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


def _typed(cells: list[str]) -> Array:
    """Numbers if all cells are bare numbers. Codes with leading zeros or many digits stay text."""
    filled = [cell for cell in cells if cell]
    if filled and all(re.fullmatch(r"-?(0|[1-9]\d{0,14})([.,]\d+)?", cell) for cell in filled):
        numbers = to_numbers(cells)
        whole = len(filled) == len(cells) and all(cell.lstrip("-").isdigit() for cell in cells)
        return numbers.astype(np.int64) if whole else numbers
    return np.array([cell or None for cell in cells], object)
