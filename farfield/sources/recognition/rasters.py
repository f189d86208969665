"""Tells `init` whether a raster file holds heights."""

from pathlib import Path

from rasterio.enums import ColorInterp

from farfield.catalog.datasets.elevation import Elevation
from farfield.errors import FarfieldError
from farfield.sources.raster import elevation, file
from farfield.sources.survey import Suggestion


def recognise(path: Path) -> Suggestion | None:
    if not file.may_be_raster(path):
        return None
    dataset = Elevation(path=str(path))
    try:
        found = elevation.survey(dataset, path)
        with file.opened(dataset, path) as reader:
            bands, kind, driver = reader.count, reader.dtypes[0], reader.driver
            has_palette = reader.colorinterp[0] == ColorInterp.palette
    except (FarfieldError, OSError):
        return None
    width, height = found.details["size"]
    comment = f"{width} x {height} heights"
    encoding = found.details["encoding"]
    count, placed = width * height, file.NO_GEOREFERENCE not in found.warnings
    if encoding != "plain":
        return Suggestion({"encoding": encoding}, f"{comment} in colours", 0.95, count, placed)
    if bands > 2 or has_palette:
        return None
    confidence = 0.9
    if kind == "uint8":
        confidence = 0.4
    elif kind == "uint16" and found.heights and found.heights[1] > 9000 and driver != "PNG":
        confidence = 0.2  # Above Everest: a satellite's band.
    return Suggestion({}, comment, confidence, count, placed)
