import numpy as np
import pytest
from scipy.spatial import cKDTree

from farfield.demo.village import EAVES, PITCH
from farfield.processing.reconstruction.building_fitting import prepare_mesh
from farfield.processing.reconstruction.ground_filter import estimate_ground
from farfield.processing.reconstruction.oriented_points import estimate_slopes, facade_points
from farfield.processing.reconstruction.primitives import CONE, CYLINDER, PLANE, SPHERE
from farfield.processing.reconstruction.roof_detection import NO_BUILDING, Roofs
from farfield.processing.reconstruction.roof_merging import merge_roofs
from farfield.processing.reconstruction.simplification.shape_map import shape_map
from tests.support.villages import one_house, piece_of, settings


def shapes_of(metres, **keys):
    """The roof shapes and the facades."""
    chosen = settings(**keys)
    _, table, first_facade = prepare_mesh(piece_of(metres, chosen), chosen)[0].shape_map
    return table[:first_facade], table[first_facade:]


def test_a_hipped_house_has_four_roof_planes_and_four_upright_facades():
    roofs, facades = shapes_of(one_house("hipped", 30).heights)
    assert roofs[:, 0].tolist() == facades[:, 0].tolist() == [PLANE] * 4
    assert np.hypot(roofs[:, 4], roofs[:, 5]) / roofs[:, 6] == pytest.approx(PITCH, abs=0.03)
    assert not facades[:, 6].any()
    for shapes in (roofs, facades):
        bearings = np.sort(np.degrees(np.arctan2(shapes[:, 5], shapes[:, 4])) % 360)
        assert bearings == pytest.approx([30, 120, 210, 300], abs=3)


@pytest.mark.parametrize(
    ("design", "kind", "size"),
    [("dome", SPHERE, 16), ("vault", CYLINDER, 15), ("spire", CONE, 1.6)],
)
def test_curved_roofs_are_found_with_their_radius_or_slope(design, kind, size):
    heights = one_house(design).heights
    roofs, _ = shapes_of(heights)
    (shape,) = roofs[roofs[:, 0] != PLANE]
    assert shape[0] == kind
    assert shape[7] == pytest.approx(size, rel=0.05)
    assert (shapes_of(heights, curved=False)[0][:, 0] == PLANE).all()


def test_a_round_tower_has_one_cylinder_for_a_facade():
    village = one_house("spire", clutter=False)
    (facade,) = shapes_of(village.heights)[1]
    house = village.houses[0]
    assert facade[0] == CYLINDER
    assert facade[[1, 2, 7]] * 0.5 == pytest.approx([house.x, house.y, 5], abs=0.15)


def test_roofs_in_one_plane_are_separate_shapes_if_they_do_not_touch():
    heights = np.zeros((40, 70), np.float32)
    heights[10:30, 8:30] = heights[10:30, 36:60] = EAVES
    labels = piece_of(heights, settings()).roofs.labels
    assert {labels[20, 20], labels[20, 50]} == {0, 1}


def test_the_least_area_sets_the_level_of_abstraction():
    heights = np.zeros((60, 60), np.float32)
    heights[10:50, 10:50] = EAVES
    heights[25:32, 25:32] += 2
    assert len(shapes_of(heights, min_shape_area=4)[0]) == 2
    assert len(shapes_of(heights, min_shape_area=25)[0]) == 1


def test_facades_have_parameters_of_their_own():
    heights = np.zeros((60, 80), np.float32)
    heights[10:40, 10:70] = heights[40:44, 10:40] = EAVES
    assert len(shapes_of(heights)[1]) == 6
    roofs, facades = shapes_of(heights, min_facade_area=150)
    assert (len(roofs), len(facades)) == (1, 1)


def test_the_seed_decides_the_result():
    heights = one_house("courtyard", noise=0.1).heights
    first, again, other = (piece_of(heights, settings(seed=seed)).roofs for seed in (1, 1, 2))
    assert np.array_equal(first.labels, again.labels)
    assert np.array_equal(first.shapes, again.shapes)
    assert not np.array_equal(first.shapes, other.shapes)


def test_facade_points_have_the_area_of_the_walls_and_steep_roofs_get_none():
    heights = np.zeros((30, 30), np.float32)
    heights[5:25, 5:25] = 10 + 3 * np.minimum(np.arange(20), np.arange(20)[::-1])
    cloud, _ = facade_points(heights, estimate_slopes(heights)[0], heights > 0, 1.2)
    assert cloud.points[:, 6].sum() == 2 * 20 * 10 + 2 * heights[5].sum()


@pytest.mark.parametrize("epsilon", [0.8, 1.45, 2.3])
def test_the_shape_map_agrees_with_a_search_for_neighbours(epsilon):
    random = np.random.default_rng(3)
    heights = random.uniform(0, 3, (17, 21)).astype(np.float32)
    points, owners = random.uniform(-1, (21, 17, 3), (300, 3)), random.integers(0, 8, 300)
    vertices = np.arange(heights.size, dtype=np.int32).reshape(heights.shape)
    sets = shape_map(heights, vertices, np.column_stack([points, points[:, 2], owners]), epsilon)
    y, x = np.indices(heights.shape).reshape(2, -1)
    near = cKDTree(points).query_ball_point(np.column_stack([x, y, heights[y, x]]), epsilon)
    assert [sorted(row[row >= 0]) for row in sets] == [sorted(set(owners[i])) for i in near]


@pytest.mark.parametrize("design", ["gabled", "dome"])
def test_the_halves_of_shapes_that_a_border_cut_are_joined(design):
    piece = piece_of(one_house(design, clutter=False).heights, settings())
    labels, shapes = piece.roofs
    east = (labels >= 0) & (np.arange(labels.shape[1]) >= 48)
    cut = Roofs(np.where(east, labels + len(shapes), labels), np.vstack([shapes, shapes]))
    joined = merge_roofs(cut, piece.heights, 0.4)
    assert len(joined.shapes) == len(shapes) == 2
    assert len(set(zip(labels.ravel(), joined.labels.ravel(), strict=True))) == len(
        np.unique(labels)
    )


def test_trees_and_cars_are_not_covered():
    village = one_house("gabled")
    covered = piece_of(village.heights, settings()).roofs.labels != NO_BUILDING
    assert village.foliage.sum() > 200
    assert (covered & (village.owners < 0)).sum() < 15
    assert covered[village.owners >= 0].mean() > 0.97


def test_the_ground_follows_a_steep_hill_but_not_a_wide_hall_or_a_stray_echo():
    y, x = np.indices((300, 300))
    ground = 30 * np.exp(-((x - 70) ** 2 + (y - 150) ** 2) / 50**2) + 0.02 * y
    heights = ground.astype(np.float32)
    heights[100:200, 190:280] = 12
    heights[:30, 200:240] = 9
    heights[250, 250], heights[20:40, 20:60] = -40, np.nan
    error = estimate_ground(heights, 1.0, 2.0, 120.0) - ground
    assert np.abs(error).max() < 1.0
