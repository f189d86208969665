"""Places a map tile that is stored as zoom/x/y.png, and reads the files that describe its set."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from lxml import etree

from farfield.aliases import Box
from farfield.errors import FarfieldError
from farfield.sources import boxes
from farfield.sources.crs import LON_LAT
from farfield.sources.file_states import file_state, note_lookup
from farfield.sources.placement import project
from farfield.sources.survey import MapTile, TilePlace, TileScheme
from farfield.text import decode

_MERCATOR = "EPSG:3857"
_HALF_THE_WORLD = 20037508.342789244
_TILE_MAP = "tilemapresource.xml"
_TILE_JSON = ("tilejson.json", "tiles.json", "tile.json", "metadata.json", "layer.json")
_VIEWERS = {"leaflet.html": r"tms:\s*(true|1)|\{-y}", "openlayers.html": r"\{-y}"}
_SIDES = ("minx", "miny", "maxx", "maxy")


class PlacedTile(NamedTuple):
    crs: str | None
    from_north: TilePlace
    tile: MapTile
    sidecars: tuple[Path, ...] = ()
    """Those without which it would lie elsewhere."""


class _TileSet(NamedTuple):
    """What a sidecar states."""

    file: Path
    scheme: TileScheme | None
    bounds: Box | None = None
    crs: str | None = _MERCATOR
    origin: tuple[float, float] | None = None
    """The south-west corner of a grid of its own. The global grids have none."""
    pixel_sizes: tuple[tuple[int, float], ...] = ()
    """By zoom level, in a grid of its own."""


def placed(path: Path, shape: tuple[int, int]) -> PlacedTile | None:
    """A map tile's CRS and place, from its path. None for a file that is no map tile."""
    path = path.absolute()
    match = re.search(r"/(\d{1,2})/(\d+)/(\d+)(@\dx)?\.\w+$", path.as_posix())
    if not match or shape[0] != shape[1]:
        return None
    zoom, x, y = map(int, match.groups()[:3])
    stated = next(_tile_sets(path.parents[2]), None)
    size = shape[0]
    if zoom > 24 or not (stated or size in (256, 512)):
        return None
    if stated and stated.origin and (pixel := dict(stated.pixel_sizes).get(zoom)):
        west, south = stated.origin[0] + x * pixel * size, stated.origin[1] + y * pixel * size
        place = _place(west, south + pixel * size, pixel * size, size)
        return PlacedTile(stated.crs, place, MapTile(place, "tms", _TILE_MAP), (stated.file,))
    if stated and stated.crs == LON_LAT:
        crs, half_width, half_height = LON_LAT, 180.0, 90.0
        # The top level has two tiles by the specification, but one by gdal2tiles' default.
        side = 180 / 2**zoom
        if stated.bounds and (x + 1) * side - 180 < stated.bounds[0]:
            side *= 2
    elif max(x, y) < 2**zoom:
        crs, half_width, half_height = _MERCATOR, _HALF_THE_WORLD, _HALF_THE_WORLD
        side = 2 * _HALF_THE_WORLD / 2**zoom
    else:
        return None
    from_north = _place(x * side - half_width, half_height - y * side, side, size)
    from_south = _place(x * side - half_width, (y + 1) * side - half_height, side, size)
    if stated is None:
        return PlacedTile(crs, from_north, MapTile(from_south))
    scheme = _by_bounds(stated, from_north, from_south) or stated.scheme
    sidecars = (stated.file,) if scheme == "tms" or crs == LON_LAT else ()
    return PlacedTile(crs, from_north, MapTile(from_south, scheme, stated.file.name), sidecars)


def _place(west: float, north: float, side: float, size: int) -> TilePlace:
    transform = side / size, 0.0, west, 0.0, -side / size, north
    return TilePlace(transform, (west, north - side, west + side, north))


def _by_bounds(stated: _TileSet, from_north: TilePlace, from_south: TilePlace) -> TileScheme | None:
    """The scheme that alone puts a tile within the bounds of its set. Converters keep old tags."""
    if (box := stated.bounds) is None:
        return None
    if stated.crs == _MERCATOR and max(map(abs, box)) <= 180:
        x, y = project(LON_LAT, _MERCATOR, np.array(box[::2]), np.clip(box[1::2], -86, 86))
        box = x[0], y[0], x[1], y[1]
    xyz, tms = (bool(boxes.intersection(box, each.bounds)) for each in (from_north, from_south))
    return None if xyz == tms else "xyz" if xyz else "tms"


def _tile_sets(folder: Path) -> Iterator[_TileSet]:
    for file in (folder / name for name in (_TILE_MAP, *_TILE_JSON, *_VIEWERS)):
        note_lookup(file)
        if file.is_file() and (found := _read(file, file_state(file))):
            yield found


@lru_cache(maxsize=16)
def _read(file: Path, _state: object) -> _TileSet | None:
    if file.name == _TILE_MAP:
        return _tile_map(file)
    content = decode(file.read_bytes())
    if file.name in _VIEWERS:
        return _TileSet(file, "tms") if re.search(_VIEWERS[file.name], content) else None
    try:
        stated = json.loads(content)
        bounds = stated.get("bounds") or []
        edges = [float(edge) for edge in (bounds.split(",") if type(bounds) is str else bounds)]
    except (ValueError, TypeError, AttributeError, RecursionError):
        return None  # The names are common ones, so it may be about something else.
    scheme: TileScheme | None = None
    if stated.get("scheme") == "tms" or "{-y}" in str(stated.get("tiles")):
        scheme = "tms"
    elif stated.get("scheme") == "xyz" or "tilejson" in stated:
        scheme = "xyz"
    box = (edges[0], edges[1], edges[2], edges[3]) if len(edges) == 4 else None
    crs = LON_LAT if stated.get("profile") == "geodetic" else _MERCATOR
    return _TileSet(file, scheme, box, crs) if scheme or box else None


def _tile_map(file: Path) -> _TileSet:
    try:
        root = etree.fromstring(file.read_bytes(), etree.XMLParser(resolve_entities=False))
        crs = (root.findtext("{*}SRS") or "").strip()
        profile = "".join(each.get("profile", "") for each in root.iter("{*}TileSets"))
        box = None
        for each in root.iter("{*}BoundingBox"):
            west, south, east, north = (float(each.get(side)) for side in _SIDES)
            box = west, south, east, north
        if "geodetic" in profile:
            return _TileSet(file, "tms", box, LON_LAT)
        if profile not in ("raster", "local", "none"):
            return _TileSet(file, "tms", box)
        origin = root.find("{*}Origin")
        sizes = tuple(
            (int(each.get("order")), float(each.get("units-per-pixel")))
            for each in root.iter("{*}TileSet")
        )
        corner = float(origin.get("x")), float(origin.get("y"))
    except (etree.XMLSyntaxError, ValueError, TypeError, AttributeError) as error:
        raise FarfieldError(f"{file}: it is damaged, or is no TMS tile map ({error})") from error
    return _TileSet(file, "tms", box, crs or None, corner, sizes)
