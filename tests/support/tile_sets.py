"""Writes MBTiles, PMTiles and tile folders, with other code than the readers'."""

import gzip
import io
import sqlite3
import struct
from contextlib import closing
from itertools import product

import numpy as np
import shapely
from PIL import Image
from pmtiles import writer
from pmtiles.tile import Compression, TileType, zxy_to_tileid

HALF = 20037508.342789244
ZOOM, LEFT, TOP = 15, 17203, 11035
"""A tile near 9 E, 50.5 N."""
SIDE = 2 * HALF / 2**ZOOM
CORNER = np.array([LEFT * SIDE - HALF, HALF - TOP * SIDE])


def picture_tiles(pixels, size, form="PNG", **options):
    """Cut a picture into tiles from `LEFT` and `TOP` on, and add a black one a level up."""
    tiles = {}
    for row, col in product(*(range(each // size) for each in pixels.shape[:2])):
        part = pixels[row * size : (row + 1) * size, col * size : (col + 1) * size]
        Image.fromarray(part).save(file := io.BytesIO(), form, **options)
        tiles[ZOOM, LEFT + col, TOP + row] = file.getvalue()
    Image.new("RGB", (size, size)).save(file := io.BytesIO(), form)
    return tiles | {(ZOOM - 1, LEFT // 2, TOP // 2): file.getvalue()}


def encoded(heights, encoding):
    codes = (heights + 32768) * 256 if encoding == "terrarium" else (heights + 10000) * 10
    codes = codes.round().astype(np.uint32)
    return np.dstack([codes >> 16, codes >> 8, codes]).astype(np.uint8)


def write_tiles(path, tiles, form="png", **metadata):
    """MBTiles, PMTiles or a folder, by the suffix. `tiles` is by zoom, column and row."""
    if form == "pbf":
        tiles = {place: gzip.compress(data, mtime=0) for place, data in tiles.items()}
    if path.suffix == ".mbtiles":
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("pragma page_size = 512")
            database.execute("create table metadata (name, value)")
            database.execute("create table tiles (zoom_level, tile_column, tile_row, tile_data)")
            stated = {"format": form, **metadata}.items()
            database.executemany("insert into metadata values (?, ?)", stated)
            rows = [(z, x, 2**z - 1 - y, data) for (z, x, y), data in tiles.items()]
            database.executemany("insert into tiles values (?, ?, ?, ?)", rows)
    elif path.suffix == ".pmtiles":
        with writer.write(path) as archive:
            for place in sorted(tiles, key=lambda place: zxy_to_tileid(*place)):
                archive.write_tile(zxy_to_tileid(*place), tiles[place])
            header = {"tile_type": TileType.MVT if form == "pbf" else TileType.PNG}
            header["tile_compression"] = Compression.GZIP if form == "pbf" else Compression.NONE
            archive.finalize(header, metadata)
    else:
        for (z, x, y), data in tiles.items():
            (path / f"{z}/{x}").mkdir(parents=True, exist_ok=True)
            (path / f"{z}/{x}/{y}.{form}").write_bytes(data)
    return path


def vector_tiles(layers, across=2, extent=4096):
    """`layers` has pairs of a shape and its tags, with 4096 units a tile and y going south."""
    tiles = {}
    for col, row in product(range(across), repeat=2):
        buffered = shapely.box(-64, -64, 4160, 4160)
        tiles[ZOOM, LEFT + col, TOP + row] = b"".join(
            _layer(name, [(_moved(s, col, row) & buffered, tags) for s, tags in features], extent)
            for name, features in layers.items()
        )
    return tiles


def allowed_extras():
    """What version 2.1 of the specification lets a tile hold besides features, by name."""

    def layer(version, features):
        return _field(3, _varints(15 << 3, version, 5 << 3, 4096) + _field(1, b"odd") + features)

    def feature(form):
        return _field(2, _varints(3 << 3, form) + _field(4, _varints(9, 2, 2)))

    return {
        "an empty layer": layer(2, b""),
        "an unknown type of geometry": layer(2, feature(0)),
        "a later version": layer(3, feature(1)),
        "an extension": _field(16, b"abc") + _varints(17 << 3, 300),
    }


def _moved(shape, col, row):
    return shapely.transform(shape, lambda xy: xy - [4096 * col, 4096 * row])


def _varints(*numbers):
    data = bytearray()
    for number in map(int, numbers):
        while number > 127:
            data.append(number & 127 | 128)
            number >>= 7
        data.append(number)
    return bytes(data)


def _field(number, body):
    return _varints(number << 3 | 2, len(body)) + body


def _layer(name, features, extent):
    body, count = _varints(15 << 3, 2, 5 << 3, extent) + _field(1, name.encode()), 0
    for shape, tags in (each for each in features if not each[0].is_empty):
        for key, value in tags.items():
            is_text = isinstance(value, str)
            stored = _field(1, value.encode()) if is_text else b"\x19" + struct.pack("<d", value)
            body += _field(3, key.encode()) + _field(4, stored)
        pairs = _field(2, _varints(*np.repeat(np.arange(count, count + len(tags)), 2)))
        form = _varints(3 << 3, shapely.get_dimensions(shape) + 1)
        scaled = shapely.transform(shape, lambda xy: xy * extent / 4096)
        body += _field(2, pairs + form + _field(4, _varints(*_commands(scaled))))
        count += len(tags)
    return _field(3, body) if count else b""


def _commands(shape):
    is_area, cursor = shape.area > 0, np.zeros(2, int)
    parts = shapely.get_parts(shapely.orient_polygons(shape))
    for part in shapely.get_rings(parts) if is_area else parts:
        points = shapely.get_coordinates(part).round().astype(int)[: -1 if is_area else None]
        steps, cursor = np.diff(points, axis=0, prepend=[cursor]), points[-1]
        first, *rest = steps << 1 ^ steps >> 63
        yield from (1 << 3 | 1, *first)
        yield from (len(rest) << 3 | 2, *np.ravel(rest)) if rest else ()
        yield from (1 << 3 | 7,) * is_area
