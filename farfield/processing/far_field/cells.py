"""Builds a far field's quadtree, which mirrors the cells of the mesh that it replaces.

It is built bottom-up in families: the up to four cells of one parent share a shard. That shard's
row 0 is a blank node of the parent's cell, which the parent's task grafts and fills in.
"""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from farfield.aliases import Array, Box, Row, Rows
from farfield.catalog.far_field.payload import PARALLAX, TRIANGLE_DENSITY
from farfield.catalog.mesh import payload
from farfield.catalog.nodes import NONE, enclose_children, new_nodes
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.quadtree import QuadCell
from farfield.processing.stage import BuiltRepresentation, Stage
from farfield.processing.tasks import Task

CELL_LEVELS = 7
"""A cell is 2**7 texels or voxels wide, and a tile is two cells."""


@dataclass(frozen=True)
class StoredNode:
    """A node of a finished tree."""

    shard: Shard
    row: int

    @property
    def node(self) -> Row:
        return self.shard.nodes[self.row]


@dataclass(frozen=True)
class Sibling:
    """One cell of a family."""

    cell: QuadCell
    mesh: StoredNode
    finer_mesh: Sequence[StoredNode]
    below: Shard | None = None
    """The far field's shard of this cell's children."""


Family = Sequence[Sibling]


def box_of(cell: QuadCell, margin: float = 0.0) -> Box:
    side = 2.0**cell.level
    west, south = cell.x * side, cell.y * side
    return west - margin, south - margin, west + side + margin, south + side + margin


def in_order(cells: Iterable[QuadCell]) -> list[QuadCell]:
    return sorted(cells, key=lambda cell: (cell.level, cell.y, cell.x))


def around_children(parent: QuadCell) -> list[QuadCell]:
    """A cell's four children and the twelve cells around them, row by row."""
    level, steps = parent.level - 1, range(-1, 3)
    return [QuadCell(level, 2 * parent.x + x, 2 * parent.y + y) for y in steps for x in steps]


class TreeWalker:
    """Walks the tree of a built representation. It reads node tables only, and no parts."""

    def __init__(self, built: BuiltRepresentation) -> None:
        self.roots = [StoredNode(shard, row) for shard, row in built.tree.roots]
        self._shards = {shard.name: shard for shard in built.shards}

    def children(self, parent: StoredNode) -> list[StoredNode]:
        node, shard = parent.node, parent.shard
        if node["child_count"] and node["link"] != NONE:
            shard = self._shards[shard.links[node["link"]]]
        return [StoredNode(shard, int(node["first_child"]) + i) for i in range(node["child_count"])]

    def walk(self, descend: Callable[[Row], bool]) -> Iterator[StoredNode]:
        waiting = self.roots[::-1]
        while waiting:
            yield (each := waiting.pop())
            if descend(each.node):
                waiting += self.children(each)

    def cut(self, box: Box, error: float) -> list[StoredNode]:
        """The nodes that a view of a box draws at an error in metres."""

        def touches(node: Row) -> bool:
            return bool((node["low"][:2] <= box[2:]).all() and (node["high"][:2] >= box[:2]).all())

        def coarse(node: Row) -> bool:
            return bool(node["child_count"] and max(node["error"], node["texel"] / 1.5) > error)

        visited = self.walk(lambda node: coarse(node) and touches(node))
        return [each for each in visited if not coarse(each.node) and touches(each.node)]


def digest_of(nodes: Sequence[StoredNode]) -> str:
    """Hash what these nodes draw, so that only a nearby change makes a bake's task stale."""
    digest = hashlib.sha256()
    for each in nodes:
        node = each.node
        drawn = node["parts"][: payload.FIRST_LAYER_SLOT + payload.MAX_LAYERS]
        parts = drawn[drawn != NONE]
        for values in (node["origin"], node["extra"], each.shard.parts["checksum"][parts]):
            digest.update(values.tobytes())
    return digest.hexdigest()[:32]


def mean_height(city: TreeWalker) -> float:
    """The mean height of the buildings other than towers, weighted by area."""
    extra = np.array([root.node["extra"] for root in city.roots], np.float64)
    area = extra[:, payload.COVERED_AREA]
    return float(extra[:, payload.ORDINARY_HEIGHT] @ area / max(area.sum(), 1e-9))


def finest_level(city: BuiltRepresentation, texel: float) -> int:
    """That of the cells with such texels, of those in which the city has one node each."""
    wanted = round(math.log2(texel)) + CELL_LEVELS
    top = min((int(shard.nodes["level"][row]) for shard, row in city.tree.roots), default=64)
    return min(max(wanted, int(city.tree.info.get("stacked_below_level", wanted))), top)


def families_of(city: TreeWalker, finest: int) -> dict[QuadCell, list[Sibling]]:
    """The mesh's cells of level `finest` and above, by their parents, the finest first."""
    families: dict[QuadCell, list[Sibling]] = {}
    for each in city.walk(lambda node: bool(node["level"] > finest)):
        cell = QuadCell(int(each.node["level"]), *each.node["cell"][:2].tolist())
        families.setdefault(cell.parent, []).append(Sibling(cell, each, city.children(each)))
    return {
        parent: sorted(families[parent], key=lambda member: (member.cell.y, member.cell.x))
        for parent in in_order(families)
    }


def build_families(
    stage: Stage[Any],
    label: str,
    families: Mapping[QuadCell, Family],
    task_of: Callable[[QuadCell, list[Sibling]], Task],
) -> list[tuple[Shard, int]]:
    """Run a task for each family, a level at a time, and return the tree's roots."""
    done: dict[QuadCell, Shard] = {}
    parents: list[QuadCell] = []
    for level in sorted({parent.level for parent in families}):
        parents = [parent for parent in families if parent.level == level]
        members = ([replace(m, below=done.get(m.cell)) for m in families[p]] for p in parents)
        tasks = list(map(task_of, parents, members))
        done.update(zip(parents, stage.run(label, tasks), strict=True))
    return [(done[p], 1 + index) for p in parents for index in range(len(families[p]))]


def start_family(writer: ShardWriter, members: Family) -> Rows:
    """The members' rows, with their cells, bounds and children, and no parts yet."""
    rows = np.concatenate([writer.graft(m.below) if m.below else new_nodes(1) for m in members])
    for row, member in zip(rows, members, strict=True):
        node = member.mesh.node
        if not member.below:
            row["low"], row["high"] = node["low"], node["high"]
        enclose(row, node["low"], node["high"])
        row["level"], row["cell"] = node["level"], node["cell"]
        row["extra"][PARALLAX] = node["extra"][payload.ORDINARY_HEIGHT]
        area = np.prod(np.maximum(node["high"] - node["low"], 1.0)[:2])
        row["extra"][TRIANGLE_DENSITY] = node["extra"][payload.INDEX_COUNT] / 3 / area
    return rows


def finish_family(writer: ShardWriter, rows: Rows) -> None:
    table = np.concatenate([new_nodes(1), rows])
    table[0]["low"], table[0]["high"] = rows["low"][0], rows["high"][0]
    table[0]["first_child"], table[0]["child_count"] = 1, len(rows)
    enclose_children(table)
    writer.add_nodes(table)


def enclose(row: Row, low: Array, high: Array) -> None:
    row["low"], row["high"] = np.minimum(row["low"], low), np.maximum(row["high"], high)
