"""What the readers of large OBJ and PLY files share: text in bulk, and vertices kept on disk."""

import warnings
from collections.abc import Iterator
from typing import IO

import numpy as np

from farfield.aliases import Array, Bytes, Ints, Mask

CHUNK_BYTES = 1 << 22
NEWLINE, SPACE = 10, 32


def whole_lines(file: IO[bytes]) -> Iterator[bytes]:
    """The rest of a file, in chunks that end in a line feed and have no carriage return."""
    rest = b""
    while block := file.read(CHUNK_BYTES):
        block = rest + block
        if b"\r" in block:
            block = block[:-1].replace(b"\r\n", b"\n").replace(b"\r", b"\n") + block[-1:]
        block = block.replace(b"\\\n", b" ")
        end = block.rfind(b"\n") + 1
        if len(rest := block[end:]) > CHUNK_BYTES:
            raise ValueError("a line has no end")
        if end:
            yield block[:end]
    if rest := rest.strip(b"\r\x1a\0"):
        yield rest + b"\n"


def word_starts(text: Bytes) -> Mask:
    filled = text > SPACE
    return np.asarray(filled & ~np.append(False, filled[:-1]))


def count_by_line(text: Bytes, marked: Mask) -> Ints:
    """How many bytes of each line are marked."""
    before = np.searchsorted(np.flatnonzero(marked), np.flatnonzero(text == NEWLINE))
    return np.diff(before, prepend=0)


def numbers(text: Bytes, kind: type[np.generic]) -> tuple[Array, Ints]:
    """All the numbers of some lines, and how many each line has."""
    counts = count_by_line(text, word_starts(text))
    if not counts.any():
        return np.zeros(0, kind), counts
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)  # Older numpy only warns of bad text.
        try:
            values = np.fromstring(text.tobytes(), kind, sep=" ")
        except (DeprecationWarning, ValueError):
            values = np.zeros(0, kind)
    if len(values) != counts.sum():
        raise ValueError("a number is malformed")
    return values, counts


def fans(sides: Ints) -> tuple[Ints, Ints]:
    """The triangles of polygons, as rows of their corners, and the polygon of each."""
    counts = np.maximum(sides - 2, 0)
    polygon = np.repeat(np.arange(len(sides)), counts)
    first = (np.cumsum(sides) - sides)[polygon]
    second = first + 1 + np.arange(len(polygon)) - (np.cumsum(counts) - counts)[polygon]
    return np.column_stack([first, second, second + 1]), polygon


class DiskRows:
    """A growing table in a temporary file."""

    def __init__(self, file: IO[bytes], kind: type[np.generic], width: int) -> None:
        self._file, self._kind, self._width = file, kind, width
        self.count = 0

    def append(self, rows: Array) -> None:
        self._file.seek(0, 2)
        self._file.write(rows.astype(self._kind).tobytes())
        self.count += len(rows)

    def take(self, rows: Ints) -> Array:
        if not 0 <= rows.min() <= rows.max() < self.count:
            raise ValueError("a face names a vertex that is not there")
        self._file.flush()
        stored = np.memmap(self._file, self._kind, "r", shape=(self.count, self._width))
        return np.asarray(stored).take(rows, axis=0)


def used_vertices(triangles: Ints) -> tuple[Ints, Ints]:
    """The vertices that some triangles use, and the triangles as rows of those."""
    used, renumbered = np.unique(triangles, return_inverse=True)
    return used, renumbered.reshape(-1, 3)
