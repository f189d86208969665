"""Records of a source file's metadata: its CRS, bounds and placement in the scene."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from farfield.aliases import Box
from farfield.catalog.fingerprint import UNLESS_EMPTY
from farfield.sources.placement import Placement

FARTHEST = 1e9
"""No coordinate is this large in any unit: the equator is 1.3e8 feet long."""


@dataclass(frozen=True)
class Survey:
    """The metadata that a reader's `survey` reads cheaply. x is always east or longitude."""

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
