import laspy
import numpy as np
import pytest
from scipy.spatial import KDTree

from farfield.sources.plants.tree_detection import find_trees


def domes(places, heights, radii, side, step):
    x, y = np.meshgrid(*[(np.arange(int(side / step)) + 0.5) * step] * 2)
    canopy = np.zeros(x.shape)
    for (east, north), height, radius in zip(places, heights, radii, strict=True):
        out = np.hypot(x - east, y - north) / radius
        canopy = np.maximum(canopy, np.where(out < 1, height * (1 - 0.4 * out**2), 0))
    return canopy


@pytest.mark.parametrize(("step", "rounded"), [(1, False), (1, True), (2, True)])
def test_each_tree_is_found_once_with_its_size(step, rounded):
    random = np.random.default_rng(2)
    places = np.mgrid[10:120:14, 10:120:14].reshape(2, -1).T + random.uniform(-2, 2, (64, 2))
    heights = random.uniform(10, 24, 64)
    radii = 1 + 0.2 * heights
    canopy = domes(places, heights, radii, 128, step)
    trees = find_trees(np.rint(canopy) if rounded else canopy, step, 2)
    distances, true = KDTree(places).query(trees.xy)
    assert sorted(true) == list(range(64))
    assert distances.max() < 1.6 * step
    assert trees.heights == pytest.approx(heights[true], abs=1.3)
    assert np.median(trees.crowns / (2 * radii[true])) == pytest.approx(1.15, abs=0.15)


def test_a_level_canopy_is_filled_and_low_growth_is_ignored():
    canopy = np.full((100, 100), 1.5)
    canopy[20:80, 20:80] = 15
    trees = find_trees(canopy, 1, 2)
    assert 30 < len(trees.xy) < 250
    assert ((trees.xy > 19) & (trees.xy < 81)).all()
    assert KDTree(trees.xy).query(np.mgrid[21:80, 21:80].reshape(2, -1).T)[0].max() < 6.5
    assert len(find_trees(np.zeros((9, 9)), 1, 2).xy) == 0


def test_tops_agree_with_the_trees_segmented_in_a_lidar_plot(data):
    cloud = laspy.read(data / "forest-lidar" / "MixedConifer.laz")
    xyz = cloud.xyz - np.append(cloud.xyz.min(axis=0)[:2], 0)
    canopy = np.zeros(xyz[:, 1::-1].max(axis=0).astype(int) + 1)
    np.maximum.at(canopy, tuple(xyz[:, 1::-1].astype(int).T), xyz[:, 2])
    ids = np.asarray(cloud.treeID)
    tops = np.array([max(xyz[ids == i], key=lambda p: p[2]) for i in np.unique(ids[ids < 1e9])])
    trees = find_trees(canopy, 1, 2)
    distances, found = KDTree(trees.xy).query(tops[:, :2])
    assert (distances < 2).mean() > 0.8
    assert len(trees.xy) < 1.4 * len(tops)
    assert np.median(np.abs(trees.heights[found] - tops[:, 2])) < 0.5
