"""Gives data in memory a file, so that builds, their workers and their caches treat it as any."""

import filecmp
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from farfield.atomic import atomic_path
from farfield.catalog.model import library_of
from farfield.catalog.remote import is_url
from farfield.errors import FarfieldError, UsageError

_RASTERS, _TABLES = (
    ("elevation", "imagery", "raster", "plants"),
    ("buildings", "features", "plants"),
)
_NAMES = {".tif": "raster", ".las": "points", ".gpkg": "features", ".csv": "table"}


def file_for(data: Any, kind: str | None = None) -> Path | None:
    """The cached file of `data` for a dataset of this kind, or of any; None if it can be none."""
    from farfield.sources.from_array import raster_file
    from farfield.sources.from_frame import frame_file
    from farfield.sources.from_points import points_file

    library = library_of(data)
    if library == "xarray":
        return raster_file(data) if kind in (None, *_RASTERS) else None
    if library == "pandas" and (data.ndim == 2 or hasattr(data, "crs")):
        if kind in ("points", "elevation"):
            return points_file(data)
        return frame_file(data) if kind in (None, *_TABLES) else None
    if library == "numpy" and np.ndim(data) and kind in (None, "points"):
        return points_file(data)
    return None


def files_beside(sources: Any, declaration: Path, overwrite: bool) -> list[Path | str]:
    """The paths and URLs that `init` was given, with data in memory saved by the declaration.

    A mapping's keys name the files, and so the datasets.
    """
    if library_of(sources) or not isinstance(sources, Mapping):
        is_data = library_of(sources) and not _are_names(sources)
        alone = _is_path(sources) or is_data or not hasattr(sources, "__iter__")
        sources = dict(enumerate([sources] if alone else sources))
    folder, paths = declaration.with_name(f"{declaration.stem}_data"), list[Path | str]()
    for key, source in sources.items():
        if _is_path(source):
            paths.append(source if is_url(source) else Path(source))
            continue
        if (cached := file_for(source)) is None:
            raise UsageError(
                f"a {type(source).__name__} is no file name, data frame, xarray raster or array "
                "of points"
            )
        own = getattr(source, "name", None) if cached.suffix == ".tif" else None
        named = key if isinstance(key, str) else own
        name = re.sub(r"[^\w\-]+", "_", str(named or _NAMES[cached.suffix]))
        while (path := folder / f"{name}{cached.suffix}") in paths:
            name += "_2"
        _copy(cached, path, overwrite)
        paths.append(path)
    return paths


def _is_path(source: object) -> bool:
    return isinstance(source, str) or hasattr(type(source), "__fspath__")


def _are_names(data: Any) -> bool:
    return bool(library_of(data) == "pandas" and data.ndim == 1 and all(map(_is_path, data)))


def _copy(cached: Path, path: Path, overwrite: bool) -> None:
    if path.exists() and filecmp.cmp(cached, path, shallow=False):
        return
    if path.exists() and not overwrite:
        raise FarfieldError(f"{path} exists; choose another output, or pass overwrite=True")
    with atomic_path(path) as temporary:
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(cached, temporary)
