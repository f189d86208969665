"""Opens raster files through GDAL, and reads their georeferencing."""

import os
import re
import threading
import warnings
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio._path import _UnparsedPath
from rasterio.control import GroundControlPoint
from rasterio.enums import Interleaving, MaskFlags
from rasterio.env import set_gdal_config
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window

from farfield.aliases import Array, Mask
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.raster import Raster
from farfield.errors import FarfieldError
from farfield.sources import archives, geo_keys
from farfield.sources.crs import UNITS, Vertical
from farfield.sources.offline import GDAL_OFFLINE, LINKING_DRIVERS
from farfield.sources.points import gridding
from farfield.sources.raster import linked_files, many_files, map_tiles
from farfield.sources.survey import Source, Survey
from farfield.text import decode

MAX_PIXELS = 1 << 40
LARGEST_BLOCK = 1 << 31
"""Bytes of one tile or strip with all its bands, which GDAL decodes at once."""
WHOLLY_SAMPLED = 1 << 19
"""The most pixels of a file whose sample is all of it."""
NO_GEOREFERENCE = "no georeference, so a pixel is one unit; set `pixel_size`"

_CACHE_BYTES = 128 << 20
_OPEN_FILES = 16
_SUFFIXES = (".hgt", ".tif", ".tiff", ".asc", ".img", ".bil", ".dem", ".jp2", ".png", ".jpg")
_PACKED_SUFFIXES = (*_SUFFIXES, ".jpeg", ".nc", ".flt", ".dt1", ".dt2", ".grd", ".gpkg")
_PICTURES = (".png", ".jpg", ".jpeg")
_WORLDS = (".wld", ".tfw", ".tifw", ".pgw", ".pngw", ".jgw", ".jpgw")
_OTHER_KINDS = (".json", ".jsonl", ".geojson", ".gml", ".shp", ".toml", ".cityjson")


class _OpenFiles(threading.local):
    """The readers that a thread holds open, the least recently used first."""

    def __init__(self) -> None:
        self.process = os.getpid()
        self.readers: OrderedDict[object, DatasetReader] = OrderedDict()


_held = _OpenFiles()


@cache
def _limit_cache() -> None:
    # GDAL would take a twentieth of the machine's memory in every worker.
    if "GDAL_CACHEMAX" not in os.environ:
        set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)


@contextmanager
def _gdal(path: Path) -> Iterator[None]:
    """A GDAL environment that is offline and strict about damage, and raises `FarfieldError`."""
    _limit_cache()
    try:
        # The shortcut for whole PNGs does not notice a truncated one.
        with rasterio.Env(
            GDAL_ERROR_ON_LIBJPEG_WARNING=True,
            GDAL_PNG_WHOLE_IMAGE_OPTIM=False,
            **GDAL_OFFLINE,
            **many_files.gdal_options(path),
        ):
            yield
    except (RasterioError, CPLE_BaseError, UnicodeError) as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        if "not recognized as" in str(cause):
            if archives.inner_suffix(path) == ".hgt":
                hint = "a whole SRTM tile with its place for a name, such as N43E007.hgt"
                raise FarfieldError(f"{path}: damaged or truncated, or not {hint}") from error
            raise FarfieldError(f"{path}: not a raster in any known format") from error
        raise FarfieldError(f"{path}: damaged or truncated ({str(cause).strip()})") from error


@contextmanager
def opened(dataset: Raster, path: Path) -> Iterator[DatasetReader]:
    with _gdal(path), _open(dataset, path) as reader:
        yield reader


@contextmanager
def held_open(dataset: Raster, source: Source) -> Iterator[DatasetReader]:
    """Like `opened`, but the last few files stay open, so their decoded blocks are reused."""
    if _held.process != os.getpid():  # A fork would share file positions.
        _held.process, _held.readers = os.getpid(), OrderedDict()
    readers = _held.readers
    key = many_files.reading_key(dataset, source)
    with _gdal(source.path):
        if key not in readers:
            readers[key] = _open(dataset, source.path)
            if len(readers) > _OPEN_FILES:
                readers.popitem(last=False)[1].close()
        readers.move_to_end(key)
        yield readers[key]


