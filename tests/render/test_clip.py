"""Pictures that are cut to a region, against rays marched through the hamlet's known solids."""

import numpy as np
import pytest
import shapely
from PIL import Image

import farfield
from farfield.errors import UsageError
from farfield.render.clip import sections
from farfield.render.clip.region import ClipRegion, clip_region
from tests.support import everything, hamlet
from tests.support.commands import farfield as run
from tests.support.gpus import recycle_memory
from tests.support.hamlet import HOUSES, SOUTH, WEST, at, ground, square
from tests.support.ray_casts import pixel_rays

SIZE = 160, 120
BOX = WEST + 250, SOUTH + 236, WEST + 322, SOUTH + 310
NOTCHED = shapely.Point(WEST + 290, SOUTH + 265).buffer(38).difference(square(290, 285, 7))
CAMERA = farfield.Camera(at(330, 150, 70), at(288, 262, 5), 45)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return farfield.build(hamlet.write_hamlet(tmp_path_factory.mktemp("hamlet")), jobs=1)


def marched(scene, camera, pixels, shape, low, high):
    """For each pixel's ray, how far it goes to the first solid within the region, and its layer."""
    rays, steps = pixel_rays(camera, SIZE, pixels), np.arange(40, 260, 0.1)
    x, y, z = np.moveaxis(camera.eye + rays[:, None] * steps[:, None], -1, 0)
    kept = (z > low) & (z < high) & (z < 146)
    kept[kept] = shapely.contains_xy(shape, x[kept], y[kept])
    soil, house = z < ground(x), np.zeros_like(kept)
    for name, ((east, north), _, _) in HOUSES.items():
        over = (np.abs(x - WEST - east) < 10) & (np.abs(y - SOUTH - north) < 10)
        house |= over & (z < scene.height_at(*hamlet.roof(name)[:2]))
    solid = kept & (soil | house)
    first = solid.argmax(axis=1)
    layer = np.where(soil[np.arange(len(first)), first], "ground", "town")
    return np.where(solid.any(axis=1), steps[first], np.nan), layer


@pytest.mark.parametrize(
    ("clip", "heights", "camera"),
    [
        (BOX, None, CAMERA),
        (NOTCHED, (110, 121), CAMERA),
        (BOX, (None, 115), CAMERA),
        (NOTCHED, (114.5, None), farfield.Camera(at(330, 150, -60), at(288, 262, 5), 45)),
    ],
    ids=["box", "polygon", "through-the-ground", "from-below"],
)
def test_what_is_left_is_solid(scene, rasteriser, monkeypatch, clip, heights, camera):
    recycle_memory(monkeypatch)
    with farfield.Renderer(
        scene, SIZE, clip=clip, clip_heights=heights, error=0.25, quality="draft"
    ) as renderer:
        frame, region = renderer.render(camera), renderer._settings.clip
        xyz, layers = frame.xyz, np.array(frame.layers)[frame.layer]
    pixels = np.random.default_rng(1).integers((10, 20), (150, 110), (700, 2))
    shape = shapely.box(*clip) if isinstance(clip, tuple) else clip
    expected, layer = marched(scene, camera, pixels, shape, region.foot, region.high)
    found = np.linalg.norm(xyz[pixels[:, 1], pixels[:, 0]] - camera.eye, axis=1)
    hit = np.isfinite(expected)
    assert 100 < hit.sum() < 600
    assert (np.isfinite(found) == hit).mean() > 0.99
    assert (np.abs(found - expected)[hit] < 0.8).mean() > 0.96
    assert (layers[pixels[:, 1], pixels[:, 0]] == layer)[hit].mean() > 0.96


def test_what_is_cut_away_casts_no_shadow(scene, rasteriser):
    sun, lawn = farfield.Sun(azimuth=270, elevation=40), at(295, 240)
    camera = farfield.Camera(at(295, 239.9, 60), lawn, 10)

    def light(**keywords):
        with farfield.Renderer(scene, (32, 32), sun=sun, without="ambient", **keywords) as renderer:
            return renderer.render(camera).color[12:20, 12:20].mean()

    shaded, bare = light(), light(hide="mill")
    assert bare > shaded + 20
    assert light(clip=(WEST + 283, SOUTH + 220, WEST + 305, SOUTH + 260)) == pytest.approx(
        bare, abs=2
    )
    assert light(clip_heights=(None, lawn[2] + 3)) == pytest.approx(bare, abs=2)
    assert light(clip=(WEST + 275, SOUTH + 220, WEST + 305, SOUTH + 260)) == pytest.approx(
        shaded, abs=2
    )


def test_a_hidden_house_has_no_section(scene):
    camera = farfield.Camera(at(270, 150, 15), at(270, 236, 15), 5)
    with farfield.Renderer(scene, (16, 16), clip=BOX, quality="draft") as renderer:
        frame = renderer.render(camera)
        assert frame.xyz[8, 8, 1] == pytest.approx(BOX[1], abs=0.01)
        assert frame.normal[8, 8] == pytest.approx((0, -1, 0), abs=0.02)
        renderer.hide("mill")
        assert np.isnan(renderer.render(camera).xyz[8, 8, 1])


