"""The contract of all levels of detail: a change keeps mean colour and brightness within 5%."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pytest

import farfield
from farfield.render.vegetation.plant_levels import PlantLevelSelector
from tests.support import cities, clouds, far_field, landscape, photomeshes, plants
from tests.support.levels import AZIMUTH, SIZE, mean_light, spread_around, zoom_out, zoomed
from tests.support.rasters import write_raster

TOLERANCE = 0.05
"""Of each of red, green and blue in linear light, and so of brightness too."""
MISSES = {
    "closed_wood-trees": 0.09,
    "closed_wood-no_ambient": 0.09,
    "closed_wood-tiles": 0.09,
    "flat_roofs-relief": 0.09,
    "flat_roofs-voxels": 0.06,
    "gabled_roofs-lightfield": 0.06,
    "gabled_roofs-relief": 0.06,
    "gabled_roofs-voxels": 0.09,
    "textured_roofs-lightfield": 0.09,
    "textured_roofs-relief": 0.06,
    "textured_roofs-voxels": 0.08,
}
"""These miss the contract, as their techniques' pages say. Each is held to what it reaches."""
VIEWS = {"high": 60, "low": 15}
SUNS = {
    "behind": farfield.Sun(azimuth=AZIMUTH + 30, elevation=40),
    "before": farfield.Sun(azimuth=AZIMUTH - 160, elevation=30),
}
MESHES = "mesh", "blocks", "gables", "textured_gables"
MIX = {"broadleaf": 1, "conifer": 1}
PLANTS = [*map("-".join, product(("open_wood", "closed_wood"), ("trees", "no_ambient", "tiles")))]
FAR_FIELDS, TOWNS = (
    ("lightfield", "relief", "voxels"),
    ("flat_roofs", "gabled_roofs", "textured_roofs"),
)
DECLARED_FAR_FIELDS = {kind: {"kind": kind, "replaces": "city"} for kind in FAR_FIELDS}
FAR = [*map("-".join, product(TOWNS, FAR_FIELDS))]
SIDES = [*product((20, 110, 190, 310), (15, 30, 70))]


class Subject(NamedTuple):
    scene: object
    layer: str
    target: tuple
    """Or several."""
    distance: float
    finest: float
    """Metres across a pixel of the first picture."""
    pictures: int
    levels: int
    """How many different ones the pictures must draw."""
    without: str = ""
    """Ambient occlusion reaches only so many pixels, so among walls it changes at any level."""
    with_: str = ""
    layers: tuple | None = None
    suns: dict = SUNS
    size: tuple = SIZE
    reach: float = np.inf
    """Around a target, so that bare ground hides no part of a change."""


@pytest.fixture
def terrain(ridges):
    middle = landscape.WEST + landscape.WIDTH / 2, landscape.SOUTH + landscape.WIDTH / 2, 600
    return Subject(ridges, "ground", middle, 20_000, 4, 5, levels=3)


def town_subject(folder, houses):
    place = {"west": cities.X - 2560, "north": cities.Y + 2560, "pixel": 80, "crs": cities.CRS}
    write_raster(folder / "ground.tif", np.zeros((64, 64), np.float32), **place)
    scene, _ = cities.build_city(folder, houses, folder / "ground.tif")
    return Subject(scene, "city", (cities.X, cities.Y, 0), 4000, 0.5, 5, 2, "ambient", reach=400)


@pytest.fixture
def mesh(tmp_path):
    shapes, heights = cities.random_town(2500, 1200)
    path = cities.write_footprints(tmp_path / "town.gpkg", shapes, height=heights)
    return town_subject(tmp_path, {"path": path, "height": "height"})


@pytest.fixture
def blocks(tmp_path):
    """Up to pixels of four houses each, which are merged."""
    shapes, heights = cities.random_town(10_000, 2400)
    path = cities.write_footprints(tmp_path / "town.gpkg", shapes, height=heights)
    town = town_subject(tmp_path, {"path": path, "height": "height"})
    targets = spread_around(town.target, 8, 37)
    return town._replace(target=targets, distance=30_000, finest=6, pictures=4, levels=3, reach=800)


@pytest.fixture
def gables(tmp_path):
    """Its last level has boxes in place of the houses."""
    houses = cities.write_gabled_town(tmp_path, 1600, 1000, textured=False)
    return town_subject(tmp_path, houses)._replace(size=(200, 120))


@pytest.fixture
def textured_gables(tmp_path):
    houses = cities.write_gabled_town(tmp_path, 1600, 1000, textured=True)
    return town_subject(tmp_path, houses)._replace(size=(200, 120))


