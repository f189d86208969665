"""The models of a catalog's manifest: its declaration, CRS and built representations."""

from typing import Annotated

from pydantic import Field, NonNegativeInt

from farfield.aliases import Json
from farfield.catalog.declaration import AnyRepresentation, Declaration
from farfield.catalog.model import Model

Bounds = tuple[float, float, float, float, float, float]


class Place(Model):
    """The scene's centre on the globe, in degrees."""

    longitude: float
    latitude: float
    north: float
    """The bearing of true north, clockwise from the scene's +y."""


class PoolTotal(Model):
    """What a representation would take in one pool if all of it were loaded."""

    parts: NonNegativeInt
    bytes: NonNegativeInt
    largest: NonNegativeInt


class ManifestEntry(Model):
    """One built representation."""

    declaration: AnyRepresentation
    """With the recipe applied."""
    first_root: NonNegativeInt
    root_count: NonNegativeInt
    bounds: Bounds | None
    nodes: NonNegativeInt
    bytes: NonNegativeInt
    largest_page: NonNegativeInt
    """The most nodes or parts in one shard."""
    pools: dict[str, PoolTotal]
    info: Json
    """Metadata from the stage, which `info` shows and the pass reads."""
    warnings: list[str]
    inputs: dict[str, str]
    """A hash of each thing that it was built from, by description."""


class Manifest(Model):
    declaration: Declaration
    source_folder: str
    """Where the declaration's paths start, from the catalog's folder."""
    data_folder: Annotated[str, Field(pattern=r"^[^/\\\x00]+\.data$")]
    recipe: str | None
    crs: str
    place: Place | None
    representations: dict[str, ManifestEntry]
