"""What a style needs to know of an attribute as a whole: its range, and its commonest values."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from farfield.aliases import Json
from farfield.catalog.semantics.filters import as_number

MOST_VALUES = 255
_LONGEST_VALUE = 80


def as_text(value: object) -> str | None:
    """A value as a label or a legend shows it, and as a table of classes names it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.12g}"
    return None if value is None or value == "" else str(value)


def summarise(values: Sequence[Any]) -> Json:
    """`range` is None unless all values are numbers. `counts` pairs texts with how often."""
    counts = Counter(each if not isinstance(each, list) else str(each) for each in values)
    del counts[None], counts[""]
    numbers = []
    for value in counts:
        if isinstance(value, bool) or (number := as_number(value)) is None:
            break
        numbers.append(number)
    return {
        "range": [min(numbers), max(numbers)] if numbers and len(numbers) == len(counts) else None,
        "counts": [
            [text, count]
            for value, count in counts.most_common(MOST_VALUES)
            if len(text := as_text(value) or "") <= _LONGEST_VALUE
        ],
        "empty": not counts,
    }


def merged(tables: Sequence[Mapping[str, Json]]) -> dict[str, Json]:
    """The summaries of several spans of rows as one, by attribute."""
    result = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        parts = [table[name] for table in tables if name in table and not table[name]["empty"]]
        counts = sum((Counter(dict(part["counts"])) for part in parts), Counter[str]())
        ranges = [part["range"] for part in parts]
        ends = [end for each in ranges for end in each] if all(ranges) else []
        result[name] = {
            "range": [min(ends), max(ends)] if ends else None,
            "counts": [list(pair) for pair in counts.most_common(MOST_VALUES)],
            "empty": not parts,
        }
    return result
