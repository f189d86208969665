"""Encodes a picture strip by strip, from the top, so that a poster is never whole in memory.

Each encoder is a context that gives the function to call with every strip. All strips but the last
have `STRIP_ROWS` rows. They have 3 channels, or 4 with an alpha.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
from PIL import Image

from farfield.aliases import Bytes

# A row of TIFF tiles, and as many JPEG blocks as a restart interval can count at the widest.
STRIP_ROWS = 256
_PNG_LEVEL, _JPEG_QUALITY = 3, 92
_JPEG_BLOCK = 16
_GDAL_CACHE_BYTES = 32 << 20

Encode = Callable[[Bytes], None]


def encoded(picture: Image.Image, image_format: str) -> bytes:
    stored = io.BytesIO()
    picture.save(stored, image_format, quality=_JPEG_QUALITY, compress_level=_PNG_LEVEL)
    return stored.getvalue()


@contextmanager
def whole(path: Path, size: tuple[int, int], channels: int, image_format: str) -> Iterator[Encode]:
    """Any format of Pillow's, which needs all of a picture at once."""
    picture, tops = Image.new("RGBA"[:channels], size), count(0, STRIP_ROWS)
    with path.open("wb") as file:
        yield lambda strip: picture.paste(Image.fromarray(strip), (0, next(tops)))
        try:
            file.write(encoded(picture, image_format))
        except (ValueError, RuntimeError, struct.error) as error:
            raise OSError(f"{image_format} does not take this picture ({error})") from error


@contextmanager
def png(path: Path, size: tuple[int, int], channels: int) -> Iterator[Encode]:
    deflate, above = zlib.compressobj(_PNG_LEVEL), np.zeros(channels * size[0], np.uint8)
    line = np.full(1 + len(above), 2, np.uint8)  # the filter "up", then the differences

    def chunk(kind: bytes, data: bytes) -> None:
        file.write(struct.pack(">I", len(data)) + kind + data)
        file.write(struct.pack(">I", zlib.crc32(data, zlib.crc32(kind))))

    def encode(strip: Bytes) -> None:
        for row in strip.reshape(len(strip), -1):
            line[1:], above[:] = row - above, row
            if data := deflate.compress(line.data):
                chunk(b"IDAT", data)

    with path.open("wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        chunk(b"IHDR", struct.pack(">IIBBBBB", *size, 8, 6 if channels == 4 else 2, 0, 0, 0))
        yield encode
        chunk(b"IDAT", deflate.flush())
        chunk(b"IEND", b"")


@contextmanager
def jpeg(path: Path, size: tuple[int, int], _channels: int) -> Iterator[Encode]:
    """Encodes a JPEG.

    Each strip is encoded alone, with the standard tables, and becomes one restart interval.
    """
    numbers = count()
    blocks = -(-size[0] // _JPEG_BLOCK) * (STRIP_ROWS // _JPEG_BLOCK)

    def encode(strip: Bytes) -> None:
        data = encoded(Image.fromarray(strip), "JPEG")
        starts, at = {}, 2
        while 0xDA not in starts:  # up to the start of the scan
            starts[data[at + 1]] = at
            at += 2 + int.from_bytes(data[at + 2 : at + 4])
        if number := next(numbers):
            file.write(bytes([0xFF, 0xD0 + (number - 1) % 8]))
        else:
            height, scan = starts[0xC0] + 5, starts[0xDA]
            file.write(data[:height] + size[1].to_bytes(2) + data[height + 2 : scan])
            file.write(struct.pack(">HHH", 0xFFDD, 4, blocks) + data[scan:at])
        file.write(data[at:-2])

    with path.open("wb") as file:
        yield encode
        file.write(b"\xff\xd9")


@contextmanager
def tiff(path: Path, size: tuple[int, int], channels: int, **profile: object) -> Iterator[Encode]:
    """`profile` is for rasterio."""
    import rasterio

    (width, height), tops = size, count(0, STRIP_ROWS)
    storage = {"photometric": "RGB", "tiled": True, "compress": "deflate", "bigtiff": "IF_SAFER"}
    layout = {
        "driver": "GTiff",
        "width": width,
        "height": height,
        "count": channels,
        "dtype": "uint8",
    }
    layout |= {"alpha": "YES"} if channels == 4 else {}

    def encode(strip: Bytes) -> None:
        top = next(tops)
        with _plain_errors():
            file.write(np.moveaxis(strip, 2, 0), window=((top, top + len(strip)), (0, width)))

    def opened(mode: str, **keywords: object) -> rasterio.io.DatasetWriter:
        with warnings.catch_warnings(
            action="ignore", category=rasterio.errors.NotGeoreferencedWarning
        ):
            return rasterio.open(path.absolute(), mode, **keywords)

    with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES, GDAL_PAM_ENABLED=False):
        with opened("w", **layout | storage | profile) as file:
            yield encode
        # Closing raises nothing on a full disk.
        with _plain_errors(), opened("r") as file:
            file.read(window=((height - 1, height), (0, width)))


@contextmanager
def _plain_errors() -> Iterator[None]:
    """rasterio's messages only refer to another exception, or to a temporary file."""
    try:
        yield
    except OSError as error:
        raise OSError("the TIFF was not written whole; the disk may be full") from error
