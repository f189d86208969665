"""Reads and decodes parts and pages off the render thread."""

import os
import threading
from collections import OrderedDict
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

from farfield.aliases import Array, Row
from farfield.catalog.container import Container, Page, shard_file
from farfield.catalog.nodes import PartDecoder
from farfield.catalog.ranges import Ranges
from farfield.errors import CatalogError

OPEN_SHARDS = 256


class Loader(Protocol):
    """Futures may finish in any order, and fail with `CatalogError`."""

    def page(self, shard: str) -> Future[Page]: ...

    def part(self, shard: str, part: Row, decode: PartDecoder) -> Future[Array]: ...

    def damaged(self, shard: str, cause: str) -> CatalogError: ...

    def close(self) -> None: ...


class ThreadLoader:
    def __init__(self, ranges: Ranges) -> None:
        self._ranges = ranges
        self._threads = ThreadPoolExecutor(min(4, os.cpu_count() or 1), "farfield-loader")
        self._containers: OrderedDict[str, Container] = OrderedDict()
        self._lock = threading.Lock()

    def page(self, shard: str) -> Future[Page]:
        return self._threads.submit(lambda: self._container(shard).read_page())

    def part(self, shard: str, part: Row, decode: PartDecoder) -> Future[Array]:
        return self._threads.submit(self._decoded, shard, part, decode)

    def damaged(self, shard: str, cause: str) -> CatalogError:
        return CatalogError(f"{self._ranges.locate(shard_file(shard))} is damaged: {cause}")

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        self._ranges.close()

    def abandon(self) -> None:
        """Let the threads end by themselves. It waits for nothing, so a finalizer can call it."""
        self._threads.shutdown(wait=False)

    def _decoded(self, shard: str, part: Row, decode: PartDecoder) -> Array:
        data = self._container(shard).read_part(part)
        try:
            return decode(part, data)
        except ValueError as error:
            raise self.damaged(shard, f"a part does not decode ({error})") from error

    def _container(self, shard: str) -> Container:
        with self._lock:
            container = self._containers.pop(shard, None)
        container = container or Container(self._ranges, shard_file(shard))
        with self._lock:
            self._containers[shard] = container
            if len(self._containers) > OPEN_SHARDS:
                self._containers.popitem(last=False)
        return container
