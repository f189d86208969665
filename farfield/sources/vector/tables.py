"""Reads tables with geometry: any vector format that GDAL reads, and CSV."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from farfield.aliases import Array, Box, Floats, Ints, Json
from farfield.errors import FarfieldError
from farfield.sources import archives
from farfield.sources.file_states import file_state
from farfield.sources.vector import formats, gdal_file, geojson, osm_tags, outliers, wkb
from farfield.sources.vector.columns import find_column, require_column, to_numbers
from farfield.sources.vector.csv_file import TextTable
from farfield.sources.vector.formats import has_layers, is_text, is_vector
from farfield.sources.vector.gdal_table import GdalTable
from farfield.sources.vector.layers import layers_of
from farfield.sources.vector.outliers import PLACEHOLDERS
from farfield.text import decode

__all__ = [
    "find_column", "has_layers", "is_text", "is_vector", "layers_of", "require_column", "to_numbers"
]  # fmt: skip

_PARSED_WHOLE = formats.TEXT_SUFFIXES | formats.JSON_SUFFIXES | formats.OSM_SUFFIXES
_FIRST_ROWS = range(200)
_CHECKED_ROWS = range(5000)
"""Those whose text is checked in a format that states its encoding."""
_SIDE_FILES = {
    ".shp": (".dbf", ".shx", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
    ".gml": (".xsd",),
    ".csv": (".prj",),
}
_CACHED_FROM_BYTES = 1 << 20
_MAX_OUTLIER_ROWS = 300_000
"""The most rows of a far-flung table that are read whole, to look for outliers."""
_SEEKING_DRIVERS = {"GPKG", "ESRI Shapefile", "FlatGeobuf", "OpenFileGDB", "SQLite"}


@dataclass(frozen=True)
class TableLayout:
    """Where a table is in its file."""

    layer: str | None = None
    x: str | None = None
    """With `y`, the columns of a CSV file's coordinates; usual names are found by themselves."""
    y: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class TableInfo:
    crs: str | None
    bounds: Box | None
    count: int
    columns: tuple[str, ...]
    shape: str
    """What most of the first rows are: "point", "line", "polygon" or "none"."""
    has_polygons: bool
    """Whether any of them is one. An export from OpenStreetMap mixes buildings and their doors."""
    companions: tuple[Path, ...]
    seekable: bool
    """Whether reading from a later row skips the earlier ones cheaply."""
    warnings: tuple[str, ...]
    revisions: tuple[str, ...] = ()
    """For `Survey.revisions`."""
    has_z: bool = False
    """Whether any of the first rows has a z that is not 0."""
    sample: Mapping[str, Array] = field(default_factory=dict, compare=False, repr=False)
    """The columns of the first rows."""


@dataclass(frozen=True)
class FeatureTable:
    geometry: NDArray[np.object_]
    """shapely geometries in the file's coordinates, x east; None where a row has none."""
    columns: dict[str, Array]
    fids: Ints
    """The file's own row numbers; from 1 in a CSV file."""

    def records(self) -> list[Json]:
        """Each row as a dictionary of JSON values."""
        if not self.columns:
            return [{} for _ in self.fids]
        rows = zip(*self.json_columns().values(), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in rows]

    def json_columns(self) -> dict[str, list[Any]]:
        return {name: _json_values(column) for name, column in self.columns.items()}


def describe_table(path: Path, layout: TableLayout | None = None) -> TableInfo:
    layout = layout or TableLayout()
    sides = _SIDE_FILES.get(path.suffix.lower(), ())
    beside = [path.with_suffix(case) for side in sides for case in (side, side.upper())]
    companions = tuple({p.suffix.lower(): p for p in beside if p.is_file()}.values())
    # While a database is open, its newest edits are in its write-ahead log.
    if (log := path.with_name(f"{path.name}-wal")).is_file() and log.stat().st_size:
        companions += (log,)
    suffix = formats.suffix_of(path)
    # GDAL takes a tenth of a second to open even the smallest file of OpenStreetMap.
    least = 0 if suffix in formats.OSM_SUFFIXES else _CACHED_FROM_BYTES
    if suffix in _PARSED_WHOLE and path.is_file() and path.stat().st_size > least:
        states = tuple(map(file_state, (path, *companions)))
        return _describe_cached(path.absolute(), layout, companions, states)
    return _describe(path, layout, companions)


@lru_cache(maxsize=1024)
def _describe_cached(
    path: Path, layout: TableLayout, companions: tuple[Path, ...], _states: object
) -> TableInfo:
    """Cached, since `init` asks each reader about a file and each would parse all of it."""
    return _describe(path, layout, companions)


