"""Writes small raster files, and places datasets as a build would."""

import hashlib
import warnings
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning
from rasterio.transform import Affine

from farfield.catalog.declaration import Declaration
from farfield.sources.locate import locate
from farfield.sources.raster import mosaic

WEST, NORTH, UTM = 500_000.0, 5_600_000.0, "EPSG:32632"
_DRIVERS = {".png": "PNG", ".jpg": "JPEG", ".asc": "AAIGrid"}


def write_raster(
    path, array, *, west=WEST, north=NORTH, pixel=1.0, crs=UTM, transform=None, **options
) -> Path:
    """Write (rows, cols) or (rows, cols, bands), north row first; `west`, `north` is the corner.

    `transform` is six numbers in rasterio's order. Other options are `mask`, `palette`, `colours`
    (the bands' meanings), `tags`, `scales`, `offsets`, `units`, `descriptions`, and whatever
    `rasterio.open` takes, such as `nodata`.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    bands = np.moveaxis(np.atleast_3d(array), 2, 0)
    later = ("mask", "palette", "colours", "tags", "scales", "offsets", "units", "descriptions")
    extras = {key: options.pop(key) for key in later if key in options}
    profile = {
        "driver": _DRIVERS.get(path.suffix, "GTiff"),
        "count": len(bands),
        "height": bands.shape[1],
        "width": bands.shape[2],
        "dtype": bands.dtype,
        "crs": crs,
        "transform": Affine(*(transform or (pixel, 0, west, 0, -pixel, north))),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        with rasterio.open(path, "w", **(profile | options)) as file:
            for key, value in extras.items():
                if key == "mask":
                    file.write_mask(value)
                elif key == "palette":
                    file.write_colormap(1, value)
                elif key == "colours":
                    file.colorinterp = [ColorInterp[name] for name in value]
                elif key == "tags":
                    file.update_tags(**value)
                else:
                    setattr(file, key, value)
            file.write(bands)
    return path


def hills(rows, cols, seed=0, relief=40.0):
    """Smooth, seeded float32 heights around 200 m."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[:rows, :cols]
    waves = (
        np.sin(x * random.normal(0, 0.04 * n) + y * random.normal(0, 0.04 * n) + n) / n
        for n in range(1, 6)
    )
    return (200 + relief / 2 * sum(waves)).astype(np.float32)


def digest(paths):
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def located(folder, *, scene_crs=None, previous_crs=None, **datasets):
    """The declaration of these datasets, each given as its keys, and what `locate` makes of it."""
    declaration = Declaration.model_validate({"scene": {"crs": scene_crs}, "datasets": datasets})
    return declaration, locate(declaration, Path(folder), list(datasets), previous_crs, digest)


def whole_grid(folder, path, **keys):
    """All of an elevation dataset: heights (south row first), their x and y, and the grid."""
    dataset, sources = placed(folder, "elevation", path, **keys)
    grid = mosaic.grid_of(dataset, sources)
    window = grid.cols.start, grid.rows.start, len(grid.cols), len(grid.rows)
    x, y = np.meshgrid(grid.x0 + grid.dx * np.r_[grid.cols], grid.y0 + grid.dy * np.r_[grid.rows])
    return mosaic.read_heights(dataset, sources, grid, *window), x, y, grid


def placed(folder, kind, path, scene_crs=None, **keys):
    """One sound dataset and its sources."""
    keys |= {"kind": kind, "path": path}
    declaration, found = located(folder, scene_crs=scene_crs, only=keys)
    assert not found.problems, found.problems
    return declaration.datasets["only"], found.sources["only"]
