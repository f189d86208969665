"""Gives the files of a tileset by their names, from a folder or an archive."""

import gzip
import io
import os
import posixpath
import struct
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, cast
from urllib.parse import unquote, urlsplit

import numpy as np
import zstandard

from farfield.errors import FarfieldError
from farfield.sources import archives
from farfield.sources.file_states import FileState, file_state, note_lookup, noted_lookups
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.gltf_data import data_uri, file_content
from farfield.sources.models.reader import MALFORMED
from farfield.sources.tiles3d.detection import GZIP, ROOT, roots_among

ABSOLUTE = "_absolute"
"""The folder that stands for a server's root, where a mirror keeps what absolute URLs name."""

_ZSTANDARD = 93
_UNPACKING = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, zstandard.ZstdError, EOFError)


class TilesetStore(ABC):
    """A name is a POSIX path from the folder of the declared file, or a data URI."""

    root: str

    def __init__(self, path: Path) -> None:
        self.path, self.title = path, str(path)
        self.states: dict[Path, FileState | None] = {path: _state(path)}
        """Every file that was looked for; None for one that is not there."""

    @abstractmethod
    def _has(self, name: str) -> bool: ...

    @abstractmethod
    def _stored(self, name: str) -> memoryview: ...

    def resolve(self, base: str, uri: str) -> str:
        """The name of what a URI in the file `base` refers to."""
        if uri.startswith("data:"):
            return uri
        parts = urlsplit(uri.replace("\\", "/"))
        path = unquote(parts.path)
        if parts.scheme or parts.netloc or path.startswith("/"):
            return ABSOLUTE + posixpath.normpath("/" + path.lstrip("/"))
        folder = "" if base.startswith("data:") else posixpath.dirname(base)
        return posixpath.normpath(posixpath.join(folder, path))

    def has(self, name: str) -> bool:
        return name.startswith("data:") or self._has(name)

    def read(self, name: str) -> memoryview | None:
        """None if it is missing. Tilers often gzip files and keep their names."""
        if not self.has(name):
            return None
        with self.blaming(name):
            content = data_uri(name) if name.startswith("data:") else self._stored(name)
            if content[:2] != GZIP:
                return content
            with gzip.open(io.BytesIO(content)) as stream:
                return _unpacked(cast(IO[bytes], stream), len(content))

    def label(self, name: str) -> str:
        """For errors."""
        if name == self.path.name:
            return self.title
        return f"{self.title}: {'a data URI' if name.startswith('data:') else name}"

    def is_unchanged(self) -> bool:
        return all(_state(path) == state for path, state in self.states.items())

    def companions(self) -> tuple[Path, ...]:
        """The other files that were found. A build is told to watch for the missing ones."""
        for path in (path for path, state in self.states.items() if state is None):
            note_lookup(path)
        return tuple(sorted(p for p, state in self.states.items() if state and p != self.path))

    @contextmanager
    def blaming(self, name: str) -> Iterator[None]:
        """Errors in the body count as the file's, since they come from its values."""
        try:
            with np.errstate(all="ignore"):  # Callers look for coordinates that are not finite.
                yield
        except (*MALFORMED, *_UNPACKING, NotImplementedError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
            message = f"it is cut short or is not valid 3D Tiles: {cause:.200}"
            raise FarfieldError(f"{self.label(name)}: {message}") from error
        except OSError as error:
            raise FarfieldError(f"{self.label(name)}: {error.strerror or error}") from error


class FolderStore(TilesetStore):
    """Never gives a file outside the folder `allowed`."""

    def __init__(self, path: Path, allowed: str) -> None:
        super().__init__(path)
        self.root, self._finder = path.name, FileFinder(path, allowed)
        self._files: dict[str, Path | None] = {path.name: path}

    def _has(self, name: str) -> bool:
        if name not in self._files:
            with noted_lookups() as absent:
                found = self._finder.exactly(name)
            self._files[name] = file = Path(os.path.normpath(found)) if found else None
            self.states |= {path: _state(path) for path in ([file] if file else absent)}
        return self._files[name] is not None

    def _stored(self, name: str) -> memoryview:
        file = self._files[name]
        assert file
        return file_content(file)


class ArchiveStore(TilesetStore):
    """A zip file. A `.3tz` is one too, and may use Zstandard."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        roots = roots_among(archives.members(path))
        if len(roots) != 1:
            cause = f"{len(roots)} tilesets; unpack it first" if roots else f"no {ROOT}"
            raise FarfieldError(f"{path}: it holds {cause}")
        self.root = roots[0]
        with zipfile.ZipFile(path) as archive:
            entries = {each.filename.replace("\\", "/"): each for each in archive.infolist()}
        self._entries = {name.casefold(): each for name, each in entries.items()} | entries

    def _has(self, name: str) -> bool:
        return name in self._entries or name.casefold() in self._entries

    def _stored(self, name: str) -> memoryview:
        """Not through `zipfile`, which lacks Zstandard and would hold the file open."""
        entry = self._entries.get(name) or self._entries[name.casefold()]
        if entry.flag_bits & 1:
            raise FarfieldError(f"{self.path}: it needs a password; unpack it first")
        with self.path.open("rb") as file:
            file.seek(entry.header_offset + 26)
            file.seek(sum(struct.unpack("<2H", file.read(4))), os.SEEK_CUR)
            content = file.read(min(entry.compress_size, self.path.stat().st_size))
        if entry.compress_type == zipfile.ZIP_DEFLATED:
            content = zlib.decompressobj(-15).decompress(content, entry.file_size + 1)
        elif entry.compress_type == _ZSTANDARD:
            content = zstandard.ZstdDecompressor().stream_reader(content).read(entry.file_size)
        elif entry.compress_type != zipfile.ZIP_STORED:
            raise FarfieldError(f"{self.path}: its compression is not read; unpack it first")
        if zlib.crc32(content) != entry.CRC:
            raise ValueError("its checksum is wrong")
        return memoryview(content)


def _state(path: Path) -> FileState | None:
    with suppress(OSError, ValueError):
        return file_state(path)
    return None


def _unpacked(stream: IO[bytes], packed: int) -> memoryview:
    content, most = bytearray(), max(archives.ALWAYS_UNPACKED, archives.HIGHEST_RATIO * packed)
    while block := stream.read(1 << 20):
        content += block
        if len(content) > most:
            raise ValueError(f"it unpacks to more than {most >> 20:,} MiB")
    return memoryview(content)
