"""Places labels by priority so that none overlaps another, and keeps them steady in motion.

A label that shows keeps its slot for as long as that is free. One that has to go fades out, and
holds its room meanwhile. A newcomer needs more room than one that stays, so none comes and goes at
a threshold. Lengths are in units, so a poster is laid out as its preview is.
"""

import math

import numpy as np

from farfield.aliases import Array, Floats, Row, Rows
from farfield.jit import borrowing, kernel
from farfield.layout.sheet import Edges

LABEL = np.dtype(
    [
        ("key", "i8"),
        ("name", "i8"),  # labels that share one keep apart; 0 for none
        ("priority", "f8"),
        ("position", "f8", 3),  # as it was given
        ("height", "f8"),  # where it is drawn
        ("sighted", "f8"),  # where it was last seen
        ("x", "f8"),  # NaN behind the eye
        ("y", "f8"),
        ("wide", "f8"),
        ("tall", "f8"),
        ("clearance", "f8"),  # the radius of its marker
        ("leader", "f8"),
        ("box", "f8", 4),
        ("trust", "f8"),  # rises to 1 while in sight; a label comes at 1 and goes at 0
        ("opacity", "f8"),
        ("slot", "i8"),
        ("seen", "?"),
        ("listed", "?"),  # whether its layer still names it
        ("leaving", "?"),
        ("centred", "?"),
        ("summit", "?"),
    ],
    align=True,
)
NO_SLOT, FIRST_LEADER, SLOTS = -1, 8, 20
FADE_SECONDS, TRUST_SECONDS = 0.25, 0.25
REPEAT_DISTANCE = 140.0
FLAG_OVERHANG = 6.0
"""How far a text that stands to one side of its leader line reaches past it."""

_RETRY_SECONDS = 1.25
_FREE, _ELEMENT = -1, -2
_GAP, _EDGE = 1.5, 4.0
_STILL_PADDING, _ENTRY_PADDING, _STAY_PADDING = 2.0, 7.0, 3.0
# Across and down from the place, in order of preference.
_BESIDE = np.array([[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1.0]])
_OVER_SUMMIT = np.array([[0, -1], [1, 0], [-1, 0], [1, -1], [-1, -1], [0, 1], [1, 1], [-1, 1.0]])
_ON_PLACE = np.array([[0, 0], [0, -1], [0, 1], [1, 0], [-1, 0], [0, 0], [0, 0], [0, 0.0]])


def place(
    labels: Rows, size: tuple[float, float], taken: Floats, seconds: float, *, moving: bool
) -> None:
    """Advance labels, sorted by priority, by some time. `taken` has the boxes to keep off."""
    cell = max(2.0, math.sqrt(size[0] * size[1]) / 640)
    owners = np.full((int(size[1] / cell) + 1, int(size[0] / cell) + 1), _FREE, np.int32)
    padding = _ENTRY_PADDING if moving else _STILL_PADDING
    _place(labels, owners, cell, size, taken, min(seconds, 1e3), padding)


@borrowing
def _text_box(label: Row, slot: int) -> Edges:
    half_width, half_height = label.wide / 2, label.tall / 2
    if slot >= FIRST_LEADER:
        level, side = divmod(slot - FIRST_LEADER, 3)
        x = label.x + (0, 1, -1)[side] * max(half_width - FLAG_OVERHANG, 0.0)
        rise = max(label.leader, 14.0) + level * (label.tall + _ENTRY_PADDING + 4)
        y = label.y - label.clearance - rise - half_height
    else:
        across, down = (_ON_PLACE if label.centred else _OVER_SUMMIT if label.summit else _BESIDE)[
            slot
        ]
        away = (label.clearance + _GAP) * (0.7 if across and down else 1.0)
        x, y = label.x + across * (half_width + away), label.y + down * (half_height + away)
    return x - half_width, y - half_height, x + half_width, y + half_height


