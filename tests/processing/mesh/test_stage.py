from collections import Counter

import numpy as np
import pytest
import shapely

from farfield.catalog.mesh import payload
from farfield.errors import FarfieldError
from farfield.processing.mesh import hierarchy
from tests.support import city_sources
from tests.support.cities import (
    BOX_FACES,
    CRS,
    X,
    Y,
    all_nodes,
    area_vectors,
    areas,
    box_corners,
    build_city,
    finest,
    random_town,
    roots,
    solid,
    write_cityjson,
    write_footprints,
)
from tests.support.rasters import write_raster
from tests.support.surfaces import hausdorff


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """900 buildings around a corner of four regions, one of them a tower."""
    folder = tmp_path_factory.mktemp("town")
    shapes, heights = random_town(900, 600)
    heights = np.minimum(heights, 30)
    heights[400] = 120
    scene, _ = build_city(folder, write_footprints(folder / "a.gpkg", shapes, height=heights))
    return scene, np.array(shapes), heights


def in_cell(shapes, row):
    middles = shapely.bounds(shapes).reshape(-1, 2, 2).mean(axis=1)
    return (np.floor(middles / 2.0 ** row["level"]) == row["cell"][:2]).all(axis=1)


def test_each_node_is_within_its_error_of_the_buildings_of_its_cell(town):
    scene, shapes, heights = town
    nodes = all_nodes(scene)
    assert {int(node.row["level"]) for node in nodes} == set(range(7, 13))
    for node in nodes[::3] + roots(scene):
        own = in_cell(shapes, node.row)
        source = city_sources.extruded(shapes[own], heights[own])
        assert hausdorff(source, node.triangles, 6000) <= node.row["error"]
        assert node.row["error"] <= (2.0 ** node.row["level"] / 127 if node.children else 0.01)


def test_a_node_holds_its_children(town):
    for node in all_nodes(town[0]):
        row = node.row
        assert (node.triangles >= row["low"]).all()
        assert (node.triangles <= row["high"]).all()
        for child in (each.row for each in node.children):
            assert (child["level"] + 1, *child["cell"] >> 1) == (row["level"], *row["cell"])
            assert child["error"] <= row["error"]


def test_each_level_has_fewer_triangles(town):
    counts = {}
    for node in all_nodes(town[0]):
        counts[node.row["level"]] = counts.get(node.row["level"], 0) + len(node.triangles)
    assert counts[8] > counts[9] > counts[10] > counts[11] > counts[12]
    # A block has no more roof than its houses, so it spans only a few times its error.
    assert counts[11] < len(finest(town[0])) / 6 and counts[12] < len(finest(town[0])) / 10


def test_each_level_has_as_much_roof_and_nearly_as_much_wall(town):
    scene, shapes, _ = town
    roofs, walls, heights = Counter(), Counter(), []
    for node in all_nodes(scene):
        level = np.ptp(node.triangles[..., 2], axis=1) == 0
        roofs[node.row["level"]] += areas(node.triangles[level]).sum()
        walls[node.row["level"]] += areas(node.triangles[~level]).sum()
    for level in range(8, 13):
        assert roofs[level] == pytest.approx(shapely.area(shapes).sum(), rel=0.03)
        assert walls[level] == pytest.approx(walls[7], rel=0.25)
    for level in 7, 12:
        extra = np.array([n.row["extra"] for n in all_nodes(scene) if n.row["level"] == level])
        weights = extra[:, payload.COVERED_AREA]
        heights.append(np.average(extra[:, payload.ORDINARY_HEIGHT], weights=weights))
    assert heights[1] == pytest.approx(heights[0], rel=0.01)


def test_a_tower_comes_last_at_every_level(town):
    scene, shapes, _ = town
    for node in all_nodes(scene):
        first = int(node.row["extra"][payload.FIRST_TOWER]) // 3
        assert node.triangles[:first, :, 2].max() == pytest.approx(
            node.row["extra"][payload.ORDINARY_TOP], abs=0.1
        )
        assert node.triangles[:first, :, 2].max() < 30.1 + node.row["error"] < 110
        assert (first < len(node.triangles)) == in_cell(shapes, node.row)[400]


def test_a_building_on_a_corner_of_cells_is_in_one_node_of_each_level(tmp_path):
    shapes, heights = random_town(400, 800)
    shapes = [each for each in shapes if not each.intersects(shapely.Point(X, Y).buffer(40))]
    shapes.append(shapely.box(X - 20, Y - 20, X + 21, Y + 21))
    heights = [*np.minimum(heights, 20)[: len(shapes) - 1], 200]
    scene, _ = build_city(tmp_path, write_footprints(tmp_path / "a.gpkg", shapes, height=heights))
    holders = [node for node in all_nodes(scene) if node.triangles[..., 2].max() > 150]
    assert len({node.row["level"] for node in holders}) == len(holders) > 3
    for node in holders:
        roof = node.triangles[(node.triangles[..., 2] > 150).all(axis=1)]
        assert areas(roof).sum() == pytest.approx(41**2, rel=0.01)


