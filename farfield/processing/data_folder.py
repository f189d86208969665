"""The folder that holds a catalog's shards: its lock, and clearing it after a killed build."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from farfield.atomic import TEMPORARY_SUFFIX
from farfield.errors import FarfieldError

log = logging.getLogger("farfield")

SCRATCH = "scratch"


def data_folder(catalog: Path) -> Path:
    return catalog.with_suffix(".data")


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Lock a data folder against other builds, and clear what a killed one left."""
    lock = filelock.FileLock(folder / "lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        log.warning("waiting for another build of %s", folder)
        lock.acquire()
    except OSError as error:
        raise FarfieldError(f"cannot write in {folder}: {error.strerror or error}") from error
    try:
        _clear(folder)
        yield
    finally:
        lock.release()


def clear_unless_locked(folder: Path) -> None:
    """Clear what a killed build left. If another has the lock, that one has done so."""
    with suppress(OSError), filelock.FileLock(folder / "lock", timeout=0):
        _clear(folder)


def _clear(folder: Path) -> None:
    shutil.rmtree(folder / SCRATCH, ignore_errors=True)
    for partial in folder.glob(f".*{TEMPORARY_SUFFIX}"):
        partial.unlink(missing_ok=True)
