"""Counts the entries of a GeoJSON file, to warn of those that GDAL silently skips."""

import json
from pathlib import Path

from farfield.sources import archives
from farfield.text import decode

SEQUENCE = "GeoJSONSeq"
DRIVERS = ("GeoJSON", SEQUENCE)
_MAX_BYTES = 64 << 20
_RECORD_START = b"\x1e"


def count_entries(path: Path, member: str | None, driver: str, encoding: str | None = None) -> int:
    """The number of entries, valid features or not; 0 if the file is too large to count."""
    with archives.opened(path, member) as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        return 0
    return _records(content) if driver == SEQUENCE else _collection_size(content, encoding)


def skipped_warnings(held: int, read: int) -> tuple[str, ...]:
    if held <= read:
        return ()
    cause = 'entries that are not JSON objects with "type": "Feature"'
    return (f"{cause}, left out: {held - read:,} of {held:,}",)


def _records(content: bytes) -> int:
    separator = _RECORD_START if content.startswith(_RECORD_START) else b"\n"
    return sum(b"{" in record for record in content.split(separator))


def _collection_size(content: bytes, encoding: str | None) -> int:
    try:
        text = decode(content, encoding)
        size = json.loads(text, object_hook=_size, parse_float=len, strict=False)
    except (ValueError, RecursionError):
        return 0  # GDAL forgives more than JSON allows.
    return size if isinstance(size, int) else 0


def _size(members: dict[str, object]) -> int:
    """Stands in for each parsed object, so that none stays in memory."""
    features = members.get("features")
    return len(features) if isinstance(features, list) else 0
