import json
import tomllib

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from farfield.catalog.reading import read_declaration
from farfield.catalog.recipes import resolve
from farfield.errors import FarfieldError
from farfield.processing.init import write_declaration
from farfield.processing.validate import validate
from farfield.sources.paths import expand
from farfield.sources.recognition.draft import toml_table
from tests.support.rasters import NORTH, WEST, hills, write_raster

GROUND = hills(120, 120)
ROOFS = np.where((np.mgrid[:120, :120] % 30 < 14).all(axis=0), 12, 0).astype(np.float32)
PICTURE = np.random.default_rng(0).integers(0, 255, (120, 120, 3), np.uint8)


def declared(folder, *files):
    """The declaration, and for each kind of representation the files behind each of its keys."""
    path = write_declaration(files, folder / "scene.toml")
    assert not validate(path).errors
    declaration = read_declaration(path)
    shown = {}
    for representation in declaration.representations.values():
        for key, mark, name in representation.references():
            if mark.table == "datasets":
                patterns = np.atleast_1d(declaration.datasets[name].path).tolist()
                names = [file.name for pattern in patterns for file in expand(pattern, folder)]
                shown.setdefault(f"{representation.kind}.{key}", set()).update(names)
    return declaration, shown


def write_features(path, geometries, **properties):
    features = [{"type": "Feature", "geometry": g, "properties": properties} for g in geometries]
    crs = {"type": "name", "properties": {"name": "EPSG:32632"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return path


def write_houses(path, **properties):
    square = np.array([[0, 0], [8, 0], [8, 8], [0, 8], [0, 0]]) + np.array([WEST, NORTH - 60])
    rings = [{"type": "Polygon", "coordinates": [(square + 10 * n).tolist()]} for n in range(3)]
    return write_features(path, rings, **properties)


def write_trees(path):
    points = [{"type": "Point", "coordinates": [WEST + 9 * n, NORTH - 50]} for n in range(1, 5)]
    return write_features(path, points, species="oak")


def test_tiles_become_one_dataset_with_a_glob(tmp_path):
    for n, side in enumerate(("west", "east")):
        write_raster(tmp_path / f"dtm_{side}.tif", GROUND, west=WEST + 120 * n)
        write_raster(tmp_path / f"photo_{n}.tif", PICTURE, west=WEST + 120 * n)
    (tmp_path / "notes.md").write_text("not data")
    declaration, _ = declared(tmp_path, tmp_path)
    paths = {name: dataset.path for name, dataset in declaration.datasets.items()}
    assert paths == {"dtm": "dtm_*.tif", "photo": "photo_*.tif"}
    assert declaration.representations["ground"].imagery == "photo"


def test_a_glob_never_catches_a_file_that_was_not_given(tmp_path):
    tiles = [write_raster(tmp_path / f"t{n}.tif", GROUND, west=WEST + 120 * n) for n in range(3)]
    assert declared(tmp_path, *tiles[:2])[1] == {"terrain.elevation": {"t0.tif", "t1.tif"}}


@pytest.mark.parametrize("names", ["abcd", "dcba", "1234", "3142"])
def test_ground_surface_relative_heights_and_classes_are_told_apart_by_value(tmp_path, names):
    grids = GROUND, GROUND + ROOFS, ROOFS, np.where(ROOFS > 0, 7, 2).astype(np.float32)
    files = [write_raster(tmp_path / f"{n}.tif", g) for n, g in zip(names, grids, strict=True)]
    declaration, shown = declared(tmp_path, *sorted(files))
    assert shown["terrain.elevation"] == shown["reconstruction.ground"] == {files[0].name}
    assert shown["reconstruction.surface"] == {files[1].name}
    assert len(declaration.datasets) == 4


def test_a_close_survey_is_laid_into_the_wide_one(tmp_path):
    wide = write_raster(tmp_path / "region.tif", GROUND, pixel=2.0)
    close = write_raster(tmp_path / "site.tif", GROUND[:20, :20].repeat(2, 0).repeat(2, 1))
    assert declared(tmp_path, close, wide)[1] == {"terrain.elevation": {"region.tif", "site.tif"}}


def test_buildings_stand_on_the_ground_and_take_heights_from_the_surface(tmp_path):
    write_raster(tmp_path / "a.tif", GROUND + ROOFS)
    write_raster(tmp_path / "b.tif", GROUND)
    write_houses(tmp_path / "buildings.geojson")
    write_trees(tmp_path / "trees.geojson")
    declaration, shown = declared(tmp_path, tmp_path)
    assert set(shown) == {
        "terrain.elevation",
        "mesh.buildings",
        "semantics.features",
        "vegetation.plants",
    }
    assert declaration.representations["city"].terrain == "ground"
    assert declaration.datasets[declaration.datasets["buildings"].surface].path == "a.tif"
    assert not declaration.recipes


def test_a_large_city_gets_a_far_field_and_a_quick_recipe(tmp_path, monkeypatch):
    monkeypatch.setattr("farfield.processing.lightfield.init_rules.LARGE_CITY", 3)
    declaration, _ = declared(tmp_path, write_houses(tmp_path / "buildings.geojson", height=9))
    assert resolve(declaration).keys() - resolve(declaration, "quick").keys() == {"city_far"}


@pytest.mark.parametrize(
    "write", [write_trees, lambda path: write_raster(path.with_suffix(".tif"), PICTURE)]
)
def test_what_needs_ground_gets_a_level_one(tmp_path, write):
    _, shown = declared(tmp_path, write(tmp_path / "trees.geojson"))
    assert shown["terrain.elevation"] == {"scene_level_ground.vrt"}
    assert len(shown) == 2


def test_nothing_is_overwritten_unasked_and_bad_files_are_named(tmp_path, caplog):
    dtm = write_raster(tmp_path / "dtm.tif", GROUND)
    mine = tmp_path / "scene.toml"
    mine.write_text("# mine")
    with pytest.raises(FarfieldError, match="exists"):
        write_declaration([dtm], mine)
    (tmp_path / "letter.doc").write_text("Dear")
    for name, cause in (("dmt.tif", "did you mean dtm.tif"), ("letter.doc", "not a readable file")):
        with pytest.raises(FarfieldError, match=f"{name}.*{cause}"):
            write_declaration([tmp_path / name], mine, overwrite=True)
    assert mine.read_text() == "# mine"
    write_declaration([dtm, tmp_path / "letter.doc"], mine, overwrite=True)
    assert "letter.doc" in caplog.text
    assert read_declaration(mine).datasets["dtm"].path == "dtm.tif"


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.text(), st.booleans())
def test_text_from_files_stays_text(text, active):
    keys = {"path": [text] * 9, "models": {text: text}}
    assert tomllib.loads(toml_table("t", keys, [text], active)) == ({"t": keys} if active else {})


@pytest.mark.parametrize(
    ("scene", "expected"),
    [
        (
            "gothenburg",
            {"terrain.elevation": {"DEM_KRbig.tif"}, "mesh.buildings": {"buildings.shp"}},
        ),
        ("bilbao", {"terrain.elevation": {"DEM.tif"}, "vegetation.plants": {"CDSM.tif"}}),
        ("provence-srtm", {"terrain.elevation": {"N43E006.hgt", "N43E007.hgt"}}),
        ("brighton-beach", {"terrain.elevation": {"scene_level_ground.vrt"}}),
        ("delft", {"terrain.elevation": {"dtm_50cm.tif"}}),
        ("brighton-beach", {"terrain.imagery": {"orthophoto.tif"}, "points.points": {"model.laz"}}),
        ("rotterdam/*", {"mesh.buildings": {"3-20-DELFSHAVEN.city.json"}}),
    ],
)
def test_real_scenes(data, tmp_path, scene, expected):
    _, shown = declared(tmp_path, data / scene)
    assert {key: shown.get(key) for key in expected} == expected


def test_classified_points_give_plants_their_ground(data, tmp_path):
    scan = data / "forest-lidar" / "Topography.laz"
    (tmp_path / "trees.csv").write_text("x,y,species\n273400,5274400,oak\n273500,5274500,ash\n")
    _, shown = declared(tmp_path, scan, tmp_path / "trees.csv")
    assert shown["terrain.elevation"] == shown["points.points"] == {scan.name}


def test_a_drone_survey_does_not_make_a_whole_region_that_fine(tmp_path):
    write_raster(tmp_path / "region.tif", GROUND, pixel=90.0)
    write_raster(tmp_path / "site.tif", np.full_like(GROUND, GROUND[0, 0]), pixel=0.05)
    declaration, shown = declared(tmp_path, tmp_path)
    assert shown == {"terrain.elevation": {"region.tif", "site.tif"}}
    assert declaration.datasets["region"].resolution is None
    assert "samples" not in str(validate(tmp_path / "scene.toml").warnings)


def test_a_bare_height_map_gets_natural_slopes_and_its_picture_covers_it(tmp_path):
    heights = (hills(120, 120, relief=200) * 10 + 2000).astype(np.uint16)
    Image.fromarray(heights).save(tmp_path / "height.png")
    Image.fromarray(PICTURE[::2, ::2]).save(tmp_path / "colour.png")
    datasets = declared(tmp_path, tmp_path)[0].datasets
    width = 120 * datasets["height"].pixel_size
    assert 5 < width / np.ptp(heights) < 15
    assert 60 * datasets["colour"].pixel_size == width


def test_buildings_are_found_among_the_points_of_an_export_in_a_subfolder(tmp_path):
    (tmp_path / "download").mkdir()
    path = write_houses(tmp_path / "download" / "export.geojson", building="yes")
    houses = [feature["geometry"] for feature in json.loads(path.read_text())["features"]]
    doors = [{"type": "Point", "coordinates": [WEST, NORTH - 60]}] * 9
    write_features(path, doors + houses, building="yes")
    assert declared(tmp_path, tmp_path)[1]["mesh.buildings"] == {"export.geojson"}


def test_features_alone_are_drawn(tmp_path):
    declaration, _ = declared(tmp_path, write_houses(tmp_path / "parcels.geojson"))
    assert declaration.representations["parcels"].kind == "vectors"
    assert not declaration.representations["parcels_info"].highlight


def test_a_model_with_leaves_is_a_plant_and_one_of_glass_is_not(tmp_path):
    for name, alpha in {"elm": np.tile([0, 255], (4, 2)), "pavilion": np.full((4, 4), 60)}.items():
        image = Image.fromarray(np.dstack([PICTURE[:4, :4], alpha]).astype(np.uint8))
        box = trimesh.creation.box(bounds=[[-2, 0, -2], [2, 6, 2]])
        material = trimesh.visual.material.PBRMaterial(baseColorTexture=image, alphaMode="BLEND")
        box.visual = trimesh.visual.TextureVisuals(uv=box.vertices[:, :2], material=material)
        (tmp_path / name).mkdir()
        box.export(tmp_path / name / f"{name}.glb")
    declaration, shown = declared(tmp_path / "elm", tmp_path / "elm")
    assert shown["vegetation.plants"] == {"scene_plants.csv"}
    assert declaration.datasets["plants"].models["elm"].model == "elm.glb"
    assert "mesh.buildings" in declared(tmp_path / "pavilion", tmp_path / "pavilion")[1]


def test_a_download_is_searched_past_its_readme_preview_and_masks(tmp_path, caplog):
    folder = tmp_path / "download"
    for name in ("dem", "vector"):
        (folder / name).mkdir(parents=True)
    (folder / "README.txt").write_text("Open data")
    (folder / "dem" / "up").symlink_to(folder)
    Image.fromarray(PICTURE).save(folder / "preview.jpg")
    write_raster(folder / "dem" / "N46_dem.tif", GROUND)
    write_raster(folder / "dem" / "N46_num.tif", ROOFS + 1)
    write_houses(folder / "vector" / "buildings.geojson")
    declaration, shown = declared(tmp_path, folder)
    assert shown["terrain.elevation"] == {"N46_dem.tif"}
    assert set(declaration.datasets) == {"n46_dem", "buildings"}
    assert "preview.jpg" in caplog.text and "N46_num.tif" in caplog.text


def test_a_second_init_passes_over_what_the_first_led_to(tmp_path, caplog):
    write_trees(tmp_path / "trees.geojson")
    declared(tmp_path, tmp_path)
    for name in ("scene.data", "export"):
        (tmp_path / name).mkdir()
    (tmp_path / "scene.h5").touch()
    (tmp_path / "scene.toml").unlink()
    Image.fromarray(PICTURE).save(tmp_path / "overview.png")
    write_raster(tmp_path / "dtm.tif", GROUND)
    assert set(declared(tmp_path, tmp_path)[0].datasets) == {"dtm", "trees"}
    assert "export: a folder that was not named" in caplog.text
    assert "scene.data" not in caplog.text


@pytest.mark.parametrize(("west", "crs"), [(9.0, "EPSG:4326"), (0.0, None), (900.0, None)])
def test_degrees_with_no_crs_are_declared(tmp_path, west, crs):
    path = write_raster(tmp_path / "dtm.tif", GROUND, west=west, north=1.0, pixel=1e-3, crs=None)
    assert declared(tmp_path, path)[0].datasets["dtm"].crs == crs


def test_of_several_sets_of_polygons_the_name_tells_the_buildings(tmp_path):
    for name in ("areas", "osm_buildings", "osm_natural"):
        write_houses(tmp_path / f"{name}.geojson")
    assert declared(tmp_path, tmp_path)[1]["mesh.buildings"] == {"osm_buildings.geojson"}


def test_a_csv_of_places_is_features(tmp_path):
    (tmp_path / "sites.csv").write_text("name,lon,lat\na,9.1,47.1\nb,9.2,47.2\n")
    assert declared(tmp_path, tmp_path)[1]["semantics.features"] == {"sites.csv"}


@pytest.mark.parametrize(("pixel", "tolerance"), [(1.0, None), (5000.0, 2.0)])
def test_a_coarse_grid_of_a_plain_keeps_its_relief(tmp_path, pixel, tolerance):
    slope = np.tile(np.linspace(1, 41, 9, dtype=np.float32), (9, 1))
    declaration, _ = declared(tmp_path, write_raster(tmp_path / "a.tif", slope, pixel=pixel))
    assert declaration.representations["ground"].tolerance == tolerance


def test_a_tile_of_open_sea_is_a_warning(tmp_path):
    write_raster(tmp_path / "t0.tif", GROUND)
    write_raster(tmp_path / "t1.tif", np.full_like(GROUND, -9999), west=WEST + 120)
    assert declared(tmp_path, tmp_path)[1] == {"terrain.elevation": {"t0.tif", "t1.tif"}}
    assert "t1.tif: no data" in str(validate(tmp_path / "scene.toml").warnings)
