"""Notices source files that change during a build, or between two builds."""

import os
import re
import stat
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from fnmatch import translate
from pathlib import Path

from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.folders import extracts_folder
from farfield.sources.file_states import FileState
from farfield.sources.paths import expand

States = dict[str, tuple[FileState, ...]]
"""By path: nothing for a folder, a file's state, or for a link its target's and then its own."""

_LOG = "-wal"  # Of an SQLite database, such as a GeoPackage that is open in QGIS.
# GDAL reads these with a file's data whenever they exist, whatever its survey found.
_READ_IF_PRESENT = (".aux.xml", ".msk", ".ovr", ".cpg", _LOG)


class SourceWatch:
    """The states of a declaration's files and their namesakes, from before any was read.

    Namesakes lie in one folder and agree up to the first dot, as a raster and its world file do.
    """

    def __init__(self, datasets: Mapping[str, Dataset], folder: Path) -> None:
        self.started = time.time_ns()
        self.matches = {name: _matches(dataset, folder) for name, dataset in datasets.items()}
        """For each dataset, the files of each of its patterns."""
        self.matched = {file for each in self.matches.values() for files in each for file in files}
        self.states = namesake_states(self.matched)
        if logged := [file for file in self.matched if file + _LOG in self.states]:
            _merge_left_logs(logged)
            self.states = namesake_states(self.matched)
        self.found_later: set[str] = set()

    def size_of(self, datasets: Iterable[str]) -> int:
        files = (file for name in datasets for files in self.matches[name] for file in files)
        return sum(state.size for file in files for state in self.states.get(file, ())[:1])

    def add(self, paths: Iterable[Path]) -> None:
        """Also watch files that the surveys found. One written since the start has changed."""
        self.found_later |= set(map(str, paths)) - self.matched
        extracts = str(extracts_folder()) + os.sep  # The build itself has made these.
        for path, states in namesake_states(self.found_later).items():
            times = (at for state in states for at in (state.modified, state.changed))
            written = any(self.started < at <= time.time_ns() for at in times)
            if not written or path.startswith(extracts):
                self.states.setdefault(path, states)

    def check(self, paths: Iterable[Path]) -> None:
        """Raise if any of these files has been touched since the build began."""
        used = set(map(str, paths))
        current = namesake_states(used)
        for path in sorted(used | current.keys()):
            matters = path in used or path.lower().endswith(_READ_IF_PRESENT)
            if current.get(path) != self.states.get(path) and (matters or _in_one_of(path, used)):
                raise FarfieldError(
                    f"{path} changed during the build, so nothing read since then is kept. "
                    "Build again"
                )


def namesake_states(paths: Iterable[str]) -> States:
    """The states of these files and their namesakes. A name with `*` is a pattern."""
    wanted: defaultdict[str, set[str]] = defaultdict(set)
    for folder, name in map(os.path.split, paths):
        wanted[folder].add(name)
    states: States = {}
    for folder, names in wanted.items():
        stems = set(map(_stem, names))
        listing = _listing(folder)
        listed = {name for name in listing if _stem(name) in stems}
        if patterns := [translate(name) for name in names if "*" in name]:
            listed.update(filter(re.compile("|".join(patterns), re.IGNORECASE).match, listing))
        for name in listed | names:
            with suppress(OSError, ValueError):
                states.update(_states_of(os.path.join(folder, name)))  # noqa: PTH118
    return states


def _states_of(path: str) -> Iterator[tuple[str, tuple[FileState, ...]]]:
    own = os.lstat(path)
    statuses = (Path(path).stat(), own) if stat.S_ISLNK(own.st_mode) else (own,)
    if stat.S_ISDIR(statuses[0].st_mode):
        yield path, ()
        for name in _listing(path) if path.lower().endswith(".gdb") else ():
            yield from _states_of(os.path.join(path, name))  # noqa: PTH118
    elif not path.endswith((_LOG, "-shm")):
        yield path, tuple(map(FileState.of, statuses))
    elif path.endswith(_LOG) and own.st_size:
        # Merely reading a database makes an empty log, sets its owner, and writes its index.
        yield path, (FileState.of(own)._replace(changed=0),)


def _merge_left_logs(databases: Iterable[str]) -> None:
    """The first reader moves a crashed editor's log into its database. That is no change."""
    import sqlite3

    for database in databases:
        with suppress(sqlite3.Error), closing(sqlite3.connect(database)) as connection:
            connection.execute("pragma schema_version")


def _in_one_of(path: str, folders: set[str]) -> bool:
    return os.path.split(path)[0] in folders


def _matches(dataset: Dataset, folder: Path) -> Sequence[Sequence[str]]:
    patterns = [dataset.path] if isinstance(dataset.path, str) else dataset.path
    return [list(map(str, expand(pattern, folder))) for pattern in patterns]


def _listing(folder: str) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208
    except (OSError, ValueError):
        return []


def _stem(name: str) -> str:
    return name.partition(".")[0].casefold()
