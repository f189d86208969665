import io
import json

import numpy as np
import pytest
from PIL import Image

import farfield
from farfield.catalog.scene import open_shard, shard_names
from farfield.demo.village import EAVES, houses_on_plots, survey_village
from farfield.processing.build import run_build
from farfield.processing.mesh.reading import batches_in
from farfield.processing.reconstruction import block_assembly
from farfield.sources.buildings.batch import SurfaceType
from tests.support.rasters import write_raster
from tests.support.villages import (
    SOUTH,
    WEST,
    closed_mesh,
    declare,
    feature_error,
    models_of,
    one_house,
)
from tools.benchmarks.reconstruction import REFERENCES, compare_with_footprints

ON_THE_CORNER = (WEST - 24, SOUTH - 24)


def build(folder, heights, spacing=0.5, **keys):
    return farfield.build(declare(folder, heights, spacing, **keys), jobs=1)


def facts(scene):
    return scene.info()["representations"]["roofs"]


def metres_off(village, model, at, level=0.0):
    origin = (at[0] + village.spacing / 2, at[1] + village.spacing / 2, level)
    return feature_error(village.houses[0], model.solid.vertices - origin, model.solid.top_faces)


@pytest.mark.parametrize(("design", "vertices"), [("hipped", 6), ("courtyard", 12), ("ell", 9)])
def test_a_building_on_the_corner_of_four_cells_is_one_building(tmp_path, design, vertices):
    village = one_house(design, 31, clutter=False)
    scene = build(tmp_path, village.heights + 40, at=ON_THE_CORNER, tolerance="unlimited")
    shards = [open_shard(scene, name) for name in shard_names(scene, "roofs")]
    assert sum(shard.meta.get("blocks", 0) > 0 for shard in shards) >= 3
    (model,) = models_of(scene)
    assert facts(scene)["buildings"] == 1
    assert len(model.solid.vertices) == vertices
    assert metres_off(village, model, ON_THE_CORNER, 40) < 0.5
    assert closed_mesh(model.solid).is_watertight


def long_hall():
    """Gabled, and longer than two cells."""
    heights = np.zeros((48, 1200), np.float32)
    heights[8:40, 20:1180] = EAVES + 0.25 * np.minimum(np.arange(32), np.arange(32)[::-1])[:, None]
    return heights


def test_a_hall_through_three_cells_has_one_ridge(tmp_path):
    (model,) = models_of(build(tmp_path, long_hall()))
    assert (len(model.solid.vertices), model.attributes["roof_shapes"]) == (6, 2)
    assert model.solid.footprint().area == pytest.approx(580 * 16, rel=0.01)


def test_a_block_too_large_for_memory_is_modelled_whole_on_a_coarser_grid(tmp_path, monkeypatch):
    monkeypatch.setattr(block_assembly, "MAX_COVERED", 5000)
    scene = build(tmp_path, long_hall(), at=(WEST - 100.5, SOUTH - 11))
    (model,) = models_of(scene)
    assert model.attributes["resolution"] == 1.5
    assert model.attributes["fit_error"] < 0.1
    assert model.solid.footprint().area == pytest.approx(580 * 16, rel=0.06)
    assert "coarser grid" in facts(scene)["warnings"][0]


def test_the_result_is_the_same_in_parallel_and_only_stale_waves_are_redone(tmp_path):
    village = survey_village(houses_on_plots(3, 1), (144, 48))
    path = declare(tmp_path, village.heights, at=(WEST - 70, SOUTH))
    alone = farfield.build(path, output=tmp_path / "alone.h5", jobs=1)
    first = run_build(path, jobs=2)
    shared = farfield.open(first.catalog)
    assert len(models_of(alone)) == 3
    digests = [
        [open_shard(scene, name).digest for name in shard_names(scene, "roofs")]
        for scene in (alone, shared)
    ]
    assert digests[0] == digests[1]
    assert run_build(path, jobs=1).shards_built == 0
    declare(tmp_path, village.heights, at=(WEST - 70, SOUTH), tolerance=0.3)
    assert run_build(path, jobs=1).shards_reused >= 2


def test_a_ground_model_is_used_even_if_coarse_and_void_under_the_building(tmp_path):
    village = one_house("gabled")
    ground = np.full((24, 24), 99.8, np.float32)
    ground[9:15, 8:16] = np.nan
    (model,) = models_of(build(tmp_path, village.heights + 100, ground=ground))
    assert model.solid.floor == pytest.approx(99.8, abs=0.01)