@borrowing
def _stem_box(label: Row, slot: int, text: Edges) -> Edges:
    """Of the leader line; without one, of the marker."""
    if slot >= FIRST_LEADER:
        return label.x - 1.0, text[3], label.x + 1.0, label.y
    return _marker_box(label)


@borrowing
def _marker_box(label: Row) -> Edges:
    radius = label.clearance
    return label.x - radius, label.y - radius, label.x + radius, label.y + radius


@borrowing
def _cells(grid: Array, cell: float, box: Edges, padding: float) -> tuple[int, int, int, int]:
    left, top = max(int((box[0] - padding) / cell), 0), max(int((box[1] - padding) / cell), 0)
    right = min(math.floor((box[2] + padding) / cell) + 1, grid.shape[1])
    return left, top, right, min(math.floor((box[3] + padding) / cell) + 1, grid.shape[0])


@borrowing
def _fill(owners: Array, cell: float, box: Edges, owner: int) -> None:
    left, top, right, bottom = _cells(owners, cell, box, 0.0)
    for row in range(top, bottom):
        for column in range(left, right):
            owners[row, column] = owner


@borrowing
def _is_free(owners: Array, cell: float, box: Edges, padding: float, own: int, up_to: int) -> bool:
    """Labels after `up_to` do not count."""
    left, top, right, bottom = _cells(owners, cell, box, padding)
    for row in range(top, bottom):
        for column in range(left, right):
            owner = owners[row, column]
            if owner != _FREE and owner != own and owner <= up_to:
                return False
    return True


@borrowing
def _fits(
    labels: Rows, index: int, slot: int, owners: Array, cell: float, padding: float, up_to: int
) -> bool:
    label = labels[index]
    text = _text_box(label, slot)
    return _is_free(owners, cell, text, padding, index, up_to) and (
        slot < FIRST_LEADER
        or _is_free(owners, cell, _stem_box(label, slot, text), padding / 2, index, up_to)
    )


@borrowing
def _marker_fits(label: Row, owners: Array, cell: float, padding: float, up_to: int) -> bool:
    return not label.clearance or _is_free(owners, cell, _marker_box(label), padding, _FREE, up_to)


@borrowing
def _occupy(label: Row, index: int, slot: int, owners: Array, cell: float) -> None:
    text = _text_box(label, slot)
    _fill(owners, cell, text, index)
    if slot >= FIRST_LEADER:
        _fill(owners, cell, _stem_box(label, slot, text), index)
    if label.clearance:
        _fill(owners, cell, _marker_box(label), index)
    label.box[0], label.box[1], label.box[2], label.box[3] = text


@borrowing
def _inside(box: Edges, size: tuple[float, float], margin: float) -> bool:
    return min(box[0], box[1], size[0] - box[2], size[1] - box[3]) >= margin


@borrowing
def _free_slot(
    labels: Rows,
    index: int,
    grids: tuple[Array, Array],
    cell: float,
    size: tuple[float, float],
    padding: float,
    up_to: int,
) -> int:
    """The first that is free. Within its sort, one that covers no other place goes first."""
    label, (owners, places), found = labels[index], grids, NO_SLOT
    if not _marker_fits(label, owners, cell, padding - _STILL_PADDING, up_to):
        return NO_SLOT
    for turn in range(FIRST_LEADER if label.centred and not label.leader else SLOTS):
        slot = (turn + FIRST_LEADER) % SLOTS if label.leader else turn
        if slot in (0, FIRST_LEADER) and found != NO_SLOT:
            break
        text = _text_box(label, slot)
        if _inside(text, size, _EDGE) and _fits(labels, index, slot, owners, cell, padding, up_to):
            if _is_free(places, cell, text, 0.0, index, len(labels)):
                return slot
            found = slot if found == NO_SLOT else found
    return found


@borrowing
def _repeats(labels: Rows, index: int, shown: Array) -> bool:
    label = labels[index]
    for each in shown:
        other = labels[each]
        same = label.name and other.name == label.name
        if same and math.hypot(other.x - label.x, other.y - label.y) < REPEAT_DISTANCE:
            return True
    return False


