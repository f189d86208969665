"""The picture is no worse than release 1's, by two measures that need no stored picture.

Release 1's figures come from the same functions and catalogs, with that commit drawing. They are
recorded, since a clone may lack it. After changing a scene or a measure, record them again:

    .venv/bin/python -m tests.render.test_against_release_1
"""

import json
import tempfile
from functools import cache, partial
from pathlib import Path

import flip_evaluator
import numpy as np
import pytest
import shapely
from PIL import Image
from scipy import ndimage

import farfield
from tests.support import cities, clouds, everything, landscape, plants
from tests.support.rasters import write_raster
from tests.support.ray_casts import Blocks
from tools.benchmarks.versions import Version, release_1

RECORD = Path(__file__).with_name("release_1.json")
SIZE = 320, 180
"""Release 1's shadow maps have as many texels for each pixel as they have at 1280 x 720."""
REFERENCE = {"supersample": 4, "error": 0.25}
TOWN = cities.random_town(100, 300)


def build_town(folder, **keys):
    shapes, heights = TOWN
    level = np.zeros((100, 100), np.float32)
    corner = {"west": cities.X - 200, "north": cities.Y + 200}
    ground = write_raster(folder / "level.tif", level, pixel=4, **corner)
    path = cities.write_footprints(folder / "town.gpkg", shapes, height=heights)
    return cities.build_city(folder, {"path": path, "height": "height"}, ground, **keys)[0]


def build_scan(folder):
    """A chequered wall at the edge of a wood."""
    random = np.random.default_rng(0)
    wall, uv = clouds.sheet(random, clouds.ORIGIN, (24, 0, 0), (0, 0, 6), 0.06)
    wood = clouds.woods(random, 30, 40)
    chequers = 90 + 110 * (np.floor(uv).sum(axis=1, keepdims=True) % 2) * np.ones(3)
    colours = np.concatenate([chequers, random.normal((80, 120, 60), 10, wood.shape)])
    path = clouds.write_las(folder / "scan.las", np.concatenate([wall, wood]), color=256 * colours)
    return clouds.build_cloud(path, folder / "scene.h5")


def build_forest(folder):
    ground = plants.write_ground(folder, lambda x, y: 6 * np.sin(x / 50) + y / 30)
    area = plants.write_shapes(folder / "area.geojson", [shapely.box(60, 120, 450, 450)])
    return plants.build(folder, ground, {"path": area, "density": 150, "mix": {"conifer": 1}})


def at(origin, eye, target, fov=60):
    return farfield.Camera(np.add(origin, eye), np.add(origin, target), fov)


BUILDS = {
    "ridges": landscape.build_ridges,
    "town": build_town,
    # Frames without shadows have plainer windows, which would count as shadows.
    "blank town": partial(build_town, facades=False),
    "scan": build_scan,
    "forest": build_forest,
    "frozen": lambda _: farfield.open(everything.FIRST_FORMAT),
}
in_town = partial(at, (cities.X, cities.Y, 0))
in_forest = partial(at, (plants.WEST, plants.SOUTH, 0))
FAR = at((everything.WEST + 96, everything.SOUTH + 64, 100), (600, -1800, 2300), (0, 0, 0), 4)
# The scene, the camera and the renderer's keywords.
VIEWS = {
    "over ridges": ("ridges", landscape.camera((3000, 300, 1300), (3000, 2800, 600)), {}),
    "ridges from afar": ("ridges", landscape.camera((500, -900, 3500), (3000, 3000, 600)), {}),
    "street": ("town", in_town((-140, 0, 4), (0, 5, 6)), {}),
    "over the town": ("town", in_town((60, -190, 110), (0, -30, 0)), {}),
    "scan": ("scan", at(clouds.ORIGIN, (8, -22, 12), (16, 10, 5)), {}),
    "forest's edge": ("forest", in_forest((230, 90, 12), (260, 200, 10)), {}),
    "over the forest": ("forest", in_forest((120, 40, 110), (260, 260, 0)), {}),
    "light field": ("frozen", FAR, {"layers": "terrain,mesh,lightfield", "error": 3}),
}
# The view, and the sun's azimuth and elevation.
SUNS = {
    "ridges at dusk": ("over ridges", 160, 12),
    "ridges from afar": ("ridges from afar", 200, 18),
    "street": ("street", 235, 34),
    "town at noon": ("over the town", 100, 60),
    "town at dusk": ("over the town", 270, 15),
}


def flip_error(draw, catalogs, name):
    """Mean FLIP against 4 x 4 samples a pixel at a quarter of a pixel; and both pictures."""
    scene, camera, options = VIEWS[name]
    pictures = [draw(catalogs(scene), camera, **options | more)[0] for more in (REFERENCE, {})]
    pair = (each / 255 for each in pictures)
    return float(flip_evaluator.evaluate(*pair, "LDR", applyMagma=False)[1]), pictures


