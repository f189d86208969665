"""Writes an OpenStreetMap extract as a GeoPackage of buildings, roads, water, woods and trees."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

from farfield.aliases import Box
from farfield.catalog.datasets.bounded import area_of
from farfield.catalog.model import Dataset
from farfield.sources import boxes
from farfield.sources.crs import LON_LAT
from farfield.sources.extracts import feature_rows, themes
from farfield.sources.extracts.cache import Extract, cached, file_name
from farfield.sources.extracts.feature_rows import TaggedShape
from farfield.sources.extracts.origin import LocalFile
from farfield.sources.vector import gdal_file, osm_tags

_WANTED = {
    "points": 'other_tags LIKE \'%"natural"=>"tree"%\'',
    "lines": None,
    "multipolygons": None,
}
"""GDAL's layers, with a filter for each."""
_KEYS = *osm_tags.TAGS, "tunnel", "bridge", "indoor", "location", "waterway", "railway"


def extract(dataset: Dataset, origin: LocalFile) -> Extract:
    def write(folder: Path) -> Extract:
        rows = list(_features(origin, box))
        layers = themes.with_themes({}, rows, LON_LAT)
        if sea := _sea(rows, box or _mapped_area(layers)):
            layers["water"] = sea + layers.get("water", [])
        layers = {k: kept for k, each in layers.items() if (kept := themes.cut(k, each, box))}
        if not layers:
            return Extract(None)
        target = folder / file_name(origin, themes.SUFFIX)
        feature_rows.write_layers(target, layers, LON_LAT)
        return Extract(target)

    box = area_of(dataset)
    return cached(origin, ("osm", box), write)


def _features(origin: LocalFile, box: Box | None) -> Iterator[TaggedShape]:
    count = 0
    for layer, where in _WANTED.items():
        with gdal_file.opened(origin.path, None) as (source, _), origin.parsing("OpenStreetMap"):
            import pyogrio

            most = feature_rows.MOST_FEATURES + 1 - count
            read = pyogrio.raw.read(source, layer, where=where, bbox=box, max_features=most)
        feature_rows.check_features(origin, count := count + len(read[2]))
        for shape, tags in feature_rows.rows_from(read):
            tags = dict(osm_tags.pairs(tags.get("other_tags"), _KEYS)) | tags
            tags.pop("z_order", None)
            # GDAL takes a closed way with only `building:part` for a line.
            if "building:part" in tags and layer == "lines" and shapely.is_ring(shape):
                shape, tags["osm_way_id"] = shapely.Polygon(shape), tags.pop("osm_id")
            yield TaggedShape(shape, tags)


def _mapped_area(layers: dict[str, list[TaggedShape]]) -> Box | None:
    """Long ways and large areas reach beyond an extract's edge, and buildings hardly do."""
    rows = layers.get("buildings", []) + layers.get("roads", [])
    if not rows:
        return None
    west, south, east, north = shapely.total_bounds([row.shape.centroid for row in rows])
    return west, south, east, north


def _sea(rows: list[TaggedShape], box: Box | None) -> list[TaggedShape]:
    """It is not mapped as an area: it lies on the right of the coastline."""
    coasts = [row.shape for row in rows if row.tags.get("natural") == "coastline"]
    coasts = [shape for shape in coasts if shapely.get_type_id(shape) == 1]
    if not (coasts and box and boxes.area(box)):
        return []
    area = shapely.box(*box)
    lines = shapely.get_parts(
        shapely.union_all([*coasts, *_loose_ends(coasts, area), area.boundary])
    )
    faces = shapely.get_parts(shapely.polygonize(lines))
    faces = faces[area.contains(shapely.point_on_surface(faces))]
    corners = [shapely.get_coordinates(coast) for coast in coasts]
    middles = np.concatenate([(each[1:] + each[:-1]) / 2 for each in corners])
    right = np.concatenate([np.diff(each, axis=0) for each in corners])[:, ::-1] * [1e-3, -1e-3]
    tree = shapely.STRtree(faces)
    wet, dry = (
        np.bincount(tree.query(shapely.points(middles + step), "within")[1], minlength=len(faces))
        for step in (right, -right)
    )
    # A coastline with a gap has one face on both its sides.
    return [
        TaggedShape(face, {"natural": "water", "water": "sea"}) for face in faces[wet > 20 * dry]
    ]


def _loose_ends(coasts: list[shapely.Geometry], area: shapely.Polygon) -> list[shapely.Geometry]:
    """Lines from where a coast stops just short of an extract's edge, to beyond that edge."""
    ends = shapely.get_parts(shapely.boundary(shapely.MultiLineString(coasts)))
    ends = ends[area.contains(ends) & shapely.dwithin(ends, area.boundary, area.length / 100)]
    gaps = shapely.get_coordinates(shapely.shortest_line(ends, area.boundary)).reshape(-1, 2, 2)
    return [shapely.LineString([end, 2 * edge - end]) for end, edge in gaps]
