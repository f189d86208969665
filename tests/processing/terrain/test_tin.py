"""The terrain simplifier and its reduced grids, against exhaustive distances."""

import numpy as np
import pytest
from scipy import ndimage

from farfield.processing.terrain.height_pyramid import coarsen, reference_grid, summary_of
from farfield.processing.terrain.tin.grid import Grid, cover_of
from farfield.processing.terrain.tin.simplify import Effort, simplify
from tests.support.rasters import hills
from tests.support.surfaces import distances, grid_triangles, hausdorff, scattered_on

STEP = 1.0, 1.25


def ground(kind, seed, rows=41, columns=53):
    random = np.random.default_rng(seed)
    z = hills(rows, columns, seed, relief=8.0)
    y, x = np.mgrid[:rows, :columns]
    if kind in ("town", "voids"):
        for _ in range(6):
            turn, (east, north) = random.uniform(0, np.pi), random.uniform(0, (columns, rows))
            along = (x - east) * np.cos(turn) + (y - north) * np.sin(turn)
            across = (y - north) * np.cos(turn) - (x - east) * np.sin(turn)
            inside = (abs(along) < random.uniform(0.5, 12)) & (abs(across) < random.uniform(0.5, 8))
            z[inside] = 200 + random.uniform(-10, 30)
    if kind == "noise":
        z += random.exponential(2.0, z.shape) * (random.random(z.shape) < 0.3)
    if kind == "voids":
        blobs = ndimage.gaussian_filter(random.normal(size=z.shape), 2) > 0.12
        z[blobs | (random.random(z.shape) < 0.03)] = np.nan
    return z


def source_of(z):
    x, y = np.arange(z.shape[1]) * STEP[0], np.arange(z.shape[0]) * STEP[1]
    return grid_triangles(x, y, z, "level")


def simplified(z, limit, effort=Effort(4)):  # noqa: B008
    grid = Grid(z, np.zeros_like(z), cover_of(z), *STEP, limit, 1 / 64)
    mesh = simplify(grid, effort)
    return mesh, (mesh.points * (*STEP, grid.quantum))[mesh.triangles]


@pytest.mark.parametrize("kind", ["hills", "town", "noise", "voids"])
@pytest.mark.parametrize("limit", [0.1, 0.8, 3.0])
def test_the_error_bounds_the_distance_both_ways(kind, limit):
    for seed, effort in enumerate([Effort(4), Effort(4), Effort(0), Effort(3, walls=False)]):
        z = ground(kind, seed)
        mesh, triangles = simplified(z, limit, effort)
        assert hausdorff(triangles, source_of(z), 20_000) <= mesh.error + 1e-4 <= limit + 2e-4


@pytest.mark.parametrize("shape", [(2, 2), (2, 90), (70, 2), (3, 3), (300, 9)])
def test_the_triangles_tile_any_rectangle(shape):
    z = ground("town", 1, *shape)
    mesh, triangles = simplified(z, 0.8)
    areas = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])[:, 2] / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx((shape[0] - 1) * (shape[1] - 1) * STEP[0] * STEP[1])
    assert hausdorff(triangles, source_of(z), 5000) <= mesh.error + 1e-4


@pytest.mark.parametrize("kind", ["hills", "town", "noise"])
def test_borders_stay_between_the_source_and_the_error_above_it(kind):
    z = ground(kind, 5)
    mesh, _ = simplified(z, 1.5)
    for axis in (0, 1):
        for end in (0, z.shape[1 - axis] - 1):
            side = mesh.points[mesh.points[:, axis] == end]
            true = z.take(end, axis=1 - axis)
            above = np.interp(np.arange(len(true)), side[:, 1 - axis], side[:, 2] / 64) - true
            assert -1e-6 <= above.min() <= above.max() <= mesh.error


def test_a_slanting_wall_loses_its_stair_steps():
    y, x = np.mgrid[:120, :120]
    z = np.where(y > 0.37 * x + 40, 20, 0).astype(np.float32)
    _, stepped = simplified(z, 1.0, Effort(4, walls=False))
    _, straight = simplified(z, 1.0)
    assert len(straight) < min(60, len(stepped) / 5)


def test_a_plane_is_two_triangles_with_no_error():
    y, x = np.mgrid[:50, :60]
    mesh, _ = simplified((0.25 * x - 0.5 * y).astype(np.float32), 2.0)
    assert len(mesh.triangles) == 2
    assert mesh.error < 1e-9


@pytest.mark.parametrize("kind", ["hills", "town", "noise", "voids"])
def test_a_reduced_grid_is_within_its_slack_everywhere(kind):
    z = ground(kind, 2, 65, 81)
    source, summary = source_of(z), summary_of(z, cover_of(z))
    for reduction in (2, 4, 8):
        coarse = summary.heights[::2, ::2].copy()
        summary = coarsen(summary, cover_of(summary.heights), coarse, cover_of(coarse))
        step, cover = np.multiply(STEP, reduction), cover_of(coarse)
        heights, base_error = reference_grid(summary, cover, np.hypot(*step))
        reference = []
        for row, column in np.argwhere(cover):
            a, b, c, d = (
                (x * step[0], y * step[1], heights[y, x])
                for y in (row, row + 1)
                for x in (column, column + 1)
            )
            reference += (
                [(a, b, c), (b, d, c)] if cover[row, column] & 4 else [(a, b, d), (a, d, c)]
            )
        reference = np.array(reference)
        for start, goal in ((source, reference), (reference, source)):
            points = scattered_on(start, 10_000)
            column, row = np.rint(points[:, :2] / step).astype(int).T
            assert (distances(points, goal, 0.01) <= base_error[row, column] + 0.01).all()
        if kind == "town":  # towers are kept, so the slack follows the spacing and not their height
            assert base_error.max() < 3 * np.hypot(*step)
