"""The shape constraints: decides which collapses keep the shapes' edges and corners.

Wahl, Schnabel and Klein, "From Detailed Digital Surface Models to City Models Using Constrained
Simplification" (2008), and Möser, Wahl and Klein, "Out-of-Core Topologically Constrained
Simplification for City Modeling from Digital Surface Models" (2009).

Sets of a vertex's neighbours are bits. Beyond the outline lies one more neighbour, which belongs to
every facade: it stands for the foot of the wall that will hang there.
"""

from farfield.aliases import Ints32, Vector
from farfield.jit import borrowing
from farfield.processing.reconstruction.primitives import shape_at, signed_distance
from farfield.processing.reconstruction.simplification.shape_map import SLOTS, ShapeMap, has_shape

SUBSET = 1
"""A vertex moves only onto one that has all its shapes."""
BORDERS = 2
"""A vertex on a shape's border moves only along that border."""
TOPOLOGICAL_CORNERS = 4
"""A vertex stays where two borders of one shape meet."""
IMPLICIT_CORNERS = 8
"""A vertex stays where the borders of two shapes part."""
TUNNELS = 16
"""A vertex without a shape never joins shapes that did not touch."""
FILTER = 32
"""A vertex loses a shape that none of its triangles lies in."""
ALL_CONSTRAINTS = 63


@borrowing
def _tunnel_free_targets(sets: Ints32, ring: Ints32, size: int) -> int:
    """The targets that open no tunnel: they share a shape with every neighbour that has any."""
    allowed = 0
    for i in range(size):
        target, connected = ring[i], True
        for j in range(size if sets[target, 0] >= 0 else 0):
            shared = sets[ring[j], 0] < 0
            for slot in range(SLOTS):
                if shared or sets[target, slot] < 0:
                    break
                shared = has_shape(sets, ring[j], sets[target, slot])
            connected &= shared
        allowed |= int(connected) << i
    return allowed


@borrowing
def _remove_slot(sets: Ints32, vertex: int, slot: int) -> None:
    for later in range(slot, SLOTS - 1):
        sets[vertex, later] = sets[vertex, later + 1]
    sets[vertex, SLOTS - 1] = -1


@borrowing
def allowed_targets(
    shape_map: ShapeMap, vertex: int, ring: Ints32, size: int, on_outline: bool, rules: int
) -> tuple[int, bool]:
    """The neighbours that a vertex may move onto, and whether the filter took a shape from it."""
    sets = shape_map.sets
    last = size if on_outline else size - 1
    allowed, everyone = (1 << size) - 1, (2 << last) - 1
    border, filtered, slot = 0, False, 0
    while slot < SLOTS and sets[vertex, slot] >= 0:
        shape = sets[vertex, slot]
        members = int(on_outline and shape >= shape_map.first_facade) << size
        for i in range(size):
            members |= int(has_shape(sets, ring[i], shape)) << i
        slot += 1
        if members == everyone:
            continue
        # Triangle i lies in the shape if neighbours i and i + 1 both do.
        inside = members & (members >> 1 | (members & 1) << last)
        if inside == 0 and rules & FILTER:
            slot, filtered = slot - 1, True
            _remove_slot(sets, vertex, slot)
            continue
        if rules & SUBSET:
            allowed &= members
        ends = inside ^ ((inside << 1 & everyone) | inside >> last)
        if ends == 0:
            continue
        if rules & BORDERS:
            allowed &= ends
        others = ends & (ends - 1)
        if rules & TOPOLOGICAL_CORNERS and others & (others - 1):
            allowed = 0
        if rules & IMPLICIT_CORNERS and border != 0 and border != ends:
            allowed = 0
        border = ends
    if slot == 0 and rules & TUNNELS:
        allowed = _tunnel_free_targets(sets, ring, size)
    return allowed, filtered


@borrowing
def lies_on_shapes_of(
    shape_map: ShapeMap, vertex: int, other: int, at: Vector, epsilon: float
) -> bool:
    """Whether another vertex, `at` a position, has each shape of this one or is that near to it."""
    for shape in shape_map.sets[vertex]:
        if shape >= 0 and not has_shape(shape_map.sets, other, shape):
            away = signed_distance(shape_at(shape_map.shapes, shape), at[0], at[1], at[2])[0]
            if not abs(away) <= epsilon:
                return False
    return bool(shape_map.sets[vertex, 0] >= 0)
