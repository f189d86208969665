"""Makes datasets from numpy arrays, through a cached GeoTIFF that is named by its content."""

import os
from collections.abc import Sequence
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
from farfield.catalog.fingerprint import fingerprint
from farfield.catalog.problems import quoted
from farfield.errors import UsageError
from farfield.folders import cache_folder

_BANDS = 1, 3, 4


def from_array(
    array: ArrayLike, transform: Sequence[float], crs: Any = None, **keys: Any
) -> Elevation | Imagery:
    """A dataset for a `Declaration`: heights as (rows, columns), colours as (rows, columns, bands).

    Bands may also come first, as rasterio reads them. `transform` is an affine one in rasterio's
    order. NaN and masked values are voids.
    """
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
    heights = values.ndim == 2
    if heights or np.ma.is_masked(values) or values.dtype not in (np.uint8, np.uint16):
        values = np.ma.filled(values.astype(np.float32), np.nan)
    bands = np.moveaxis(np.atleast_3d(np.asarray(values)), 2, 0)
    six = [float(number) for number in tuple(transform)[:6]]
    if len(six) != 6 or not abs(Affine(*six).determinant) > 0:
        raise UsageError(
            f"the transform must be six numbers a, b, c, d, e, f, not {quoted(transform)}"
        )
    if six[0] and six[2] == six[4] == 0:
        raise UsageError(f"{quoted(transform)} seems to be in GDAL's order; use Affine.from_gdal")
    system = f"EPSG:{crs}" if isinstance(crs, int) else crs and str(crs)
    path = cache_folder() / "arrays" / f"{fingerprint([bands, six, system])}.tif"
    if not path.exists():
        count, height, width = bands.shape
        colours = {"photometric": "RGB", "alpha": "YES" if count == 4 else "UNSPECIFIED"}
        profile = {"count": count, "height": height, "width": width, "dtype": bands.dtype}
        profile |= {"transform": Affine(*six), "crs": system, **(colours if count > 1 else {})}
        try:
            with MemoryFile() as memory:
                with memory.open(driver="GTiff", tiled=True, **profile) as file:
                    file.write(bands)
                path.parent.mkdir(parents=True, exist_ok=True)
                atomic_write(path, memory.read())
        except (RasterioError, ValueError) as error:
            raise UsageError(f"the array cannot be placed in the CRS {crs!r}: {error}") from error
    return (Elevation if heights else Imagery)(path=os.fspath(path), **keys)
