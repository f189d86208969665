"""What a supervised build's two processes send each other."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from farfield.processing.progress import BuildReport, Progress

if TYPE_CHECKING:
    from farfield.catalog.declaration import Declaration

ReplyKind = Literal["log", "writing", "planned", "step", "failed", "finished"]
Reply = tuple[ReplyKind, tuple[Any, ...]]
READY = b"farfield: replies follow\n"
"""Ends whatever the child has printed while it started, as from a `sitecustomize`."""


def _working_folder() -> Path | None:
    try:
        return Path.cwd()
    except FileNotFoundError:  # It has been removed.
        return None


@dataclass(frozen=True)
class BuildRequest:
    """The arguments of `run_build`, and the caller's working folder."""

    source: str | Declaration
    recipe: str | None
    output: str | None
    jobs: int | None
    scheduler: str | None
    dry_run: bool
    working_folder: Path | None = field(default_factory=_working_folder)

    def run(self, progress: Progress | None) -> BuildReport:
        from farfield.processing.build import run_build

        return run_build(
            self.source,
            self.recipe,
            output=self.output,
            jobs=self.jobs,
            scheduler=self.scheduler,
            dry_run=self.dry_run,
            progress=progress,
        )