def test_party_walls_come_first(tmp_path):
    row = [shapely.box(X + 6 * i, Y, X + 6 * i + 6, Y + 10) for i in range(3)]
    scene, _ = build_city(tmp_path, write_footprints(tmp_path / "a.gpkg", row, height=[9, 9, 12]))
    [leaf] = roots(scene)[0].leaves()
    party = leaf.triangles[: int(leaf.row["extra"][payload.FIRST_ORDINARY]) // 3]
    assert areas(party).sum() == 3 * 90
    assert len(leaf.triangles) == 30
    assert len(leaf.part(payload.VERTEX_SLOT)) == 24


def test_heavy_regions_are_divided_and_hold_the_same_buildings(town, tmp_path, monkeypatch):
    scene, shapes, heights = town
    monkeypatch.setattr(hierarchy, "_HEAVIEST_REGION", 3000)
    divided, report = build_city(tmp_path, scene.path.with_name("a.gpkg"))
    assert report.shards_built > 20
    assert areas(finest(divided)).sum() == pytest.approx(areas(finest(scene)).sum(), rel=1e-4)
    for node in roots(divided):
        own = in_cell(shapes, node.row)
        source = city_sources.extruded(shapes[own], heights[own])
        assert hausdorff(source, node.triangles, 6000) <= node.row["error"]


def test_a_changed_file_rebuilds_only_its_region(tmp_path):
    for index in range(3):
        shape = shapely.box(X + 2100 * index + 9, Y + 9, X + 2100 * index + 20, Y + 20)
        write_footprints(tmp_path / f"{index}.geojson", [shape], height=[5.0])
    _, first = build_city(tmp_path, tmp_path / "*.geojson")
    write_footprints(tmp_path / "2.geojson", [shape], height=[8.0])
    scene, second = build_city(tmp_path, tmp_path / "*.geojson")
    assert second.shards_reused >= 4
    assert second.shards_built + second.shards_reused == first.shards_built
    assert finest(scene)[..., 2].max() == 8


def slope(folder):
    """Ground that rises by 0.4 m for each metre east of X."""
    heights = np.tile(100 + 0.4 * (np.arange(100, dtype=np.float32) + 0.5), (100, 1))
    return write_raster(folder / "dtm.tif", heights, west=X, north=Y + 100)


def test_footprints_stand_on_a_slope_with_no_gap(tmp_path):
    shapes = [shapely.box(X + 10, Y + y, X + 40, Y + y + 10) for y in (10, 40)]
    path = write_footprints(tmp_path / "a.gpkg", shapes, height=[15, 3])
    corners = finest(build_city(tmp_path, path, slope(tmp_path))[0]).reshape(-1, 3)
    tall, low = corners[corners[:, 1] < Y + 30, 2], corners[corners[:, 1] > Y + 30, 2]
    assert 101 < tall.min() < 104
    assert tall.max() == pytest.approx(110 + 15, abs=0.01)
    assert 116 < low.max() < 118  # its uphill side is not buried


def test_a_model_with_no_height_stands_on_the_terrain(tmp_path):
    (tmp_path / "a.obj").write_text("v -2 0 0\nv 2 0 0\nv 0 5 0\nf 1 2 3\n")
    model = {"path": tmp_path / "a.obj", "crs": CRS, "position": [X + 50, Y + 50]}
    corners = finest(build_city(tmp_path, model, slope(tmp_path))[0])
    assert [corners[..., 2].min(), corners[..., 2].max()] == pytest.approx([120, 125], abs=0.01)


def test_heights_come_from_a_surface_model(tmp_path):
    roofs = np.full((100, 100), 100, np.float32)
    roofs[80:90, 10:40], roofs[84, 20] = 131, 160  # with a chimney
    surface = write_raster(tmp_path / "dsm.tif", roofs, west=X, north=Y + 100)
    path = write_footprints(tmp_path / "a.gpkg", [shapely.box(X + 10, Y + 10, X + 40, Y + 20)])
    assert finest(build_city(tmp_path, path, slope(tmp_path), surface)[0])[..., 2].max() == 131
    relative = {"path": path, "surface_above_ground": True}
    scene, _ = build_city(tmp_path, relative, tmp_path / "dtm.tif", surface)
    assert finest(scene)[..., 2].max() == pytest.approx(241, abs=0.01)


def test_terrain_takes_the_place_of_a_models_roads(tmp_path):
    road = {"type": "MultiSurface", "lod": "1", "boundaries": [[[8, 9, 10, 11]]]}
    objects = {
        "a": {"type": "Building", "geometry": [solid()]},
        "b": {"type": "Road", "geometry": [road]},
    }
    path = write_cityjson(
        tmp_path / "a.json", objects, box_corners(z=100) + box_corners(X + 20, z=108)
    )
    scene, report = build_city(tmp_path, path, slope(tmp_path))
    assert len(finest(scene)) == 10
    assert any("`types`" in warning for warning in report.warnings)
    both = {"path": path, "types": ["building", "Road"]}
    assert len(finest(build_city(tmp_path, both, tmp_path / "dtm.tif")[0])) == 12


def test_a_curved_model_is_thinned_within_its_errors(tmp_path):
    import trimesh

    dome = trimesh.creation.icosphere(4, radius=20)
    dome.export(tmp_path / "dome.glb")
    scene, _ = build_city(
        tmp_path, {"path": tmp_path / "dome.glb", "crs": CRS, "position": [X + 99, Y + 99, 0]}
    )
    source = dome.triangles[..., [0, 2, 1]] * (1, -1, 1) + (X + 99, Y + 99, 0)
    nodes = all_nodes(scene)
    assert len(nodes[-1].triangles) == len(source) > 10 * len(nodes[3].triangles)
    for node in nodes:
        assert hausdorff(source, node.triangles, 5000) <= node.row["error"] + 1e-5
        outwards = node.triangles.mean(axis=1) - (X + 99, Y + 99, 0)
        assert ((area_vectors(node.triangles) * outwards).sum(axis=1) > 0).mean() > 0.98


def legend_of(folder, attribute, values):
    shapes, heights = random_town(len(values), 100)
    path = write_footprints(folder / "a.gpkg", shapes, height=heights, value=values)
    scene, _ = build_city(folder, path, color_by=attribute)
    entries = scene.manifest.representations["city"].info["legend"]["entries"]
    assert len({entry["color"] for entry in entries}) == len(entries)
    return [entry["label"] for entry in entries]


def test_a_legend_has_classes_for_numbers(tmp_path):
    labels = legend_of(tmp_path, "Value", [f"{1900 + year},0" for year in range(101)] + [""])
    assert labels[:2] == ["below 1915", "1915 to 1935"]
    assert labels[-2:] == ["1998 and more", "no value"]


def test_a_legend_has_the_commonest_words(tmp_path):
    labels = legend_of(tmp_path, "value", ["home"] * 9 + [f"use {n:02}" for n in range(12)])
    assert labels == ["home", *(f"use {n:02}" for n in range(9)), "other"]


def test_an_unknown_attribute_for_colours_is_refused(tmp_path):
    with pytest.raises(FarfieldError, match=r"'age' for `color_by`.*height, surface, value"):
        legend_of(tmp_path, "age", [1, 2])


@pytest.mark.parametrize(
    ("slot", "damage"),
    [
        (payload.VERTEX_SLOT, lambda data: data[:-1]),
        (payload.INDEX_SLOT, lambda data: data[:-4]),
        (payload.PLAN_SLOT, lambda data: data[:-2]),
        (payload.PLAN_SLOT, lambda data: data[:-1] + b"\x7f"),
        (payload.INDEX_SLOT, lambda data: data[:-1] + b"\x7f"),
    ],
)
def test_a_damaged_part_does_not_decode(town, slot, damage):
    node = roots(town[0])[0].leaves()[0]
    part = node.container.page.parts[node.row["parts"][slot]]
    with pytest.raises(ValueError, match=r"size|range"):
        payload.decode(part, damage(node.container.read_part(part)))


def test_walls_reach_below_a_coarse_terrain(tmp_path):
    x, y = np.meshgrid(np.arange(40.0), np.arange(40.0))
    hill = 100 + 4 * np.exp(-((x - 20) ** 2 + (y - 20) ** 2) / 8)
    ground = write_raster(
        tmp_path / "dtm.tif", hill.astype(np.float32), west=X, north=Y + 3600, pixel=90
    )
    shape = shapely.box(X + 1840, Y + 1750, X + 1850, Y + 1760)
    scene, _ = build_city(tmp_path, write_footprints(tmp_path / "a.gpkg", [shape]), ground)
    assert scene.manifest.representations["ground"].info["tolerance"] > 4
    assert finest(scene)[..., 2].min() < 100


def test_a_whole_town_in_one_mesh_is_divided_between_its_houses(tmp_path):
    houses = [box_corners(X + 100 * n + 59, Y + 9) for n in range(12)]
    text = "".join(f"v {x} {y} {z}\n" for corners in houses for x, y, z in corners)
    faces = (" ".join(str(8 * n + at + 1) for at in face) for n in range(12) for face in BOX_FACES)
    (tmp_path / "a.obj").write_text(text + "".join(f"f {face}\n" for face in faces))
    scene, _ = build_city(tmp_path, {"path": tmp_path / "a.obj", "crs": CRS})
    counts = [len(leaf.triangles) for root in roots(scene) for leaf in root.leaves()]
    assert len(counts) == 3
    assert sum(counts) == 12 * 12
    assert not any(count % 12 for count in counts)


def test_a_file_with_no_buildings_builds_nothing_and_says_so(tmp_path):
    objects = {"a": {"type": "Building", "geometry": []}}
    scene, report = build_city(
        tmp_path, write_cityjson(tmp_path / "a.json", objects, box_corners())
    )
    assert not roots(scene)
    assert "no buildings" in report.warnings[-1]
