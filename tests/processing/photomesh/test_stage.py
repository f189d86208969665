"""The stored hierarchy against its source: distances by brute force, colours by their formula."""

import numpy as np
import pytest
import trimesh
from scipy import ndimage

from farfield.catalog.photomesh import payload
from farfield.catalog.photomesh.triangles import in_scene, stored_geometry
from farfield.catalog.traversal import StoredTree
from farfield.errors import FarfieldError
from farfield.exporters.content import from_bc1
from farfield.processing.photomesh import regions, simplification, subtrees
from farfield.processing.photomesh.cutting import side_of
from tests.support import photomeshes, surfaces
from tests.support.photomeshes import Model, build, colour_at, landscape, write_obj

BC1_ERROR = 9


def all_nodes(tree):
    nodes = tree.roots(None)
    for node in nodes:
        nodes += tree.children(node, None)
    return nodes


def corners_of(tree, node):
    positions, triangles = in_scene(tree, node)
    return positions[triangles]


def within_cell(corners, node):
    side = 2.0 ** node.row["level"]
    for axis in range(2):
        for end in range(2):
            plane = (node.row["cell"][axis] + end) * side
            corners = side_of(corners, np.arange(len(corners)), axis, plane, not end)[0]
    return corners


def sampled(tree, node):
    """Points on each triangle, most of them on its outline, and the filtered atlas there."""
    geometry, count = stored_geometry(tree, node)
    weights = np.array([[1, 0, 0], [0.5, 0.5, 0], [0, 0.3, 0.7], [0.8, 0, 0.2], [0.3, 0.3, 0.4]])
    x, y = (weights @ geometry.texels(node.row)[:count]).reshape(-1, 2).T - 0.5
    blocks = tree.part(node, payload.ATLAS_SLOT)
    atlas = np.asarray(from_bc1(blocks, payload.ATLAS_SIDE, 4 * len(blocks)), float)
    colours = [ndimage.map_coordinates(atlas[..., k], [y, x], order=1) for k in range(3)]
    return (weights @ corners_of(tree, node)).reshape(-1, 3), np.column_stack(colours)


def areas(corners):
    return trimesh.triangles.area(corners)


@pytest.fixture(scope="module")
def hills(tmp_path_factory):
    """In several regions, and in tiles whose borders lie across the cells."""
    folder, model = tmp_path_factory.mktemp("hills"), landscape(150, 120, 512)
    middles = model.points[model.triangles].mean(axis=1)
    for number, side in enumerate((middles[:, 0] < 50, middles[:, 0] >= 50)):
        tile = model._replace(triangles=model.triangles[side])
        write_obj(folder / f"tile_{number}.obj", tile, (3, 3, 0))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(regions, "_HEAVIEST", 12_000)
        patch.setattr(subtrees, "MOST_TRIANGLES", 1500)
        tree = StoredTree(build(folder, "tile_*.obj"), "model")
    return tree, (model.points + np.array([3, 3, 0]))[model.triangles]


def test_the_leaves_are_the_source(hills):
    tree, source = hills
    leaves = np.concatenate([corners_of(tree, node) for node in tree.cut(None, lambda _: False)])
    assert areas(leaves).sum() == pytest.approx(areas(source).sum(), rel=1e-4)
    assert surfaces.hausdorff(leaves, source, 20_000) < 1e-3


def test_the_error_bounds_the_hausdorff_distance_and_is_not_far_above_it(hills):
    tree, source = hills
    parents = [node for node in all_nodes(tree) if node.row["child_count"]]
    assert len({int(node.row["level"]) for node in parents}) >= 3
    for node in parents:
        true = surfaces.hausdorff(corners_of(tree, node), within_cell(source, node), 10_000)
        assert true <= node.row["error"] <= 5 * true
    (root,) = tree.roots(None)
    assert len(corners_of(tree, root)) <= 3000


def test_a_parent_is_welded_where_its_children_met(hills):
    tree, _ = hills
    for node in all_nodes(tree):
        mesh = trimesh.Trimesh(*in_scene(tree, node), process=False)
        lone = trimesh.grouping.group_rows(mesh.edges_sorted, require_count=1)
        xy, margin = mesh.vertices[mesh.edges[lone], :2], node.row["error"]
        inside = (xy > node.row["low"][:2] + margin) & (xy < node.row["high"][:2] - margin)
        assert not inside.all(axis=2).any()


def test_every_level_has_the_colours_of_the_photograph_up_to_the_edges_of_its_charts(hills):
    tree, _ = hills
    for node in all_nodes(tree):
        points, colours = sampled(tree, node)
        wrong = np.abs(colours - colour_at(points[:, 0] - 3, points[:, 1] - 3))
        # The formula changes by at most 13 levels a metre.
        allowed = 13 * (node.row["error"] + max(node.row["texel"], 0.25))
        assert wrong.max() < BC1_ERROR + 2 * allowed  # A chart may look at a face aslant.
        assert wrong.mean() < BC1_ERROR / 3 + allowed / 6


