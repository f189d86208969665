"""Decides whether polygons are footprints, from their shapes and attributes.

A file's or layer's name counts only where those fit both readings.
"""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array
from farfield.sources.recognition.polygon_shapes import PolygonShapes, measure
from farfield.sources.vector.quantities import column_for
from farfield.sources.vector.tables import FeatureTable

_BUILDING_WORDS = re.compile(
    r"build|footprint|bldg|geb(ä|ae?)ud|gebouw|b[aâ]ti(ment|\b)|edifi|bygning|byggnad|budyn|建物|建築"
    r"|\b(pand(en)?|(ware)?houses?|hausumringe?)\b"
)
_BUILDING_COLUMNS = re.compile(
    r"^(building|bldg|geb(ä|ae?)ude?|gebouw|b[aâ]timent)"
    r"( ?(id|type?|use|name|class|part|funktion))?$"
    r"|roof|dachform|year ?built|baujahr|bouwjaar|bagpnd"
)
_GROUND_NAMES = re.compile(
    r"water|road|street|wegdeel|parcel|perce|flurst|cadast|land ?(use|cover)|terrein|zon(e|ing)"
    r"|district|boundar|natural|railway|traffic|transport|\b(pois|places)\b"
)
_GROUND_COLUMNS = re.compile(
    r"land ?(use|cover)|zoning|parcel|perceel|flurst|cadast|population|einwohner|admin level|glac"
    r"|waterway|highway|fysiek ?voorkomen|km2|sq ?km|hectare|土地利用|地番|人口"
    r"|tree ?id|crown|baumart|kultur ?art|nutzart|cultivo|coltura|gewas|\b(sport|clc\d*)\b"
    r"|\b(natural|leisure|crops?|soil|habitat|lake|acres|ha|pop\d*|apn|rgi ?id|species)\b"
)
_WOOD_WORDS = "forest wood woods woodland trees broadleaved needleleaved deciduous coniferous wald "
_WOOD_WORDS += "laubwald nadelwald mischwald bos loofbos naaldbos forêt bois bosque bosco 森林"
_WOODS = frozenset(_WOOD_WORDS.split())
_OPEN_WORDS = (
    "water lake pond river reservoir wetland marsh swimming_pool glacier grass grassland meadow "
    "pasture farmland cropland arable field wheat maize barley orchard vineyard scrub heath park "
    "garden pitch playground cemetery beach sand bare_rock road footway sidewalk parcel "
    "wiese acker ackerland grünland gewässer teich see strasse flurstück gras grasland waterloop "
    "forst weide reben weinberg weiher wohnbaufläche grünfläche parkplatz "
    "mais weizen gerste raps bouwland akker aardappelen blé maïs verger trigo viñedo olivar "
    "rijbaan voetpad prairie lac étang vigne eau agua lago prado acqua prato 水域 農地 公園 田 畑"
)
_GROUND_VALUES = _WOODS | frozenset(_OPEN_WORDS.split())

_LARGE = 2_500.0
"""Square metres. Few sets of buildings have a larger median."""
_HECTARE = 10_000.0
_HUGE = 100_000.0
"""Square metres that few buildings on Earth cover."""
_LARGEST = 1e6


class Judgement(NamedTuple):
    are_buildings: bool
    reason: str = ""
    """For the user; empty where there is nothing to tell."""
    may_be_woods: bool = False
    beyond_doubt: bool = False


def judge_polygons(table: FeatureTable, crs: str | None, name: str) -> Judgement:
    """Decide whether they are footprints.

    `table` is a sample of the rows, and `name` the layer's or else the file's.
    """
    shapes, name = measure(table.geometry, crs), _words(name)
    if shapes is None or shapes.are_solids:
        return Judgement(True)
    filled = {key: share for key, cells in table.columns.items() if (share := _filled(cells))}
    if "building" in filled and "other_tags" in table.columns:
        return Judgement(True)  # Only the rows with that tag are read.
    named_buildings = bool(_BUILDING_WORDS.search(name))
    named_ground = bool(_GROUND_NAMES.search(name)) and not named_buildings
    cover = _land_cover(table)
    if reason := _against_buildings(shapes, filled, cover, named_buildings):
        woods = not cover or 2 * sum(cover[word] for word in _WOODS) > cover.total()
        return Judgement(False, "" if named_ground else reason, woods, shapes.area > _HUGE)
    are_stated = _is_described_as_buildings(filled) or named_buildings
    if are_stated or _has_heights(filled):
        return Judgement(True, may_be_woods=not (_are_houses(shapes) or are_stated))
    if _are_houses(shapes):
        return Judgement(True, "they have the size and shape of houses" * named_ground)
    if named_ground:
        return Judgement(False, may_be_woods=True)
    doubt = f"they are square and apart, though typically {_size(shapes.area)}" * (
        shapes.area > _LARGE
    )
    return Judgement(True, doubt, may_be_woods=True)


