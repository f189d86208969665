"""The kinds of dataset. `sources.readers` has the reader of each."""

from typing import Annotated

from pydantic import Field

from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.features import Features
from farfield.catalog.datasets.imagery import Imagery
from farfield.catalog.datasets.photogrammetry import Photogrammetry
from farfield.catalog.datasets.plants import Plants
from farfield.catalog.datasets.points import PointCloud
from farfield.catalog.datasets.thematic import ThematicRaster

AnyDataset = Annotated[
    Elevation
    | Imagery
    | Buildings
    | PointCloud
    | Plants
    | Features
    | ThematicRaster
    | Photogrammetry,
    Field(discriminator="kind"),
]