def test_no_colour_bleeds_from_another_chart_or_from_between_the_source_s(tmp_path, monkeypatch):
    """Tilted plates of one colour each, on a magenta photograph."""
    random, image = np.random.default_rng(0), np.full((1024, 1024, 3), (255, 0, 255), np.uint8)
    palette = random.integers(0, 200, (16, 16, 3))
    square, points, uv = np.array([(0, 0), (1, 0), (1, 1), (0, 1)]), [], []
    for y, x in np.ndindex(16, 16):
        image[1024 - 64 * y - 58 : 1024 - 64 * y - 6, 64 * x + 6 : 64 * x + 58] = palette[y, x]
        uv.append((64 * np.array([x, y]) + 7 + 50 * square) / 1024)
        turn = trimesh.transformations.random_rotation_matrix(random.random(3))[:3, :2]
        points.append((square - 0.5) * 3 @ turn.T + (8 * x + 4, 8 * y + 4, 0))
    triangles = (4 * np.arange(256)[:, None] + [0, 1, 2, 0, 2, 3]).reshape(-1, 3)
    model = Model(np.vstack(points), triangles, np.vstack(uv), image)
    tree = StoredTree(build(tmp_path, write_obj(tmp_path / "plates.obj", model), up="z"), "model")
    nodes = all_nodes(tree)
    assert len(nodes) > 4
    for node in nodes:
        points, colours = sampled(tree, node)
        x, y = (points[:, :2] // 8).astype(int).T
        assert np.abs(colours - palette[y, x]).max() <= BC1_ERROR


def test_a_ramp_that_winds_over_itself_has_its_own_texels_on_each_turn(tmp_path):
    strip = landscape(cells=40, side=1, noise=0, height=lambda x, y: 0 * x)
    radius, angle = 1 + strip.points[:, 0], 6 * np.pi * strip.points[:, 1]
    points = np.column_stack([4 + radius * np.cos(angle), 4 + radius * np.sin(angle), angle / 5])
    image = np.linspace(255, 0, 256).round().astype(np.uint8)[:, None, None].repeat(256, 1)
    ramp = strip._replace(points=points, image=image.repeat(3, 2))
    tree = StoredTree(build(tmp_path, write_obj(tmp_path / "ramp.obj", ramp)), "model")
    for node in all_nodes(tree):
        points, colours = sampled(tree, node)
        assert np.abs(colours[:, 0] - 255 * points[:, 2] * 5 / (6 * np.pi)).max() < 2 * BC1_ERROR


def test_a_wall_in_a_cell_s_side_is_kept_once_and_split_in_height(tmp_path):
    wall = landscape(cells=100, side=40, noise=0, height=lambda x, y: 0 * x)
    wall = wall._replace(points=wall.points[:, [0, 2, 1]] * (0.1, 1, 1) + (1, 4, 0))
    tree = StoredTree(build(tmp_path, write_obj(tmp_path / "wall.obj", wall), up="z"), "model")
    leaves = list(tree.cut(None, lambda _: False))
    assert sum(areas(corners_of(tree, leaf)).sum() for leaf in leaves) == pytest.approx(160, 1e-3)
    assert min(leaf.row["high"][2] - leaf.row["low"][2] for leaf in leaves) < 30


@pytest.mark.parametrize("seed", range(6))
def test_the_collapses_own_bound_holds_for_any_tangle(seed):
    """Clustering makes fins, copies and pinched vertices, and some triangles are left out."""
    random, model = np.random.default_rng(seed), landscape(24, 24, seed=seed, noise=0.7)
    corners = (np.round(model.points / 1.3) * 1.3)[model.triangles]
    mesh, _ = simplification.exact(corners[random.random(len(corners)) > 0.03 * seed])
    box, tolerance = np.array([[0, 0, -np.inf], [32, 32, np.inf]]), 0.6 + 0.5 * seed
    parted = simplification._parted(mesh)
    simple = simplification._collapsed(parted, box, tolerance, border=True)
    assert len(simple.triangles) < 0.9 * len(mesh.triangles)
    true = surfaces.hausdorff(simple.corners, mesh.corners, 20_000)
    assert true - 1e-9 <= simple.deviations.max() <= tolerance


def test_a_swarm_of_loose_triangles_is_thinned_within_its_error(tmp_path, monkeypatch):
    monkeypatch.setattr(subtrees, "MOST_TRIANGLES", 250)
    random = np.random.default_rng(0)
    corners = random.uniform(1, (31, 31, 3), (4000, 1, 3)) + random.normal(0, 0.1, (4000, 3, 3))
    triangles = np.arange(12_000).reshape(-1, 3)
    swarm = Model(corners.reshape(-1, 3), triangles, None, None)
    path = photomeshes.write_ply(tmp_path / "swarm.ply", swarm, textured=False)
    tree = StoredTree(build(tmp_path, path, up="z"), "model")
    (root,) = tree.roots(None)
    assert len(corners_of(tree, root)) <= 500
    assert surfaces.hausdorff(corners_of(tree, root), corners, 10_000) <= root.row["error"] < 6


def test_thousands_of_copies_of_a_triangle_are_refused(tmp_path):
    path = tmp_path / "copies.obj"
    path.write_text("v 0 0 0\nv 9 0 0\nv 0 9 1\n" + "f 1 2 3\n" * 8000)
    with pytest.raises(FarfieldError, match="lie on each other"):
        build(tmp_path, path)
