"""Tracks which parts are in which pools: requests, arrivals and eviction in fixed capacities."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from farfield.aliases import Array, Ints32, Row
from farfield.catalog.container import Page
from farfield.catalog.nodes import NONE, PartDecoder
from farfield.errors import CatalogError
from farfield.lod.allocator import RangeAllocator
from farfield.lod.loader import Loader
from farfield.lod.table import ABSENT, FAILED, LOADING, PAGES, RESIDENT, NodeTable, PageRows

# A prefetch may displace only what has gone unused for this many ticks, or it would thrash.
PREFETCH_AGE = 60


@dataclass(frozen=True)
class Pool:
    space: RangeAllocator
    layer_bytes: int | None = None
    """Set where each part takes one layer, whatever its size."""
    ample: bool = False
    """Whether it has room for all that can ever be put in it, and so is never crowded."""

    def units(self, part: Row) -> int:
        return 1 if self.layer_bytes else int(part["decoded_size"])

    def bytes(self, units: int) -> int:
        return units * (self.layer_bytes or 1)


@dataclass(frozen=True)
class LayerSource:
    """A layer's pool numbers by name, and its decoder."""

    pools: Mapping[bytes, int]
    decode: PartDecoder
    heights: tuple[float, float] | None = None
    """For a draping layer's nodes that have none of their own. See `NodeTable.add`."""


class Arrival(NamedTuple):
    """Decoded data that must be in its pool before the next selection is drawn."""

    part: int
    pool: int
    place: int
    data: Array


