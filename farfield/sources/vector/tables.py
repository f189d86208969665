"""Reads tables with geometry: any vector format that GDAL reads, and CSV."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyogrio
import pyogrio.errors
import shapely
from numpy.typing import NDArray

from farfield.aliases import Array, Box, Ints, Json
from farfield.errors import FarfieldError
from farfield.sources import archives
from farfield.sources.offline import GDAL_OFFLINE
from farfield.sources.vector import geojson, outliers
from farfield.sources.vector.columns import find_column, require_column, to_numbers
from farfield.sources.vector.csv_file import TextTable
from farfield.sources.vector.outliers import PLACEHOLDERS
from farfield.text import decode, encoding_of

__all__ = ["find_column", "require_column", "to_numbers"]

TEXT_SUFFIXES = {".csv", ".tsv", ".txt"}
_ONE_LAYER = {".geojson", ".geojsonl", ".geojsons", ".ndjson", ".jsonl"}
_JSON_SUFFIXES = _ONE_LAYER | {".json", ".topojson"}
VECTOR_SUFFIXES = _JSON_SUFFIXES | {".gpkg", ".shp", ".sqlite", ".fgb", ".gml", ".kml", ".kmz"}
VECTOR_SUFFIXES |= {".tab", ".mif", ".dxf", ".gpx", ".zip", ".gdb"}

_SIDE_FILES = {
    ".shp": (".dbf", ".shx", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
    ".gml": (".xsd",),
    ".csv": (".prj",),
}
_LINKS = (b"<OGRVRTDataSource", b"<OGRWFSDataSource", b"gdal_streamed_alg")
_BYTES = "ISO-8859-1"
"""Gives each byte as one letter. GDAL takes it for a shapefile that names no encoding."""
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
        rows = zip(*map(_json_values, self.columns.values()), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in rows]


def is_text(path: Path) -> bool:
    return _suffix(path) in TEXT_SUFFIXES


def is_vector(path: Path) -> bool:
    return _suffix(path) in VECTOR_SUFFIXES


def _suffix(path: Path) -> str:
    """Microsoft's footprints are lines of GeoJSON in files named .csv.gz."""
    suffix = archives.inner_suffix(path)
    if suffix in TEXT_SUFFIXES and path.is_file():
        with archives.opened(path) as file:
            if re.match(rb'\s*\{\s*"type"\s*:\s*"Feature"', file.read(100)):
                return ".geojsonl"
    return suffix


def describe_table(path: Path, layout: TableLayout | None = None) -> TableInfo:
    layout = layout or TableLayout()
    sides = _SIDE_FILES.get(path.suffix.lower(), ())
    beside = [path.with_suffix(case) for side in sides for case in (side, side.upper())]
    companions = tuple({p.suffix.lower(): p for p in beside if p.is_file()}.values())
    parsed_whole = _suffix(path) in TEXT_SUFFIXES | _JSON_SUFFIXES
    if parsed_whole and path.is_file() and path.stat().st_size > _CACHED_FROM_BYTES:
        states = tuple((s.st_size, s.st_mtime_ns) for s in map(Path.stat, (path, *companions)))
        return _describe_cached(path.absolute(), layout, companions, states)
    return _describe(path, layout, companions)


@lru_cache(maxsize=1024)
def _describe_cached(
    path: Path, layout: TableLayout, companions: tuple[Path, ...], _states: object
) -> TableInfo:
    """Cached, since `init` asks each reader about a file and each would parse all of it."""
    return _describe(path, layout, companions)


