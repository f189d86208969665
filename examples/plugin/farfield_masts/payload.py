"""A node's one part: the foot of each mast, in metres from the node's origin."""

import numpy as np

from farfield.aliases import Array, Row

POOL = "masts"
FOOT = np.dtype([("xyz", "<f4", 3), ("padding", "<f4")])


def decode(part: Row, data: bytes) -> Array:
    """The pass draws `shape[0]` masts, so that count must not reach past the part."""
    if not len(data) == part["decoded_size"] == int(part["shape"][0]) * FOOT.itemsize:
        raise ValueError("the count of masts does not match their bytes")
    return np.frombuffer(data, np.uint8)
