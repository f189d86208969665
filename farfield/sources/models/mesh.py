"""The meshes and materials of a model file. Colours are linear in glTF and sRGB in OBJ."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Ints


class ModelImage(NamedTuple):
    name: str
    content: memoryview | None = None
    """None if it is in the file `name`."""


@dataclass(eq=False)
class ModelMaterial:
    name: str = ""
    color: Floats | None = None
    """RGBA from 0 to 1."""
    image: ModelImage | None = None
    opacity_map: ModelImage | None = None
    uses_alpha: bool = True
    alpha_cutoff: float | None = None


class ModelMesh(NamedTuple):
    """The polygons of one object that have one material."""

    positions: Array
    uv: Floats | None
    """Into the base colour texture, after any texture transform; v runs upwards."""
    normals: Array | None
    colors: Array | None
    """A row for each position."""
    corners: Ints
    """For each corner of each polygon, its rows in `positions`, `uv` and `normals`."""
    sides: Ints
    material: ModelMaterial | None
    is_strip: bool = False
    name: str = ""
    node_path: tuple[int, ...] = ()
    """The child taken at each level of the hierarchy, from the root."""
    matrices: Floats = np.eye(4)[None]
    """One for each instance."""
