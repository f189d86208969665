"""Oriented boxes of nearly the least volume, by jittering (Colditz et al. 2005, section 2.1)."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from farfield.aliases import Floats
from farfield.sources.plants.plant_model import sphere_directions

_STEPS = (32, 16, 8, 4, 2, 1)
"""Degrees. The long steps first, since one-degree steps alone stop in the nearest dent."""


class OrientedBox(NamedTuple):
    centre: Floats
    axes: Floats
    """Right-handed unit rows."""
    half: Floats


def fit_box(points: Floats, upright: bool = False) -> OrientedBox:
    """With `upright` the third axis is z."""
    # Only outermost points can touch a box.
    outer = points[np.unique((sphere_directions(200) @ points.T).argmax(axis=1))]
    thinnest = 1e-3 * float(np.ptp(outer, axis=0).max()) + 1e-9

    def volumes(frames: Floats) -> Floats:
        return np.asarray((np.ptp(frames @ outer.T, axis=2) + thinnest).prod(axis=1))

    axes = np.eye(3)
    if not upright:
        offsets = points - points.mean(axis=0)
        principal = np.linalg.eigh(offsets.T @ offsets)[1].T
        starts = np.array([axes, principal * np.linalg.det(principal)])
        axes = starts[volumes(starts).argmin()]
    about = np.eye(3)[2:] if upright else np.eye(3)
    for step in _STEPS:
        turns = np.concatenate([np.zeros((1, 3)), about, -about]) * step
        jitters = Rotation.from_rotvec(turns, degrees=True).as_matrix()
        for _ in range(20):
            best = volumes(jitters @ axes).argmin()
            if best == 0:
                break
            axes = jitters[best] @ axes
    local = points @ axes.T
    low, high = local.min(axis=0), local.max(axis=0)
    return OrientedBox((low + high) / 2 @ axes, axes, (high - low + thinnest) / 2)
