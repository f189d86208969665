"""Stores arrays as a sequence of zstd frames, so that each byte plane has its own entropy code."""

import math

import numpy as np
from numpy.typing import DTypeLike

from farfield.aliases import Array
from farfield.catalog.compression import byte_planes, decompress, noise_compressor

_MAX_BYTES = 1 << 26


def pack_streams(*arrays: Array) -> bytes:
    """Each byte of an array's elements is a stream. Store the result with `effort=0`."""
    compressor = noise_compressor(1)
    planes = (plane for array in arrays for plane in byte_planes(array))
    frames = [compressor.compress(plane.tobytes()) for plane in planes]
    return b"".join(len(frame).to_bytes(4, "little") + frame for frame in frames)


class StreamReader:
    """Reads the arrays back in their order. Anything malformed raises `ValueError`."""

    def __init__(self, data: bytes) -> None:
        self._rest = memoryview(data)

    def take(self, dtype: DTypeLike, *shape: int) -> Array:
        count = math.prod(map(int, shape))
        if not 0 <= count <= _MAX_BYTES:
            raise ValueError("an array is too large")
        planes = [
            np.frombuffer(self._frame(count), np.uint8) for _ in range(np.dtype(dtype).itemsize)
        ]
        array = np.stack(planes, axis=-1).view(dtype).reshape(shape)
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise ValueError("a number is not finite")
        return array

    def _frame(self, count: int) -> bytes:
        end = 4 + int.from_bytes(self._rest[:4], "little")
        frame, self._rest = self._rest[4:end], self._rest[end:]
        return decompress(frame, count, _MAX_BYTES, "an array")
