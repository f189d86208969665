"""Copies arrays of records as bytes. numpy goes field by field, which takes ten times as long.

For the same reason a frame uses `take` and `compress` on them, and no index arrays or masks.
"""

from collections.abc import Sequence

import numpy as np

from farfield.aliases import Rows


def joined(arrays: Sequence[Rows]) -> Rows:
    """A new array with the rows of these, which have one type."""
    return np.frombuffer(bytearray().join([each.tobytes() for each in arrays]), arrays[0].dtype)
