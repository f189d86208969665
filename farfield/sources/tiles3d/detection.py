"""Tells tilesets and tiles from other files."""

import re
import zlib
from contextlib import suppress
from pathlib import Path

from farfield.errors import FarfieldError
from farfield.sources import archives

FORMAT = "3dtiles"
"""In a survey's details."""
ROOT = "tileset.json"
TILE_SUFFIXES = (".b3dm", ".i3dm", ".pnts", ".cmpt")
GLTF_SUFFIXES = (".glb", ".gltf")
GZIP = b"\x1f\x8b"
SNIFFED = 1 << 16

_MARK = re.compile(rb'"(geometricError|boundingVolume)"\s*:')


def is_tiles(path: Path) -> bool:
    """Whether it is a tileset, an archive of one, or a tile in a format that only they have."""
    suffix = path.suffix.lower()
    if suffix in (*TILE_SUFFIXES, ".3tz") or path.name.lower() == ROOT:
        return True
    try:
        if suffix == ".zip":
            return bool(roots_among(archives.members(path)))
        return suffix == ".json" and _looks_like_tileset(path)
    except (FarfieldError, OSError):
        return False  # Another reader says what is wrong with it.


def holds_tiled_points(path: Path) -> bool:
    """Whether a point cloud is read as tiles. A glTF is one tile."""
    return path.suffix.lower() in GLTF_SUFFIXES or is_tiles(path)


def has_property_tables(path: Path) -> bool:
    """Whether it is a glTF with structural metadata."""
    if path.suffix.lower() not in GLTF_SUFFIXES:
        return False
    with archives.opened(path) as file:
        start = file.read(20)
        described = int.from_bytes(start[12:16], "little") if start[:4] == b"glTF" else -1
        return b'"propertyTables"' in file.read(min(described, path.stat().st_size))


def is_archive(path: Path) -> bool:
    return path.suffix.lower() in (".zip", ".3tz")


def roots_among(names: list[str]) -> list[str]:
    """The topmost files of an archive that are called `tileset.json`."""
    found = [name for name in names if name.lower().rpartition("/")[2] == ROOT]
    depth = min((name.count("/") for name in found), default=0)
    return [name for name in found if name.count("/") == depth]


def starts_as_tileset(start: bytes) -> bool:
    if start.startswith(GZIP):
        with suppress(zlib.error):
            start = zlib.decompressobj(31).decompress(start, SNIFFED)
    return bool(_MARK.search(start)) and (b'"asset"' in start or b'"root"' in start)


def _looks_like_tileset(path: Path) -> bool:
    """A long schema may come before the root, so the file's end counts too."""
    with path.open("rb") as file:
        start = file.read(SNIFFED)
        file.seek(max(path.stat().st_size - SNIFFED, 0))
        return starts_as_tileset(start + file.read())
