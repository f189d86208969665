"""Sorts features with OpenStreetMap's tags into the layers that a scene draws."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import shapely

from farfield.aliases import Array, Box, Json
from farfield.sources.crs import LON_LAT
from farfield.sources.extracts.feature_rows import TaggedShape
from farfield.sources.extracts.formats import THEMES
from farfield.sources.placement import project

SUFFIX = ".themes.gpkg"

COVER = {
    **dict.fromkeys(("wood", "forest"), "wood"),
    **dict.fromkeys(("scrub", "heath"), "scrub"),
    **dict.fromkeys(("park", "garden", "village_green", "recreation_ground", "cemetery"), "park"),
    **dict.fromkeys(("grass", "grassland", "meadow", "wetland", "golf_course"), "grass"),
    **dict.fromkeys(("farmland", "allotments", "vineyard"), "field"),
    **dict.fromkeys(("sand", "beach"), "sand"),
    **{"orchard": "orchard", "pitch": "pitch"},
}
"""The value of `cover` in the layer `green`, for that of `natural`, `landuse` or `leisure`."""
RAILWAYS = {"rail", "tram", "light_rail", "narrow_gauge", "funicular", "monorail"}
WATERWAYS = {"river", "canal", "stream", "ditch", "drain"}

_WOODED = "wood", "scrub", "orchard"
_LEAVES = "broadleaved", "needleleaved"
_UNBUILT = "proposed", "construction", "corridor", "elevator", "platform", "abandoned"
_TREE_SPACING = 8.0
"""Metres, in a row of trees."""


def has_themes(path: Path) -> bool:
    return path.name.endswith(SUFFIX)


def with_themes(
    layers: Mapping[str, list[TaggedShape]], rows: Iterable[TaggedShape], crs: str
) -> dict[str, list[TaggedShape]]:
    """A theme takes the place of a layer with its name."""
    found: defaultdict[str, list[TaggedShape]] = defaultdict(list)
    for row in rows:
        for theme, each in _sorted(row, crs):
            found[theme].append(each)
    found["green"].sort(key=lambda row: -row.shape.area)  # A lawn lies on its park.
    others = {name: each for name, each in layers.items() if name.lower() not in THEMES}
    return {name: found[name] for name in THEMES if found[name]} | others


def _sorted(row: TaggedShape, crs: str) -> Iterator[tuple[str, TaggedShape]]:
    shape, tags = row
    dimension = shapely.get_dimensions(shape)
    if _is_hidden(tags):
        return
    if dimension == 0 and tags.get("natural") == "tree":
        yield "trees", row
    elif dimension == 1:
        if tags.get("natural") == "tree_row":
            for point in _along(shape, crs):
                yield "trees", TaggedShape(point, {**tags, "natural": "tree"})
        if tags.get("highway", _UNBUILT[0]) not in _UNBUILT:
            yield "roads", row
        if tags.get("railway") in RAILWAYS:
            yield "railways", row
        if tags.get("waterway") in WATERWAYS:
            yield "waterways", row
    elif dimension == 2:
        yield from _sorted_area(row)


def _sorted_area(row: TaggedShape) -> Iterator[tuple[str, TaggedShape]]:
    shape, tags = row
    values = [tags.get(key) for key in ("natural", "landuse", "leisure", "waterway")]
    if _says(tags, "building") or _says(tags, "building:part"):
        yield "buildings", row
    elif {"water", "reservoir", "basin", "riverbank", "dock"}.intersection(values):
        yield "water", row
    elif cover := next((COVER[value] for value in values if value in COVER), None):
        yield "green", TaggedShape(shape, {**tags, "cover": cover})
        if cover in _WOODED:
            leaves = tags.get("leaf_type")
            cover = leaves if cover == "wood" and leaves in _LEAVES else cover
            yield "woods", TaggedShape(shape, {**tags, "cover": cover})


def _says(tags: Json, key: str) -> bool:
    return tags.get(key) not in (None, "no", "false", False)


def _is_hidden(tags: Json) -> bool:
    in_the_open = tags.get("tunnel") == "building_passage" or not _says(tags, "tunnel")
    return not in_the_open or _says(tags, "indoor") or tags.get("location") == "underground"


def _along(line: shapely.Geometry, crs: str) -> Array:
    from pyproj import Geod

    lon, lat = project(crs, LON_LAT, *shapely.get_coordinates(line).T)
    count = round(np.nan_to_num(Geod(ellps="WGS84").line_length(lon, lat)) / _TREE_SPACING) + 1
    shares = np.linspace(0, 1, min(count, 1000))
    return np.asarray(shapely.line_interpolate_point(line, shares, normalized=True))


def cut(layer: str, rows: list[TaggedShape], box: Box | None) -> list[TaggedShape]:
    """What lies within a box. Buildings stay whole."""
    if not (box and rows):
        return rows
    shapes, area = np.array([row.shape for row in rows]), shapely.box(*box)
    inside = clipped(shapes, area)
    kept = zip(shapes if layer == "buildings" else inside, inside, rows, strict=True)
    return [TaggedShape(shape, row.tags) for shape, part, row in kept if part is not None]


def clipped(shapes: Array, area: shapely.Geometry) -> Array:
    """Valid shapes of the same dimensions, or None where nothing is left."""
    result, dimensions = shapes.copy(), shapely.get_dimensions(shapes)
    broken = ~shapely.is_valid(shapes)
    result[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    shapely.prepare(area)
    beyond = ~shapely.covers(area, result)
    result[beyond] = shapely.intersection(result[beyond], area)
    for index in np.flatnonzero(shapely.get_type_id(result) == 7):  # With what merely touches.
        parts = shapely.get_parts(result[index])
        result[index] = shapely.union_all(parts[shapely.get_dimensions(parts) == dimensions[index]])
    result[shapely.is_empty(result) | (shapely.get_dimensions(result) != dimensions)] = None
    return result