def shadow_error(draw, catalogs, name):
    """The share of the pixels on even, sunward surfaces at which picture and ray cast disagree.

    A pixel is in shadow if it has lost more than half as much light as is usual in true shadow.
    The pictures are the frame, and the frame with wrong shadows red and missing ones blue.
    """
    view, azimuth, elevation = SUNS[name]
    scene, camera, _ = VIEWS[view]
    scene, blocked = ("blank town", behind_blocks) if scene == "town" else (scene, behind_ridges)
    lit_by = partial(
        draw, catalogs(scene), camera, sun={"azimuth": azimuth, "elevation": elevation}
    )
    shown, xyz = lit_by(without="ambient,atmosphere")
    unshadowed, _ = lit_by(without="ambient,atmosphere,shadows")
    around, up = np.radians([azimuth, elevation])
    sun = np.array([np.sin(around) * np.cos(up), np.cos(around) * np.cos(up), np.sin(up)])

    ahead, behind = (normals(xyz, step) for step in (1, -1))
    judged = ((ahead * behind).sum(axis=2) > 0.9) & (ahead @ sun > 0.15)
    truth = blocked(xyz[judged] + 0.02 * ahead[judged], sun)
    assert min(truth.sum(), (~truth).sum()) > 200
    lost = 1 - shown[judged].sum(axis=1) / unshadowed[judged].sum(axis=1)
    drawn = lost > np.median(lost[truth]) / 2
    marked = shown.copy()
    marked[judged] = np.where((drawn != truth)[:, None], 0, shown[judged])
    marked[judged] += np.uint8(255 * np.column_stack([drawn & ~truth, 0 * lost, truth & ~drawn]))
    return float(np.mean(drawn != truth)), [shown, marked]


def normals(xyz, step):
    """From each pixel's neighbours on one side. They are NaN next to the sky."""
    down, right = (np.roll(xyz, -step, axis) - xyz for axis in (0, 1))
    across = np.cross(down, right)
    return across / np.linalg.norm(across, axis=2, keepdims=True)


def behind_blocks(points, sun):
    """A rising ray can enter a block only by a wall."""
    blocks, blocked = Blocks(*TOWN), np.zeros(len(points), bool)
    for start, (x, y), owner in zip(blocks.start, blocks.step, blocks.owner, strict=True):
        (east, north), turn = (start - points[:, :2]).T, sun[0] * y - sun[1] * x
        if abs(turn) > 1e-9:
            far, along = (east * y - north * x) / turn, (east * sun[1] - north * sun[0]) / turn
            low = points[:, 2] + far * sun[2] < blocks.heights[owner]
            blocked |= (far > 0) & (along >= 0) & (along <= 1) & low
    return blocked


def behind_ridges(points, sun):
    """Rays start on the source's own surface, and go on for a sample's width at a time."""
    heights = landscape.ridge_heights()
    cells = ((points[:, :2] - (landscape.WEST, landscape.SOUTH)) / landscape.SPACING - 0.5).T[::-1]
    surface = partial(ndimage.map_coordinates, heights, order=1, cval=-1e9)
    z, blocked = surface(cells, mode="nearest"), np.zeros(len(points), bool)
    for step in range(1, int(np.ptp(heights) / sun[2] / landscape.SPACING)):
        blocked |= surface(cells + step * sun[1::-1, None]) > z + step * landscape.SPACING * sun[2]
    return blocked


MEASURES = {"flip": (flip_error, VIEWS), "shadows": (shadow_error, SUNS)}


def draw_now(catalog, camera, sun=None, **options):
    sun = sun and farfield.Sun(**sun)
    options["look"] = {"layout.base": "none"}  # release 1 drew the bare surface
    with farfield.Renderer(farfield.open(catalog), SIZE, sun=sun, **options) as renderer:
        frame = renderer.render(camera)
        return frame.color, frame.xyz if sun else None


@pytest.fixture(scope="module")
def catalogs(tmp_path_factory, ridges):
    builds = BUILDS | {"ridges": lambda _: ridges}
    return cache(lambda name: builds[name](tmp_path_factory.mktemp(name)).path)


def thumbnail(picture):
    return np.asarray(Image.fromarray(picture).resize((5, 3), Image.Resampling.BOX))


def compare(measure, name, catalogs, folder):
    """The error now, release 1's, and what to say if it is too large."""
    error, pictures = MEASURES[measure][0](draw_now, catalogs, name)
    Image.fromarray(np.hstack(pictures)).save(folder / "pictures.png")
    then = json.loads(RECORD.read_text("utf-8"))[measure][name]
    see = f"{error / then['error']:.3f} times release 1's: see {folder / 'pictures.png'}"
    # Neither an easier scene nor a frame that shows less of it may be measured against the record.
    apart = thumbnail(pictures[0]).ravel() - np.array([*bytes.fromhex(then["thumbnail"])])
    assert np.abs(apart).max() <= 8, f"release 1 drew another picture; {see}"
    return error, then["error"], see


@pytest.mark.parametrize("name", VIEWS)
def test_a_frame_is_as_near_to_its_supersampled_self(name, catalogs, tmp_path):
    now, then, see = compare("flip", name, catalogs, tmp_path)
    assert 0 < now <= 1.05 * then, see


@pytest.mark.parametrize("name", SUNS)
def test_shadows_agree_with_a_ray_cast_at_least_as_well(name, catalogs, tmp_path):
    now, then, see = compare("shadows", name, catalogs, tmp_path)
    assert now <= then, see


def record(folder, version):
    @cache
    def catalogs(name):
        (folder / name).mkdir()
        return BUILDS[name](folder / name).path

    def draw(catalog, camera, **options):
        version.call("open", catalog, size=SIZE, **options)
        return version.picture(camera, xyz="sun" in options)[:2]

    def entry(error, pictures):
        return {"error": error, "thumbnail": thumbnail(pictures[0]).tobytes().hex()}

    figures = {
        key: {name: entry(*measure(draw, catalogs, name)) for name in names}
        for key, (measure, names) in MEASURES.items()
    }
    RECORD.write_text(json.dumps(figures, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, Version(release_1()) as first:
        record(Path(temporary), first)
