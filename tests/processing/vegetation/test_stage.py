import numpy as np
import pytest
import rasterio
import shapely
from pydantic import ValidationError
from scipy.spatial import KDTree

from farfield.catalog.datasets.plants import Plants
from farfield.catalog.scene import open_shard
from farfield.catalog.vegetation.payload import VegetationLevel
from farfield.catalog.vegetation.registers import plant_at
from farfield.errors import FarfieldError
from farfield.processing.build import run_build
from farfield.processing.vegetation.species import known_species
from farfield.sources.plants.reader import recognise
from farfield.sources.points import gridding
from tests.sources.plants.test_model_files import write_obj
from tests.support import plants as support
from tests.support.clouds import write_las
from tests.support.plants import SOUTH, WEST, all_plants, write_grid, write_shapes
from tests.support.rasters import UTM


def slope(x, y):
    return 100 + 0.2 * x + 15 * np.sin(y / 60)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vegetation")
    support.write_ground(folder, slope)
    return folder


@pytest.fixture
def build(folder):
    def build(plants, **keys):
        return support.build(folder, folder / "ground.tif", plants, billboards=[3], **keys)

    return build


@pytest.fixture
def wood(tmp_path):
    return write_shapes(tmp_path / "wood.geojson", [shapely.box(16, 16, 496, 496)])


def facts(scene):
    return scene.info()["representations"]["trees"]


def model_heights(scene):
    return np.array([open_shard(scene, name).meta["height"] for name in facts(scene)["models"]])


def test_polygons_are_filled_at_their_density_and_mix_on_the_ground(build, tmp_path):
    area = shapely.Point(250, 250).buffer(220).difference(shapely.box(200, 200, 300, 300))
    path = write_shapes(tmp_path / "a.geojson", [area])
    scene = build({"path": path, "density": 900, "mix": {"broadleaf": 2, "conifer": 1, "shrub": 6}})
    plants = all_plants(scene)
    assert len(plants) == facts(scene)["plants"] == pytest.approx(area.area * 0.09, rel=0.02)
    assert np.bincount(plants["model"]) / len(plants) == pytest.approx(
        [2 / 9, 1 / 9, 6 / 9], abs=0.03
    )
    assert shapely.contains_xy(area.buffer(0.75), plants["x"], plants["y"]).all()
    assert np.abs(plants["z"] - slope(plants["x"], plants["y"])).max() < 0.1
    shrubs = plants[plants["model"] == 2]
    assert np.histogram(shrubs["turn"], 8, (0, 2 * np.pi))[0].min() > len(shrubs) / 10
    assert 0.1 < shrubs["height"].std() / shrubs["height"].mean() < 0.25
    assert shrubs["height"].mean() == pytest.approx(model_heights(scene)[2], rel=0.04)
    assert len(set(shrubs["tint"])) > 1000


def test_a_seed_gives_the_same_plants_at_every_level_and_whatever_lies_around(
    build, wood, tmp_path
):
    def places(plants):
        return np.column_stack([plants["x"], plants["y"], plants["height"]])

    scene = build({"path": wood})
    near, far = all_plants(scene), all_plants(scene, VegetationLevel.SLICES, level=8)
    assert len(near) == len(far)
    assert KDTree(places(near)).query(places(far))[0].max() < 1e-3
    corner = write_shapes(tmp_path / "corner.geojson", [shapely.box(40, 40, 150, 150)])
    assert KDTree(places(near)).query(places(all_plants(build({"path": corner}))))[0].max() < 1e-3
    other = all_plants(build({"path": corner, "seed": 1}))
    assert np.median(KDTree(places(near)).query(places(other))[0]) > 1


def test_the_catalog_does_not_grow_with_the_number_of_scattered_plants(build, wood):
    def stored(density):
        scene = build({"path": wood, "density": density})
        size = facts(scene)["bytes"]
        size -= sum(open_shard(scene, name).container.size for name in facts(scene)["models"])
        plots = [
            part["size"]
            for r in (VegetationLevel.PLANTS, VegetationLevel.SLICES)
            for _, part, _ in support.tiles(scene, r)
        ]
        return facts(scene)["plants"], size, sum(plots), facts(scene)["nodes"]

    few, many = stored(2000), stored(30_000)
    assert many[0] > 14 * few[0]
    assert many[1] < 1.05 * few[1]
    assert many[2] < 1.01 * few[2]
    assert many[3] == few[3]


