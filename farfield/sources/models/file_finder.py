"""Finds the files that a model names, however their paths were written."""

import os
from pathlib import Path
from urllib.parse import unquote

from farfield.sources.file_states import note_lookup

_DEEPEST = 64


class FileFinder:
    """Never gives a file outside `allowed`, so a model cannot pull in unrelated ones."""

    def __init__(self, source: Path, allowed: str) -> None:
        self._folder = source.parent
        self._allowed = (source.parent / allowed.replace("\\", "/")).resolve()
        self._listings: dict[Path, dict[str, str]] = {}
        self.found: dict[str, Path] = {}
        self.missing: list[str] = []

    def find(self, name: str, suffix: str | None = None) -> Path | None:
        """The file, if it has that suffix. The outcome is recorded in `found` or `missing`."""
        if (path := self._search(name)) and suffix in (None, path.suffix.lower()):
            return self.found.setdefault(name, path)
        self.missing.append(name)
        return None

    def exactly(self, name: str) -> Path | None:
        """The file at a relative POSIX path, in any letter case."""
        return self._follow(self._folder, name.split("/"))

    def _search(self, name: str) -> Path | None:
        """Tries the whole path, then ever shorter ends of it: it may be another machine's."""
        for spelling in dict.fromkeys([name, unquote(name)]):
            parts = [part for part in spelling.strip().replace("\\", "/").split("/") if part]
            parts = parts[-_DEEPEST:]
            for skipped in range(len(parts)):
                for folder in (self._folder, self._allowed):
                    if found := self._follow(folder, parts[skipped:]):
                        return found
        return None

    def _follow(self, path: Path, parts: list[str]) -> Path | None:
        try:
            for part in parts:
                if not (path / part).exists():
                    note_lookup(path / part)
                    if path not in self._listings:
                        self._listings[path] = {n.casefold(): n for n in sorted(os.listdir(path))}  # noqa: PTH208
                    part = self._listings[path].get(part.casefold(), part)
                path = path / part
            return path if path.is_file() and path.resolve().is_relative_to(self._allowed) else None
        except (OSError, ValueError):
            return None
