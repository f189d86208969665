"""Makes datasets from arrays, through a cached GeoTIFF that is named by its content."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from farfield.aliases import Array
from farfield.atomic import atomic_write
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.imagery import Imagery
from farfield.catalog.datasets.thematic import ThematicRaster
from farfield.catalog.fingerprint import fingerprint
from farfield.catalog.problems import advice, quoted
from farfield.errors import FarfieldError, UsageError
from farfield.folders import cache_folder
from farfield.sources.xarray_grid import PlacedArray, placed_array

_BANDS = 1, 3, 4
_MODELS: dict[str, type[Elevation | Imagery | ThematicRaster]] = {
    "elevation": Elevation,
    "imagery": Imagery,
    "raster": ThematicRaster,
}


def from_array(
    array: ArrayLike, transform: Sequence[float], crs: Any = None, **keys: Any
) -> Elevation | Imagery | ThematicRaster:
    """A dataset for a `Declaration`: heights as (rows, columns), colours as (rows, columns, bands).

    Bands may also come first, as rasterio reads them. `transform` is an affine one in rasterio's
    order. NaN and masked values are voids. With `kind="raster"` the values are for an overlay.
    """
    placed = _placed(array, transform, crs)
    kind = keys.get("kind", "elevation" if placed.values.ndim == 2 else "imagery")
    if kind not in _MODELS:
        raise UsageError(f"an array cannot be of the kind {kind!r}; {advice(kind, _MODELS)}")
    return _MODELS[kind](path=os.fspath(_geotiff(placed)), **keys)


def raster_file(raster: Any) -> Path:
    """The GeoTIFF of an xarray raster."""
    return _geotiff(_placed(*placed_array(raster)))


def cached_path(content: object, suffix: str) -> Path:
    """Where the file with this content is kept. Its folder exists."""
    folder = cache_folder() / "arrays"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FarfieldError(f"cannot write {folder}: {error.strerror}") from error
    return folder / f"{fingerprint(content)}{suffix}"


def crs_text(crs: Any) -> str | None:
    return f"EPSG:{crs}" if isinstance(crs, int | np.integer) else str(crs) if crs else None


def _placed(
    array: Any, transform: Sequence[float], crs: Any, unit: str | None = None
) -> PlacedArray:
    values: Array = np.ma.asanyarray(array)
    if values.ndim == 3 and len(values) in _BANDS and values.shape[2] not in _BANDS:
        values = values[0] if len(values) == 1 else values.transpose(1, 2, 0)
    if (
        not values.size
        or values.dtype.kind not in "iuf"
        or values.ndim < 2
        or values.shape[2:] not in ((), *((count,) for count in _BANDS))
    ):
        raise UsageError(
            "an array must hold numbers as (rows, columns) or (rows, columns, 1, 3 or 4 bands), "
            f"not {values.dtype} as {values.shape}"
        )
    six = [float(number) for number in tuple(transform)[:6]]
    if len(six) != 6 or not abs(Affine(*six).determinant) > 0:
        raise UsageError(
            f"the transform must be six numbers a, b, c, d, e, f, not {quoted(transform)}"
        )
    if six[0] and six[2] == six[4] == 0:
        raise UsageError(f"{quoted(transform)} seems to be in GDAL's order; use Affine.from_gdal")
    return PlacedArray(values, Affine(*six), crs_text(crs), unit)


def _geotiff(placed: PlacedArray) -> Path:
    values, transform, crs, unit = placed
    if values.dtype == np.uint8 and values.shape[2:] == (3,) and np.ma.is_masked(values):
        opaque = ~np.ma.getmaskarray(values).any(axis=2)  # As floats, colours would be stretched.
        values = np.dstack([np.asarray(values), opaque * np.uint8(255)])
    if values.ndim == 2 or np.ma.is_masked(values) or values.dtype not in (np.uint8, np.uint16):
        values = np.ma.filled(values.astype(np.float32), np.nan)
    bands = np.moveaxis(np.atleast_3d(np.asarray(values)), 2, 0)
    path = cached_path([bands, list(transform)[:6], crs, *([str(unit)] if unit else [])], ".tif")
    if not path.exists():
        count, height, width = bands.shape
        colours = {"photometric": "RGB", "alpha": "YES" if count == 4 else "UNSPECIFIED"}
        profile = {"count": count, "height": height, "width": width, "dtype": bands.dtype}
        profile |= {"transform": transform, "crs": crs, **(colours if count > 1 else {})}
        try:
            with MemoryFile() as memory:
                with memory.open(driver="GTiff", tiled=True, **profile) as file:
                    file.write(bands)
                    if unit:
                        file.units = [str(unit)] * count
                atomic_write(path, memory.read())
        except (RasterioError, ValueError) as error:
            raise UsageError(f"the array cannot be placed in the CRS {crs!r}: {error}") from error
    return path
