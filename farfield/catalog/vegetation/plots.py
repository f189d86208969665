"""Encodes and decodes plots: squares of land whose plants are listed, or scattered on loading.

Scattering draws one plant at most from each square of a jittered grid. It uses whole numbers and
a seed for each cell, so a cell has the same plants in every plot and on every machine.
"""

import struct
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Bytes, Floats32, Ints
from farfield.catalog.compression import byte_planes, from_byte_planes
from farfield.jit import inlined, kernel

PLANT = np.dtype(
    [
        ("x", "<f4"),  # metres from the plot's south-west corner
        ("y", "<f4"),
        ("z", "<f4"),
        ("height", "<f4"),
        ("crown", "<f4"),
        ("turn", "<f4"),  # radians
        ("tint", "<u4"),  # three bytes; 128 leaves a channel as it is
        ("model", "<u4"),
    ]
)

SCATTER_RULE = np.dtype(
    [
        ("zone", "<i4"),
        ("storey", "<i4"),  # adjacent rows of one storey share a grid, so their stems keep apart
        ("density", "<f4"),  # of the whole storey, for each square metre
        ("share", "<f4"),  # of the storey's plants, summed up to this species
        ("model", "<i4"),
        ("height", "<f4"),
        ("crown", "<f4"),
    ]
)

_HEADER = struct.Struct("<qqIIIIIIIff")
_MAX_CELLS = 8
_DENSEST = 4.5
_LARGEST = 400.0
_STAND = 48
"""Metres across the patches in which one species prevails."""


class Plot(NamedTuple):
    west: int
    """In cells from the CRS's origin, like `south`."""
    south: int
    cell: int
    """A cell's side in metres."""
    cells: int
    """Along each side."""
    seed: int
    ground: Floats32
    """Square, from corner to corner, south first."""
    zones: Bytes
    """Square, south first; 0 where nothing is scattered."""
    scatter_table: Array
    listed: Array
    """`PLANT` rows, from a register or a canopy."""


def encode(plot: Plot) -> bytes:
    base = float(plot.ground.min())
    step = max(float(np.ptp(plot.ground)) / 60000, 0.02)
    # Differences between neighbours are small, and their high bytes compress to nothing.
    steps = np.rint((plot.ground - base) / step).astype(np.int64)
    differences = np.diff(np.diff(steps, axis=0, prepend=0), axis=1, prepend=0) + 128
    ground = byte_planes(differences.astype("<u2"))
    counts = len(plot.ground), len(plot.zones), len(plot.scatter_table), len(plot.listed)
    header = _HEADER.pack(*plot[:5], *counts, base, step)
    arrays = ground, plot.zones, plot.scatter_table, plot.listed
    return header + b"".join(array.tobytes() for array in arrays)


def decode_plot(data: bytes, models: int) -> Plot:
    if len(data) < _HEADER.size:
        raise ValueError("a plot is cut short")
    *place, side, zone_side, rule_count, count, base, step = _HEADER.unpack_from(data)
    west, south, cell, cells, seed = place
    sizes = [2 * side**2, zone_side**2, rule_count * SCATTER_RULE.itemsize, count * PLANT.itemsize]
    if len(data) != _HEADER.size + sum(sizes) or side < 2 or zone_side < 1:
        raise ValueError("a plot is not of its stated size")
    if not (cell > 0 and cells > 0 and max(abs(west), abs(south)) < 2**32):
        raise ValueError("a plot's place is out of range")
    pieces = np.split(np.frombuffer(data, np.uint8, offset=_HEADER.size), np.cumsum(sizes[:-1]))
    differences = from_byte_planes(pieces[0], "<u2").reshape(side, side) - np.uint16(128)
    steps = differences.cumsum(axis=0, dtype=np.uint16).cumsum(axis=1, dtype=np.uint16)
    scatter_table, listed = pieces[2].copy().view(SCATTER_RULE), pieces[3].copy().view(PLANT)
    if rule_count and not (cell <= 64 and cells <= _MAX_CELLS and rule_count <= 255 * 64):
        raise ValueError("a plot is too large to scatter in")
    if not ((scatter_table["density"] >= 0) & (scatter_table["density"] <= _DENSEST)).all():
        raise ValueError("a density is out of range")
    for rows in (scatter_table, listed):
        sized = all(((rows[key] > 0) & (rows[key] < _LARGEST)).all() for key in ("height", "crown"))
        if not (sized and ((rows["model"] >= 0) & (rows["model"] < models)).all()):
            raise ValueError("a plant's size or model is out of range")
    placed = all((np.abs(listed[key]) < 1e7).all() for key in ("x", "y", "z", "turn"))
    if not (placed and abs(base) < 1e7 and 0 < step < 1e3):
        raise ValueError("a position is out of range")
    ground = (base + steps * step).astype(np.float32)
    zones = pieces[1].reshape(zone_side, zone_side).copy()
    return Plot(west, south, cell, cells, seed, ground, zones, scatter_table, listed)


