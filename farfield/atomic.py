"""Atomic writes: readers see the old file or the new one, even after a power cut."""

import errno
import glob
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from farfield.errors import FarfieldError

TEMPORARY_SUFFIX = ".partial"

# How file systems that cannot sync a folder say so. A failing disk gives EIO or ENOSPC.
_CANNOT_SYNC = {errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EBADF}


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary name to write to. On success that file is synced and renamed to `path`."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{TEMPORARY_SUFFIX}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise FarfieldError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    with atomic_path(path) as temporary, temporary.open("w+b") as file:
        yield file


def atomic_write(path: Path, data: bytes | memoryview) -> None:
    with atomic_file(path) as file:
        file.write(data)


def clear_partials(path: Path) -> None:
    """Remove what killed writers of this file left."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 8}{TEMPORARY_SUFFIX}"):
        with suppress(OSError):
            partial.unlink()


def sync_folder(folder: Path) -> None:
    """Make the renames in a folder durable, where the file system can. Windows has no such call."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in _CANNOT_SYNC:
                raise
        finally:
            os.close(descriptor)
