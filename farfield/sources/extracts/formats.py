"""Chooses how a declared URL or file becomes one that the readers take."""

from pathlib import Path

from farfield.catalog.datasets.bounded import area_of
from farfield.catalog.datasets.raster import Raster
from farfield.catalog.model import Dataset
from farfield.sources.extracts.cache import Extract, cached, file_name
from farfield.sources.extracts.origin import LocalFile, Origin

_TIFF = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"


def extract(dataset: Dataset, origin: Origin) -> Extract | None:
    """None for a local file that is read as it is."""
    name = origin.name.lower()
    if name == "ept.json":
        from farfield.sources.extracts import ept

        return ept.extract(dataset, origin)
    if origin.path and not area_of(dataset):
        return None
    from farfield.sources.extracts import copc, raster_window

    magic = b"" if origin.path and origin.path.is_dir() else origin.read(0, 4)
    if magic == b"LASF" and (origin.path or copc.is_copc(origin)):
        return copc.extract(dataset, origin)
    if isinstance(dataset, Raster) and (origin.path or magic in _TIFF):
        return raster_window.extract(dataset, origin)
    if origin.path is None:
        copy = downloaded(origin)
        return extract(dataset, copy) or Extract(copy.path)
    raise origin.problem("`bounds` cannot cut this format; convert it to LAZ or GeoPackage")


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
