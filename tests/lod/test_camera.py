import numpy as np
import pytest

from farfield.errors import UsageError
from farfield.lod.camera import Camera, corners, orthographic, overview, perspective
from farfield.lod.motion import Motion


def test_a_known_point_lands_on_its_pixel():
    view = perspective(Camera((10, 20, 5), (10, 120, 5), fov=90), (200, 100))
    # 50 m ahead the picture is 100 m high, so a metre is a pixel; east is right and up is up.
    assert view.project(np.array([40.0, 70, 25])) == pytest.approx([130, 30, 50])


@pytest.mark.parametrize("seed", range(6))
def test_depth_leads_back_to_the_point(seed):
    random = np.random.default_rng(seed)
    eye = np.array([5e5, 6e6, 100]) + random.normal(size=3)
    forward = random.normal(size=3)
    points = eye + 300 * forward + random.normal(size=(20, 3)) * 20
    views = perspective(Camera(eye, eye + forward), (64, 48)), orthographic(points, forward, (9, 7))
    for view in (*views, views[0].cropped(-5, 3, 20, 30)):
        clip = np.c_[points - view.eye, np.ones(20)] @ view.matrix.T
        x, y, _ = view.project(points).T
        found = view.unproject(x, y, (clip[:, 2] / clip[:, 3]).astype(np.float32))
        assert found == pytest.approx(points, abs=1e-3, rel=0)


def test_a_crop_keeps_the_pixels():
    view = perspective(Camera((0, 0, 9), (3, 8, 1)), (64, 48))
    point = np.array([2.0, 9, 0])
    assert view.cropped(10, -4, 8, 8).project(point) == pytest.approx(
        view.project(point) - (10, -4, 0)
    )


def test_looking_straight_down_puts_north_up():
    view = perspective(Camera((0, 0, 100), (0, 0, 0)), (100, 100))
    x, y, _ = view.project(np.array([5.0, 5, 0]))
    assert x > 50 > y


@pytest.mark.parametrize("size", [(9000, 9000, 100), (5, 5, 80), (9000, 20, 3), (0, 0, 0)])
def test_the_overview_holds_the_whole_box(size):
    low = np.array([4e5, 5e6, -3])
    view = perspective(overview([*low, *low + size], 16 / 9), (160, 90))
    seen = view.project(corners(low, low + size))
    assert (seen > 0).all()
    assert (seen[:, :2] < (160, 90)).all()
    assert not any(size) or (np.ptp(seen[:, :2], axis=0) / (160, 90)).max() > 0.8


@pytest.mark.parametrize(
    "arguments",
    [
        ((0, 0, 0), (0, 0, 0)),
        ((0, 0), (1, 1, 1)),
        ((0, 0, np.nan), (1, 1, 1)),
        ((0, 0, 0), (1, 1, 1), 180),
    ],
)
def test_a_senseless_camera_is_refused(arguments):
    with pytest.raises(UsageError):
        Camera(*arguments)


@pytest.mark.parametrize(
    "camera_at",
    [
        lambda t: Camera((3 * t, -t, 50 + t), (3 * t, 90 - t, t)),
        lambda t: Camera((100 * np.cos(3 + t / 9), 100 * np.sin(3 + t / 9), 40), (0, 0, 0)),
    ],
    ids=["line", "orbit"],
)
def test_motion_foresees_lines_and_orbits(camera_at):
    motion = Motion()
    for frame in range(3):
        motion.observe(perspective(camera_at(frame), (8, 8)))
    truth = perspective(camera_at(22), (8, 8))
    assert not motion.resting
    assert motion.ahead(20).eye == pytest.approx(truth.eye)
    assert motion.ahead(20).axes == pytest.approx(truth.axes)
    motion.observe(perspective(camera_at(2), (8, 8)))
    assert motion.resting
