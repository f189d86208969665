"""Describes a layer that keeps its photographs' light to `spirv/include/photographs.glsl`."""

from collections.abc import Collection

import numpy as np

from farfield.aliases import Floats, Floats32
from farfield.catalog.scene import Scene

_NOWHERE = np.full((2, 3), -1e9)


def caster_boxes(scene: Scene, name: str, layers: Collection[str]) -> Floats:
    """The lowest and highest corner of a layer, and those of all else that stands on the ground."""
    entries = scene.manifest.representations
    standing = [
        each.bounds
        for other, each in entries.items()
        if other != name and other in layers and each.bounds and not each.declaration.drapes
        if each.declaration.shows in ("solids", "scan", "plants")
        if each.declaration.drawn
    ]
    corners = np.reshape(standing or _NOWHERE, (-1, 3))
    own = np.reshape(entries[name].bounds or _NOWHERE, (2, 3))
    return np.array([*own, corners.min(axis=0), corners.max(axis=0)])


def own_light_parameters(boxes: Floats, eye: Floats, shade: float) -> Floats32:
    return np.column_stack([boxes - eye, np.full(4, shade)]).astype(np.float32)