def _describe(path: Path, layout: TableLayout, companions: tuple[Path, ...]) -> TableInfo:
    first = read_table(path, layout, rows=_FIRST_ROWS)
    dimensions = Counter(shapely.get_dimensions(first.geometry).tolist())
    dimension = max((0, 1, 2), key=dimensions.__getitem__)
    shape = ("point", "line", "polygon")[dimension] if dimensions[dimension] else "none"
    columns = tuple(first.columns)
    revisions: tuple[str, ...] = ()
    whole = cache(lambda: read_table(path, layout, columns=[]))
    if is_text(path):
        count, seekable = len(whole().fids), False
        bounds = _bounds(whole().geometry)
        crs = decode(companions[0].read_bytes()).strip() if companions else None
        in_range = bounds is not None and (np.abs(bounds) <= (360, 90, 360, 90)).all()
        text = TextTable(path, layout.x, layout.y, layout.encoding)
        notes, stored = text.warnings, text.header
        if crs is None:
            crs = text.crs or ("EPSG:4326" if in_range and text.names_degrees else None)
    else:
        table = GdalTable(path, layout.layer, layout.encoding)
        info = table.info
        crs, bounds, count = info["crs"], info["total_bounds"], int(info["features"])
        seekable = info["driver"] in _SEEKING_DRIVERS
        if count < 0:
            count = len(whole().fids)
        notes, revisions = table.check_text(_CHECKED_ROWS if seekable else None)
        stored = list(info["fields"])
        if info["driver"] in geojson.DRIVERS:
            member = gdal_file.vector_member(path) if archives.is_zip(path) else None
            held = geojson.count_entries(path, member, info["driver"], layout.encoding)
            if held and info["driver"] == geojson.SEQUENCE:
                # GDAL's count includes the lines that it then passes over.
                count = len(whole().fids)
            notes += geojson.skipped_warnings(held, count)
        if crs and "Undefined" in crs[:40]:  # GeoPackage's way to say that there is none
            crs = None
        if bounds is None or (shape == "point" and np.isin(bounds, PLACEHOLDERS).sum() > 1):
            bounds = _bounds(whole().geometry) if count else None
    if set(columns) & set(osm_tags.PACKED):
        own = [name for name in columns if name not in osm_tags.TAGS or name in stored]
        packed = read_table(path, layout, osm_tags.PACKED).columns
        tags = [name for name in osm_tags.TAGS if name in packed and name not in own]
        columns, revisions = (*own, *tags), revisions + ("tags as columns",) * bool(tags)
    box = None
    if count and bounds is not None and np.isfinite(bounds).all():
        box = (float(bounds[0]), float(bounds[1]), float(bounds[2]), float(bounds[3]))
    if box and outliers.is_wide(box) and count <= _MAX_OUTLIER_ROWS:
        rows = shapely.bounds(whole().geometry)
        if np.isfinite(rows).any():
            box = outliers.across_antimeridian(box, rows)
            notes += outliers.far_row_warnings(rows, whole().fids) if outliers.is_wide(box) else ()
    has_z = bool(np.nan_to_num(shapely.get_coordinates(first.geometry, include_z=True)[:, 2]).any())
    return TableInfo(
        crs=crs,
        bounds=box,
        count=count,
        columns=columns,
        shape=shape,
        has_polygons=dimensions[2] > 0,
        companions=companions,
        seekable=seekable,
        warnings=notes,
        revisions=revisions,
        has_z=has_z,
        sample=first.columns,
    )


def _bounds(geometry: NDArray[np.object_]) -> Floats | None:
    placed = shapely.get_num_coordinates(geometry) > 0
    return shapely.total_bounds(geometry[placed]) if placed.any() else None


def read_table(
    path: Path,
    layout: TableLayout | None = None,
    columns: Sequence[str] | None = None,
    rows: range | None = None,
) -> FeatureTable:
    """Read the given columns and rows; None means all."""
    layout = layout or TableLayout()
    if columns and set(columns) & set(osm_tags.TAGS):
        columns = [*columns, *osm_tags.PACKED]
    if is_text(path):
        geometry, values = TextTable(path, layout.x, layout.y, layout.encoding).read(columns, rows)
        fids = np.arange(len(geometry)) + (rows.start if rows else 0) + 1
    else:
        fids, cells, values = GdalTable(path, layout.layer, layout.encoding).read(columns, rows)
        if cells is None:
            raise FarfieldError(f"{path}: the table has no geometry")
        try:
            geometry = wkb.parse(cells)
        except (ValueError, shapely.errors.ShapelyError) as error:
            raise FarfieldError(f"{path}: cannot be read as vector data: {error}") from error
    values |= osm_tags.unpacked(values)
    return FeatureTable(outliers.without_placeholders(geometry), values, fids)


def _json_values(column: Array) -> list[Any]:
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


def _json_value(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, np.ndarray):
        return _json_values(value)
    return value.hex() if isinstance(value, bytes) else str(value)
