from itertools import pairwise

import numpy as np
import pytest
import shapely
import trimesh
from scipy import ndimage
from scipy.spatial.transform import Rotation

from farfield.catalog.datasets.plants import GENERATED
from farfield.catalog.vegetation.plant_models import ATLAS_SIDE
from farfield.processing.vegetation.plants import mipmaps
from farfield.processing.vegetation.plants.billboard_clouds import bake_clouds
from farfield.processing.vegetation.plants.clusters import cluster, isodata, k_means
from farfield.processing.vegetation.plants.generator import grow
from farfield.processing.vegetation.plants.oriented_boxes import fit_box
from farfield.processing.vegetation.plants.ortho_views import OrthoRenderer, ViewRectangle
from farfield.processing.vegetation.plants.trimming import outlines
from farfield.sources.plants.plant_model import PlantMaterial, PlantModel


@pytest.fixture(scope="module")
def tree():
    return grow("broadleaf")


def passing(level):
    """The share of a texture that passes the alpha test, with bilinear filtering."""
    places = np.random.default_rng(0).random((2, 200_000)) * len(level)
    return (
        ndimage.map_coordinates(level[..., 3] / 255, places, order=1, mode="grid-wrap") > 0.5
    ).mean()


def plain(positions, triangles):
    positions = np.asarray(positions, np.float32)
    return PlantModel(
        positions=positions,
        normals=np.tile(np.float32([0, 1, 0]), (len(positions), 1)),
        uvs=np.zeros((len(positions), 2), np.float32),
        vertex_material=np.zeros(len(positions), np.int32),
        triangles=np.asarray(triangles, np.int32),
        materials=(PlantMaterial(np.full((512, 512, 4), 255, np.uint8), leaf=True),),
    )


@pytest.mark.parametrize("name", GENERATED)
def test_a_generated_plant_has_leaves_on_a_hierarchy_of_branches(name):
    model = grow(name)
    parents = model.branch_parent
    assert parents[0] == -1
    assert (parents[1:] < np.arange(1, len(parents))).all()
    assert set(model.triangle_branch) == set(range(len(parents)))
    assert 0.3 < (model.materials[1].texture[..., 3] > 127).mean() < 0.7
    assert model.positions[:, 2].min() < 0
    assert (model.height < 3) == (name == "shrub")
    assert np.allclose(np.linalg.norm(model.normals, axis=1), 1, atol=1e-4)


def test_the_heart_of_a_crown_is_darker_than_its_top_and_opens_outwards(tree):
    leaves, openness = tree.positions[tree.is_leaf], tree.openness[tree.is_leaf]
    out = np.linalg.norm(leaves - leaves.mean(axis=0), axis=1)
    assert openness[out < 2.5, 3].mean() < 0.7 * openness[leaves[:, 2] > 15.5, 3].mean()
    assert (np.sum(openness[:, :2] * leaves[:, :2], axis=1) > 0).mean() > 0.8


@pytest.mark.parametrize("method", ["auto", "kmeans", "isodata"])
@pytest.mark.parametrize("count", [2, 5, 16])
def test_clusters_keep_to_their_budget_and_are_compact(tree, method, count):
    labels = cluster(tree, count, method)
    assert count * 0.75 <= len(set(labels)) == labels.max() + 1 <= count
    centres = tree.positions[tree.triangles].mean(axis=1)
    within = sum(centres[labels == i].var(axis=0).sum() * (labels == i).mean() for i in set(labels))
    assert within < centres.var(axis=0).sum() * (0.45 if count == 16 else 1)


def test_the_hierarchy_keeps_a_limb_with_its_twigs_and_the_trunk_apart(tree):
    labels = cluster(tree, 16)
    branch, parents = tree.triangle_branch, tree.branch_parent
    limb = np.where(parents[branch] > 0, parents[branch], branch)
    assert all(len(set(labels[limb == each])) == 1 for each in set(limb))
    assert (limb[labels == labels[limb == 0][0]] == 0).all()


def test_isodata_makes_longer_and_thinner_clusters_than_k_means():
    random = np.random.default_rng(0)
    rods = [random.normal((2.5 * i, 0, 0), (0.2, 0.2, 3), (200, 3)) for i in range(4)]
    points, weights = np.concatenate(rods), np.ones(800)

    def thickness(labels):
        return np.mean([np.linalg.eigvalsh(np.cov(points[labels == i].T))[1] for i in set(labels)])

    assert thickness(isodata(points, weights, 4)) < 0.5 * thickness(k_means(points, weights, 4))


