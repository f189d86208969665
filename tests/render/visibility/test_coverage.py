"""Which pixels a triangle covers: by Vulkan's rules exactly, and with no gap between neighbours."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from farfield.lod.camera import NEAR
from farfield.render.layouts import GUARD_PIXELS, INTEGERS
from farfield.render.visibility.compute import QUEUE_BYTES
from tests.support.primitives import DEPTH_RANGE, deep_view, flat_view, splats, triangles

SIZE = 101, 67
MARGINS = {"compute": GUARD_PIXELS - 2, "small queue": GUARD_PIXELS - 2, "indirect": -1}
"""How far corners may be outside. Mesa cuts a triangle at the picture's rim, and rounds the cut."""
BOTH = pytest.mark.parametrize("name", ["compute", "indirect"])


def twice_area(corners):
    """Negative for those that run anticlockwise in the picture."""
    (bx, by), (cx, cy) = np.moveaxis(corners[..., 1:, :2] - corners[..., :1, :2], (-2, -1), (0, 1))
    return bx * cy - cx * by


def by_the_rules(corners, size):
    """The nearest of level triangles at each pixel, in integers. Of equals, the first stays.

    A centre that is on an edge belongs to the triangle if that is a top edge or a left one.
    """
    numbers = np.full(size[::-1], -1, np.int32)
    for number in np.argsort(corners[:, 0, 2], kind="stable")[::-1]:
        points = np.rint(256 * corners[number, :, :2]).astype(np.int64)
        if not (area := twice_area(points)):
            continue
        points = points[:: 1 if area > 0 else -1]
        (left, top), (right, bottom) = np.clip(
            [points.min(0) // 256, points.max(0) // 256 + 1], 0, size
        )
        y, x = (256 * each + 128 for each in np.ogrid[top:bottom, left:right])
        inside = True
        for (x0, y0), (x1, y1) in zip(points, np.roll(points, -1, 0), strict=True):
            top_or_left = y1 < y0 or (y1 == y0 and x1 > x0)
            inside = inside & ((x1 - x0) * (y - y0) + top_or_left > (y1 - y0) * (x - x0))
        numbers[top:bottom, left:right][inside] = number
    return numbers


def level_triangles(seed, size, count, reach, grid=1.0, name="compute"):
    """Corners on a grid through the pixels' centres. The smaller are nearer, so most show."""
    random, margin = np.random.default_rng(seed), MARGINS[name]
    reaches = np.geomspace(min(2, reach), reach, count)[:, None, None]
    places = random.uniform(0, size, (count, 1, 2)) + reaches * random.uniform(-1, 1, (count, 3, 2))
    places = np.rint(np.clip(places, -margin, np.add(size, margin)) / grid) * grid + 0.5
    distances = 1 + np.arange(count) * 500 // count
    corners = np.dstack([places, np.repeat(distances[:, None], 3, 1)])
    return corners[random.permutation(count)]


@BOTH
@pytest.mark.parametrize("cut", [False, True], ids=["solid", "masked"])
@pytest.mark.parametrize(("reach", "grid"), [(4, 1), (30, 1), (400, 1), (8, 0.5), (60, 1 / 256)])
def test_triangles_cover_what_the_top_left_rule_says(draw, name, cut, reach, grid):
    corners = level_triangles(reach, SIZE, 400, reach, grid, name)
    drawn = draw(name, flat_view(SIZE), triangles(corners, cut=cut))
    expected = by_the_rules(corners, SIZE)
    assert len(np.unique(expected)) > 100
    np.testing.assert_array_equal(drawn.numbers, expected)
    depth = np.where(expected < 0, 0, 1 - corners[expected, 0, 2] / DEPTH_RANGE)
    np.testing.assert_allclose(drawn.depth, depth, atol=1e-6)


@pytest.mark.parametrize(
    "size", [(1, 1), (7, 9), (63, 8), (65, 17), (1, 300), (16384, 9), (9, 16384), (4099, 2053)]
)
def test_targets_of_any_size(draw, size):
    longest = max(*size, 30)
    small, large = level_triangles(1, size, 300, 30), level_triangles(2, size, 24, 2 * longest)
    width, height = np.add(size, GUARD_PIXELS - 0.5)
    low = 0.5 - GUARD_PIXELS
    largest = [[(low, low, 600), (width, low, 600), (low, height, 600)]]
    corners = np.concatenate([small, large, largest])
    drawn = draw("compute", flat_view(size), triangles(corners))
    assert np.array_equal(drawn.numbers, by_the_rules(corners, size))


@BOTH
def test_faces_that_run_clockwise_are_culled(draw, name):
    corners = level_triangles(3, SIZE, 200, 40, name=name)
    drawn = draw(name, flat_view(SIZE), triangles(corners, two_sided=False))
    corners[twice_area(corners) > 0] = 0
    np.testing.assert_array_equal(drawn.numbers, by_the_rules(corners, SIZE))


@pytest.mark.parametrize("name", MARGINS)
@pytest.mark.parametrize("cut", [False, True], ids=["solid", "masked"])
def test_of_equal_depths_the_first_stays_however_often_the_queue_fills(draw, name, cut):
    size, count = (320, 200), 17_000
    assert 4 * INTEGERS["SOLID_WORDS"] * count > 5 * QUEUE_BYTES[0]
    corners = level_triangles(4, size, count, 9, name=name)
    corners[..., 2] = 8 + corners[..., 2] % 2
    # Batches and draws that end within workgroups, and within a filling of the queue.
    parts = zip(np.split(corners, [700, 701, 9000]), (7, 1, 8299, 100), strict=True)
    groups = [triangles(part, each=each, cut=cut) for part, each in parts]
    drawn = draw(name, flat_view(size), *groups)
    np.testing.assert_array_equal(drawn.numbers, by_the_rules(corners, size))


@pytest.mark.parametrize("name", MARGINS)
def test_square_splats_cover_their_squares_and_the_first_stays(draw, name):
    random, size, count = np.random.default_rng(5), (320, 200), 12_000
    widths = np.where(np.arange(count) % 500, random.integers(1, 5, count), 60)
    lows = random.integers(0, size, (count, 2)) - widths[:, None] // 2
    centres = np.column_stack([lows + widths[:, None] / 2 + 0.125, 8 + 4 * (widths > 4)])
    inside = (centres[:, :2] < size).all(1)
    lows, widths, centres = lows[inside], widths[inside], centres[inside]
    expected = np.full(size[::-1], -1)
    for number in np.argsort(centres[:, 2], kind="stable")[::-1]:
        (left, top), (right, bottom) = np.maximum([lows[number], lows[number] + widths[number]], 0)
        expected[top:bottom, left:right] = number
    drawn = draw(name, flat_view(size), splats(centres, widths))
    np.testing.assert_array_equal(drawn.numbers, expected)


def shell(seed, count, radius):
    """A closed surface that every ray from the origin meets once, with its faces inwards."""
    random = np.random.default_rng(seed)
    points = np.concatenate([random.normal(size=(count, 3)), np.eye(3), -np.eye(3)])
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    faces = ConvexHull(points).simplices
    corners = (np.rint(points * random.uniform(4096, 16000, (len(points), 1))) / 4096)[faces]
    outwards = np.linalg.det(corners) > 0
    corners[outwards] = corners[outwards, ::-1]
    return radius * corners


def ground(seed, cell, height):
    """A level mesh just under the eye, from far behind it to far ahead, turned at random."""
    random = np.random.default_rng(seed)
    across = np.stack(np.meshgrid(*[np.arange(-8.0, 9)] * 2), -1)
    across += random.uniform(-0.2, 0.2, across.shape)
    turn = random.uniform(0, 2 * np.pi)
    x, z = np.moveaxis(across @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]], 2, 0)
    grid = np.dstack([np.rint(x * 1024), np.zeros_like(x), np.rint(z * 1024)]) * cell / 1024
    grid[..., 1] = height
    a, b, c, d = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
    return np.stack([a, b, c, a, c, d], 2).reshape(-1, 3, 3)