class Residency:
    def __init__(
        self,
        table: NodeTable,
        pools: Mapping[int, Pool],
        layers: Sequence[LayerSource],
        loader: Loader,
    ) -> None:
        self.table, self.pools, self.layers, self.loader = table, pools, layers, loader
        self.tick = 1
        self.read_bytes = 0
        self.evictions = 0
        self.newest_evicted = 0
        """The latest tick in which any evicted part was needed."""
        self.failures: dict[str, None] = {}
        """The messages of damaged or missing shards."""
        self.starved: set[int] = set()
        """Layers that needed more than their pools hold."""
        self.pending: dict[int, Future[Any]] = {}
        self.needed = np.zeros((max(pools, default=PAGES) + 1, 2), np.int64)
        """For each pool, the number and the size of the resident parts that this tick needs."""
        self._shares = np.zeros(self.needed.shape)
        self._shares[PAGES, 1] = 1 / table.node_space.capacity
        for number, pool in pools.items():
            share = 0.0 if pool.ample else 1 / max(pool.space.capacity, 1)
            self._shares[number, int(not pool.layer_bytes)] = share
        self._pending_bytes = 0
        self._pages: dict[int, PageRows] = {}
        self._victims: dict[int, list[int]] = {}

    @property
    def used_bytes(self) -> int:
        return self.table.used_bytes + sum(p.bytes(p.space.used) for p in self.pools.values())

    def advance(self) -> None:
        """Start a tick. What this tick's selections stamp cannot be evicted until the next."""
        self.tick += 1
        self.needed.fill(0)
        self._victims.clear()

    def clear(self) -> None:
        """Unload all but the roots' rows, and forget what is known of those."""
        state = self.table.part_state[: self.table.part_limit]
        for part in np.flatnonzero(np.isin(state["status"], (LOADING, RESIDENT))).tolist():
            self.evictions += int(state["status"][part] == RESIDENT)
            self._unload(part)
        self.newest_evicted = self.tick
        self.table.node_state[: self.table.node_limit] = 0
        self.table.knows_visibility = False
        self.starved.clear()
        self._victims.clear()

    def request(self, parts: Ints32, most_bytes: int, most_parts: int) -> None:
        """Start loading by priority, and let go of requests that were not renewed."""
        state = self.table.part_state
        for part in [part for part in self.pending if state["asked"][part] != self.tick]:
            if self.pending[part].cancel():
                self._unload(part)
        parts = parts[state["status"][parts] == ABSENT]
        full: set[int] = set()
        for part in parts[np.argsort(-state["priority"][parts], kind="stable")].tolist():
            if self._pending_bytes >= most_bytes or len(self.pending) >= most_parts:
                break
            # An eviction may have taken the page that holds a prefetched part.
            if (
                state["asked"][part] == self.tick
                and state["pool"][part] not in full
                and not self._start(part)
            ):
                full.add(state["pool"][part])

    def arrivals(self, most_bytes: int, *, block: bool) -> Iterator[Arrival]:
        """Finished parts, up to about this many bytes. Blocking takes them in request order."""
        if block:
            # Ctrl-C inside `futures.wait` can leave them all locked, and the loader stuck.
            for future in self.pending.values():
                future.exception()
        for part, future in list(self.pending.items()):
            if most_bytes <= 0:
                return
            if self.pending.get(part) is not future or not future.done():
                continue
            state = self.table.part_state[part]
            try:
                result = future.result()
                self._settle(part)
                if state["pool"] == PAGES:
                    self._add_page(part, result)
                    continue
            except CatalogError as error:
                self._fail(part, error)
                continue
            state["status"] = RESIDENT
            self.read_bytes += int(self.table.parts["size"][part])
            most_bytes -= result.nbytes
            yield Arrival(part, int(state["pool"]), int(state["place"]), result)

    def reject(self, part: int, cause: str) -> None:
        """Mark an arrival as damaged, since it does not fit its pool."""
        shard = self.table.shards[self.table.part_state["shard"][part]]
        self._fail(part, self.loader.damaged(shard, cause))

    def occupancy(self, layer: int | None = None) -> float:
        """The largest share that the current tick needs of one pool: of a layer's, or of any."""
        shares = self.needed * self._shares
        if layer is not None:
            shares = shares[[PAGES, *self.layers[layer].pools.values()]]
        return float(max(shares.ravel().tolist()))

    def _start(self, part: int) -> bool:
        state, record = self.table.part_state[part], self.table.parts[part].copy()
        shard, number = self.table.shards[state["shard"]], int(state["pool"])
        if number == PAGES:
            self.pending[part] = self.loader.page(shard)
        else:
            pool = self.pools[number]
            while (place := pool.space.take(pool.units(record))) is None:
                if not self._evict_for(part):
                    return False
            state["place"] = place
            decode = self.layers[state["layer"]].decode
            self.pending[part] = self.loader.part(shard, record, decode)
        self._pending_bytes += self._expected_bytes(part)
        state["status"] = LOADING
        return True

    def _expected_bytes(self, part: int) -> int:
        pool = self.pools.get(int(self.table.part_state["pool"][part]))
        return pool.bytes(pool.units(self.table.parts[part])) if pool else 1 << 18

    def _settle(self, part: int) -> None:
        if self.pending.pop(part, None) is not None:
            self._pending_bytes -= self._expected_bytes(part)

    def _add_page(self, part: int, page: Page) -> None:
        table, state = self.table, self.table.part_state[part]
        shard, layer = table.shards[state["shard"]], int(state["layer"])
        self.read_bytes += page.nodes.nbytes + page.parts.nbytes
        state["status"] = ABSENT
        if state["asked"] != self.tick:
            return  # making room for a page that nobody wants could evict its own parent
        parents = table.nodes[: table.node_limit]
        linking = np.flatnonzero(parents["link"] == part)
        ends = parents["first_child"][linking].astype(np.int64) + parents["child_count"][linking]
        if (ends > len(page.nodes)).any():
            raise self.loader.damaged(shard, "it lacks the nodes that its parent links to")
        try:
            source = self.layers[layer]
            while (loaded := table.add(page, shard, layer, source.pools, source.heights)) is None:
                if not self._evict_for(part):
                    return
        except ValueError as error:
            raise self.loader.damaged(shard, str(error)) from error
        self._pages[part], table.parts["decoded_size"][part] = loaded, loaded.node_count
        state["status"], state["place"] = RESIDENT, loaded.first_node

    def _evict_for(self, part: int) -> bool:
        """Evict the least recently used of a part's pool, leaves before their ancestors."""
        state = self.table.part_state[: self.table.part_limit]
        pool, prefetch = int(state["pool"][part]), state["priority"][part] < 0
        if pool not in self._victims:
            stale = (state["status"] == RESIDENT) & (state["used"] < self.tick)
            rows = np.flatnonzero(stale & (state["pool"] == pool))
            order = np.lexsort((state["depth"][rows], -state["used"][rows]))
            self._victims[pool] = rows[order].tolist()
        victims, newest = self._victims[pool], self.tick - (PREFETCH_AGE if prefetch else 1)
        while victims and state["used"][victims[-1]] <= newest:
            victim = victims.pop()
            if state["status"][victim] == RESIDENT and state["pool"][victim] == pool:
                self.newest_evicted = max(self.newest_evicted, int(state["used"][victim]))
                self._unload(victim)
                self.evictions += 1
                return True
        if not prefetch:
            self.starved.add(int(state["layer"][part]))
        return False

    def _fail(self, part: int, error: CatalogError) -> None:
        self._unload(part)
        self.table.part_state["status"][part] = FAILED
        self.failures[str(error)] = None

    def _unload(self, part: int) -> None:
        state = self.table.part_state[part]
        if part in self.pending:
            self.pending[part].cancel()
            self._settle(part)
        if state["pool"] != PAGES and state["status"] in (LOADING, RESIDENT):
            pool = self.pools[int(state["pool"])]
            pool.space.give(int(state["place"]), pool.units(self.table.parts[part]))
        elif part in self._pages:
            for held in self.table.remove(self._pages.pop(part)):
                self._unload(held)
        state["status"], state["place"] = ABSENT, NONE
