import shutil

import laspy
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from farfield.catalog.points.payload import POINT, STORED_POINT, Slot, decode, encode_points
from farfield.catalog.scene import faults, open_shard, shard_names
from farfield.errors import FarfieldError
from farfield.processing.build import run_build
from farfield.processing.points import partition, spill
from farfield.sources.points import base
from tests.support.clouds import (
    ORIGIN,
    build_cloud,
    declared,
    drawn_nodes,
    leaf_records,
    sheet,
    woods,
    write_las,
)

SPACING = 0.04
WITHIN_TEXEL = np.mgrid[-0.5:0.51:0.1, -0.5:0.51:0.1].reshape(2, -1).T


@pytest.fixture(scope="module", autouse=True)
def small_buckets():
    """Small clouds take the way of large ones: several runs, buckets, and nodes above them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partition, "BUCKET_POINTS", 25_000)
        patch.setattr(base, "RUN_POINTS", 50_000)
        yield


def yard(seed, turn):
    """A wall with a window, a floor, a dome, a bush and stray points."""
    random = np.random.default_rng(seed)
    wall, uv = sheet(random, [0, 0, 0], [9, 0, 0], [0, 0, 5], SPACING)
    wall = wall[np.abs(uv - [4, 2.5]).max(axis=1) > 0.6]
    floor, _ = sheet(random, [0, -5, 0], [9, 0, 0], [0, 5, 0], SPACING)
    dome = random.normal(size=(6000, 3))
    dome = [2, -3, 0.5] + dome / np.linalg.norm(dome, axis=1, keepdims=True)
    bush = random.normal([7, -3, 1], 0.4, (9000, 3))
    strays = random.uniform([0, -5, 0], [9, -1, 5], (40, 3))
    return turn.apply(np.concatenate([wall, floor, dome, bush, strays])) + ORIGIN


def source_points(*paths):
    return np.concatenate([laspy.read(path).xyz for path in paths])


def distance_to_drawn(node, xyz):
    """To the nearest point, or the nearest place on an opaque texel."""
    distance = KDTree(np.concatenate([node.points, node.texels])).query(xyz)[0]
    far = np.flatnonzero(distance > node.row["error"])
    if len(far) and len(node.texels):
        near = KDTree(node.texels).query(xyz[far], k=[1, 2, 3, 4])[1].clip(0, len(node.texels) - 1)
        places = node.texels[near][:, :, None] + WITHIN_TEXEL @ node.sides[near]
        closer = np.linalg.norm(places - xyz[far, None, None], axis=3).min(axis=(1, 2))
        distance[far] = np.minimum(distance[far], closer)
    return distance


def assert_within_error_both_ways(scene, xyz):
    source, in_leaves = KDTree(xyz), 0
    for node in drawn_nodes(scene):
        own, error = xyz[node.owns(xyz)], node.row["error"]
        assert distance_to_drawn(node, own).max() <= error
        as_points = np.concatenate([node.points, node.plain])
        assert KDTree(as_points).query(own)[0].max() <= error
        drawn = np.concatenate([as_points, node.texels])
        assert source.query(drawn)[0].max() <= error
        assert ((drawn >= node.row["low"]) & (drawn <= node.row["high"])).all()
        is_leaf = not node.row["child_count"]
        assert error <= node.row["scale"][0] * (2.7 if is_leaf else 1.35)
        in_leaves += len(own) * is_leaf
    assert in_leaves == len(xyz)


@pytest.fixture(scope="module")
def upright(tmp_path_factory):
    folder = tmp_path_factory.mktemp("yard")
    xyz = yard(0, Rotation.from_euler("z", 0.5))
    color = np.random.default_rng(0).integers(0, 256, xyz.shape)
    path = write_las(folder / "yard.laz", xyz, color=color, intensity=color[:, 0])
    return path, build_cloud(path, folder / "scene.h5")


def test_every_node_is_within_its_error_both_ways(upright):
    path, scene = upright
    assert_within_error_both_ways(scene, source_points(path))
    assert not list(faults(scene, deep=True))


@pytest.mark.parametrize("seed", [1, 2])
def test_the_error_holds_at_any_slant(tmp_path, seed):
    path = write_las(tmp_path / "a.las", yard(seed, Rotation.random(random_state=seed)))
    assert_within_error_both_ways(build_cloud(path, tmp_path / "a.h5"), source_points(path))


def test_the_error_holds_on_a_real_scan(data, tmp_path):
    path = data / "point-clouds/ign_village_rgb.laz"
    assert_within_error_both_ways(build_cloud(path, tmp_path / "a.h5"), source_points(path))


def test_planes_replace_walls_and_leave_windows_open(upright):
    _, scene = upright
    back, levels = Rotation.from_euler("z", -0.5), set()
    for node in drawn_nodes(scene):
        cell = node.row["scale"][0]
        x, y, z = back.apply(np.concatenate([node.texels, node.points]) - ORIGIN).T
        assert not ((np.abs(y) < 0.3) & (np.maximum(abs(x - 4), abs(z - 2.5)) < 0.6 - cell)).any()
        if len(node.texels):
            levels.add(node.row["level"])
    assert len(levels) >= 3
    on_wall = [
        sum((np.abs(back.apply(getattr(node, kind) - ORIGIN)[:, 1]) < 0.1).sum() for node in nodes)
        for nodes in [list(drawn_nodes(scene))]
        for kind in ("points", "plain")
    ]
    assert on_wall[0] < 0.03 * on_wall[1]


def test_textures_overlap_into_neighbouring_nodes_and_buckets(upright):
    _, scene = upright
    floor = Rotation.from_euler("z", 0.5).apply(np.mgrid[1:8:0.01, -1:0, 0:1].reshape(3, -1).T)
    floor, crossed = floor + ORIGIN, 0
    for node in drawn_nodes(scene):
        cells = (floor - node.row["origin"]) / node.row["scale"]
        beyond = (np.abs(cells - 32).max(axis=1) < 32.5) & ~node.owns(floor)
        if beyond.any() and node.owns(floor).sum() > 30 and not node.row["child_count"]:
            outside = node.texels[~node.owns(node.texels)]
            assert KDTree(outside).query(floor[beyond])[0].max() < node.row["scale"][0]
            crossed += 1
    assert crossed >= 3


def test_leaves_resolve_the_spacing_unless_a_resolution_is_declared(upright, tmp_path):
    path, scene = upright
    flat = [n for n in drawn_nodes(scene) if not n.row["child_count"] and len(n.plain) > 1000]
    assert flat
    assert all(SPACING / 2 < node.row["scale"][0] <= SPACING for node in flat)
    coarse = build_cloud(path, tmp_path / "a.h5", resolution=0.2)
    assert min(node.row["scale"][0] for node in drawn_nodes(coarse)) == 0.125


def test_without_planes_an_inner_node_is_its_clustered_points(upright):
    path, scene = upright
    xyz = source_points(path)
    inner = [node for node in drawn_nodes(scene) if node.row["child_count"]]
    for node in inner:
        origin, cell = node.row["origin"], node.row["scale"]
        clustered = np.unique(np.floor((xyz[node.owns(xyz)] - origin) / cell), axis=0)
        drawn = (np.concatenate([node.points, node.plain]) - origin) / cell - 0.5
        assert len(drawn) == len(clustered)
        assert np.array_equal(np.unique(drawn.round(3), axis=0), clustered)
    assert any(len(node.plain) for node in inner)


def test_a_forest_is_no_worse_than_plain_points(tmp_path):
    random = np.random.default_rng(3)
    xyz = woods(random, 110, 50)
    fields = {"intensity": random.gamma(3, 30, len(xyz)).astype("u2")}
    fields["classification"] = np.where(xyz[:, 2] < ORIGIN[2] + 0.2, 2, 1)
    path = write_las(tmp_path / "a.las", xyz, **fields)
    hybrid = build_cloud(path, tmp_path / "hybrid.h5")
    plain = build_cloud(path, tmp_path / "plain.h5", planes=False)
    pairs = list(zip(drawn_nodes(hybrid), drawn_nodes(plain), strict=True))
    for ours, theirs in pairs:
        assert not len(theirs.texels)
        assert len(ours.points) + 4 * ours.row["extra"][5] / 6 <= len(theirs.points)
        if ours.row["child_count"]:  # It is not refined much sooner either.
            assert ours.row["error"] <= 1.02 * ours.row["scale"][0]
    sizes = [scene.manifest.representations["cloud"].bytes for scene in (hybrid, plain)]
    assert sizes[0] <= sizes[1]


def test_a_real_forest_takes_no_more_disk_than_plain_points(data, tmp_path):
    path = data / "forest-lidar/MixedConifer.laz"
    scenes = [build_cloud(path, tmp_path / f"{each}.h5", planes=each) for each in (True, False)]
    hybrid, plain = (scene.manifest.representations["cloud"].bytes for scene in scenes)
    assert hybrid <= plain


def shard_bytes(catalog):
    return {path.name: path.read_bytes() for path in catalog.with_suffix(".data").glob("*.h5")}


def test_output_does_not_depend_on_jobs_or_on_the_folder(upright, tmp_path):
    path, _ = upright
    build_cloud(shutil.copy(path, tmp_path / "moved.laz"), tmp_path / "scene.h5", jobs=2)
    expected = shard_bytes(path.with_name("scene.h5"))
    assert len(expected) > 6
    assert shard_bytes(tmp_path / "scene.h5") == expected


def test_a_changed_file_rebuilds_only_what_it_touches(tmp_path, monkeypatch):
    def write_tile(index, seed):
        corner = ORIGIN + np.array([8 * index, 0, 0])
        xyz, _ = sheet(np.random.default_rng(seed), corner, [8, 0, 0], [0, 8, 1], 0.06)
        return write_las(tmp_path / f"tile{index}.las", xyz)

    tiles = [write_tile(index, index) for index in range(6)]
    run_build(declared(tiles), output=tmp_path / "a.h5", jobs=1)
    write_tile(5, 99)
    read, placed = [], spill._placed
    monkeypatch.setattr(spill, "_placed", lambda run: read.append(run.source.path) or placed(run))
    report = run_build(declared(tiles), output=tmp_path / "a.h5", jobs=1)
    assert report.shards_reused > report.shards_built > 0
    assert tiles[4] in read
    assert tiles[0] not in read
    run_build(declared(tiles), output=tmp_path / "fresh.h5", jobs=1)
    assert shard_bytes(tmp_path / "fresh.h5").items() <= shard_bytes(tmp_path / "a.h5").items()
    restyled = run_build(declared(tiles, color="height"), output=tmp_path / "a.h5", jobs=1)
    assert restyled.shards_built == 0


@pytest.mark.parametrize("copies", [2, 30])
def test_repeated_points_do_not_deepen_the_tree(tmp_path, copies):
    xyz, _ = sheet(np.random.default_rng(0), ORIGIN, [4, 0, 0], [0, 4, 0], 0.1)
    once = build_cloud(write_las(tmp_path / "a.las", xyz), tmp_path / "a.h5")
    path = write_las(tmp_path / "b.las", np.tile(xyz, (copies, 1)))
    finest = [
        min(node.row["level"] for node in drawn_nodes(scene) if len(node.records) > 100)
        for scene in (once, build_cloud(path, tmp_path / "b.h5"))
    ]
    assert finest[1] >= finest[0] - (copies * len(xyz) > partition.BUCKET_POINTS)


@pytest.mark.parametrize("copies", [1, 60_000])
def test_one_point_is_drawn_where_it_is(tmp_path, copies):
    path = write_las(tmp_path / "a.laz", np.tile(ORIGIN + 0.123, (copies, 1)))
    scene = build_cloud(path, tmp_path / "a.h5")
    np.testing.assert_allclose(leaf_records(scene)[0], [ORIGIN + 0.123], rtol=0, atol=1e-3)
    np.testing.assert_allclose(scene.bounds, [*ORIGIN + 0.123] * 2, rtol=0, atol=1e-3)


def test_a_far_outlier_costs_the_rest_no_detail(tmp_path):
    xyz, _ = sheet(np.random.default_rng(0), ORIGIN, [1, 0, 0], [0, 1, 0], 0.01, 0.001)
    path = write_las(tmp_path / "a.las", np.vstack([xyz, ORIGIN + np.array([0, 0, 4e5])]))
    scene = build_cloud(path, tmp_path / "a.h5")
    assert KDTree(leaf_records(scene)[0]).query(xyz)[0].max() < 0.01
    assert scene.bounds[5] == pytest.approx(ORIGIN[2] + 4e5)


def test_noise_and_withheld_points_are_left_out_of_the_bounds(tmp_path):
    xyz = ORIGIN + np.array([[0, 0, 0], [1, 1, 1], [0, 0, -90], [0, 0, 900], [50, 0, 0]])
    fields = {"classification": [2, 6, 7, 18, 2], "withheld": [0, 0, 0, 0, 1]}
    path = write_las(tmp_path / "a.las", xyz, **fields)
    bounds = build_cloud(path, tmp_path / "a.h5").bounds
    np.testing.assert_allclose(bounds, [*xyz[0], *xyz[1]], rtol=0, atol=1e-3)
    assert build_cloud(path, tmp_path / "b.h5", {"ignore_classes": []}).bounds[5] > 999


def test_an_empty_file_is_a_warning_among_others_and_an_error_alone(tmp_path):
    empty = write_las(tmp_path / "empty.las", np.empty((0, 3)))
    full = write_las(tmp_path / "full.las", ORIGIN + np.eye(3))
    report = run_build(declared([empty, full]), output=tmp_path / "a.h5", jobs=1)
    assert any("empty.las" in warning for warning in report.warnings)
    with pytest.raises(FarfieldError, match=r"empty\.las"):
        build_cloud(empty, tmp_path / "b.h5")


def test_colour_depth_is_decided_for_each_file(tmp_path):
    shades = {"narrow": [200, 120, 40], "wide": np.multiply([200, 120, 40], 257), "none": [0, 0, 0]}
    paths = []
    for index, (name, color) in enumerate(shades.items()):
        corner = ORIGIN + np.array([10 * index, 0, 0])
        xyz, _ = sheet(np.random.default_rng(0), corner, [3, 0, 0], [0, 3, 0], 0.1)
        paths.append(write_las(tmp_path / f"{name}.las", xyz, color=color))
    xyz, records = leaf_records(build_cloud(paths, tmp_path / "a.h5"))
    colored = xyz[:, 0] < ORIGIN[0] + 15
    assert np.abs(np.median(records["color"][colored], axis=0) - shades["narrow"]).max() <= 4
    assert np.abs(records["color"][colored].astype(int) - shades["narrow"]).mean() < 4
    assert np.abs(records["color"][~colored].mean(axis=0) - 170).max() < 4


def test_attributes_stay_with_their_points(tmp_path):
    random = np.random.default_rng(0)
    flat, _ = sheet(random, [0, 0, 0], [8, 0, 0], [0, 8, 0], 0.05)
    xyz = np.vstack([flat, random.uniform([0, 0, 1], [8, 8, 4], (3000, 3))])

    def attributes(xyz):
        return 20 + 25 * xyz, 300 * 1.5 ** xyz[:, 1], np.where(xyz[:, 0] < 4, 2, 201)

    color, intensity, label = attributes(xyz)
    fields = {"color": color * 257, "intensity": intensity.astype("u2"), "classification": label}
    path = write_las(tmp_path / "a.laz", xyz + ORIGIN, version="1.4", point_format=7, **fields)
    drawn, records = leaf_records(build_cloud(path, tmp_path / "a.h5"))
    color, intensity, label = attributes(drawn - ORIGIN)
    assert np.percentile(np.abs(records["color"] - color), 99) < 9
    assert np.percentile(np.abs(records["intensity"] / intensity - 1), 99) < 0.12
    clear = np.abs(drawn[:, 0] - ORIGIN[0] - 4) > 0.2
    assert np.array_equal(records["classes"][clear], label[clear])


@pytest.mark.parametrize("labels", [1, 2, 3, 5, 17, 256, 300])
def test_any_number_of_classes_is_stored_exactly(labels):
    random = np.random.default_rng(labels)
    points = np.zeros(5001, STORED_POINT)
    points["classes"] = random.choice(random.integers(1 << 32, size=labels), len(points))
    part = {"form": Slot.POINTS, "shape": [5001], "decoded_size": 5001 * POINT.itemsize}
    decoded = decode(part, encode_points(points)).view(POINT)
    assert np.array_equal(decoded["classes"], points["classes"])


def test_noisy_intensity_stays_with_the_points_of_a_ragged_plane(tmp_path):
    random = np.random.default_rng(0)
    xyz, uv = sheet(random, ORIGIN, [8, 0, 0], [0, 8, 0], 0.08)
    xyz = xyz[np.sin(9 * uv).prod(axis=1) > -0.3]
    intensity = np.exp(random.uniform(5, 7, len(xyz))).astype("u2")
    scene = build_cloud(write_las(tmp_path / "a.las", xyz, intensity=intensity), tmp_path / "a.h5")
    assert scene.manifest.representations["cloud"].info["leaf_remaining"] < 0.2 * len(xyz)
    drawn, records = leaf_records(scene)
    ratios = records["intensity"] / intensity[KDTree(xyz).query(drawn)[1]]
    assert np.median(np.abs(ratios - 1)) < 0.05
    assert abs(np.log(ratios).mean()) < 0.03


def test_a_damaged_part_is_refused_or_stays_in_range(upright):
    _, scene = upright
    shard = max(
        (open_shard(scene, n) for n in shard_names(scene, "cloud")), key=lambda s: len(s.nodes)
    )
    random, refused = np.random.default_rng(0), 0
    for slot in Slot:
        index = np.flatnonzero((shard.parts["form"] == slot) & (shard.parts["link"] < 0))[0]
        part, intact = shard.parts[index], shard.part(index)
        shape = decode(part, intact).shape
        for trial in range(25):
            data = bytearray(intact[: random.integers(len(intact))] if trial < 3 else intact)
            for at in random.integers(len(data), size=3) // (1 + trial % 2 * 20):
                data[at] ^= 1 << random.integers(8)
            try:
                assert decode(part, bytes(data)).shape[1:] == shape[1:]
            except ValueError:
                refused += 1
    assert refused > 30
