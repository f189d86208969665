"""Records of a source file's metadata: its CRS, bounds and placement in the scene."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from farfield.aliases import Box, Floats
from farfield.catalog.fingerprint import UNLESS_EMPTY
from farfield.sources.crs import Vertical
from farfield.sources.placement import Placement

FARTHEST = 1e9
"""No coordinate is this large in any unit: the equator is 1.3e8 feet long."""

Point = tuple[float, float, float]
TileScheme = Literal["xyz", "tms"]


class Offset(NamedTuple):
    """What has to be added to a file's coordinates."""

    xyz: Point
    source: str
    """The sidecar or extension that states it."""
    tangent_at: tuple[float, float] | None = None
    """The longitude and latitude that the sum lies east, north and up of, if it is not on a map."""


class ModelAxes(NamedTuple):
    """What tells a 3D model's up axis, in the file's own axes."""

    prescribed: Literal["y"] | None
    """By the format."""
    low: Point
    high: Point
    facing: Point
    """The mean of its normals, weighted by area. It is zero for a closed shape."""
    with_y_up: "Survey"


class SolidShapes(NamedTuple):
    """What gives away the order of a city model's axes, in a sample of its objects as written."""

    outwards: int
    inwards: int
    """How many face that way, if x, y and z are right-handed."""
    corners: Floats
    """A row for each corner in plan: x and y of the edge before it, and of the edge after it."""


class TilePlace(NamedTuple):
    transform: tuple[float, ...]
    bounds: Box


class MapTile(NamedTuple):
    """Where a tile lies if rows count from the south, and what a sidecar states about that."""

    from_south: TilePlace
    scheme: TileScheme | None = None
    source: str = ""


@dataclass(frozen=True)
class Survey:
    """What a file and its sidecars state, read cheaply. `locate` decides what to make of it."""

    crs: str | None
    bounds: Box | None
    """In the file's own coordinates; None for an empty file."""
    heights: tuple[float, float] | None = None
    """Typical low and high absolute heights in the file's unit, to notice different datums."""
    z_unit: float | None = None
    """Metres per height unit, if the file states it apart from its CRS."""
    companions: tuple[Path, ...] = ()
    """Other files that are read with it: world files, textures, a shapefile's tables."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """The reader's own facts, as JSON values."""
    warnings: tuple[str, ...] = ()
    revisions: tuple[str, ...] = ()
    """Each way in which the reader reads this very file otherwise than for format 1.

    They are hashed, so that only the shards of files whose result changes are built again.
    """
    vertical: Vertical | None = None
    """If the file states it apart from its CRS."""
    offset: Offset | None = None
    sidecars: tuple[Path, ...] = ()
    """The files that state its CRS or offset. They become companions where those are used."""
    in_crs_order: bool = False
    """Whether the format has its axes in the CRS's order, as GML does, and not east first."""
    solids: SolidShapes | None = None
    """For a city model."""
    outermost: Floats | None = None
    """Those of `geocentric.outermost`, if the coordinates with their offset can be geocentric."""
    model: ModelAxes | None = None
    """For a 3D model. The other fields then hold for z up."""
    tile: MapTile | None = None
    """For a map tile. The other fields then hold for rows that count from the north."""


@dataclass(frozen=True)
class Source:
    """One file of a dataset, placed in the scene."""

    path: Path = field(compare=False)
    digest: str
    """A hash of the content of the file and its companions."""
    survey: Survey = field(compare=False)
    placement: Placement
    bounds: Box = field(compare=False)
    """In the scene's CRS."""
    revisions: tuple[str, ...] = field(default=(), metadata={UNLESS_EMPTY: True})
    """The survey's."""


@dataclass(frozen=True)
class Suggestion:
    """The declaration that a reader's `recognise` proposes to `init` for a file."""

    keys: Mapping[str, Any] = field(default_factory=dict)
    """Dataset keys beside `kind` and `path`."""
    comment: str = ""
    confidence: float = 1.0
    """The kind with the highest one takes the file."""
    count: int = 0
    """Samples, buildings, points or plants."""
    placed: bool = True
    """False for a raster with no georeference."""
