"""Reads colours from one raster file."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader
from rasterio.windows import Window

from farfield.aliases import Array, Bytes, Floats
from farfield.catalog.datasets.imagery import Imagery
from farfield.errors import FarfieldError
from farfield.sources.raster import file
from farfield.sources.raster.tile_groups import stacked
from farfield.sources.survey import Source, Suggestion, Survey

_QUANTILES = np.linspace(0, 100, 101)
_BAND_NAMES = (("red", "b04", "b4"), ("green", "b03", "b3"), ("blue", "b02", "b2"))
_MID_GREY = 0.42


def survey(dataset: Imagery, path: Path) -> Survey:
    with file.opened(dataset, path) as reader:
        found = file.describe(dataset, path, reader)
        bands, guessed = _bands(dataset, path, reader)
        has_palette = reader.colorinterp[bands[0] - 1] == ColorInterp.palette
        satellite = guessed or reader.count > 4
        # Eight bits are ready to be shown, except as one of a satellite's many bands.
        ready = has_palette or (reader.dtypes[bands[0] - 1] == "uint8" and not satellite)
        windows = file.sample_windows(reader, 2 if ready else 6)
        details = {**found.details, "bands": bands, "ready": ready, "satellite": satellite}
        details["alpha"] = _alpha_band(reader, bands, windows)
        patches = [_stored(dataset, reader, details, window) for window in windows]
    seen = np.hstack([values[:, alpha > 0] for values, alpha in patches])
    if not ready and seen.size:
        lit = seen[:, seen.any(axis=0)]  # An untagged black collar is not part of the picture.
        quantiles = np.percentile(lit if lit.size else seen, _QUANTILES, axis=1).T
        details["quantiles"] = np.broadcast_to(quantiles, (3, len(_QUANTILES))).tolist()
    if len(windows) == 1 and not seen.size:
        return replace(found, bounds=None)
    note = f"its bands have no colours, so {bands} are shown as red, green, blue; `bands` chooses"
    return replace(found, details=details, warnings=found.warnings + ((note,) if guessed else ()))


def _bands(dataset: Imagery, path: Path, reader: DatasetReader) -> tuple[list[int], bool]:
    """The bands to show, and whether that is a guess."""
    if dataset.bands:
        if max(dataset.bands) > reader.count:
            raise FarfieldError(f"{path}: `bands` has {max(dataset.bands)}, of only {reader.count}")
        return dataset.bands, False
    names = [(name or "").strip().lower() for name in reader.descriptions]
    for labels in (names, [meaning.name for meaning in reader.colorinterp]):
        named = [
            next((band for band, label in enumerate(labels, 1) if label in colour), 0)
            for colour in _BAND_NAMES
        ]
        if all(named):
            return named, False
    count = sum(meaning != ColorInterp.alpha for meaning in reader.colorinterp)
    if count < 3:
        return [1], False
    if count == 3 or (count == 4 and reader.dtypes[0] == "uint8"):
        return [1, 2, 3], False
    # Satellites order bands by wavelength, and those with many begin with a coastal one.
    return ([3, 2, 1] if count < 7 else [4, 3, 2]), True


def _alpha_band(reader: DatasetReader, bands: list[int], windows: list[Window]) -> int | None:
    for band, meaning in enumerate(reader.colorinterp, 1):
        if meaning == ColorInterp.alpha and band not in bands:
            values = np.concatenate([reader.read(band, window=w).ravel() for w in windows])
            # TIFF writers call any fourth band alpha, and in aerial photos it is often infrared.
            partial = values[(values > 0) & (values < max(values.max(), 255))]
            infrared = len(partial) > (values > 0).sum() * 0.9 and len(np.unique(partial)) > 16
            return None if infrared and reader.driver != "PNG" else band
    return None


def arrange(dataset: Imagery, sources: Sequence[Source]) -> list[Source]:
    """Stack the files, and give them one tone curve so that no seam shows."""
    tone = _tone(dataset, [source.survey.details for source in sources])
    if tone is None:
        return stacked(sources)
    # The curve enters each digest, since a task that sees one file depends on it.
    return [
        replace(
            source,
            digest=hashlib.sha256(f"{source.digest}{tone}".encode()).hexdigest(),
            survey=replace(source.survey, details={**source.survey.details, "tone": tone}),
        )
        for source in stacked(sources)
    ]


def _tone(dataset: Imagery, files: Sequence[Mapping[str, Any]]) -> list[list[float]] | None:
    """For red, green and blue: the values of black and white, and an exponent."""
    if dataset.stretch:
        return [[*dataset.stretch, 1.0]] * 3
    if all(each["ready"] for each in files):
        return None
    pooled = np.hstack([each["quantiles"] for each in files if "quantiles" in each] or [[[0]] * 3])
    if any(each["satellite"] for each in files):
        curves = [_curve(band) for band in pooled]  # Band by band, which takes out the blue haze.
        return [[low, high, curves[1][2]] for low, high, _ in curves]
    if pooled.min() >= 0 and len(files[0]["bands"]) == 3:
        # A finished picture in a wider type fills most of 0 to 1, 8 bits or 16 bits.
        for white in (1.0, 255.0, 65535.0):
            if np.median(pooled) > white / 5 and white * 0.6 < pooled.max() <= white:
                return [[0.0, white, 1.0]] * 3
    return [_curve(pooled)] * 3


def _curve(values: Floats) -> list[float]:
    low, middle, high = map(float, np.percentile(values, [1, 50, 99]))
    if high <= low:
        return [min(2 * low, 0.0), max(2 * high, 1.0), 1.0]
    # Rounded, so that one more tile seldom changes the curve and rebuilds every texture.
    step = 2.0 ** math.floor(math.log2((high - low) / 16))
    low, high = math.floor(low / step) * step, math.ceil(high / step) * step
    position = min(max((middle - low) / (high - low), 0.01), 0.99)
    return [low, high, round(min(max(math.log(_MID_GREY) / math.log(position), 0.45), 1.0), 1)]


def _stored(
    dataset: Imagery, reader: DatasetReader, details: Mapping[str, Any], window: Window
) -> tuple[Array, Bytes]:
    """The bands' stored values, and opacity from alpha, mask and nodata together."""
    bands = details["bands"]
    values = reader.read(bands, window=window)
    alpha = np.full(values.shape[1:], 255, np.uint8)
    if details["alpha"]:
        stored = reader.read(details["alpha"], window=window)
        # Wider types hold 255 for opaque as often as their own maximum.
        alpha = stored if stored.dtype == np.uint8 else alpha * (stored > 0)
    for marker in (dataset.nodata, reader.nodatavals[bands[0] - 1]):
        if marker is not None:  # In every band: pure red is not a void because its blue is 0.
            alpha[file.equals(values, marker).all(axis=0)] = 0
    if values.dtype.kind == "f":
        alpha[file.equals(values, math.inf).any(axis=0)] = 0
    if (hidden := file.stored_mask(reader, bands[0], window)) is not None:
        alpha[hidden] = 0
    return values, alpha


