import numpy as np
import pytest

import farfield
from farfield.render.occlusion_culling import OcclusionCulling
from farfield.render.terrain.pieces import PIECE, make_pieces
from farfield.render.visibility import compute, tallies
from tests.support.landscape import SIDE, SPACING, camera, ridge_heights

SIZE = 192, 108


def grid_mesh(random, side):
    """Its triangles are shuffled, and the last hundred stand for skirts."""
    y, x = np.divmod(np.arange(side * side), side)
    heights, feet = random.integers(0, 65536, len(x)), random.integers(0, 2, len(x))
    first = np.flatnonzero((x < side - 1) & (y < side - 1))[:, None]
    faces = np.concatenate([first + np.array([0, 1, side]), first + np.array([1, side + 1, side])])
    return np.stack([3 * x, 3 * y, heights, feet], axis=1), random.permutation(faces)


@pytest.mark.parametrize("side", [12, 41])
def test_pieces_keep_the_mesh_and_lie_in_their_boxes(side):
    points, faces = grid_mesh(np.random.default_rng(side), side)
    surface = len(faces) - 100
    words = np.concatenate([points.ravel(), faces.ravel()]).astype(np.uint16)
    make_pieces(words, len(points), 3 * surface)
    new_points, new_faces = words[: points.size].reshape(-1, 4), words[points.size :].reshape(-1, 3)
    assert np.array_equal(new_points & (65535, 65535, 65535, 1), points)
    for part in slice(surface), slice(surface, None):
        assert sorted(new_faces[part].tolist()) == sorted(faces[part].tolist())
    areas = []
    for piece, first in enumerate(range(0, len(faces), PIECE)):
        corners = points[new_faces[first : first + PIECE].ravel(), :3]
        low, high = new_points[6 * piece : 6 * piece + 6, 3].reshape(2, 3).astype(int)
        assert np.array_equal(low >> 1, corners.min(axis=0) >> 1)
        assert np.array_equal(high >> 1, corners.max(axis=0) >> 1)
        areas.append(np.prod(np.ptp(corners[:, :2], axis=0) / 3))
    assert np.median(areas) < 3.5 * PIECE / 2  # in squares, of two triangles each


def near_the_ground(count):
    random, heights = np.random.default_rng(5), ridge_heights()
    for column, row in random.integers(0, SIDE, (count, 2)):
        eye = np.array([column * SPACING, row * SPACING, heights[row, column] + 10])
        yield camera(eye, (SIDE * SPACING / 2, SIDE * SPACING / 2, eye[2] + random.normal() * 300))


@pytest.mark.parametrize("options", [{}, {"supersample": 2}])
def test_culled_pieces_change_no_pixel(ridges, monkeypatch, options):
    monkeypatch.setenv("FARFIELD_RASTERISER", "compute")
    monkeypatch.setattr(OcclusionCulling, "applies", lambda *_: False)  # no whole node is culled
    monkeypatch.setattr(tallies, "COUNTERS", 16)
    on, off = (
        farfield.Renderer(ridges, SIZE, error=0.12, without=without, **options)
        for without in ("", "occlusion")
    )
    from_above = camera((3000, 2000, 3000), (3000, 3000, 600))
    parallel = farfield.Camera(from_above.eye, from_above.target, ortho=900)
    counts = []
    with on, off:
        for each in *near_the_ground(6), from_above, parallel:
            monkeypatch.setattr(compute, "FIRST_BAND", 1 << 20)
            in_one_band = on.render(each).stats["triangles"]
            monkeypatch.setattr(compute, "FIRST_BAND", 1000)
            on.restyle({})
            culled, whole = on.render(each), off.render(each)
            assert np.array_equal(culled.color, whole.color)
            assert np.array_equal(culled.depth, whole.depth, equal_nan=True)
            counts.append([culled.stats["triangles"], in_one_band, whole.stats["triangles"]])
    in_bands, in_view, everything = np.transpose(counts)
    assert in_bands[:6].sum() < 0.85 * in_view[:6].sum()
    assert (0.1 * everything[6:] < in_view[6:]).all()
    assert (in_view[6:] < everything[6:]).all()
