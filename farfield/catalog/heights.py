"""The heights of layers at any places, read from the catalog with no GPU."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from farfield.aliases import Floats, Ints
from farfield.catalog.ground import Covers
from farfield.catalog.model import Representation
from farfield.catalog.nodes import ADDITIVE
from farfield.catalog.place_bins import PlaceBins, binned, raise_to_triangles
from farfield.catalog.scene import Scene
from farfield.catalog.traversal import Node, StoredTree
from farfield.errors import UsageError
from farfield.kinds import kind_of

NodeSampler = Callable[[Node, PlaceBins], tuple[Floats, Floats]]
"""Gives a node's heights, and their ranks against other nodes'. Minus infinity is nothing."""

_OVERHANG = 3.0
"""How far a node may reach past its bounds, in its own steps: a point is as wide as a gap."""


class SampledHeights(NamedTuple):
    heights: Floats
    """NaN where there is nothing."""
    errors: Floats
    """Metres that the surface there may be from the source files."""


def can_sample(declaration: Representation) -> bool:
    kind = kind_of(declaration)
    return bool(kind.height_sampler or kind.triangles)


class LayerHeights:
    """It keeps the last few nodes that it has read. Hidden features are still there."""

    def __init__(
        self,
        scene: Scene,
        name: str,
        looks: Representation | None = None,
        open_tree: Callable[[Scene, str], StoredTree] = StoredTree,
    ) -> None:
        self._tree = tree = open_tree(scene, name)
        declaration = looks or tree.entry.declaration
        kind, self._planted = kind_of(declaration), declaration.shows == "plants"
        self._sample: NodeSampler
        if kind.height_sampler:
            self._sample = kind.height_sampler.load()(tree, declaration)
        else:
            assert kind.triangles
            self._sample = partial(_of_triangles, partial(kind.triangles.load(), tree))

    def at(self, x: Floats, y: Floats, error: float = 0.0) -> SampledHeights:
        """For flat arrays. It reads no finer nodes than are within `error` metres."""
        heights, ranks = np.full(len(x), np.nan), np.full(len(x), -np.inf)
        errors, everywhere = np.zeros(len(x)), np.arange(len(x))
        waiting = [(node, everywhere, x, y) for node in self._tree.roots(None)]
        while waiting:
            node, places, xs, ys = waiting.pop()
            row = node.row
            west, south, east, north = _reach(node)
            over = np.flatnonzero((xs >= west) & (xs <= east) & (ys >= south) & (ys <= north))
            if not len(over):
                continue
            if len(over) < len(places):
                places, xs, ys = places[over], xs[over], ys[over]
            refined = row["child_count"] > 0 and not self._suffices(node, error)
            if refined:
                waiting += [(child, places, xs, ys) for child in self._tree.children(node, None)]
            if not refined or row["flags"] & ADDITIVE:
                found, rank = self._sample(node, binned(xs, ys))
                better = np.flatnonzero(rank > ranks[places])
                taken = places[better]
                heights[taken], ranks[taken] = found[better], rank[better]
                errors[taken] = 0.0 if self._planted or refined else row["error"]
        return SampledHeights(heights, errors)

    def _suffices(self, node: Node, error: float) -> bool:
        """Coarser nodes of plants hold only pictures of them."""
        drawn = not self._planted and (node.row["parts"] >= 0).any()
        return bool(error and drawn and node.row["error"] <= error)


def topmost(tops: Iterable[SampledHeights], count: int) -> SampledHeights:
    heights, errors = np.full(count, np.nan), np.zeros(count)
    for each in tops:
        higher = ~(heights >= each.heights) & ~np.isnan(each.heights)
        heights[higher], errors[higher] = each.heights[higher], each.errors[higher]
    return SampledHeights(heights, errors)


def places_of(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats, tuple[int, ...]]:
    """Flat coordinates, and the shape that they broadcast to."""
    try:
        xs, ys = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(y, np.float64))
    except (TypeError, ValueError) as error:
        raise UsageError(f"x and y must be numbers, or arrays of one shape: {error}") from None
    return xs.flatten(), ys.flatten(), xs.shape


def ground_heights(scene: Scene, x: ArrayLike, y: ArrayLike) -> Floats:
    """Of the terrain, or where it is absent or gives way, of the topmost scan or solid.

    NaN beside them.
    """
    xs, ys, shape = places_of(x, y)
    heights, entries = np.full(len(xs), np.nan), scene.manifest.representations.items()
    for shown in ("ground",), ("solids", "scan"):
        lacking = np.flatnonzero(np.isnan(heights))
        tops = (
            LayerHeights(scene, name).at(xs[lacking], ys[lacking])
            for name, entry in entries
            if entry.declaration.shows in shown and can_sample(entry.declaration)
        )
        heights[lacking] = topmost(tops, len(lacking)).heights
        if "ground" in shown and (cover := Covers(scene).of(None)):
            heights[cover.holds(xs, ys)] = np.nan
    return heights.reshape(shape)


def _reach(node: Node) -> tuple[float, float, float, float]:
    (west, south, _), (east, north, _) = node.row["low"].tolist(), node.row["high"].tolist()
    margin = _OVERHANG * float(node.row["scale"][0])
    return west - margin, south - margin, east + margin, north + margin


def _of_triangles(
    read: Callable[[Node], tuple[Floats, Ints]], node: Node, bins: PlaceBins
) -> tuple[Floats, Floats]:
    tops = np.full(len(bins.x), -np.inf)
    positions, triangles = read(node)
    raise_to_triangles(
        bins,
        np.ascontiguousarray(positions, np.float64),
        np.ascontiguousarray(triangles, np.int64),
        tops,
    )
    return tops, tops
