"""Generates the demo's landscape: eroded mountains, a valley with a lake, and a town plan."""

import numpy as np
from scipy import ndimage

from farfield.aliases import Box, Floats, Floats32
from farfield.demo.erosion import erode
from farfield.demo.landscape import Landscape, MapRect
from farfield.demo.noise import fractal, ramp, resized

CRS = "EPSG:32632"
SIDE = 12288.0
CENTRE = np.array([501_760.0, 5_150_720.0])
LAKE_LEVEL = 620.0
RELIEF = 2500.0

# From here on, metres east and north of the centre, which is the town's too.
_TOWN = (-560.0, -420.0, 560.0, 420.0)
_SCAN = (-800.0, -420.0, -640.0, -260.0)
_SURVEY = (640.0, -300.0, 940.0, 0.0)
_SUMMIT = (-4300.0, 3700.0)

_EROSION = ((48, 300), (96, 60), (192, 24), (384, 10), (768, 5), (1536, 2))
"""Samples across, and steps. Each grid starts from the last one's mountains."""


def make_landscape(samples: int = 1536) -> Landscape:
    """The same landscape every time, with at most so many samples across."""
    heights, drainage = _mountains(samples)
    size = len(heights)
    spacing = SIDE / size
    x, y = _cell_centres(size)
    inland = resized(_beyond_floor(min(size, 384)), size)
    water = _water(x, y, inland)

    # Above the woods, steep rock breaks into crags.
    steep = ramp(np.hypot(*np.gradient(heights, spacing)), 0.6, 1.3) * ramp(heights, 350, 800)
    crags = 0.8 - np.abs(fractal(9, size, min(size, 96), 0.6))
    heights += 11 * steep * crags

    # Scree and soil lie at the mountains' feet, and the floor rises gently from the shore.
    soft = resized(ndimage.gaussian_filter(resized(heights, 192), 1.6), size)
    heights = soft + (heights - soft) * ramp(inland, -250, 450)
    heights *= ramp(inland, -330, 150)
    heights += 5 * ramp(-water, 0, 60) + 0.004 * np.clip(-water, 0, 2000)
    heights *= ramp(-water, 0, 50)
    heights += LAKE_LEVEL

    blocks, parks, street = _town_plan()
    town_x, town_y = CENTRE.tolist()
    return Landscape(
        crs=CRS,
        extent=_site(-SIDE / 2, -SIDE / 2, SIDE / 2, SIDE / 2),
        spacing=spacing,
        heights=heights,
        woodland=_woodland(heights, inland, water, spacing),
        drainage=drainage,
        water=water,
        town=_site(*_TOWN),
        blocks=blocks + CENTRE,
        parks=parks + CENTRE,
        street=street + CENTRE,
        road=_road(street[-1]) + CENTRE,
        scan=_site(*_SCAN),
        survey=_site(*_SURVEY),
        eye=(town_x + 900, town_y - 560, LAKE_LEVEL + 230),
        target=(town_x - 1500, town_y + 900, LAKE_LEVEL + 60),
    )


def _site(west: float, south: float, east: float, north: float) -> MapRect:
    x, y = CENTRE.tolist()
    return MapRect(x + west, y + south, x + east, y + north)


def _cell_centres(size: int) -> tuple[Floats32, Floats32]:
    """A row of x and a column of y."""
    steps = ((np.arange(size) + 0.5) * (SIDE / size) - SIDE / 2).astype(np.float32)
    return steps[None, :], -steps[:, None]


def _outside(x: Floats32, y: Floats32, box: Box) -> Floats32:
    across = np.maximum(np.maximum(box[0] - x, x - box[2]), 0)
    along = np.maximum(np.maximum(box[1] - y, y - box[3]), 0)
    distance: Floats32 = np.hypot(across, along)
    return distance


def _thalweg(x: Floats32) -> Floats32:
    """The y of the valley's centre line at each x."""
    knots = [-6200, -4600, -3300, -2000, -600, 900, 2400, 4000, 6200]
    middle = np.interp(x[0], knots, [600, 1500, 1150, 300, -100, -200, -900, -700, -1900])
    return np.asarray(ndimage.gaussian_filter1d(middle, x.size / 40, mode="nearest"), np.float32)


def _beyond_floor(size: int) -> Floats32:
    """Metres from the edge of the valley floor, negative on it."""
    x, y = _cell_centres(size)
    width = np.interp(x, [-5200, -3800, -1800, 0, 1600, 6200], [-300, 420, 720, 800, 620, 260])
    distance = np.abs(y - _thalweg(x)) - width + 130 * resized(fractal(1, 96, 12), size)
    for box in (_TOWN, _SCAN, _SURVEY):
        distance = np.minimum(distance, _outside(x, y, box) - 260)
    beyond: Floats32 = distance.astype(np.float32)
    return beyond