@pytest.mark.parametrize("name", [n for n in everything.DRAWN if not everything.KINDS[n].drapes])
def test_every_kind_is_cut(name, request):
    scene = farfield.open(everything.catalog_with(name, request))
    camera = everything.camera_on(name)
    edge, options = camera.target[0], everything.options_for(name) | {"quality": "draft"}
    box = edge, everything.SOUTH - 50, edge + 500, everything.SOUTH + 500
    eastings = []
    for clip in None, box:
        with farfield.Renderer(scene, (96, 96), clip=clip, **options) as renderer:
            x = renderer.render(camera).xyz[..., 0]
            eastings.append(x[np.isfinite(x)] - edge)
    whole, cut = eastings
    assert (whole < -1).sum() > 10 and len(cut) > 10
    assert cut.min() > -0.05


def test_the_overview_frames_the_region_and_loads_nothing_beside_it():
    scene, west, south = farfield.open(everything.FIRST_FORMAT), everything.WEST, everything.SOUTH
    box = west + 140, south + 10, west + 180, south + 50
    with farfield.Renderer(scene, (96, 64), clip=box, quality="draft", sea_level=101) as renderer:
        frame = renderer.render()
        assert np.isfinite(frame.depth).mean() > 0.15
        assert not {"points", "vegetation"} & set(frame.stats["nodes"])
        seen = frame.xyz[np.isfinite(frame.depth)][:, :2]
        assert (seen > np.array(box[:2]) - 0.05).all() and (seen < np.array(box[2:]) + 0.05).all()
        assert np.isfinite(renderer.render(renderer.map()).depth).mean() > 0.5


def test_labels_go_with_what_is_cut_away(scene):
    places = {"in": at(300, 250, 1), "beside": at(240, 262, 1), "over": at(300, 270, 40)}
    look = {"layout.labels": [{"text": text, "at": xyz.tolist()} for text, xyz in places.items()]}
    found = []
    for keywords in {}, {"clip": BOX, "clip_heights": (None, 140)}:
        with farfield.Renderer(
            scene, (320, 240), quality="draft", look=look, **keywords
        ) as renderer:
            above = farfield.Camera(at(288, 255, 200), at(288, 262), 45)
            found.append({label.text for label in renderer.render(above).labels})
    assert found == [set(places), {"in"}]


def test_a_bridge_keeps_the_gap_under_it():
    region = ClipRegion(shapely.MultiPolygon([shapely.box(0, 0, 10, 10)]), -np.inf, 7.5, -2, ())
    rows = [((1, 9), (8, 8), 1), ((1, 9), (6, 6), -1), ((2, 3), (4, 4), 1)]
    cut = sections.LayerCut(np.array(rows, sections.SLICE), -1.0, np.zeros(0, sections.FACE))
    corners = sections.solid_faces(region, cut, np.array([((0, 10), (0, 1), 1)], sections.SLICE))[
        "corners"
    ]
    area = np.linalg.norm(
        np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1
    )
    assert area.sum() / 2 == pytest.approx(8 * 1.5 + 3.75)


@pytest.mark.parametrize("seed", range(4))
def test_the_shaders_table_holds_the_polygon(seed):
    random = np.random.default_rng(seed)
    discs = shapely.buffer(
        shapely.points(random.uniform(0, 100, (12, 2))), random.uniform(3, 25, 12)
    )
    shape = shapely.symmetric_difference(shapely.union_all(discs[:8]), shapely.union_all(discs[8:]))
    region = ClipRegion(shape, 0, 1, 0, ())
    table, per_metre = region.bands()
    for x, y in random.uniform(-30, 130, (300, 2)):
        east, north = (x, y) - region.origin[:2]
        first, end = table[int(np.clip(north * per_metre, 0, table[0, 0] - 1)), :2].astype(int)
        x0, y0, y1, slope = table[first:end].T
        crossed = ((y0 <= north) != (y1 <= north)) & (east < x0 + (north - y0) * slope)
        assert crossed.sum() % 2 == shapely.contains_xy(shape, x, y)


def test_the_flags_give_the_same_picture(scene, tmp_path):
    region = clip_region(scene, NOTCHED, (None, 121))
    flags = [f"--{name}={value}" for name, value in region.flags()]
    run(
        "render",
        scene.path,
        "--size",
        "96x64",
        "--quality",
        "draft",
        *flags,
        "-o",
        tmp_path / "a.png",
    )
    with farfield.Renderer(
        scene, (96, 64), quality="draft", clip=NOTCHED, clip_heights=",121"
    ) as renderer:
        renderer.render_to(tmp_path / "b.png")
    assert Image.open(tmp_path / "a.png").tobytes() == Image.open(tmp_path / "b.png").tobytes()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"clip": (0, 0, 5, 5)}, "leaves nothing"),
        (
            {"clip": (WEST - 5, SOUTH, WEST, SOUTH + 5), "clip_heights": (900, None)},
            "leaves nothing",
        ),
        ({"clip": BOX[::-1]}, "is empty"),
        ({"clip": BOX, "clip_heights": (5, 1)}, "LOW,HIGH"),
        ({"clip": (*BOX[:2], 0, *BOX[2:], 200), "clip_heights": (1, 5)}, "its own heights"),
        ({"clip": "POLYGON ((1"}, "no valid WKT"),
    ],
)
def test_bad_regions(scene, keywords, message):
    with pytest.raises(UsageError, match=message):
        farfield.Renderer(scene, SIZE, **keywords)
