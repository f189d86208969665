"""Calibrated cameras, against OpenCV's projection and an exact ray cast."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import cv2
import numpy as np
import pyproj
import pytest
from scipy.spatial.transform import Rotation

import farfield
from farfield import Camera, FarfieldError, Sun
from farfield.viewer.bookmarks import Bookmarks
from tests.support import commands
from tests.support.blocks import BOXES, SLOPE, cast, features_seen, unit
from tests.support.cities import CRS, X, Y
from tests.support.everything import FIRST_FORMAT, FROZEN, camera_on, options_for
from tests.support.pixel_features import feature_ids


def at(x, y, z):
    return np.array([X + x, Y + y, z], float)


SIZE = 192, 128
ORIGIN = at(0, 0, 0)
EYE, TARGET = at(75, -40, 140), at(36, 36, 115)
PLAIN = Camera(EYE, TARGET)
K = np.array([[150.0, 0, 81.3], [0, 171.0, 70.8], [0, 0, 1]])
TERMS = [-0.21, 0.06, 0.004, -0.003, -0.01, 0.03, 0.01, 0.002, 0.01, -2e-3, 5e-3, 1e-3, 0.03, -0.04]
ARRAYS = "color", "depth", "normal", "layer", "feature"


def pose(roll=25.0, eye=EYE, target=TARGET):
    ahead = unit(target - eye)
    right = unit(np.cross(ahead, (0, 0, 1)))
    turn = Rotation.from_euler("z", -roll, degrees=True).as_matrix()
    rotation = turn @ np.array([right, np.cross(ahead, right), ahead])
    return rotation, -rotation @ eye


def calibrated(distortion=None, roll=25.0, matrix=K, **more):
    return Camera.from_opencv(matrix, *pose(roll), SIZE, distortion, **more)


def by_opencv(points, distortion=None, matrix=K, fisheye=False):
    rotation, shift = pose()
    local, none = (points @ rotation.T + shift).reshape(-1, 1, 3), np.zeros(3)
    project = cv2.fisheye.projectPoints if fisheye else cv2.projectPoints
    return project(local, none, none, matrix, np.array(distortion or [0.0] * 4))[0][:, 0]


@pytest.fixture(scope="module")
def renderer(blocks):
    with farfield.Renderer(blocks, SIZE, error=0.05, look={"layout.base": "none"}) as opened:
        yield opened


@pytest.fixture(scope="module")
def tops(renderer):
    return {each.id: each.bounds[5] for each in renderer.find(list(BOXES))}


def assert_same(frame, other):
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(frame, name), getattr(other, name), name)


def share_as_cast(frame, rays, tops):
    """Of the pixels that show the middle of the scene."""
    points, normals, names = cast(np.subtract(frame.camera.eye, ORIGIN), rays, tops)
    inner = (np.abs(points[..., :2] - 48) < 100).all(axis=2)
    assert set(names[inner]) == {"", *BOXES}
    right = np.linalg.norm(frame.xyz - ORIGIN - points, axis=2) < 0.25
    right &= (frame.normal * normals).sum(axis=2) > 0.999
    right &= np.array(frame.layers)[frame.layer] == np.where(names == "", "ground", "city")
    return (right & (feature_ids(frame) == names))[inner].mean()


@pytest.mark.parametrize(
    ("distortion", "fisheye"),
    [(TERMS[:count], False) for count in (0, 4, 5, 8, 12, 14)]
    + [([0.25, 0, 0, 0], False), ([0.04, -0.01, 0.002, 0], True)],
)
def test_points_land_on_their_pixels_and_lie_on_the_surfaces(renderer, tops, distortion, fisheye):
    frame = renderer.render(calibrated(distortion, fisheye=fisheye))
    drawn = frame.layer >= 0
    assert 0.3 < drawn.mean() < 0.95
    centres = np.argwhere(drawn)[:, ::-1]
    assert np.abs(by_opencv(frame.xyz[drawn], distortion, fisheye=fisheye) - centres).max() < 1e-3
    for empty in np.isnan(frame.depth), np.isnan(frame.normal[..., 0]), np.isnan(frame.xyz[..., 0]):
        assert np.array_equal(empty, ~drawn)
    rotation, shift = pose()
    assert frame.depth.dtype == np.float32
    np.testing.assert_allclose(frame.depth, frame.xyz @ rotation[2] + shift[2], rtol=1e-5)
    with np.errstate(invalid="ignore"):
        assert share_as_cast(frame, frame.xyz - EYE, tops) > (0.985 if distortion else 0.997)
    row, column = np.argwhere(feature_ids(frame) == "tall")[40]
    picked = frame.pick(column, row)
    assert picked.feature.id == "tall"
    np.testing.assert_allclose(picked.xyz, frame.xyz[row, column], rtol=0, atol=1e-6)


def test_colours_stay_with_their_surfaces_under_distortion(blocks):
    look = {"layout.background": "#ff00ff", "layout.base": "none"}
    with farfield.Renderer(blocks, SIZE, look=look, without="shadows") as renderer:
        frame = renderer.render(calibrated(TERMS[:5]))
        assert np.array_equal((frame.color == (255, 0, 255)).all(axis=2), frame.layer < 0)
        renderer.restyle({"layout.background": "transparent"})
        assert np.array_equal(renderer.render(frame.camera).alpha == 0, frame.layer < 0)


def test_pixels_that_no_ray_reaches_are_empty(renderer):
    frame = renderer.render(calibrated([-0.5, 0, 0, 0]))
    rows, columns = np.indices(SIZE[::-1])
    radii = np.hypot((columns - K[0, 2]) / K[0, 0], (rows - K[1, 2]) / K[1, 1])
    turning = (2 / 3) ** 1.5  # the most that r - r^3 / 2 reaches
    beyond = radii > turning
    assert beyond.any() and not frame.color[beyond].any() and (frame.layer[beyond] == -1).all()
    assert frame.color[radii < turning - 0.002].any(axis=1).all()
    far_aside = EYE + 50 * np.array([1.3, 0, 1]) @ pose()[0]  # the polynomial folds it back in
    assert np.isnan(frame.project(far_aside).pixels).all()


def test_a_panorama_has_all_directions_and_no_seam(renderer, tops):
    eye, (width, height) = at(38, 40, 112), (384, 192)
    frame = renderer.render(Camera.panorama(eye, (width, height), heading=30))
    rows, columns = np.indices((height, width)) + 0.5
    around, up = np.radians(columns / width * 360 - 150), np.radians(90 - rows / height * 180)
    rays = np.dstack([np.sin(around) * np.cos(up), np.cos(around) * np.cos(up), np.sin(up)])
    assert share_as_cast(frame, rays, tops) > 0.99
    np.testing.assert_allclose(frame.depth, np.linalg.norm(frame.xyz - eye, axis=2), rtol=1e-5)
    # Between neighbours of one surface, the colour changes no more across a cube's edge.
    turned = rays @ Rotation.from_euler("z", -30, degrees=True).as_matrix()
    face = np.concatenate([turned, -turned], axis=2).argmax(axis=2)
    for axis in 0, 1:
        steps = np.abs(frame.color.astype(int) - np.roll(frame.color, 1, axis)).max(axis=2)
        same, seam = (frame.layer == np.roll(frame.layer, 1, axis)), face != np.roll(face, 1, axis)
        same[0] = False
        for part in same & (frame.layer < 0), same & (frame.layer >= 0):
            assert steps[part & seam].mean() < 1.5 * steps[part & ~seam].mean() + 0.5


@pytest.mark.parametrize("name", FROZEN)
def test_a_quarter_turn_and_a_shifted_centre_only_move_the_pixels(name):
    camera, side = camera_on(name), 96
    matrix, rotation, shift, _ = camera.to_opencv((side, side))
    matrix[:2, 2] += 11, -17
    cropped = Camera.from_opencv(matrix, rotation, shift, (side, side))
    with farfield.Renderer(farfield.open(FIRST_FORMAT), (side, side), **options_for(name)) as drawn:
        level, rolled, moved = map(drawn.render, (camera, replace(camera, roll=90), cropped))
        assert (level.layer >= 0).mean() > 0.02
        pairs = [
            (level, np.s_[:], rolled, lambda array: np.rot90(array, -1)),
            (level, np.s_[17:, :-11], moved, lambda array: array[:-17, 11:]),
        ]
        for one, part, other, undo in pairs:
            same = np.isclose(one.depth[part], undo(other.depth), rtol=0.02, equal_nan=True)
            assert same.mean() > 0.96
            assert (one.feature[part] == undo(other.feature)).mean() > 0.98
            assert np.abs(one.color[part].astype(int) - undo(other.color)).mean() < 3


def test_culling_and_tiles_change_nothing_under_roll(blocks, rasteriser, monkeypatch):
    street = Camera.from_opencv(K, *pose(-40, at(70, 12, 110), at(9, 66, 106)), SIZE)
    with farfield.Renderer(blocks, SIZE, without="occlusion") as renderer:
        whole = renderer.render(street)
    monkeypatch.setattr("farfield.render.readback.tile_size", lambda _: (128, 96))
    with farfield.Renderer(blocks, SIZE) as renderer:
        tiled = renderer.render(street)
    assert np.isclose(whole.depth, tiled.depth, rtol=1e-3, equal_nan=True).mean() > 0.998
    assert np.abs(whole.color.astype(int) - tiled.color).mean() < 0.5


def test_a_rolling_camera_reuses_its_last_picture(blocks, renderer):
    cameras = [replace(PLAIN, roll=20 + step / 2) for step in range(4)]
    with farfield.Renderer(blocks, SIZE, with_="sprites", look={"layout.base": "none"}) as moving:
        last = [moving.render(each) for each in cameras][-1]
    assert last.stats["reused"] > 0.3
    first, _, _, wanted = (renderer.render(each).color.astype(int) for each in cameras)
    assert np.abs(last.color - wanted).mean() < 0.5 * np.abs(first - wanted).mean()


@pytest.mark.parametrize("distortion", [None, TERMS[:5]])
def test_labels_stand_on_their_places(blocks, tops, distortion):
    places = {"roof": (53, 40, tops["tall"]), "behind": (47, 53, 104)}
    labels = [{"text": text, "at": at(*place).tolist()} for text, place in places.items()]
    with farfield.Renderer(blocks, SIZE, look={"layout.labels": labels}) as renderer:
        (label,) = renderer.render(calibrated(distortion)).labels
    assert label.text == "roof"
    assert np.abs(by_opencv(ORIGIN + places["roof"], distortion) + 0.5 - label.place).max() < 0.5


def test_a_panorama_has_labels_all_round(blocks):
    places = {"east": (60, 0), "south": (30, -30), "west": (0, 0)}
    labels = [{"text": text, "at": [X + x, Y + y]} for text, (x, y) in places.items()]
    with farfield.Renderer(blocks, SIZE, look={"layout.labels": labels}) as renderer:
        frame = renderer.render(Camera.panorama(at(30, 0, 125), (512, 256), heading=45))
    found = {each.text: each.place[0] for each in frame.labels}
    assert found == pytest.approx({"east": 320, "south": 448, "west": 64}, abs=0.1)


@pytest.mark.parametrize("roll", [0, 30, -120])
def test_the_north_arrow_follows_the_roll(blocks, roll):
    above = Camera(at(48, 48, 300), at(48, 48, 100), roll=roll)
    with farfield.Renderer(blocks, (320, 240), look={"layout.north_arrow": True}) as renderer:
        frame = renderer.render(above)
    start, end = frame.project([at(48, 48, 100), at(48, 58, 100)]).pixels
    arrow, letter = frame._sheet().marks[-2:]
    middle = np.add((letter.x, letter.y), np.divide(letter.stamp.size, 2)) - letter.stamp.origin
    assert unit(middle - (arrow.x, arrow.y)) @ unit(end - start) > 0.95


@pytest.mark.parametrize("distortion", [None, TERMS])
def test_projection_gives_opencvs_pixels_and_a_ray_casts_visibility(blocks, tops, distortion):
    random = np.random.default_rng(3)
    downwards = np.broadcast_to([1e-9, 1e-9, -1], (40, 100, 3))
    starts = np.dstack([random.uniform(0, 90, (40, 100, 2)), np.full((40, 100), 300)])
    surface = cast(starts, downwards, tops)[0]
    with farfield.Renderer(blocks, SIZE, without="shadows") as renderer:
        renderer.render(calibrated(distortion))
        for points in surface, np.add(surface, (0, 0, 6)):
            pixels, visible = renderer.project(points + ORIGIN)
            wanted = by_opencv(points + ORIGIN, distortion).reshape(pixels.shape)
            np.testing.assert_allclose(pixels, wanted, atol=1e-5)
            rays = points + ORIGIN - EYE
            met = cast(EYE - ORIGIN, rays, tops)[0] + ORIGIN - EYE
            free = ~(np.linalg.norm(met, axis=2) < np.linalg.norm(rays, axis=2) - 1e-3)
            free &= (np.abs(wanted + 0.5 - np.divide(SIZE, 2)) < np.divide(SIZE, 2)).all(axis=2)
            assert 0.2 < free.mean() < 0.8
            assert visible[free].mean() > 0.98 and visible[~free].mean() < 0.04
        pixels, visible = renderer.project([2 * EYE - TARGET, [np.nan] * 3])
        assert np.isnan(pixels).all() and not visible.any()
        assert renderer.project(np.zeros((0, 3))).pixels.shape == (0, 2)
        roof = at(19, 66, tops["far"])
        assert renderer.project(roof, Camera(at(19, 66, 200), roof, ortho=40)).visible
        with pytest.raises(FarfieldError, match="x, y and z"):
            renderer.project([[1, 2]])


def test_many_frames_are_those_of_single_calls(blocks, rasteriser):
    cameras = [replace(PLAIN, roll=10 * step) for step in range(4)]
    cameras += [calibrated(TERMS[:5]), PLAIN.resized((90, 70)), PLAIN, PLAIN]
    with farfield.Renderer(blocks, SIZE, supersample=1 + (rasteriser == "indirect")) as renderer:
        frames, busy = [], []
        for frame in renderer.render_many(iter(cameras)):
            assert frame.normal.shape == frame.color.shape
            frames.append(frame)
            busy.append(renderer._readback.in_flight is not None)
        assert busy[2]  # reading arrays did not wait for the next
        assert [each.camera for each in frames] == cameras
        for frame in frames:
            assert_same(frame, renderer.render(frame.camera))
        assert frames[5].color.shape == (70, 90, 3)
        assert list(renderer.render_many([])) == []
        for _ in renderer.render_many(cameras):
            break
        assert renderer._readback.in_flight is None


def test_the_sun_and_the_layers_change_on_an_open_renderer(blocks):
    low = Sun(azimuth=100, elevation=12)
    with farfield.Renderer(blocks, SIZE) as renderer:
        frames = []
        for frame in renderer.render_many([PLAIN] * 3):
            frames.append(frame)
            renderer.sun, renderer.layers = low, ["ground"] if len(frames) == 2 else None
        renderer.layers = "ground"
        with pytest.raises(FarfieldError, match="no representation 'grund'"):
            renderer.layers = "grund"
        with pytest.raises(FarfieldError, match=r"farfield\.Sun"):
            renderer.sun = (100, 12)
        assert (renderer.sun, renderer.layers) == (low, ["ground"])
        options = {}, {"sun": low}, {"sun": low, "layers": "ground"}
        for frame, keywords in zip(frames, options, strict=True):
            with farfield.Renderer(blocks, SIZE, **keywords) as fresh:
                assert_same(frame, fresh.render(PLAIN))
    assert not np.array_equal(frames[0].color, frames[1].color)
    assert frames[0].features == frames[2].features


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_pickled_scene_is_drawn_in_a_worker(blocks, renderer, method):
    frame = renderer.render(calibrated())
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        found, ids = pool.submit(features_seen, blocks, frame.camera).result()
    assert ids == frame.features
    assert np.array_equal(found, frame.feature)


def test_a_renderer_and_a_frame_say_what_to_send_to_a_worker_instead(renderer):
    for each, advice in (renderer, "send the scene"), (renderer.render(PLAIN), "send its arrays"):
        with pytest.raises(TypeError, match=advice):
            pickle.dumps(each)


def test_a_pack_is_pickled_without_its_data(blocks, tmp_path):
    farfield.pack(blocks.path, tmp_path / "pack.h5")
    twin = pickle.loads(pickle.dumps(farfield.open(tmp_path / "pack.h5")))
    assert twin.info()["representations"] == blocks.info()["representations"]


@pytest.mark.parametrize("seed", range(20))
def test_opencvs_matrices_come_back(seed):
    rotation = Rotation.random(random_state=seed).as_matrix()
    if seed < 8:  # straight down or up, and next to it
        angles = seed * 50, 180 * (seed % 2) + (0, 1e-10, 1e-6, 1e-3)[seed // 2]
        rotation = Rotation.from_euler("zx", angles, degrees=True).as_matrix()
    camera = Camera.from_opencv(
        K, cv2.Rodrigues(rotation)[0] if seed > 15 else rotation, -rotation @ EYE, SIZE, TERMS
    )
    matrix, found, shift, distortion = pickle.loads(pickle.dumps(camera)).to_opencv()
    np.testing.assert_allclose(found, rotation, atol=1e-9)
    np.testing.assert_allclose(-found.T @ shift, EYE, rtol=0, atol=1e-5)
    assert (matrix.tolist(), distortion.tolist()) == (K.tolist(), TERMS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"R": 2 * np.eye(3)}, "R is no rotation.*scales by 2"),
        ({"R": np.diag([1, 1, -1])}, "mirror image"),
        ({"R": np.eye(4)}, "R must be 3 x 3 numbers, not 4 x 4"),
        ({"R": np.full((3, 3), np.nan)}, "R must be finite"),
        ({"t": [1, 2]}, "t must be 3 numbers"),
        ({"K": K.T}, "may be transposed"),
        ({"K": K * [[-1], [1], [1]]}, "positive focal lengths"),
        ({"K": K + np.diag([2.0, 0], 1)}, "no skew"),
        ({"K": [[0.8, 0, 0.5], [0, 1.2, 0.5], [0, 0, 1]]}, "must be in pixels"),
        ({"K": "K"}, "K must be numbers"),
        ({"size": (0, 10)}, "positive whole numbers"),
        ({"distortion": [0.1] * 6}, "4 or 5 or 8 or 12 or 14 coefficients"),
        ({"distortion": [0.1] * 5, "fisheye": True}, "must have 4 coefficients"),
    ],
)
def test_a_bad_calibration_is_refused(change, message):
    with pytest.raises(FarfieldError, match=message):
        Camera.from_opencv(**{"K": K, "R": np.eye(3), "t": EYE, "size": SIZE} | change)


def test_heights_above_the_ground(blocks):
    given = Camera(at(70, 0, 1.7), at(10, 40, 5))
    placed = farfield.above_ground(blocks, given)
    wanted = at(70, 0, 101.7 + 70 * SLOPE[0]), at(10, 40, 105 + SLOPE @ (10, 40))
    np.testing.assert_allclose([placed.eye, placed.target], wanted, rtol=0, atol=0.02)
    outwards = farfield.above_ground(blocks, replace(given, target=at(9000, 0, 1.7)))
    assert outwards.target[2] == outwards.eye[2]
    degrees = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(*given.eye[:2])
    by_degrees = farfield.camera_at(blocks, *degrees, 1.7, above_ground=True)
    assert by_degrees.eye == pytest.approx(placed.eye, rel=0, abs=1e-3)
    with pytest.raises(FarfieldError, match="no ground under the eye"):
        farfield.above_ground(blocks, Camera(at(-500, 0, 2), TARGET))


def test_the_flags_give_the_same_cameras(blocks, renderer, tmp_path):
    eye, target = at(70, 0, 20), at(10, 40, 5)
    given = farfield.above_ground(blocks, Camera(eye, target, roll=20))
    common = "render", blocks.path, "-o", tmp_path / "a.png", "--xyz", tmp_path / "a.npy"
    common += "--eye", ",".join(map(str, eye)), "--above-ground", "--error", 0.05
    for flags, camera in (
        (["--target", ",".join(map(str, target)), "--roll", 20], given),
        (["--panorama"], Camera.panorama(given.eye, SIZE)),
    ):
        done = commands.farfield(*common, "--size", "192x128", *flags)
        assert done.status == 0, done.err
        np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), renderer.render(camera).xyz)
    refused = commands.farfield("render", blocks.path, "--above-ground")
    assert refused.status == 2 and "goes with --eye" in refused.err


def test_bookmarks_and_flights_keep_the_roll(tmp_path):
    rolled = Camera(EYE, TARGET, roll=-12)
    Bookmarks(tmp_path / "scene.h5").add(rolled)
    assert Bookmarks(tmp_path / "scene.h5").read()[0].camera == rolled
    assert {each.roll for each in farfield.Flight.orbit(rolled).cameras(5)} == {-12}


def test_a_calibrated_cameras_scale_bar_holds_where_it_looks(blocks):
    above = Camera(at(70, 70, 900), at(70, 70, 100 + SLOPE @ (70, 70)), 10)
    same = Camera.from_opencv(*above.to_opencv((480, 320))[:3], (480, 320))
    with farfield.Renderer(blocks, (480, 320), look={"layout.scale_bar": True}) as renderer:
        first, second = (renderer.render(each) for each in (above, same))
    assert (first.picture != first.color).any()
    assert (np.abs(first.picture.astype(int) - second.picture) > 30).mean() < 1e-4


@pytest.mark.parametrize("options", [{"exaggeration": 2}, {"curvature": True}])
def test_a_bent_pictures_arrays_stay_in_true_metres(blocks, options):
    with farfield.Renderer(blocks, SIZE, error=0.05, without="shadows", **options) as renderer:
        frame = renderer.render(calibrated(TERMS[:5]))
    ground = frame.xyz[frame.layer == frame.layers.index("ground")] - ORIGIN
    assert np.median(np.abs(ground[:, 2] - 100 - ground[:, :2] @ SLOPE)) < 0.02
    assert frame.depth.dtype == np.float32
    np.testing.assert_allclose(frame.depth, (frame.xyz - EYE) @ pose()[0][2], rtol=1e-5)
    drawn = frame.layer >= 0
    pixels = frame.project(frame.xyz[drawn]).pixels
    np.testing.assert_allclose(pixels, np.argwhere(drawn)[:, ::-1], atol=1e-4)
