"""The reconstruction's parameters in samples, and the defaults that follow from the resolution."""

import math
from dataclasses import dataclass

from farfield.catalog.reconstruction import Reconstruction
from farfield.processing.reconstruction.ransac import Criteria
from farfield.processing.reconstruction.simplification.constraints import ALL_CONSTRAINTS
from farfield.processing.reconstruction.simplification.edge_collapse import CollapseLimits

STEP = 1.2
"""A height jump this far beyond what the slopes explain is a facade."""
MIN_ROOF_SAMPLES = 6
MIN_FACADE_COLUMNS = 4
CORNER_RADIUS = 3.0


@dataclass(frozen=True)
class FitSettings:
    spacing: float
    """Metres per sample."""
    roofs: Criteria
    facades: Criteria
    limits: CollapseLimits
    min_height: float
    min_building_area: float
    max_building_width: float


def settings_for(keys: Reconstruction, spacing: float) -> FitSettings:
    def length(metres: float | None, default: float) -> float:
        return default if metres is None else metres / spacing

    def area(square_metres: float | None, default: float) -> float:
        return default if square_metres is None else square_metres / spacing**2

    shape_area = area(keys.min_shape_area, max(4 / spacing**2, min(10.0, 50 / spacing**2)))
    roofs = Criteria(
        distance=length(keys.roof_distance, max(0.4, 0.1 / spacing)),
        angle=math.radians(keys.roof_angle),
        area=shape_area,
        points=max(round(shape_area), MIN_ROOF_SAMPLES),
        upright=False,
        curved=keys.curved,
        seed=keys.seed,
    )
    facades = roofs._replace(
        distance=length(keys.facade_distance, max(1.0, 0.3 / spacing)),
        angle=math.radians(keys.facade_angle),
        area=area(keys.min_facade_area, 2 * shape_area),
        points=max(round(math.sqrt(shape_area)), MIN_FACADE_COLUMNS),
        upright=True,
    )
    tolerance = math.inf if keys.tolerance == "unlimited" else keys.tolerance
    epsilon = length(keys.epsilon, 1.45)
    limits = CollapseLimits(
        error=length(tolerance, max(3.0, 1 / spacing)),
        constraints=ALL_CONSTRAINTS if keys.constraints else 0,
        epsilon=epsilon,
        corner_radius=CORNER_RADIUS * max(facades.distance, epsilon / 1.45),
        flatness=0.6 * facades.distance,
    )
    return FitSettings(
        spacing=spacing,
        roofs=roofs,
        facades=facades,
        limits=limits,
        min_height=keys.min_height / spacing,
        min_building_area=area(keys.min_building_area, max(6 / spacing**2, 4.0)),
        max_building_width=keys.max_building_width / spacing,
    )
