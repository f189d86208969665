"""Replaces buildings, alone or with their neighbours, by upright boxes within a tolerance.

The error is a two-way Hausdorff bound between the box's walls and roof and those of its members.
A wall that ends up inside a block counts by how deep it lies, so no street is roofed over early.
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.jit import borrowing, kernel

# The columns of a box: its middle, the direction of its u axis, half its sides, heights, error.
X, Y, COS, SIN, HALF_U, HALF_V, BOTTOM, TOP, ERROR = range(9)
_TRIES = 3
_LEAST_MERGED_SHARE = 0.2
"""Merging goes on while this share of the groups has just grown."""
_MOST_RAISED = 0.6
"""Of the tolerance."""
_FINEST = 0.08
"""A box is rejected if pieces this small, as a share of the tolerance, cannot prove its bound."""


class BlockMembers(NamedTuple):
    """Footprint prisms, one for each building, from which blocks are merged."""

    xy: Floats
    following: Ints
    first_point: Ints
    bounds: Floats
    """West, south, east, north, bottom, top."""
    slack: Floats
    """The distance between the prism and its building."""
    area: Floats
    orientation: Floats
    """The walls' directions at four times their angle, summed: right angles then agree."""


class Blocks(NamedTuple):
    """Groups of members. A group is known by its first member, whose row holds its box."""

    boxes: Floats
    next_member: Ints
    """-1 after the last."""
    leader: Ints

    @classmethod
    def singles(cls, count: int) -> "Blocks":
        return cls(np.full((count, ERROR + 1), np.inf), np.full(count, -1), np.arange(count))


def grow_blocks(members: BlockMembers, blocks: Blocks, keys: Ints, tolerance: float) -> None:
    """Box and merge what the tolerance allows. Members join if their key is equal and not -1."""
    boxes = blocks.boxes
    leads = (blocks.leader == np.arange(len(keys))) & (keys >= 0)
    _box_singles(members, blocks, np.flatnonzero(leads & np.isinf(boxes[:, ERROR])), tolerance)
    changed = leads & np.isfinite(boxes[:, ERROR])
    groups = np.zeros(0, np.int64)
    while changed.sum() > _LEAST_MERGED_SHARE * len(groups):
        leads = (blocks.leader == np.arange(len(keys))) & (keys >= 0)
        groups = np.flatnonzero(leads & np.isfinite(boxes[:, ERROR]))
        cos, sin, half_u, half_v = np.abs(boxes[groups, COS : HALF_V + 1]).T
        x, y = boxes[groups, X], boxes[groups, Y]
        wide, deep = cos * half_u + sin * half_v, sin * half_u + cos * half_v
        spans = np.column_stack([x - wide, y - deep, x + wide, y + deep])
        order = np.lexsort((spans[:, 0], keys[groups]))
        changed = _merge_round(
            members, blocks, groups[order], spans[order], keys, changed, tolerance
        )


def box_corners(boxes: Floats) -> Floats:
    """For each box its four corners, anticlockwise."""
    u = boxes[:, None, HALF_U] * (-1, 1, 1, -1)
    v = boxes[:, None, HALF_V] * (-1, -1, 1, 1)
    cos, sin = boxes[:, None, COS], boxes[:, None, SIN]
    x, y = boxes[:, None, X] + cos * u - sin * v, boxes[:, None, Y] + sin * u + cos * v
    return np.stack([x, y], axis=-1)


@kernel
def _box_singles(members: BlockMembers, blocks: Blocks, singles: Ints, tolerance: float) -> None:
    box, pieces = np.empty(ERROR + 1), np.empty((256, 4))
    for index in range(len(singles)):
        if _try_box(members, singles[index : index + 1], tolerance, box, pieces):
            for column in range(ERROR + 1):
                blocks.boxes[singles[index], column] = box[column]


