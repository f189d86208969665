"""A file that an extract is made from, with the files that it links to."""

import io
import os
import posixpath
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from farfield.errors import FarfieldError
from farfield.sources.file_states import file_state, note_lookup

LARGEST_PIECE = 256 << 20
"""Bytes of a tile, a node or an index, packed or unpacked."""
ABSENT = "absent"
"""The version of a file that does not exist."""

_COPIED_AT_ONCE = 8 << 20
_READ_AHEAD = 1 << 14


class MissingFileError(FarfieldError):
    """The file is not on the disk, or the server says that it has none."""


class Origin(ABC):
    """Its text is its path, or its URL without secrets."""

    path: Path | None = None
    """None if it is on a server."""
    relative: str
    """Its path from the declared file's folder."""
    versions: dict[str, str | None]
    """Of the declared file and all linked ones that were read, by `relative`. None is unknown."""

    @property
    def name(self) -> str:
        return posixpath.basename(self.relative)

    @property
    def is_template(self) -> bool:
        """Whether it is a URL that stands for many map tiles."""
        return self.path is None and "{z}" in self.relative

    @property
    @abstractmethod
    def identity(self) -> str:
        """All that tells it from other files. It may hold secrets."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def version(self) -> str | None:
        """Text that changes whenever the content does; None if nothing tells."""

    @abstractmethod
    def read(self, offset: int, size: int) -> bytes:
        """Fewer bytes only at the file's end."""

    @abstractmethod
    def linked(self, reference: str) -> "Origin":
        """The file that a URI in this one names. It must be in or below the declared folder."""

    @abstractmethod
    def beside(self, relative: str) -> "Origin":
        """The file with this `relative`."""

    def exactly(self, offset: int, size: int) -> bytes:
        """A piece whose place the file itself has stated."""
        if offset < 0 or size < 0 or offset + size > self.size:
            raise self.problem(
                f"damaged or truncated: it has {self.size:,} bytes, but needs {offset + size:,}"
            )
        self.check_piece(size)
        return self.read(offset, size)

    def whole(self) -> bytes:
        return self.exactly(0, self.size)

    def copy_to(self, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            for offset in range(0, self.size, _COPIED_AT_ONCE):
                file.write(self.read(offset, _COPIED_AT_ONCE))

    def open(self) -> io.BufferedReader:
        return io.BufferedReader(_OriginStream(self), _READ_AHEAD)

    def unzipped(self, data: bytes, zlib_too: bool = False) -> bytes:
        """A piece of this file, unpacked if it is gzipped. Old vector tiles have zlib's header."""
        if not data.startswith((b"\x1f\x8b\x08", *(b"\x78\x9c", b"\x78\xda") * zlib_too)):
            return data
        stream = zlib.decompressobj(wbits=32 + zlib.MAX_WBITS)
        with self.parsing("gzip"):
            data = stream.decompress(data, LARGEST_PIECE + 1)
        self.check_piece(len(data))
        if not stream.eof:
            raise self.problem("damaged or truncated: its gzip stream has no end")
        return data

    def check_piece(self, size: int) -> None:
        if size > LARGEST_PIECE:
            raise self.problem(f"a piece that is read at once has over {LARGEST_PIECE >> 20} MiB")

    def problem(self, cause: str) -> FarfieldError:
        return FarfieldError(f"{self}: {cause}")

    @contextmanager
    def parsing(self, form: str) -> Iterator[None]:
        """Report whatever a decoder raises as damage to this file."""
        try:
            yield
        except (KeyboardInterrupt, SystemExit, FarfieldError):
            raise
        except BaseException as error:  # A panic in lazrs is not an Exception.
            if isinstance(error, OSError) and error.errno:  # As when the cache's disk is full.
                raise
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
            cause = cause.strip().partition("\n")[0][:200] or type(error).__name__
            raise self.problem(f"damaged or truncated, or not {form} ({cause})") from error


class LocalFile(Origin):
    path: Path

    def __init__(self, path: Path, shown: str | None = None) -> None:
        """`shown` is the URL of a file that was downloaded."""
        self.path, self._shown = path, shown
        self._folder, self.relative, self.versions = path.parent, path.name, {}

    def __str__(self) -> str:
        return self._shown or str(self.path)

    @property
    def identity(self) -> str:
        return str(self.path.resolve())

    @property
    def size(self) -> int:
        self._require()
        return self.path.stat().st_size

    def version(self) -> str:
        note_lookup(self.path / "*" if self.path.is_dir() else self.path)
        version = str(tuple(file_state(self.path))) if self.path.exists() else ABSENT
        self.versions.setdefault(self.relative, version)
        return version

    def read(self, offset: int, size: int) -> bytes:
        self._require()
        with self.path.open("rb") as file:
            file.seek(offset)
            return file.read(size)

    def linked(self, reference: str) -> "LocalFile":
        parts = urlsplit(reference.replace("\\", "/"))
        relative = posixpath.join(posixpath.dirname(self.relative), unquote(parts.path))
        relative = posixpath.normpath(relative)
        if parts.scheme or parts.netloc or relative.split("/")[0] in ("", "..") or "\0" in relative:
            raise self.problem(f"it names {parts.path[:200]!r}, which is outside its folder")
        return self.beside(relative)

    def beside(self, relative: str) -> "LocalFile":
        other = LocalFile(self._folder / relative)
        other._folder, other.relative, other.versions = self._folder, relative, self.versions
        return other

    def _require(self) -> None:
        if self.version() == ABSENT:
            raise MissingFileError(f"{self}: it does not exist")


class _OriginStream(io.RawIOBase):
    def __init__(self, origin: Origin) -> None:
        self._origin, self._position = origin, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._origin.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._origin.read(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