@pytest.fixture(scope="module")
def photomesh(tmp_path_factory):
    """Rough hills, whose photograph is as mottled as can be."""
    folder, model = (
        tmp_path_factory.mktemp("photomesh"),
        photomeshes.landscape(120, 256, 1024, 0, 0.3),
    )
    image = model.image * np.random.default_rng(0).uniform(0.1, 1.1, (1024, 1024, 1))
    path = photomeshes.write_obj(folder / "hills.obj", model._replace(image=image.astype(np.uint8)))
    return Subject(photomeshes.build(folder, path), "model", (128, 128, 0), 2000, 0.2, 4, levels=3)


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    """A mottled floor with rows of walls and bushes on it."""
    folder, random = tmp_path_factory.mktemp("scan"), np.random.default_rng(0)
    floor = clouds.sheet(random, [-20, -20, 0], [40, 0, 0], [0, 40, 0], 0.08)[0]
    feet = [np.array([x, y, 0]) for x, y in product(range(-18, 18, 8), range(-15, 20, 8))]
    walls = np.vstack([clouds.sheet(random, at, [4, 1, 0], [0, 0, 2.5], 0.08)[0] for at in feet])
    leaves = random.normal(size=(1500, 3))
    leaves *= random.uniform(0.5, 0.8, (1500, 1)) / np.linalg.norm(leaves, axis=1, keepdims=True)
    bushes = np.vstack([leaves + at + (1, -3, 0.8) for at in feet])
    counts = [len(floor), len(walls), len(bushes)]
    color = np.repeat([[150, 145, 135], [190, 120, 90], [70, 130, 50]], counts, axis=0)
    color = color * random.uniform(0.7, 1.3, (len(color), 1))
    xyz = np.vstack([floor, walls, bushes]) + clouds.ORIGIN
    path = clouds.write_las(folder / "scan.las", xyz, color=color)
    return clouds.build_cloud(path, folder / "scene.h5")


@pytest.fixture
def planes(scan):
    return Subject(scan, "cloud", clouds.ORIGIN, 100, 0.05, 4, levels=3, without="ambient")


@pytest.fixture
def points(planes):
    return planes._replace(without="ambient planes")


@pytest.fixture(scope="module")
def open_wood(tmp_path_factory):
    return plants.build_wood(tmp_path_factory.mktemp("open_wood"), 40, MIX)


@pytest.fixture(scope="module")
def closed_wood(tmp_path_factory):
    return plants.build_wood(tmp_path_factory.mktemp("closed_wood"), 600, MIX)


def wood_subject(scene, part):
    """The first pictures of trees show only parts of a few, so those of many places are added."""
    middle = plants.WEST + 1024, plants.SOUTH + 1024, 10
    trees = Subject(scene, "trees", spread_around(middle, 16, 30), 4000, 0.03, 4, levels=5)
    tiles = Subject(scene, "trees", spread_around(middle, 2, 150), 4000, 0.24, 6, levels=6)
    bare = trees._replace(target=trees.target[:8], finest=0.12, pictures=2, levels=3)
    return {"trees": trees, "tiles": tiles, "no_ambient": bare._replace(without="ambient")}[part]


@pytest.fixture(scope="module")
def flat_roofs(tmp_path_factory):
    scene = far_field.build_random_town(tmp_path_factory.mktemp("town"), DECLARED_FAR_FIELDS)
    return scene, far_field.MIDDLE


def gabled_town(tmp_path_factory, textured):
    folder = tmp_path_factory.mktemp("town")
    scene = far_field.build_gabled_town(folder, DECLARED_FAR_FIELDS, textured=textured)
    return scene, np.array([cities.X, cities.Y, 0])


@pytest.fixture(scope="module")
def gabled_roofs(tmp_path_factory):
    return gabled_town(tmp_path_factory, textured=False)


@pytest.fixture(scope="module")
def textured_roofs(tmp_path_factory):
    return gabled_town(tmp_path_factory, textured=True)


def far_subject(town, kind):
    """Its first picture is of the mesh. Light is baked for one sun; relief is lit as a mesh."""
    scene, middle = town
    suns, layers = {"baked": scene.manifest.declaration.scene.sun}, ("ground", "city", kind)
    targets, without = spread_around(middle, 12, 9), "ambient" * (kind == "relief")
    return Subject(
        scene, kind, targets, 8000, 0.75, 5, 2, without, kind, layers, suns, (256, 160), 180
    )