@kernel
def _merge_round(
    members: BlockMembers,
    blocks: Blocks,
    groups: Ints,
    spans: Floats,
    keys: Ints,
    changed: Mask,
    tolerance: float,
) -> Mask:
    """Merge each group with at most one neighbour, so blocks grow evenly. Returns which merged."""
    boxes, next_member, leader = blocks
    merged = np.zeros(len(keys), np.bool_)
    box, pieces, both = np.empty(ERROR + 1), np.empty((256, 4)), np.empty(len(keys), np.int64)
    partners, costs = np.empty(_TRIES, np.int64), np.empty(_TRIES)
    gap = 1.5 * tolerance
    for i in range(len(groups)):
        a, found = groups[i], 0
        if merged[a]:
            continue
        for j in range(i + 1, len(groups)):
            if spans[j, 0] > spans[i, 2] + gap:
                break
            if spans[j, 1] > spans[i, 3] + gap or spans[j, 3] < spans[i, 1] - gap:
                continue
            b = groups[j]
            if keys[b] != keys[a]:
                break
            step = abs(boxes[a, TOP] - boxes[b, TOP])
            lower = a if boxes[a, TOP] < boxes[b, TOP] else b
            annex = min(boxes[lower, HALF_U], boxes[lower, HALF_V]) < 0.5 * tolerance
            if merged[b] or not (changed[a] or changed[b]) or (step > 2 * tolerance and not annex):
                continue
            cost = _length(boxes[a, X] - boxes[b, X], boxes[a, Y] - boxes[b, Y]) + step
            place = found
            found = min(found + 1, _TRIES)
            while place > 0 and costs[place - 1] > cost:
                if place < _TRIES:
                    partners[place], costs[place] = partners[place - 1], costs[place - 1]
                place -= 1
            if place < _TRIES:
                partners[place], costs[place] = b, cost
        for attempt in range(found):
            b, count = partners[attempt], 0
            for member in (a, b):
                while member >= 0:
                    both[count] = member
                    member, count = next_member[member], count + 1
            if _try_box(members, both[:count], tolerance, box, pieces):
                for column in range(ERROR + 1):
                    boxes[a, column] = box[column]
                for k in range(count):
                    leader[both[k]] = a
                    next_member[both[k]] = both[k + 1] if k + 1 < count else -1
                merged[a] = merged[b] = True
                break
    return merged


@borrowing
def _length(x: float, y: float) -> float:
    return math.sqrt(x * x + y * y)


@borrowing
def _try_box(
    members: BlockMembers, some: Ints, tolerance: float, box: Floats, work: Floats
) -> bool:
    if not _fit(members, some, tolerance, box):
        return False
    error = _members_to_box(members, some, tolerance, box)
    if error <= tolerance:
        error = max(error, _box_to_members(members, some, tolerance, box, work))
    box[ERROR] = error
    return error <= tolerance


@borrowing
def _fit(members: BlockMembers, some: Ints, tolerance: float, box: Floats) -> bool:
    """Fit a box along the walls, with as much roof as its members, and about as much wall.

    So it is smaller than their block, and taller than they are. A town then shows as much ground
    and casts as much shadow at every level.
    """
    xy, _, first_point, bounds, slack, areas, orientation = members
    east = north = area = volume = worst = sides = walls = 0.0
    bottom, top = np.inf, -np.inf
    for member in some:
        east, north = east + orientation[member, 0], north + orientation[member, 1]
        area, volume = area + areas[member], volume + areas[member] * bounds[member, 5]
        bottom, top = min(bottom, bounds[member, 4]), max(top, bounds[member, 5])
        worst, side = max(worst, slack[member]), math.sqrt(areas[member])
        sides, walls = sides + side, walls + side * (bounds[member, 5] - bounds[member, 4])
    angle = math.atan2(north, east) / 4
    cos, sin = math.cos(angle), math.sin(angle)
    low_u = low_v = np.inf
    high_u = high_v = -np.inf
    for member in some:
        for point in range(first_point[member], first_point[member + 1]):
            u, v = cos * xy[point, 0] + sin * xy[point, 1], cos * xy[point, 1] - sin * xy[point, 0]
            low_u, high_u = min(low_u, u), max(high_u, u)
            low_v, high_v = min(low_v, v), max(high_v, v)
    u, v = (low_u + high_u) / 2, (low_v + high_v) / 2
    half_u, half_v, room = high_u - u, high_v - v, tolerance - worst
    # From where they cover 70% of their block, its houses hide each other's walls.
    detached = min(max(3.5 - 5 * area / (4 * half_u * half_v + 1e-9), 0.0), 1.0)
    inset = (half_u + half_v - math.sqrt((half_u - half_v) ** 2 + area)) / 2
    inset = max(min(inset, 0.45 * room, 0.5 * min(half_u, half_v)), 0.0)
    half_u, half_v = half_u - inset, half_v - inset
    box[X], box[Y], box[COS], box[SIN] = cos * u - sin * v, sin * u + cos * v, cos, sin
    shrink = min(math.sqrt(area / (4 * half_u * half_v + 1e-9)), 1.0)
    box[HALF_U], box[HALF_V], box[BOTTOM] = half_u * shrink, half_v * shrink, bottom
    lost = detached * walls * (1 / math.sqrt(area) - 1 / sides)
    box[TOP] = max(volume / area + min(lost, _MOST_RAISED * room), top - 0.75 * room)
    return room > 0


