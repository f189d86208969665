"""The interaction model on what is no plain mesh: far fields, plants and reconstructions."""

import numpy as np
import pytest
import shapely

import farfield
from tests.support import plants
from tests.support.cities import CRS, X, Y, random_town, write_footprints
from tests.support.pixel_features import feature_ids, share_as_picked
from tests.support.rasters import write_raster
from tests.support.ray_casts import AROUND, Blocks, pixel_rays

SIZE = (320, 200)
FAR_FIELDS = {"lightfield": {"directions": 5, "samples": 1, "texel": 4}, "relief": {"maps": 2}}


@pytest.mark.parametrize("kind", FAR_FIELDS)
def test_a_far_field_is_picked_through_and_gives_way_to_selections(tmp_path, kind):
    shapes, heights = random_town(16, 500)
    ids = np.arange(len(shapes))
    path = write_footprints(tmp_path / "town.gpkg", shapes, height=heights, id=ids)
    level = np.zeros((16, 16), np.float32)
    write_raster(tmp_path / "ground.tif", level, west=X - 256, north=Y + 256, pixel=32, crs=CRS)
    declaration = farfield.Declaration(
        datasets={
            "town": {"kind": "buildings", "path": path},
            "level": {"kind": "elevation", "path": tmp_path / "ground.tif"},
        },
        representations={
            "ground": {"kind": "terrain", "elevation": "level"},
            "city": {"kind": "mesh", "buildings": "town", "terrain": "ground"},
            "far": {"kind": kind, "replaces": "city", **FAR_FIELDS[kind]},
            "info": {"kind": "semantics", "features": "town"},
        },
    )
    scene = farfield.build(declaration, output=tmp_path / "scene.h5", jobs=1)
    camera = farfield.Camera((X + 900, Y - 9000, 7000), (X, Y, 0), fov=5)
    chosen = int(shapely.area(shapes).argmax())
    with farfield.Renderer(scene, SIZE, without="shadows", with_=kind, error=2) as renderer:
        plain = renderer.render(camera)
        renderer.highlight(chosen)
        lit = renderer.render(camera)
        renderer.hide(chosen)
        hidden = renderer.render(camera)
    assert plain.stats["nodes"].get(kind)
    blocks, agreed = Blocks(shapes, heights), []
    for pixel in np.random.default_rng(0).integers((100, 55), (220, 145), (500, 2)):
        rays = pixel_rays(camera, SIZE, pixel + AROUND)
        seen = {blocks.cast(np.array(camera.eye), ray)[0] for ray in rays}
        if len(seen) == 1:
            feature = plain.pick(*pixel).feature
            agreed.append((int(feature.id) if feature else -1, seen.pop()))
    assert sum(expected >= 0 for _, expected in agreed) > 25
    assert np.mean(np.equal(*np.transpose(agreed))) >= 0.99
    assert share_as_picked(plain, among=plain.layer == plain.layers.index("far")) >= 0.99
    assert str(chosen) in set(feature_ids(lit).flat) - set(feature_ids(hidden).flat)
    inner = shapes[chosen].buffer(-8)
    roof = shapely.contains_xy(inner, lit.xyz[..., 0], lit.xyz[..., 1])
    assert roof.sum() > 10
    assert (lit.color[roof][:, 0] > 1.8 * lit.color[roof][:, 2].astype(float)).all()
    assert hidden.xyz[roof][:, 2].max() < 1


