"""Chooses the nodes that a view draws, front to back (Wahl's thesis, section 2.5).

It only reads and stamps the table: what to load is its output, and it never waits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Ints32, Row, Rows
from farfield.catalog.nodes import ADDITIVE, DROPS_OBJECTS, NONE, PART_SLOTS
from farfield.jit import borrowing
from farfield.lod.camera import NEAR
from farfield.lod.lod_chain import finer_share, needs_geometry, passes_to_children, stand_in_share
from farfield.lod.node_measures import bottom_of, diagonal_of, measure, occupied_slots
from farfield.lod.records import ALL_HIDDEN, BEYOND, DRAW, HIDDEN, IMPOSTOR, MAX_STAND_INS
from farfield.lod.table import ABSENT, FAILED, LOADING, RESIDENT

# A streaming node keeps its children until it is this far under the threshold.
HYSTERESIS = 0.85
# A coarsened node that is this far under its threshold is not left for a stand-in's finer nodes.
# The way down to those needs its children, so nothing else would free their memory.
LEAST_RATIO = 1 / 16
STACK_SIZE = 1024
NO_SLOTS: Any = np.int64(0)

VISIT = np.dtype(
    [
        ("row", np.int32),
        ("stand_ins", np.int32, MAX_STAND_INS),
        ("depth", np.int32),
        ("in_region", np.int32),
        ("prefetch", np.int32),  # it is not needed yet
        ("leaving", np.int32),  # its children have been visited
        ("first_choice", np.int32),  # the counts when they had not
        ("gaps", np.int32),
        ("fade", np.float64, 2),
        ("priority", np.float64),
        ("distance", np.float64),
        ("pixels_per_metre", np.float64),
    ]
)

# Counters of one walk. A gap is a visible cell that nothing resident covers.
CHOICES, REQUESTS, GAPS, MISSING, OVERFLOW = range(5)


class Walk(NamedTuple):
    nodes: Rows
    node_state: Rows
    parts: Rows
    part_state: Rows
    rules: Rows
    stack: Rows
    choices: Rows
    requests: Ints32
    counts: Ints
    needed: Ints
    """See `Residency.needed`."""
    exact_boxes: Floats
    """Boxes (west, south, east, north) in which no stand-in may be drawn."""
    region: Floats
    """One such box, outside which nothing is drawn."""


@borrowing
def select(walk: Walk, views: Rows) -> None:
    """Fill `walk.choices` for the one view, and add to `walk.requests`."""
    view = views[0]
    for layer in range(len(walk.rules)):
        rule = walk.rules[layer]
        if not rule.walked or (view.shadow and not rule.casts_shadows):
            continue
        top = walk.stack[0]
        top.depth, top.in_region, top.priority = 0, rule.draped, 1e30
        top.fade[0], top.fade[1] = 0.0, 1.0
        top.row = NONE
        size = _push_children(
            walk, view, layer, top, rule.first_root, rule.root_count, NO_SLOTS + 1
        )
        while size > 1:
            visit = walk.stack[size - 1]
            if visit.leaving:
                _leave(walk, view, layer, visit)
                size -= 1
            elif _enter(walk, view, layer, visit):
                node = walk.nodes[visit.row]
                visit.leaving = 1
                first = _first_child(walk, node)
                size = _push_children(walk, view, layer, visit, first, node.child_count, size)
            else:
                size -= 1


@borrowing
def _enter(walk: Walk, view: Row, layer: int, visit: Row) -> bool:
    """Draw the node, or decide on its children. True means that they are to be visited."""
    row, rule = visit.row, walk.rules[layer]
    node, state = walk.nodes[row], walk.node_state[row]
    visit.first_choice, visit.gaps = walk.counts[CHOICES], walk.counts[GAPS]
    if view.threshold == math.inf:
        _offer(walk, view, layer, visit, row, DRAW)
        return False
    if view.only and not visit.in_region:
        if state.impostor != view.only:
            return node.child_count > 0 and _first_child(walk, node) != NONE
        visit.in_region = 1
    if view.occlusion and state.hidden and not _holds_eye(walk, view, layer, visit):
        _skip(walk, view, layer, visit, HIDDEN)
        return False
    if view.impostors and state.impostor:
        _skip(walk, view, layer, visit, IMPOSTOR)
        return False
    if visit.distance > view.horizon[1]:
        _emit(walk, view, layer, visit, row, BEYOND, NO_SLOTS)
        return False

    finer_stand_in = _offer_stand_ins(walk, view, layer, visit)
    if visit.fade[1] <= visit.fade[0]:
        return False
    visit.first_choice = walk.counts[CHOICES]
    size = node.error
    if not (view.depth_only and rule.depth_slots != NONE):
        size = max(size, node.texel / rule.texel_pixels)
    ratio = size * visit.pixels_per_metre / (view.threshold * rule.error_scale)
    was_refined = view.streaming and state.refined >= view.frame - 1 and state.refined > 0
    if was_refined and rule.fade[0] == rule.fade[1]:
        ratio /= HYSTERESIS
    share = finer_share(ratio, rule)
    if rule.error_scale == 0 or (finer_stand_in and (rule.error_scale <= 1 or ratio > LEAST_RATIO)):
        share = 1.0
    if view.depth_only:  # a depth map has no use for two dithered halves
        share = 1.0 if share > 0.5 else 0.0
    if share == 0 or node.child_count == 0:
        _offer(walk, view, layer, visit, row, DRAW)
        return False

    # While streaming, a node comes before its children, so that something can always be drawn.
    ready = not view.streaming or _need_parts(walk, view, layer, visit, row) >= 0 or was_refined
    visit.priority = min(ratio, 1e20) if ratio > 0 else 1.0
    if not (ready and _has_children(walk, view, visit)):
        if view.streaming or (node.link != NONE and walk.part_state[node.link].status == FAILED):
            _offer(walk, view, layer, visit, row, DRAW)
        return False
    if node.flags & ADDITIVE:
        _offer(walk, view, layer, visit, row, DRAW)
    elif share < 1:
        start, end = visit.fade[0], visit.fade[1]
        visit.fade[0] = start + share * (end - start)
        _offer(walk, view, layer, visit, row, DRAW)
        visit.fade[0], visit.fade[1] = start, visit.fade[0]
    return True


@borrowing
def _leave(walk: Walk, view: Row, layer: int, visit: Row) -> None:
    """After the children: if they left a gap, the node is drawn in their place."""
    if view.only and not visit.in_region:
        return
    first, row = visit.first_choice, visit.row
    if walk.counts[GAPS] > visit.gaps:
        if first < walk.counts[CHOICES] and walk.choices[first].row == row:
            visit.fade[1] = walk.choices[first].fade[1]  # it was fading out: take all of it back
        walk.counts[CHOICES], walk.counts[GAPS] = first, visit.gaps
        _offer(walk, view, layer, visit, row, DRAW)
        return
    if view.streaming and not (view.prefetch or view.bounds_only or view.depth_only):
        walk.node_state[row].refined = view.frame
    if view.occlusion and 1 < walk.counts[CHOICES] - first <= 8:
        for index in range(first, walk.counts[CHOICES]):
            if walk.choices[index].role != HIDDEN:
                return
        _emit(walk, view, layer, visit, row, ALL_HIDDEN, NO_SLOTS)


@borrowing
def _skip(walk: Walk, view: Row, layer: int, visit: Row, role: int) -> None:
    """Leave a subtree out. Streaming cannot wait if it is needed after all, so its top stays."""
    if view.streaming:
        _offer(walk, view, layer, visit, visit.row, role)
    else:
        _emit(walk, view, layer, visit, visit.row, role, NO_SLOTS)


@borrowing
def _offer_stand_ins(walk: Walk, view: Row, layer: int, visit: Row) -> bool:
    """Let each stand-in take its share of the fade. True if its finer nodes are wanted."""
    finer = False
    for rank in range(MAX_STAND_INS):
        row, other = visit.stand_ins[rank], walk.rules[layer].stand_ins[rank]
        if row == NONE or visit.fade[1] <= visit.fade[0]:
            continue
        node = walk.nodes[row]
        drops = walk.nodes[visit.row].flags & DROPS_OBJECTS
        finer |= node.child_count > 0 and (drops or walk.rules[other].insists) != 0
        if occupied_slots(node) == 0 or needs_geometry(node, walk.rules[other], walk.exact_boxes):
            continue
        share = stand_in_share(node, walk.rules[other], view, visit.pixels_per_metre)
        if share > 0:
            start, end, gaps = visit.fade[0], visit.fade[1], walk.counts[GAPS]
            rest = start + (1 - share) * (end - start)
            visit.fade[0] = rest
            _offer(walk, view, other, visit, row, DRAW)
            if walk.counts[GAPS] > gaps:  # until it arrives, the geometry's own level will do
                walk.counts[GAPS] = gaps
                _offer(walk, view, layer, visit, visit.row, DRAW)
            visit.fade[0], visit.fade[1] = start, rest
        if passes_to_children(node, walk.rules[other], view, visit.pixels_per_metre):
            break
    return finer


@borrowing
def _offer(walk: Walk, view: Row, layer: int, visit: Row, row: int, role: int) -> None:
    """Choose a node if it can be drawn, and count a gap if not."""
    if visit.distance > view.horizon[0]:
        _emit(walk, view, layer, visit, row, BEYOND, NO_SLOTS)
        return
    slots = _need_parts(walk, view, layer, visit, row)
    if slots < 0:
        walk.counts[GAPS] += 1
    else:
        _emit(walk, view, layer, visit, row, role, slots)


@borrowing
def _need_parts(walk: Walk, view: Row, layer: int, visit: Row, row: int) -> int:
    """Keep or request a node's parts. Returns the slots to draw with, or -1 if it cannot be."""
    node, rule = walk.nodes[row], walk.rules[layer]
    wanted = rule.depth_slots if view.depth_only and rule.depth_slots != NONE else rule.slots
    wanted &= 0 if view.bounds_only else occupied_slots(node)
    directed = 0
    for slot in range(PART_SLOTS):
        if wanted >> slot & 1:
            direction = walk.parts[node.parts[slot]].direction
            if direction[0] != 0 or direction[1] != 0 or direction[2] != 0:
                directed |= 1 << slot
    plain = wanted & ~directed
    best = _best_aligned(walk, view, node, directed, rule.directions)
    resident, usable = 0, 0
    for slot in range(PART_SLOTS):
        if wanted >> slot & 1:
            part = node.parts[slot]
            if (plain | best) >> slot & 1:
                _need(walk, view, visit, part)
            status = walk.part_state[part].status
            resident |= (status == RESIDENT) << slot
            usable |= (status == RESIDENT or (status != FAILED and not view.streaming)) << slot
    if plain & ~usable:
        return -1
    if best & ~usable:  # other directions serve until the best arrive
        best = _best_aligned(walk, view, node, directed & resident, rule.directions)
        for slot in range(PART_SLOTS):
            if best >> slot & 1:
                _need(walk, view, visit, node.parts[slot])
    return int(plain | best)


