"""What a volume is measured from: a level, a layer, or the surface that an outline spans."""

import logging
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from farfield.aliases import Floats
from farfield.analysis.probe import HeightProbe
from farfield.analysis.subject import Subject
from farfield.catalog.heights import SampledHeights
from farfield.catalog.problems import advice, quoted
from farfield.errors import UsageError
from farfield.kinds import is_ground

log = logging.getLogger("farfield")

RIM = "rim"
_RIM_SAMPLES, _RIM_SIDE = 1024, 129


class SpannedRim(NamedTuple):
    """Heights on a grid over a box, from its south-west corner to its north-east one."""

    heights: Floats
    low: Floats
    size: Floats
    error: float


Base = float | str | SpannedRim


@dataclass
class SurfaceOverBase:
    """A surface over any base. Threads share one, and a cluster's workers get their own."""

    probe: HeightProbe
    surface: list[str]

    def rises(self, base: Base, x: Floats, y: Floats, cell: float) -> SampledHeights:
        """The surface's heights over the base. `cell` is for those that must be drawn."""
        upper = self.probe.tops(x, y, self.surface, cell=cell)
        if isinstance(base, str):
            lower = self.probe.tops(x, y, [base], cell=cell)
            if only_objects(self.probe.subject, self.surface):
                absent = np.isnan(upper.heights)
                upper.heights[absent], lower.errors[absent] = lower.heights[absent], 0
            return SampledHeights(upper.heights - lower.heights, upper.errors + lower.errors)
        if isinstance(base, SpannedRim):
            from scipy import ndimage

            where = (np.array([x, y]) - base.low[:, None]) * (_RIM_SIDE - 1) / base.size[:, None]
            floor = ndimage.map_coordinates(base.heights, where, order=1, mode="nearest")
            return SampledHeights(upper.heights - floor, upper.errors + base.error)
        return SampledHeights(upper.heights - base, upper.errors)

    def rim(self, shape: shapely.Geometry, cell: float) -> SpannedRim | None:
        """None if too little of the outline is on the data."""
        from scipy.interpolate import RBFInterpolator

        shares = (np.arange(_RIM_SAMPLES) + 0.5) / _RIM_SAMPLES
        points = shapely.line_interpolate_point(shape.boundary, shares, normalized=True)
        x, y = (places := shapely.get_coordinates(points)).T.copy()
        heights, errors = self.probe.tops(x, y, self.surface, cell=cell)
        known = ~np.isnan(heights)
        if not shapely.convex_hull(shapely.multipoints(places[known])).area > 1e-3 * shape.area:
            return None
        if not known.all():
            log.warning("%.0f%% of the rim has no data, and is left out", 100 * (~known).mean())
        low, size = np.array(shape.bounds[:2]), np.subtract(shape.bounds[2:], shape.bounds[:2])
        # Linear splines keep a plane, and do not swing out where the rim crosses a wall or a bush.
        spline = RBFInterpolator(
            places[known] - low, heights[known], kernel="linear", degree=1, smoothing=1e-9
        )
        nodes = np.indices((_RIM_SIDE, _RIM_SIDE)).reshape(2, -1).T * size / (_RIM_SIDE - 1)
        spanned = spline(nodes).reshape(_RIM_SIDE, _RIM_SIDE)
        return SpannedRim(spanned, low, size, float(errors[known].mean()))

    def __getstate__(self) -> tuple[Subject, list[str]]:
        return self.probe.subject, self.surface

    def __setstate__(self, state: tuple[Subject, list[str]]) -> None:
        self.probe, self.surface = HeightProbe(state[0]), state[1]


def only_objects(subject: Subject, layers: list[str]) -> bool:
    """Whether they are buildings or plants. A place without one has nothing, and lacks no data."""
    declared = (subject.scene.manifest.representations[name].declaration for name in layers)
    return not any(each.shows == "scan" or is_ground(each) for each in declared)


def checked_base(base: float | str, subject: Subject) -> float | str:
    """A height, `RIM`, or the name of a layer that has a surface."""
    if base == RIM:
        return RIM
    if isinstance(base, str) and base in subject.declarations:
        Subject(subject.scene, on=base)
        return base
    try:
        if math.isfinite(level := float(base)):
            return level
    except (TypeError, ValueError):
        pass
    hint = advice(str(base), [RIM, *subject.layers])
    raise UsageError(f"the base must be a height, a layer or rim, not {quoted(base)}; {hint}")
