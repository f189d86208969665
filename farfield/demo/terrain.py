"""The demo's elevation and imagery, as GeoTIFFs."""

from pathlib import Path

import numpy as np
import rasterio

from farfield.aliases import Array
from farfield.demo.landscape import Landscape, MapRect
from farfield.demo.orthophoto import ground_cover

_DECLARATION = """
[datasets.heights]
kind = "elevation"
path = "heights.tif"

[datasets.aerial]
kind = "imagery"
path = ["aerial_valley.tif", "aerial_town.tif"]

[representations.ground]
kind = "terrain"
elevation = "heights"
imagery = "aerial"
walls = false  # A landscape has none to straighten.
"""


def write(folder: Path, landscape: Landscape) -> str:
    write_geotiff(folder / "heights.tif", landscape.heights[None], landscape.extent, landscape.crs)
    cover = ground_cover(landscape)
    x, y = landscape.town.centre
    for name, site, metres in (
        ("valley", landscape.extent, landscape.spacing / 2),
        ("town", MapRect(x - 1024, y - 768, x + 1024, y + 1024), landscape.spacing / 8),
    ):
        bands = np.moveaxis(np.asarray(cover.paint(site, metres)), -1, 0)
        write_geotiff(folder / f"aerial_{name}.tif", bands, site, landscape.crs)
    return _DECLARATION


def write_geotiff(path: Path, bands: Array, site: MapRect, crs: str) -> None:
    """Bands of shape (count, rows, columns) that cover the site."""
    count, height, width = bands.shape
    across, down = (site.east - site.west) / width, (site.south - site.north) / height
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=width,
        height=height,
        count=count,
        dtype=bands.dtype,
        crs=crs,
        transform=rasterio.Affine(across, 0, site.west, 0, down, site.north),
        tiled=True,
        compress="deflate",
        zlevel=1,
        predictor=3 if bands.dtype.kind == "f" else 2,
    ) as file:
        file.write(bands)
