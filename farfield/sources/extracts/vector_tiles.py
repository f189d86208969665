"""Writes Mapbox vector tiles as one GeoPackage, with features joined across the tiles' edges."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import shapely

from farfield.aliases import Array, Box, Floats, Ints, Mask
from farfield.sources.extracts import basemaps, themes
from farfield.sources.extracts.cache import Extract, file_name
from farfield.sources.extracts.feature_rows import (
    TaggedShape,
    check_features,
    rows_from,
    write_layers,
)
from farfield.sources.extracts.tile_grid import MERCATOR, Tile, TileRange, gap_warning
from farfield.sources.extracts.tile_layers import NEWEST_VERSION, layers_in
from farfield.sources.extracts.tile_stores import TileStore
from farfield.versions import require_installed

_FINEST = 2.0**-16
"""Of a tile. Coordinates are rounded to it, so that the edges of neighbours coincide."""
_SLACK = 3
"""In a layer's units. Each tile rounds by itself where a line leaves it."""
_DENSE = 0.75
"""Tiles without features are not stored, so only a set as full as this can be said to miss any."""


def write(store: TileStore, zoom: int, tiles: list[Tile], box: Box | None, folder: Path) -> Extract:
    origin, count, skipped, extents = store.origin, 0, 0, dict[str, int]()
    require_installed("pyogrio", Path(origin.name))
    pieces: defaultdict[str, list[tuple[Tile, TaggedShape]]] = defaultdict(list)
    for tile, data in zip(tiles, store.read(zoom, tiles), strict=True):
        with origin.parsing(f"vectors in its tile {zoom}/{tile[0]}/{tile[1]}"):
            stored = layers_in(data)
            known = [each for each in stored if each.version <= NEWEST_VERSION]
            skipped += len(stored) - len(known)
            read = _layers([each.field for each in known], zoom, tile)
            for (name, rows), layer in zip(read, known, strict=True):
                if rows:
                    extents[name] = min(layer.extent, extents.get(name, layer.extent))
                pieces[name] += [(tile, row) for row in rows]
                check_features(origin, count := count + len(rows))
    joined = {name: _joined(pieces[name], _SLACK / extent) for name, extent in extents.items()}
    layers = {name: _on_the_map(rows, zoom) for name, rows in joined.items()}
    unread = f"layers of a version after {NEWEST_VERSION} are left out: {skipped:,}"
    suffix = ".gpkg"
    if basemaps.is_basemap(layers):
        layers = themes.with_themes(layers, basemaps.tagged(layers), MERCATOR.crs)
        suffix = themes.SUFFIX
    layers = {name: kept for name, rows in layers.items() if (kept := themes.cut(name, rows, box))}
    if not layers and (skipped or not box):
        raise origin.problem(
            f"its tiles at zoom {zoom} hold no features" + f"; {unread}" * bool(skipped)
        )
    if not layers:
        return Extract(None)
    write_layers(target := folder / file_name(origin, suffix), layers, MERCATOR.crs)
    is_dense = len(tiles) >= _DENSE * TileRange.around(tiles).tile_count
    gaps = gap_warning(zoom, tiles) if is_dense else ()
    return Extract(target, (*gaps, unread) if skipped else gaps)


