"""The reader of each kind of dataset."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from farfield.lazy import Lazy
from farfield.sources.extracts.cache import Extract
from farfield.sources.extracts.origin import Origin
from farfield.sources.survey import Source, Suggestion, Survey

_ANY_FORMAT: Lazy[Any] = Lazy("farfield.sources.extracts.formats:extract")
_TILES_OR_ANY: Lazy[Any] = Lazy("farfield.sources.tiles3d.extraction:extract")


@dataclass(frozen=True)
class DatasetReader:
    """The functions of one kind of dataset. Those that read take its declaration first."""

    survey: Lazy[Callable[[Any, Path], Survey]]
    """Reads a file's header, or as little more as gives its CRS and bounds."""
    recognise: Lazy[Callable[[Path], Suggestion | None]] | None
    """Tells `init` whether a file is of this kind. None if only other files can tell."""
    recognise_layer: Lazy[Callable[[Path, str], Suggestion | None]] | None = None
    """Likewise for one layer of a vector file that has several."""
    read_through: Lazy[Callable[[Any, Source], None]] | None = None
    """Reads all of a file, for `validate --deep`. None if the survey does so."""
    named_files: Lazy[Callable[[Any, Path], Mapping[str, Sequence[Path]]]] | None = None
    """The files that keys other than `path` name, from the declaration's folder."""
    arrange: Lazy[Callable[[Any, Sequence[Source]], list[Source]]] | None = None
    """Orders the placed files, and settles what concerns them all."""
    extract: Lazy[Callable[[Any, Origin], Extract | None]] = _ANY_FORMAT
    """Makes a local file that stands for a URL, an archive or an area, if one is needed."""


READERS = {
    "elevation": DatasetReader(
        survey=Lazy("farfield.sources.raster.elevation:survey"),
        recognise=Lazy("farfield.sources.recognition.rasters:recognise"),
        read_through=Lazy("farfield.sources.raster.file:read_through"),
        arrange=Lazy("farfield.sources.raster.elevation:arrange"),
    ),
    "imagery": DatasetReader(
        survey=Lazy("farfield.sources.raster.imagery:survey"),
        recognise=Lazy("farfield.sources.raster.imagery:recognise"),
        read_through=Lazy("farfield.sources.raster.file:read_through"),
        arrange=Lazy("farfield.sources.raster.imagery:arrange"),
    ),
    "raster": DatasetReader(
        survey=Lazy("farfield.sources.raster.thematic:survey"),
        recognise=None,
        read_through=Lazy("farfield.sources.raster.file:read_through"),
        arrange=Lazy("farfield.sources.raster.thematic:arrange"),
    ),
    "buildings": DatasetReader(
        survey=Lazy("farfield.sources.buildings.reader:survey"),
        recognise=Lazy("farfield.sources.buildings.reader:recognise"),
        recognise_layer=Lazy("farfield.sources.buildings.reader:recognise"),
        read_through=Lazy("farfield.sources.buildings.reader:read_through"),
        arrange=Lazy("farfield.sources.buildings.reader:arrange"),
        extract=_TILES_OR_ANY,
    ),
    "photogrammetry": DatasetReader(
        survey=Lazy("farfield.sources.photogrammetry.reader:survey"),
        recognise=Lazy("farfield.sources.photogrammetry.reader:recognise"),
        read_through=Lazy("farfield.sources.photogrammetry.reader:read_through"),
        extract=_TILES_OR_ANY,
    ),
    "points": DatasetReader(
        survey=Lazy("farfield.sources.points.reader:survey"),
        recognise=Lazy("farfield.sources.points.reader:recognise"),
        read_through=Lazy("farfield.sources.points.reader:read_through"),
        extract=_TILES_OR_ANY,
    ),
    "plants": DatasetReader(
        survey=Lazy("farfield.sources.plants.reader:survey"),
        recognise=Lazy("farfield.sources.plants.reader:recognise"),
        recognise_layer=Lazy("farfield.sources.plants.reader:recognise"),
        named_files=Lazy("farfield.sources.plants.reader:named_files"),
    ),
    "features": DatasetReader(
        survey=Lazy("farfield.sources.vector.features:survey"),
        recognise=Lazy("farfield.sources.vector.features:recognise"),
        recognise_layer=Lazy("farfield.sources.vector.features:recognise"),
        read_through=Lazy("farfield.sources.vector.features:read_through"),
    ),
}
