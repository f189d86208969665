"""Samples a one-band raster, and tells what its values look like on their own."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from farfield.aliases import Floats, Mask
from farfield.catalog.datasets.elevation import Elevation
from farfield.sources.plants.canopy_codes import first_code
from farfield.sources.raster import elevation, file, mosaic
from farfield.sources.recognition.draft import DraftDataset
from farfield.sources.survey import Source

TALL = 2.0
"""Metres from which something stands on the ground."""
TALLEST_CANOPY = 70.0
CANOPY_NAME = re.compile(
    r"canop[yé]|(forest|tree|veg)\w* ?(height|h[oö]e?he)|(?<![a-z])(cdsm|chm|vhm)(?![a-z])"
)

_SAMPLED_FILES = 4
_GLAD_CODES = (101, 102, 103)
"""Water, ice and no data in the GLAD map of forest heights."""
_MEASURES = re.compile(
    r"slope|aspect|hillshade|curvature|rough|rugged|wetness|accumulation|temperature|precipitation"
    r"|reflectance|percent|degree|radian|%|\b(tpi|tri|twi|nd[vw]i|svf)\b"
)
_HEIGHTS = re.compile(r"elevation|height|altitude|\bd[est]m\b")
_NEIGHBOURS = np.ones((3, 3), bool)


class Tops(NamedTuple):
    """The shape of what stands taller than `TALL`."""

    height: float
    """The median."""
    planar: float
    """The share of its inner pixels that lie in one plane with their neighbours."""
    inner: float
    """The share of its pixels that are not at an edge."""
    walls: bool
    """Whether it is about as tall at its edges as inside."""


class RasterValues:
    """Patches of a dataset's own pixels, read as heights whatever its kind."""

    def __init__(self, dataset: DraftDataset) -> None:
        self.dataset = dataset
        self.name = dataset.files[0].name
        self.model = Elevation(path=[str(path) for path in dataset.files], encoding="plain")
        self.sources = [self._as_heights(source) for source in dataset.sources]
        self.pixel = mosaic.resolution_of(self.sources)
        self.patches: list[Floats] = []
        for source in _spread(self.sources, _SAMPLED_FILES):
            with file.opened(self.model, source.path) as reader:
                windows = file.sample_windows(reader, 5 if len(self.sources) == 1 else 3)
                self.is_8_bit: bool = reader.dtypes[0] == "uint8"
                self.label = f"{reader.descriptions[0] or ''} {reader.units[0] or ''}".strip()
            self.patches += [
                elevation.read_window(self.model, source, window).astype(np.float64)
                for window in windows
            ]
        stored = _finite(self.patches)
        self.codes: list[float] = _codes(stored) if self.is_8_bit else []
        if self.is_named(CANOPY_NAME) and not self.codes:
            levels, counts = np.unique(stored, return_counts=True)
            first = first_code(levels, levels, counts)
            self.codes = levels[first:].tolist() if first else []
        for patch in self.patches:
            patch[np.isin(patch, self.codes)] = np.nan
        self.values = _finite(self.patches) if len(stored) else np.zeros(1)
        self.low, self.median, self.high = map(float, np.percentile(self.values, [2, 50, 98]))

    def _as_heights(self, source: Source) -> Source:
        # Stored numbers are compared, since the unit of a CRS does not apply to degrees or codes.
        survey = source.survey
        if self.dataset.kind != "elevation":
            survey = elevation.survey(self.model, source.path)
        placement = source.placement.in_plan()
        return replace(source, survey=survey, placement=placement)

    def is_named(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.search(self.name.lower().replace("_", " ")))

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """The values of all pairs of neighbouring pixels."""
        rows = [each for patch in self.patches for each in (patch, patch.T)]
        first = np.concatenate([each[:, :-1].ravel() for each in rows])
        second = np.concatenate([each[:, 1:].ravel() for each in rows])
        known = np.isfinite(first + second)
        return (first[known], second[known]) if known.any() else (np.zeros(1), np.zeros(1))

    @cached_property
    def roughness(self) -> float:
        """The mean step between neighbours, as a share of the range. Terrain stays under 0.03."""
        span = self.high - self.low or float(np.ptp(self.values))
        return float(np.abs(np.subtract(*self._steps)).mean() / span) if span else 0.0

    @property
    def starts_at_zero(self) -> bool:
        """Whether the values are small, begin near zero or lie around it, as most measures do."""
        if self.low < -1.5:
            return self.high > 0 and abs(self.median) < (self.high - self.low) / 5
        return self.low < max(0.3 * self.high, 10)

    @property
    def is_canopy_range(self) -> bool:
        return self.low > -1 and self.values.max() > TALL and self.high <= TALLEST_CANOPY

    @property
    def has_glad_codes(self) -> bool:
        return bool(self.codes) and set(self.codes) <= set(_GLAD_CODES) and self.is_canopy_range

    @cached_property
    def zeros(self) -> float:
        return float(np.mean(np.abs(self.values) < 0.05))

    @property
    def has_open_ground(self) -> bool:
        """Whether enough of it is zero or void for the rest to be heights above the ground."""
        return self.zeros > 0.03 or bool(np.mean(self.values < 0.5) > 0.2) or self._voids > 0.3

    @property
    def _voids(self) -> float:
        return 1 - len(self.values) / sum(patch.size for patch in self.patches)

    @cached_property
    def is_classes(self) -> bool:
        """Heights in whole metres pass through each value on their way; codes jump."""
        codes = np.unique(self.values)
        if not 1 < len(codes) <= 64 or (codes % 1).any() or codes[0] < 0:
            return False
        first, second = (np.searchsorted(codes, each) for each in self._steps)
        if len(codes) <= 8:
            if np.mean(first == second) < 0.5:
                return False
            neighbouring = np.abs(first - second)[first != second] == 1
            return bool(np.diff(codes).max() > 1 or (len(neighbouring) and not neighbouring.all()))
        # A wood's edge jumps to zero, too.
        inside = (codes[first] > 0) & (codes[second] > 0)
        jumps = np.abs(first - second)[inside]
        return bool(
            len(jumps) and np.mean(jumps == 0) > 0.6 and np.mean(jumps > 1) > np.mean(jumps == 1)
        )

    @property
    def is_patchwork(self) -> bool:
        """Whether it has several classes, each in several places, unlike terraces or blocks."""
        codes = np.unique(self.values)
        if not (self.is_classes and len(codes) > 3 and self.zeros < 0.3 and self.high < 1000):
            return False
        first, second = (np.searchsorted(codes, each) for each in self._steps)
        skips = np.mean(np.abs(first - second)[first != second] > 1) > 0.2
        places = sum(ndimage.label(patch == code)[1] for patch in self.patches for code in codes)
        return bool(skips and places > 2 * len(codes))

    @cached_property
    def tops(self) -> Tops | None:
        bends, inner, edge = [], [], []
        for patch in self.patches:
            tall = patch > TALL
            inside: Mask = ndimage.binary_erosion(tall, _NEIGHBOURS)
            bend = sum(np.abs(ndimage.convolve1d(patch, [1, -2, 1], axis)) for axis in (0, 1))
            bends.append(np.asarray(bend)[inside])
            inner.append(patch[inside])
            edge.append(patch[tall & ~ndimage.binary_erosion(tall, _NEIGHBOURS, border_value=1)])
        within, rim = _finite(inner), _finite(edge)
        if not len(within) + len(rim):
            return None
        return Tops(
            height=float(np.median(np.concatenate([within, rim]))),
            planar=float(np.mean(_finite(bends) < 0.6)) if len(within) else 0.0,
            inner=len(within) / (len(within) + len(rim)),
            walls=bool(len(within) and len(rim) and np.median(rim) > 0.7 * np.median(within)),
        )

    @cached_property
    def measure(self) -> str | None:
        """Why the values are plainly no heights."""
        label = self.label.lower().replace("_", " ")
        if _MEASURES.search(label) and not _HEIGHTS.search(label):
            return f'its band is labelled "{self.label}"'
        lowest, highest = self.values.min(), self.values.max()
        steps = np.abs(np.subtract(*self._steps))
        for turn in (360, 2 * np.pi):
            if lowest >= -1 and 0.95 * turn < highest <= 1.001 * turn and not self.codes:
                # Zero often stands for level ground, and is then beside any direction.
                wraps = (steps > 0.85 * turn) & (np.minimum(*self._steps) > 0)
                middling = (steps > 0.6 * turn) & (steps < 0.75 * turn)
                if wraps.sum() > max(0.7 * middling.sum(), len(steps) / 5000, 2):
                    return "its values wrap around like compass directions (aspect)"
        rare, usual = np.percentile(self.values, [99.9, 75])
        if lowest >= 0 and usual > 0 and rare > max(30 * usual, 100) and self._has_thin_peaks(rare):
            return "its values run in thin lines far above the rest (flow accumulation)"
        return None

    def _has_thin_peaks(self, peak: float) -> bool:
        lower, higher = np.minimum(*self._steps), np.maximum(*self._steps)
        return bool(np.mean(lower[higher >= peak / 2] < peak / 10) > 0.3)

    @property
    def is_index(self) -> bool:
        return bool(np.abs(self.values).max() <= 1 and self.high - self.low > 0.2)

    @cached_property
    def doubt(self) -> str | None:
        """What else than heights the values may well be. Low, flat land can look the same."""
        lowest, highest, span = self.values.min(), self.values.max(), self.high - self.low
        if self.is_index:
            return "an index from -1 to 1, such as NDVI"
        if self.low < 0 < self.high and abs(self.median) < span / 10 and self.roughness > 0.08:
            return "curvature or a position index"
        starts_level = 0 <= lowest < self.high / 20 and self.high <= 150 and self.zeros < 0.1
        if starts_level and self._has_scattered_lows():
            return "slopes"
        if lowest > 0 and highest < 35 and span > 3 and self.roughness > 0.08:
            return "a wetness index"
        is_steep = self.roughness > 0.03 and self.roughness * span > self.pixel
        if lowest >= -1 and highest <= 360 and span > 80 and is_steep:
            return "a hillshade or compass directions"
        return None

    @property
    def faint_doubt(self) -> str | None:
        """Like `doubt`, but so common in true heights that it is only worth a note."""
        lowest, highest = self.values.min(), self.values.max()
        if lowest < 0 or self.is_classes or not self.roughness:
            return None
        if lowest < highest / 20 and highest < 30 and self._voids + self.zeros > 0.4:
            return "depths of water"
        # The usual light, from 45 degrees up in the north-west, gives level ground 180 of 255.
        if highest <= 255 and 140 < self.median < 200:
            along = _finite([patch[1:, 1:] - patch[:-1, :-1] for patch in self.patches])
            across = _finite([patch[1:, :-1] - patch[:-1, 1:] for patch in self.patches])
            if len(along) and len(across) and along.var() > 1.7 * np.mean(across**2):
                return "a hillshade"
        return None

    def _has_scattered_lows(self) -> bool:
        """Slope is least in spots, on tops and in hollows. Low ground is wide and level."""
        limit = np.percentile(self.values, 5)
        spots = sum(ndimage.label(patch <= limit, _NEIGHBOURS)[1] for patch in self.patches)
        steps = np.abs(np.subtract(*self._steps))
        level = np.median(steps[self._steps[0] <= limit]) < 0.15 * np.median(steps)
        rises_at_once = self.low > self.high / 40 and len(self.patches) == 1
        return bool(spots >= 4 and not level and (self.roughness > 0.03 or rises_at_once))


def _spread(sources: Sequence[Source], count: int) -> Sequence[Source]:
    return sources[:: -(-len(sources) // count)]


def _finite(patches: Sequence[Floats]) -> Floats:
    values: Floats = np.concatenate([patch.ravel() for patch in patches])
    return values[np.isfinite(values)]


def _codes(values: Floats) -> list[float]:
    """The few values that lie far above all others, as markers do in 8-bit canopy heights."""
    high = np.unique(values[values > TALLEST_CANOPY])
    is_code = (high >= 250) | np.isin(high, _GLAD_CODES)
    return high.tolist() if is_code.all() and (values <= TALLEST_CANOPY).any() else []