@borrowing
def _keep(
    labels: Rows, index: int, owners: Array, cell: float, size: tuple[float, float], fade: float
) -> bool:
    """Whether a label that showed still does."""
    label, slot, everyone = labels[index], labels[index].slot, len(labels)
    if not abs(label.x) + abs(label.y) < 1e6:
        return False
    if not _fits(labels, index, slot, owners, cell, 0.0, everyone):
        return False
    cramped = not (
        _fits(labels, index, slot, owners, cell, _STAY_PADDING, everyone)
        and _marker_fits(label, owners, cell, 0.0, everyone)
    )
    label.leaving |= cramped or label.trust <= 0 or not _inside(_text_box(label, slot), size, 0.0)
    label.opacity = min(label.opacity + (-fade if label.leaving else fade), 1.0)
    return bool(label.opacity > 0)


@kernel
def _place(
    labels: Rows,
    owners: Array,
    cell: float,
    size: tuple[float, float],
    taken: Floats,
    seconds: float,
    padding: float,
) -> None:
    places, shown, count = owners.copy(), np.empty(len(labels), np.int64), 0
    fade, everyone = seconds / FADE_SECONDS, len(labels)
    for box in taken:
        _fill(owners, cell, (box[0], box[1], box[2], box[3]), _ELEMENT)
    for index, label in enumerate(labels):
        step = seconds / TRUST_SECONDS
        lowest = min(label.trust, 0.0)
        label.trust = min(max(label.trust + (step if label.seen else -step), lowest), 1.0)
        if label.seen and label.clearance and abs(label.x) + abs(label.y) < 1e6:
            _fill(places, cell, _marker_box(label), index)
        if label.slot == NO_SLOT:
            continue
        if _keep(labels, index, owners, cell, size, fade):
            _occupy(label, index, label.slot, owners, cell)
            shown[count], count = index, count + 1
        else:  # it waits a while before it tries again
            label.slot, label.opacity, label.leaving = NO_SLOT, 0.0, False
            label.trust = min(step - _RETRY_SECONDS / TRUST_SECONDS, 1.0) if label.seen else 0.0
    kept = count
    for index, label in enumerate(labels):
        if label.slot != NO_SLOT or label.trust < 1:
            continue
        if not _inside((label.x, label.y, label.x, label.y), size, 0.0) or label.x != label.x:
            continue
        if _repeats(labels, index, shown[:count]):
            continue
        slot = _free_slot(labels, index, (owners, places), cell, size, padding, everyone)
        if slot != NO_SLOT:
            label.slot, label.opacity = slot, min(fade, 1.0)
            _occupy(label, index, slot, owners, cell)
            shown[count], count = index, count + 1
            continue
        # Only those of a much lower rank give way, or each would unseat the next in turn.
        equal = min(2 * index, everyone - 1)
        while kept and equal + 1 < everyone and labels[equal + 1].priority == label.priority:
            equal += 1
        if not kept or shown[kept - 1] <= equal:
            continue
        slot = _free_slot(labels, index, (owners, places), cell, size, padding, equal)
        if slot != NO_SLOT:
            _displace(labels, index, slot, owners, cell, padding)


@borrowing
def _displace(
    labels: Rows, index: int, slot: int, owners: Array, cell: float, padding: float
) -> None:
    """Send off the labels in a slot's way, and hold it until they have gone."""
    label = labels[index]
    text = _text_box(label, slot)
    for box in text, _stem_box(label, slot, text), _marker_box(label):
        left, top, right, bottom = _cells(owners, cell, box, padding)
        for row in range(top, bottom):
            for column in range(left, right):
                owner = owners[row, column]
                if owner > index:
                    labels[owner].leaving = labels[owner].slot != NO_SLOT
    _occupy(label, index, slot, owners, cell)
