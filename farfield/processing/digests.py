"""Content hashes of source files, remembered for as long as a file is untouched."""

import hashlib
import json
import os
from collections.abc import Sequence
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

    def save(self) -> None:
        if self._used != self._known:
            publish_bytes(self._memo, json.dumps(self._used).encode())

    def _of_file(self, path: Path) -> str:
        if path.is_dir():  # some formats are folders
            return self(sorted(path.iterdir()))
        try:
            status = path.stat()
            state = f":{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}".encode()
            key = hashlib.sha256(os.fsencode(path.absolute()) + state).hexdigest()[:32]
            digest = self._used.get(key) or self._known.get(key)
            if not isinstance(digest, str):
                with path.open("rb") as file:
                    digest = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise FarfieldError(f"cannot read {path}: {error.strerror or error}") from error
        self._used[key] = digest
        return digest
