"""Keeps the passes' pools within the budget and filled with what selection asks for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from farfield.catalog.nodes import NONE
from farfield.catalog.scene import Scene
from farfield.errors import CatalogError, UsageError
from farfield.lod.allocator import RangeAllocator
from farfield.lod.camera import corners, orthographic
from farfield.lod.loader import ThreadLoader
from farfield.lod.records import ViewParameters
from farfield.lod.residency import LayerSource, Pool, Residency
from farfield.lod.selector import Selected, Selector
from farfield.lod.table import PAGES, NodeTable
from farfield.render.needs import (
    NOTHING,
    PADDING,
    PARTS_FOR_A_NODE,
    TABLE_ROW_BYTES,
    BudgetError,
    Needs,
    roots_of,
)
from farfield.render.pools import Store, make_pool, shares
from farfield.render.render_pass import Pass
from farfield.render.uploads import MAX_PARTS, Uploader
from farfield.vk.device import Device
from farfield.vk.memory import Buffer, Image

Result = TypeVar("Result")

# Where a view needs more of a pool than this, the gaps between older parts decide if it fits.
FULL = 0.9


class OutOfRoomError(Exception):
    """A frame that was on trial must be drawn again, from empty pools."""


class Streamer:
    """Takes all of the budget that the device has not allocated yet, less `headroom`."""

    def __init__(
        self, scene: Scene, device: Device, passes: Sequence[Pass[Any]], budget: int, headroom: int
    ) -> None:
        self.device = device
        self.load_seconds = 0.0
        self.load_calls = 0
        bounds = np.array(scene.bounds)
        box = corners(bounds[:3] - 1, bounds[3:] + 1)
        everything = orthographic(box, np.array([0, 0, -1.0]), (1, 1))
        self._roots = ViewParameters(everything, math.inf)
        self.epoch = 0
        """Rises whenever the budget changes what a view selects."""
        self.untouched = True
        """Whether nothing has been selected since the pools were empty."""
        self.on_trial = False
        """Makes `complete` give up where what the pools held before could decide the picture."""
        self._lost_roots = False
        needs = Needs.of(scene, device, passes, budget)
        if (least := needs.least_budget(device.allocated_bytes + headroom)) > budget:
            raise BudgetError(budget, least)
        self.uploader = Uploader(device, needs.batch_bytes, needs.largest_part)
        self._decoding_bytes = needs.decoding_bytes
        taken = device.allocated_bytes + self._decoding_bytes + headroom
        sizes = iter(shares(needs.claims, int(budget * (1 - PADDING)) - taken))
        rows = next(sizes) // TABLE_ROW_BYTES
        table = NodeTable(rows, rows * PARTS_FOR_A_NODE)
        self._host_bytes = self._decoding_bytes + rows * TABLE_ROW_BYTES
        self._pool_bytes = -device.allocated_bytes
        self.stores: dict[int, Store] = {}
        pools: dict[int, Pool] = {}
        layers = []
        for each in passes:
            numbers = {}
            for spec in each.pools:
                number = numbers[spec.name.encode()] = PAGES + 1 + len(pools)
                store, pool = make_pool(device, spec, next(sizes))
                twice = 2 * each.entry.pools.get(spec.name, NOTHING).parts  # as `demands` counts
                ample = bool(pool.layer_bytes) and pool.space.capacity >= twice
                pools[number] = replace(pool, ample=ample)
                each.stores[spec.name] = self.stores[number] = store
                self._host_bytes += store.nbytes if isinstance(store, np.ndarray) else 0
            # Pages name a layer's other pools too, such as those for another class of device.
            for name in sorted({name.encode() for name in each.entry.pools} - set(numbers)):
                number = numbers[name] = PAGES + 1 + len(pools)
                pools[number] = Pool(RangeAllocator(0))
            heights = (box[:, 2].min(), box[:, 2].max()) if each.declaration.drapes else None
            layers.append(LayerSource(numbers, each.decode, heights))
        self._pool_bytes += device.allocated_bytes
        self.loader = ThreadLoader(scene.shards)
        self.residency = Residency(table, pools, layers, self.loader)
        self.selector = Selector(self.residency)
        names = [each.name for each in passes]
        for each in passes:
            replaced = each.declaration.stands_in_for()
            roots = roots_of(scene, each)
            try:
                self.selector.add_layer(roots, names.index(replaced) if replaced in names else NONE)
            except UsageError:
                raise
            except ValueError as error:
                raise scene.catalog.damaged(str(error)) from error
        self.lacks_nothing = True
        """Whether this round's selections have found all that they want, so far."""

    @property
    def reserved_bytes(self) -> int:
        """All that is allocated, in use or not. It never passes the budget."""
        return self.device.allocated_bytes + self._host_bytes

    @property
    def resident_bytes(self) -> int:
        fixed = self.device.allocated_bytes - self._pool_bytes + self._decoding_bytes
        return fixed + self.residency.used_bytes

    def select(self, parameters: ViewParameters) -> Selected:
        """Call it from the function that `complete` or `available` is given."""
        selected = self.selector.select(parameters)
        self.lacks_nothing &= selected.complete or parameters.prefetch
        return selected

    def complete(self, select: Callable[[], Result]) -> Result:
        """Run the selections, loading between rounds, until they have all that they want."""
        while True:
            start, calls = perf_counter(), self.device.vk.calls
            result = self._round(select)
            if self.residency.failures:
                raise CatalogError(next(iter(self.residency.failures)))
            if self.lacks_nothing and not self._refit():
                if self.on_trial and self.residency.occupancy() > FULL:
                    raise OutOfRoomError
                return result
            self._request()
            self.uploader.receive(self.residency, self.stores, block=True)
            if self.on_trial and self.residency.starved:
                raise OutOfRoomError
            self.epoch += self.selector.coarsen()
            self.load_seconds += perf_counter() - start
            self.load_calls += self.device.vk.calls - calls

    def if_room(self, select: Callable[[], Result]) -> Result | None:
        """As `complete`, for what may displace the view's parts but must not coarsen it.

        None if the pools cannot hold it.
        """
        while True:
            start, calls = perf_counter(), self.device.vk.calls
            result = self._round(select)
            if self.residency.failures:
                raise CatalogError(next(iter(self.residency.failures)))
            if self.lacks_nothing:
                return result
            self._request()
            self.uploader.receive(self.residency, self.stores, block=True)
            self.load_seconds += perf_counter() - start
            self.load_calls += self.device.vk.calls - calls
            if self.residency.starved:
                self.residency.starved.clear()
                self.lacks_nothing = True
                return None

    def reset(self) -> None:
        """Empty the pools, and forget all that earlier frames have found."""
        self.selector.reset()
        self.untouched = self._lost_roots = True
        self.epoch += 1

    def wait_for_roots(self) -> None:
        """Before streaming starts, so that even its first frame has no hole."""
        while (
            not self._round(lambda: self.select(self._roots)).complete
            and not self.residency.starved
        ):
            self._request()
            self.uploader.receive(self.residency, self.stores, block=True)

    def available(self, select: Callable[[], Result]) -> tuple[Result, bool]:
        """One round with what has arrived so far. Also tells whether nothing is missing."""
        calls = self.device.vk.calls
        if self._lost_roots:
            self._lost_roots = False
            self.wait_for_roots()
        self.uploader.receive(self.residency, self.stores, block=False)
        self.load_calls += self.device.vk.calls - calls
        result = self._round(select)
        self.select(self._roots)  # kept, wherever the camera turns
        self._request()
        self.epoch += self.selector.coarsen()
        return result, self.lacks_nothing and not self._refit()

    def close(self) -> None:
        """The device must be idle."""
        self.residency.loader.close()
        self.uploader.destroy()
        for store in self.stores.values():
            if isinstance(store, Buffer | Image):
                store.destroy()

    def _round(self, select: Callable[[], Result]) -> Result:
        self.selector.begin()
        self.untouched = False
        self.lacks_nothing = True
        return select()

    def _request(self) -> None:
        self.selector.request(self.uploader.batch_bytes, MAX_PARTS)

    def _refit(self) -> bool:
        relaxed = self.selector.relax()
        self.epoch += relaxed
        return relaxed