@borrowing
def _members_to_box(members: BlockMembers, some: Ints, tolerance: float, box: Floats) -> float:
    """Outside the box the distance is greatest at a corner; inside, the nearest side bounds it."""
    xy, following, first_point, bounds, slack, _, _ = members
    cos, sin, half_u, half_v = box[COS], box[SIN], box[HALF_U], box[HALF_V]
    error = 0.0
    for member in some:
        above = max(bounds[member, 5] - box[TOP], 0.0)
        deepest = min(box[TOP] - bounds[member, 4], half_u, half_v)
        worst = min(box[TOP] - bounds[member, 5], half_u, half_v)
        for point in range(first_point[member], first_point[member + 1]):
            x, y = xy[point, 0] - box[X], xy[point, 1] - box[Y]
            u, v = cos * x + sin * y, cos * y - sin * x
            x, y = xy[following[point], 0] - box[X], xy[following[point], 1] - box[Y]
            to_u, to_v = cos * x + sin * y, cos * y - sin * x
            beside = max(abs(u) - half_u, 0.0) ** 2 + max(abs(v) - half_v, 0.0) ** 2
            within = min(
                half_u - max(min(u, to_u), -max(u, to_u)), half_v - max(min(v, to_v), -max(v, to_v))
            )
            worst = max(worst, math.sqrt(beside + above * above), min(within, deepest))
        error = max(error, worst + slack[member])
        if error > tolerance:
            break
    return error


@borrowing
def _box_to_members(
    members: BlockMembers, some: Ints, tolerance: float, box: Floats, pieces: Floats
) -> float:
    """Bound the distance by halving each wall and the roof until one member is near a piece."""
    xy, following, first_point, bounds, slack, _, _ = members
    half_u, half_v = box[HALF_U], box[HALF_V]
    sides = (
        (0.0, 0.0, half_u, half_v),
        (0.0, -half_v, half_u, 0.0),
        (0.0, half_v, half_u, 0.0),
        (-half_u, 0.0, 0.0, half_v),
        (half_u, 0.0, 0.0, half_v),
    )
    error, latest = 0.0, 0
    for side in range(5):
        pieces[0, 0], pieces[0, 1], pieces[0, 2], pieces[0, 3] = sides[side]
        low, waiting = box[BOTTOM] if side else box[TOP], 1
        while waiting:
            waiting -= 1
            u, v = pieces[waiting, 0], pieces[waiting, 1]
            reach_u, reach_v = pieces[waiting, 2], pieces[waiting, 3]
            radius = _length(reach_u, reach_v)
            x, y = box[X] + box[COS] * u - box[SIN] * v, box[Y] + box[SIN] * u + box[COS] * v
            # No outline is near all of so long a piece of wall, so it is halved untested.
            too_long = side > 0 and radius > tolerance
            at_middle, everywhere = 0.0 if too_long else np.inf, np.inf
            for turn in range(0 if too_long else len(some)):
                # The member that held the last piece is likely to hold this one.
                place = latest + turn - (len(some) if latest + turn >= len(some) else 0)
                member = some[place]
                off_x = max(bounds[member, 0] - x, x - bounds[member, 2])
                off = max(off_x, bounds[member, 1] - y, y - bounds[member, 3])
                if off > tolerance or (at_middle <= tolerance and off > max(tolerance - radius, 0)):
                    continue
                squared, inside = np.inf, False
                for point in range(first_point[member], first_point[member + 1]):
                    ax, ay = xy[point, 0] - x, xy[point, 1] - y
                    bx, by = xy[following[point], 0] - x, xy[following[point], 1] - y
                    dx, dy = bx - ax, by - ay
                    t = min(max(-(ax * dx + ay * dy) / (dx * dx + dy * dy + 1e-30), 0.0), 1.0)
                    squared = min(squared, (ax + t * dx) ** 2 + (ay + t * dy) ** 2)
                    inside ^= ((ay > 0) != (by > 0)) & ((ax * dy - ay * dx > 0) == (dy > 0))
                across = math.sqrt(squared)
                off_wall = max(bounds[member, 4] - low, box[TOP] - bounds[member, 5], 0.0)
                off_roof = max(abs(low - bounds[member, 5]), abs(box[TOP] - bounds[member, 5]))
                signed = -across if inside else across
                near = min(_length(across, off_wall), _length(max(signed, 0.0), off_roof))
                far = min(
                    _length(across + radius, off_wall), _length(max(signed + radius, 0.0), off_roof)
                )
                at_middle = min(at_middle, near + slack[member])
                everywhere = min(everywhere, far + slack[member])
                if everywhere <= tolerance:
                    latest = place
                    break
            if everywhere <= tolerance:
                error = max(error, everywhere)
                continue
            if at_middle > tolerance or radius < _FINEST * tolerance:
                return np.inf
            du, dv = (reach_u / 2, 0.0) if reach_u > reach_v else (0.0, reach_v / 2)
            for sign in (-1.0, 1.0):
                pieces[waiting, 0], pieces[waiting, 1] = u + sign * du, v + sign * dv
                pieces[waiting, 2], pieces[waiting, 3] = reach_u - du, reach_v - dv
                waiting += 1
    return error