def test_heights_above_the_ground_are_lifted_onto_it(tmp_path):
    village = one_house("gabled")
    ground = np.full((24, 24), 250, np.float32)
    (model,) = models_of(build(tmp_path, village.heights, ground=ground, above_ground=True))
    assert metres_off(village, model, (WEST, SOUTH), 250) < 1.0


def test_a_building_that_the_edge_of_the_data_cuts_is_closed_there(tmp_path):
    (model,) = models_of(build(tmp_path, one_house("gabled", 0, clutter=False).heights[:, :48]))
    assert model.solid.footprint().area == pytest.approx(80, rel=0.08)
    assert closed_mesh(model.solid).is_watertight


@pytest.mark.parametrize("kind", ["rotated", "oblong", "fine"])
def test_grids_that_must_be_resampled_give_the_same_house(tmp_path, kind):
    house = one_house("hipped").houses[0]
    turn = np.radians(25 * (kind == "rotated"))
    dx, dy = {"rotated": (0.5, 0.5), "oblong": (0.4, 0.7), "fine": (0.1, 0.1)}[kind]
    a, b, d, e = dx * np.cos(turn), dy * np.sin(turn), dx * np.sin(turn), -dy * np.cos(turn)
    row, col = np.indices((round(40 / dy), round(40 / dx))) + 0.5
    west, north = 24 - (a * col + b * row).mean(), 24 - (d * col + e * row).mean()
    heights = house.heights(west + a * col + b * row, north + d * col + e * row)
    path = declare(tmp_path, np.zeros((2, 2), np.float32))
    transform = (a, b, WEST + west, d, e, SOUTH + north)
    write_raster(tmp_path / "surface.tif", np.nan_to_num(heights).astype("f4"), transform=transform)
    (model,) = models_of(farfield.build(path, jobs=1))
    assert (
        feature_error(house, model.solid.vertices - (WEST, SOUTH, 0), model.solid.top_faces) < 1.0
    )


def test_roofs_show_the_imagery_at_their_place(tmp_path):
    y, x = np.indices((192, 192))
    photo = np.stack([x, y, 0 * x], axis=-1).astype(np.uint8)
    scene = build(tmp_path, one_house("hipped").heights, photo=photo)
    shards = (open_shard(scene, name) for name in shard_names(scene, "roofs"))
    (batch,) = (batch for s in shards if "buckets" in s.meta for batch in batches_in(s))
    roofs = batch.triangles.take(batch.triangles.surface == SurfaceType.ROOF)
    assert (roofs.texture == 0).all()
    image = np.asarray(Image.open(io.BytesIO(batch.textures[0])))[::-1]
    column, row = (roofs.uv.reshape(-1, 2) * image.shape[1::-1]).astype(int).T
    expected = (roofs.corners.reshape(-1, 3)[:, :2] - (WEST, SOUTH)) / 0.25
    assert np.abs(image[row, column, :2] - expected).max() < 4


def test_the_only_imagery_is_the_default_unless_it_is_too_coarse(tmp_path):
    path = declare(tmp_path, one_house("flat").heights, photo=np.full((4, 4, 3), 90, np.uint8))
    declaration = json.loads(path.read_text())
    del declaration["representations"]["roofs"]["imagery"]
    path.write_text(json.dumps(declaration))
    assert "too coarse" in facts(farfield.build(path, jobs=1))["warnings"][0]


@pytest.mark.parametrize("layer", ["info", "roofs_info"], ids=["declared", "by default"])
def test_a_building_is_picked_with_its_fit_error(tmp_path, layer):
    village = survey_village(houses_on_plots(2, 1), (96, 48))
    path = declare(tmp_path, village.heights)
    declaration = json.loads(path.read_text())
    if layer == "info":
        declaration["representations"]["info"] = {"kind": "semantics", "mesh": "roofs"}
    path.write_text(json.dumps(declaration))
    scene = farfield.build(path, jobs=1)
    house = village.houses[1]
    roof = (WEST + house.x, SOUTH + house.y, 9)
    camera = farfield.Camera(eye=(roof[0], roof[1] - 5, 60), target=roof)
    with farfield.Renderer(scene, size=(64, 48), without="shadows") as renderer:
        feature = renderer.render(camera).pick(32, 24).feature
    (model,) = (m for m in models_of(scene) if m.solid.vertices[0, 0] > WEST + 48)
    assert set(scene.info()["representations"]) == {"roofs", layer}
    assert (feature.id, feature.layer) == (model.id, layer)
    assert feature.attributes["fit_error"] == model.attributes["fit_error"]


