"""Reads heights from one raster file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader
from rasterio.windows import Window

from farfield.aliases import Floats, Floats32
from farfield.catalog.datasets.elevation import Elevation
from farfield.errors import FarfieldError
from farfield.sources.crs import UNITS
from farfield.sources.placement import HeightShift
from farfield.sources.points import gridding
from farfield.sources.raster import file, many_files, voids
from farfield.sources.raster.grid import pixel_size, sample_counts
from farfield.sources.raster.tile_groups import stacked
from farfield.sources.survey import Source, Survey

_GEOID_STEP = 50.0
"""Metres over which a geoid is flat to a millimetre."""
ENCODING_TAG = "FARFIELD_ENCODING"
"""The GeoTIFF tag in which the extract of a tile archive keeps the encoding that it stated."""

_USUAL_MARKERS = (-9999, -32767, -32768)
_MAX_HEIGHT = 99_000
"""No height is this far from zero, in metres or feet; markers such as -99999 and 3.4e38 are."""
_UNIT_NAMES = {
    r"m|met(er|re)s?": 1.0,
    r"us[ _-]?(survey)?[ _-]?(ft|foot|feet)|(ft|foot|feet)[ _-]?us": UNITS["us-ft"],
    r"ft|(international )?(foot|feet)": UNITS["ft"],
    r"dm|decimet(er|re)s?": 0.1,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 0.001,
}


def survey(dataset: Elevation, path: Path) -> Survey:
    found = _survey_raster(dataset, path)
    if gridding.is_cloud(path):  # What was surveyed is its grid, in the cache.
        found = gridding.as_its_cloud_states(dataset, path, found)
    reach = 4 + voids.margin(dataset)
    return replace(found, details={**found.details, "reach": reach, "step": dataset.resolution})


def arrange(dataset: Elevation, sources: Sequence[Source]) -> list[Source]:
    if (samples := sample_counts(dataset, sources)[0]) > file.MAX_PIXELS:
        raise FarfieldError(
            f"its grid would have {samples:.1e} samples; set a coarser `resolution`"
        )
    return stacked(sources)


def _survey_raster(dataset: Elevation, path: Path) -> Survey:
    with file.opened(dataset, path) as reader:
        found = file.describe(dataset, path, reader)
        band = dataset.band or 1
        if band > reader.count:
            raise FarfieldError(f"{path}: `band` is {band}, but the file has {reader.count}")
        windows = file.sample_windows(reader, 3)
        unit = _unit(reader.units[band - 1])
        if unit in (None, 1):  # GDAL says metres for a metric vertical CRS, whatever the unit key.
            unit = found.z_unit or unit
        coding = {
            "encoding": _encoding(dataset, path, reader, windows),
            "markers": list(_USUAL_MARKERS),
            "limit": _MAX_HEIGHT / min(unit or 1, 1),
        }
        sample = np.concatenate([_decode(dataset, reader, coding, w).ravel() for w in windows])
        sample = sample[np.isfinite(sample)]
        if coding["encoding"] == "plain" and reader.dtypes[band - 1] in ("int16", "uint16"):
            # The type's largest value is a marker, unless real heights come near it.
            top = np.iinfo(reader.dtypes[band - 1]).max
            stored = (sample / dataset.z_scale - reader.offsets[band - 1]) / reader.scales[band - 1]
            if not ((stored > top * 0.75) & (stored < top - 0.5)).any():
                coding["markers"] = [*_USUAL_MARKERS, top]
                sample = sample[stored < top - 0.5]
        notes = found.warnings
        if note := reader.tags().get(gridding.NOTE_TAG):
            notes += (note,)
        if reader.count > 2 and coding["encoding"] == "plain" and not dataset.band:
            notes += (f"it has {reader.count} bands, and the first is read; `band` chooses",)
    if len(windows) == 1 and not len(sample):
        return replace(found, bounds=None, details={**found.details, **coding})
    heights = None
    # Heights above the ground, as in a canopy model, say nothing about the datum.
    if len(sample) and (sample == 0).mean() < 0.3:
        low, high = np.percentile(sample, [2, 98])
        heights = float(low), float(high)
    return replace(
        found,
        heights=heights,
        z_unit=unit if coding["encoding"] == "plain" else 1.0,
        details={**found.details, **coding},
        warnings=notes,
    )


def _unit(name: str | None) -> float | None:
    text = (name or "").strip().lower()
    return next((size for names, size in _UNIT_NAMES.items() if re.fullmatch(names, text)), None)


def _encoding(dataset: Elevation, path: Path, reader: DatasetReader, windows: list[Window]) -> str:
    is_colour = reader.count >= 3 and reader.dtypes[0] == "uint8"
    if dataset.encoding in ("terrain-rgb", "terrarium") and not is_colour:
        raise FarfieldError(f'{path}: `encoding = "{dataset.encoding}"` needs three 8-bit bands')
    if dataset.encoding != "auto":
        return dataset.encoding
    if dataset.band or not is_colour:
        return "plain"
    if (stated := reader.tags().get(ENCODING_TAG)) in ("terrain-rgb", "terrarium"):
        return str(stated)
    pixels = np.hstack([reader.read(window=w).reshape(reader.count, -1) for w in windows])
    red, green, blue = pixels[:3, pixels[3] > 0] if reader.count == 4 else pixels[:3]
    if (red == green).all() and (red == blue).all():
        return "plain"
    # Red is the top byte, and heights on Earth use few of its values.
    if red.max() <= 2 and (red > 0).any():
        return "terrain-rgb"
    steps = np.abs(np.diff(red.astype(np.int16)))
    if red.min() >= 85 and red.max() <= 162 and (steps == 0).mean() > 0.7:
        carried = np.abs(np.diff(green.astype(np.int16)))[steps == 1]
        if (carried > 100).mean() > 0.5 if len(carried) else red.min() >= 127:
            return "terrarium"
    raise FarfieldError(
        f"{path}: holds colours, not heights. Declare it as imagery, or set `encoding` or `band`"
    )


def _decode(
    dataset: Elevation, reader: DatasetReader, coding: Mapping[str, Any], window: Window
) -> NDArray[np.floating[Any]]:
    """Heights in the file's unit, with NaN for every sort of void."""
    band = dataset.band or 1
    markers = [dataset.nodata]
    if coding["encoding"] == "plain":
        stored = reader.read(band, window=window)
        markers += [reader.nodatavals[band - 1], *coding["markers"]]
        scale, offset = reader.scales[band - 1], reader.offsets[band - 1]
    else:
        red, green, blue = reader.read((1, 2, 3), window=window).astype(np.int32)
        stored = red << 16 | green << 8 | blue
        markers += [0, 0xFFFFFF]
        scale, offset = (0.1, -10000) if coding["encoding"] == "terrain-rgb" else (1 / 256, -32768)
    with np.errstate(over="ignore", invalid="ignore"):
        lowest, highest = np.fmin.reduce(stored, None), np.fmax.reduce(stored, None)
        exact = (scale, offset) == (1, 0)
        heights = stored.astype(np.float32) if exact else stored * np.float64(scale) + offset
        if not max(abs(float(end) * scale + offset) for end in (lowest, highest)) < coding["limit"]:
            heights[~(np.abs(heights) < coding["limit"])] = np.nan
        for marker in markers:
            if marker is not None and float(lowest) - 1 <= marker <= float(highest) + 1:
                heights[file.equals(stored, marker)] = np.nan
    if (hidden := file.stored_mask(reader, band, window)) is not None:
        heights[hidden] = np.nan
    if reader.colorinterp[-1] == ColorInterp.alpha and reader.count != band:
        heights[reader.read(reader.count, window=window) == 0] = np.nan
    result: NDArray[np.floating[Any]] = heights
    return result if dataset.z_scale == 1 else result * np.float64(dataset.z_scale)


