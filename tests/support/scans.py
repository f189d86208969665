"""Writes E57 files."""

import numpy as np
import pye57


def write_e57(path, scans):
    """Each scan is its points, its pose (w, x, y, z and a shift), and more fields."""
    with pye57.E57(str(path), mode="w") as file:
        for xyz, turn, shift, fields in scans:
            data = dict(zip(("cartesianX", "cartesianY", "cartesianZ"), xyz.T.copy(), strict=True))
            pose = {"rotation": np.array(turn, float), "translation": np.array(shift, float)}
            file.write_scan_raw(data | fields, **pose)
    return path