def close_files() -> None:
    """Close what this thread holds open. Windows cannot replace a file until then."""
    many_files.forget_small_files()
    while _held.readers:
        _held.readers.popitem()[1].close()


def read_through(dataset: Raster, source: Source) -> None:
    """Decode every pixel of a file, to find damage that a survey's few patches miss."""
    with opened(dataset, source.path) as reader:
        _read_in_order(reader)


def _read_in_order(reader: DatasetReader) -> None:
    block_rows, block_cols = reader.block_shapes[0]
    cols = min(max(block_cols, 4096), reader.width)
    rows = min(max((1 << 22) // (cols * reader.count * block_rows), 1) * block_rows, 4096)
    for row in range(0, reader.height, rows):
        for col in range(0, reader.width, cols):
            height, width = min(rows, reader.height - row), min(cols, reader.width - col)
            reader.read(window=Window(col, row, width, height))


def must_be_raster(path: Path) -> bool:
    """Whether its suffix names a raster format, so that a failure to read it is reported."""
    return archives.inner_suffix(path) in (*_SUFFIXES, ".vrt")


def may_be_raster(path: Path) -> bool:
    return archives.inner_suffix(path) not in _OTHER_KINDS and not gridding.is_cloud(path)


def _open(dataset: Raster, path: Path) -> DatasetReader:
    if isinstance(dataset, Elevation) and gridding.is_cloud(path):
        path = gridding.gridded(dataset, path)
    name = archives.gdal_spelling(path)
    if archives.is_zip(path):
        rasters = {member: member for member in _packed_rasters(dataset, path)}
        name = archives.gdal_name(path, _one_layer(dataset, path, rasters))
    elif archives.is_gzip(path):
        name = archives.gdal_name(path)
    linked_files.check_sidecars(path)
    for member, is_raster in linked_files.members_of(path).items():
        linked_files.check_sidecars(member)
        if is_raster and not linked_files.is_tiff(member):
            _open_as(member, archives.gdal_spelling(member), _drivers()).close()
    # A VRT that was not checked here, as in an archive, stays closed.
    reader = _open_as(path, name, ["VRT"] if linked_files.is_plain_vrt(path) else _drivers())
    if not reader.count:
        with reader:
            layers = {layer.rsplit(":")[-1].strip("/"): layer for layer in reader.subdatasets}
        reader = _open_as(path, _one_layer(dataset, path, layers), _drivers())
    return reader


def _packed_rasters(dataset: Raster, path: Path) -> list[str]:
    """The rasters in a zip archive, without previews: pictures that have no world file."""
    members = archives.members(path)
    rasters = [name for name in members if name.lower().endswith(_PACKED_SUFFIXES)]
    placed = tuple(name.rpartition(".")[0] for name in members if name.lower().endswith(_WORLDS))
    real = [n for n in rasters if not n.lower().endswith(_PICTURES) or n.startswith(placed)]
    return rasters if dataset.layer else real or rasters


@cache
def _drivers() -> list[str]:
    """The GDAL drivers that read nothing but the file and its sidecars."""
    with rasterio.Env() as environment:
        return sorted(set(environment.drivers()) - LINKING_DRIVERS)


def _open_as(path: Path, name: str, drivers: list[str]) -> DatasetReader:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        reader = DatasetReader(_UnparsedPath(name), drivers)
    if fault := too_large(reader):
        reader.close()
        raise FarfieldError(f"{path}: {fault}")
    return reader


def too_large(reader: DatasetReader) -> str | None:
    if reader.width * reader.height > MAX_PIXELS:
        return f"it has {reader.width:,} x {reader.height:,} pixels, more than {MAX_PIXELS:,}"
    if not reader.count:
        return None
    rows, cols = reader.block_shapes[0]
    together = reader.count if reader.interleaving == Interleaving.pixel else 1
    if rows * cols * together * _number_type(reader).itemsize > LARGEST_BLOCK:
        return (
            f"it is stored in blocks of {cols:,} x {rows:,} pixels, over {LARGEST_BLOCK >> 30} GiB "
            "each; tile it with `gdal_translate -co TILED=YES`"
        )
    return None


def _number_type(reader: DatasetReader) -> np.dtype[np.generic]:
    name: str = reader.dtypes[0]
    return np.dtype(name.replace("complex_int16", "complex64"))


def _one_layer(dataset: Raster, path: Path, layers: dict[str, str]) -> str:
    for name, layer in layers.items():
        if dataset.layer and name.lower() == dataset.layer.lower():
            return layer
    if len(layers) == 1 and not dataset.layer:
        return next(iter(layers.values()))
    if not layers:
        raise FarfieldError(f"{path}: holds no raster")
    raise FarfieldError(f"{path}: set `layer` to one of {', '.join(layers)}")


def describe(dataset: Raster, path: Path, reader: DatasetReader) -> Survey:
    """A file's survey, with `transform` (pixel corner to x, y) and `size` among the details."""
    if _number_type(reader).kind == "c":
        raise FarfieldError(f"{path}: holds complex numbers, not heights or colours")
    listed = [Path(os.fsdecode(name.encode())) for name in reader.files if name[:4] != "/vsi"]
    members = linked_files.members_of(path)
    companions = [*listed, *members]
    # Asked for a row past the end of a truncated text grid, GDAL retries for exponential time.
    if reader.driver in ("AAIGrid", "GRASSASCIIGrid", "ISG"):
        _read_in_order(reader)
    for member in members:
        if member.suffix.lower() == ".asc":
            with opened(dataset, member) as text_grid:
                _read_in_order(text_grid)
    crs = reader.crs.to_wkt(version="WKT2_2019") if reader.crs else None
    vertical = z_unit = tile = None
    if reader.driver == "GTiff" and linked_files.is_tiff(path):
        with path.open("rb") as tiff:
            vertical, z_unit = heights_of_tiff(tiff)
    for sidecar in _sidecars(path, (".prj",)):
        projection = decode(sidecar.read_bytes()).strip()
        if re.search(r"(?im)^Zunits\s+(FEET|3\.28)", projection):  # As Arc/Info writes it.
            z_unit = UNITS["us-ft"]
        if crs is None:
            crs = projection
            companions.append(sidecar)
    notes: tuple[str, ...] = ()
    transform = tuple(reader.transform)[:6]
    if transform == (1, 0, 0, 0, 1, 0):  # GDAL's way of saying that there is none.
        if reader.gcps[0]:
            transform = _fit_control_points(path, reader.gcps[0])
            crs = reader.gcps[1].to_wkt() if reader.gcps[1] else crs
        elif not dataset.pixel_size and (worlds := _sidecars(path, _world_suffixes(path))):
            transform = _read_world_file(worlds[0])
            companions.append(worlds[0])
        elif not dataset.pixel_size and (placed := map_tiles.placed(path, reader.shape)):
            transform, crs, tile = placed.from_north.transform, placed.crs, placed.tile
            companions += placed.sidecars
        else:
            size = dataset.pixel_size or 1.0
            transform = (size, 0, 0, 0, -size, size * reader.height)
            if not dataset.pixel_size:
                notes = (NO_GEOREFERENCE,)
    a, b, c, d, e, f = map(float, transform)
    if not (np.isfinite(transform).all() and a * e - b * d):
        raise FarfieldError(f"{path}: its georeference gives pixels no size")
    corners = [(col, row) for col in (0, reader.width) for row in (0, reader.height)]
    x = [a * col + b * row + c for col, row in corners]
    y = [d * col + e * row + f for col, row in corners]
    others = {file for file in companions if file.is_file() and not file.samefile(path)}
    return Survey(
        crs,
        (min(x), min(y), max(x), max(y)),
        z_unit=z_unit,
        companions=tuple(sorted(others)),
        details={"transform": [a, b, c, d, e, f], "size": [reader.width, reader.height]},
        warnings=notes,
        vertical=vertical,
        tile=tile,
    )


def heights_of_tiff(file: IO[bytes]) -> tuple[Vertical | None, float | None]:
    """The vertical CRS and the unit that its keys state. Only a metric CRS yields to the unit."""
    keys = geo_keys.of_tiff(file)
    vertical = keys.vertical()
    return vertical, None if vertical and vertical.unit not in (None, 1) else keys.z_unit()


def is_placed(dataset: Raster, path: Path, reader: DatasetReader) -> bool:
    return bool(reader.gcps[0]) or NO_GEOREFERENCE not in describe(dataset, path, reader).warnings


def _sidecars(path: Path, suffixes: Sequence[str]) -> list[Path]:
    plain = path.with_suffix("") if archives.is_gzip(path) else path
    cases = [case for suffix in suffixes for case in (suffix, suffix.upper())]
    beside = [name.with_suffix(case) for name in (path, plain) for case in cases]
    return [file for file in beside if file.is_file()]


def _world_suffixes(path: Path) -> tuple[str, ...]:
    own = archives.inner_suffix(path)
    return (f"{own[:2]}{own[-1:]}w", f"{own}w", ".wld") if own else (".wld",)


def _read_world_file(path: Path) -> tuple[float, ...]:
    """Read a world file that GDAL silently ignored, as it does after a byte order mark."""
    with path.open("rb") as file:
        text = decode(file.read(4096))
    try:
        a, d, b, e, x, y = map(float, text.replace(",", ".").split()[:6])
    except ValueError:
        raise FarfieldError(f"{path}: a world file has six numbers, one on each line") from None
    return a, b, x - (a + b) / 2, d, e, y - (d + e) / 2


def _fit_control_points(path: Path, points: Sequence[GroundControlPoint]) -> tuple[float, ...]:
    pixels = np.array([(point.col, point.row, 1.0) for point in points])
    places = np.array([(point.x, point.y) for point in points])
    fit, _, rank, _ = np.linalg.lstsq(pixels, places, rcond=None)
    if rank < 3 or np.abs(pixels @ fit - places).max() > np.abs(fit[:2]).max() / 2:
        raise FarfieldError(f"{path}: its control points give no regular grid; run gdalwarp on it")
    return tuple(fit.T.ravel())


def sample_windows(reader: DatasetReader, across: int) -> list[Window]:
    """All of a small file, or patches of a large one. The last pixel shows a truncation."""
    if reader.width * reader.height <= WHOLLY_SAMPLED:
        return [Window(0, 0, reader.width, reader.height)]
    width, height = min(reader.width, 64), min(reader.height, 64)
    middles = (np.arange(across) + 0.5) / across
    cols, rows = middles * (reader.width - width), middles * (reader.height - height)
    patches = [Window(int(col), int(row), width, height) for row in rows for col in cols]
    return [*patches, Window(reader.width - 1, reader.height - 1, 1, 1)]


def stored_mask(reader: DatasetReader, band: int, window: Window) -> Mask | None:
    """Where a mask, stored beside the bands, hides pixels."""
    flags = reader.mask_flag_enums[band - 1]
    if {MaskFlags.all_valid, MaskFlags.alpha}.intersection(flags) or flags == [MaskFlags.nodata]:
        return None
    hidden: Mask = reader.read_masks(band, window=window) == 0
    return hidden


def equals(values: Array, marker: float) -> Mask:
    """Where stored values are a nodata marker, which may have been rounded on its way."""
    if values.dtype.kind == "f" and abs(marker) < 1e30:
        found = np.abs(values - values.dtype.type(marker)) <= abs(marker) * 1e-7
    elif values.dtype.kind == "f":
        found = ~(np.abs(values) < 1e30)
    else:
        found = values == (int(marker) if float(marker).is_integer() else marker)
    return np.asarray(found, np.bool_)
