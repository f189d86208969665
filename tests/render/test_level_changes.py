"""The contract of all levels of detail: a change keeps mean colour and brightness within 5%."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pytest
import shapely

import farfield
from tests.support import cities, clouds, far_field, landscape, photomeshes, plants
from tests.support.levels import AZIMUTH, SIZE, mean_light, zoom_out, zoomed
from tests.support.rasters import write_raster

TOLERANCE = 0.05
"""Of each of red, green and blue in linear light, and so of brightness too."""
VIEWS = {"high": 60, "low": 15}
SUNS = {
    "behind": farfield.Sun(azimuth=AZIMUTH + 30, elevation=40),
    "before": farfield.Sun(azimuth=AZIMUTH - 160, elevation=30),
}
MESHES = "mesh", "gables", "textured_gables"
PLANTS = "billboards", "billboards_without_ambient", "slices"
FAR_FIELDS = "lightfield", "relief", "voxels"


class Subject(NamedTuple):
    scene: object
    layer: str
    target: tuple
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


@pytest.fixture
def terrain(ridges):
    middle = landscape.WEST + landscape.WIDTH / 2, landscape.SOUTH + landscape.WIDTH / 2, 600
    return Subject(ridges, "ground", middle, 20_000, 4, 5, levels=3)


def town_subject(folder, houses):
    place = {"west": cities.X - 640, "north": cities.Y + 640, "pixel": 20, "crs": cities.CRS}
    write_raster(folder / "ground.tif", np.zeros((64, 64), np.float32), **place)
    scene, _ = cities.build_city(folder, houses, folder / "ground.tif")
    return Subject(scene, "city", (cities.X, cities.Y, 0), 4000, 0.5, 5, 2, without="ambient")


@pytest.fixture
def mesh(tmp_path):
    shapes, heights = cities.random_town(2500, 1200)
    path = cities.write_footprints(tmp_path / "town.gpkg", shapes, height=heights)
    return town_subject(tmp_path, {"path": path, "height": "height"})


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
def billboards(tmp_path_factory):
    """An open wood, in pictures large enough for a dozen trees.

    Denser woods and the canopy miss the tolerance: docs/techniques/vegetation.md says how far.
    """
    folder = tmp_path_factory.mktemp("wood")
    area = plants.write_shapes(folder / "wood.geojson", [shapely.box(0, 0, 1024, 1024)])
    wood = {"path": area, "density": 40, "mix": {"broadleaf": 1, "conifer": 1}}
    scene = plants.build(folder, plants.write_ground(folder, side=1024, pixel=16), wood)
    middle = plants.WEST + 512, plants.SOUTH + 512, 10
    return Subject(scene, "trees", middle, 3000, 0.1, 3, 1, size=(640, 400))


@pytest.fixture
def billboards_without_ambient(billboards):
    return billboards._replace(without="ambient")


@pytest.fixture
def slices(billboards):
    """From billboards to the coarsest slices."""
    return billboards._replace(finest=0.4, levels=3, size=SIZE)


@pytest.fixture(scope="module")
def far_town(tmp_path_factory):
    declared = {kind: {"kind": kind, "replaces": "city"} for kind in FAR_FIELDS}
    return far_field.build_random_town(tmp_path_factory.mktemp("far_town"), declared)


def far_subject(scene, kind):
    """Its first picture is of the mesh. Light is baked for only one sun."""
    suns, layers = {"baked": scene.manifest.declaration.scene.sun}, ("ground", "city", kind)
    return Subject(scene, kind, far_field.MIDDLE, 8000, 1.5, 4, 2, "", kind, layers, suns)


@pytest.fixture
def lightfield(far_town):
    return far_subject(far_town, "lightfield")


@pytest.fixture
def relief(far_town):
    return far_subject(far_town, "relief")


@pytest.fixture
def voxels(far_town):
    return far_subject(far_town, "voxels")


def levels_drawn(renderer, name, monkeypatch):
    """A set that is given the sort and the level of each node that a picture draws."""
    drawn, layer = set(), renderer._engine.named(name)

    def draw(canvas, chosen, draw=layer.draw):
        if not canvas.shadow:
            drawn.update(chosen.nodes[["tag", "level"]].tolist())
        draw(canvas, chosen)

    monkeypatch.setattr(layer, "draw", draw)
    return drawn


@pytest.mark.parametrize(
    "name", ["terrain", *MESHES, "photomesh", "planes", "points", *PLANTS, *FAR_FIELDS]
)
def test_a_change_of_level_keeps_colour_and_brightness(name, request, monkeypatch):
    subject = request.getfixturevalue(name)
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
                renderer, subject.target, VIEWS[view], subject.distance, pixels, subject.size
            )
            for pixel, ratio in zip(pixels[1:], ratios, strict=True):
                changes[f"{view} view, sun {sun}, to pixels of {pixel:g} m"] = ratio - 1
    too_large = [
        f"{where}: {change.round(3)}"
        for where, change in changes.items()
        if not np.abs(change).max() <= TOLERANCE
    ]
    assert not too_large, "\n".join(too_large)
    assert len(drawn) >= subject.levels


def test_the_mesh_and_its_far_fields_agree_where_each_takes_over(far_town):
    """From all sides, and in pictures that hold nothing but the town."""

    def town_light(renderer, kind, azimuth, elevation):
        """Of several pictures: one sample a pixel makes moiré with the rows of houses."""
        rows, pictures = int(48 * np.sin(np.radians(elevation))), []
        for turn in -12, -4, 4, 12:
            camera = zoomed(far_field.MIDDLE, elevation, 8000, 3.6, (96, 96), azimuth + turn)
            frame = renderer.render(camera)
            assert frame.stats["nodes"].keys() == {"terrain", kind}
            pictures.append(frame.color[48 - rows : 48 + rows])
        return mean_light(np.vstack(pictures))

    views, light = list(product((20, 110, 190, 310), (15, 30, 70))), {}
    for kind in ("mesh", *FAR_FIELDS):
        forced = ["shadows", kind] if kind in FAR_FIELDS else ["shadows"]
        with far_field.renderer(far_town, kind, with_=forced) as renderer:
            light |= {(kind, *view): town_light(renderer, kind, *view) for view in views}
    changes = {
        (before, after, *view): light[after, *view] / light[before, *view] - 1
        for before, after in combinations(("mesh", *FAR_FIELDS), 2)
        for view in views
    }
    too_large = [
        f"{key}: {change.round(3)}"
        for key, change in changes.items()
        if not np.abs(change).max() <= TOLERANCE
    ]
    assert not too_large, "\n".join(too_large)
