"""The byte-range interface that every read of a built catalog goes through."""

import os
import threading
from collections import OrderedDict
from pathlib import Path
from typing import Any, BinaryIO, Protocol
from weakref import WeakSet

from farfield.errors import CatalogError

OPEN_FILES = 64


class Ranges(Protocol):
    """Named files that can be read in pieces, from any thread."""

    in_pack: bool
    """Whether the files are members of a pack."""

    def read(self, name: str, offset: int, size: int) -> bytes:
        """Up to `size` bytes; fewer only at the end of the file."""

    def locate(self, name: str) -> str:
        """The file's path or URL, for messages."""

    def forget(self, name: str, /) -> None:
        """Drop any copy of a file that proved to be damaged."""

    def close(self) -> None:
        """Close open files. A later read opens them again."""


class FolderRanges:
    """Files below a local folder."""

    in_pack = False

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._open: OrderedDict[str, BinaryIO] = OrderedDict()
        self._lock = threading.Lock()
        _FOLDERS.add(self)

    def read(self, name: str, offset: int, size: int) -> bytes:
        try:
            with self._lock:
                file = self._open.pop(name, None) or (self.folder / name).open("rb", buffering=0)
                self._open[name] = file
                if len(self._open) > OPEN_FILES:
                    self._open.popitem(last=False)[1].close()
                available = file.seek(0, 2) - offset
                if min(size, available) <= 0 or offset < 0:
                    return b""
                file.seek(offset)
                return file.read(min(size, available))
        except OSError as error:
            raise CatalogError(f"{self.locate(name)}: {error.strerror or error}") from error

    def locate(self, name: str) -> str:
        return str(self.folder / name)

    def forget(self, _name: str, /) -> None:
        self.close()  # a build may have repaired it under the same name

    def close(self) -> None:
        with self._lock:
            while self._open:
                self._open.popitem()[1].close()

    def __del__(self) -> None:
        self.close()

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return FolderRanges, (self.folder,)


_FOLDERS: WeakSet[FolderRanges] = WeakSet()


def _after_fork() -> None:
    """A child shares its parent's positions in open files, and may inherit a lock that is held."""
    for ranges in _FOLDERS:
        ranges._lock = threading.Lock()
        ranges.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
