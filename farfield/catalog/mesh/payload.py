"""The parts of a `mesh` node: vertices, indices, and up to eight layers of its texture atlas.

The indices hold party walls, which a neighbour hides, then ordinary buildings, then towers.
The `PLANS` pool has data for culling single buildings on a software driver, as 16-bit words:
clusters (x, y, radius, foot, top, triangles), walls (left x, y, right x, y, foot, top), and the
indices again, from the first ordinary one.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Bytes, Ints, Row
from farfield.catalog.compression import byte_planes, from_byte_planes, unzigzag, zigzag

VERTICES, INDICES, ATLAS, PLANS = "mesh_vertex", "mesh_index", "mesh_atlas", "mesh_plan"
VERTEX_SLOT, INDEX_SLOT, FIRST_LAYER_SLOT = 0, 1, 2
MAX_LAYERS = 8
PLAN_SLOT = FIRST_LAYER_SLOT + MAX_LAYERS
LAYER_SIDE = 512
LAYER_LEVELS = 4
LAYER_BYTES = sum((LAYER_SIDE >> level) ** 2 // 2 for level in range(LAYER_LEVELS))

# A node's `extra`.
FIRST_ORDINARY, FIRST_TOWER, INDEX_COUNT = 0, 1, 2
ORDINARY_TOP = 3
"""The height of the highest roof that is no tower's."""
ORDINARY_HEIGHT = 4
"""The mean height above the ground of what is no tower, by area."""
COVERED_AREA = 5

UNITS_A_METRE = 32
RAISED = 16
"""In `style`: the wall starts above the ground."""
PITCHED = 32
"""In `style`: a box's flat top stands for sloping roofs. The low byte of `base` is their pitch, up
to a right angle. `storey` is the direction in which most of them fall, up to a half turn, and the
high byte of `base` how much their share exceeds that of the roofs across it."""

# Only x, y, z and a texture's u and v belong to the vertex; the rest is its face's (flat).
VERTEX = np.dtype(
    [
        ("x", "<u2"),
        ("y", "<u2"),
        ("z", "<u2"),
        ("base", "<u2"),  # the z from which storeys count
        ("nx", "i1"),
        ("ny", "i1"),
        ("nz", "i1"),
        ("style", "i1"),  # a `Pattern`, `RAISED` and `PITCHED`
        ("red", "u1"),
        ("green", "u1"),
        ("blue", "u1"),
        ("storey", "u1"),  # its height, in `UNITS_A_METRE`
        ("u", "<u2"),  # of a wall: from its left end to this vertex, in `UNITS_A_METRE`
        ("v", "<u2"),  # of a wall: its width; of a flat roof: its direction
        ("rows", "<u2"),  # of a wall: its storeys; of a textured face: its layer
        ("seed", "<u2"),
    ]
)


class Pattern(IntEnum):
    """What the shader draws on a face. Walls come first."""

    BARE_WALL = 0
    HOUSE = 1
    FLATS = 2
    RIBBONS = 3
    CURTAIN = 4
    SHED = 5
    FLAT_ROOF = 6
    TILES = 7
    PLAIN = 8
    TEXTURED = 9


def encode_vertices(vertices: Array) -> bytes:
    return byte_planes(vertices).tobytes()


def encode_indices(indices: Ints) -> bytes:
    steps = indices.astype("<i4")
    steps[1:] -= indices[:-1]
    return byte_planes(zigzag(steps)).tobytes()


def encode_culling_data(clusters: Ints, walls: Ints, indices: Ints) -> bytes:
    """Delta-coded words in byte planes. A wall mostly starts where the last one ends."""
    columns = np.ascontiguousarray(walls.T, "<u2")
    steps = columns.copy()
    steps[2:4] -= columns[:2]
    steps[:2, 1:] -= columns[2:4, :-1]
    steps[4:, 1:] -= columns[4:, :-1]
    sections = [clusters.T.ravel(), steps.ravel(), indices]
    words = np.concatenate(sections, dtype="<u2", casting="unsafe")
    words[len(words) - len(indices) + 1 :] -= indices[:-1].astype(np.uint16)
    return byte_planes(words).tobytes()


def _decode_culling_data(part: Row, raw: Bytes) -> NDArray[np.uint16]:
    count, vertex_count, cluster_count, wall_count = (int(number) for number in part["shape"])
    if not len(raw) == 2 * (6 * (cluster_count + wall_count) + count) == part["decoded_size"]:
        raise ValueError("a plan is not of its stated size")
    words = from_byte_planes(raw, "<u2")
    clusters, steps, indices = np.split(words, [6 * cluster_count, len(words) - count])
    clusters, steps = clusters.reshape(6, -1).T, steps.reshape(6, -1).T
    ends = np.cumsum(steps[:, :4].reshape(-1, 2), axis=0, dtype=np.uint16).reshape(-1, 4)
    walls = np.hstack([ends, np.cumsum(steps[:, 4:], axis=0, dtype=np.uint16)])
    indices = np.cumsum(indices, dtype=np.uint16)
    if 3 * clusters[:, 5].sum(dtype=np.int64) != count or (indices >= vertex_count).any():
        raise ValueError("a plan's index is out of range")
    return np.concatenate([clusters.ravel(), walls.ravel(), indices])


def decode(part: Row, data: bytes) -> Array:
    """A part's `shape` has its own count, then those of vertices, clusters and walls."""
    pool, raw = part["pool"].decode(), np.frombuffer(data, np.uint8)
    count, vertex_count = (int(number) for number in part["shape"][:2])
    if pool == PLANS:
        return _decode_culling_data(part, raw)
    if pool == ATLAS:
        if len(raw) != LAYER_BYTES:
            raise ValueError("an atlas layer is not of its size")
        return raw
    width = VERTEX.itemsize if pool == VERTICES else 4
    if not len(raw) == count * width == part["decoded_size"]:
        raise ValueError("a mesh is not of its stated size")
    if pool == VERTICES:
        return from_byte_planes(raw, VERTEX)
    indices = np.cumsum(unzigzag(from_byte_planes(raw, "<u4")), dtype=np.uint32)
    if count % 3 or (indices >= vertex_count).any():
        raise ValueError("an index is out of range")
    return indices
