"""Expands a dataset's `path`, which may be a glob, into files."""

import difflib
import glob
import os
import re
import unicodedata
from pathlib import Path

from farfield.catalog.remote import is_url
from farfield.sources.tile_folders import files_of_set

# A wide pattern such as `tiles/*` also catches these, which are read with their main file.
_SIDECARS = (
    *(".aux.xml", ".ovr", ".msk", ".prj", ".wld", ".tfw", ".tifw", ".pgw", ".pngw", ".jgw"),
    *(".jpgw", ".j2w", ".hdr", ".dbf", ".shx", ".cpg", ".qix", ".sbn", ".sbx", ".lax", ".mtl"),
)


def expand(pattern: str, folder: Path) -> list[Path]:
    """The files of one path or glob, sorted. A file of exactly that name goes before a glob."""
    if is_url(pattern):
        return []
    portable = pattern.replace("\\", "/")
    # macOS and other systems store accented letters differently.
    forms = [unicodedata.normalize(form, portable) for form in ("NFC", "NFD")]
    for spelling in dict.fromkeys([pattern, portable, *forms]):
        path = _absolute(spelling, folder)
        if _is_file(path) or (path.suffix.lower() == ".gdb" and path.is_dir()):
            return [path]
        if _is_file(path / "tileset.json"):
            return [path / "tileset.json"]
        if matches := _tiles(path) or _matches(path):
            return matches
    return []


def why_nothing(pattern: str, folder: Path) -> str:
    """The error message for a path that names no file."""
    path = _absolute(pattern.replace("\\", "/"), folder)
    try:
        if path.is_dir():
            return f"{path} is a folder; name its files, as in {pattern.rstrip('/')}/*"
        names = {entry.name.lower(): entry.name for entry in path.parent.iterdir()}
    except (OSError, ValueError):
        names = {}
    if re.search(r"[*?]", pattern):
        return f"no file matches {path}"
    near = difflib.get_close_matches(path.name.lower(), names, n=1)
    return f"{path} does not exist" + (f"; did you mean {names[near[0]]}?" if near else "")


def _absolute(spelling: str, folder: Path) -> Path:
    try:
        os.fsencode(spelling)
    except UnicodeEncodeError:  # The locale is plain ASCII, but names on disk are still UTF-8.
        spelling = os.fsdecode(spelling.encode(errors="replace"))
    if spelling.startswith("~/"):
        return Path(spelling).expanduser()
    return folder.absolute() / spelling


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def _tiles(path: Path) -> list[Path]:
    try:
        return files_of_set(path) if path.is_dir() else []
    except OSError:
        return []


def _matches(path: Path) -> list[Path]:
    # Folders that exist are meant literally, even with brackets in their names.
    try:
        root = next(parent for parent in path.parents if parent.is_dir())
        pattern = str(path.relative_to(root))
        found = glob.glob(pattern, root_dir=root, recursive=True)  # noqa: PTH207
        if not found and "[" in pattern:
            literal = pattern.replace("[", "[[]")
            found = glob.glob(literal, root_dir=root, recursive=True)  # noqa: PTH207
    except (OSError, ValueError, StopIteration):
        return []
    files = [root / name for name in sorted(found) if not name.lower().endswith(_SIDECARS)]
    return [file for file in files if _is_file(file)]
