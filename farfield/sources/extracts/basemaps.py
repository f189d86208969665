"""Gives the features of a basemap's vector tiles the tags of OpenStreetMap that they came from.

It knows the layers of Protomaps, OpenMapTiles, Shortbread and Mapbox Streets.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

from farfield.aliases import Json
from farfield.sources.extracts.feature_rows import TaggedShape
from farfield.sources.extracts.themes import COVER, RAILWAYS, WATERWAYS

_BUILDINGS = {"building", "buildings"}
_WAYS = {"road", "roads", "streets", "transportation", "transit"}
_WATER = {"water", "water_polygons", "ocean", "waterway", "water_lines", "physical_line"}
_LAND = {"natural", "land", "landuse", "landcover"}
_CLASSES = "kind_detail", "pmap:kind_detail", "subclass", "type", "kind", "pmap:kind", "class"
"""The attributes that say what a feature is, the more exact ones first."""
_HIGHWAYS = {
    **{"highway": "motorway", "major_road": "primary", "medium_road": "tertiary"},
    **dict.fromkeys(("minor_road", "minor", "street", "street_limited"), "residential"),
    **dict.fromkeys(("sidewalk", "crossing"), "footway"),
}
_NO_ROADS = {"ferry", "aerialway", "aeroway", "runway", "taxiway", "pier", "transit", "subway"}
_RENAMED = {"render_height": "height", "render_min_height": "min_height"}


def is_basemap(layers: Collection[str]) -> bool:
    return sum(bool(names.intersection(layers)) for names in (_BUILDINGS, _WAYS, _WATER)) > 1


def tagged(layers: Mapping[str, Sequence[TaggedShape]]) -> Iterator[TaggedShape]:
    for layer, rows in layers.items():
        for shape, tags in rows:
            classes = [str(tags[key]) for key in _CLASSES if key in tags]
            if (implied := _implied(layer, classes, tags, shape.area > 0)) is not None:
                yield TaggedShape(shape, implied | tags)


def _tag(key: str, classes: list[str], known: Collection[str]) -> Json:
    return next(({key: name} for name in classes if name in known), {})


def _implied(layer: str, classes: list[str], tags: Json, is_area: bool) -> Json | None:
    if layer in _BUILDINGS:
        has_parts = tags.get("hide_3d") or tags.get("extrude") == "false"
        if not is_area or has_parts or tags.get("underground") == "true":
            return None
        sizes = {new: tags[old] for old, new in _RENAMED.items() if old in tags}
        is_part = (
            "building_part" in classes or "building:part" in classes or "building:part" in tags
        )
        return sizes | {"building:part" if is_part else "building": "yes"}
    hidden = "tunnel" in (tags.get("brunnel"), tags.get("structure")) or tags.get("is_tunnel")
    tunnel = {"tunnel": "yes"} if hidden else {}
    if layer in _WATER:
        if is_area:
            return None if "glacier" in classes else tunnel | {"natural": "water"}
        return tunnel | _tag("waterway", classes, WATERWAYS)
    if layer in _WAYS:
        if rails := _tag("railway", classes, RAILWAYS):
            return tunnel | rails
        is_unbuilt = any(each.endswith("construction") for each in classes)
        if layer == "transit" or is_unbuilt or not classes or _NO_ROADS.intersection(classes):
            return tunnel
        return tunnel | {"highway": _HIGHWAYS.get(classes[0], classes[0])}
    if layer in _LAND:
        return _tag("landuse", classes, COVER)
    return {"natural": "tree"} if "tree" in classes else None
