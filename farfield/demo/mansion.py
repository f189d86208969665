"""A stone house with its forecourt, and the clutter around it, for the simulated scanner."""

from dataclasses import dataclass

import numpy as np

from farfield.aliases import Array
from farfield.demo.scanner import GROUND, UNCLASSIFIED, VEGETATION, Albedo, Scanner

BAY, STOREY, PLINTH = 3.2, 3.9, 0.9
FORECOURT = 5.0
_WINDOW_WIDTH, _WINDOW_HEIGHT, _SILL, _REVEAL = 1.4, 2.2, 0.85, 0.22
_WALLS = ((226, 196, 142), (205, 146, 112), (214, 208, 192), (184, 190, 168), (176, 110, 84))
_TRIM = (232, 226, 210)
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Mansion:
    """It stands on z = 0, centred on the origin, and faces south."""

    bays: tuple[int, int]
    storeys: int
    style: int = 0

    @property
    def half(self) -> Array:
        return np.asarray(np.multiply(self.bays, BAY / 2))

    @property
    def eaves(self) -> float:
        return PLINTH + self.storeys * STOREY


def scan_mansion(scanner: Scanner, house: Mansion) -> None:
    for side, (x, y) in enumerate(((1, 0), (0, 1), (-1, 0), (0, -1))):
        along, out = np.array([x, y, 0.0]), np.array([y, -x, 0.0])
        half, depth = house.half[side % 2], house.half[1 - side % 2]
        _Facade(scanner, house, out * depth - along * half, along, out).scan(house.bays[side % 2])
        _roof(scanner, house, along, out, (half + 0.5, depth + 0.5))
    reach = house.half + FORECOURT
    scanner.rectangle(
        [*-reach, 0],
        ([2 * reach[0], 0, 0], [0, 2 * reach[1], 0]),
        _masonry(scanner, (158, 152, 142), (0.9, 0.6), 0.06),
        lambda u, v: (
            (np.abs(u - reach[0]) > house.half[0]) | (np.abs(v - reach[1]) > house.half[1])
        ),
        GROUND,
    )