def window(plot: Plot, column: int, row: int, cells: int) -> Plot:
    """The smaller plot that starts at one of its cells."""
    if cells == plot.cells and column == row == 0:
        return plot
    whole = (len(plot.ground) - 1) % plot.cells == 0
    whole &= len(plot.zones) == 1 or len(plot.zones) % plot.cells == 0
    if not (whole and cells > 0 and max(column, row) + cells <= plot.cells):
        raise ValueError("a tile lies outside its plot")

    def part_of(grid: Array, overlap: int) -> Array:
        step = (len(grid) - overlap) // plot.cells
        rows, columns = (slice(n * step, (n + cells) * step + overlap) for n in (row, column))
        return grid[rows, columns].copy()

    zones = part_of(plot.zones, 0) if len(plot.zones) > 1 else plot.zones
    present = np.bincount(zones.ravel(), minlength=256)
    x, y = plot.listed["x"] - column * plot.cell, plot.listed["y"] - row * plot.cell
    inside = (np.minimum(x, y) >= 0) & (np.maximum(x, y) < cells * plot.cell)
    listed = plot.listed[inside]
    listed["x"], listed["y"] = x[inside], y[inside]
    return plot._replace(
        west=plot.west + column,
        south=plot.south + row,
        cells=cells,
        ground=part_of(plot.ground, 1),
        zones=zones[:1, :1].copy() if present.max() == zones.size else zones,
        scatter_table=plot.scatter_table[present[plot.scatter_table["zone"] & 255] > 0],
        listed=listed,
    )


def plants_of(plot: Plot) -> Array:
    """All of a plot's plants, as `PLANT` rows."""
    if not len(plot.scatter_table):
        return plot.listed
    firsts = np.flatnonzero(np.diff(plot.scatter_table["storey"], prepend=-1))
    strata = np.ceil(np.sqrt(plot.scatter_table["density"][firsts].astype(np.float64)) * plot.cell)
    plants = np.empty(int((strata**2).sum()) * plot.cells**2, PLANT)
    count = 0
    storeys = np.split(plot.scatter_table, firsts[1:])
    for scatter_table, side in zip(storeys, strata.astype(int), strict=False):
        count += _scatter(plot._replace(scatter_table=scatter_table), int(side), plants[count:])
    return np.concatenate([plot.listed, plants[:count]]) if len(plot.listed) else plants[:count]


@inlined
def hash32(value: int) -> int:
    """A 32-bit hash, in arithmetic that cannot overflow 64 bits."""
    value &= 0xFFFFFFFF
    value = ((value ^ (value >> 16)) * 0x21F0AAAD) & 0xFFFFFFFF
    value = ((value ^ (value >> 15)) * 0x735A2D97) & 0xFFFFFFFF
    return value ^ (value >> 15)


