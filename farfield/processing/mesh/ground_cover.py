"""The objects of a city model that a terrain stands for."""

import numpy as np

from farfield.aliases import Mask
from farfield.sources.buildings.batch import Objects

_TYPES: tuple[str, ...] = ("Road", "Railway", "TransportSquare", "Square", "Track", "LandUse")
_TYPES += ("PlantCover", "WaterBody", "Waterway", "TINRelief", "ReliefFeature")


def is_ground_cover(objects: Objects) -> Mask:
    return np.asarray(np.isin(objects.types, _TYPES)[objects.roots()])
