"""Decides a file's offset, and whether it is in a 3D frame: geocentric, or east, north and up."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from farfield.aliases import Box, Floats
from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.features import Features
from farfield.catalog.datasets.plants import Plants
from farfield.catalog.datasets.raster import Raster
from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.sources import boxes, geocentric, scene_crs
from farfield.sources import crs as systems
from farfield.sources.crs import ELLIPSOIDAL, LON_LAT
from farfield.sources.georeference import DECLARED, STATED, Evidence, Georef, point_text
from farfield.sources.placement import Placement, convert
from farfield.sources.survey import Offset, Survey

_NO_OFFSET = Offset((0.0, 0.0, 0.0), "")


class CartesianFrame(NamedTuple):
    """The way from a file's x, y and z to longitude, latitude and ellipsoidal height."""

    crs: str
    """The file's own, where it has one."""
    georef: Georef
    extent: Floats
    """Longitude, latitude and height of the file's outermost points."""

    def in_zone(self) -> tuple[str, Placement]:
        """The UTM zone of the data, and their placement in it."""
        crs = self.georef.crs or LON_LAT
        zone, _ = scene_crs.choose([crs], self.extent[:, 0], self.extent[:, 1])
        return zone, Placement(projection=(crs, zone), pipeline=self.georef.pipeline)


def offset_of(dataset: Dataset, survey: Survey, bounds: Box) -> tuple[Offset, Evidence]:
    """What is added to a file's coordinates. Some files beside an offset have it added already."""
    stated = survey.offset
    if dataset.offset is not None:
        x, y, z = [*dataset.offset, 0.0][:3]
        return (stated or _NO_OFFSET)._replace(xyz=(x, y, z)), DECLARED
    if stated is None or (isinstance(dataset, Buildings) and dataset.position):
        return _NO_OFFSET, Evidence("assumed", "none is stated")
    middle = (bounds[0] + bounds[2]) / 2, (bounds[1] + bounds[3]) / 2
    if math.hypot(*middle) > max(math.dist(middle, stated.xyz[:2]), 10_000):
        return _NO_OFFSET, Evidence("assumed", f"its coordinates include that of {stated.source}")
    return stated, Evidence("stated", f"stated by {stated.source}")


def frame_of(
    dataset: Dataset, survey: Survey, bounds: Box, offset: Offset
) -> CartesianFrame | None:
    """The 3D frame that a file is in. None for map coordinates, whatever their tag says."""
    origin = np.array(offset.xyz)
    shift = "+step +proj=affine +xoff={} +yoff={} +zoff={} ".format(*offset.xyz)
    shift = shift if origin.any() else ""
    evidence = DECLARED if dataset.crs else STATED
    if offset.tangent_at and not dataset.crs:
        if not (abs(offset.tangent_at[0]) <= 360 and abs(offset.tangent_at[1]) <= 90):
            raise FarfieldError(f"the origin in {offset.source} is no place on Earth; set `crs`")
        tag, crs, steps = LON_LAT, LON_LAT, geocentric.tangent_pipeline(*offset.tangent_at)
        x, y = boxes.spread(bounds, 2)
        points = np.column_stack([x, y, np.resize(survey.heights or 0.0, len(x))])
        reason = f"east, north and up of {point_text(offset.tangent_at)} in {offset.source}"
        evidence = Evidence("stated", reason)
    elif survey.outermost is None:
        return None
    else:
        points, tag = survey.outermost, dataset.crs or survey.crs or ""
        if tag and systems.is_geocentric(tag):
            evidence = evidence._replace(reason=f"geocentric, {evidence.reason}")
        elif dataset.crs or not geocentric.is_unmistakable(points + origin):
            return None
        else:
            tag = _datum_of(tag)
            warning = "its coordinates are Earth-centred, and are read so; "
            warning += f'set `crs = "{geocentric.WGS84}"`, or their own geocentric CRS, to confirm'
            evidence = Evidence("assumed", "geocentric, by the size of its coordinates", warning)
        tag = geocentric.geocentric_twin(tag)
        crs, steps = geocentric.geographic_twin(tag), geocentric.pipeline(tag)
    extent = convert(shift + steps, points)
    # Some northings are as long as the Earth's radius. Such ground is level in z, not in height.
    is_tilted = np.ptp(extent[:, 2]) > 2 * np.ptp(points[:, 2])
    may_be_map = not (
        dataset.crs or offset.tangent_at or geocentric.is_unmistakable(points + origin)
    )
    if is_tilted and may_be_map:
        return None
    extent[:, 0] = geocentric.unwrapped(extent[:, 0])
    georef = Georef(crs, evidence.reason, evidence.basis, evidence.warning, pipeline=shift + steps)
    return CartesianFrame(tag, georef, extent)


def converted(dataset: Dataset, survey: Survey, frame: CartesianFrame) -> tuple[Survey, Georef]:
    """The survey and the georeferencing of a file's coordinates once they have left its frame."""
    survey = replace(survey, crs=None, vertical=ELLIPSOIDAL, z_unit=None)
    if isinstance(dataset, Raster):  # A cloud, which has been gridded in its zone.
        return survey, replace(frame.georef, crs=frame.in_zone()[0], pipeline="")
    lon, lat, height = frame.extent.T
    heights = (float(height.min()), float(height.max())) if survey.heights else None
    return replace(survey, bounds=boxes.around(lon, lat), heights=heights), frame.georef


def refuse_geocentric_table(dataset: Dataset, path: Path, survey: Survey) -> None:
    """Raise for vector data that are truly geocentric: their readers work on outlines in plan."""
    if not (survey.details.get("format") == "footprints" or "form" in survey.details):
        return
    from farfield.sources.vector.tables import TableLayout, is_vector, read_table

    if not (isinstance(dataset, Buildings | Features | Plants) and is_vector(path)):
        return
    table = read_table(path, TableLayout(dataset.layer, encoding=dataset.encoding), rows=range(100))
    points = shapely.get_coordinates(table.geometry, include_z=True)
    if geocentric.outermost(points) is not None:
        raise FarfieldError(
            "vector data are not read in geocentric coordinates; "
            "convert them, as with `ogr2ogr -t_srs EPSG:4979 converted.gpkg FILE`"
        )


def _datum_of(tag: str) -> str:
    """A CRS with the datum that a wrong tag names, else WGS 84."""
    try:
        crs = systems.horizontal(tag) if tag else None
    except FarfieldError:
        crs = None
    base = systems.parse(crs).geodetic_crs if crs else None
    return base.to_wkt() if base and systems.is_in_greenwich_degrees(base) else geocentric.WGS84
