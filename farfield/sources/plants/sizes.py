"""Reads the sizes in a tree register, which may be classes, and estimates heights from trunks."""

import math
import re
from unicodedata import normalize

import numpy as np

from farfield.aliases import Array, Floats
from farfield.sources.vector.columns import to_numbers

_UNIT = r"cm|mm|m(?:et(?:er|re)s?)?|ft|feet|in(?:ch(?:es)?)?|'"
_NUMBER = rf"(\d+(?:[.,]\d+)?)(?![.,]\d) ?({_UNIT})?(?![a-z\d])"
_RANGE = re.compile(rf"\D*?{_NUMBER}\D+?{_NUMBER}\D*")
_BOUND = re.compile(rf"\D*?{_NUMBER}\D*")
_BREAST_HEIGHT = 1.3


def to_sizes(values: Array, unit: float = 1.0) -> Floats:
    """As `to_numbers`, with a class such as `6-10 m` as its middle and `> 35 m` as its bound."""
    metres = to_numbers(values, unit)
    if values.dtype == object:
        rows = [row for row in np.flatnonzero(np.isnan(metres)) if isinstance(values[row], str)]
        middles = {text: _middle(text, unit) for text in set(values[rows])}
        metres[rows] = [middles[text] for text in values[rows]]
    return metres


def _middle(text: str, unit: float) -> float:
    text = normalize("NFKC", text[:80]).casefold()
    if found := _RANGE.fullmatch(text):
        low, low_unit, high, high_unit = found.groups("")
        ends = [low + _short(low_unit or high_unit), high + _short(high_unit or low_unit)]
        bounds = to_numbers(ends, unit)
        return float(bounds.mean()) if bounds[0] <= bounds[1] else math.nan
    if (found := _BOUND.fullmatch(text)) and (found[2] or re.search("[<>~+\u2264\u2265]", text)):
        return float(to_numbers([found[1] + _short(found[2] or "")], unit)[0])
    return math.nan


def _short(unit: str) -> str:
    return "in" if unit.startswith("in") else unit


def height_from_trunk(diameters: Floats) -> Floats:
    """A usual height for a tree in a town: 7 m at a diameter of 15 cm, 16 at 50 and 24 at 100."""
    heights: Floats = _BREAST_HEIGHT + 30 * -np.expm1(-diameters / 0.72)
    return heights
