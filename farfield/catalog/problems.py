"""Errors and warnings in a user's file, with their line, key and spelling suggestions."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from farfield.errors import FarfieldError

KeyPath = tuple[str | int, ...]
"""The path from the top of a document to one of its values."""

Severity = Literal["error", "warning"]


@dataclass(frozen=True)
class Problem:
    """One finding. `key` is dotted, as in `datasets.dtm.path`."""

    message: str
    file: str | None = None
    line: int | None = None
    key: str | None = None
    severity: Severity = "error"

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.file and self.line else self.file
        return ": ".join(part for part in (place, self.key, self.message) if part)


class Finding(NamedTuple):
    """A problem at a key, before its file and line are known."""

    key: KeyPath
    message: str
    severity: Severity = "error"

    def under(self, *tables: str) -> "Finding":
        return self._replace(key=(*tables, *self.key))

    def __str__(self) -> str:
        return f"{dotted(self.key)}: {self.message}"


class DeclarationError(FarfieldError):
    """All the problems of a file that a user wrote, one to a line."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def dotted(key: KeyPath) -> str | None:
    text = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)
    return text.removeprefix(".") or None


def quoted(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    if not isinstance(value, str):  # numpy's scalars name their types
        text = re.sub(r"\bnp\.(True|False)_|\bnp\.\w+\(([^()]*)\)", r"\1\2", text)
    return text if len(text) <= 60 else f"{text[:57]}..."


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that was probably meant."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word[:100].casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def advice(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    choices = list(choices)
    if (meant := nearest(word, choices)) is not None:
        return f"did you mean {meant!r}?"
    if not choices:
        return "there is none to choose from"
    return f"choose from {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}"
