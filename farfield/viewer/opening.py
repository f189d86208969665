"""Opens the scene for `farfield view`, from a catalog, a declaration or bare data files."""

import hashlib
import logging
import os
from collections.abc import Sequence
from pathlib import Path

from farfield.catalog.document import SUFFIXES
from farfield.catalog.remote import is_url
from farfield.catalog.scene import Scene, open_scene
from farfield.errors import UsageError
from farfield.folders import cache_folder
from farfield.processing.init import write_declaration
from farfield.processing.progress import Progress
from farfield.processing.supervisor import supervised_build
from farfield.processing.validate import is_catalog

log = logging.getLogger("farfield")

_HEAD_BYTES = 1 << 16


def open_or_build(named: Sequence[str], progress: Progress | None = None) -> Scene:
    """Open a catalog, or first build what is stale of a declaration or of data files."""
    if len(named) == 1 and is_url(named[0]):
        return open_scene(named[0])
    paths = list(map(Path, named))
    scenes = [path for path in paths if is_catalog(path) or _is_declaration(path)]
    if scenes and len(paths) > 1:
        raise UsageError(f"{scenes[0]} is a whole scene: name it alone, or name only data files")
    if scenes and is_catalog(paths[0]):
        return open_scene(paths[0])
    declaration = paths[0] if scenes else _declared(paths)
    return open_scene(supervised_build(declaration, progress=progress).catalog)


def _is_declaration(path: Path) -> bool:
    if path.suffix.lower() != ".json":
        return path.suffix.lower() in SUFFIXES
    # CityJSON and GeoJSON end in .json too.
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return True  # reading it as a declaration says why not
    marks = b'"CityJSON"', b'"CityObjects"', b'"FeatureCollection"', b'"coordinates"'
    return b'"datasets"' in head and not any(mark in head for mark in marks)


def _declared(paths: Sequence[Path]) -> Path:
    """Declare data files in a cache folder named after them, so that a second run reuses it."""
    names = b"\0".join(sorted(os.fsencode(path.absolute()) for path in paths))
    folder = cache_folder() / "scenes" / hashlib.sha256(names).hexdigest()[:16]
    declaration = write_declaration(paths, folder / "scene.toml", overwrite=True)
    log.info("The scene is kept in %s; `farfield init` writes one that you can edit", folder)
    return declaration
