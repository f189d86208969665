"""Content hashes and other facts of files, remembered for as long as the files are untouched."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from farfield.catalog.store import publish_bytes
from farfield.errors import FarfieldError


class Digests:
    def __init__(self, memo: Path) -> None:
        self._memo = memo
        self._used: dict[str, str] = {}
        try:
            self._known = dict(json.loads(memo.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._known = {}

    def __call__(self, files: Sequence[Path]) -> str:
        """One hash for the content of all these files."""
        return hashlib.sha256("".join(map(self._of_file, files)).encode()).hexdigest()

    def remembered(self, what: str, files: Sequence[Path], find: Callable[[], str]) -> str:
        """What `find` gave when these files were last as they are now."""
        states = hashlib.sha256(what.encode())
        for path in files:
            status = path.stat()
            states.update(os.fsencode(path.absolute()))
            states.update(f":{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}".encode())
        key = states.hexdigest()[:32]
        fact = self._used.get(key) or self._known.get(key)
        self._used[key] = fact if isinstance(fact, str) else find()
        return self._used[key]

    def save(self) -> None:
        if self._used != self._known:
            publish_bytes(self._memo, json.dumps(self._used).encode())

    def _of_file(self, path: Path) -> str:
        if path.is_dir():  # some formats are folders
            return self(sorted(path.iterdir()))
        try:
            return self.remembered("", [path], lambda: _hash_of(path))
        except OSError as error:
            raise FarfieldError(f"cannot read {path}: {error.strerror or error}") from error


def _hash_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
