"""Renders unlit orthographic views of a plant, or of some of its triangles."""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats, Floats32, Ints
from farfield.processing.vegetation.plants.rasteriser import CHANNELS, MaskedTriangles, rasterise
from farfield.sources.plants.plant_model import PlantModel, unit
from farfield.srgb import to_linear

LEAF_NORMAL_WEIGHT = 0.75
BARK_NORMAL_WEIGHT = 2.5
"""A surface's own normal against the direction out of the crown, as in `vegetation.glsl`."""

_TEXTURE_SIDE = 256


class ViewRectangle(NamedTuple):
    """A rectangle in the model's space. It is seen from the side of `right` x `up`."""

    centre: Floats
    right: Floats
    """From the centre to the edge, like `up`."""
    up: Floats


def linear(srgb: Bytes) -> Floats32:
    return to_linear(np.arange(256) / 255).astype(np.float32)[srgb]


class OrthoRenderer:
    def __init__(self, model: PlantModel) -> None:
        self.model = model
        textures = []
        for material in model.materials:
            # Picked and not averaged, so that thin needles keep their share of the area.
            step = len(material.texture) // _TEXTURE_SIDE
            texture = material.texture[::step, ::step]
            textures.append(np.dstack([linear(texture[..., :3]), texture[..., 3] / 255]))
        self._textures = np.array(textures, np.float32)

    def picture(
        self,
        frame: ViewRectangle,
        shape: tuple[int, int],
        samples: int,
        subset: Ints | slice = slice(None),
    ) -> Floats32:
        """Render `frame` as (rows from the bottom, columns, `CHANNELS`)."""
        model = self.model
        corners = model.triangles[subset]
        towards = unit(np.cross(frame.right, frame.up))
        rows, columns = shape[0] * samples / 2, shape[1] * samples / 2
        axes = [
            frame.right / (frame.right @ frame.right) * columns,
            frame.up / (frame.up @ frame.up) * rows,
            towards,
        ]
        projected = (model.positions[corners] - frame.centre) @ np.transpose(axes)

        leaf, normals = model.is_leaf[corners], model.normals[corners]
        openness = model.openness[corners]
        flipped = np.where(normals @ towards < 0, -LEAF_NORMAL_WEIGHT, LEAF_NORMAL_WEIGHT)
        own = normals * np.where(leaf, flipped, BARK_NORMAL_WEIGHT)[..., None]
        shading = unit(own + openness[..., :3])
        attributes = np.dstack((model.uvs[corners], openness[..., 3], shading, leaf))
        cards = MaskedTriangles(
            np.ascontiguousarray(projected + np.array([columns, rows, 0]), np.float32),
            attributes.astype(np.float32, "C"),
            np.ascontiguousarray(model.vertex_material[corners[:, 0]], np.int32),
            self._textures,
        )
        image = np.zeros((*shape, CHANNELS), np.float32)
        rasterise(cards, samples, image)
        return image