def _mountains(samples: int) -> tuple[Floats32, Floats32]:
    """Heights above the valley floor, and the areas drained."""
    beyond_floor, massifs = _beyond_floor(384), fractal(7, 96, 5)
    heights: Floats32 = np.maximum(beyond_floor / np.float32(5), 0)
    drainage = heights
    for size, steps in _EROSION:
        if size > max(samples, 96):
            break
        spacing = SIDE / size
        inland = resized(beyond_floor, size)
        uplift = 0.3 * ramp(inland, 0, 300) + 0.7 * ramp(inland, 200, 1900)
        uplift *= np.clip(1 + 0.2 * resized(massifs, size), 0.5, 1.5) * ramp(inland, 9500, 2000)
        x, y = _cell_centres(size)
        uplift *= 1 + 0.55 * ramp(np.hypot(x - _SUMMIT[0], y - _SUMMIT[1]), 2200, 300)
        steepest = np.clip(0.7 + 0.6 * uplift + 0.25 * fractal(3, size, 24, 0.8), 0.5, 2.5)
        heights = resized(heights, size)
        heights += 0.3 * spacing * uplift * fractal(size, size, size // 4, 0.72)
        heights[inland <= 0] = 0
        pace = (spacing / 256) ** 0.5
        drainage = erode(heights, 36 * pace * uplift, steepest, spacing, 0.05 * pace, steps)
        heights = 0.5 * heights + 0.5 * ndimage.gaussian_filter(heights, 0.7)
    return heights * (RELIEF / heights.max()), drainage


def _water(x: Floats32, y: Floats32, inland: Floats32) -> Floats32:
    shore = 45 * resized(fractal(5, 384, 32), x.size)
    lake = -np.logaddexp((inland + 130) / 90, (x + 900 + shore) / 90) * 90
    meander = 45 * np.sin(x / 130) * np.sin(x / 410 + 1)
    course = _thalweg(x) - 470 * ramp(np.abs(x), 2300, 700) + meander
    river = np.where(x > -1500, 19 - 0.9 * np.abs(y - course), -1e4)
    water: Floats32 = np.maximum(lake, river).astype(np.float32)
    return water


def _woodland(heights: Floats32, inland: Floats32, water: Floats32, spacing: float) -> Floats32:
    size = len(heights)
    x, y = _cell_centres(size)
    patches = fractal(11, size, 32, 0.68)
    cover = ramp(heights + 70 * patches, 1480, 1330)
    cover *= ramp(np.hypot(*np.gradient(heights, spacing)), 1.25, 0.95)
    wild = ramp(inland, -160, 220) + 0.8 * ramp(-water, 90, 20)
    cover *= ramp(patches + 3.2 * wild, 1.7, 2.1) * ramp(-water, 6, 16)
    for box in (_TOWN, _SCAN, _SURVEY):
        cover *= ramp(_outside(x, y, box), 5, 30)
    return cover


def _road(start: Floats) -> Floats:
    x = _cell_centres(384)[0]
    beyond = x[0] > start[0] + 20
    joined = ramp(x[0], 950, 2100)
    y = start[1] * (1 - joined) + (_thalweg(x) + 130) * joined
    return np.vstack([start, np.column_stack([x[0], y])[beyond]])


def _town_plan() -> tuple[Floats, Floats, Floats]:
    """Blocks, parks and the avenue: a grid of streets, bent a little and frayed at its edge."""
    random = np.random.default_rng(4)

    def bent(x: Floats, y: Floats) -> Floats:
        return np.stack([x + 16 * np.sin(y / 170 + x / 400), y + 20 * np.sin(x / 230)], axis=-1)

    columns = np.linspace(-530, 530, 13) + np.pad(random.uniform(-12, 12, 11), 1)
    rows = np.linspace(-390, 390, 11) + np.pad(random.uniform(-8, 8, 9), 1)
    rows[5] = 0
    blocks: list[Floats] = []
    parks: list[Floats] = []
    for row in range(10):
        for column in range(12):
            west, east = columns[column] + 7, columns[column + 1] - 7
            south = rows[row] + (12 if row == 5 else 7)
            north = rows[row + 1] - (12 if row == 4 else 7)
            out = np.hypot((west + east) / 1060, (south + north) / 780)
            if out < random.uniform(0.92, 1.1):
                corners = bent(np.array([west, east, east, west]), np.repeat([south, north], 2))
                green = (column, row) in ((3, 5), (7, 3), (8, 7), (1, 4))
                (parks if green else blocks).append(corners)
    return np.array(blocks), np.array(parks), bent(columns, np.zeros(13))
