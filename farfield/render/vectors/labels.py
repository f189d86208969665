"""Finds the features of a `vectors` layer that a view might name."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.catalog.anchors import Anchors
from farfield.catalog.traversal import Node
from farfield.catalog.vectors.payload import DOT, HIDDEN, MARKER
from farfield.catalog.vectors.style import VectorStyle, numbers_of
from farfield.catalog.vectors.tiles import VectorTree
from farfield.lod.camera import View

MOST_A_NODE = 256
MOST = 2000
NODE_PIXELS = 512
"""A node that looks larger than this gives way to its children, unless it has named all."""
_MOST_BRANCHES = 1024


class _Named(NamedTuple):
    texts: list[str]
    keys: Ints
    positions: Floats
    priorities: Floats
    centred: Mask
    complete: bool
    """Whether its children have no more."""


@dataclass(eq=False)
class _Branch:
    node: Node
    named: _Named | None = None
    children: "list[_Branch]" = field(default_factory=list)

    def __post_init__(self) -> None:
        low, high = self.node.row["low"], self.node.row["high"]
        self.middle, self.half = (low + high) / 2, (high - low) / 2


class LabelSource:
    """Each node offers its best, and those that look small offer theirs for all below them."""

    def __init__(self, tree: VectorTree) -> None:
        self._tree = tree
        self._style: VectorStyle | None = None
        self._roots: list[_Branch] = []
        self._opened = 0
        self._last: tuple[list[_Branch], Anchors] | None = None

    def anchors(self, view: View, style: VectorStyle) -> Anchors:
        if style is not self._style or self._opened > _MOST_BRANCHES:
            self._style, self._opened, self._last = style, 0, None
            self._roots = [_Branch(node) for node in self._tree.roots(None)]
        cut = list(self._cut(self._roots, view, style))
        if self._last is None or self._last[0] != cut:
            self._last = cut, _joined([each.named for each in cut if each.named], style)
        return self._last[1]

    def _cut(self, branches: list[_Branch], view: View, style: VectorStyle) -> Iterator[_Branch]:
        normals = view.planes[:5, :3]
        for branch in branches:
            offset, half, row = branch.middle - view.eye, branch.half, branch.node.row
            if (
                branch.node.depth
                and (normals @ offset + abs(normals) @ half < -view.planes[:5, 3]).any()
            ):
                continue
            branch.named = branch.named or self._name(branch.node, style)
            away = 1.0 if view.orthographic else np.linalg.norm((abs(offset) - half).clip(0))
            if branch.named.complete or 2 * half[:2].max() * view.focal <= NODE_PIXELS * away:
                yield branch
                continue
            if not branch.children and row["child_count"]:
                branch.children = [_Branch(node) for node in self._tree.children(branch.node, None)]
                self._opened += len(branch.children)
            yield from self._cut(branch.children, view, style)

    def _name(self, node: Node, style: VectorStyle) -> _Named:
        tile, by = self._tree.tile(node), style.keys.label_priority
        features, (primitives, owners) = tile.features, tile.geometry
        shown = style.passing(tile)
        if style.keys.color_by is not None and style.roles & set(primitives["style"].tolist()):
            shown &= np.bincount(owners, style.styled(tile)["style"] != HIDDEN, len(shown)) > 0
        priorities = features["size"] if by is None else numbers_of(style.column(tile, by))
        priorities = np.nan_to_num(priorities, nan=-1e30)
        order = np.argsort(-priorities, kind="stable")
        is_leaf, label, texts = not node.row["child_count"], style.labeller(tile), {}
        for row in order[shown[order]].tolist():
            if (text := label(row)) is not None:
                texts[row] = text
                if len(texts) == MOST_A_NODE and not is_leaf:
                    break
        rows = np.array(list(texts), np.int64)
        points = np.bincount(owners, primitives["style"] >= DOT, len(features)) > 0
        return _Named(
            list(texts.values()),
            features["key"][rows],
            features["anchor"][rows],
            priorities[rows],
            ~points[rows],
            is_leaf or (len(texts) < MOST_A_NODE and not node.row["texel"]),
        )


def _joined(parts: list[_Named], style: VectorStyle) -> Anchors:
    none = _Named([], np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0), np.zeros(0, bool), True)
    texts = [text for each in parts for text in each.texts]
    keys, positions, priorities, centred = (
        np.concatenate([each[column] for each in (none, *parts)]) for column in range(1, 5)
    )
    rows = np.unique(keys, return_index=True)[1]
    rows = rows[np.argsort(-priorities[rows], kind="stable")[:MOST]]
    marked = MARKER in style.roles and not style.size.in_metres
    return Anchors(
        [texts[row] for row in rows.tolist()],
        positions[rows],
        priorities[rows],
        centred[rows],
        style.keys.label_style,
        (style.size.largest / 2 + style.keys.casing_width) * marked,
        marked and style.keys.marker == "triangle",
    )
