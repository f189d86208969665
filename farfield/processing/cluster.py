"""Runs a build's calls on a dask cluster whose workers share this machine's storage."""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import cache, partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from farfield.errors import FarfieldError
from farfield.processing.runner import Runner
from farfield.versions import installed_version

log = logging.getLogger("farfield")

Result = TypeVar("Result")

CONNECT_SECONDS = 10
# Calls in the scheduler's graph at once, for each worker.
QUEUED_FOR_A_WORKER = 4
RECOUNT_SECONDS = 5.0

# Tasks are written for a process of their own, and dask gives a worker a thread for each core.
_ONE_AT_A_TIME = threading.Lock()


class ClusterRunner(Runner):
    """The scheduler gives a dead worker's calls to others: each publishes whole files or none."""

    def __init__(self, address: str, shared: Path) -> None:
        super().__init__(1)
        self.address, self._shared = address, shared
        self._client: Any = None
        self._counted, self._count_again = 1, 0.0

    def completed(
        self, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[int, Result]]:
        client = self._connected()
        distributed: Any = import_module("distributed")
        waiting, running = enumerate(calls), dict[Any, int]()
        finished = distributed.as_completed(loop=client.loop)
        try:
            while True:
                room = QUEUED_FOR_A_WORKER * self._workers() - len(running)
                for index, call in islice(waiting, max(room, 0)):
                    # Bound in a partial, or dask would take tuples for parts of its graph.
                    bound = partial(_on_a_worker, self._shared, _version(), function, *call)
                    future = client.submit(bound, key=f"farfield-{uuid.uuid4().hex}")
                    running[future] = index
                    finished.add(future)
                if not running:
                    return
                future = next(finished)
                yield running.pop(future), future.result()
        except distributed.KilledWorker as error:
            raise FarfieldError(
                "one task killed worker after worker, perhaps for lack of memory. "
                "Finished shards are kept"
            ) from error
        except Exception as error:
            lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if not lost and client.status == "running":
                raise
            raise FarfieldError(
                f"{self.address}: the scheduler went away. Finished shards are kept"
            ) from error

    def reading(
        self, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        if len(calls) < 2:
            return super().reading(function, calls)
        return [result for _, result in self.completed(function, calls)]

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    def _workers(self) -> int:
        """Workers may join in the middle of a long wave."""
        if time.monotonic() > self._count_again and self._client.status == "running":
            self._counted = max(len(self._client.nthreads()), 1)
            self._count_again = time.monotonic() + RECOUNT_SECONDS
        return self._counted

    def _connected(self) -> Any:
        if self._client is None:
            try:
                connect = import_module("distributed").Client
            except ImportError as error:
                raise FarfieldError(
                    "--scheduler needs dask: install the `cluster` extra"
                ) from error
            try:
                self._client = connect(self.address, timeout=CONNECT_SECONDS, set_as_default=False)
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


def _on_a_worker(
    shared: Path, version: str, function: Callable[..., Result], *arguments: Any
) -> Result:
    if version != _version():  # Its shards would have the names of what this version makes.
        raise FarfieldError(f"a worker has Farfield {_version()}, and this build {version}")
    if not shared.is_dir():
        raise FarfieldError(f"a worker cannot see {shared}: all must share it under that path")
    with _ONE_AT_A_TIME:
        return function(*arguments)
