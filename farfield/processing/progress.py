"""The callbacks by which a build reports its progress."""

from collections.abc import Sequence


class Progress:
    """Reports nothing. The command line's subclass draws bars."""

    def planned(self, representation: str, reasons: Sequence[str]) -> None:
        """Why a stage is stale; no reasons if it is fresh."""

    def step(self, representation: str, label: str, done: int, total: int) -> None:
        """Called with 0 before a batch of tasks, then after each of them."""
