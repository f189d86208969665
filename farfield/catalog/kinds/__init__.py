"""The kinds of representation. A kind's stage, payloads, pass and shaders share its file stem."""

from typing import Annotated

from pydantic import Field

from farfield.catalog.kinds.lightfield import LightField
from farfield.catalog.kinds.mesh import Mesh
from farfield.catalog.kinds.points import Points
from farfield.catalog.kinds.reconstruction import Reconstruction
from farfield.catalog.kinds.relief import Relief
from farfield.catalog.kinds.semantics import Semantics
from farfield.catalog.kinds.terrain import Terrain
from farfield.catalog.kinds.vegetation import Vegetation
from farfield.catalog.kinds.voxels import Voxels

AnyRepresentation = Annotated[
    Terrain
    | Mesh
    | LightField
    | Relief
    | Voxels
    | Points
    | Vegetation
    | Reconstruction
    | Semantics,
    Field(discriminator="kind"),
]