@borrowing
def _best_aligned(walk: Walk, view: Row, node: Row, slots: int, count: int) -> int:
    chosen = 0
    for _ in range(count if slots else 0):
        best, best_score = 0, -math.inf
        for slot in range(PART_SLOTS):
            if (slots & ~chosen) >> slot & 1:
                direction, score = walk.parts[node.parts[slot]].direction, 0.0
                for axis in range(3):
                    towards = view.eye[axis] - (node.low[axis] + node.high[axis]) / 2
                    score += direction[axis] * (
                        towards if view.corner_cosine else -view.forward[axis]
                    )
                if score > best_score:
                    best, best_score = 1 << slot, score
        chosen |= best
    return chosen


@borrowing
def _need(walk: Walk, view: Row, visit: Row, part: int) -> None:
    state = walk.part_state[part]
    if state.used < view.tick and state.status == RESIDENT and not visit.prefetch:
        walk.needed[state.pool, 0] += 1
        walk.needed[state.pool, 1] += walk.parts[part].decoded_size
    state.used = max(state.used, view.tick - visit.prefetch)
    state.depth = visit.depth
    if state.status != ABSENT and state.status != LOADING:
        return
    walk.counts[MISSING] += 1 - visit.prefetch
    priority = -1 / visit.priority if visit.prefetch else visit.priority
    if state.asked == view.tick:
        state.priority = max(state.priority, priority)
    elif walk.counts[REQUESTS] < len(walk.requests):
        state.asked, state.priority = view.tick, priority
        walk.requests[walk.counts[REQUESTS]] = part
        walk.counts[REQUESTS] += 1


