"""Reads point clouds stored as text, one point per line: XYZ, PTS and CSV."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from farfield.aliases import Floats
from farfield.errors import FarfieldError
from farfield.sources import delimited
from farfield.sources.points import base
from farfield.sources.points.base import CHANNELS, CloudFile, FileSpan, PointBatch
from farfield.sources.vector.columns import to_numbers
from farfield.sources.vector.quantities import column_for, coordinate_columns
from farfield.text import decode, encoding_of, encoding_warnings

_HEAD_BYTES = 1 << 16
_LONGEST_SPAN = 1 << 26
_VOIDS = (-9999, -32767, -32768, -99999)
"""Heights that a raster leaves when it is written out as points."""
_NUMBER = re.compile(r"[-+]?((\d*[.,]\d+|\d+\.?)(e[-+]?\d+)?|nan|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,' \xa0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_NO_VALUE = re.compile(r"[-+]?(nan|inf(inity)?)?|n/?a|null|none", re.IGNORECASE)
_QUOTED_COMMA = re.compile(rb'(?:^|,) *"[^",\n]*,', re.MULTILINE)
_COUNT_LINE = re.compile(rb"^[ \t]*\d+[ \t\r]*$", re.MULTILINE)


class TextLines(CloudFile):
    """Lines of numbers between two offsets. A span of bytes owns the lines that start in it."""

    start: int
    stop: int
    roles: dict[str, int]
    delimiter: str | None = None
    color_scale = 1.0
    encoding: str | None = None
    """As declared."""

    def spans(self) -> list[FileSpan]:
        line_bytes = (self.stop - self.start) // max(self.count, 1) + 1
        step = min(line_bytes * base.RUN_POINTS, _LONGEST_SPAN)
        return base.split_range(self.start, self.stop, step)

    def probes(self) -> list[FileSpan]:
        return base.sample_range(self.start, self.stop, _HEAD_BYTES)

    def _decode(self, span: FileSpan) -> PointBatch:
        table = self.numbers(span, list(self.roles.values()))
        columns = dict(zip(self.roles, table.T, strict=True))
        columns["z"][np.isin(columns["z"], _VOIDS)] = np.nan
        return base.batch_from_columns(columns, self.color_scale)

    def detect_color_scale(self) -> None:
        if all(channel in self.roles for channel in CHANNELS):
            columns = [self.roles[channel] for channel in CHANNELS]
            sample = [self.numbers(span, columns) for span in self.probes()[::4]]
            self.color_scale = base.color_scale(np.concatenate([np.empty((0, 3)), *sample]))

    def numbers(self, span: FileSpan, columns: Sequence[int]) -> Floats:
        raw = self._lines(span).replace(b"//", b"#")
        # numpy's parser would misread thousands: "1,234.5" among commas, 1.234 beside 12,5.
        if self.delimiter == ",":
            text, grouped = raw, b'"' in raw and bool(_QUOTED_COMMA.search(raw))
        else:
            text, grouped = raw.replace(b",", b"."), b"," in raw and b"." in raw
        if not grouped:
            text = text.replace(b'"', b"")
            with suppress(ValueError):
                return self._parse(text, columns)
            with suppress(ValueError):  # A PTS file announces each scan with a count.
                return self._parse(_COUNT_LINE.sub(b"", text), columns)
        return self._parse_formatted(_COUNT_LINE.sub(b"", raw), columns)

    def _lines(self, span: FileSpan) -> bytes:
        with self.path.open("rb") as file:
            file.seek(span[0] - (span[0] > self.start))
            if span[0] > self.start:
                file.readline()
            text = file.read(max(span[1] - file.tell(), 0))
            return text + file.readline() if text and not text.endswith(b"\n") else text

    def _parse(self, text: bytes, columns: Sequence[int]) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # A span may hold no line at all.
            lines = io.TextIOWrapper(io.BytesIO(text), "ascii", errors="replace")
            table = np.loadtxt(lines, delimiter=self.delimiter, usecols=columns, ndmin=2)
        return table.reshape(-1, len(columns))

    def _parse_formatted(self, text: bytes, columns: Sequence[int]) -> Floats:
        """The slow path, for spreadsheet exports: empty cells and rows, and grouped thousands."""
        lines = [line.partition("#")[0] for line in decode(text, self.encoding).splitlines()]
        rows = [row for line in lines if any(row := _fields(line, self.delimiter))]
        width = max(columns) + 1
        short = next((row for row in rows if len(row) < width), None)
        cells = [] if short else [row[column] for row in rows for column in columns]
        values = to_numbers(cells)
        words = (
            at for at in np.flatnonzero(np.isnan(values)) if not _NO_VALUE.fullmatch(cells[at])
        )
        if bad := short or next((rows[at // len(columns)] for at in words), None):
            line = (self.delimiter or " ").join(bad)
            raise self.problem(f"the line {line[:80]!r} lacks a number that the other lines have")
        return values.reshape(-1, len(columns))


class TextFile(TextLines):
    def __init__(
        self,
        path: Path,
        ignored_classes: Collection[int],
        columns: Sequence[str] | None,
        encoding: str | None = None,
    ) -> None:
        super().__init__(path, ignored_classes)
        self.stop = path.stat().st_size
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if b"\0" in head:
            raise self.problem("it is not LAS, LAZ, PLY or UTF-8 text")
        self.encoding, self.warnings = encoding, encoding_warnings(head, encoding)
        self.start = len(head) - len(head.removeprefix(codecs.BOM_UTF8))
        lines = head[self.start :].splitlines(keepends=True)
        titles, fields = self._skip_titles(lines, encoding_of(head, encoding))
        if not fields:
            self._accept_as_empty(titles)
            return
        self.count = round(
            (self.stop - self.start) * (len(lines) - len(titles)) / (len(head) - self.start)
        )
        if columns is None:
            self.roles = self._named_roles(titles) or self._by_axes(titles, fields)
        elif len(columns) > len(fields):
            raise self.problem(f"`columns` names {len(columns)} columns, but it has {len(fields)}")
        else:
            self.roles = {role: index for index, role in enumerate(columns) if role != "-"}
        self.detect_color_scale()

    def _skip_titles(self, raw: list[bytes], encoding: str) -> tuple[list[str], list[str]]:
        """Move `start` to the first point. Returns the lines before it, and its fields."""
        lines = [line.decode(encoding, errors="replace").strip() for line in raw]

        def rows(delimiter: str | None) -> Iterator[list[str]]:
            return ([] if ln.startswith(("#", "//")) else _fields(ln, delimiter) for ln in lines)

        tables = delimited.sniff((";", None, ","), rows, lambda _, __, row: _is_point(row))
        nothing: tuple[int, str | None, list[str]] = len(lines), None, []
        titles, self.delimiter, fields = min(tables, key=lambda table: table[0], default=nothing)
        self.start += sum(map(len, raw[:titles]))
        return [line.replace('"', "") for line in lines[:titles]], fields

    def _accept_as_empty(self, titles: list[str]) -> None:
        words = [line for line in titles if line and not line.startswith(("#", "//"))]
        self.delimiter = next((mark for mark in ";," if words and mark in words[-1]), None)
        if words not in ([], ["0"]) and not self._named_roles(words[-1:]):
            raise self.problem("it is not LAS, LAZ or PLY, and has no line with x, y and z")
        self.count, self.stop, self.roles = 0, self.start, {}

    def _named_roles(self, titles: list[str]) -> dict[str, int]:
        for line in reversed(titles):
            roles = base.roles_by_name(self._names(line))
            if {"x", "y", "z"} <= roles.keys():
                return roles
        return {}

    def _names(self, title: str) -> list[str]:
        return re.sub(r"\s*[(\[].*?[)\]]", "", title.lstrip("#/ ")).split(self.delimiter)

    def _by_axes(self, titles: list[str], fields: list[str]) -> dict[str, int]:
        """The guessed roles, unless a header in other words puts x, y and z elsewhere."""
        names = next((self._names(line) for line in reversed(titles) if line), [])
        found = [*coordinate_columns(names), column_for(names, "z")]
        axes = {axis: names.index(name) for axis, name in zip("xyz", found, strict=True) if name}
        if len(axes) < 3 or len(names) != len(fields):
            return self._guessed_roles(fields)
        warnings = self.warnings
        with suppress(FarfieldError):
            if axes.items() <= (guessed := self._guessed_roles(fields)).items():
                return guessed
        self.warnings, self.revisions = warnings, (f"axes: {axes}",)
        return base.roles_by_name(names) | axes

    def _guessed_roles(self, fields: list[str]) -> dict[str, int]:
        """x, y and z come first. Normals are told by their length, colours by their range."""
        numeric = [index for index, field in enumerate(fields) if _is_number(field)]
        sample = np.concatenate([self.numbers(span, numeric) for span in self.probes()[::4]]).T
        values = dict(zip(numeric, sample, strict=True))
        first = values[numeric[0]]
        if len(numeric) > 3 and first[0] in (0, 1) and _counts_up(first[:50]):
            numeric = numeric[1:]  # Point numbers.
        roles, rest = dict(zip("xyz", numeric, strict=False)), numeric[3:]
        for at in range(len(rest) - 2):
            length = np.linalg.norm([values[column] for column in rest[at : at + 3]], axis=0)
            if np.mean(np.abs(length - 1) < 0.02) > 0.9:
                del rest[at : at + 3]
                break
        if len(rest) == 1:
            return roles | {"intensity": rest[0]}
        triples = [rest[at : at + 3] for at in range(len(rest) - 2)] if len(rest) <= 4 else []
        colors = [triple for triple in triples if _could_be_color([values[c] for c in triple])]
        if len(colors) == 2 and self.path.suffix.lower() != ".pts":
            raise self.problem(
                "its last four columns could be intensity and colour in either order; declare "
                '`columns`, such as ["x", "y", "z", "intensity", "red", "green", "blue"]'
            )
        if colors:
            roles |= dict(zip(CHANNELS, colors[-1], strict=True))
            return roles | dict(zip(["intensity"], set(rest) - set(colors[-1]), strict=False))
        if rest:
            self.warnings += ("only x, y and z are read; declare `columns` to use the others",)
        return roles


def _fields(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return re.split(r"[ \t]+", line.replace('"', "").strip())
    try:
        fields = next(delimited.split([line], delimiter), [])
    except csv.Error:
        return [line]
    return [field.strip() for field in fields]


def _is_point(fields: list[str]) -> bool:
    return (n := sum(map(_is_number, fields))) >= 3 and 2 * n >= sum(map(bool, fields))


def _is_number(field: str) -> bool:
    return len(field) < 60 and bool(_NUMBER.fullmatch(field) or _GROUPED.fullmatch(field))


def _counts_up(values: Floats) -> bool:
    return len(values) > 2 and bool((np.diff(values) == 1).all())


def _could_be_color(channels: list[Floats]) -> bool:
    values = np.array(channels)
    peaks = values.max(axis=1)
    if not values.min() >= 0 or peaks.max() > 65535:
        return False
    whole, one_depth = (values == values.round()).all(), len(set(peaks > 255)) == 1
    return bool(peaks.max() <= 1 or (whole and one_depth))
