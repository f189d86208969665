"""Codes the columns of a point cloud, as one zstd frame each so that each has its own code."""

import io

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from farfield.aliases import Bytes, Floats32, Mask
from farfield.catalog import compression

_FREQUENCIES = np.add.outer(np.arange(8), np.arange(8)).ravel()
_QUANTISERS = [(10 + _FREQUENCIES).tolist(), (10 + 3 * _FREQUENCIES).tolist()]
"""For brightness and colour. Flatter than JPEG's usual ones, since leaves are seen magnified."""
_LARGEST_SECTION = 1 << 23
_ESCAPE = 255
_ZSTD_LEVEL = 3


def pack(sections: dict[str, NDArray[np.generic]], order: tuple[str, ...]) -> bytes:
    compressor = compression.noise_compressor(_ZSTD_LEVEL)
    frames = [compressor.compress(sections[name].tobytes()) for name in order]
    return np.array([len(frame) for frame in frames], "<u4").tobytes() + b"".join(frames)


class SectionReader:
    """Reads what `pack` wrote. Only the columns that are asked for are decompressed."""

    def __init__(self, data: bytes, order: tuple[str, ...]) -> None:
        sizes = np.frombuffer(data, "<u4", len(order)).tolist()
        view, start = memoryview(data), 4 * len(order)
        self._frames = {}
        for name, size in zip(order, sizes, strict=True):
            self._frames[name] = view[start : start + size]
            start += size
        if start != len(data):
            raise ValueError("its sections do not add up to its size")

    def read(self, name: str, size: int | None) -> Bytes:
        what = f"its section {name!r}"
        data = compression.decompress(self._frames[name], size, _LARGEST_SECTION, what)
        return np.frombuffer(data, np.uint8)

    def bits(self, name: str, count: int) -> Mask:
        return np.unpackbits(self.read(name, (count + 7) // 8), count=count).view(np.bool_)

    def jpeg(self, name: str, rows: int, columns: int, mode: str) -> Bytes:
        """A column that `jpeg` made, in one of Pillow's modes."""
        try:
            with Image.open(io.BytesIO(self.read(name, None).data), formats=["JPEG"]) as image:
                if image.size == (columns, rows):
                    return np.array(image.convert(mode))
        except (OSError, SyntaxError, Image.DecompressionBombError) as error:
            raise ValueError(f"its picture {name!r} does not decode") from error
        raise ValueError(f"its picture {name!r} is not of the expected size")

    def summed(self, name: str, size: int) -> Bytes:
        """A column that `differences` made."""
        return np.cumsum(self.read(name, size), dtype=np.uint8)

    def words(self, name: str, count: int) -> NDArray[np.uint32]:
        """A column that `byte_planes` made."""
        return compression.from_byte_planes(self.read(name, 4 * count), "<u4")

    def paletted(self, name: str, count: int) -> NDArray[np.uint32]:
        """The two columns that `paletted` made."""
        palette = self.words(f"{name} palette", len(self.read(f"{name} palette", None)) // 4)
        if not len(palette):
            return self.words(name, count)
        shifts = _index_shifts(len(palette))
        indices = self.read(name, -(-count // len(shifts)))[:, None] >> shifts
        return palette.take(indices.ravel()[:count] & 255 >> int(shifts[-1]), mode="clip")

    def gaps(self, name: str, count: int) -> NDArray[np.uint32]:
        """The two columns that `escaped` made."""
        gaps = self.read(name, count).astype(np.uint32)
        wide = gaps == _ESCAPE
        gaps[wide] = self.words(f"wide {name}", int(wide.sum()))
        return gaps

    def intensities(self, levels: Bytes) -> NDArray[np.float16]:
        low, step = self.read("intensity scale", 8).view("<f4")
        if not (np.isfinite(low) and np.isfinite(step)):
            raise ValueError("its intensity scale is not finite")
        logarithms = np.clip(low + step * np.arange(256.0), -11.08, 11.08)  # float16's range
        values = np.copysign(np.expm1(np.abs(logarithms)), logarithms)
        return np.asarray(values, np.float16)[levels]


def differences(values: NDArray[np.integer]) -> Bytes:
    return np.asarray(np.diff(values.astype(np.uint8), prepend=np.uint8(0)), np.uint8)


def byte_planes(words: NDArray[np.integer]) -> Bytes:
    return compression.byte_planes(words.astype("<u4"))


def paletted(name: str, words: NDArray[np.uint32]) -> dict[str, NDArray[np.generic]]:
    """Several indices share a byte, because zstd spends at least a bit on each byte."""
    palette = np.unique(words[np.flatnonzero(np.diff(words, prepend=~words[:1]))])
    if not 0 < len(palette) <= 256:
        return {f"{name} palette": palette[:0], name: byte_planes(words)}
    shifts = _index_shifts(len(palette))
    indices = np.zeros((-(-len(words) // len(shifts)), len(shifts)), np.uint8)
    if len(palette) > 1:
        indices.ravel()[: len(words)] = np.searchsorted(palette, words)
    return {f"{name} palette": byte_planes(palette), name: indices @ (np.uint8(1) << shifts)}


def _index_shifts(values: int) -> Bytes:
    bits = next((bits for bits in (1, 2, 4) if values <= 1 << bits), 8)
    return np.arange(0, 8, bits, dtype=np.uint8)


def escaped(name: str, gaps: NDArray[np.integer]) -> dict[str, NDArray[np.generic]]:
    """A byte for each number, and a second column for the few that do not fit in one."""
    small = np.minimum(gaps, _ESCAPE).astype(np.uint8)
    return {name: small, f"wide {name}": byte_planes(gaps[gaps >= _ESCAPE])}


def jpeg(pixels: Bytes) -> Bytes:
    """Grey pixels, or the first three channels of four, as a JPEG."""
    file = io.BytesIO()
    mode = "L" if pixels.ndim == 2 else "RGBX"
    Image.frombuffer(mode, pixels.shape[1::-1], pixels, "raw", mode, 0, 1).save(
        file, "JPEG", qtables=_QUANTISERS, subsampling="4:4:4", optimize=True
    )
    return np.frombuffer(file.getbuffer(), np.uint8)


def jpeg_or_list(pixels: Bytes, seen: Mask, values: Bytes) -> tuple[Bytes, Bytes]:
    """Grey pixels as a JPEG, and the `seen` ones' `values` as a list with the same error.

    The larger of the two is returned empty. For foliage, sparse and noisy, that is the JPEG.
    """
    encoded = jpeg(pixels)
    with Image.open(io.BytesIO(encoded.data)) as image:
        errors = np.asarray(image)[seen].astype(np.float32) - pixels[seen]
    step = max(int(np.sqrt(12 * np.square(errors).mean())), 1)
    listed = np.minimum(np.arange(256) // step * step + step // 2, 255).astype(np.uint8)[values]
    packed = compression.noise_compressor(_ZSTD_LEVEL).compress(listed.tobytes())
    return (values[:0], listed) if len(packed) < len(encoded) else (encoded, values[:0])


def intensity_levels(values: Floats32, top: int) -> tuple[Floats32, Bytes]:
    """The "intensity scale" column and levels on it: logarithmic, to suit any scanner's range."""
    if not values.any():
        return np.zeros(2, "<f4"), np.zeros(len(values), np.uint8)
    logarithms = np.copysign(np.log1p(np.abs(values)), values)
    low = logarithms.min()
    step = (logarithms.max() - low) / top or 1.0
    return np.array([low, step], "<f4"), np.rint((logarithms - low) / step).astype(np.uint8)


def intensity_sections(values: Floats32) -> dict[str, NDArray[np.generic]]:
    scale, levels = intensity_levels(values, 127)
    return {"intensity scale": scale, "intensity": differences(levels)}
