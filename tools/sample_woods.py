"""Random woods and zooms, for tools/fit_plants.py."""

from typing import NamedTuple

import numpy as np
import shapely

import farfield
from tests.support import plants
from tests.support.levels import zoomed
from tests.support.rasters import UTM

SIDE, CLIFF = 2048, 1800
HEIGHTS = {"broadleaf": 17, "conifer": 22, "birch": 16, "pine": 20, "shrub": 2}
RISES = [0, 0, 0, 0.05j, -0.08, 0.12 + 0.1j, -0.15j, -0.2 + 0.15j, 0.3j, 0.3 - 0.25j, -0.6 - 0.2j]
"""Of the ground, to the east and to the north. With so few, terrain is seldom built."""


class Wood(NamedTuple):
    scene: farfield.Scene
    rise: complex
    height: float
    shaded: bool

    @property
    def normal(self):
        return np.array([-self.rise.real, -self.rise.imag, 1]) / np.hypot(abs(self.rise), 1)


def random_wood(folder, random, shaded, usual):
    """On a slope. A `shaded` one has a cliff to its east, for the sun to be behind.

    A `usual` one is what declarations mostly get: trees of their default sizes, on gentle ground.
    """
    rise = complex(random.choice(RISES[:7] if usual else RISES))

    def ground(x, y):
        return 2000 + rise.real * x + rise.imag * y + 12 * shaded * np.maximum(x - CLIFF, 0)

    chances = [0.33, 0.33, 0.14, 0.14, 0.06] if not usual else [0.38, 0.38, 0.14, 0.1, 0]
    names = random.choice(list(HEIGHTS), random.integers(1, 4), replace=False, p=chances).tolist()
    scale = 1 if random.random() < 0.5 or usual else 2 ** random.uniform(-1.2, 0.6)
    heights = {name: scale * HEIGHTS[name] for name in names}
    if random.random() < 0.3 and not usual:
        heights = {name: each * random.uniform(0.7, 1.3) for name, each in heights.items()}
    tallest = max(heights.values())
    density = min(np.exp(random.uniform(np.log(20), np.log(1400))) * (19 / tallest) ** 2, 3000)
    if density < 150 and random.random() < 0.3:
        declared = _register(folder, random, density, heights)
    else:
        declared = {
            "path": plants.write_shapes(folder / "wood.geojson", _outlines(random)),
            "density": density,
            "mix": {name: random.uniform(0.3, 1) for name in names},
            "models": {name: {"model": name, "height": each} for name, each in heights.items()},
        }
    scene = plants.build(folder, plants.write_ground(folder, ground, SIDE, 16), declared)
    return Wood(scene, rise, tallest, shaded)


def _outlines(random):
    whole = shapely.box(0, 0, SIDE, SIDE)
    if random.random() < 0.8:
        return [whole]
    radius = random.uniform(25, 150)
    count = int(random.uniform(0.3, 1) * whole.area / (np.pi * radius**2))
    middles = shapely.points([(950, 950), *random.uniform(0, SIDE, (count, 2))])
    return [shapely.union_all(shapely.buffer(middles, radius, 4)) & whole]


def _register(folder, random, density, heights):
    count = int(density * SIDE**2 / 1e4)
    places = np.add(random.uniform(0, SIDE, (count, 2)), (plants.WEST, plants.SOUTH))
    names, spread = random.choice(list(heights), count), random.uniform(0.1, 0.5)
    rows = (
        f"{x:.2f},{y:.2f},{heights[name] * random.uniform(1 - spread, 1 + spread):.2f},{name}\n"
        for (x, y), name in zip(places, names, strict=True)
    )
    (folder / "trees.csv").write_text("x,y,height,species\n" + "".join(rows))
    return {"path": folder / "trees.csv", "crs": UTM}


def random_sun(random, wood, to_eye):
    """Often behind the eye, where crowns hide their own shadows and the light changes fastest."""
    if not wood.shaded and random.random() < 0.35:
        azimuth = (np.degrees(np.arctan2(*to_eye[:2])) + random.normal(0, 30)) % 360
        elevation = np.clip(np.degrees(np.arcsin(to_eye[2])) + random.normal(0, 20), 8, 80)
        return farfield.Sun(azimuth=azimuth, elevation=elevation)
    azimuth = random.uniform(60, 120) if wood.shaded else random.uniform(0, 360)
    return farfield.Sun(azimuth=azimuth, elevation=random.uniform(8, 50 if wood.shaded else 75))


def random_zoom(random, wood, size, error, *, steep=False):
    """Cameras on the same rays, from the plants' geometry on, each with twice the last's pixels."""
    x, y = random.uniform(800, 1100, 2)
    z = 2000 + wood.rise.real * x + wood.rise.imag * y + 0.4 * wood.height
    while True:
        azimuth = random.uniform(150, 390)
        elevation = 85 if steep else 4 + 86 * random.random() ** 1.3
        pixels = wood.height / 1000 / error * 2 ** (random.random() + np.arange(9))
        target = np.array([plants.WEST + x, plants.SOUTH + y, z])
        cameras = [zoomed(target, elevation, 12_000, pixel, size, azimuth) for pixel in pixels]
        if (cameras[0].eye - target) @ wood.normal > 0.07 * 12_000:
            return cameras
