import json

import numpy as np
import pytest
import shapely
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import farfield
from farfield.processing.points import partition
from tests.support.cities import write_footprints
from tests.support.clouds import CRS, ORIGIN, build_cloud, sheet, woods, write_las

SIZE = (240, 160)
SPACING = 0.04
TURN = Rotation.from_euler("z", 0.4)
BARE = "shadows,atmosphere"
YARD = ORIGIN * (1, 1, 0)  # where a house with no terrain stands


def placed(xyz):
    return TURN.apply(xyz) + ORIGIN


def local(xyz):
    return TURN.inv().apply((xyz - ORIGIN).reshape(-1, 3)).reshape(xyz.shape)


def camera(eye, target, fov=50):
    return farfield.Camera(tuple(placed(eye).tolist()), tuple(placed(target).tolist()), fov)


FRONT = camera((5, -9, 3), (5, 0, 2))


@pytest.fixture(scope="module")
def court(tmp_path_factory):
    """A red wall (class 6) with a window, a blue floor (2) and a green bush (5)."""
    folder, random = tmp_path_factory.mktemp("court"), np.random.default_rng(0)
    wall, uv = sheet(random, [0, 0, 0], [10, 0, 0], [0, 0, 5], SPACING)
    wall = wall[np.abs(uv - [5, 3]).max(axis=1) > 0.5]
    floor, _ = sheet(random, [0, -5, 0], [10, 0, 0], [0, 5, 0], SPACING)
    bush = random.normal([8.5, -2, 0.8], 0.25, (5000, 3))
    xyz, counts = np.vstack([wall, floor, bush]), [len(wall), len(floor), len(bush)]
    path = write_las(
        folder / "court.las",
        placed(xyz),
        color=np.repeat([[200, 50, 40], [40, 70, 200], [50, 180, 50]], counts, axis=0),
        classification=np.repeat([6, 2, 5], counts),
        intensity=(100 + 300 * xyz[:, 0].clip(0)).astype("u2"),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partition, "BUCKET_POINTS", 20_000)
        return build_cloud(path, folder / "scene.h5"), KDTree(placed(xyz))


@pytest.fixture(scope="module", params=["", ",planes"], ids=["planes", "plain"])
def renderer(court, request):
    with farfield.Renderer(court[0], size=SIZE, without=BARE + request.param) as renderer:
        yield renderer


@pytest.fixture
def restyled(renderer):
    def render(view=FRONT, **look):
        renderer.restyle({f"cloud.{key}": value for key, value in look.items()})
        return renderer.render(view)

    yield render
    defaults = {"color": "auto", "classes": None, "hide_classes": [], "eye_dome": None}
    render(**defaults, point_size=1.0, color_range=None, legend=False)


def rays(view):
    """Through the pixels' centres, in the court's frame."""
    eye, target = local(np.array([view.eye, view.target]))
    forward = (target - eye) / np.linalg.norm(target - eye)
    right = np.cross(forward, [0, 0, 1])
    right /= np.linalg.norm(right)
    rows, columns = np.mgrid[: SIZE[1], : SIZE[0]][..., None] + 0.5
    pixel = 2 * np.tan(np.radians(view.fov) / 2) / SIZE[1]
    up = np.cross(right, forward)
    return eye, forward + pixel * ((columns - SIZE[0] / 2) * right + (SIZE[1] / 2 - rows) * up)


def ray_cast(view):
    """Which pixels see the wall or the floor, and which look through the window."""
    eye, direction = rays(view)
    x, _, z = np.moveaxis(eye - direction * (eye[1] / direction[..., 1:2]), 2, 0)
    window = np.maximum(abs(x - 5), abs(z - 3)) < 0.5
    wall = (abs(x - 5) < 5) & (abs(z - 2.5) < 2.5) & ~window & (direction[..., 1] > 0)
    crease = abs(z) < SPACING / 2  # Both sheets end there, raggedly.
    x, y, _ = np.moveaxis(eye - direction * (eye[2] / direction[..., 2:]), 2, 0)
    floor = (abs(x - 5) < 5) & (abs(y + 2.5) < 2.5) & (direction[..., 2] < 0)
    return (wall | floor) & ~crease, window


def covered(frame):
    return np.isfinite(frame.xyz[..., 0])


VIEWS = {
    "front": FRONT,
    "far": camera((-5, -30, 14), (5, 0, 2), 25),
    "grazing the wall": camera((-2, -0.8, 2), (6, 0, 2)),
    "grazing the floor": camera((1, -7, 0.5), (4, -1, 0)),
    "in the corner": camera((3, -1.5, 1), (4, 0, 0)),
}


