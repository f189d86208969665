import numpy as np
import pytest
import shapely
from scipy import ndimage

from farfield.demo.village import DESIGNS, EAVES, houses_on_plots, survey_village
from tests.support.villages import closed_mesh, distances, feature_error, one_house, reconstruct

PLAIN = ["flat", "gabled", "hipped", "ell", "courtyard", "stepped"]


def samples_off(village, **keys):
    buildings, _ = reconstruct(village.heights, village.spacing, tolerance="unlimited", **keys)
    (solid,) = (building.solid for building in buildings)
    vertices = solid.vertices * village.spacing
    return feature_error(village.houses[0], vertices, solid.top_faces) / village.spacing


def assert_closed_and_outward(solid):
    mesh = closed_mesh(solid)
    assert mesh.is_watertight
    assert mesh.is_winding_consistent
    assert solid.footprint().is_valid
    up = mesh.face_normals[: len(solid.top_faces), 2]
    assert (up > 0).all()
    assert up @ mesh.area_faces[: len(up)] == pytest.approx(solid.footprint().area)
    assert solid.vertices[:, 2].min() > solid.floor
    assert mesh.volume > 0


@pytest.mark.parametrize("degrees", [0, 7, 22.5, 45, 63, 131])
@pytest.mark.parametrize("design", PLAIN)
def test_ridges_and_corners_survive_unlimited_error_only_with_constraints(design, degrees):
    village = one_house(design, degrees, seed=int(degrees))
    assert samples_off(village) < 2
    assert samples_off(village, constraints=False) > 2


@pytest.mark.parametrize(
    ("spacing", "noise"), [(0.25, 0.03), (0.25, 0.08), (0.5, 0.1), (1.0, 0.05)]
)
@pytest.mark.parametrize("design", PLAIN)
def test_the_defaults_follow_the_resolution_and_the_noise(design, spacing, noise):
    assert samples_off(one_house(design, 33, spacing, noise=noise, clutter=False)) < 2


@pytest.mark.parametrize("design", PLAIN)
def test_a_clean_house_has_only_its_true_vertices(design):
    (building,), _ = reconstruct(one_house(design, clutter=False).heights)
    true = {*DESIGNS[design].corners, *(end for ridge in DESIGNS[design].ridges for end in ridge)}
    assert len(building.solid.vertices) == len(true)
    assert building.median_error * 0.5 < 0.05


@pytest.mark.parametrize("design", ["gabled", "hipped"])
def test_a_roof_of_twelve_degrees_keeps_its_faces(design):
    village = one_house(design, clutter=False, noise=0)
    low = np.minimum(village.heights, EAVES + (village.heights - EAVES) * 0.28)
    (building,), _ = reconstruct(low + np.random.default_rng(0).normal(0, 0.04, low.shape))
    assert building.roof_shapes == {"gabled": 2, "hipped": 4}[design]
    assert len(building.solid.vertices) == 6


