"""The node table, which is the same for every kind of representation."""

from collections.abc import Callable, Sequence

import numpy as np

from farfield.aliases import Array, Row, Rows

PartDecoder = Callable[[Row, bytes], Array]
"""Decodes a part on a loader thread, from its row of `PART` and its bytes.

For a buffer pool the result is `part["decoded_size"]` bytes. For a texture pool it is rows of
texels (or of 4x4 blocks), shaped (rows, columns, bytes), at most a layer large; with mip levels,
all levels of a whole layer, flat. It raises `ValueError` on anything malformed: no bad index may
reach a kernel or the GPU.
"""

PART_SLOTS = 12
NONE = -1

ADDITIVE = 1
"""Node flag: it stays drawn when its children are."""

DROPS_OBJECTS = 2
"""Node flag: its error lets it leave out whole objects, so a far field should stand in first."""

NODE = np.dtype(
    [
        ("low", "<f8", 3),  # bounds of all that the node and its descendants draw
        ("high", "<f8", 3),
        ("origin", "<f8", 3),  # scene position = origin + scale * stored position
        ("scale", "<f8", 3),
        ("cell", "<i8", 3),  # the cell starts at cell * 2**level metres; z is 0 in a quadtree
        ("level", "<i4"),
        ("flags", "<u4"),
        ("error", "<f4"),  # metres to the source and back; never above the parent's
        ("texel", "<f4"),  # metres; 0 where no descendant is sharper; never above the parent's
        ("first_child", "<i4"),
        ("child_count", "<i4"),
        ("link", "<i4"),  # the linked shard whose table holds the children, or NONE for this one
        ("tag", "<u4"),  # defined by the kind
        ("parts", "<i4", PART_SLOTS),  # rows of the part table, or NONE
        ("extra", "<f4", 12),  # defined by the kind
    ]
)

PART = np.dtype(
    [
        ("offset", "<u8"),  # into the payload of the shard that holds it
        ("link", "<i4"),  # that shard, or NONE for this one
        ("size", "<u4"),
        ("raw_size", "<u4"),  # before zstd; equal to `size` where it is stored plain
        ("checksum", "<u4"),  # CRC-32 of the stored bytes
        ("decoded_size", "<u4"),  # what it takes in a buffer pool
        ("form", "<u4"),  # the encoding, as numbered by the kind
        ("shape", "<u4", 4),  # counts, defined by the kind
        ("direction", "<f4", 3),  # if set, the part is loaded only for eyes that lie that way
        ("pool", "S12"),
    ]
)


def new_nodes(count: int) -> Rows:
    """Rows with no children and no parts."""
    rows = np.zeros(count, NODE)
    rows["scale"] = 1.0
    rows["link"] = NONE
    rows["parts"] = NONE
    return rows


def enclose_children(rows: Rows) -> None:
    """Raise each row's bounds, error and texel to its children's, which must come after it."""
    parents = np.flatnonzero((rows["child_count"] > 0) & (rows["link"] == NONE))
    low, high, error, texel = rows["low"], rows["high"], rows["error"], rows["texel"]
    firsts, counts = rows["first_child"].tolist(), rows["child_count"].tolist()
    for parent in parents[::-1].tolist():
        family = [parent, *range(firsts[parent], firsts[parent] + counts[parent])]
        low[parent], high[parent] = low[family].min(0), high[family].max(0)
        error[parent], texel[parent] = error[family].max(), texel[family].max()


def cells_covering(box: Sequence[float], level: int) -> list[tuple[int, int]]:
    """The cells of one level that a west, south, east, north box touches."""
    west, south, east, north = (int(np.floor(edge / 2.0**level)) for edge in box)
    return [(x, y) for y in range(south, north + 1) for x in range(west, east + 1)]


def table_fault(nodes: Rows, parts: Rows, link_count: int, payload_size: int) -> str | None:
    """What makes these tables unsafe to walk, if anything: kernels do not check their indices."""
    local = (nodes["link"] == NONE) & (nodes["child_count"] > 0)
    first, count = nodes["first_child"].astype(np.int64), nodes["child_count"]
    own = parts["link"] == NONE
    errors = np.concatenate([nodes["error"], nodes["texel"]])
    checks = {
        "a link is out of range": all(
            ((table["link"] >= NONE) & (table["link"] < link_count)).all()
            for table in (nodes, parts)
        ),
        "a child is out of range": ((count >= 0) & (first >= 0)).all()
        and ((first + count)[local] <= len(nodes)).all(),
        "a child comes before its parent": (first[local] > np.flatnonzero(local)).all(),
        "a part is out of range": ((nodes["parts"] >= NONE) & (nodes["parts"] < len(parts))).all(),
        "a part lies outside the payload": (
            parts["offset"][own].astype(np.float64) + parts["size"][own] <= payload_size
        ).all(),
        "bounds are not finite": all(
            np.isfinite(nodes[key]).all() for key in ("low", "high", "origin", "scale")
        ),
        "an error is negative or not finite": (np.isfinite(errors) & (errors >= 0)).all(),
    }
    return next((fault for fault, holds in checks.items() if not holds), None)
