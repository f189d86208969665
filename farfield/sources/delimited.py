"""Splits delimited text into rows, and finds its delimiter and the end of its title lines."""

import csv
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Delimiter = TypeVar("Delimiter", str, str | None)


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    csv.field_size_limit(1 << 30)  # One outline as WKT can be long.
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def sniff(
    delimiters: Iterable[Delimiter],
    rows: Callable[[Delimiter], Iterable[list[str]]],
    starts_table: Callable[[int, Delimiter, list[str]], bool],
) -> Iterator[tuple[int, Delimiter, list[str]]]:
    """For each delimiter that gives a table: the rows above it, the delimiter and its first row.

    `csv.Sniffer` is misled by titles and decimal commas, so the caller says what a table is.
    """
    for delimiter in delimiters:
        for titles, row in enumerate(rows(delimiter)):
            if starts_table(titles, delimiter, row):
                yield titles, delimiter, row
                break