def scan_clutter(scanner: Scanner, house: Mansion, share: float, strays: float) -> None:
    """Add clutter until it is this share of all points: half leaves, half rounded objects.

    `strays` is the part of it that is false returns in mid-air.
    """
    random, solid = scanner.random, scanner.count
    budget, reach = solid * share / (1 - share), house.half + FORECOURT
    xyz = random.uniform([*-reach, 0], [*reach, house.eaves], (int(strays * budget), 3))
    scanner.add(xyz, random.uniform(60, 200, (len(xyz), 1)), UNCLASSIFIED)
    trees = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]) * (reach - 1.3)
    for x, y in trees:
        scanner.pole([x, y, 0], 4.6, 0.2, (104, 86, 68), VEGETATION)
    places = [
        (x, side * (reach[1] - inset))
        for inset in (1.3, 3.6)
        for x in np.arange(4.5 - reach[0], reach[0] - 4, 5.0)
        for side in (-1, 1)
    ]
    for index, (x, y) in enumerate(places):
        if scanner.count - solid > 0.47 * budget:
            break
        (_lamp_and_walker if index % 3 == 2 else _car)(scanner, x, y)
    leaves = max(int(solid + budget - scanner.count) // len(trees), 0)
    for x, y in trees:
        scanner.crown([x, y, 6.0], random.uniform(2.7, 3.3), leaves)


def _car(scanner: Scanner, x: float, y: float) -> None:
    paint = scanner.random.permutation([[168, 44, 40], [210, 212, 216], [52, 82, 136]])[0]
    scanner.rounded([x, y, 0.62], (2.1, 0.86, 0.38), paint, 4.0)
    scanner.rounded([x - 0.2, y, 1.08], (1.2, 0.74, 0.38), (62, 74, 86), 3.0)
    for dx, dy in ((-1.3, -0.8), (1.3, -0.8), (-1.3, 0.8), (1.3, 0.8)):
        scanner.rounded([x + dx, y + dy, 0.33], (0.33, 0.12, 0.33), (40, 40, 42))


def _lamp_and_walker(scanner: Scanner, x: float, y: float) -> None:
    scanner.pole([x, y, 0], 4.0, 0.07, (54, 62, 60), UNCLASSIFIED)
    scanner.rounded([x, y, 4.2], (0.24, 0.24, 0.3), (244, 238, 214))
    scanner.rounded([x + 1.4, y, 0.78], (0.24, 0.18, 0.78), scanner.random.uniform(40, 150, 3))
    scanner.rounded([x + 1.4, y, 1.65], (0.1, 0.1, 0.13), (214, 170, 142))


def _masonry(
    scanner: Scanner, color: tuple[int, int, int], stone: tuple[float, float], mottle: float
) -> Albedo:
    """Courses of stones, each of its own shade, with dark joints and weathering."""
    shades, shift = scanner.random.normal(1, mottle, 251), scanner.random.uniform(0, 50)

    def paint(u: Array, v: Array) -> Array:
        course, up = np.divmod(v / stone[1], 1)
        column, along = np.divmod(u / stone[0] + course / 2, 1)
        joint = np.minimum(up * stone[1], along * stone[0]) < 0.035
        shade = shades[(course * 37 + column * 11).astype(int) % 251] * (1 - 0.2 * joint)
        weather = scanner.grain(u + shift, v, 0.02) + scanner.grain(u + shift, v / 6, 0.05)
        return np.asarray(np.outer(shade * (1 + 0.035 * weather), color))

    return paint


@dataclass(frozen=True)
class _Facade:
    scanner: Scanner
    house: Mansion
    corner: Array
    along: Array
    out: Array

    def scan(self, bays: int) -> None:
        scanner, house, width = self.scanner, self.house, bays * BAY
        stones = _masonry(scanner, _WALLS[house.style % len(_WALLS)], (0.8, 0.39), 0.035)
        trim = _masonry(scanner, _TRIM, (1.6, 9.0), 0.015)

        def wall(u: Array, v: Array) -> Array:
            beside, above = _from_window(u, v)
            color = np.where((np.maximum(beside, above) < 0.2)[:, None], trim(u, v), stones(u, v))
            under_ledge = np.exp(-(STOREY - v % STOREY) / 0.45)
            stain = (beside < 0.1) * (v % STOREY < _SILL) * (v % STOREY) / _SILL
            return np.asarray(color * (1 - 0.35 * under_ledge - 0.2 * stain)[:, None])

        sides = self.along * width, _UP * (house.eaves - PLINTH)
        scanner.rectangle(
            self._at(0, PLINTH), sides, wall, lambda u, v: np.maximum(*_from_window(u, v)) > 0
        )
        plinth = _masonry(scanner, (150, 146, 138), (1.1, 0.45), 0.06)
        self._ledge((-0.1, 0), (width + 0.2, PLINTH), 0.1, plinth)
        for storey in range(house.storeys):
            floor, depth = PLINTH + storey * STOREY, 0.5 if storey == house.storeys - 1 else 0.14
            self._ledge((-depth, floor + STOREY - 0.25), (width + 2 * depth, 0.25), depth, trim)
            for bay in range(bays):
                self._window((bay + 0.5) * BAY - _WINDOW_WIDTH / 2, floor + _SILL, trim)

    def _at(self, u: float, z: float, out: float = 0.0) -> Array:
        return np.asarray(self.corner + self.along * u + _UP * z + self.out * out)

    def _ledge(
        self, start: tuple[float, float], size: tuple[float, float], depth: float, paint: Albedo
    ) -> None:
        (u, z), length, rectangle = start, self.along * size[0], self.scanner.rectangle
        rectangle(self._at(u, z, depth), (length, _UP * size[1]), paint)
        rectangle(self._at(u, z + size[1], depth), (length, -self.out * depth), paint)
        if z:
            rectangle(self._at(u, z), (length, self.out * depth), paint)

    def _window(self, u: float, z: float, trim: Albedo) -> None:
        scanner, width, height = self.scanner, _WINDOW_WIDTH, _WINDOW_HEIGHT
        inward, across, up = -self.out * _REVEAL, self.along * width, _UP * height
        scanner.rectangle(self._at(u, z), (inward, up), trim)
        scanner.rectangle(self._at(u + width, z), (up, inward), trim)
        scanner.rectangle(self._at(u, z), (across, inward), trim)
        scanner.rectangle(self._at(u, z + height), (inward, across), trim)
        self._ledge((u - 0.2, z - 0.12), (width + 0.4, 0.12), 0.12, trim)
        curtain, is_clear = scanner.random.uniform(0.1, 0.45), scanner.random.random() < 0.12

        def is_frame(u: Array, v: Array) -> Array:
            bars = np.minimum(np.abs((u + 0.35) % 0.7 - 0.35), np.abs((v + 0.367) % 0.733 - 0.367))
            return np.asarray(bars < 0.05)

        def glazing(u: Array, v: Array) -> Array:
            sky = np.array([44, 56, 72]) + np.outer(v, [13, 17, 21])
            cloth = np.outer(1 + 0.12 * np.sin(45 * u), [150, 146, 136])
            is_curtain = np.minimum(u, width - u) < curtain * (0.4 + v / 3)
            pane = np.where(is_curtain[:, None], cloth, sky)
            return np.where(is_frame(u, v)[:, None], _TRIM, pane)

        # Clean glass sends nothing back, and leaves only the frame.
        keep = is_frame if is_clear else None
        scanner.rectangle(self._at(u, z, -_REVEAL), (across, up), glazing, keep)


def _from_window(u: Array, v: Array) -> tuple[Array, Array]:
    """How far beside, and how far above or below, the nearest window opening."""
    beside = np.abs(u % BAY - BAY / 2) - _WINDOW_WIDTH / 2
    return beside, np.abs(v % STOREY - _SILL - _WINDOW_HEIGHT / 2) - _WINDOW_HEIGHT / 2


def _roof(
    scanner: Scanner, house: Mansion, along: Array, out: Array, halves: tuple[float, float]
) -> None:
    """One slope of a hipped roof."""
    (half, depth), pitch = halves, 0.62
    run, stretch = min(halves), np.hypot(1, pitch)
    tiles = ((168, 92, 66), (104, 110, 120))[house.style % 2]
    scanner.rectangle(
        out * depth - along * half + _UP * house.eaves,
        (along * 2 * half, (_UP * pitch - out) * run),
        _masonry(scanner, tiles, (0.3, 0.34), 0.07),
        lambda u, v: np.abs(u - half) < half - v / stretch,
    )
