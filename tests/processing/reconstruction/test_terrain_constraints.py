import numpy as np
import pytest
import trimesh

from farfield.demo.village import houses_on_plots, survey_village
from farfield.processing.reconstruction import terrain_constraints
from farfield.processing.reconstruction.simplification.half_edges import triangles_of
from farfield.processing.reconstruction.terrain_constraints import (
    constrained_triangles,
    shape_surface,
)
from tests.support import terrain as tiles
from tests.support.rasters import NORTH, WEST, write_raster
from tests.support.villages import feature_error, grid_triangles, hausdorff, one_house, settings


def corners_of(heights, triangles):
    y, x = np.divmod(triangles, heights.shape[1])
    return np.stack([x, y, heights[y, x]], axis=-1)


def rough_town(seed):
    """In samples, with trees, voids, and hills up to the sides."""
    random = np.random.default_rng(seed)
    heights = one_house("ell", 17 + 40 * seed, 1.0, seed=seed).heights
    y, x = np.indices(heights.shape)
    heights += 4 * np.sin(x / 5 + seed) * (y < 6) + 9 * (random.random(x.shape) < 0.01)
    heights[(random.random(x.shape) < 0.01) | (np.hypot(x - 47, y - 30) < 5)] = np.nan
    return heights


@pytest.mark.parametrize(("seed", "error"), [(0, 2.0), (1, 3.0), (2, 6.0)])
def test_the_error_bounds_the_distance_both_ways(seed, error):
    heights = rough_town(seed)
    mesh = corners_of(heights, constrained_triangles(heights, (1.0, 1.0), error, error / 5))
    grid = grid_triangles(heights)
    assert len(mesh) < len(grid) / 3
    assert (np.cross(mesh[:, 1] - mesh[:, 0], mesh[:, 2] - mesh[:, 0])[:, 2] > 0).all()
    assert error / 4 < hausdorff(mesh, grid) <= error
    south = np.unique(mesh[mesh[..., 1] == 0], axis=0)
    drawn = np.interp(np.arange(heights.shape[1]), south[:, 0], south[:, 2])
    assert np.nanmax(np.abs(drawn - heights[0])) <= error / 5


def test_blocks_meet_without_cracks(monkeypatch):
    monkeypatch.setattr(terrain_constraints, "BLOCK", 40)
    heights = one_house("courtyard").heights
    triangles = constrained_triangles(heights, (0.5, 0.5), 2.0)
    edges, uses = np.unique(
        np.sort(trimesh.geometry.faces_to_edges(triangles)), axis=0, return_counts=True
    )
    middles = corners_of(heights, edges[uses == 1]).mean(axis=1)[:, :2]
    assert np.isin(middles, (0, 95)).any(axis=1).all()
    assert uses.max() == 2


@pytest.mark.parametrize("design", ["flat", "gabled", "hipped", "ell", "courtyard"])
def test_a_coarse_surface_keeps_upright_walls_and_straight_ridges(design):
    village = one_house(design, 27, clutter=False)
    chosen = settings(tolerance=8.0)
    results = []
    for limits in (chosen.limits, chosen.limits._replace(constraints=0)):
        shaped = shape_surface(village.heights / np.float32(0.5), chosen)
        shaped.simplify(limits)
        triangles = triangles_of(shaped.mesh)
        surface = trimesh.Trimesh(shaped.mesh.xyz * 0.5, triangles, process=False)
        upright = surface.area_faces[surface.face_normals[:, 2] < 0.25].sum()
        results.append((feature_error(village.houses[0], surface.vertices, triangles), upright))
    (error, upright), (free_error, free_upright) = results
    assert error < 1.5 < free_error
    assert upright > 0.9 * 52 * 6 > free_upright


def test_the_terrain_takes_the_constraints_as_an_option(tmp_path):
    village = survey_village(houses_on_plots(5, 1), (240, 48), clutter=False)
    path = write_raster(tmp_path / "dsm.tif", village.heights[::-1], pixel=0.5)
    errors = {}
    for constraints in (True, False):
        scene, _ = tiles.build_terrain(tmp_path, path, tolerance=4.0, constraints=constraints)
        corners = tiles.triangles_of(tiles.roots(scene)) - (WEST + 0.25, NORTH - 47.75, 0)
        vertices, triangles = corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3)
        errors[constraints] = [
            feature_error(house, vertices, triangles) for house in village.houses
        ]
    assert max(errors[True]) < 1.5 < np.median(errors[False])


def test_too_small_an_error_is_refused():
    with pytest.raises(ValueError, match="too small"):
        constrained_triangles(np.zeros((5, 5), np.float32), (1.0, 1.0), 1.0)
