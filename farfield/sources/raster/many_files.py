"""Lowers the cost of each file in a dataset of thousands, where opening outweighs reading."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import lru_cache
from pathlib import Path

import numpy as np
from rasterio.windows import Window

from farfield.aliases import Array
from farfield.catalog.datasets.raster import Raster
from farfield.sources.file_states import FileState, file_state
from farfield.sources.survey import Source

_GDAL_LONGEST_LISTING = 1000
_SMALL_PIXELS = 64 * 64
_SMALL_FILES_KEPT = 4096

_small_files: OrderedDict[Hashable, Array] = OrderedDict()
_lock = threading.Lock()


def gdal_options(path: Path) -> dict[str, bool]:
    """Options that stop GDAL from listing a crowded folder each time it opens a file there."""
    # A VRT's members may lie in small folders, where the listing finds sidecars in any case.
    if path.suffix.lower() not in (".vrt", ".zip") and path.is_file():
        folder = path.parent
        if _is_crowded(folder, file_state(folder)):
            return {"GDAL_DISABLE_READDIR_ON_OPEN": True}
    return {}


@lru_cache(maxsize=64)
def _is_crowded(folder: Path, _state: FileState) -> bool:
    return os.access(folder, os.R_OK) and len(list(folder.iterdir())) > _GDAL_LONGEST_LISTING


def reading_key(dataset: Raster, source: Source) -> Hashable:
    """What a reader or its pixels may be kept under."""
    # A VRT may have thousands of companions.
    states = tuple(map(file_state, (source.path, *source.survey.companions[:8])))
    return source.path, source.digest, states, dataset.model_dump_json(exclude={"path"})


def read_or_recall(
    dataset: Raster, source: Source, window: Window, read: Callable[[Window], Array]
) -> Array:
    """`read(window)`. A small file is read whole and kept, since several tiles will ask for it."""
    width, height = source.survey.details["size"]
    if width * height > _SMALL_PIXELS:
        return read(window)
    key = reading_key(dataset, source)
    if (whole := _small_files.get(key)) is None:
        whole = read(Window(0, 0, width, height))
        with _lock:
            _small_files[key] = whole
            if len(_small_files) > _SMALL_FILES_KEPT:
                _small_files.popitem(last=False)
    return np.array(whole[window.toslices()])


def forget_small_files() -> None:
    with _lock:
        _small_files.clear()
