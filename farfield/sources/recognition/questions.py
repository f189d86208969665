"""What `init` asks where a file fits more than one reading."""

from collections.abc import Callable, Mapping
from typing import NamedTuple


class Question(NamedTuple):
    text: str
    choices: Mapping[str, str]
    """Each answer, with what it means."""
    guess: str


Ask = Callable[[Question], str | None]
"""Gives one of the choices, or None if nobody answers. The guess is then taken, with a warning."""


def nobody(_: Question) -> None:
    return None
