"""Writes the pictures of a tile archive as one RGBA GeoTIFF, which keeps encoded heights exact."""

import io
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import rasterio
from PIL import Image, UnidentifiedImageError
from rasterio.io import DatasetWriter
from rasterio.transform import Affine
from rasterio.windows import Window

from farfield.aliases import Array, Box, Bytes
from farfield.sources import boxes
from farfield.sources.extracts.cache import Extract, file_name
from farfield.sources.extracts.origin import Origin
from farfield.sources.extracts.raster_window import GEOTIFF, check_pixels
from farfield.sources.extracts.tile_grid import MERCATOR, Tile, TileGrid, TileRange, gap_warning
from farfield.sources.extracts.tile_stores import TileStore
from farfield.sources.raster.elevation import ENCODING_TAG

LARGEST_TILE = 4096

_ENCODINGS = {"terrarium": "terrarium", "mapbox": "terrain-rgb"}
_FORMATS = "PNG", "JPEG", "WEBP", "AVIF"
_BLACK = 24
"""JPEG leaves a black collar up to this bright."""
_BLURRED = 3
"""Pixels by which it darkens the picture beside the collar."""


class TileCanvas:
    """The pixels of some tiles that lie within a box."""

    def __init__(self, grid: TileGrid, zoom: int, size: int, tiles: TileRange, box: Box | None):
        self.size, self._step = size, grid.side(zoom) / size
        cut = grid.cells(box, self._step)
        self.columns, self.rows = (
            range(max(whole.start * size, part.start), min(whole.stop * size, part.stop))
            for whole, part in zip(tiles, cut, strict=True)
        )
        self.corner = grid.corner(zoom, self.columns.start / size, self.rows.start / size)

    def create(self, origin: Origin, target: Path, shift: float, **keys: object) -> DatasetWriter:
        """`shift` moves all pixels to the north-west, by a share of their size."""
        width, height, step = len(self.columns), len(self.rows), self._step
        check_pixels(origin, width, height)
        west, north = self.corner[0] - shift * step, self.corner[1] + shift * step
        transform = Affine(step, 0, west, 0, -step, north)
        return rasterio.open(
            target, "w", width=width, height=height, transform=transform, **GEOTIFF, **keys
        )

    def paint(self, raster: DatasetWriter, tile: Tile, bands: Array) -> None:
        left, top = tile[0] * self.size - self.columns.start, tile[1] * self.size - self.rows.start
        col, row = max(left, 0), max(top, 0)
        width = min(left + self.size, len(self.columns)) - col
        height = min(top + self.size, len(self.rows)) - row
        if width > 0 and height > 0:
            part = bands[:, row - top : row - top + height, col - left : col - left + width]
            raster.write(part, window=Window(col, row, width, height))


def write(store: TileStore, zoom: int, tiles: list[Tile], box: Box | None, folder: Path) -> Extract:
    origin, whole, present = store.origin, TileRange.around(tiles), set(tiles)
    pictures = _pictures(store, zoom, tiles)
    if not (first := next(pictures, None)):
        raise origin.problem(f"its tiles at zoom {zoom} are blank")
    size = first[1].width
    canvas = TileCanvas(MERCATOR, zoom, size, whole, box)
    # Tiles overhang the data, unless the stated bounds are about something else.
    stated = store.stated_extent()
    if stated and (cut := boxes.intersection(stated, box or stated)):
        trimmed = TileCanvas(MERCATOR, zoom, size, whole, cut)
        margins = len(canvas.columns) - len(trimmed.columns), len(canvas.rows) - len(trimmed.rows)
        if trimmed.columns and trimmed.rows and max(margins) <= 4 * size:
            canvas = trimmed
    target = folder / file_name(origin, ".tif")
    keys = {"count": 4, "dtype": "uint8", "photometric": "rgb", "alpha": "yes", "predictor": 2}
    with canvas.create(origin, target, shift=0, crs=MERCATOR.crs, **keys) as raster:
        if encoding := _ENCODINGS.get(str(store.metadata.get("encoding"))):
            raster.update_tags(**{ENCODING_TAG: encoding})
        for (x, y), picture in chain([first], pictures):
            if picture.size != (size, size):
                raise origin.problem(f"its tile {zoom}/{x}/{y} is not {size} pixels square")
            pixels = np.array(picture.convert("RGBA"))
            around = {(x + right, y + down) for right in (-1, 0, 1) for down in (-1, 0, 1)}
            if picture.format == "JPEG" and not around <= present:
                _clear_collar(pixels)
            canvas.paint(raster, (x, y), np.moveaxis(pixels, 2, 0))
    return Extract(target, gap_warning(zoom, tiles))


def _pictures(store: TileStore, zoom: int, tiles: list[Tile]) -> Iterator[tuple[Tile, Image.Image]]:
    """Without the blanks that stand for no data: tiles of no bytes, or of one pixel."""
    for (x, y), data in zip(tiles, store.read(zoom, tiles), strict=True):
        if data and (picture := _picture(store.origin, f"{zoom}/{x}/{y}", data)).size != (1, 1):
            yield (x, y), picture


def _picture(origin: Origin, name: str, data: bytes) -> Image.Image:
    with origin.parsing(f"a picture in its tile {name}"):
        try:
            picture = Image.open(io.BytesIO(data), formats=_FORMATS)
        except UnidentifiedImageError:
            raise ValueError(f"it is none of {', '.join(_FORMATS)}") from None
        if max(picture.size) > LARGEST_TILE:
            raise origin.problem(f"its tile {name} is over {LARGEST_TILE:,} pixels wide")
        picture.load()
    return picture


def _clear_collar(pixels: Bytes) -> None:
    """JPEG has no alpha, so an outer tile is pure black beyond the data. Shadows seldom are."""
    from scipy import ndimage

    brightness = pixels[..., :3].max(axis=2)
    patches, _ = ndimage.label(brightness <= _BLACK)
    rim = np.ones(patches.shape, bool)
    rim[1:-1, 1:-1] = False
    outer = np.bincount(patches[rim & (brightness <= 1)], minlength=1) >= 8
    collar = np.isin(patches, np.flatnonzero(outer[1:]) + 1)
    pixels[ndimage.binary_dilation(collar, iterations=_BLURRED), 3] = 0
