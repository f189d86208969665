"""Tables with geometry: any vector format that GDAL reads, and CSV as people write it."""

import codecs
import csv
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyogrio.errors
import shapely
from numpy.typing import NDArray

from farfield.errors import FarfieldError
from farfield.processing.sources.survey import Box

TEXT_SUFFIXES = {".csv", ".tsv", ".txt"}
VECTOR_SUFFIXES = {".gpkg", ".shp", ".geojson", ".json", ".geojsonl", ".geojsons", ".sqlite"}
VECTOR_SUFFIXES |= {".fgb", ".gml", ".kml", ".kmz", ".tab", ".mif", ".dxf", ".gpx", ".zip", ".gdb"}

_SIDE_FILES = {
    ".shp": (".dbf", ".shx", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
    ".gml": (".xsd",),
    ".csv": (".prj",),
}
_LONGITUDES = ("lon", "lng", "long", "longitude")
_XS = ("x", "easting", "east", "xcoord", "pointx", "e", *_LONGITUDES)
_YS = ("y", "northing", "north", "ycoord", "pointy", "n", "lat", "latitude")
_WKTS = ("wkt", "geometry", "geom", "thegeom", "shape", "wktgeom")
_METRES = {"m": 1.0, "meter": 1.0, "meters": 1.0, "metre": 1.0, "metres": 1.0, "cm": 0.01}
_METRES |= {"mm": 0.001, "ft": 0.3048, "feet": 0.3048, "foot": 0.3048, "'": 0.3048, "in": 0.0254}
_QUANTITY = re.compile(r"([-+]?[\d.,]*\d[.,]?(?:e[-+]?\d+)?)([a-z']*)\.?(?:(\d+)(?:\"|in))?")
_SEEKING_DRIVERS = {"GPKG", "ESRI Shapefile", "FlatGeobuf", "OpenFileGDB", "SQLite"}


@dataclass(frozen=True)
class TableLayout:
    """Where a table is in its file."""

    layer: str | None = None
    x: str | None = None
    """With `y`, the columns of a CSV file's coordinates; usual names are found by themselves."""
    y: str | None = None


@dataclass(frozen=True)
class TableInfo:
    crs: str | None
    bounds: Box | None
    count: int
    columns: tuple[str, ...]
    shape: str
    """What most of the first rows are: "point", "line", "polygon" or "none"."""
    companions: tuple[Path, ...]
    seekable: bool
    """Whether reading from a later row skips the earlier ones cheaply."""


@dataclass(frozen=True)
class Table:
    geometry: NDArray[np.object_]
    """shapely geometries in the file's coordinates, x east; None where a row has none."""
    columns: dict[str, NDArray[Any]]
    fids: NDArray[np.int64]
    """The file's own row numbers; from 1 in a CSV file."""

    def records(self) -> list[dict[str, Any]]:
        """Each row as a dictionary of JSON values."""
        if not self.columns:
            return [{} for _ in self.fids]
        rows = zip(*map(_json_values, self.columns.values()), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in rows]


def describe_table(path: Path, layout: TableLayout | None = None) -> TableInfo:
    layout = layout or TableLayout()
    sides = _SIDE_FILES.get(path.suffix.lower(), ())
    beside = [path.with_suffix(case) for side in sides for case in (side, side.upper())]
    companions = tuple({p.suffix.lower(): p for p in beside if p.is_file()}.values())
    first = read_table(path, layout, rows=range(200))
    dimensions = Counter(shapely.get_dimensions(first.geometry).tolist())
    dimension = max((0, 1, 2), key=dimensions.__getitem__)
    shape = ("point", "line", "polygon")[dimension] if dimensions[dimension] else "none"
    if path.suffix.lower() in TEXT_SUFFIXES:
        whole = read_table(path, layout, columns=[])
        count, seekable = len(whole.fids), False
        bounds = shapely.total_bounds(whole.geometry) if count else None
        crs = companions[0].read_text("utf-8-sig", "replace").strip() if companions else None
        if crs is None and _in_degrees(_Text(path, layout), bounds):
            crs = "EPSG:4326"
    else:
        with _reading(path) as options:
            layer = _layer(path, layout.layer)
            info = pyogrio.read_info(
                path, layer, force_feature_count=True, force_total_bounds=True, **options
            )
        crs, bounds, count = info["crs"], info["total_bounds"], int(info["features"])
        seekable = info["driver"] in _SEEKING_DRIVERS
        if crs and "Undefined" in crs[:40]:  # GeoPackage's way to say that there is none
            crs = None
    box = None
    if count and bounds is not None and np.isfinite(bounds).all():
        box = (float(bounds[0]), float(bounds[1]), float(bounds[2]), float(bounds[3]))
    return TableInfo(crs, box, count, tuple(first.columns), shape, companions, seekable)


def read_table(
    path: Path,
    layout: TableLayout | None = None,
    columns: Sequence[str] | None = None,
    rows: range | None = None,
) -> Table:
    """Some or all columns of some or all rows."""
    layout = layout or TableLayout()
    if path.suffix.lower() in TEXT_SUFFIXES:
        return _Text(path, layout).read(columns, rows)
    with _reading(path) as options:
        meta, fids, wkb, values = pyogrio.raw.read(
            path,
            layer=_layer(path, layout.layer),
            columns=columns,
            skip_features=rows.start if rows else 0,
            max_features=len(rows) if rows else None,
            return_fids=True,
            datetime_as_string=True,
            **options,
        )
        if wkb is None:
            raise FarfieldError(f"{path}: the table has no geometry")
        geometry = shapely.from_wkb(wkb, on_invalid="fix")
    return Table(geometry, dict(zip(meta["fields"], values, strict=True)), fids)


def layers_of(path: Path) -> list[str]:
    """Those of a vector file that have geometry."""
    with _reading(path) as options:
        if not options:
            return [str(name) for name, geometry in pyogrio.list_layers(path) if geometry]
        infos: list[dict[str, Any]] = []  # `list_layers` takes no options
        with suppress(pyogrio.errors.DataLayerError):
            while True:
                infos.append(pyogrio.read_info(path, len(infos), **options))
        return [info["layer_name"] for info in infos if info["geometry_type"]]


def find_column(columns: Iterable[str], names: Iterable[str]) -> str | None:
    """The column for the first of `names` that there is, whatever its case, spacing or unit."""
    exact = list(columns)
    loose = {_plain(column): column for column in reversed(exact)}
    for name in names:
        if found := name if name in exact else loose.get(_plain(name)):
            return found
    return None


def require_column(columns: Sequence[str], name: str, key: str, path: Path) -> str:
    """The column that the declaration's `key` names."""
    if found := find_column(columns, [name]):
        return found
    near = get_close_matches(name, columns, 1)
    hint = f"did you mean '{near[0]}'?" if near else f"it has: {', '.join(columns) or 'none'}"
    raise FarfieldError(f"{path}: no attribute '{name}' for `{key}`; {hint}")


def to_numbers(values: NDArray[Any] | Sequence[Any], unit: float = 1.0) -> NDArray[np.float64]:
    """Numbers as typed (`12,5`, `1.234,5`, `12 m`, `40 ft`); NaN for anything else.

    One with a unit of length becomes metres, and a bare one is multiplied by `unit`.
    """
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
        numbers = values.astype(np.float64) * unit
    else:
        numbers = np.array([_number(value, unit) for value in values], np.float64)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _number(value: Any, unit: float) -> float:
    try:
        return float(value) * unit
    except (TypeError, ValueError, OverflowError):
        pass
    match = _QUANTITY.fullmatch("".join(str(value).lower().replace("\u2212", "-").split()))
    if not match or (match[2] and match[2] not in _METRES):
        return math.nan
    digits = match[1]
    mark = "," if digits.rfind(",") > digits.rfind(".") else "."
    grouping = ".," if digits.count(mark) > 1 else ".,".replace(mark, "")
    if re.search(f"[{grouping}](?!\\d{{3}}(?!\\d))", digits):  # a date, or a list
        return math.nan
    try:
        number = float(re.sub(f"[{grouping}]", "", digits).replace(",", "."))
    except ValueError:
        return math.nan
    return number * _METRES.get(match[2], unit) + float(match[3] or 0) * _METRES["in"]


def _plain(name: str) -> str:
    return re.sub(r"[(\[].*?[)\]]|[\W_]", "", name.casefold())


def _json_values(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind in "iub":
        return list(column.tolist())
    if column.dtype == np.float32:
        column = column.astype(str).astype(np.float64)  # 8.7, not 8.699999809265137
    if column.dtype.kind == "f":
        return list(np.where(np.isfinite(column), column.astype(object), np.array(None)).tolist())
    return [
        value if value is None or isinstance(value, str | int) else _json_value(value)
        for value in column.tolist()
    ]


def _json_value(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, np.ndarray):
        return _json_values(value)
    return value.hex() if isinstance(value, bytes) else str(value)


@contextmanager
def _reading(path: Path) -> Iterator[dict[str, str]]:
    """Gives GDAL's options for the file."""
    failures = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError)
    try:
        if path.is_file():
            with path.open("rb") as file:
                if b"<OGRVRTDataSource" in file.read(4096):
                    raise FarfieldError(f"{path}: it points at other files; declare those instead")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # It would leave a .gfs file beside a GML source, and fetch the schemas that it names.
            yield {"WRITE_GFS": "NO", "DOWNLOAD_SCHEMA": "NO"} if _is_xml(path) else {}
    except (*failures, OSError, ValueError, shapely.errors.ShapelyError) as error:
        cause = str(error).split("; It might help")[0]
        raise FarfieldError(f"{path}: cannot be read as vector data: {cause}") from error


def _is_xml(path: Path) -> bool:
    return path.suffix.lower() in (".gml", ".xml")


def _layer(path: Path, chosen: str | None) -> str:
    layers = layers_of(path)
    if chosen in layers or (chosen is None and len(layers) == 1):
        return chosen or layers[0]
    if not layers:
        raise FarfieldError(f"{path}: it has no layer with geometry")
    problem = f"it has no layer '{chosen}'" if chosen else "it has several layers"
    raise FarfieldError(f"{path}: {problem}; set `layer` to one of: {', '.join(layers)}")


class _Text:
    """A delimited text file, whose encoding, delimiter and header row are found by trying."""

    def __init__(self, path: Path, layout: TableLayout) -> None:
        self.path = path
        csv.field_size_limit(1 << 30)  # one outline as WKT can be long
        try:
            self.encoding = _encoding(path)
        except OSError as error:
            raise FarfieldError(f"{path}: {error.strerror}") from error
        xs, ys = [layout.x] if layout.x else _XS, [layout.y] if layout.y else _YS
        for self.delimiter in ";\t,|":
            for titles, row in enumerate(islice(self._rows(), 50)):
                self.titles, self.header = titles, [name.strip() for name in row]
                self.x, self.y = find_column(self.header, xs), find_column(self.header, ys)
                self.wkt = None if layout.x else find_column(self.header, _WKTS)
                if (self.x and self.y) or (self.wkt and self._holds_wkt(self.wkt)):
                    return
        wanted = f"'{layout.x}' and '{layout.y}'" if layout.x else "x and y, lon and lat, or WKT"
        raise FarfieldError(f"{path}: no header row names the columns {wanted}")

    def _rows(self) -> Iterator[list[str]]:
        with self.path.open(encoding=self.encoding, errors="replace", newline="") as file:
            try:
                rows = csv.reader(file, delimiter=self.delimiter, skipinitialspace=True)
                yield from (row for row in rows if any(row))
            except csv.Error as error:
                raise FarfieldError(f"{self.path}: cannot be read as CSV: {error}") from error

    def _holds_wkt(self, name: str) -> bool:
        at = self.header.index(name)
        rows = list(islice(self._rows(), self.titles + 1, self.titles + 21))
        return not rows or any("(" in row[at] for row in rows if at < len(row))

    def read(self, columns: Sequence[str] | None, rows: range | None) -> Table:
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
            geometry = shapely.from_wkt(np.array(cells(wkt), object), on_invalid="ignore")
        else:
            xy = np.column_stack([to_numbers(cells(name or "")) for name in (self.x, self.y)])
            geometry = np.where(np.isnan(xy).any(axis=1), np.array(None), shapely.points(xy))
        names = [name for name in self.header if name and name != wkt]
        values = {name: _typed(cells(name)) for name in names if columns is None or name in columns}
        return Table(geometry, values, np.arange(len(body)) + start + 1)


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        if file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            return "utf-16"
        file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block := file.read(1 << 20):
                decoder.decode(block)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8-sig"


def _typed(cells: list[str]) -> NDArray[Any]:
    """Numbers if all cells are bare numbers. Codes with leading zeros or many digits stay text."""
    filled = [cell for cell in cells if cell]
    if filled and all(re.fullmatch(r"-?(0|[1-9]\d{0,14})([.,]\d+)?", cell) for cell in filled):
        numbers = to_numbers(cells)
        whole = len(filled) == len(cells) and all(cell.lstrip("-").isdigit() for cell in cells)
        return numbers.astype(np.int64) if whole else numbers
    return np.array([cell or None for cell in cells], object)


def _in_degrees(text: _Text, bounds: NDArray[np.float64] | None) -> bool:
    named = text.x is not None and _plain(text.x) in _LONGITUDES
    return named and bounds is not None and bool((np.abs(bounds) <= (360, 90, 360, 90)).all())