@inlined
def _tint(bits: int) -> int:
    light = 0.8 + 0.4 * (bits & 255) / 255
    yellow = ((bits >> 8 & 255) / 255) ** 2 - 0.33
    red, green = light * (1 + 0.4 * yellow), light * (1 + 0.1 * yellow)
    blue = light * (1 - 0.2 * yellow)
    return int(red * 128) | int(green * 128) << 8 | int(blue * 128) << 16


@kernel
def vary(plants: Array, keys: Ints) -> None:
    """Give listed plants the turn and tint that belong to their keys."""
    for index in range(len(plants)):
        bits = hash32(keys[index])
        plants[index]["turn"] = (bits >> 16) / 65536 * 2 * np.pi
        plants[index]["tint"] = _tint(bits)


@kernel
def _scatter(plot: Plot, strata: int, plants: Array) -> int:
    """One storey of one zone, on `strata` x `strata` squares in each cell."""
    scatter_table, ground, zones = plot.scatter_table, plot.ground, plot.zones
    zone, storey = scatter_table[0]["zone"], scatter_table[0]["storey"]
    density = np.float64(scatter_table[0]["density"])
    chance = int(density * plot.cell**2 / max(strata, 1) ** 2 * 65536)
    whole = plot.cells * strata * 65536
    count = 0
    for row in range(plot.cells * strata):
        for column in range(plot.cells * strata):
            cell_x, cell_y = plot.west + column // strata, plot.south + row // strata
            seed = hash32(hash32(hash32(plot.seed + storey * 7919) + cell_x) + cell_y)
            place = hash32(seed + (row % strata) * strata + column % strata)
            draw = hash32(place + 1)
            x, y = column * 65536 + (place & 65535), row * 65536 + (place >> 16)
            if draw & 65535 >= chance:
                continue
            if zones[y * len(zones) // whole, x * len(zones) // whole] != zone:
                continue
            size, look = hash32(place + 2), hash32(place + 3)
            # In steps that a float holds exactly, so that no plant is rounded into the next cell.
            metres_x = x * plot.cell // (strata * 256) / 256
            metres_y = y * plot.cell // (strata * 256) / 256

            # Most plants take their species from their stand, whose edge is jittered.
            jitter_x, jitter_y = (size & 31) - 16, (size >> 5 & 31) - 16
            east = plot.west * plot.cell + int(metres_x) + jitter_x
            north = plot.south * plot.cell + int(metres_y) + jitter_y
            stand_x = (4 * east + 3 * north) // (5 * _STAND)
            stand_y = (4 * north - 3 * east) // (5 * _STAND)
            stand = hash32(hash32(plot.seed + storey + stand_x) + stand_y)
            pick = (stand >> 16 if size >> 10 & 1 else draw >> 16) / 65536
            species = 0
            while species < len(scatter_table) - 1 and pick >= scatter_table[species]["share"]:
                species += 1

            u, v = x / whole * (len(ground) - 1), y / whole * (len(ground) - 1)
            i, j = int(u), int(v)
            near = ground[j, i] + (ground[j, i + 1] - ground[j, i]) * (u - i)
            far = ground[j + 1, i] + (ground[j + 1, i + 1] - ground[j + 1, i]) * (u - i)
            growth = 0.68 + 0.5 * (size >> 24) / 255 + 0.14 * (stand & 255) / 255
            plant, rule = plants[count], scatter_table[species]
            plant["x"], plant["y"], plant["z"] = metres_x, metres_y, near + (far - near) * (v - j)
            plant["height"] = rule["height"] * growth
            plant["crown"] = rule["crown"] * growth * (0.87 + 0.26 * (size >> 16 & 255) / 255)
            plant["turn"] = (look >> 16) / 65536 * 2 * np.pi
            plant["tint"] = _tint(look)
            plant["model"] = rule["model"]
            count += 1
    return count
