"""Reads a thematic raster's values from one file."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader
from rasterio.windows import Window

from farfield.aliases import Floats32, Json
from farfield.catalog.colors import hex_of
from farfield.catalog.datasets.thematic import ThematicRaster
from farfield.catalog.fingerprint import fingerprint
from farfield.errors import FarfieldError
from farfield.sources.raster import file, many_files
from farfield.sources.raster.tile_groups import GridWindow, TileGroup, stacked
from farfield.sources.survey import Source, Survey


def survey(dataset: ThematicRaster, path: Path) -> Survey:
    with file.opened(dataset, path) as reader:
        found = file.describe(dataset, path, reader)
        if dataset.band > reader.count:
            raise FarfieldError(
                f"{path}: `band` is {dataset.band}, but the file has {reader.count}"
            )
        windows = file.sample_windows(reader, 3)
        patches = [_decode(dataset, reader, window) for window in windows]
        details = {**found.details, "unit": reader.units[dataset.band - 1] or None}
        bands = sum(meaning != ColorInterp.alpha for meaning in reader.colorinterp)
    notes = found.warnings
    if bands > 1 and "band" not in dataset.model_fields_set:
        notes += (f"it has {bands} bands, and the first is read; `band` chooses",)
    bounds = None if len(patches) == 1 and np.isnan(patches[0]).all() else found.bounds
    return replace(found, bounds=bounds, details=details, warnings=notes, z_unit=1.0, vertical=None)


def arrange(_: ThematicRaster, sources: Sequence[Source]) -> list[Source]:
    """Bounds enter each digest: those of a file that spans the globe follow the scene's."""
    return [
        replace(each, digest=fingerprint([each.digest, np.round(each.bounds).tolist()]))
        for each in stacked(sources)
    ]


def palette(dataset: ThematicRaster, path: Path) -> dict[int, str]:
    """The file's colour table, if it has one."""
    with file.opened(dataset, path) as reader:
        if reader.colorinterp[dataset.band - 1] != ColorInterp.palette:
            return {}
        try:
            return {value: hex_of(color) for value, color in reader.colormap(dataset.band).items()}
        except ValueError:  # Marked as a palette, but the table was lost.
            return {}


def stated_json(path: Path, tag: str) -> Json | None:
    """The table in one of a file's tags, if it has that."""
    with file.opened(ThematicRaster(path=str(path)), path) as reader:
        text = reader.tags().get(tag, "")
    try:
        found = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None


def sample(dataset: ThematicRaster, path: Path) -> Floats32:
    """All the values of a small file, or those of some patches of a large one."""
    with file.opened(dataset, path) as reader:
        patches = [_decode(dataset, reader, each) for each in file.sample_windows(reader, 6)]
    values: Floats32 = np.concatenate([patch[np.isfinite(patch)] for patch in patches])
    return values


def _decode(dataset: ThematicRaster, reader: DatasetReader, window: Window) -> Floats32:
    """With the file's scale and offset applied, and NaN for every sort of void."""
    index = dataset.band - 1
    stored = reader.read(dataset.band, window=window)
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = stored * np.float64(reader.scales[index]) + reader.offsets[index]
        values: Floats32 = scaled.astype(np.float32)
        values[~(np.abs(values) < 1e30)] = np.nan
        stated = dataset.nodata, reader.nodatavals[index]
        for marker in (*stated, *([-9999] if stated == (None, None) else [])):
            if marker is not None:
                values[file.equals(stored, marker)] = np.nan
    if (hidden := file.stored_mask(reader, dataset.band, window)) is not None:
        values[hidden] = np.nan
    if reader.colorinterp[-1] == ColorInterp.alpha and reader.count != dataset.band:
        values[reader.read(reader.count, window=window) == 0] = np.nan
    return values


def read_group(dataset: ThematicRaster, group: TileGroup, window: GridWindow) -> Floats32:
    """A window of the cells that some files share."""
    values = np.full((window.rows, window.cols), np.nan, np.float32)
    for source, place in group.files:
        if part := place.intersection(window):
            own = Window(part.col0 - place.col0, part.row0 - place.row0, part.cols, part.rows)
            read = _read_window(dataset, source, own)
            np.copyto(values[part.within(window)], read, where=~np.isnan(read))
    return values


def _read_window(dataset: ThematicRaster, source: Source, window: Window) -> Floats32:
    def decode(part: Window) -> Floats32:
        with file.held_open(dataset, source) as reader:
            return _decode(dataset, reader, part)

    return many_files.read_or_recall(dataset, source, window, decode)