@pytest.mark.parametrize("seed", range(5))
def test_a_box_holds_its_points_in_nearly_the_least_volume(seed):
    random = np.random.default_rng(seed)
    points = random.uniform(-1, 1, (300, 3)) * random.uniform(0.3, 3, 3)
    points = Rotation.random(None, random).apply(points) + 5
    box = fit_box(points)
    assert (np.abs((points - box.centre) @ box.axes.T) <= box.half + 1e-9).all()
    assert np.linalg.det(box.axes) == pytest.approx(1)
    assert 8 * box.half.prod() < 1.06 * trimesh.bounds.oriented_bounds(points)[1].prod()


def test_a_flat_cluster_gets_one_billboard_and_a_thick_one_three():
    sheet = plain([(-0.5, 0, 0), (0.5, 0, 0), (0.5, 0.01, 1), (-0.5, 0, 1)], [(0, 1, 2), (0, 2, 3)])
    ball = trimesh.creation.icosphere(2, 0.5)
    (flat,), _ = bake_clouds(sheet, [3], "auto")
    (thick,), _ = bake_clouds(plain(ball.vertices + np.array([0, 0, 0.5]), ball.faces), [3], "auto")
    assert np.sort(np.linalg.norm(flat.clusters["facing"][0], axis=1)) == pytest.approx(
        [0, 0, 1], abs=0.03
    )
    assert np.linalg.norm(thick.clusters["facing"][0], axis=1) == pytest.approx(
        [np.pi / 4] * 3, rel=0.04
    )


def test_billboards_do_not_overlap_in_the_atlas_and_keep_their_coverage_in_its_levels(tree):
    clouds, levels = bake_clouds(tree.of_unit_height(), [48, 15, 3], "auto")
    assert all(fine.texel < coarse.texel for fine, coarse in pairwise(clouds))
    owners = np.zeros((ATLAS_SIDE, ATLAS_SIDE), int)
    for cloud in clouds:
        rectangles = cloud.clusters["corners"][..., [0, 2], 2:].reshape(-1, 4) * ATLAS_SIDE
        for x0, y0, x1, y1 in rectangles.astype(int):
            owners[y0:y1, x0:x1] += 1
    assert owners.max() == 1
    covered = [passing(level) for level in levels[:3]]
    assert covered[1:] == pytest.approx([covered[0]] * 2, rel=0.03)


def test_thin_foliage_survives_the_mip_levels_where_averaging_loses_it():
    alpha = (np.random.default_rng(1).random((128, 128, 1)) < 0.25).astype(np.float32)
    image = np.repeat(alpha, 4, axis=2)
    kept, averaged = (mipmaps.chain(image, 5, keep) for keep in (True, False))
    assert [passing(level) for level in kept] == pytest.approx([0.25] * 5, abs=0.025)
    assert (averaged[-1][..., 3] > 127).mean() == 0


def test_an_outline_holds_every_opaque_texel_in_less_than_its_rectangle():
    y, x = np.mgrid[:90, :60]
    opaque = (np.abs(x - 30) < (80 - y) / 4) & (y > 5)
    corners = outlines(opaque)
    rectangle, trimmed = shapely.Polygon(corners[:4]), shapely.Polygon(corners[4:])
    assert shapely.contains_xy(trimmed, x[opaque] + 0.5, y[opaque] + 0.5).all()
    assert trimmed.area < 0.65 * rectangle.area < 0.65 * 0.6 * opaque.size


def test_a_portrait_shows_the_nearest_surface_with_its_normal_flipped_to_the_viewer():
    corners = np.array([(0, 0, 0), (1, 0, 0), (0, 0, 1)])
    model = plain(
        np.concatenate([corners, corners + np.array([0, 0.3, 0])]), [(0, 1, 2), (3, 4, 5)]
    )
    for side in (1, -1):
        frame = ViewRectangle(
            np.array([0.5, 0, 0.5]), np.array([0.5 * side, 0, 0]), np.array([0, 0, 0.5])
        )
        image = OrthoRenderer(model).picture(frame, (16, 16), 4)
        assert image[..., 3].mean() == pytest.approx(0.5, abs=0.02)
        assert image[0, 0 if side == 1 else -1, 3] == 1
        assert image[..., 5].sum() * side < 0
