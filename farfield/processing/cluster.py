"""Runs a build's calls on a dask cluster whose workers share this machine's storage."""

import gc
import logging
import pickle
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from farfield.errors import FarfieldError
from farfield.processing.runner import GC_THRESHOLD, Runner, import_all
from farfield.versions import installed_version

log = logging.getLogger("farfield")

Result = TypeVar("Result")

CONNECT_SECONDS = 10
# Calls in the scheduler's graph at once, for each worker.
QUEUED_PER_WORKER = 4
RECOUNT_SECONDS = 5.0

# Tasks are written for a process of their own, and dask gives a worker a thread for each core.
_ONE_AT_A_TIME = threading.Lock()


class ClusterRunner(Runner):
    """Runs calls on dask workers.

    The scheduler gives a dead worker's calls to others: each publishes whole files or none.
    """

    def __init__(self, address: str, shared: Path | None) -> None:
        super().__init__(1)
        self.address, self._shared = address, shared
        self._client: Any = None
        self._counted, self._count_again = 1, 0.0
        self._warming: list[Any] = []

    def completed(
        self, function: Callable[..., Result], calls: Sequence[tuple[object, ...]]
    ) -> Iterator[tuple[int, Result]]:
        client = self._connected()
        import distributed

        waiting, running = enumerate(calls), dict[Any, int]()
        finished = distributed.as_completed(loop=client.loop)  # type: ignore[no-untyped-call]
        try:
            while True:
                room = QUEUED_PER_WORKER * self._workers() - len(running)
                for index, call in islice(waiting, max(room, 0)):
                    future = self._send(self._shared, function, call)
                    running[future] = index
                    finished.add(future)  # type: ignore[no-untyped-call]
                if not running:
                    return
                future = next(finished)
                yield running.pop(future), future.result()
        except distributed.KilledWorker as error:
            raise FarfieldError(
                "one task killed worker after worker, perhaps for lack of memory. "
                "Finished shards are kept"
            ) from error
        except ImportError as error:
            raise FarfieldError(
                f"a worker needs Farfield {_version()} with this build's extras ({error})"
            ) from error
        except Exception as error:
            lost = isinstance(error, CancelledError | distributed.comm.core.CommClosedError)
            if not lost and client.status == "running":
                raise
            raise FarfieldError(
                f"{self.address}: the scheduler went away. Finished shards are kept"
            ) from error

    def map_io(
        self, function: Callable[..., Result], calls: Sequence[tuple[object, ...]]
    ) -> list[Result]:
        if len(calls) < 2:
            return super().map_io(function, calls)
        return [result for _, result in self.completed(function, calls)]

    def warm(self, modules: Sequence[str]) -> None:
        self._connected()
        # dask drops a call whose future is let go. If these fail, so will the first real call.
        self._warming = [self._send(None, import_all, (modules,)) for _ in range(self._workers())]

    def close(self) -> None:
        self._warming = []
        if self._client is not None:
            self._client.close()
            self._client = None

    def _send(
        self, shared: Path | None, function: Callable[..., object], call: tuple[object, ...]
    ) -> Any:
        """dask sees only bytes: its scheduler imports what it can name, and a worker that cannot
        import a task dies silently."""
        import cloudpickle

        remote = _RemoteCall(shared, _version(), cloudpickle.dumps((function, call)))
        key = f"farfield-{uuid.uuid4().hex}"
        return self._client.submit(pickle.loads, pickle.dumps(remote), key=key)

    def _workers(self) -> int:
        """Workers may join in the middle of a long batch."""
        if time.monotonic() > self._count_again and self._client.status == "running":
            self._counted = max(len(self._client.nthreads()), 1)
            self._count_again = time.monotonic() + RECOUNT_SECONDS
        return self._counted

    def _connected(self) -> Any:
        if self._client is None:
            try:
                from distributed import Client
            except ImportError as error:
                raise FarfieldError(
                    "--scheduler needs dask: install the `cluster` extra"
                ) from error
            try:
                self._client = Client(  # type: ignore[no-untyped-call]
                    self.address, timeout=CONNECT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError) as error:
                raise FarfieldError(
                    f"{self.address}: no dask scheduler answers ({error})"
                ) from error
            threads = self._client.nthreads().values()
            if not threads:
                log.warning("%s has no workers yet; waiting for one", self.address)
            elif max(threads) > 1:
                log.warning(
                    "a worker runs one task at a time, however many threads it has: "
                    "start them with `--nworkers CORES --nthreads 1`"
                )
        return self._client


@cache
def _version() -> str:
    return installed_version("farfield")


@dataclass(frozen=True)
class _RemoteCall:
    """Unpickles as its result."""

    shared: Path | None
    version: str
    pickled: bytes

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return _run_on_worker, (self.shared, self.version, self.pickled)


def _run_on_worker(shared: Path | None, version: str, pickled: bytes) -> object:
    from farfield.sources.raster.file import close_files

    if version != _version():  # Its shards would have the names of what this version makes.
        raise FarfieldError(f"a worker has Farfield {_version()}, and this build {version}")
    if shared and not shared.is_dir():
        raise FarfieldError(f"a worker cannot see {shared}: all must share it under that path")
    with _ONE_AT_A_TIME:
        thresholds = gc.get_threshold()  # The worker may serve others too.
        gc.set_threshold(GC_THRESHOLD)
        try:
            function, arguments = pickle.loads(pickled)
            return function(*arguments)
        except (FarfieldError, OSError) as error:
            # A file that this machine lacks may be in plain sight on the user's.
            raise FarfieldError(f"a worker on {socket.gethostname()}: {error}") from error
        finally:
            gc.set_threshold(*thresholds)
            # The worker outlives the build, and what it has read may prove to be a changed file's.
            close_files()
