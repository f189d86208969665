"""The steps that payload codecs share: byte planes, zigzag coding and single zstd frames."""

import threading

import numpy as np
import zstandard
from numpy.typing import DTypeLike

from farfield.aliases import Array, Bytes


class _Decompressors(threading.local):
    """Making one takes longer than unpacking a small part."""

    def __init__(self) -> None:
        self.decompressor = zstandard.ZstdDecompressor()


_OWN = _Decompressors()


def byte_planes(array: Array) -> Bytes:
    """Row i holds byte i of every element. Such a byte shuffle compresses far better."""
    return np.ascontiguousarray(array).reshape(-1, 1).view(np.uint8).T


def from_byte_planes(planes: Bytes, dtype: DTypeLike) -> Array:
    """The inverse of `byte_planes`, as a flat array. The planes may be flat too."""
    return planes.reshape(np.dtype(dtype).itemsize, -1).T.copy().view(dtype).ravel()


def zigzag(signed: Array) -> Array:
    """Map 0, -1, 1, -2, ... to 0, 1, 2, 3, ..., for integers of up to 64 bits."""
    return (signed << 1) ^ (signed >> 63)


def unzigzag(unsigned: Array) -> Array:
    return (unsigned >> 1) ^ -(unsigned & 1)


def noise_compressor(level: int) -> zstandard.ZstdCompressor:
    """A compressor for noisy data, where short matches cost more than they save."""
    parameters = zstandard.ZstdCompressionParameters.from_level(level, min_match=7)
    return zstandard.ZstdCompressor(compression_params=parameters)


def decompress_all(frames: bytes, size: int, what: str) -> bytes:
    """Several frames in a row, of `size` bytes together, or a `ValueError` about `what`."""
    try:
        data = _OWN.decompressor.stream_reader(frames, read_across_frames=True).read(size + 1)
    except zstandard.ZstdError as error:
        raise ValueError(f"{what} does not decompress") from error
    if len(data) != size:
        raise ValueError(f"{what} is not of its stated size")
    return data


def decompress(frame: bytes | memoryview, size: int | None, limit: int, what: str) -> bytes:
    """One zstd frame of `size` bytes (None: any, up to `limit`), or a `ValueError` about `what`."""
    try:
        stated = zstandard.frame_content_size(frame)
        if 0 <= stated <= limit and size in (None, stated):
            return _OWN.decompressor.decompress(frame)
    except zstandard.ZstdError as error:
        raise ValueError(f"{what} does not decompress") from error
    raise ValueError(f"{what} is not of its stated size")