def _against_buildings(
    shapes: PolygonShapes, filled: dict[str, float], cover: Counter[str], named_buildings: bool
) -> str:
    """Why they are no buildings, or nothing. What speaks for buildings takes more to outweigh."""
    size = f"they are typically {_size(shapes.area)}"
    if shapes.area > _HUGE:
        return size
    if _is_described_as_buildings(filled):
        return ""
    has_heights, are_houses = _has_heights(filled), _are_houses(shapes)
    if cover and not (has_heights and are_houses):
        return f'their attributes say "{cover.most_common(1)[0][0]}"'
    columns = [
        k for k, share in filled.items() if share > 0.5 and _GROUND_COLUMNS.search(_words(k))
    ]
    is_organic = shapes.squareness < 0.55 and shapes.corners >= 7
    if has_heights:
        are_blocks = len(shapes.areas) > 8 and shapes.area > _LARGE
        if are_blocks and _tiles(shapes) and not named_buildings:
            return "they tile the ground"
        unlike = _tiles(shapes) or is_organic or shapes.area > _HECTARE
        return f"they have the attribute {columns[0]}" if columns and unlike else ""
    if shapes.areas.max() > _LARGEST and np.mean(shapes.areas > _HUGE) > 0.002:
        return f"the largest is {_size(shapes.areas.max())}"
    if _tiles(shapes):
        return "they tile the ground"
    if named_buildings:
        return size if shapes.area > _HECTARE and shapes.squareness < 0.8 else ""
    if shapes.area > _HECTARE or np.mean(shapes.areas > _HUGE) > 0.05:
        return size if shapes.area > _HECTARE else f"the largest is {_size(shapes.areas.max())}"
    if is_organic or (shapes.squareness < 0.7 and shapes.area > _LARGE):
        return "their outlines have few right angles"
    if shapes.elongation > 12:
        return "they are long and thin"
    return f"they have the attribute {columns[0]}" if columns and not are_houses else ""


def _tiles(shapes: PolygonShapes) -> bool:
    """Terraced houses and the parts of a building adjoin too, but are smaller or leave yards."""
    if shapes.are_roofs and not (shapes.fills_a_plot and shapes.areas.sum() > _HECTARE):
        return False
    return (
        (shapes.fills_a_plot and shapes.shared > 0.2 and shapes.area > 150)
        or (shapes.enclosed > 0.5 and shapes.area > 150)
        or (shapes.shared > 0.6 and shapes.area > 400)
    )


def _are_houses(shapes: PolygonShapes) -> bool:
    is_square = shapes.squareness > 0.8 and shapes.elongation < 6
    return len(shapes.areas) >= 5 and 20 <= shapes.area <= 400 and is_square and not _tiles(shapes)


def _is_described_as_buildings(filled: dict[str, float]) -> bool:
    return any(_BUILDING_COLUMNS.search(_words(column)) for column in filled)


def _has_heights(filled: dict[str, float]) -> bool:
    return bool(column_for(filled, "building_height") or column_for(filled, "storeys"))


def _land_cover(table: FeatureTable) -> Counter[str]:
    """The values of the first column that mostly names kinds of open or wooded land."""
    for cells in (cells for cells in table.columns.values() if cells.dtype == object):
        values = Counter(cell.strip().casefold() for cell in cells if isinstance(cell, str))
        if 2 * sum(values[word] for word in _GROUND_VALUES) > len(cells):
            return Counter({word: n for word, n in values.items() if word in _GROUND_VALUES})
    return Counter()


def _filled(cells: Array) -> float:
    """The share of rows that have a value."""
    return float(np.mean([str(cell) not in ("None", "nan", "", "no") for cell in cells.tolist()]))


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.lower()).strip()


def _size(area: float) -> str:
    return f"{area / 1e6:,.1f} km2" if area >= _HUGE else f"{float(f'{area:.2g}'):,.0f} m2"