def read_window(dataset: Imagery, source: Source, window: Window) -> Bytes:
    """A window of a file's own pixels as RGBA."""
    details = source.survey.details
    bands = details["bands"]
    with file.held_open(dataset, source) as reader:
        values, alpha = _stored(dataset, reader, details, window)
        has_palette = reader.colorinterp[bands[0] - 1] == ColorInterp.palette
        palette = _palette(reader, bands[0]) if has_palette else None
    if palette is not None:
        looked_up: Bytes = palette.take(values[0].astype(np.intp), axis=0, mode="clip")
        np.minimum(looked_up[..., 3], alpha, out=looked_up[..., 3])
        return looked_up
    if dataset.stretch or not details["ready"]:
        low, high, exponent = np.array(details["tone"], np.float32).T[..., None, None]
        with np.errstate(over="ignore", invalid="ignore"):
            unit = np.nan_to_num((values.astype(np.float32) - low) / (high - low)).clip(0, 1)
        values = (unit**exponent * 255 + 0.5).astype(np.uint8)
    colours = np.empty((*alpha.shape, 4), np.uint8)
    for channel in range(3):
        colours[..., channel] = values[channel % len(values)]
    colours[..., 3] = alpha
    return colours


def _palette(reader: DatasetReader, band: int) -> Bytes:
    """The colour table, with one clear entry for values past its end."""
    try:
        entries = reader.colormap(band)
    except ValueError:  # Marked as a palette, but the table was lost.
        entries = {value: (value, value, value, 255) for value in range(256)}
    return np.array([*entries.values(), (0, 0, 0, 0)], np.uint8)


def recognise(path: Path) -> Suggestion | None:
    if not file.may_be_raster(path):
        return None
    dataset = Imagery(path=str(path))
    try:
        with file.opened(dataset, path) as reader:
            reader.read(1, window=Window(reader.width - 1, reader.height - 1, 1, 1))
            bands, guessed = _bands(dataset, path, reader)
            has_palette = reader.colorinterp[0] == ColorInterp.palette
            width, height = reader.width, reader.height
            placed = file.is_placed(dataset, path, reader)
    except (FarfieldError, OSError):
        if file.must_be_raster(path):
            raise
        return None
    confidence = 0.9 if len(bands) == 3 or has_palette else 0.5
    comment = f"{width} x {height} pixels" + ("; the bands are a guess" if guessed else "")
    keys = {"bands": bands} if guessed else {}
    return Suggestion(keys, comment, confidence, width * height, placed)
