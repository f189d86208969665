"""Keeps each extract for as long as all the files that it was made from are unchanged."""

import filecmp
import hashlib
import json
import shutil
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import NamedTuple

import filelock

from farfield.atomic import atomic_write
from farfield.errors import FarfieldError
from farfield.folders import extracts_folder
from farfield.sources.extracts.origin import Origin

CONNECTIONS = 8
MOST_BYTES = 20 << 30
"""Beyond this, the extracts that were unused for the longest are deleted."""
SPARED_SECONDS = 24 * 3600
"""An extract that was used since then may belong to a build that is running."""

_VERSION = 3
_RECORD, _LOCK = "record.json", "lock"


class Extract(NamedTuple):
    """A local file that stands for a source. The same source always gives the same bytes."""

    path: Path | None
    """None if nothing lies within `bounds`."""
    warnings: tuple[str, ...] = ()


_settled: ContextVar[dict[Path, Extract]] = ContextVar("extracts")


@contextmanager
def asking_once() -> Iterator[None]:
    """Within it, datasets that share an extract do not each ask its server again."""
    token = _settled.set(_settled.get({}))
    try:
        yield
    finally:
        _settled.reset(token)


def cached(origin: Origin, settings: object, write: Callable[[Path], Extract]) -> Extract:
    """What `write` puts into an empty folder. The `repr` of `settings` has all else that counts."""
    key = ascii((_VERSION, origin.identity, settings))
    home = extracts_folder() / hashlib.sha256(key.encode()).hexdigest()[:24]
    settled = {} if origin.path else _settled.get({})
    if home not in settled:
        home.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(home / _LOCK):
            settled[home] = _recall(home, origin) or _make(home, origin, write)
            (home / _RECORD).touch()
        _trim(home.parent)
    return settled[home]


def _make(home: Path, origin: Origin, write: Callable[[Path], Extract]) -> Extract:
    earlier = _folders_in(home)
    (folder := home / uuid.uuid4().hex[:8]).mkdir()
    try:
        if origin.path:
            origin.version()
        made = write(folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    # The same content keeps its path, which another dataset or build may be reading.
    kept = next((each for each in earlier if _are_alike(each, folder)), folder)
    path = made.path and kept / made.path.relative_to(folder)
    sizes = {f"{kept.name}/{name}": size for name, size in _sizes(kept).items()}
    record = [path and path.relative_to(home).as_posix(), made.warnings, origin.versions, sizes]
    atomic_write(home / _RECORD, json.dumps(record).encode())
    for outdated in {*earlier, folder} - {kept}:
        shutil.rmtree(outdated, ignore_errors=True)
    return made._replace(path=path)


def _folders_in(home: Path) -> list[Path]:
    return list(home.glob("?" * 8))


def _sizes(folder: Path) -> dict[str, int]:
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.stat().st_size for file in files}


def _are_alike(one: Path, other: Path) -> bool:
    sizes = _sizes(one)
    return sizes == _sizes(other) and all(filecmp.cmp(one / n, other / n, False) for n in sizes)


@cache
def _trim(extracts: Path) -> None:
    """Once in a process, since it reads every record."""
    records, total = [], 0
    for record in extracts.glob(f"*/{_RECORD}"):
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            size = sum(json.loads(record.read_bytes())[3].values())
            records.append((record.stat().st_mtime, size, record))
    for _, size, record in sorted(records, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with suppress(OSError), filelock.FileLock(record.with_name(_LOCK), timeout=0):
                if record.stat().st_mtime < time.time() - SPARED_SECONDS:
                    record.unlink()
                    for folder in _folders_in(record.parent):
                        shutil.rmtree(folder)


def _recall(home: Path, origin: Origin) -> Extract | None:
    try:
        name, warnings, versions, sizes = json.loads((home / _RECORD).read_bytes())
        if any((home / file).stat().st_size != size for file, size in sizes.items()):
            return None
    except (OSError, ValueError, TypeError, AttributeError):
        return None
    return Extract(name and home / name, tuple(warnings)) if _unchanged(origin, versions) else None


def _unchanged(origin: Origin, versions: Mapping[str, str | None]) -> bool:
    def holds(relative: str) -> bool:
        if relative == origin.relative:
            return origin.version() == versions[relative]
        try:
            return origin.beside(relative).version() == versions[relative]
        except FarfieldError:  # It may need a token that its link had.
            return False

    if not versions or None in versions.values():
        return False
    if origin.path:
        return all(map(holds, versions))
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        return all(pool.map(holds, versions))


def file_name(origin: Origin, suffix: str = "") -> str:
    """A name for an extract that is safe on any disk, and recalls its origin in messages."""
    name = origin.name
    if origin.is_template or name.lower() in ("ept.json", "layer.json"):
        name = Path(str(origin).partition("{")[0] + "_").parent.name  # It tells them apart.
    name = "".join(c if c.isalnum() or c in "._-" else "_" for c in name)[-60:]
    return name if name.lower().endswith(suffix) else name + suffix
