"""Keeps each extract for as long as all the files that it was made from are unchanged."""

import hashlib
import json
import shutil
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import filelock

from farfield.atomic import atomic_write
from farfield.errors import FarfieldError
from farfield.folders import extracts_folder
from farfield.sources.extracts.origin import Origin

CONNECTIONS = 8

_VERSION = 1
_RECORD = "record.json"


class Extract(NamedTuple):
    """A local file that stands for a source. The same source always gives the same bytes."""

    path: Path | None
    """None if nothing lies within `bounds`."""
    warnings: tuple[str, ...] = ()


def cached(origin: Origin, settings: object, write: Callable[[Path], Extract]) -> Extract:
    """What `write` puts into an empty folder. The `repr` of `settings` has all else that counts."""
    key = ascii((_VERSION, origin.identity, settings))
    home = extracts_folder() / hashlib.sha256(key.encode()).hexdigest()[:24]
    home.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(home / "lock"):
        if kept := _recall(home, origin):
            return kept
        (folder := home / uuid.uuid4().hex[:8]).mkdir()
        try:
            if origin.path:
                origin.version()
            made = write(folder)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        name = made.path and made.path.relative_to(home).as_posix()
        record = [name, made.warnings, origin.versions, _sizes(home, folder)]
        atomic_write(home / _RECORD, json.dumps(record).encode())
        for outdated in set(home.glob("?" * 8)) - {folder}:
            shutil.rmtree(outdated, ignore_errors=True)
        return made


def _sizes(home: Path, folder: Path) -> dict[str, int]:
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(home).as_posix(): file.stat().st_size for file in files}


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
    if name.lower() in ("ept.json", "layer.json"):  # Their folders tell them apart.
        name = Path(str(origin)).parent.name
    name = "".join(c if c.isalnum() or c in "._-" else "_" for c in name)[-60:]
    return name if name.lower().endswith(suffix) else name + suffix
