"""Lets `init` judge URLs, tile archives and OpenStreetMap extracts by their local extracts."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.features import Features
from farfield.catalog.remote import is_url, without_secrets
from farfield.sources import tile_folders
from farfield.sources.extracts import formats
from farfield.sources.extracts.origin import LocalFile, Origin
from farfield.sources.tiles3d import extraction
from farfield.sources.vector import tables

_WIDEST = 60.0
"""Degrees. A wider set of vector tiles makes no flat scene by itself."""
_REACH = 12.0

log = logging.getLogger("farfield")


@dataclass
class StandIns:
    bounds: Sequence[float] | None = None
    origins: dict[Path, Path | str] = field(default_factory=dict)
    """The path or URL to declare for each extract."""

    def local(self, source: Path | str, alone: bool = False) -> Path:
        """The file to judge. `alone` says that nothing else will give the scene its place."""
        if isinstance(source, Path) and source in self.origins:
            return source
        origin = _origin(source)
        path = origin.path
        keys = {"path": str(origin), "bounds": self.bounds}
        is_osm = formats.is_osm(path or Path(origin.name))
        probe = Features(**keys, layer=formats.THEMES[0]) if is_osm else Elevation(**keys)
        starts = *formats.TIFF_STARTS, formats.LAS_START
        if path is None or (self.bounds and path.is_file() and origin.read(0, 4) in starts):
            made = extraction.extract(probe, origin)
        else:
            made = formats.unpacked(probe, origin)
        if path and (made is None or not (made.path or self.bounds)):
            return path
        if not (made and made.path):
            raise origin.problem("nothing lies within the bounds")
        if alone and not self.bounds and (area := _area_for_a_scene(origin, made.path)):
            log.warning(
                "%s: one flat scene cannot hold the globe, so only %s is read; "
                "--bounds chooses another area",
                origin.name,
                ",".join(f"{edge:g}" for edge in area),
            )
            self.bounds = area
            return self.local(source)
        if isinstance(source, str) and source != without_secrets(source):
            log.warning("%s: the declaration holds its password or query; keep it private", origin)
        self.origins[made.path] = source
        return made.path

    def as_given(self, path: Path | str) -> str:
        """For messages."""
        source = self.origins.get(path, path) if isinstance(path, Path) else path
        return without_secrets(source) if isinstance(source, str) else str(source)


def _origin(source: Path | str) -> Origin:
    if isinstance(source, str) and is_url(source):
        from farfield.sources.extracts.remote_file import declared_file

        return declared_file(source)
    return LocalFile(Path(source))


def _area_for_a_scene(origin: Origin, extract: Path) -> list[float] | None:
    """Around the stated centre of a set of tiles that spans continents."""
    is_folder = origin.path and origin.path.is_dir() and tile_folders.levels_of(origin.path)
    suffixes = (".pmtiles", ".mbtiles") if origin.path else (".pmtiles",)
    is_archive = origin.name.lower().endswith(suffixes)
    if not ((is_folder or is_archive) and tables.is_vector(extract)):
        return None
    from farfield.sources.extracts.tile_archives import open_store

    store = open_store(origin)
    edges = store.numbers("bounds")
    layout = tables.TableLayout(tables.layers_of(extract)[0])
    west, _, east, _ = tables.describe_table(extract, layout).bounds or (0, 0, 0, 0)
    if len(edges) != 4 or min(edges[2] - edges[0], (east - west) / 111_320) < _WIDEST:
        return None
    lon, lat = [*store.numbers("center"), (edges[0] + edges[2]) / 2, 0.0][:2]
    lon, lat = round(min(max(lon, _REACH - 180), 180 - _REACH)), round(min(max(lat, -70), 70))
    return [lon - _REACH, lat - _REACH, lon + _REACH, lat + _REACH]
