"""Matches column names loosely, and parses numbers as people type them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from farfield.aliases import Array, Floats
from farfield.errors import FarfieldError

_METRES = {"m": 1.0, "meter": 1.0, "meters": 1.0, "metre": 1.0, "metres": 1.0, "cm": 0.01}
_METRES |= {"mm": 0.001, "ft": 0.3048, "feet": 0.3048, "foot": 0.3048, "'": 0.3048, "in": 0.0254}
_QUANTITY = re.compile(r"([-+]?[\d.,]*\d[.,]?(?:e[-+]?\d+)?)([a-z']*)\.?(?:(\d+)(?:\"|in))?")
UNIT_SUFFIX = re.compile(r"[ _(\[](?:in[ _])?(m|met(?:er|re)s?|cm|ft|feet)[)\]]?$", re.IGNORECASE)
_LONGEST_NUMBER = 60


def find_column(columns: Iterable[str], names: Iterable[str]) -> str | None:
    """The column for the first of `names` that there is, whatever its case, spacing or unit."""
    exact = list(columns)
    loose = {plain_name(UNIT_SUFFIX.sub("", column)): column for column in reversed(exact)}
    loose |= {plain_name(column): column for column in reversed(exact)}
    for name in names:
        if found := name if name in exact else loose.get(plain_name(name)):
            return found
    return None


def require_column(columns: Sequence[str], name: str, key: str, path: Path) -> str:
    """The column that the declaration's `key` names."""
    if found := find_column(columns, [name]):
        return found
    near = get_close_matches(name, columns, 1)
    hint = f"did you mean '{near[0]}'?" if near else f"it has: {', '.join(columns) or 'none'}"
    raise FarfieldError(f"{path}: no attribute '{name}' for `{key}`; {hint}")


def plain_name(name: str) -> str:
    return re.sub(r"[(\[].*?[)\]]|[\W_]", "", unicodedata.normalize("NFKC", name[:200]).casefold())


def to_numbers(values: Array | Sequence[object], unit: float = 1.0) -> Floats:
    """Numbers as typed (`12,5`, `1.234,5`, `12 m`, `40 ft`); NaN for anything else.

    One with a unit of length becomes metres, and a bare one is multiplied by `unit`.
    """
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
        numbers = values.astype(np.float64) * unit
    else:
        numbers = np.array([_number(value, unit) for value in _ungrouped(values)], np.float64)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _ungrouped(values: Array | Sequence[object]) -> Iterable[Any]:
    """Remove thousands separators that other values prove: beside `1,234.5`, `1,234` is 1234."""
    text = "\n".join(value for value in values if isinstance(value, str))
    marks = set(re.findall(r"(?m)^\s?[-+]?\d{1,3}([.,])\d{3}(?:\1\d{3}|(?!\1)[.,]\d)", text))
    if len(marks) != 1:
        return values
    grouped = re.compile(rf"\s*[-+]?[1-9]\d{{0,2}}[{(mark := marks.pop())}]\d{{3}}(?![\d.,])")
    return [
        v.replace(mark, "", 1) if isinstance(v, str) and grouped.match(v) else v for v in values
    ]


def _number(value: Any, unit: float) -> float:
    try:
        return float(value) * unit
    except (TypeError, ValueError, OverflowError):
        pass
    if not isinstance(value, str) or len(value) > _LONGEST_NUMBER:
        return math.nan
    text = unicodedata.normalize("NFKC", value).lower().replace("\u2212", "-")
    text = re.sub(r"(?<=\d)['\u2019](?=\d{3}(?!\d))", "", text)  # Swiss thousands.
    match = _QUANTITY.fullmatch("".join(text.split()))
    if not match or (match[2] and match[2] not in _METRES):
        return math.nan
    digits = match[1]
    mark = "," if digits.rfind(",") > digits.rfind(".") else "."
    grouping = ".," if digits.count(mark) > 1 else ".,".replace(mark, "")
    if re.search(f"[{grouping}](?!\\d{{3}}(?!\\d))", digits):  # a date, or a list
        return math.nan
    try:
        number = float(re.sub(f"[{grouping}]", "", digits).replace(",", "."))
    except ValueError:
        return math.nan
    return number * _METRES.get(match[2], unit) + float(match[3] or 0) * _METRES["in"]
