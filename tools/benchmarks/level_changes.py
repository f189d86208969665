"""What a change of level does to the mean colour of woods and towns, from random sides."""

import numpy as np

import farfield
from tests.support import cities, far_field, plants
from tests.support.levels import SIZE, spread_around, zoom_out

WOODS = [
    (15, {"broadleaf": 2, "birch": 1}),
    (40, {"broadleaf": 1, "conifer": 1}),
    (90, {"conifer": 1}),
    (300, {"conifer": 5, "broadleaf": 3, "birch": 2}),
    (350, {"broadleaf": 1}),
    (500, {"birch": 3, "conifer": 1}),
    (500, {"conifer": 1}),
    (1000, {"broadleaf": 1, "conifer": 1}),
]
FAR_FIELDS = "lightfield", "relief", "voxels"
HEADER = ["Changes", "Within 5%, %", "Median, %", "90th percentile, %", "Worst, %"]


def hill(x, y):
    return 0.06 * x + 10 * np.sin(y / 90)


def worst_channel(ratios):
    return 100 * np.abs(ratios - 1).max(axis=-1)


def summary(changes):
    return [changes.size, 100 * np.mean(changes <= 5), *np.percentile(changes, [50, 90, 100])]


def zoom_from_a_wood(renderer, random):
    azimuth, elevation = random.uniform(0, 360), random.uniform(8, 85)
    renderer.sun = farfield.Sun(azimuth=random.uniform(0, 360), elevation=random.uniform(15, 65))
    pixels, places = 0.025 * 2 ** (random.random() + np.arange(9)), spread_around(1024, 12, 40)
    places[:, 2] = hill(*places.T[:2]) + 10
    places[:, :2] += plants.WEST, plants.SOUTH
    parts = (places, pixels[:4]), (places[:2], pixels[3:])
    return [zoom_out(renderer, at, elevation, 4000, each, SIZE, azimuth) for at, each in parts]


def woods(bench):
    """Eight generated woods on rolling sand, of 15 to 1,000 trees a hectare, which no fit has seen.
    Each has six zooms from random sides under random suns, from geometry to canopy, with shadows
    and ambient occlusion. A change is the largest of red, green and blue in linear light, as the
    pixel doubles. The first three are over 12 places, since each shows only a few trees.
    """
    random, ratios = np.random.default_rng(0), []
    for density, mix in WOODS:
        scene = plants.build_wood(bench.work, density, mix, hill)
        with farfield.Renderer(scene, SIZE, memory="512M", without="atmosphere") as renderer:
            ratios += [np.vstack(zoom_from_a_wood(renderer, random)) for _ in range(6)]
    changes = worst_channel(np.array(ratios))
    rows = [[f"{0.05 * 2**step:g}", *summary(each)] for step, each in enumerate(changes.T)]
    bench.table(["To pixels from, m", *HEADER], [*rows, ["All", *summary(changes)]])
    bench.target("The largest change in a wood", changes.max(), at_most=5, unit="%")


def towns(bench):
    """A town of flat roofs, and two of gabled houses on a lattice, one with white textured walls.
    Each has twelve zooms from random sides, from 0.75 to 12 m a pixel, with shadows. Where the
    frame lights the town, it has no ambient occlusion, which fades with distance at any level.
    """
    declared = {kind: {"kind": kind, "replaces": "city"} for kind in FAR_FIELDS}
    random, changes = np.random.default_rng(0), {kind: [] for kind in ("mesh", *FAR_FIELDS)}
    for textured in None, False, True:
        (folder := bench.work / f"town-{textured}").mkdir(exist_ok=True)
        if textured is None:
            scene, middle = far_field.build_random_town(folder, declared), far_field.MIDDLE
        else:
            scene = far_field.build_gabled_town(folder, declared, textured=textured)
            middle = cities.X, cities.Y, 0
        places, pixels = spread_around(middle, 8, 9), 0.75 * 2.0 ** np.arange(5)
        sides = random.uniform((15, 0), (85, 360), (12, 2))
        for kind, found in changes.items():
            without = ["atmosphere", *["ambient"] * (kind in ("mesh", "relief"))]
            options = {"with_": [kind] * (kind != "mesh"), "without": without}
            with far_field.renderer(scene, kind, (256, 160), **options) as renderer:
                found += [
                    zoom_out(renderer, places, up, 8000, pixels, (256, 160), around, 180)
                    for up, around in sides
                ]
    changes = {kind: worst_channel(np.array(found)) for kind, found in changes.items()}
    bench.table(["From the mesh to", *HEADER], [[k, *summary(each)] for k, each in changes.items()])
    worst = max(each.max() for each in changes.values())
    bench.target("The largest change in a town", worst, at_most=5, unit="%")


PARTS = [woods, towns]