@borrowing
def _has_children(walk: Walk, view: Row, visit: Row) -> bool:
    """Keep or request the pages that hold the children of the node and of its stand-ins."""
    ready = walk.nodes[visit.row].child_count > 0
    for rank in range(-1, MAX_STAND_INS):
        row = visit.row if rank < 0 else visit.stand_ins[rank]
        if row != NONE and walk.nodes[row].child_count > 0 and walk.nodes[row].link != NONE:
            link = walk.nodes[row].link
            _need(walk, view, visit, link)
            status = walk.part_state[link].status
            ready &= status == RESIDENT or (rank >= 0 and status == FAILED)
    return bool(ready)


@borrowing
def _first_child(walk: Walk, node: Row) -> int:
    if node.link == NONE:
        return int(node.first_child)
    page = walk.part_state[node.link]
    return int(page.place + node.first_child) if page.status == RESIDENT else NONE


@borrowing
def _push_children(
    walk: Walk, view: Row, layer: int, parent: Row, first: int, count: int, size: int
) -> int:
    """Stack the visible ones of these rows with the nearest on top; returns the new size."""
    base, stack = size, walk.stack
    for row in range(first, first + count):
        node, box = walk.nodes[row], walk.region
        if (
            node.high[0] < box[0]
            or node.high[1] < box[1]
            or node.low[0] > box[2]
            or node.low[1] > box[3]
        ):
            continue
        bottom = bottom_of(node, walk.rules[layer], view)
        distance, scale = measure(node, view, walk.rules[layer].overhang_pixels, bottom)
        if size == len(stack):
            walk.counts[OVERFLOW] = 1
            break
        if distance < 0:
            # If a turn of the camera found it absent, the parent would replace all its siblings.
            if view.streaming and not (view.prefetch or view.depth_only):
                spare = stack[size]
                spare.depth, spare.prefetch, spare.priority = parent.depth + 1, 1, parent.priority
                spare.row = row
                _need_parts(walk, view, layer, spare, spare.row)
            continue
        at = size
        while at > base and stack[at - 1].distance < distance:
            stack[at] = stack[at - 1]
            at -= 1
        size += 1
        visit = stack[at]
        visit.row, visit.distance, visit.pixels_per_metre = row, distance, scale
        visit.depth, visit.in_region, visit.leaving = parent.depth + 1, parent.in_region, 0
        visit.fade[0], visit.fade[1] = parent.fade[0], parent.fade[1]
        visit.priority, visit.prefetch = parent.priority, view.prefetch
        for rank in range(MAX_STAND_INS):
            visit.stand_ins[rank] = _stand_in_of(walk, view, layer, parent, rank, node)
    return size