@pytest.mark.parametrize("roughness", [0.0, 0.15, 0.3, 1.0])
def test_trees_are_no_buildings_however_smooth(roughness):
    random = np.random.default_rng(1)
    y, x = np.indices((120, 120)) * 0.5
    out = np.hypot(x % 15 - 7.3, y % 15 - 7.6)
    radius = 2.6 + (x // 15 + 4 * (y // 15)) / 8
    crowns = 5 + np.sqrt(np.maximum(radius**2 - out**2, 0)) + random.normal(0, roughness, x.shape)
    heights = np.where(out < radius, crowns, 0) + random.normal(0, 0.03, x.shape)
    assert reconstruct(heights)[0] == []


def test_a_closed_canopy_is_not_taken_for_noisy_roofs():
    random = np.random.default_rng(0)
    heights = 15 + random.normal(0, 0.5, (150, 150))
    heights[::30, ::30] = 0
    assert reconstruct(heights)[0] == []


def test_blurred_walls_become_upright():
    village = one_house("gabled", clutter=False)
    village.heights[:] = ndimage.gaussian_filter(village.heights, 0.7)
    assert samples_off(village) < 2


def test_the_wall_between_two_roofs_is_upright():
    (building,), _ = reconstruct(one_house("stepped", clutter=False).heights)
    steep = building.solid.steep()
    assert steep.sum() == 8
    assert closed_mesh(building.solid).face_normals[: len(steep)][steep, 2].max() < 0.02


@pytest.mark.parametrize("design", ["dome", "vault", "spire"])
def test_curved_roofs_keep_their_form_at_unlimited_error(design):
    village = one_house(design, clutter=False, noise=0)
    (building,), _ = reconstruct(village.heights, tolerance="unlimited")
    y, x = np.nonzero(village.owners >= 0)
    samples = np.column_stack([x, y, village.heights[y, x] / 0.5])
    assert distances(samples, closed_mesh(building.solid).triangles).max() < 1.5
    assert len(building.solid.top_faces) < len(samples) / 8


def test_each_house_of_a_village_on_a_slope_is_one_closed_solid():
    village = survey_village(houses_on_plots(6, 3), (288, 144), noise=0.05)
    x = np.arange(village.heights.shape[1]) * 0.5
    buildings, _ = reconstruct(village.heights + 0.08 * x + 300)
    assert len(buildings) == len(village.houses)
    y, x = np.nonzero(village.owners >= 0)
    for building in buildings:
        assert_closed_and_outward(building.solid)
        inside = shapely.contains_xy(building.solid.footprint(), x, y)
        (house,) = set(village.owners[y, x][inside])
        area = (village.owners == house).sum()
        assert building.solid.footprint().area == pytest.approx(area, rel=0.1)
        lowest = 300 + 0.08 * 0.5 * x[inside].min()
        assert building.solid.floor * 0.5 == pytest.approx(lowest, abs=0.6)


@pytest.mark.parametrize("seed", range(12))
def test_any_heap_of_blocks_and_voids_gives_valid_solids(seed):
    random = np.random.default_rng(seed)
    y, x = np.indices((90, 90))
    heights = random.normal(0, 0.04, x.shape)
    for _ in range(25):
        angle, (east, north) = random.uniform(0, np.pi), random.uniform(5, 85, 2)
        u = (x - east) * np.cos(angle) + (y - north) * np.sin(angle)
        v = (y - north) * np.cos(angle) - (x - east) * np.sin(angle)
        inside = (abs(u) < random.uniform(1, 18)) & (abs(v) < random.uniform(1, 7))
        roof = random.uniform(3, 12) - random.choice([0, 0.2, 0.6]) * abs(v)
        heights[inside] = roof[inside] if random.random() < 0.85 else 0
    heights[random.random(x.shape) < 0.01] = np.nan
    keys = {"tolerance": ["unlimited", None, 0.3][seed % 3], "constraints": seed % 4 > 0}
    buildings, _ = reconstruct(np.pad(heights, 8), **keys)
    assert buildings
    for building in buildings:
        assert_closed_and_outward(building.solid)


def test_the_fit_error_is_that_of_the_samples():
    heights = np.zeros((60, 60), np.float32)
    heights[10:50, 10:50] = EAVES
    heights[30:32, 30:32] += 1.5
    (building,), _ = reconstruct(heights)
    assert building.median_error == pytest.approx(0, abs=1e-3)
    assert building.max_error * 0.5 == pytest.approx(1.5, abs=1e-3)
    assert building.rms_error * 0.5 == pytest.approx(np.sqrt(4 * 1.5**2 / 1600), rel=0.02)


def test_a_shed_below_the_least_area_is_skipped_with_the_reason():
    heights = np.zeros((40, 40), np.float32)
    heights[10:17, 20:27] = 3
    assert len(reconstruct(heights)[0]) == 1
    buildings, (skipped,) = reconstruct(heights, min_building_area=20)
    assert not buildings
    assert (skipped.sample, skipped.area) == ((20, 10), 49)
    assert "min_building_area" in skipped.reason


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (40, 40)])
@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_surface_with_nothing_on_it_gives_nothing(shape, value):
    assert reconstruct(np.full(shape, value)) == ([], [])
