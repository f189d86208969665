"""Reads source files inside `.zip` and `.gz` archives, and refuses zip bombs."""

import gzip
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO, cast

from farfield.errors import FarfieldError
from farfield.sources.file_states import FileState, file_state

ALWAYS_UNPACKED = 256 << 20
"""Bytes. Up to here any ratio is accepted: a tile of open sea shrinks a thousand times."""
HIGHEST_RATIO = 200

_CITY_MODEL = re.compile(rb'[<:]CityModel\b|"CityJSON"|"CityObjects"')

_seen_states: dict[Path, dict[FileState, int]] = {}


def is_zip(path: Path) -> bool:
    return path.suffix.lower() in (".zip", ".kmz")


def is_gzip(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def inner_suffix(path: Path) -> str:
    """`.json` for both a.JSON and a.json.gz."""
    return (path.with_suffix("") if is_gzip(path) else path).suffix.lower()


def members(path: Path) -> list[str]:
    """The names of the files in a zip archive."""
    with _unpacking(path), zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
    _check_ratio(path, sum(entry.file_size for entry in entries), path.stat().st_size)
    names = (_name(entry) for entry in entries if not entry.is_dir())
    return [name for name in names if not {"..", "__MACOSX"} & set(name.split("/"))]


def city_model(path: Path) -> str | None:
    """The member of a zip archive that is CityGML or CityJSON."""
    suffixes = (".gml", ".xml", ".citygml", ".json", ".jsonl", ".cityjson")
    heads = starts(path, 1 << 16, suffixes) if is_zip(path) else ()
    found = [name for name, start in heads if _CITY_MODEL.search(start)]
    if len(found) > 1:
        raise FarfieldError(f"{path}: it holds {len(found)} city models; unpack it first")
    return found[0] if found else None


def starts(path: Path, size: int, suffixes: tuple[str, ...] = ("",)) -> Iterator[tuple[str, bytes]]:
    """The names and first bytes of a zip archive's `members`."""
    wanted = {name for name in members(path) if name.lower().endswith(suffixes)}
    with _unpacking(path), zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            if (name := _name(entry)) in wanted:
                with _open_entry(archive, entry) as file:
                    yield name, file.read(size)


def gdal_spelling(path: Path) -> str:
    """The absolute path as UTF-8, which GDAL needs whatever the locale."""
    try:
        return os.fsencode(path.absolute()).decode()
    except UnicodeError as error:
        raise FarfieldError(
            f"{path}: its path is not UTF-8, which GDAL needs; rename it"
        ) from error


def gdal_name(path: Path, member: str = "") -> str:
    """GDAL's virtual path for the content of a gzip file, or a member of a zip archive."""
    if is_zip(path):
        return f"/vsizip/{_unused_spelling(path)}/{member}".rstrip("/")
    _check_gzip(path)
    return f"/vsigzip/{_unused_spelling(path)}"


def _unused_spelling(path: Path) -> str:
    """GDAL remembers an archive's layout by its name: each new content gets one more `./`."""
    with _unpacking(path):
        states = _seen_states.setdefault(path.absolute(), {})
        changes = states.setdefault(file_state(path), len(states))
    spelling = gdal_spelling(path)
    name_starts = spelling.rindex(os.sep) + 1
    return spelling[:name_starts] + "./" * changes + spelling[name_starts:]


@contextmanager
def opened(path: Path, member: str | None = None) -> Iterator[IO[bytes]]:
    """The bytes of a plain file, a gzip file, or one of a zip archive's `members`."""
    with _unpacking(path):
        if member is not None:
            with zipfile.ZipFile(path) as archive:
                entry = next(entry for entry in archive.infolist() if _name(entry) == member)
                with _open_entry(archive, entry) as file:
                    yield file
        elif is_gzip(path):
            _check_gzip(path)
            with gzip.open(path) as stream:
                yield cast(IO[bytes], stream)
        else:
            with path.open("rb") as file:
                yield file


def _name(entry: zipfile.ZipInfo) -> str:
    return entry.filename.replace("\\", "/")


def _open_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    if entry.flag_bits & 1:
        raise FarfieldError(f"{archive.filename}: it needs a password; unpack it first")
    return archive.open(entry)


def _check_gzip(path: Path) -> None:
    with _unpacking(path):
        _count_gzip(path, file_state(path))


@lru_cache(maxsize=4096)
def _count_gzip(path: Path, _state: FileState) -> None:
    """Check the unpacked size by reading: the stored one wraps at 4 GiB, and may be false."""
    size = 0
    with path.open("rb") as file, gzip.open(file) as stream:
        while block := stream.read(1 << 20):
            size += len(block)
            _check_ratio(path, size, file.tell())


def _check_ratio(path: Path, unpacked: int, packed: int) -> None:
    if unpacked > max(ALWAYS_UNPACKED, HIGHEST_RATIO * packed):
        raise FarfieldError(
            f"{path}: it unpacks to more than {ALWAYS_UNPACKED >> 20} MiB and {HIGHEST_RATIO} "
            "times its size; if that is right, unpack it first"
        )


@contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise FarfieldError(f"{path}: damaged or truncated ({error})") from error
    except NotImplementedError as error:
        raise FarfieldError(f"{path}: {error}; unpack it first") from error
    except OSError as error:
        raise FarfieldError(f"{path}: {error.strerror or error}") from error
