import math

import numpy as np
import pytest

from farfield import Camera
from farfield.viewer.navigation import Navigator
from tests.support.hamlet import pixel_of

SIZE = (800, 600)
BOUNDS = (0, 0, 0, 10_000, 10_000, 900)
START = Camera((5000, 2000, 2500), (5000, 5000, 0))
POINT = np.array([5600.0, 4400.0, 300.0])


def hills(x, y, _z=0):
    return 450 + 450 * math.sin(x / 300) * math.cos(y / 400)


def flat(*_):
    return 0.0


def navigator(camera=START, ground=flat, exaggeration=1.0):
    return Navigator(camera, SIZE, BOUNDS, ground, exaggeration)


def seen(moved, point=POINT, exaggeration=1.0):
    stretch, camera = np.array([1, 1, exaggeration]), moved.camera
    stretched = Camera(camera.eye * stretch, camera.target * stretch, camera.fov)
    return pixel_of(point * stretch, stretched, SIZE)


def finish(moved, seconds=1 / 30):
    cameras = []
    while moved.animating:
        moved.advance(seconds)
        cameras.append(moved.camera)
    return cameras


@pytest.mark.parametrize("exaggeration", [1.0, 3.0])
def test_the_point_that_is_held_follows_the_cursor(exaggeration):
    moved = navigator(exaggeration=exaggeration)
    moved.drag(POINT, seen(moved, POINT, exaggeration), (120, 510))
    assert seen(moved, POINT, exaggeration) == pytest.approx((120, 510))
    assert moved.camera.eye[2] == pytest.approx(2500)
    moved.orbit(POINT, 1.0, -0.3)
    moved.zoom(POINT, 3)
    finish(moved)
    assert seen(moved, POINT, exaggeration) == pytest.approx((120, 510))


def test_dragging_to_the_horizon_does_not_throw_the_eye_away():
    moved = navigator(Camera((5000, 2000, 50), (5000, 5000, 0)))
    point = np.array([5000.0, 2400, 0])
    start = seen(moved, point)
    for row in range(round(start[1]), 0, -3):
        moved.drag(point, start, start := (400, row))
    assert -4000 < moved.camera.eye[1] < 2000


def test_pulling_a_summit_down_brings_it_nearer():
    moved = navigator(Camera((5000, 2000, 50), (5000, 5000, 50)))
    summit = np.array([5000.0, 6000, 800])
    moved.drag(summit, seen(moved, summit), seen(moved, summit) + np.array([0, 40]))
    assert 2100 < moved.camera.eye[1] < 3000


def test_orbiting_keeps_the_distance_and_never_turns_over():
    moved = navigator()
    moved.orbit(POINT, math.pi / 2, 0)
    ahead = np.subtract(moved.camera.target, moved.camera.eye)
    assert ahead[0] > 0 and ahead[1] == pytest.approx(0, abs=1e-6)
    moved.orbit(POINT, 0, -5)
    assert moved.camera.target[0] > moved.camera.eye[0]
    assert math.dist(moved.camera.eye, POINT) == pytest.approx(math.dist(START.eye, POINT))


@pytest.mark.parametrize("seconds", [1 / 144, 1 / 5])
def test_zooming_is_the_same_at_any_frame_rate_and_stops_short(seconds):
    moved = navigator()
    moved.zoom(POINT, 4)
    finish(moved, seconds)
    assert math.dist(moved.camera.eye, POINT) == pytest.approx(
        math.dist(START.eye, POINT) / 1.25**4
    )
    moved.zoom(POINT, 500)
    finish(moved, seconds)
    assert math.dist(moved.camera.eye, POINT) == pytest.approx(1.0)


def test_speed_is_in_proportion_to_the_height_above_the_ground():
    def covered(height):
        moved = navigator(Camera((0, 0, 500 + height), (0, 100, 0)), lambda *_: 500.0)
        moved.travel((0, 1, 0), 0.1, level=True)
        assert moved.camera.eye[2] == 500 + height
        return moved.camera.eye[1]

    assert covered(2000) == pytest.approx(100 * covered(20))
    assert covered(0.5) > 0.5


def test_flying_goes_where_one_looks():
    moved = navigator()
    moved.look(math.pi / 2, math.atan2(2500, 3000) + math.pi / 4)
    moved.travel((0, 1, 0), 0.1, level=False)
    east, north, up = np.subtract(moved.camera.eye, START.eye)
    assert east > 0 and (north, up) == pytest.approx((0, east), abs=1e-6)


def test_a_journey_is_smooth_and_ends_exactly():
    moved, goal = navigator(ground=hills), Camera((9000, 9000, 950), (9100, 8900, 900), 40)
    moved.fly_to(goal)
    eyes = np.array([START.eye, *(camera.eye for camera in finish(moved, 1 / 200))])
    steps = np.linalg.norm(np.diff(eyes, axis=0), axis=1)
    assert moved.camera == goal
    assert steps.max() < 4 * steps.mean() and max(steps[0], steps[-1]) < 0.05 * steps.max()


def test_approaching_centres_a_point():
    moved = navigator()
    moved.approach(POINT)
    finish(moved)
    assert seen(moved) == pytest.approx((400, 300))
    assert math.dist(moved.camera.eye, POINT) == pytest.approx(math.dist(START.eye, POINT) / 3)


def test_a_first_camera_is_kept_unless_buried_or_orthographic():
    assert navigator().camera == START
    assert navigator(Camera((0, 0, -50), (0, 100, 0))).camera.eye == (0, 0, 0.5)
    above = navigator(Camera((0, 0, 10), (0, 0, 0), 90, ortho=1000)).camera
    assert above.ortho is None and above.eye == pytest.approx((0, 0, 500))


@pytest.mark.parametrize("seed", range(6))
def test_no_sequence_of_moves_goes_under_the_ground(seed):
    random, moved = np.random.default_rng(seed), navigator(ground=hills, exaggeration=1 + seed % 2)
    lowest = math.inf
    for _ in range(200):
        pixel, other = random.uniform(0, SIZE, (2, 2))
        point = moved.guess(pixel)
        action, *arguments = [
            (moved.drag, point, pixel, other),
            (moved.orbit, point, *random.normal(size=2)),
            (moved.look, *random.normal(size=2)),
            (moved.zoom, point, random.normal(5, 8)),
            (lambda *a: moved.travel(*a, level=False), random.normal(-0.3, 1, 3), 0.25),
            (moved.approach, point),
            (moved.face, point, 0.0),
        ][random.integers(7)]
        action(*arguments)
        for camera in [moved.camera, *finish(moved, 0.2)]:
            lowest = min(lowest, camera.eye[2] - hills(*camera.eye))
    assert 0.24 < lowest < 0.51
