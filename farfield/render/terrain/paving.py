"""Maps where buildings stand close together, so that terrain without imagery is paved there."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats, Ints, Rows
from farfield.catalog.container import Container, Page, shard_file
from farfield.catalog.nodes import NONE
from farfield.catalog.scene import Scene
from farfield.errors import CatalogError
from farfield.kinds import kind_of

# Both bound the cost of opening: a larger city gets a coarser map.
MAX_PAGES, MAX_CELLS = 64, 512
FINEST_CELL = 32.0
BUILT_UP = 0.2, 0.28
"""The shares of ground under roofs at which paving starts and is complete. Less is gardens."""
PARK_METRES = 400.0
"""Half the width of the widest gap that is still a part of its town."""
_BLURS = 3
_MARGIN = _BLURS + 1


class Paving(NamedTuple):
    shares: Bytes
    """Rows run from south to north. The outermost cells are 0."""
    low: Floats
    high: Floats

    def town(self) -> Bytes:
        """On the same cells: the paved ground, with the gardens and parks in it and around it."""
        from scipy import ndimage  # loads slowly, and only a map needs it

        inside = ndimage.binary_dilation(self.shares > 0, iterations=_MARGIN - 2)
        reach = max(round(PARK_METRES * len(inside) / (self.high - self.low)[1]), 1)
        inside = ndimage.binary_closing(np.pad(inside, reach), iterations=reach)
        inside = ndimage.binary_fill_holes(inside[reach:-reach, reach:-reach])
        soft: Bytes = ndimage.uniform_filter(255.0 * inside, 3, mode="constant").round()
        return soft.astype(np.uint8)


def paving_of(scene: Scene) -> Paving | None:
    """None if nothing is built up."""
    nodes, shares = _finest_nodes(scene)
    if not len(nodes):
        return None
    low, high = nodes["low"][:, :2], nodes["high"][:, :2]
    high = np.maximum(high, low + 1)

    # Anchored to the CRS: light fields bake the ground, and a change must not move it elsewhere.
    least = (high.max(axis=0) - low.min(axis=0)).max() / (MAX_CELLS - 2 * _MARGIN - 2)
    cell = 2.0 ** math.ceil(math.log2(max(FINEST_CELL, least)))
    corner = (np.floor(low.min(axis=0) / cell) - _MARGIN) * cell
    columns, rows = (math.ceil(side / cell) + _MARGIN for side in high.max(axis=0) - corner)
    covered = _spread((low - corner) / cell, (high - corner) / cell, shares, (rows, columns))
    for axis in (0, 1) * _BLURS:  # streets are as much the town as its blocks are
        covered = (np.roll(covered, 1, axis) + covered + np.roll(covered, -1, axis)) / 3
    paved = np.rint(np.interp(covered, BUILT_UP, (0, 255))).astype(np.uint8)
    return Paving(paved, corner, corner + cell * np.array([columns, rows])) if paved.any() else None


def _spread(low: Floats, high: Floats, values: Floats, shape: tuple[int, int]) -> Floats:
    """Each cell's mean of the boxes' values: steps at their corners, summed along both axes."""
    steps = np.zeros(shape)
    for x, y, sign in ((low, low, 1), (high, low, -1), (low, high, -1), (high, high, 1)):
        (column, east), (row, north) = np.divmod(x[:, 0], 1), np.divmod(y[:, 1], 1)
        for up, right in np.ndindex(2, 2):
            weights = (north if up else 1 - north) * (east if right else 1 - east)
            at = row.astype(int) + up, column.astype(int) + right
            np.add.at(steps, at, sign * values * weights)
    return steps.cumsum(axis=0).cumsum(axis=1)


def _finest_nodes(scene: Scene) -> tuple[Rows, Floats]:
    """A cut through each tree of buildings, as deep as `MAX_PAGES` reach, with built-up shares."""
    top, entries = scene.catalog.page, scene.manifest.representations.values()
    front = [
        (top, np.arange(entry.first_root, entry.first_root + entry.root_count), hook.load())
        for entry in entries
        if (hook := kind_of(entry.declaration).built_up_share)
    ]
    found: list[tuple[Rows, Floats]] = [(top.nodes[:0], np.zeros(0))]
    pages: dict[str, Page | None] = {}
    # No sound catalog has more rows in these pages, but links in a circle would never end.
    budget = MAX_PAGES * max(e.largest_page for e in entries) + len(top.nodes) if front else 0
    with ThreadPoolExecutor(8) as threads:  # a remote catalog answers slowly
        while front and (budget := budget - sum(len(rows) for _, rows, _ in front)) >= 0:
            level, front, linked = front, [], []
            for page, rows, share in level:
                nodes = page.nodes[rows]
                leaves, parents = nodes[nodes["child_count"] == 0], nodes[nodes["child_count"] > 0]
                found.append((leaves, share(leaves)))
                front.append((page, _children(parents[parents["link"] == NONE]), share))
                linked += [(page.links[r["link"]], r, share) for r in parents if r["link"] != NONE]
            wanted = list(dict.fromkeys(name for name, _, _ in linked if name not in pages))
            wanted = wanted[: MAX_PAGES - len(pages)]
            pages.update(zip(wanted, threads.map(lambda n: _page(scene, n), wanted), strict=True))
            for name, row, share in linked:
                below = pages.get(name)
                if below and row["first_child"] + row["child_count"] <= len(below.nodes):
                    front.append((below, _children(row[None]), share))
                else:
                    found.append((row[None], share(row[None])))
            front = [each for each in front if len(each[1])]
    return np.concatenate([n for n, _ in found]), np.concatenate([s for _, s in found])


def _children(parents: Rows) -> Ints:
    spans = zip(parents["first_child"].tolist(), parents["child_count"].tolist(), strict=True)
    return np.array([row for first, count in spans for row in range(first, first + count)], int)


def _page(scene: Scene, name: str) -> Page | None:
    try:
        return Container(scene.shards, shard_file(name)).read_page()
    except CatalogError:
        return None  # the buildings' own layer reports it, if a view needs it