def test_a_distant_pick_does_not_reach_a_building_behind_a_ridge(tmp_path):
    """Rows of houses stand before a ridge, on its crest and in its lee."""
    along = np.arange(252, -256, -8.0)
    ridge = np.maximum(36 - np.abs(along[:, None] - 96), 0) * np.ones(64)
    ridge = ridge.astype(np.float32)
    write_raster(tmp_path / "ground.tif", ridge, west=X - 256, north=Y + 256, pixel=8, crs=CRS)
    rows = {"before": 20, "crest": 91, "behind": 140}
    houses = {
        f"{row}-{x}": shapely.box(X + x, Y + y, X + x + 12, Y + y + 10)
        for row, y in rows.items()
        for x in range(10, 130 if row == "crest" else 240, 16)
    }
    heights = np.full(len(houses), 14.0)
    path = write_footprints(
        tmp_path / "town.gpkg", [*houses.values()], height=heights, id=[*houses]
    )
    declaration = farfield.Declaration(
        datasets={
            "town": {"kind": "buildings", "path": path},
            "ridge": {"kind": "elevation", "path": tmp_path / "ground.tif"},
        },
        representations={
            "ground": {"kind": "terrain", "elevation": "ridge"},
            "city": {"kind": "mesh", "buildings": "town", "terrain": "ground"},
            "far": {"kind": "lightfield", "replaces": "city", **FAR_FIELDS["lightfield"]},
            "info": {"kind": "semantics", "features": "town"},
        },
    )
    scene = farfield.build(declaration, output=tmp_path / "scene.h5", jobs=1)
    camera = farfield.Camera((X + 128, Y - 9000, 2300), (X + 128, Y + 90, 20), fov=0.75)
    with farfield.Renderer(scene, (72, 32), without="shadows", with_="lightfield") as renderer:
        frame = renderer.render(camera)
    assert "mesh" not in frame.stats["nodes"]
    picks = (frame.pick(x, y).feature for x in range(0, 72, 3) for y in range(32))
    for found in ({each.id for each in picks if each}, set(feature_ids(frame).flat) - {""}):
        assert {name.partition("-")[0] for name in found} == {"before", "crest"}


def test_a_register_s_plant_is_picked(tmp_path):
    ground = plants.write_ground(tmp_path, side=64)
    tree = {"id": "T1", "species": "oak", "height": 12}
    path = plants.write_shapes(tmp_path / "trees.geojson", [shapely.Point(32, 32)], [tree])
    scene = plants.build(tmp_path, ground, {"path": path}, billboards=[3])
    x, y = plants.WEST + 32, plants.SOUTH + 32
    with farfield.Renderer(scene, (64, 64), without="shadows") as renderer:
        frame = renderer.render(farfield.Camera((x, y - 20, 18), (x, y, 7)))
    on_tree = np.argwhere(frame.xyz[..., 2] > 1)[::7]
    picked = [frame.pick(column, row).feature for row, column in on_tree]
    assert len(picked) > 20
    assert np.mean([bool(each) and each.attributes["species"] == "oak" for each in picked]) > 0.95
    assert frame.pick(2, 62).feature is None
    assert set(feature_ids(frame).flat) == {"", "T1"}
    assert share_as_picked(frame, among=frame.xyz[..., 2] > 1) == 1


def test_a_reconstructed_building_is_picked_and_hidden(tmp_path):
    heights = np.zeros((80, 80), np.float32)
    heights[28:52, 24:56] = 8
    write_raster(tmp_path / "dsm.tif", heights, west=X, north=Y + 40, pixel=0.5, crs=CRS)
    declaration = farfield.Declaration(
        datasets={"dsm": {"kind": "elevation", "path": tmp_path / "dsm.tif"}},
        representations={
            "houses": {"kind": "reconstruction", "surface": "dsm"},
            "info": {"kind": "semantics", "mesh": "houses"},
        },
    )
    scene = farfield.build(declaration, output=tmp_path / "scene.h5", jobs=1)
    camera = farfield.Camera((X + 20, Y, 40), (X + 20, Y + 20, 8))
    with farfield.Renderer(scene, (64, 64), without="shadows") as renderer:
        house = renderer.render(camera).pick(32, 32).feature
        renderer.hide(house)
        hidden = renderer.render(camera)
    assert house.attributes["measuredHeight"] == pytest.approx(8, abs=0.3)
    assert not (hidden.xyz[..., 2] > 1).any()
