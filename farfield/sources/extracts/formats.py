"""Chooses how a declared URL or file becomes one that the readers take."""

from pathlib import Path

from farfield.catalog.datasets.bounded import Bounded
from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.features import Features
from farfield.catalog.datasets.plants import Plants
from farfield.catalog.datasets.raster import Raster
from farfield.catalog.model import Dataset
from farfield.sources import archives, tile_folders
from farfield.sources.extracts.cache import Extract, cached, file_name
from farfield.sources.extracts.origin import LocalFile, Origin
from farfield.sources.vector import formats as tables

TIFF_STARTS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
LAS_START = b"LASF"
THEMES = "buildings", "green", "water", "waterways", "railways", "roads", "woods", "trees"
"""The layers that are made of an OpenStreetMap extract or a basemap."""


def extract(dataset: Dataset, origin: Origin) -> Extract | None:
    """None for a local file that is read as it is."""
    if isinstance(dataset, Bounded) and (
        made := unpacked(dataset, origin) or _cut(dataset, origin)
    ):
        return made
    if origin.path:
        return None
    copy = downloaded(origin)
    return extract(dataset, copy) or Extract(copy.path)


def unpacked(dataset: Bounded, origin: Origin) -> Extract | None:
    """The extract of a format that no reader takes as it is. Some need a local file."""
    name, path = origin.name.lower(), origin.path
    is_local = isinstance(origin, LocalFile)
    if name == "ept.json":
        from farfield.sources.extracts import ept

        return ept.extract(dataset, origin)
    if tile_folders.is_terrain_index(path) if path else name == "layer.json":
        from farfield.sources.extracts import quantized_mesh

        return quantized_mesh.extract(dataset, origin)
    is_folder = path and path.is_dir() and tile_folders.levels_of(path)
    is_archive = name.endswith(".pmtiles") or (is_local and name.endswith(".mbtiles"))
    if is_folder or is_archive or origin.is_template:
        from farfield.sources.extracts import tile_archives

        return tile_archives.extract(dataset, origin)
    if isinstance(origin, LocalFile) and name.endswith(".e57"):
        from farfield.sources.extracts import e57

        return e57.extract(dataset, origin)
    is_theme = isinstance(dataset, Buildings | Features | Plants) and dataset.layer in THEMES
    if isinstance(origin, LocalFile) and is_theme and is_osm(origin.path):
        from farfield.sources.extracts import osm

        return osm.extract(dataset, origin)
    return None


def is_osm(path: Path) -> bool:
    return archives.inner_suffix(path) in tables.OSM_SUFFIXES and not tile_folders.place_of(path)


def _cut(dataset: Bounded, origin: Origin) -> Extract | None:
    """None if there is nothing to cut, or if the file must be downloaded first."""
    path = origin.path
    if path and not dataset.bounds:
        return None
    from farfield.sources.buildings.reader import format_of
    from farfield.sources.extracts import copc, raster_window, vector_window
    from farfield.sources.raster.file import may_be_raster

    start = _start(origin)
    if start == LAS_START and (path or _is_named_copc(origin) or copc.is_copc(origin)):
        return copc.extract(dataset, origin)
    if isinstance(dataset, Raster) and (may_be_raster(path) if path else start in TIFF_STARTS):
        return raster_window.extract(dataset, origin)
    if isinstance(dataset, Plants) and start in TIFF_STARTS:
        keys = dataset.model_dump(include={"path", "crs", "bounds"})
        return raster_window.extract(Elevation(**keys), origin)
    if not isinstance(origin, LocalFile):
        return None
    is_table = tables.is_vector(origin.path) or tables.is_text(origin.path)
    is_model = isinstance(dataset, Buildings) and format_of(origin.path) != "footprints"
    if isinstance(dataset, Buildings | Features | Plants) and is_table and not is_model:
        return vector_window.extract(dataset, origin)
    raise origin.problem("`bounds` cannot cut this format; remove the key, or convert the file")


def _start(origin: Origin) -> bytes:
    """A URL's name is trusted where it tells, since a server without ranges would send all."""
    if origin.path is None and origin.name.lower().endswith((".tif", ".tiff")):
        return TIFF_STARTS[0]
    if origin.path is None and _is_named_copc(origin):
        return LAS_START
    return b"" if origin.path and origin.path.is_dir() else origin.read(0, 4)


def _is_named_copc(origin: Origin) -> bool:
    return origin.name.lower().endswith(".copc.laz")


def downloaded(origin: Origin) -> LocalFile:
    """All of a file whose format is not read by ranges."""
    from farfield.sources.extracts.remote_file import LARGEST_DOWNLOAD

    def write(folder: Path) -> Extract:
        if origin.size > LARGEST_DOWNLOAD:
            raise origin.problem(
                f"its format is not read by ranges, and it has over {LARGEST_DOWNLOAD >> 30} GiB; "
                "download it yourself"
            )
        origin.copy_to(target := folder / file_name(origin))
        return Extract(target)

    path = cached(origin, "whole", write).path
    assert path
    return LocalFile(path, str(origin))
