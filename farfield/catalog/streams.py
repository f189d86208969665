"""Arrays that are compressed one by one, so that each gets an entropy code of its own."""

import math

import numpy as np
import zstandard
from numpy.typing import DTypeLike

from farfield.aliases import Array, Bytes

_MOST_BYTES = 1 << 26


def pack_streams(*arrays: Array) -> bytes:
    """Each byte of an array's elements is a stream. Store the result with `effort=0`."""
    # Short matches in noise cost more than the literals that they replace.
    parameters = zstandard.ZstdCompressionParameters.from_level(1, min_match=7)
    compressor = zstandard.ZstdCompressor(compression_params=parameters)
    frames = [
        compressor.compress(plane.tobytes())
        for array in arrays
        for plane in np.ascontiguousarray(array).reshape(-1, 1).view(np.uint8).T
    ]
    return b"".join(len(frame).to_bytes(4, "little") + frame for frame in frames)


class Streams:
    """Reads the arrays back in their order. Anything malformed raises `ValueError`."""

    def __init__(self, data: bytes) -> None:
        self._rest = memoryview(data)

    def take(self, dtype: DTypeLike, *shape: int) -> Array:
        count = math.prod(map(int, shape))
        if not 0 <= count <= _MOST_BYTES:
            raise ValueError("an array is too large")
        planes = [self._plane(count) for _ in range(np.dtype(dtype).itemsize)]
        array = np.stack(planes, axis=-1).view(dtype).reshape(shape)
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise ValueError("a number is not finite")
        return array

    def _plane(self, count: int) -> Bytes:
        end = 4 + int.from_bytes(self._rest[:4], "little")
        frame, self._rest = self._rest[4:end], self._rest[end:]
        try:
            if zstandard.frame_content_size(frame) != count:
                raise ValueError("an array is not of its stated size")
            return np.frombuffer(zstandard.decompress(frame), np.uint8)
        except zstandard.ZstdError as error:
            raise ValueError("an array does not decompress") from error