@pytest.mark.parametrize("name", VIEWS)
def test_surfaces_have_no_seam_and_do_not_bloat(court, renderer, name):
    view = VIEWS[name]
    frame, (solid, _) = renderer.render(view), ray_cast(view)
    inside = ndimage.binary_erosion(solid, iterations=3)
    holes = (inside & ~covered(frame)).sum()
    assert inside.sum() > 2000
    assert holes <= (0 if frame.stats["triangles"] else 0.004 * inside.sum())
    seen = frame.xyz[covered(frame)]
    pixel = np.linalg.norm(seen - view.eye, axis=1) * 2 * np.tan(np.radians(view.fov) / 2) / SIZE[1]
    assert (court[1].query(seen)[0] < 2 * np.maximum(pixel, SPACING)).all()
    assert frame.stats["max_error_px"] <= 1


def test_the_window_stays_open(renderer):
    window = ndimage.binary_erosion(ray_cast(FRONT)[1], iterations=2)
    assert window.sum() > 100
    assert not covered(renderer.render(FRONT))[window].any()


def test_without_planes_the_same_picture_takes_many_more_points(court):
    frames = []
    for without in (BARE, BARE + ",planes"):
        with farfield.Renderer(court[0], size=SIZE, without=without) as renderer:
            frames.append(renderer.render(FRONT))
    hybrid, plain = frames
    assert plain.stats["triangles"] == 0 < hybrid.stats["triangles"]
    assert hybrid.stats["points"] < 0.15 * plain.stats["points"]
    assert np.abs(hybrid.color.astype(int) - plain.color).mean() < 3


def regions(frame):
    """The pixels well inside the wall, the floor and the bush."""
    x, y, z = np.moveaxis(local(frame.xyz), 2, 0)
    parts = (y > -0.1) & (z > 0.3), (z < 0.1) & (y < -0.3) & (x < 7), (y < -1) & (z > 0.4)
    return [ndimage.binary_erosion(part) for part in parts]


def test_colours_change_at_run_time(restyled):
    frame = restyled()
    wall, floor, bush = regions(frame)
    assert [frame.color[part][:, :3].mean(0).argmax() for part in (wall, bush, floor)] == [0, 1, 2]
    x, _, z = local(frame.xyz)[wall].T

    def wall_colour(**look):
        return restyled(eye_dome=0, **look).color[wall][:, :3].astype(float)

    assert np.corrcoef(wall_colour(color="intensity").sum(1), x)[0, 1] > 0.97
    red, _, blue = wall_colour(color="height").T
    assert np.corrcoef(red - blue, z)[0, 1] > 0.6
    assert wall_colour(color_range=(500, 600)).std(0).max() < 2
    by_class = restyled(color="class").color[..., :3]
    assert all(by_class[part].std(0).max() < 4 for part in (wall, floor, bush))
    assert len({tuple(np.median(by_class[part], 0)) for part in (wall, floor, bush)}) == 3


def test_a_wall_of_one_colour_shows_no_edges_of_tiles(restyled):
    frame = restyled(camera((5, -4, 1.8), (5, 0, 1.8)))
    wall = regions(frame)[0]
    assert wall.sum() > 20_000
    assert np.ptp(frame.color[wall][:, :3], axis=0).max() <= 6


def test_a_saved_picture_can_have_a_legend(restyled, tmp_path):
    for color in ("class", "height"):
        frame = restyled(color=color, legend=True)
        frame.save(tmp_path / "a.png")
        changed = np.array(Image.open(tmp_path / "a.png"))[..., :3] != frame.color[..., :3]
        assert changed[-30:, :60].any()
        assert not changed[:, 200:].any()


def test_classes_are_filtered_at_run_time(restyled):
    def seen(**look):
        frame = restyled(**look)
        return local(frame.xyz[covered(frame)]).T

    _, y, z = seen(classes=6)
    assert np.abs(y).max() < 0.15 < 4 < z.max()
    _, y, z = seen(classes=None, hide_classes=[6, 5])
    assert np.abs(z).max() < 0.15 < 3 < -y.min()
    assert not seen(classes=[200]).size


def test_point_size_scales_the_points(restyled):
    areas = [covered(restyled(classes=5, point_size=size)).sum() for size in (0.3, 1, 3)]
    assert areas[0] < areas[1] < areas[2]


