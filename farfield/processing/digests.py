"""Content hashes of files, cached for as long as their size and times are unchanged."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path

from farfield.atomic import atomic_write
from farfield.errors import FarfieldError

# Hashes that this build did not ask for; another recipe may.
_MAX_UNUSED = 200_000
_CHECK = "check"


class Digests:
    def __init__(self, cache_file: Path) -> None:
        self._cache_file = cache_file
        self._used: dict[str, str] = {}
        try:
            self._known = dict(json.loads(cache_file.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._known = {}
        if self._known.pop(_CHECK, None) != _checksum_of(self._known):
            self._known = {}

    def __call__(self, files: Sequence[Path]) -> str:
        """One hash for the content of all these files."""
        return hashlib.sha256("".join(map(self._of_file, files)).encode()).hexdigest()

    def save(self) -> None:
        if not self._used.items() <= self._known.items():
            unused = [item for item in self._known.items() if item[0] not in self._used]
            hashes = dict(unused[-_MAX_UNUSED:]) | self._used
            atomic_write(
                self._cache_file, json.dumps(hashes | {_CHECK: _checksum_of(hashes)}).encode()
            )

    def _of_file(self, path: Path) -> str:
        if path.is_dir():  # some formats are folders
            return self(sorted(path.iterdir()))
        try:
            status = path.stat()
            state = f":{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}".encode()
            key = hashlib.sha256(os.fsencode(path.absolute()) + state).hexdigest()[:32]
            known = self._used.get(key) or self._known.get(key)
            self._used[key] = known if isinstance(known, str) else _hash_of(path)
            return self._used[key]
        except OSError as error:
            raise FarfieldError(f"cannot read {path}: {error.strerror or error}") from error


def _checksum_of(hashes: dict[str, str]) -> str:
    """A damaged hash would pass for a changed source, and go into the provenance."""
    return hashlib.sha256(json.dumps(hashes).encode()).hexdigest()[:16]


def _hash_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
