"""The callbacks by which a build reports its progress, and the report of its outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class BuildReport:
    catalog: Path
    stale: Mapping[str, list[str]]
    """For each representation, why it had to be built; no reasons if it was fresh."""
    shards_built: int
    shards_reused: int
    warnings: list[str]


class Progress:
    """Reports nothing. The command line's subclass draws bars."""

    def writing(self, folder: Path) -> None:
        """Called once the build has locked its data folder."""

    def planned(self, representation: str, reasons: Sequence[str]) -> None:
        """Why a stage is stale; no reasons if it is fresh."""

    def step(self, representation: str, label: str, done: int, total: int) -> None:
        """Called with 0 before a batch of tasks, then after each of them."""