def test_eye_dome_lighting_gives_shape_to_a_cloud_of_one_colour(restyled):
    flat, domed = (
        restyled(color="height", color_range=(-9, -8), eye_dome=strength) for strength in (0, None)
    )
    wall, floor, bush = regions(flat)
    before, after = (frame.color[..., :3].mean(axis=2) for frame in (flat, domed))
    assert before[covered(flat)].std() < 1
    assert after[bush].std() > 5
    assert np.median(after[wall]) > np.median(after[floor]) + 3
    assert np.array_equal(after[~covered(flat)], before[~covered(flat)])


def test_a_minor_class_is_whole_in_coarse_nodes(tmp_path):
    """Grass outnumbers the ground under it in every coarse cell."""
    random = np.random.default_rng(1)
    ground, _ = sheet(random, [0, -5, 0], [10, 0, 0], [0, 5, 0], 0.08)
    grass, _ = sheet(random, [0, -5, 0.01], [10, 0, 0], [0, 5, 0], SPACING)
    labels = np.repeat([2, 3], [len(ground), len(grass)])
    path = write_las(tmp_path / "a.las", placed(np.vstack([ground, grass])), classification=labels)
    with farfield.Renderer(build_cloud(path, tmp_path / "a.h5"), SIZE, without=BARE) as renderer:
        view = camera((5, -30, 50), (5, -2, 0))
        whole = covered(renderer.render(view)).sum()
        renderer.restyle({"cloud.classes": [2]})
        assert covered(renderer.render(view)).sum() > 0.97 * whole > 200


def test_a_forest_looks_as_it_does_in_plain_points(tmp_path):
    path = write_las(tmp_path / "a.las", woods(np.random.default_rng(3), 110, 50))
    views = [
        farfield.Camera(tuple(ORIGIN + eye), tuple(ORIGIN + np.array([25, 25, 8])), 40)
        for eye in np.array([[25, -70, 9], [-60, -60, 70], [25, -250, 60]])
    ]
    frames = []
    for planes in (True, False):
        scene = build_cloud(path, tmp_path / f"{planes}.h5", planes=planes)
        with farfield.Renderer(scene, size=SIZE, without=BARE) as renderer:
            frames.append([renderer.render(view) for view in views])
    for hybrid, plain in zip(*frames, strict=True):
        assert hybrid.stats["points"] + 2 * hybrid.stats["triangles"] <= plain.stats["points"]
        assert covered(hybrid).sum() == pytest.approx(covered(plain).sum(), rel=0.04)
        assert np.abs(hybrid.color.astype(int) - plain.color).mean() < 4


def test_one_file_gives_terrain_and_a_cloud_that_share_depth(tmp_path, monkeypatch):
    from farfield.sources.points import gridding

    monkeypatch.setattr(gridding, "cache_folder", lambda: tmp_path)
    random = np.random.default_rng(2)
    ground, _ = sheet(random, [-10, -15, 0], [30, 0, 0], [0, 30, 0], 0.3)
    wall, _ = sheet(random, [0, 0, -3], [10, 0, 0], [0, 0, 6], 0.08)
    labels = np.repeat([2, 6], [len(ground), len(wall)])
    write_las(tmp_path / "a.laz", placed(np.vstack([ground, wall])), classification=labels)
    (tmp_path / "scene.toml").write_text(
        """
        [datasets]
        scan = { kind = "points", path = "a.laz" }
        dtm = { kind = "elevation", path = "a.laz" }
        [representations]
        ground = { kind = "terrain", elevation = "dtm" }
        cloud = { kind = "points", points = "scan", classes = [6] }
        """
    )
    with farfield.Renderer(farfield.build(tmp_path / "scene.toml", jobs=1), SIZE) as renderer:
        frame = renderer.render(FRONT)
        renderer.restyle({"cloud.eye_dome": 0})
        unlit = renderer.render(FRONT)
    _, y, z = np.moveaxis(local(frame.xyz), 2, 0)
    assert -0.2 < np.nanmin(z) < 2.9 < np.nanmax(z)
    terrain = (y < -0.5) & (np.abs(z) < 0.1)
    assert terrain.sum() > 2000
    assert np.array_equal(frame.color[terrain], unlit.color[terrain])


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    """A scanned floor, with a scanned wall along y = 0 and a house of 4 x 2 x 3 m beside it."""
    folder, random = tmp_path_factory.mktemp("yard"), np.random.default_rng(5)
    floor, _ = sheet(random, [0, -8, 0], [12, 0, 0], [0, 8, 0], 0.06)
    wall, _ = sheet(random, [0, 0, 0], [4, 0, 0], [0, 0, 3], 0.06)
    write_las(folder / "a.las", np.vstack([floor, wall]) + YARD, color=[170, 160, 150])
    house = shapely.box(YARD[0] + 7, YARD[1], YARD[0] + 11, YARD[1] + 2)
    houses = write_footprints(folder / "a.gpkg", [house], h=[3.0])
    declaration = farfield.Declaration(
        datasets={
            "scan": {"kind": "points", "path": folder / "a.las"},
            "houses": {"kind": "buildings", "path": houses, "height": "h"},
        },
        representations={
            "cloud": {"kind": "points", "points": "scan"},
            "town": {"kind": "mesh", "buildings": "houses", "floor": False},
        },
    )
    return farfield.build(declaration, output=folder / "scene.h5", jobs=1)


