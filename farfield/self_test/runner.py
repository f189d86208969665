"""Runs the cases in workers, and starts another when a driver crashes one or makes it hang."""

import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from time import monotonic

from farfield.self_test.verdict import CaseVerdict, verdict_in

WORKER = (sys.executable, "-P", "-X", "faulthandler", "-m", "farfield.self_test.worker")
PATIENCE_SECONDS = 180.0
"""For one case. The first may have to compile every kernel."""
MOST_LOST = 3
"""After so many workers in a row have finished nothing, the remaining cases are not run."""


def run_cases(
    names: Iterable[str], rasteriser: str, device: str, folder: Path
) -> Iterator[CaseVerdict]:
    """A verdict for each name, in their order. Pictures that differ are saved in `folder`."""
    waiting, lost = deque(names), 0
    while waiting and lost < MOST_LOST:
        for verdict in _one_worker([*waiting], rasteriser, device, folder):
            waiting.popleft()
            lost = lost + 1 if verdict.status in ("crashed", "hung") else 0
            yield verdict
    for name in waiting:
        yield CaseVerdict(name, rasteriser, "not run")


def _one_worker(
    names: list[str], rasteriser: str, device: str, folder: Path
) -> Iterator[CaseVerdict]:
    """Up to and including the case at which it is lost."""
    process = subprocess.Popen(
        [*WORKER, rasteriser, device, folder, *names],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    )
    lines: SimpleQueue[str | None] = SimpleQueue()
    threading.Thread(target=_forward, args=(process, lines), daemon=True).start()
    try:
        for name in names:
            said, deadline, verdict = list[str](), monotonic() + PATIENCE_SECONDS, None
            while verdict is None:
                try:
                    line = lines.get(timeout=max(deadline - monotonic(), 0))
                except Empty:
                    detail = f"no picture after {PATIENCE_SECONDS:g} s"
                    yield CaseVerdict(name, rasteriser, "hung", detail)
                    return
                if line is None:
                    yield CaseVerdict(name, rasteriser, "crashed", _cause(process.returncode, said))
                    return
                said.append(line.rstrip())
                verdict = verdict_in(line)
            yield verdict
    finally:
        process.kill()
        with suppress(subprocess.TimeoutExpired):  # a process inside a hung driver may not die
            process.wait(5)


def _forward(process: subprocess.Popen[str], lines: SimpleQueue[str | None]) -> None:
    assert process.stdout
    with process.stdout:
        for line in process.stdout:
            lines.put(line)
    process.wait()
    lines.put(None)


def _cause(status: int, said: list[str]) -> str:
    """With the innermost calls of a fatal error, or else the worker's last words."""
    ending = f"exit status {status}" if status >= 0 else f"{signal.strsignal(-status)}"
    said = [line for line in said if line]
    start = next((n for n, line in enumerate(said) if line.startswith("Current thread")), None)
    return "\n".join([ending, *(said[-3:] if start is None else said[start + 1 : start + 5])])