def assert_watertight(draw, view, corners, where=True):
    """Any two triangles differ in some bit of their numbers, so they are drawn apart once."""
    numbers = np.arange(len(corners))
    for bit in range(len(corners).bit_length()):
        halves = [corners[numbers >> bit & 1 == value] for value in (0, 1)]
        times = sum(
            draw("compute", view, triangles(each)).depth > 0 for each in halves if len(each)
        )
        assert times.max() == 1, "a pixel is drawn twice"
        assert times.all(where=where), "there is a gap"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("count", "radius", "top"), [(4, 1 / 8, 0.6), (30, 1, 3), (30, 4096, 0.3), (400, 1, 0.05)]
)
def test_a_surface_around_the_eye_covers_each_pixel_once(draw, seed, count, radius, top):
    view, corners = deep_view((640, 360), top), shell(seed, count, radius)
    assert_watertight(draw, view, corners)
    assert draw("compute", view, triangles(corners, two_sided=False)).depth.all()
    assert not draw("compute", view, triangles(corners[:, ::-1], two_sided=False)).depth.any()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("cell", "height"), [(1 / 64, 1 / 256), (1, 1 / 256), (8, 2), (4096, 2)])
def test_ground_that_passes_under_the_eye_ends_only_at_the_near_plane(draw, seed, cell, height):
    view, corners = deep_view((640, 360)), ground(seed, cell, height)
    slopes = 0.6 * (np.arange(360)[:, None] - 179.5) / 180
    ahead = np.broadcast_to(height / slopes, (360, 640))
    seen = (ahead > 1.001 * NEAR) & (ahead < 5 * cell)
    assert seen.sum() > 20_000
    assert_watertight(draw, view, corners, seen)
    depth = draw("compute", view, triangles(corners)).depth
    assert not depth[ahead < 0.999 * NEAR].any()
    # Depth is linear down the picture: allow what a fiftieth of a pixel changes it by.
    np.testing.assert_allclose(depth[seen], NEAR / ahead[seen], atol=NEAR / height * 0.6 / 180 / 50)
