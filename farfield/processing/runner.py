"""Runs calls in local worker processes, a bounded number at a time."""

import gc
import os
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from multiprocessing import resource_tracker
from typing import TypeVar

import loky

from farfield.errors import FarfieldError
from farfield.processing.orphans import end_with_parent

Result = TypeVar("Result")

# Each worker has one core; libraries that start a thread for every core would fight over them.
SINGLE_THREADED = {
    "MKL_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "RAYON_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",  # Apple's Accelerate
}
# Imports and lists of records make many objects, and little garbage.
GC_THRESHOLD = 50_000


class Runner:
    """Local worker processes. loky's do not import the user's script again, as `spawn`'s do."""

    def __init__(self, jobs: int | None = None) -> None:
        self.jobs: int = jobs or loky.cpu_count()
        self._pool: loky.ProcessPoolExecutor | None = None

    def completed(
        self, function: Callable[..., Result], calls: Sequence[tuple[object, ...]]
    ) -> Iterator[tuple[int, Result]]:
        """Each call's index and result, as they finish."""
        if self.jobs == 1 or (len(calls) == 1 and self._pool is None):
            yield from enumerate(function(*call) for call in calls)
            return
        waiting = enumerate(calls)
        running: dict[Future[Result], int] = {}
        try:
            while True:
                for index, call in islice(waiting, 3 * self.jobs - len(running)):
                    running[self._submit(function, *call)] = index
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except BrokenExecutor as error:
            raise FarfieldError(
                "a build worker died, perhaps for lack of memory. Finished shards are kept: "
                "build again, with fewer --jobs"
            ) from error

    def map_io(
        self, function: Callable[..., Result], calls: Sequence[tuple[object, ...]]
    ) -> list[Result]:
        """The results, in any order, of calls that only read files and are not worth a process."""
        if len(calls) < 2:
            return [function(*call) for call in calls]
        with ThreadPoolExecutor(self.jobs) as threads:
            return list(threads.map(lambda call: function(*call), calls))

    def warm(self, modules: Sequence[str]) -> None:
        """Have the workers start and import these, while this process does the same."""
        for _ in range(self.jobs if self.jobs > 1 else 0):
            self._submit(import_all, modules)

    def ahead(self, chores: Sequence[Callable[[], None]]) -> None:
        """Have the workers do these before any later call. Nothing waits for them to succeed."""
        for chore in chores:
            self._submit(chore)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=True, kill_workers=True)
            self._pool = None

    def _submit(self, function: Callable[..., Result], *arguments: object) -> Future[Result]:
        if self._pool is None:
            # loky replaces a worker that has grown by 300 MB, which loses no work and is no leak.
            warnings.filterwarnings("ignore", "A worker (was restarted|stopped) ", module="loky")
            self._pool = loky.ProcessPoolExecutor(
                self.jobs, initializer=_init_worker, initargs=(os.getpid(),), env=SINGLE_THREADED
            )
        with _sigint_blocked():  # A worker may start here, and must not see Ctrl-C even then.
            future: Future[Result] = self._pool.submit(function, *arguments)
        return future


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it would unblock the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def import_all(modules: Sequence[str]) -> None:
    for module in modules:
        import_module(module)


def _init_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(GC_THRESHOLD)
    end_with_parent(parent)
