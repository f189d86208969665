"""How a build tells what it is doing."""

from collections.abc import Sequence


class Progress:
    """Hears nothing. The command line's subclass draws bars."""

    def planned(self, representation: str, reasons: Sequence[str]) -> None:
        """Why a stage is stale; no reasons if it is fresh."""

    def step(self, representation: str, label: str, done: int, total: int) -> None:
        """Called with 0 before a wave of tasks, then after each of them."""
