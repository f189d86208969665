"""Mouse and key input, the same from a window as from a notebook."""

from typing import Literal, NamedTuple

EventKind = Literal["move", "leave", "button", "wheel", "key", "text", "blur", "expose"]

BUTTONS = ("left", "right", "middle")


class Event(NamedTuple):
    kind: EventKind
    position: tuple[float, float]
    times: tuple[float, float] = (0.0, 0.0)
    """The earliest and latest time at which it happened; they differ if a frame was being drawn."""
    name: str = ""
    """A button, the text typed, or a key by its place on a US keyboard."""
    down: bool = False
    modifiers: frozenset[str] = frozenset()
    letter: str = ""
    """What the key is called in the user's layout."""
    amount: float = 0.0
