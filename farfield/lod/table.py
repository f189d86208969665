"""The table of nodes and parts that are in memory. Shards' tables page in and out of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from farfield.aliases import Ints, Rows
from farfield.catalog.container import Page
from farfield.catalog.nodes import NODE, NONE, PART
from farfield.lod.allocator import RangeAllocator

ABSENT, LOADING, RESIDENT, FAILED = range(4)

PAGES = 0
"""The pool of the table itself: a linked shard's page is requested and evicted like a part."""

PART_STATE = np.dtype(
    [
        ("place", np.int64),  # in its pool: a byte offset, a layer, or a page's first row
        ("used", np.int64),  # the last tick that needed it
        ("asked", np.int64),  # the last tick that requested it
        ("priority", np.float32),
        ("shard", np.int32),  # index into `NodeTable.shards`
        ("pool", np.int16),
        ("layer", np.int16),
        ("depth", np.int16),  # in the tree, so that leaves are evicted first
        ("status", np.int16),
    ]
)

NODE_STATE = np.dtype(
    [
        ("refined", np.int64),  # the last frame in which its children were drawn
        ("test_due", np.int64),  # the frame of its next occlusion query
        ("found_hidden", np.int64),  # the last attempt at a frame in which a query found it so
        ("patience", np.int32),  # frames between queries while it stays visible
        ("hidden", np.int32),
        ("impostor", np.int64),  # the number of the impostor that shows its subtree, or 0
    ]
)

ROW_BYTES = NODE.itemsize + NODE_STATE.itemsize
PART_BYTES = PART.itemsize + PART_STATE.itemsize


@dataclass(frozen=True)
class PageRows:
    """The rows that one page took."""

    first_node: int
    node_count: int
    first_part: int
    part_count: int
    borrowed: list[tuple[object, ...]]


class NodeTable:
    """In `nodes`, `parts` slots are rows of this table and `link` is the part that is the page."""

    def __init__(self, node_capacity: int, part_capacity: int) -> None:
        self.nodes: Rows = np.zeros(node_capacity, NODE)
        self.node_state: Rows = np.zeros(node_capacity, NODE_STATE)
        self.parts: Rows = np.zeros(part_capacity, PART)
        self.part_state: Rows = np.zeros(part_capacity, PART_STATE)
        self.shards: list[str] = []
        self.node_space, self.part_space = (
            RangeAllocator(node_capacity),
            RangeAllocator(part_capacity),
        )
        self._shard_numbers: dict[str, int] = {}
        self._borrowed: dict[tuple[object, ...], list[int]] = {}
        # No rows from these up were ever used.
        self.node_limit = self.part_limit = 0
        self.knows_visibility = False
        """Whether a complete frame may start from the occlusion that earlier ones found."""

    @property
    def used_bytes(self) -> int:
        return self.node_space.used * ROW_BYTES + self.part_space.used * PART_BYTES

    def add(
        self,
        page: Page,
        shard: str,
        layer: int,
        pools: Mapping[bytes, int],
        heights: tuple[float, float] | None = None,
    ) -> PageRows | None:
        """Copy a page in; None if there is no room. `pools` numbers the layer's pools.

        Nodes whose lowest z is above their highest get these `heights`.
        """
        parts, nodes = page.parts, page.nodes
        if unknown := set(np.unique(parts["pool"]).tolist()) - set(pools):
            raise ValueError(f"a part belongs to the unknown pool {unknown.pop()!r}")
        links = np.unique(nodes["link"][nodes["link"] != NONE])
        count = len(parts) + len(links)
        borrowed = np.flatnonzero(parts["link"] != NONE)
        if self.part_space.capacity - self.part_space.used <= count + len(borrowed):
            return None
        if (first_node := self.node_space.take(len(nodes))) is None:
            return None
        if (first := self.part_space.take(count)) is None:
            self.node_space.give(first_node, len(nodes))
            return None
        self.node_limit = max(self.node_limit, first_node + len(nodes))
        self.part_limit = max(self.part_limit, first + count)

        numbers = np.array([*map(self._number, page.links), self._number(shard)])
        state = np.zeros(count, PART_STATE)
        state["layer"] = layer
        state["shard"] = numbers[np.concatenate([parts["link"], links])]
        for name, pool in pools.items():
            state["pool"][: len(parts)][parts["pool"] == name] = pool
        self.parts[first : first + count] = np.concatenate([parts, np.zeros(len(links), PART)])
        self.part_state[first : first + count] = state

        part_rows = np.append(np.arange(first, first + len(parts)), NONE)
        keys = [self._borrow(part_rows, index) for index in borrowed.tolist()]
        link_rows = np.full(len(page.links) + 1, NONE)
        link_rows[links] = np.arange(first + len(parts), first + count)
        rows = slice(first_node, first_node + len(nodes))
        self.nodes[rows], self.node_state[rows] = nodes, 0
        if heights:
            flat = first_node + np.flatnonzero(nodes["low"][:, 2] > nodes["high"][:, 2])
            self.nodes["low"][flat, 2], self.nodes["high"][flat, 2] = heights
        self.nodes["parts"][rows] = part_rows[nodes["parts"]]
        self.nodes["link"][rows] = link_rows[nodes["link"]]
        self.nodes["first_child"][rows] += (nodes["link"] == NONE) * np.int32(first_node)
        return PageRows(first_node, len(nodes), first, count, keys)

    def remove(self, loaded: PageRows) -> list[int]:
        """Free a page's rows. Returns its parts that are still loaded, for their pools to free."""
        first, count = loaded.first_part, loaded.part_count
        rows = (first + np.flatnonzero(self.part_state["status"][first : first + count])).tolist()
        self.part_state["asked"][first : first + count] = 0
        self.nodes["link"][loaded.first_node :][: loaded.node_count] = NONE
        self.node_space.give(loaded.first_node, loaded.node_count)
        self.part_space.give(first, count)
        for key in loaded.borrowed:
            share = self._borrowed[key]
            share[1] -= 1
            if not share[1]:
                del self._borrowed[key]
                self.part_space.give(share[0], 1)
                self.part_state["asked"][share[0]] = 0
                rows.append(share[0])
        return list(rows)

    def _number(self, shard: str) -> int:
        if shard not in self._shard_numbers:
            self._shard_numbers[shard] = len(self.shards)
            self.shards.append(shard)
        return self._shard_numbers[shard]

    def _borrow(self, part_rows: Ints, index: int) -> tuple[object, ...]:
        """Point a page's slot at the one row that all borrowers of that part share."""
        own = int(part_rows[index])
        part, state = self.parts[own], self.part_state[own]
        key = (state["shard"], state["pool"], part["offset"], part["form"], part["shape"].tobytes())
        if key not in self._borrowed:
            row = self.part_space.take(1)
            assert row is not None  # `add` checked for room
            self.parts[row], self.part_state[row] = part, state
            self.part_limit = max(self.part_limit, row + 1)
            self._borrowed[key] = [row, 0]
        self._borrowed[key][1] += 1
        part_rows[index] = self._borrowed[key][0]
        return key


def subpage(page: Page, first: int, count: int) -> Page:
    """Some roots of a catalog's page with only their own parts. Roots link to their children."""
    nodes = page.nodes[first : first + count].copy()
    used = np.unique(nodes["parts"][nodes["parts"] != NONE])
    nodes["parts"] = np.where(nodes["parts"] == NONE, NONE, np.searchsorted(used, nodes["parts"]))
    nodes["child_count"][nodes["link"] == NONE] = 0
    return Page(nodes, page.parts[used], page.links)
