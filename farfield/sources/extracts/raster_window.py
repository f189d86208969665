"""Copies the pixels within `bounds` to a GeoTIFF. Of a remote one only their blocks are read."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader
from rasterio.transform import Affine

from farfield.catalog.datasets.raster import Raster
from farfield.errors import FarfieldError
from farfield.sources import boxes
from farfield.sources.crs import unit_name
from farfield.sources.extracts.area import area_in
from farfield.sources.extracts.cache import Extract, cached, file_name
from farfield.sources.extracts.origin import Origin
from farfield.sources.offline import GDAL_OFFLINE
from farfield.sources.raster import file

MOST_PIXELS = 1 << 32
GEOTIFF = {"driver": "GTiff", "tiled": True, "compress": "zstd", "zstd_level": 1}
GEOTIFF |= {"bigtiff": "if_safer"}

_NAME = "remote.tif"
_SETTINGS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,
    "GDAL_TIFF_INTERNAL_MASK": True,
}


class _PlacedRaster(NamedTuple):
    reader: DatasetReader
    transform: Affine
    crs: str | None
    z_unit: float | None


def extract(dataset: Raster, origin: Origin) -> Extract:
    def write(folder: Path) -> Extract:
        target = folder / file_name(origin, ".tif")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            opened = _local(dataset, origin.path) if origin.path else _remote(origin)
            with opened as (reader, transform, crs, z_unit):
                if not (window := _window(dataset, reader, transform, crs)):
                    return Extract(None)
                check_pixels(origin, *window[2:])
                _copy(reader, window, target)
            with rasterio.open(target, "r+") as copy:
                # What a sidecar states may be known to Farfield alone.
                if origin.path:
                    a, b, c, d, e, f = transform[:6]
                    west, north = np.dot([[a, b, c], [d, e, f]], [*window[:2], 1])
                    copy.transform = Affine(a, b, west, d, e, north)
                if crs and not copy.crs:
                    copy.crs = crs
                if z_unit not in (None, 1):
                    copy.units = [unit_name(z_unit)] * copy.count
        return Extract(target)

    keys = dataset.model_dump(include={*Raster.model_fields} - {"path", "z_offset", "kind"})
    if origin.path:
        with file.opened(dataset, origin.path) as reader:
            sidecars = file.describe(dataset, origin.path, reader).companions
        for sidecar in sidecars:
            origin.beside(str(sidecar)).version()
        keys["sidecars"] = sidecars
    return cached(origin, ("raster", keys), write)


def check_pixels(origin: Origin, columns: int, rows: int) -> None:
    if columns * rows > MOST_PIXELS:
        raise origin.problem(
            f"{columns:,} x {rows:,} pixels would be copied, more than {MOST_PIXELS:,}; "
            "cut an area with `bounds`"
        )


@contextmanager
def _local(dataset: Raster, path: Path) -> Iterator[_PlacedRaster]:
    with file.opened(dataset, path) as reader:
        found = file.describe(dataset, path, reader)
        transform = found.details["transform"]
        if found.tile and (dataset.tile_scheme or found.tile.scheme) == "tms":
            transform = found.tile.from_south.transform
        yield _PlacedRaster(reader, Affine(*transform), found.crs, found.z_unit)


@contextmanager
def _remote(origin: Origin) -> Iterator[_PlacedRaster]:
    """GDAL stays offline, and gets its bytes from here."""
    failures: list[BaseException] = []
    if not origin.size:  # Asked first, so that no seek has to.
        raise origin.problem("it is empty, and so not a GeoTIFF")

    def opener(name: str, mode: str = "rb") -> "_GuardedFile":
        if name != _NAME:
            raise FileNotFoundError(name)
        return _GuardedFile(origin.open().detach(), failures)

    try:
        with (
            origin.parsing("a GeoTIFF"),
            rasterio.Env(**GDAL_OFFLINE, **_SETTINGS),
            rasterio.open(_NAME, driver="GTiff", opener=opener) as reader,
        ):
            if fault := file.too_large(reader):
                raise origin.problem(fault)
            crs, (_, z_unit) = (
                reader.crs and reader.crs.to_wkt(),
                file.heights_of_tiff(origin.open()),
            )
            yield _PlacedRaster(reader, reader.transform, crs or None, z_unit)
    except FarfieldError:
        if not failures:
            raise
    if failures:
        raise failures[0]


class _GuardedFile(io.BufferedReader):
    """Keeps the errors that cannot pass through GDAL, and gives it a short read instead."""

    def __init__(self, raw: Any, failures: list[BaseException]) -> None:
        super().__init__(raw, 1 << 12)
        self._failures = failures

    def read(self, size: int | None = -1) -> bytes:
        try:
            return b"" if self._failures else super().read(size)
        except (FarfieldError, KeyboardInterrupt) as error:
            self._failures.append(error)
            return b""


def _window(
    dataset: Raster, reader: DatasetReader, transform: Affine, crs: str | None
) -> tuple[int, int, int, int] | None:
    """The first column and row, and how many of each."""
    a, b, c, d, e, f = transform[:6]
    cols, rows = boxes.spread((0, 0, reader.width, reader.height), 2)
    extent = boxes.around(a * cols + b * rows + c, d * cols + e * rows + f)
    if not extent or not (box := area_in(dataset, crs, extent)):
        return 0, 0, reader.width, reader.height
    x, y = boxes.spread(box, 2)
    cols, rows = np.linalg.solve([[a, b], [d, e]], [x - c, y - f]).round(6)
    left, right = max(math.floor(cols.min()), 0), min(math.ceil(cols.max()), reader.width)
    top, bottom = max(math.floor(rows.min()), 0), min(math.ceil(rows.max()), reader.height)
    return (left, top, right - left, bottom - top) if left < right and top < bottom else None


def _copy(reader: DatasetReader, window: tuple[int, int, int, int], target: Path) -> None:
    """With its masks, palette, scales, units and vertical CRS."""
    source = f"vrt://{reader.name}?if={reader.driver}&srcwin={','.join(map(str, window))}"
    with rasterio.Env(GTIFF_REPORT_COMPD_CS=True, GDAL_TIFF_INTERNAL_MASK=True):
        rasterio.shutil.copy(source, target, **GEOTIFF)
