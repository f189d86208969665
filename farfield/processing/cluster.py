"""Runs a build's calls on a dask cluster whose workers share this machine's storage."""

import logging
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from farfield.errors import FarfieldError
from farfield.processing.runner import Runner

log = logging.getLogger("farfield")

Result = TypeVar("Result")

CONNECT_SECONDS = 10
# Calls in the scheduler's graph at once, for each thread of the cluster.
QUEUED_FOR_A_THREAD = 4


class ClusterRunner(Runner):
    """The scheduler gives a dead worker's calls to others: each publishes whole files or none."""

    def __init__(self, address: str, shared: Path) -> None:
        super().__init__(1)
        self.address, self._shared = address, shared
        self._client: Any = None

    def completed(
        self, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[int, Result]]:
        client = self._connected()
        import distributed

        waiting, running = enumerate(calls), dict[Any, int]()
        finished = distributed.as_completed(loop=client.loop)
        threads = max(sum(client.nthreads().values()), 1)
        try:
            while True:
                for index, call in islice(
                    waiting, max(QUEUED_FOR_A_THREAD * threads - len(running), 0)
                ):
                    # Bound in a partial, or dask would take tuples for parts of its graph.
                    bound = partial(_on_shared_storage, self._shared, function, *call)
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
        except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
            raise FarfieldError(
                f"{self.address}: the scheduler went away. Finished shards are kept"
            ) from error

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    def _connected(self) -> Any:
        if self._client is None:
            try:
                from distributed import Client
            except ImportError as error:
                raise FarfieldError(
                    "--scheduler needs dask: install the `cluster` extra"
                ) from error
            try:
                self._client = Client(self.address, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise FarfieldError(
                    f"{self.address}: no dask scheduler answers ({error})"
                ) from error
            if not self._client.nthreads():
                log.warning("%s has no workers yet; waiting for one", self.address)
        return self._client


def _on_shared_storage(shared: Path, function: Callable[..., Result], *arguments: Any) -> Result:
    if not shared.is_dir():
        raise FarfieldError(f"a worker cannot see {shared}: all must share it under that path")
    return function(*arguments)
