"""The task that makes the relief nodes of one parent cell."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from farfield.aliases import Floats, Row, Rows
from farfield.catalog.mesh import payload
from farfield.catalog.nodes import NONE
from farfield.catalog.relief import payload as relief
from farfield.catalog.relief.payload import ReliefMap
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.capture import Snapshot, open_bake_renderer
from farfield.processing.far_field import cells
from farfield.processing.far_field.cells import Family
from farfield.processing.relief import maps
from farfield.processing.relief.maps import UP, MapSamples, MapSpace
from farfield.processing.relief.view_selection import choose_views, direction_of, facades_of
from farfield.processing.tasks import task

_TARGET_SIZE = 3 * relief.SIDE, 3 * relief.SIDE
_OUTLINE_CHANCE = 0.1
"""The share by which sampling alone may shorten an outline."""
_MOST_RAISED = 0.6
"""In texels."""

ObliqueMaps = Sequence[tuple[Floats, ReliefMap]]
MapMaker = Callable[[Sequence[Floats]], list[ReliefMap]]


@dataclass(frozen=True)
class LeafGeometry:
    """The mesh that leaves are rendered from. Its hash covers only their own buildings."""

    snapshot: Snapshot
    city: str
    content: str
    has_ground: bool
    """Then it has no outline but its cells'."""


@task("relief.family.make_family")
def make_family(
    writer: ShardWriter, members: Family, geometry: LeafGeometry, coverage: float, most: int
) -> None:
    rows = cells.start_family(writer, members)
    with ExitStack() as stack:
        renderer = None
        for row, member in zip(rows, members, strict=True):
            node, texel = member.mesh.node, 2.0 ** (member.cell.level - cells.CELL_LEVELS)
            height, outline, raised = float(node["extra"][payload.ORDINARY_HEIGHT]), 0.0, 0.0
            make: MapMaker
            if member.below is None:
                renderer = renderer or stack.enter_context(
                    open_bake_renderer(geometry.snapshot, _TARGET_SIZE, shadow_side=1)
                )
                # The finest nodes: a coarser one may be exact enough, but holds other cells too.
                renderer.change_rules({geometry.city: {"error_scale": 0}})
                renderer.subtree = member.cell.level, member.cell.x, member.cell.y
                space = maps.space_for(node["low"], node["high"], texel)
                make = partial(maps.render_maps, renderer, space)
            else:
                finest = float(member.below.nodes["scale"][1:, 0].max())
                space = maps.space_for(node["low"], node["high"], max(texel, finest))
                children = list(stored_samples(member.below))
                if not geometry.has_ground:
                    outline = float(_children(member.below)["extra"][:, relief.OUTLINE].sum())
                    (unraised,) = _from_children(children, space, 0, [UP])
                    raised = _lost_height(unraised, space, outline, height)
                space = maps.space_for(node["low"], node["high"] + raised * UP, max(texel, finest))
                make = partial(_from_children, children, space, raised)
            (zenithal,) = make([UP])
            row["extra"][relief.OUTLINE] = outline or _outline_of(zenithal, space)
            row["extra"][relief.RAISED] = raised
            heights = above_street(zenithal, space, height + raised)
            views = choose_views(facades_of(heights), coverage, most)
            directions = [direction_of(*view) for view in views]
            oblique = list(zip(directions, make(directions), strict=True))
            _store(writer, row, space, zenithal, oblique)
    cells.finish_family(writer, rows)


def space_of(node: Row) -> MapSpace:
    return MapSpace(node["origin"], node["scale"], int(node["extra"][relief.TOP]))


def stored_samples(family: Shard) -> Iterator[tuple[bool, MapSamples]]:
    """Each map of a family's nodes, and whether it is zenithal. They have their true heights."""
    for node in _children(family):
        space = space_of(node)
        space = space._replace(origin=space.origin - UP * node["extra"][relief.RAISED])
        for part in node["parts"][node["parts"] != NONE].tolist():
            zenithal = family.parts["form"][part] == relief.ZENITHAL
            direction = UP if zenithal else family.parts["direction"][part].astype(np.float64)
            stored = relief.read_map(family.part(part))
            yield zenithal, maps.samples_of(stored, space, direction)


def above_street(zenithal: ReliefMap, space: MapSpace, mean_height: float) -> Floats:
    """Building heights in texels. The street is taken to lie the mean height under the roofs."""
    filled, metres = zenithal.height > 0, zenithal.height * space.scale[2]
    street = max(float(np.median(metres[filled])) - mean_height, 0.0) if filled.any() else 0.0
    return np.where(filled, np.maximum(metres - street, space.scale[2]) / space.scale[0], 0.0)


def _children(family: Shard) -> Rows:
    return family.nodes[1 : 1 + family.nodes["child_count"][0]]


def _outline_of(zenithal: ReliefMap, space: MapSpace) -> float:
    filled = np.pad(zenithal.height > 0, 1)
    return float(space.scale[0] * (np.diff(filled, axis=0).sum() + np.diff(filled, axis=1).sum()))


def _lost_height(zenithal: ReliefMap, space: MapSpace, outline: float, height: float) -> float:
    """By how much to raise a map's roofs, for its walls to have their true area.

    Houses that are smaller than a texel become fewer and larger, with too little wall for a roof.
    """
    lost = outline / max(_outline_of(zenithal, space), 1.0) - 1 - _OUTLINE_CHANCE
    return float(np.clip(lost * height, 0, _MOST_RAISED * space.scale[0]))


def _from_children(
    children: Sequence[tuple[bool, MapSamples]],
    space: MapSpace,
    raised: float,
    directions: Sequence[Floats],
) -> list[ReliefMap]:
    roofs = len(directions) == 1 and directions[0][2] == 1
    pieces = [each for zenithal, each in children if zenithal or not roofs]
    samples = MapSamples._make(map(np.concatenate, zip(*pieces, strict=True)))
    samples.xyz[:, 2] += raised
    return [maps.splat_samples(samples, space, direction) for direction in directions]


def _store(
    writer: ShardWriter, row: Row, space: MapSpace, zenithal: ReliefMap, oblique: ObliqueMaps
) -> None:
    add = partial(writer.add_part, relief.POOL, effort=9)
    row["parts"][0] = add(relief.encode(zenithal), form=relief.ZENITHAL)
    for slot, (direction, each) in enumerate(oblique, start=1):
        data = relief.encode(each)
        row["parts"][slot] = add(data, form=relief.OBLIQUE, direction=direction.tolist())
    row["origin"], row["scale"] = space.origin, space.scale
    texel, _, step = space.scale.tolist()
    row["error"] = math.hypot(texel, texel, step + 2 * row["extra"][relief.RAISED]) / 2
    row["extra"][relief.TOP] = space.top
    if len(filled := np.argwhere(zenithal.height > 0)[:, ::-1]):
        box = np.array([[*filled.min(axis=0), 0], [*filled.max(axis=0) + 1, space.top]])
        row["extra"][relief.BOX] = box[:, :2].ravel()
        cells.enclose(row, *(space.origin + space.scale * box))
    upright = relief.BEARINGS * (relief.TILTS - 1)
    walls = [each.colour[(each.normal >= upright) & (each.height > 0)] for _, each in oblique]
    colours = np.concatenate([np.zeros((0, 3)), *walls])
    colours = colours if len(colours) else zenithal.colour[zenithal.height > 0]
    row["extra"][relief.WALL_COLOUR] = colours.sum(axis=0) / max(len(colours), 1)
