"""Every sample of buildings, against a reading of its file that shares no code with Farfield."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyogrio
import pytest
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

import farfield
from tests.support import city_sources
from tests.support.cities import all_nodes, area_vectors, areas, build_city, finest
from tests.support.surfaces import distances, hausdorff, scattered_on

TOKYO = "tokyo-fuji/buildings.gpkg"
FOOTPRINTS = [
    "delft/bgt_pand.sqlite",
    "gothenburg/buildings.shp",
    "formats/vector/dcbuildings.shp",
    "formats/vector/tudcampus.geojson",
]
MODELS = [
    "delft/3dbag_5907_subset.city.json",
    "delft/delft_lod1.city.json",
    "rotterdam/3-20-DELFSHAVEN.city.json",
    "yokosuka/52397519_bldg_6697_op.gml",
    "formats/cityjson/seq_3dbag.city.jsonl",
    "formats/cityjson/v1_0_no_transform.city.json",
    "formats/cityjson/v1_1_materials_no_crs.city.json",
    "formats/cityjson/v1_1_zurich_parts.city.json",
    "formats/cityjson/v2_0_multi_lod.city.json",
    "formats/citygml/b1_lod2_cs_w_sem.gml",
    "formats/citygml/lod2_buildings_v3.gml",
    "formats/citygml/v1_berlin.gml",
    "formats/citygml/v2_tin_relief_latlon.gml",
]
WARP = 0.05
"""Two triangulations of a face that is not quite flat differ by this much."""


@dataclass
class Sample:
    scene: Any
    count: int
    triangles: np.ndarray
    """All but the floors."""


@pytest.fixture(scope="module", params=FOOTPRINTS + MODELS)
def sample(request, data, tmp_path_factory):
    path = data / request.param
    scene, _ = build_city(tmp_path_factory.mktemp("sample"), path)
    if request.param in FOOTPRINTS:
        polygons, heights = city_sources.footprints(path)
        count = pyogrio.read_info(path, force_feature_count=True)["features"]
        return Sample(scene, count, city_sources.extruded(polygons, heights))
    objects = city_sources.city_model(path, scene.crs)
    triangles = np.concatenate(objects)
    return Sample(scene, len(objects), triangles[areas(triangles) > 1e-6])


def one_side_of(triangles):
    """Without the reversed copies that make a face two-sided."""
    middles = np.round(triangles.sum(axis=1), 6)
    return triangles[np.unique(middles, axis=0, return_index=True)[1]]


def test_every_building_is_there_once_and_in_its_place(sample):
    drawn, source = finest(sample.scene), sample.triangles
    assert sample.scene.manifest.representations["city"].info["buildings"] == sample.count
    assert hausdorff(source, drawn, 20_000) < WARP
    plan = [np.abs(area_vectors(one_side_of(each))[:, 2]).sum() for each in (source, drawn)]
    assert plan[1] == pytest.approx(plan[0], rel=2e-3)
    facing = np.column_stack([drawn.sum(axis=1), area_vectors(drawn)])[areas(drawn) > 1]
    assert len(np.unique(facing, axis=0)) >= 0.999 * len(facing)


def assert_errors_hold(nodes, count):
    for node in nodes:
        below = np.concatenate([leaf.triangles for leaf in node.leaves()])
        slack = max(leaf.row["error"] for leaf in node.leaves())
        assert hausdorff(below, node.triangles, count) <= node.row["error"] + slack


def test_every_coarser_node_is_within_its_error(sample):
    assert_errors_hold([node for node in all_nodes(sample.scene) if node.children][:14], 3000)


def assert_pixel_bound(renderer, camera, source, farthest=np.inf):
    """What is seen is near the source, and the source is near what is seen, or behind it."""
    frame = renderer.render(camera)
    height, width, _ = frame.xyz.shape
    eye = np.array(camera.eye)
    forward = (camera.target - eye) / np.linalg.norm(camera.target - eye)
    right = np.cross(forward, (0, 0, 1)) / np.hypot(*forward[:2])
    focal = height / 2 / np.tan(np.radians(camera.fov / 2))
    pixels = 2  # the picture is twice as large as the one for which the error is 1
    assert frame.stats["max_error_px"] <= pixels

    seen = frame.xyz[np.isfinite(frame.xyz[..., 0])]
    assert len(seen) > 20
    seen = seen[:: len(seen) // 4000 + 1]
    allowed = pixels * ((seen - eye) @ forward) / focal + WARP
    assert (distances(seen, source, allowed.min()) <= allowed).all()

    points = scattered_on(source, 20_000) - eye
    ahead = points @ forward
    column = np.floor(width / 2 + focal * (points @ right) / ahead).astype(int)
    row = np.floor(height / 2 - focal * (points @ np.cross(right, forward)) / ahead).astype(int)
    inside = (ahead > 1) & (column > 3) & (column < width - 4) & (row > 3) & (row < height - 4)
    inside &= ahead < farthest
    depth = np.nan_to_num((frame.xyz - eye) @ forward, nan=np.inf)
    nearest = ndimage.minimum_filter(depth, 2 * pixels + 3)[row[inside], column[inside]]
    # What is thinner than a pixel can fall between the pixels' centres.
    assert (nearest <= ahead[inside] * (1 + 2 * pixels / focal) + WARP).mean() > 0.995


def renderer_of(scene):
    return farfield.Renderer(scene, (480, 270), error=2, without="shadows,atmosphere")


def test_the_pixel_bound_holds_both_ways(sample):
    target = sample.triangles[areas(sample.triangles).argmax()].mean(axis=0)
    with renderer_of(sample.scene) as renderer:
        for offset, fov in (((-45, -60, 40), 60), ((190, -120, 160), 40)):
            # Farther off, a lone house can fall between the pixels' centres at any level.
            assert_pixel_bound(
                renderer,
                farfield.Camera(target + offset, target, fov),
                sample.triangles,
                farthest=1500,
            )


@pytest.fixture(scope="module")
def tokyo(data, tmp_path_factory):
    scene, _ = build_city(tmp_path_factory.mktemp("tokyo"), data / TOKYO)
    return scene, *city_sources.footprints(data / TOKYO)


def test_every_building_of_tokyo_is_there_once_and_in_its_place(tokyo):
    scene, polygons, heights = tokyo
    drawn = finest(scene)
    roofs = drawn[(drawn[:, 0, 2] == drawn[:, 1, 2]) & (drawn[:, 0, 2] == drawn[:, 2, 2])]
    assert scene.manifest.representations["city"].info["buildings"] == 148_282
    assert areas(roofs).sum() == pytest.approx(shapely.area(polygons).sum(), rel=1e-5)
    assert areas(drawn).sum() - areas(roofs).sum() == pytest.approx(
        shapely.length(polygons) @ heights, rel=1e-5
    )
    xy, polygon = shapely.get_coordinates(polygons, return_index=True)
    corners = np.column_stack([xy, heights[polygon]])[::3]
    tree = KDTree(roofs.reshape(-1, 3), balanced_tree=False, compact_nodes=False)
    assert np.quantile(tree.query(corners)[0], 0.999) < 0.01  # a few lie on straight edges


def test_tokyos_blocks_are_within_their_errors(tokyo):
    nodes = [node for node in all_nodes(tokyo[0]) if node.children]
    by_level = [[node for node in nodes if node.row["level"] == level] for level in range(8, 13)]
    assert_errors_hold([level[len(level) // 4] for level in by_level], 20_000)


def test_the_pixel_bound_holds_both_ways_in_tokyo(tokyo):
    scene, polygons, heights = tokyo
    eye = np.array([382_400, 3_950_500, 260])
    near = shapely.bounds(polygons)[:, 0] < eye[0] + 200
    source = city_sources.extruded(polygons[near], heights[near])
    with renderer_of(scene) as renderer:
        assert_pixel_bound(renderer, farfield.Camera(eye, np.add(eye, (-900, 0, -260)), 50), source)