def test_zones_choose_by_a_polygons_attribute_or_a_rasters_value(build, tmp_path):
    shapes = [shapely.box(0 + 160 * i, 0, 160 + 160 * i, 480) for i in range(3)]
    polygons = write_shapes(tmp_path / "z.geojson", shapes, [{"Use": v} for v in (7, 2, 5)])
    classes = np.repeat(np.uint8([7, 2, 5]), 16)[None].repeat(48, axis=0)
    zones = {"7": {"density": 600, "mix": {"conifer": 1}}, 5: {}}
    for keys in (
        {"path": polygons, "zone": "use"},
        {"path": write_grid(tmp_path / "z.tif", classes, 10)},
    ):
        plants = all_plants(build({**keys, "zones": zones, "density": 200}))
        plants = plants[(plants["y"] > 10) & (plants["y"] < 470)]
        counts = np.histogram(plants["x"], [10, 160, 320, 470])[0] / (150 * 460 / 1e4)
        assert counts == pytest.approx([600, 0, 200], rel=0.06)
        assert ((plants["model"] == 1) == (plants["x"] < 200)).all()


def test_plants_keep_off_every_declared_building_and_off_voids(folder, wood, tmp_path):
    houses = [shapely.box(100, 100, 140, 130), shapely.Point(256, 256).buffer(30)]
    more = {"houses": {"kind": "buildings", "path": write_shapes(tmp_path / "h.geojson", houses)}}
    ground = support.write_ground(tmp_path, lambda x, y: np.where(x > 400, np.nan, 5))
    keys = {"path": wood, "density": 3000}
    plants = all_plants(support.build(folder, ground, keys, more, billboards=[3], clearance=3))
    gaps = shapely.distance(shapely.union_all(houses), shapely.points(plants["x"], plants["y"]))
    assert 2.95 < gaps.min() < 4
    assert 390 < plants["x"].max() < 405
    plants = all_plants(support.build(folder, ground, keys, more, billboards=[3], buildings=[]))
    assert shapely.contains_xy(houses[0], plants["x"], plants["y"]).sum() > 300


def test_a_register_as_people_type_it(build, tmp_path):
    rows = [
        (100, "Quercus robur", "12,5", "8 m"),
        (130, "Picea abies", "20", ""),
        (160, "Ailanthus", "", "6"),
        (190, "", "999", "-1"),
        (220, "Quercus", "9", "4"),
        (2000, "Quercus", "9", "4"),
    ]
    lines = [f"T{x};{WEST + x:.0f};{SOUTH + 50:.0f},5;{';'.join(rest)}" for x, *rest in rows]
    text = "\n".join(["Tree survey", "ID;X;Y;Species;Height (m);Crown Diameter", *lines, "T0;;;;;"])
    (tmp_path / "trees.csv").write_text(text, encoding="utf-8-sig")
    house = write_shapes(tmp_path / "h.geojson", [shapely.box(210, 40, 230, 60)])
    keys = {"path": tmp_path / "trees.csv", "crs": UTM, "default": "shrub"}
    keys["models"] = {"quercus": "broadleaf", "shrub": {"model": "shrub", "height": 2, "crown": 3}}
    scene = build(keys, more={"houses": {"kind": "buildings", "path": house}})

    plants = np.sort(all_plants(scene), order="x")
    assert plants["x"].tolist() == [100, 130, 160, 190]
    assert plants["z"] == pytest.approx(slope(plants["x"], 50.5), abs=0.05)
    assert plants["model"].tolist() == [0, 1, 2, 2]
    assert plants["height"] == pytest.approx([12.5, 20, 4, 1.9], abs=0.31)
    assert plants["crown"][:3] == pytest.approx([8, 6.7, 6], abs=0.3)
    assert facts(scene)["unknown_species"] == ["ailanthus"]
    warnings = " ".join(facts(scene)["warnings"])
    for cause in ("have no point", "over 150 m", "inside buildings", "off the terrain"):
        assert cause in warnings

    def picked(x, up):
        found = plant_at(scene, "trees", (WEST + x, SOUTH + 50.5, slope(x, 50.5) + up))
        return found and found[0]["id"]

    assert [picked(102, 8), picked(130, 1), picked(115, 8)] == ["T100", "T130", None]
    # The stem is the plant, and the ground that rises under its crown is not.
    assert [picked(100, 0.4), picked(102, 0), picked(103, 0.05)] == ["T100", None, None]