def _describe(path: Path, layout: TableLayout, companions: tuple[Path, ...]) -> TableInfo:
    first = read_table(path, layout, rows=range(200))
    dimensions = Counter(shapely.get_dimensions(first.geometry).tolist())
    dimension = max((0, 1, 2), key=dimensions.__getitem__)
    shape = ("point", "line", "polygon")[dimension] if dimensions[dimension] else "none"
    notes: tuple[str, ...] = ()
    whole = cache(lambda: read_table(path, layout, columns=[]))
    if is_text(path):
        count, seekable = len(whole().fids), False
        placed = not shapely.is_missing(whole().geometry).all()
        bounds = shapely.total_bounds(whole().geometry) if placed else None
        crs = decode(companions[0].read_bytes()).strip() if companions else None
        in_range = bounds is not None and (np.abs(bounds) <= (360, 90, 360, 90)).all()
        if crs is None:
            text = TextTable(path, layout.x, layout.y)
            crs = text.crs or ("EPSG:4326" if in_range and text.names_degrees else None)
    else:
        layer = _layer(path, layout.layer)
        with _reading(path) as (name, options):
            forced = {"force_feature_count": True, "force_total_bounds": True}
            info = _in_any_encoding(pyogrio.read_info, name, layer, **forced, **options)
        crs, bounds, count = info["crs"], info["total_bounds"], int(info["features"])
        seekable = info["driver"] in _SEEKING_DRIVERS
        if info["driver"] in geojson.DRIVERS:
            member = _vector_member(path) if archives.is_zip(path) else None
            held = geojson.count_entries(path, member, info["driver"])
            if held and info["driver"] == geojson.SEQUENCE:
                # GDAL's count includes the lines that it then passes over.
                count = len(whole().fids)
            notes = geojson.skipped_warnings(held, count)
        if crs and "Undefined" in crs[:40]:  # GeoPackage's way to say that there is none
            crs = None
        if shape == "point" and bounds is not None and np.isin(bounds, PLACEHOLDERS).sum() > 1:
            bounds = shapely.total_bounds(whole().geometry)
    box = None
    if count and bounds is not None and np.isfinite(bounds).all():
        box = (float(bounds[0]), float(bounds[1]), float(bounds[2]), float(bounds[3]))
    if box and outliers.is_wide(box) and count <= _MAX_OUTLIER_ROWS:
        rows = shapely.bounds(whole().geometry)
        if np.isfinite(rows).any():
            box = outliers.across_antimeridian(box, rows)
            notes += outliers.far_row_warnings(rows, whole().fids) if outliers.is_wide(box) else ()
    columns, has_polygons = tuple(first.columns), dimensions[2] > 0
    return TableInfo(crs, box, count, columns, shape, has_polygons, companions, seekable, notes)


def read_table(
    path: Path,
    layout: TableLayout | None = None,
    columns: Sequence[str] | None = None,
    rows: range | None = None,
) -> FeatureTable:
    """Read the given columns and rows; None means all."""
    layout = layout or TableLayout()
    if is_text(path):
        geometry, cells = TextTable(path, layout.x, layout.y).read(columns, rows)
        fids = np.arange(len(geometry)) + (rows.start if rows else 0) + 1
        return FeatureTable(outliers.without_placeholders(geometry), cells, fids)
    layer = _layer(path, layout.layer)
    with _reading(path) as (name, options):
        meta, fids, wkb, values = _in_any_encoding(
            pyogrio.raw.read,
            name,
            layer,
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
    names = list(meta["fields"])
    if (meta["encoding"] or "").upper() == _BYTES:
        names = list(map(_redecoded, names))
        for column in (column for column in values if column.dtype == object):
            for row, value in enumerate(column):
                column[row] = _redecoded(value) if isinstance(value, str) else value
    return FeatureTable(
        outliers.without_placeholders(geometry), dict(zip(names, values, strict=True)), fids
    )


def _in_any_encoding(read: Any, *arguments: Any, **options: Any) -> Any:
    try:
        return read(*arguments, **options)
    except UnicodeDecodeError:
        return read(*arguments, **options, encoding=_BYTES)


@lru_cache(maxsize=1 << 16)
def _redecoded(text: str) -> str:
    """Decode a value that was read as `_BYTES`. The field's width may have cut its last letter."""
    return text if text.isascii() else decode(text.encode(_BYTES, "replace")).removesuffix("\ufffd")


def layers_of(path: Path) -> list[str]:
    """The layers of a vector file that have geometry."""
    with _reading(path) as (name, options):
        if not options:
            return [str(layer) for layer, geometry in pyogrio.list_layers(name) if geometry]
        infos: list[Json] = []  # `list_layers` takes no options
        with suppress(pyogrio.errors.DataLayerError):
            while True:
                infos.append(pyogrio.read_info(name, len(infos), **options))
        return [info["layer_name"] for info in infos if info["geometry_type"]]


def has_layers(path: Path) -> bool:
    """False for formats with one layer, since listing it would parse the whole file."""
    return _suffix(path) not in TEXT_SUFFIXES | _ONE_LAYER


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


@contextmanager
def _reading(path: Path) -> Iterator[tuple[str | bytes, dict[str, str]]]:
    """Yields the name or bytes for GDAL to open, and its open options. Translates its errors."""
    failures = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError)
    before = {key: pyogrio.get_gdal_config_option(key) for key in GDAL_OFFLINE}
    try:
        name = _gdal_source(path)
        pyogrio.set_gdal_config_options(GDAL_OFFLINE)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # It would leave a .gfs file beside a GML source, and fetch the schemas that it names.
            is_xml = isinstance(name, str) and name.lower().endswith((".gml", ".xml", ".gml.gz"))
            yield name, {"WRITE_GFS": "NO", "DOWNLOAD_SCHEMA": "NO"} if is_xml else {}
    except (*failures, OSError, ValueError, shapely.errors.ShapelyError) as error:
        cause = str(error).split("; It might help")[0]
        if "not recognized as" in cause:
            cause = "it is empty, damaged or in no known format"
        elif "SHAPE_RESTORE_SHX" in cause:
            cause = f"{path.with_suffix('.shx').name} is missing, or not beside it"
        raise FarfieldError(f"{path}: cannot be read as vector data: {cause}") from error
    finally:
        pyogrio.set_gdal_config_options(before)