@pytest.mark.usefixtures("rasteriser")
@pytest.mark.parametrize("without", ["", ",planes"], ids=["planes", "plain"])
def test_points_are_dark_where_a_house_or_the_scan_itself_hides_the_sun(yard, without):
    sun, frames = farfield.Sun(azimuth=0, elevation=31), []  # 3 m cast 5 m to the south
    view = farfield.Camera(np.add(YARD, (6, -11, 9)), np.add(YARD, (6, -4, 0)), 50)
    for off in ("ambient", "shadows"):
        with farfield.Renderer(yard, SIZE, sun=sun, without=off + without) as renderer:
            frames.append(renderer.render(view))
    shaded, plain = frames
    x, y, z = np.moveaxis(shaded.xyz - YARD, 2, 0)
    floor = (abs(z) < 0.1) & (y < -0.5) & (shaded.layer == shaded.layers.index("cloud"))
    light = shaded.color[..., 1] / plain.color[..., 1]
    behind_wall, behind_house = (np.maximum(abs(x - at) - 2, -5 - y) for at in (2, 9))
    for metres_outside in behind_wall, behind_house:
        assert (inside := floor & (metres_outside < -0.5)).sum() > 1000
        assert (light[inside] < 0.8).mean() > 0.99
    assert (outside := floor & (np.minimum(behind_wall, behind_house) > 0.3)).sum() > 3000
    assert (light[outside] > 0.98).mean() > 0.99


@pytest.mark.parametrize("without", [BARE, BARE + ",planes"])
def test_features_are_picked_highlighted_and_hidden_on_a_cloud(tmp_path, without):
    random, pieces, features = np.random.default_rng(4), [], []
    ground = sheet(random, [-16, -10, 0], [42, 0, 0], [0, 30, 0], 0.3)[0]
    x, y, _ = ground.T
    pieces.append(ground[np.maximum(abs(abs(x - 5) - 6), abs(y - 5)) > 5])  # None under a roof.
    for name, x in (("left", -6), ("right", 6)):
        pieces.append(sheet(random, [x, 0, 0], [10, 0, 0], [0, 0, 4], 0.1)[0])
        pieces.append(sheet(random, [x, 0, 4], [10, 0, 0], [0, 10, 0], 0.1)[0])
        ring = placed([[x, 0, 0], [x + 10, 0, 0], [x + 10, 10, 0], [x, 10, 0], [x, 0, 0]])[:, :2]
        geometry = {"type": "Polygon", "coordinates": [ring.tolist()]}
        features.append({"type": "Feature", "properties": {"id": name}, "geometry": geometry})
    write_las(tmp_path / "a.las", placed(np.vstack(pieces)), color=[120, 130, 150])
    collection = {"type": "FeatureCollection", "features": features}
    (tmp_path / "a.geojson").write_text(json.dumps(collection))
    (tmp_path / "scene.toml").write_text(
        f"""
        [datasets]
        scan = {{ kind = "points", path = "a.las" }}
        houses = {{ kind = "features", path = "a.geojson", crs = "{CRS}" }}
        [representations]
        cloud = {{ kind = "points", points = "scan" }}
        info = {{ kind = "semantics", features = "houses", points = "scan" }}
        """
    )
    scene, left, right = farfield.build(tmp_path / "scene.toml", jobs=1), (80, 62), (80, 178)
    with farfield.Renderer(scene, SIZE, without=without) as renderer:
        before = renderer.render(FRONT)
        assert [before.pick(x, y).feature.id for y, x in (left, right)] == ["left", "right"]
        renderer.highlight("left")
        change = np.abs(renderer.render(FRONT).color.astype(int) - before.color).sum(axis=2)
        assert change[left] > 30 > 3 > change[right]
        renderer.highlight(None)
        renderer.hide("right")
        after = renderer.render(FRONT)
        assert covered(after)[left]
        x, _, z = local(after.xyz[covered(after)]).T
        assert z[x > 5].max(initial=0) < 0.6  # The ground under a hidden feature stays.