@pytest.mark.parametrize(
    ("name", "species"),
    [
        ("quercus robur 'fastigiata'", "Quercus robur"),
        ("quercus rubra", "quercus"),
        ("northern red oak", "red_oak"),
        ("gemeine fichte", "conifer"),
        ("pin oak", None),
        ("", None),
    ],
)
def test_a_species_is_known_by_its_longest_run_of_words(name, species):
    models = dict.fromkeys(["quercus", "Quercus robur", "red_oak"], "broadleaf")
    assert known_species(Plants(path="a.csv", models=models), name) == species


def test_a_model_file_is_found_beside_the_declaration_and_rebuilt_when_its_texture_changes(
    tmp_path,
):
    write_obj(tmp_path / "models")
    support.write_ground(tmp_path, side=64)
    write_shapes(tmp_path / "trees.geojson", [shapely.Point(30, 30)], [{"species": "mine"}])
    plants = {"path": "trees.geojson", "models": {"mine": "models\\plant.obj"}}
    file = tmp_path / "scene.json"
    file.write_text(support.declare("ground.tif", plants, billboards=[3]).model_dump_json())
    run_build(file, jobs=1)
    assert run_build(file, jobs=1).shards_built == 0
    (tmp_path / "models" / "mask.png").replace(tmp_path / "models" / "leaf.png")
    assert run_build(file, jobs=1).stale["trees"]
    (tmp_path / "models" / "plant.obj").unlink()
    with pytest.raises(FarfieldError, match=r"plant\.obj does not exist"):
        run_build(file, jobs=1)


def test_trees_under_a_canopy_are_found_once_across_tiles(folder, tmp_path):
    ground = support.write_ground(tmp_path, side=1024, pixel=16)
    x, y = np.meshgrid(np.arange(600) + 0.5, np.arange(60) + 0.5)
    out = np.hypot((x + 10) % 18 - 9, y % 20 - 10)
    path = write_grid(tmp_path / "chm.tif", np.float32(np.where(out < 5, 18 - out, 0)), 1)
    plants = all_plants(support.build(folder, ground, {"path": path}, billboards=[3]))
    plants = plants[(plants["x"] > 8) & (plants["x"] < 590)]
    assert len(plants) == 32 * 3
    assert np.abs((plants["x"] + 10) % 18 - 9).max() < 1
    assert plants["height"] == pytest.approx(17.3, abs=0.3)


def test_a_mix_under_a_canopy_keeps_shrubs_low_and_trees_tall(build, tmp_path):
    heights = np.float32(np.where(np.arange(120) < 60, 3, 20) * np.ones((60, 1)))
    path = write_grid(tmp_path / "chm.tif", heights, 1)
    plants = all_plants(build({"path": path, "mix": {"broadleaf": 1, "shrub": 6}}))
    assert set(zip(plants["model"], plants["height"] > 4, strict=True)) == {(0, True), (1, False)}


