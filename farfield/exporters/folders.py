"""Writes an export folder all at once, replacing only an earlier export that is unchanged."""

import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from farfield.errors import UsageError

RECEIPT = ".farfield-export"
"""Holds a hash of the names, sizes and times of the files that were written."""
_STAGING = re.compile(r"\.farfield-[0-9a-f]{8}\.partial")


@contextmanager
def output_folder(path: Path) -> Iterator[Path]:
    """A folder whose content takes the place of that of `path` only once it is complete."""
    if path.exists() and not path.is_dir():
        raise UsageError(f"{path} is a file; name a folder to write to")
    is_new = not path.exists()
    path.mkdir(parents=True, exist_ok=True)
    _check_replaceable(path)
    _clear_abandoned(path)
    staging = path / f".farfield-{uuid.uuid4().hex[:8]}.partial"
    new, old = staging / "new", staging / "old"
    in_use = filelock.FileLock(staging / "lock")
    try:
        staging.mkdir()
        with suppress(OSError, NotImplementedError):  # Some mounted stores have no locks.
            in_use.acquire()
        new.mkdir()
        old.mkdir()
        yield new
        (new / RECEIPT).write_bytes(_fingerprint(new))
        _check_replaceable(path)  # An export can take hours.
        _move_all(
            [(each, old / each.name) for each in _entries(path)]
            + [(each, path / each.name) for each in _entries(new)]
        )
    finally:
        in_use.release()
        shutil.rmtree(staging, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                path.rmdir()


def _clear_abandoned(folder: Path) -> None:
    """Removes the staging folders of killed exports, which would be published with this one."""
    for staging in folder.iterdir():
        if _STAGING.fullmatch(staging.name) and (staging / "new").is_dir():
            with suppress(OSError, NotImplementedError):  # It is locked while its export runs.
                with filelock.FileLock(staging / "lock", timeout=0):
                    pass
                shutil.rmtree(staging)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """All of them or, if one fails, none."""
    with ExitStack() as undo:
        for source, target in moves:
            source.rename(target)
            undo.callback(target.rename, source)
        undo.pop_all()


def _entries(folder: Path) -> list[Path]:
    return sorted(each for each in folder.iterdir() if not _STAGING.fullmatch(each.name))


def _check_replaceable(folder: Path) -> None:
    if not _entries(folder):
        return
    if not (folder / RECEIPT).is_file():
        raise UsageError(f"{folder} is not empty; name a new or empty folder")
    if (folder / RECEIPT).read_bytes() != _fingerprint(folder):
        raise UsageError(
            f"{folder} holds an export, but files were changed or added since; "
            "name another folder, or remove this one"
        )


def _fingerprint(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for parent, folders, files in os.walk(folder):
        folders[:] = sorted(name for name in folders if not _STAGING.fullmatch(name))
        for name in [*folders, *sorted(files)]:
            path = Path(parent, name)
            if path != folder / RECEIPT:
                status = path.lstat()
                facts = () if path.is_dir() else (status.st_size, status.st_mtime_ns)
                digest.update(ascii((path.relative_to(folder).parts, facts)).encode())
    return digest.hexdigest().encode()
