"""How densely the ground under a mesh's nodes is built on."""

import numpy as np

from farfield.aliases import Floats, Rows
from farfield.catalog.mesh.payload import COVERED_AREA, FIRST_TOWER, INDEX_COUNT

TOWERS_SHARE = 0.5
"""Of a leaf with a tower, since a node's covered area leaves towers out."""


def built_up_share(nodes: Rows) -> Floats:
    low, extra = nodes["low"][:, :2], np.nan_to_num(nodes["extra"])
    areas = (np.maximum(nodes["high"][:, :2], low + 1) - low).prod(axis=1)
    towers = (nodes["child_count"] == 0) & (extra[:, FIRST_TOWER] < extra[:, INDEX_COUNT])
    covered = np.clip(extra[:, COVERED_AREA] / areas, 0, 1)
    return np.asarray(np.maximum(covered, TOWERS_SHARE * towers))
