"""Tells whether files have changed, without reading them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

_lookups: ContextVar[set[Path] | None] = ContextVar("lookups", default=None)


class FileState(NamedTuple):
    """A file's size and times, as a cache key. Programs can restore all but `changed`."""

    size: int
    modified: int
    changed: int

    @classmethod
    def of(cls, status: os.stat_result) -> "FileState":
        return cls(status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def file_state(path: Path) -> FileState:
    return FileState.of(path.stat())


def note_lookup(path: Path) -> None:
    """Say that a survey depends on a file that may be absent, so that `build` watches it.

    Companions need no note, nor do files beside a source whose names agree up to the first dot.
    A name with `*` is a pattern.
    """
    if (paths := _lookups.get()) is not None:
        paths.add(path)


@contextmanager
def noted_lookups() -> Iterator[set[Path]]:
    paths: set[Path] = set()
    token = _lookups.set(paths)
    try:
        yield paths
    finally:
        _lookups.reset(token)
