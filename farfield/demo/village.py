"""Surface models of villages whose roofs are known exactly: for the demo, tests and benchmarks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from farfield.aliases import Floats, Floats32, Ints32, Mask, Vector

EAVES = 6.0
PITCH = 0.75
PLOT = 48.0
"""Metres along the side of the land that a house stands on."""


@dataclass(frozen=True)
class Design:
    """A house around the origin, standing at height zero."""

    roof: Callable[[Floats, Floats], Floats]
    """The height above the eaves; NaN outside."""
    corners: Sequence[Vector] = ()
    """Where three or more faces meet, with heights above the eaves."""
    ridges: Sequence[tuple[Vector, Vector]] = ()
    half_depth: float = 5.0
    """The front wall stands at minus this y."""


def _box(x: float, y: float, z: float = 0.0) -> list[Vector]:
    return [(-x, -y, z), (x, -y, z), (x, y, z), (-x, y, z)]


def _within(inset: Floats, height: Floats | float) -> Floats:
    return np.where(inset >= 0, height, np.nan)


def _inset(x: Floats, y: Floats, half_x: float, half_y: float) -> Floats:
    return np.minimum(half_x - np.abs(x), half_y - np.abs(y))


def _ell(x: Floats, y: Floats) -> Floats:
    slope = np.minimum(np.minimum(x + 10, y + 9), np.maximum(-2 - x, -1 - y))
    return _within(np.minimum(slope, _inset(x, y, 10, 9)), PITCH * slope)


def _courtyard(x: Floats, y: Floats) -> Floats:
    inset = np.minimum(_inset(x, y, 14, 12), -_inset(x, y, 6, 4))
    return _within(inset, PITCH * inset)


def _dome(x: Floats, y: Floats) -> Floats:
    cap = np.sqrt(np.maximum(64 - x * x - y * y, 0)) - 4
    return _within(_inset(x, y, 10, 10), np.maximum(cap, 0))


def _vault(x: Floats, y: Floats) -> Floats:
    return _within(_inset(x, y, 12, 6), np.sqrt(np.maximum(56.25 - y * y, 0)) - 4.5)


_BEND, _TOPS = (-6.0, -5.0, 3.0), [(10.0, -5.0, 3.0), (-6.0, 9.0, 3.0)]
_RING = _box(10, 8, 3.0)
DESIGNS = {
    "flat": Design(lambda x, y: _within(_inset(x, y, 8, 5), 0.0), _box(8, 5)),
    "gabled": Design(
        lambda x, y: _within(_inset(x, y, 8, 5), PITCH * (5 - np.abs(y))),
        _box(8, 5),
        [((-8, 0, 3.75), (8, 0, 3.75))],
    ),
    "hipped": Design(
        lambda x, y: _within(_inset(x, y, 9, 5), PITCH * _inset(x, y, 9, 5)),
        _box(9, 5),
        [((-4, 0, 3.75), (4, 0, 3.75))],
    ),
    "ell": Design(
        _ell,
        [(-10, -9, 0), (10, -9, 0), (10, -1, 0), (-2, -1, 0), (-2, 9, 0), (-10, 9, 0)],
        [(_BEND, top) for top in _TOPS],
        half_depth=9,
    ),
    "courtyard": Design(
        _courtyard,
        _box(14, 12) + _box(6, 4),
        list(zip(_RING, _RING[1:] + _RING[:1], strict=True)),
        half_depth=12,
    ),
    "stepped": Design(
        lambda x, y: _within(_inset(x, y, 11, 8), np.where(_inset(x, y, 5, 4) >= 0, 6.0, 0)),
        _box(11, 8) + _box(5, 4) + _box(5, 4, 6.0),
        half_depth=8,
    ),
    "dome": Design(_dome, _box(10, 10), half_depth=10),
    "vault": Design(_vault, _box(12, 6), half_depth=6),
    "spire": Design(lambda x, y: _within(5 - np.hypot(x, y), 16 - 1.6 * np.hypot(x, y))),
}


@dataclass(frozen=True)
class House:
    design: str
    x: float
    y: float
    degrees: float = 0.0

    def place(self, points: Sequence[Vector]) -> Floats:
        """Points of the design, with heights above the ground."""
        x, y, z = np.reshape(points, (-1, 3)).T
        cos, sin = math.cos(math.radians(self.degrees)), math.sin(math.radians(self.degrees))
        return np.column_stack([self.x + x * cos - y * sin, self.y + x * sin + y * cos, z + EAVES])

    def heights(self, x: Floats, y: Floats) -> Floats:
        """Above the ground; NaN beside the house."""
        cos, sin = math.cos(math.radians(self.degrees)), math.sin(math.radians(self.degrees))
        x, y = x - self.x, y - self.y
        return EAVES + DESIGNS[self.design].roof(x * cos + y * sin, y * cos - x * sin)


@dataclass(frozen=True)
class Village:
    """Rows go north, and sample (column, row) lies at (column, row) x spacing."""

    houses: Sequence[House]
    spacing: float
    heights: Floats32
    """Above the ground, with trees, cars and noise."""
    owners: Ints32
    """The house that stands on each sample, or -1."""
    foliage: Mask


def houses_on_plots(columns: int, rows: int, seed: int = 0) -> list[House]:
    """Every design in turn, at random angles."""
    random, names = np.random.default_rng(seed), list(DESIGNS)
    return [
        House(
            names[number % len(names)],
            (number % columns + 0.5) * PLOT + random.uniform(-2, 2),
            (number // columns + 0.5) * PLOT + random.uniform(-2, 2),
            random.uniform(0, 360),
        )
        for number in range(columns * rows)
    ]


def survey_village(
    houses: Sequence[House],
    size: tuple[float, float],
    spacing: float = 0.5,
    *,
    noise: float = 0.03,
    clutter: bool = True,
    seed: int = 0,
) -> Village:
    """Clutter is, for each house, a tree against its front wall, a free one, and a car."""
    random = np.random.default_rng(seed)
    shape = (round(size[1] / spacing), round(size[0] / spacing))
    heights, owners = np.zeros(shape, np.float32), np.full(shape, -1, np.int32)
    foliage = np.zeros(shape, np.bool_)
    for number, house in enumerate(houses):
        plot = tuple(
            slice(max(int((at - PLOT / 2) / spacing), 0), min(int((at + PLOT / 2) / spacing), end))
            for at, end in zip((house.y, house.x), shape, strict=True)
        )
        y, x = np.mgrid[plot] * spacing
        roof = house.heights(x, y)
        owners[plot][np.isfinite(roof)] = number
        heights[plot] = np.fmax(heights[plot], roof)
        if not clutter:
            continue
        front = -DESIGNS[house.design].half_depth
        trees = house.place([(random.uniform(-1, 1), front - 2.8, 0), (0, 7 - front, 0)])
        for east, north, _ in trees:
            out = np.hypot(x - east, y - north) / 3.2
            crown = random.uniform(7, 10) - 4 * out**2 + random.normal(0, 0.6, x.shape)
            leaves = (out < 1) & (crown > heights[plot])
            heights[plot][leaves], foliage[plot][leaves] = crown[leaves], True
        east, north, _ = house.place([(8, 4 - front, 0)])[0]
        heights[plot][_inset(x - east, y - north, 2.2, 0.9) > 0] = 1.5
    heights += noise * random.standard_normal(shape, np.float32)
    return Village(houses, spacing, heights, owners, foliage)