def _layers(fields: list[bytes], zoom: int, tile: Tile) -> Iterator[tuple[str, list[TaggedShape]]]:
    """A tile's features without their buffer, in tiles from the world's north-west corner."""
    import pyogrio

    data = b"".join(fields)
    place = {"Z": zoom, "X": tile[0], "Y": tile[1], "CLIP": "NO", "METADATA_FILE": ""}
    for layer in range(len(fields)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            name = pyogrio.read_info(data, layer, **place)["layer_name"]
            rows = rows_from(pyogrio.raw.read(data, layer, **place))
        shapes = _clipped(shapely.transform([row.shape for row in rows], _in_tiles(zoom)), tile)
        kept = zip(shapes, rows, strict=True)
        yield name, [TaggedShape(shape, row.tags) for shape, row in kept if shape is not None]


def _in_tiles(zoom: int) -> Callable[[Floats], Floats]:
    def convert(xy: Floats) -> Floats:
        places = (xy - MERCATOR.corner(zoom, 0, 0)) / MERCATOR.side(zoom) * [1, -1]
        return np.asarray(np.round(places / _FINEST) * _FINEST)

    return convert


def _on_the_map(rows: list[TaggedShape], zoom: int) -> list[TaggedShape]:
    side, corner = MERCATOR.side(zoom), MERCATOR.corner(zoom, 0, 0)
    shapes = shapely.transform([row.shape for row in rows], lambda xy: xy * [side, -side] + corner)
    return [TaggedShape(shape, row.tags) for shape, row in zip(shapes, rows, strict=True)]


def _clipped(shapes: Array, tile: Tile) -> Array:
    """None for what lies in the buffer alone. A point on an edge belongs to one tile."""
    x, y = tile
    if not len(shapes):
        return shapes
    points = shapely.get_dimensions(shapes) == 0
    square = shapely.box(x, y, x + 1, y + 1)
    own = shapely.box(x, y, x + 1 - _FINEST / 2, y + 1 - _FINEST / 2)
    shapes[points] = themes.clipped(shapes[points], own)
    shapes[~points] = themes.clipped(shapes[~points], square)
    return shapes


def _joined(pieces: list[tuple[Tile, TaggedShape]], slack: float) -> list[TaggedShape]:
    """Pieces are one feature if they have the same id and attributes, and meet on a tile's edge."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    tiles, rows = np.array([tile for tile, _ in pieces]), [row for _, row in pieces]
    one, other = _meeting(np.array([row.shape for row in rows]), tiles, slack)
    alike = np.array([rows[a].tags == rows[b].tags for a, b in zip(one, other, strict=True)], bool)
    links = coo_array((np.ones(alike.sum()), (one[alike], other[alike])), (len(rows),) * 2)
    groups: defaultdict[int, list[TaggedShape]] = defaultdict(list)
    for row, group in zip(rows, connected_components(links, directed=False)[1], strict=True):
        groups[group].append(row)
    return [_merged(group, slack) if group[1:] else group[0] for group in groups.values()]


def _meeting(shapes: Array, tiles: Ints, slack: float) -> tuple[Ints, Ints]:
    """Pairs of lines that go on across an edge, and of polygons that share most of a cut."""
    dimensions, bounds = shapely.get_dimensions(shapes), shapely.bounds(shapes)
    reach: Mask = ((bounds[:, :2] <= tiles) | (bounds[:, 2:] >= tiles + 1)).any(axis=1)
    near = np.flatnonzero(reach & (dimensions > 0))
    edges = shapely.boundary(shapely.box(*tiles[near].T, *(tiles[near] + 1).T))
    cuts, owners = shapely.get_parts(shapely.intersection(shapes[near], edges), return_index=True)
    owners = near[owners]
    a, b = shapely.STRtree(cuts).query(cuts, "dwithin", slack)
    one, other = owners[a], owners[b]
    beside = np.abs(tiles[one] - tiles[other]).sum(axis=1) == 1
    kept = (one < other) & beside & (dimensions[one] == dimensions[other])
    a, b, one, other = cuts[a[kept]], cuts[b[kept]], one[kept], other[kept]
    # Neighbouring houses touch on the edge too, but only at a corner.
    shared = shapely.length(shapely.intersection(a, b))
    shorter = np.minimum(shapely.length(a), shapely.length(b))
    same = (dimensions[one] == 1) | (2 * shared > shorter)
    return one[same], other[same]


def _merged(group: list[TaggedShape], slack: float) -> TaggedShape:
    shapes = [row.shape for row in group]
    if shapely.get_dimensions(shapes[0]) == 2:
        # The cuts leave corners in straight walls.
        return TaggedShape(shapely.simplify(shapely.union_all(shapes), slack / 4), group[0].tags)
    lines = [shapely.get_coordinates(part) for part in shapely.get_parts(shapes)]
    ends: list[Floats] = []
    for end in (line[at] for line in lines for at in (0, -1)):
        if (end == np.round(end)).any():
            end[:] = next((each for each in ends if np.abs(each - end).max() <= slack), end)
            ends.append(end)
    return TaggedShape(shapely.line_merge(shapely.MultiLineString(lines)), group[0].tags)