@borrowing
def _stand_in_of(walk: Walk, view: Row, layer: int, parent: Row, rank: int, node: Row) -> int:
    """The node of a stand-in that has the same cell."""
    other = walk.rules[layer].stand_ins[rank]
    if other == NONE or (view.shadow and not walk.rules[other].casts_shadows):
        return NONE
    first, count = walk.rules[other].first_root, walk.rules[other].root_count
    if parent.row != NONE:
        if parent.stand_ins[rank] == NONE:
            return NONE
        above = walk.nodes[parent.stand_ins[rank]]
        first, count = _first_child(walk, above), above.child_count
    for row in range(first, first + count * (first != NONE)):
        each = walk.nodes[row]
        if (
            each.level == node.level
            and each.cell[0] == node.cell[0]
            and each.cell[1] == node.cell[1]
        ):
            return row
    return NONE


@borrowing
def _test_box(walk: Walk, view: Row, layer: int, visit: Row, axis: int) -> tuple[float, float]:
    """One axis of all that a cell can draw, enlarged by its error, from the eye."""
    node = walk.nodes[visit.row]
    low, high = node.low[axis], node.high[axis]
    if axis == 2:
        low = bottom_of(node, walk.rules[layer], view)
    for rank in range(MAX_STAND_INS):
        if visit.stand_ins[rank] != NONE:
            other = walk.nodes[visit.stand_ins[rank]]
            low, high = min(low, other.low[axis]), max(high, other.high[axis])
    reach = walk.rules[layer].overhang_pixels * (visit.distance + diagonal_of(node)) / view.focal
    margin = min(node.error, reach) + reach + 4 * NEAR
    return low - margin - view.eye[axis], high + margin - view.eye[axis]


@borrowing
def _holds_eye(walk: Walk, view: Row, layer: int, visit: Row) -> bool:
    """Such a box has no front faces to test."""
    for axis in range(3):
        low, high = _test_box(walk, view, layer, visit, axis)
        if low > 4 * NEAR or high < -4 * NEAR:
            return False
    return True


@borrowing
def _emit(walk: Walk, view: Row, layer: int, visit: Row, row: int, role: int, slots: int) -> None:
    if walk.counts[CHOICES] == len(walk.choices):
        walk.counts[OVERFLOW] = 1
        return
    choice, node = walk.choices[walk.counts[CHOICES]], walk.nodes[row]
    walk.counts[CHOICES] += 1
    choice.row, choice.layer, choice.role, choice.slots = row, layer, role, slots
    choice.fade[0], choice.fade[1] = visit.fade[0], visit.fade[1]
    choice.distance, choice.pixels_per_metre = visit.distance, visit.pixels_per_metre
    choice.error_pixels = node.error * visit.pixels_per_metre if node.child_count else 0.0
    choice.tested_row, choice.stands_for = NONE, NONE if row == visit.row else visit.row
    if view.occlusion and not _holds_eye(walk, view, layer, visit):
        choice.tested_row = visit.row
        for axis in range(3):
            choice.low[axis], choice.high[axis] = _test_box(walk, view, layer, visit, axis)