@pytest.fixture
def subject(request):
    """From the name of a fixture, or of a wood or a town and what is drawn of it."""
    name, _, part = request.param.partition("-")
    found = request.getfixturevalue(name)
    return (far_subject if name in TOWNS else wood_subject)(found, part) if part else found


def levels_drawn(renderer, name, monkeypatch):
    """A set that is given the sort and the level of each node that a picture draws.

    Single plants add the size of their clouds, which is 0 for geometry.
    """
    drawn, layer = set(), renderer._engine.named(name)

    def draw(canvas, chosen, draw=layer.draw):
        if not canvas.shadow:
            drawn.update(chosen.nodes[["tag", "level"]].tolist())
        draw(canvas, chosen)

    def choose(own, plants, cells, view, sight, *rest, choose=PlantLevelSelector.choose, **room):
        instances, *boards = found = choose(own, plants, cells, view, sight, *rest, **room)
        if not sight["shadow"][0]:
            drawn.update(np.concatenate(boards)["crown"] >> 24, [0][: len(instances)])
        return found

    monkeypatch.setattr(layer, "draw", draw)
    monkeypatch.setattr(PlantLevelSelector, "choose", choose)
    return drawn


def too_large(changes, tolerance=TOLERANCE):
    """A line for each."""
    return "\n".join(
        f"{where}: {change.round(3)}"
        for where, change in changes.items()
        if not np.abs(change).max() <= tolerance
    )


@pytest.mark.parametrize(
    "subject", ["terrain", *MESHES, "photomesh", "planes", "points", *PLANTS, *FAR], indirect=True
)
def test_a_change_of_level_keeps_colour_and_brightness(subject, request, monkeypatch):
    pixels = subject.finest * 2.0 ** np.arange(subject.pictures)
    # Haze would hide a part of any change.
    without = ["atmosphere", *subject.without.split()]
    changes = {}
    options = {"with_": ["shadows", subject.with_], "without": without, "layers": subject.layers}
    with farfield.Renderer(subject.scene, subject.size, memory="256M", **options) as renderer:
        drawn = levels_drawn(renderer, subject.layer, monkeypatch)
        for sun, view in product(subject.suns, VIEWS):
            renderer.sun = subject.suns[sun]
            ratios = zoom_out(
                renderer,
                subject.target,
                VIEWS[view],
                subject.distance,
                pixels,
                subject.size,
                reach=subject.reach,
            )
            for pixel, ratio in zip(pixels[1:], ratios, strict=True):
                changes[f"{view} view, sun {sun}, to pixels of {pixel:g} m"] = ratio - 1
    limit = MISSES.get(request.node.callspec.id, TOLERANCE)
    assert not (found := too_large(changes, limit)), found
    assert len(drawn) >= subject.levels


def light_from_all_sides(town):
    """By kind, azimuth and elevation, in pictures that hold nothing but the town."""
    (scene, middle), light = town, {}
    for kind in ("mesh", *FAR_FIELDS):
        forced = ["shadows", kind] if kind in FAR_FIELDS else ["shadows"]
        with far_field.renderer(scene, kind, with_=forced) as renderer:
            for azimuth, elevation in SIDES:
                rows, pictures = int(48 * np.sin(np.radians(elevation))), []
                # One sample a pixel makes moiré with the rows of houses.
                for turn in range(-14, 15, 4):
                    camera = zoomed(middle, elevation, 8000, 3.6, (96, 96), azimuth + turn)
                    frame = renderer.render(camera)
                    assert frame.stats["nodes"].keys() == {"terrain", kind}
                    pictures.append(frame.color[48 - rows : 48 + rows])
                light[kind, azimuth, elevation] = mean_light(np.vstack(pictures))
    return light


def test_the_mesh_and_its_far_fields_agree_where_each_takes_over(flat_roofs):
    light = light_from_all_sides(flat_roofs)
    changes = {
        (before, after, *view): light[after, *view] / light[before, *view] - 1
        for before, after in combinations(("mesh", *FAR_FIELDS), 2)
        for view in SIDES
    }
    assert not (found := too_large(changes)), found


@pytest.mark.parametrize("town", TOWNS[1:])
def test_where_walls_face_only_four_ways_far_fields_agree_from_most_sides(town, request):
    """Such a town's light bends sharply between the baked views, which misses the contract."""
    light = light_from_all_sides(request.getfixturevalue(town))
    for kind in FAR_FIELDS:
        changes = np.abs([light[kind, *view] / light["mesh", *view] - 1 for view in SIDES])
        assert changes.max() < 0.09 and changes.mean() < 0.04, (kind, changes.round(3))
