"""Runs one piece of work at a time on a thread, so that the window stays alive."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from threading import Lock, Thread
from typing import Generic, TypeVar

Result = TypeVar("Result")
Progress = Callable[[int, int], None]

_ONE_AT_A_TIME = Lock()


class BackgroundJob(Generic[Result]):
    def __init__(self, work: Callable[[Progress], Result]) -> None:
        """`work` is given a function to report to, which also ends it once it is cancelled."""
        self.future: Future[Result] = Future()
        self.share = 0.0
        """Of the work that is done."""
        self._cancelled = False
        Thread(target=self._run, args=(work,), name="farfield-tool", daemon=True).start()

    def cancel(self) -> None:
        self._cancelled = True

    def _report(self, done: int, total: int) -> None:
        if self._cancelled:
            raise CancelledError
        self.share = done / max(total, 1)

    def _run(self, work: Callable[[Progress], Result]) -> None:
        with _ONE_AT_A_TIME:
            try:
                self._report(0, 1)
                self.future.set_result(work(self._report))
            except Exception as error:
                self.future.set_exception(error)


def wait_for_jobs() -> None:
    """Until the one at work has ended. It may hold a device."""
    with _ONE_AT_A_TIME:
        pass
