"""Picks points that have attributes."""

from farfield.aliases import Floats
from farfield.catalog.points.attributes import record_near
from farfield.catalog.scene import Scene
from farfield.render.semantics.features import Feature


def feature_near(scene: Scene, layer: str, point: Floats, slack: float) -> Feature | None:
    found = record_near(scene, layer, point, slack)
    return found and Feature(*found, layer)
