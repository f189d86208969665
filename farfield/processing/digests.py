"""Content hashes and other facts of files, remembered for as long as the files are untouched."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from farfield.catalog.store import publish_bytes
from farfield.errors import FarfieldError

# Facts that this build did not ask for; another recipe may.
_MOST_UNUSED = 200_000
_CHECK = "check"


class Digests:
    def __init__(self, memo: Path) -> None:
        self._memo = memo
        self._used: dict[str, str] = {}
        try:
            self._known = dict(json.loads(memo.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._known = {}
        if self._known.pop(_CHECK, None) != _check_of(self._known):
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
        if not self._used.items() <= self._known.items():
            unused = [item for item in self._known.items() if item[0] not in self._used]
            facts = dict(unused[-_MOST_UNUSED:]) | self._used
            publish_bytes(self._memo, json.dumps(facts | {_CHECK: _check_of(facts)}).encode())

    def _of_file(self, path: Path) -> str:
        if path.is_dir():  # some formats are folders
            return self(sorted(path.iterdir()))
        try:
            return self.remembered("", [path], lambda: _hash_of(path))
        except OSError as error:
            raise FarfieldError(f"cannot read {path}: {error.strerror or error}") from error


def _check_of(facts: dict[str, str]) -> str:
    """A damaged hash would pass for a changed source, and go into the provenance."""
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


def _hash_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