def read_window(dataset: Elevation, source: Source, window: Window) -> Floats32:
    """A window of a file's own pixels, as heights in the scene."""

    def decode(part: Window) -> NDArray[np.floating[Any]]:
        with file.held_open(dataset, source) as reader:
            return _decode(dataset, reader, source.survey.details, part)

    heights = many_files.read_or_recall(dataset, source, window, decode)
    placement = source.placement
    if (placement.z_scale, placement.z_offset) != (1, 0):
        heights = heights * np.float64(placement.z_scale) + placement.z_offset
    if placement.datum_shift:
        heights = heights + _datum_shifts(source, placement.datum_shift, window)
    return heights.astype(np.float32, copy=False)


def _datum_shifts(source: Source, shift: HeightShift, window: Window) -> Floats:
    """Interpolated on a lattice that is fixed in the file, so that windows agree."""
    step = max(1, int(_GEOID_STEP / max(pixel_size(source))))
    rows, cols = (np.arange(*span) / step for span in window.toranges())
    knots = [np.arange(int(each[0]), int(each[-1]) + 2) * step + 0.5 for each in (cols, rows)]
    col, row = np.meshgrid(*knots)
    a, b, c, d, e, f = source.survey.details["transform"]
    values = shift.at(*source.placement.apply_xy(a * col + b * row + c, d * col + e * row + f))
    for places in (rows, cols):
        before, share = places.astype(int) - int(places[0]), (places % 1)[:, None]
        values = (values[before] * (1 - share) + values[before + 1] * share).T
    return values


def probe(dataset: Elevation, source: Source, x: Floats, y: Floats) -> Floats:
    """Scene heights of the pixels under a few scene points."""
    a, b, c, d, e, f = source.survey.details["transform"]
    east, north = source.placement.invert_xy(x, y)
    pixels = np.floor(np.linalg.inv([[a, b], [d, e]]) @ [east - c, north - f]).T
    heights: Floats = np.full(len(x), np.nan)
    inside = ((pixels >= 0) & (pixels < source.survey.details["size"])).all(axis=1)
    with file.opened(dataset, source.path) as reader:
        for index in sorted(np.flatnonzero(inside), key=lambda index: pixels[index, 1]):
            window = Window(int(pixels[index, 0]), int(pixels[index, 1]), 1, 1)
            heights[index] = _decode(dataset, reader, source.survey.details, window)[0, 0]
    return heights * source.placement.z_scale + source.placement.lift(x, y)