def _gdal_source(path: Path) -> str | bytes:
    name = archives.gdal_spelling(path)
    if path.is_dir():
        return name
    if archives.is_zip(path):
        heads = [start for _, start in archives.starts(path, 4096)]
    else:
        with archives.opened(path) as file:
            heads = [file.read(4096)]
            is_json = archives.inner_suffix(path) in _JSON_SUFFIXES
            if is_json and encoding_of(heads[0]).startswith(("utf-16", "utf-32")):
                heads = [decode(heads[0] + file.read()).encode()]  # GDAL reads neither.
                _refuse_links(path, heads)
                return heads[0]
    _refuse_links(path, heads)
    driver = "GeoJSONSeq:" if archives.inner_suffix(path) in TEXT_SUFFIXES else ""
    if archives.is_gzip(path):
        return driver + archives.gdal_name(path)
    if path.suffix.lower() == ".zip":
        return archives.gdal_name(path, _vector_member(path))
    # pyogrio takes what follows a "!" for a member of an archive, except after GDAL's prefixes.
    return driver + (f"/vsisubfile/0_0,{name}" if "!" in name else name)


def _refuse_links(path: Path, heads: list[bytes]) -> None:
    if any(mark in head[:4096] for head in heads for mark in _LINKS):
        raise FarfieldError(f"{path}: it points at other files; declare those instead")


def _vector_member(path: Path) -> str:
    """The one file, geodatabase or folder of shapefiles in an archive."""
    found: dict[str, None] = {}
    for member in map(PurePosixPath, archives.members(path)):
        if member.suffix.lower() == ".shp" or member.parent.suffix.lower() == ".gdb":
            found[str(member.parent) if member.parent.name else ""] = None
        elif member.suffix.lower() in VECTOR_SUFFIXES - {".zip", ".kmz"}:
            found[str(member)] = None
    likely = [name for name in found if not name.lower().endswith(".json")] or list(found)
    if len(likely) != 1:
        held = f"several ({', '.join(likely[:5])})" if likely else "no"
        raise FarfieldError(f"{path}: it holds {held} vector files; unpack it first")
    return likely[0]


def _layer(path: Path, chosen: str | None) -> str | None:
    if chosen is None and not has_layers(path):
        return None
    layers = layers_of(path)
    if chosen is None and len(layers) == 1 and archives.inner_suffix(path) in _JSON_SUFFIXES:
        return None  # Read from memory, it has another name each time.
    if chosen in layers or (chosen is None and len(layers) == 1):
        return chosen or layers[0]
    if not layers:
        raise FarfieldError(f"{path}: it has no layer with geometry")
    problem = f"it has no layer '{chosen}'" if chosen else "it has several layers"
    raise FarfieldError(f"{path}: {problem}; set `layer` to one of: {', '.join(layers)}")