@pytest.mark.parametrize(("tree", "roof"), [(5, 1), (1, 6), (1, 1)])
def test_one_lidar_file_gives_the_ground_and_its_trees(folder, tmp_path, monkeypatch, tree, roof):
    monkeypatch.setattr(gridding, "cache_folder", lambda: tmp_path / "cache")
    random = np.random.default_rng(0)
    x, y = random.uniform(0, (90, 30), (30_000, 2)).T
    out = np.hypot(x % 30 - 15, y - 15)
    in_crown = (x < 60) & (out < 5) & (random.random(len(x)) < 0.7)
    on_roof = (np.abs(x - 75) < 6) & (np.abs(y - 15) < 6)
    up = np.where(in_crown, 18 - out - random.exponential(2, len(x)), 9 * on_roof)
    xyz = np.column_stack([x + WEST, y + SOUTH, slope(x, y) + up])
    classes = np.select([in_crown, on_roof], [tree, roof], 2)
    path = write_las(tmp_path / "a.laz", xyz, crs=UTM, classification=classes)
    plants = np.sort(
        all_plants(support.build(folder, path, {"path": path}, billboards=[3])), order="x"
    )
    assert plants["x"] == pytest.approx([15, 45], abs=1.5)
    assert plants["height"] == pytest.approx(17.5, abs=0.8)
    assert plants["z"] == pytest.approx(slope(plants["x"], plants["y"]), abs=0.2)

    write_las(path, xyz, crs=UTM)
    with pytest.raises(FarfieldError, match="no point is classed as ground"):
        support.build(folder, path, {"path": path})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mix": {"confer": 1}}, "did you mean 'conifer'"),
        ({"models": {"oak": "oak.fbx"}}, "no generated model"),
        ({"density": -1}, "greater than or equal"),
        ({"zone": "use"}, "needs `zones`"),
    ],
)
def test_a_wrong_key_says_why(keys, message):
    with pytest.raises(ValidationError, match=message):
        Plants(path="a.gpkg", **keys)


def test_data_that_gives_no_plants_says_why(build, wood, tmp_path):
    line = write_shapes(tmp_path / "line.geojson", [shapely.LineString([(0, 0), (9, 9)])])
    away = write_shapes(tmp_path / "away.geojson", [shapely.box(900, 900, 950, 950)])
    surface = write_grid(tmp_path / "dsm.tif", np.full((9, 9), 420, np.float32), 1)
    for keys, message in [
        ({"path": line}, "line.geojson: holds lines"),
        ({"path": away}, "away.geojson: no plant grows"),
        ({"path": wood, "density": 0}, "wood.geojson: no plant grows"),
        ({"path": wood, "zones": {"a": {}}}, "set `zone`"),
        ({"path": wood, "height": "tall"}, "no attribute 'tall'"),
        ({"path": surface}, "dsm.tif: .*measured from the ground"),
        ({"path": surface, "zones": {"wood": {}}}, "are numbers"),
    ]:
        with pytest.raises(FarfieldError, match=message):
            build(keys)


def test_single_trees_among_polygons_are_not_dropped_in_silence(build, tmp_path):
    shapes = [shapely.box(10, 10, 40, 40), shapely.box(50, 10, 80, 40), shapely.Point(99, 99)]
    scene = build({"path": write_shapes(tmp_path / "osm.geojson", shapes)})
    assert "1 rows have no polygon" in " ".join(facts(scene)["warnings"])


def test_real_files_are_recognised(data):
    trees = recognise(data / "tokyo-fuji" / "street_trees_otemachi.geojson")
    assert (trees.count, trees.keys["crown"]) == (1107, "crownDiameter")
    assert "canopy" in recognise(data / "bilbao" / "CDSM.tif").comment
    assert recognise(data / "bilbao" / "BDSM.tif") is None
    assert recognise(data / "gothenburg" / "buildings.shp") is None


def test_gothenburgs_trees_cover_its_canopy(data, tmp_path):
    files = data / "gothenburg"
    keys = {"path": files / "CDSM_KRbig.tif"}
    scene = support.build(tmp_path, files / "DEM_KRbig.tif", keys, billboards=[3])
    with rasterio.open(keys["path"]) as raster:
        heights, corner = raster.read(1)[::-1], raster.bounds[:2]
    plants = all_plants(scene, corner=corner)
    x, y = np.meshgrid(np.arange(heights.shape[1]) + 0.5, np.arange(heights.shape[0]) + 0.5)
    covered = (
        np.hypot(x[..., None] - plants["x"], y[..., None] - plants["y"]) < plants["crown"] / 2
    ).any(-1)
    assert covered[heights >= 2].mean() > 0.8
    assert covered.sum() < 1.4 * (heights >= 2).sum()
    assert plants["height"].max() == pytest.approx(heights.max(), rel=0.05)