def test_bare_ground_builds_with_a_warning(tmp_path):
    found = facts(build(tmp_path, np.zeros((50, 50), np.float32)))
    assert found["buildings"] == 0
    assert any("is it a surface model?" in warning for warning in found["warnings"])


@pytest.mark.parametrize("name", ["delft", "gothenburg"])
def test_real_surface_models_match_their_footprints(tmp_path, data, name):
    surface, footprints = (data / file for file in REFERENCES[name])
    declaration = {
        "datasets": {"dsm": {"kind": "elevation", "path": str(surface)}},
        "representations": {"roofs": {"kind": "reconstruction", "surface": "dsm"}},
    }
    (tmp_path / "scene.json").write_text(json.dumps(declaration))
    models = models_of(farfield.build(tmp_path / "scene.json", jobs=1))
    assert all(closed_mesh(model.solid).is_volume for model in models)
    quality = compare_with_footprints([model.solid for model in models], surface, footprints)
    assert quality.found > 0.9
    assert quality.right > 0.85
    assert quality.roof_error < 0.3
    assert quality.reduction > 50


def test_it_is_drawn_where_it_stands_with_its_imagery(tmp_path):
    village = one_house("hipped", clutter=False)
    photo = np.full((96, 96, 3), (20, 60, 230), np.uint8)
    scene = build(tmp_path, village.heights, photo=photo)
    camera = farfield.Camera(eye=(WEST + 24, SOUTH + 20, 45), target=(WEST + 24, SOUTH + 24, 0))
    with farfield.Renderer(scene, size=(128, 96), without="shadows") as renderer:
        frame = renderer.render(camera)
    seen = np.isfinite(frame.xyz[..., 0])
    x, y, z = (frame.xyz[seen] - (WEST + 0.25, SOUTH + 0.25, 0)).T
    true = village.houses[0].heights(x, y)
    assert seen.sum() > 600
    assert np.isfinite(true).mean() > 0.93
    assert np.nanmax(np.abs(true - z)) < 0.25
    red, _, blue = np.median(frame.color[seen][:, :3], axis=0)
    assert blue > 2 * red


FAR_FIELDS = {"lightfield": {"directions": 5, "samples": 2, "texel": 2}, "relief": {"maps": 2}}


@pytest.mark.parametrize("kind", FAR_FIELDS)
def test_a_far_field_stands_in_for_it(tmp_path, kind):
    village = survey_village(houses_on_plots(3, 3), (144, 144))
    photo = np.full((72, 72, 3), (20, 60, 230), np.uint8)
    level = np.zeros((36, 36), np.float32)
    path = declare(tmp_path, village.heights, ground=level, photo=photo)
    declaration = json.loads(path.read_text())
    declaration["representations"] |= {
        "land": {"kind": "terrain", "elevation": "ground"},
        "far": {"kind": kind, "replaces": "roofs", **FAR_FIELDS[kind]},
    }
    path.write_text(json.dumps(declaration))
    scene = farfield.build(path, jobs=1)
    camera = farfield.Camera((WEST + 300, SOUTH - 3000, 5000), (WEST + 72, SOUTH + 72, 0), fov=2)
    frames = []
    for switches in ({"with_": kind, "without": "shadows"}, {"without": f"shadows,{kind}"}):
        with farfield.Renderer(scene, (96, 96), error=2, **switches) as renderer:
            frames.append(renderer.render(camera))
    assert [bool(frame.stats["nodes"].get(kind)) for frame in frames] == [True, False]
    assert not frames[0].stats["nodes"].get("reconstruction")
    far, near = (frame.color[..., 2] - frame.color[..., 0].astype(int) > 60 for frame in frames)
    roofs = frames[1].xyz[..., 2] > 2
    assert (near & roofs).sum() > 200
    assert (far & near & roofs).sum() > 0.7 * (near & roofs).sum()
    assert 0.7 < far.sum() / near.sum() < 1.4
