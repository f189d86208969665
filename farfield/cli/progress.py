"""Shows progress on standard error: bars on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from farfield.cli.terminal import printable, show_message
from farfield.processing.progress import Progress

if TYPE_CHECKING:
    import rich.progress

_QUIET_SECONDS = 10


class _LogProgress(Progress):
    def __init__(self) -> None:
        self.last = 0.0

    def planned(self, representation: str, reasons: Sequence[str]) -> None:
        state = f"to build, because {'; '.join(reasons)}" if reasons else "fresh"
        show_message(f"{representation}: {state}")

    def step(self, representation: str, label: str, done: int, total: int) -> None:
        if total and (done == 0 or time.monotonic() - self.last > _QUIET_SECONDS):
            self.last = time.monotonic()
            show_message(f"{representation}: {label} {done}/{total}")


class _BarProgress(_LogProgress):
    """One bar for each representation, showing its current wave of tasks."""

    def __init__(self, bars: "rich.progress.Progress") -> None:
        self.bars = bars
        self.tasks: dict[str, rich.progress.TaskID] = {}

    def step(self, representation: str, label: str, done: int, total: int) -> None:
        text = printable(f"{representation}: {label}")
        if representation not in self.tasks:
            self.tasks[representation] = self.bars.add_task(text)
        self.bars.update(self.tasks[representation], description=text, completed=done, total=total)


@contextmanager
def build_progress() -> Iterator[Progress]:
    if not (sys.stderr and sys.stderr.isatty()):
        yield _LogProgress()
        return
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    terminal = console.Console(stderr=True, markup=False, emoji=False, highlight=False)
    with progress.Progress(*columns, console=terminal, redirect_stdout=False) as bars:
        yield _BarProgress(bars)
