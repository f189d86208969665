"""Picks single plants."""

from farfield.aliases import Floats
from farfield.catalog.scene import Scene
from farfield.catalog.vegetation.registers import plant_at
from farfield.render.semantics.features import Feature


def feature_at(scene: Scene, layer: str, point: Floats) -> Feature | None:
    if found := plant_at(scene, layer, point):
        return Feature(str(found[0]["id"]), "Plant", found[0]["attributes"], layer)
    return None
