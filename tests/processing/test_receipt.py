"""A build with nothing to do opens no source, and still notices every change."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import rasterio

import farfield
from farfield import kinds
from farfield.catalog.manifest import Place
from farfield.catalog.voxels.model import Voxels
from farfield.processing import pipeline
from farfield.processing.build import run_build
from farfield.processing.plan import stage_inputs
from farfield.processing.progress import Progress
from farfield.processing.runner import Runner
from farfield.processing.stage import BuildContext
from tests.support.commands import python
from tests.support.patches import DECLARATION, overwrite, write_patch, write_patches
from tests.support.rasters import hills, write_raster

OFFSET = '<PAMDataset><PAMRasterBand band="1"><Offset>{}</Offset></PAMRasterBand></PAMDataset>'


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("receipt")
    declaration = write_patches(folder)
    write_patch(folder, 3, crs=None)
    (folder / "dtm_1.tif.aux.xml").write_text(OFFSET.format(1))
    run_build(declaration, jobs=1)
    return folder


@pytest.fixture
def folder(built, tmp_path):
    folder = shutil.copytree(built, tmp_path / "scene")
    assert build(folder).shards_built == 0
    return folder


@pytest.fixture
def surveys(monkeypatch):
    calls, locate = [], pipeline.locate
    monkeypatch.setattr(pipeline, "locate", lambda *given: calls.append(given) or locate(*given))
    return calls


def build(folder, name="scene.toml", **options):
    return run_build(folder / name, jobs=1, **options)


def test_the_report_and_the_warnings_are_the_same_without_a_survey(folder, surveys, caplog):
    (folder / "scene.toml").write_text("# Every line moves.\n" + DECLARATION)
    (folder / "picture.png").write_text("no source")
    caplog.clear()
    quick = build(folder)
    assert caplog.messages == quick.warnings
    assert any("scene.toml:3" in text and "dtm_3.tif" in text for text in quick.warnings)
    assert build(folder, dry_run=True) == quick
    assert build(folder, "scene.h5").stale == quick.stale
    assert not surveys
    (folder / "scene.data" / "receipt.json").unlink()
    assert (build(folder), len(surveys)) == (quick, 1)


def test_another_process_needs_no_reader_for_it(folder):
    code = (
        "import sys; from farfield.processing.build import run_build; run_build('scene.toml'); "
        "print(*{'rasterio', 'pyogrio', 'pyproj', 'numba', 'h5py'} & sys.modules.keys())"
    )
    python("-c", code, cwd=folder)  # This process may have loaded other source code.
    done = python("-c", code, cwd=folder)
    assert (done.status, done.out.strip()) == (0, "")


def damage_a_shard(folder):
    shard = next(folder.glob("scene.data/*.h5"))
    overwrite(shard, shard.read_bytes()[:-1] + b"?")


CHANGES = {
    "content, with the old size and time": lambda folder: overwrite(
        folder / "dtm_0.tif", write_patch(folder / "other", 0, 5).read_bytes()
    ),
    "a new match": lambda folder: write_patch(folder, 4),
    "a lost match": lambda folder: (folder / "dtm_0.tif").unlink(),
    "a new companion": lambda folder: (folder / "dtm_0.tif.aux.xml").write_text(OFFSET.format(9)),
    "a changed companion": lambda folder: overwrite(
        folder / "dtm_1.tif.aux.xml", OFFSET.format(9).encode()
    ),
    "a lost companion": lambda folder: (folder / "dtm_1.tif.aux.xml").unlink(),
    "a key": lambda folder: (folder / "scene.toml").write_text(
        DECLARATION.replace('"dtm" }', '"dtm", tolerance = 9.0 }')
    ),
    "a damaged shard": damage_a_shard,
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_noticed(folder, change):
    CHANGES[change](folder)
    assert build(folder, dry_run=True).stale["ground"]


def test_a_gdal_option_set_in_memory_is_noticed(folder):
    with rasterio.Env(GDAL_PAM_ENABLED=False):
        assert build(folder, dry_run=True).stale["ground"]


def test_a_key_that_makes_nothing_stale_reaches_the_catalog(folder):
    (folder / "scene.toml").write_text(DECLARATION + 'scene.name = "Patches"\n')
    assert farfield.open(build(folder).catalog).name == "Patches"


def test_an_older_catalog_that_is_put_back_is_not_taken_for_the_last(folder):
    older = (folder / "scene.h5").read_bytes()
    write_patch(folder, 0, 5)
    build(folder)
    overwrite(folder / "scene.h5", older)
    assert build(folder, dry_run=True).stale["ground"]


@pytest.mark.parametrize("text", ["", "[1, 2, 3]", '["", [[]], []]', "edited"])
def test_a_damaged_receipt_is_ignored(folder, surveys, text):
    receipt = folder / "scene.data" / "receipt.json"
    edited = receipt.read_text().replace("no CRS", "a CRS")
    receipt.write_text(edited if text == "edited" else text)
    assert (build(folder).shards_built, len(surveys)) == (0, 1)


def test_a_raised_version_rebuilds_every_shard(folder, monkeypatch):
    terrain = kinds.registry()["terrain"]
    monkeypatch.setitem(kinds.registry(), "terrain", replace(terrain, version=terrain.version + 1))
    report = build(folder)
    assert (report.stale, report.shards_reused) == ({"ground": ["the stage's version changed"]}, 0)


def test_a_texture_that_turns_up_is_noticed(tmp_path):
    (tmp_path / "hut.obj").write_text(
        "mtllib parts/walls.mtl\nusemtl wall\nv 0 0 0\nv 9 0 0\nv 0 9 5\nf 1 2 3\n"
    )
    (tmp_path / "scene.toml").write_text(
        'datasets.hut = { kind = "buildings", path = "hut.obj" }\n'
        'representations.city = { kind = "mesh", buildings = "hut" }\n'
    )
    (tmp_path / "parts").mkdir()
    build(tmp_path)
    assert build(tmp_path, dry_run=True).stale == {"city": []}
    (tmp_path / "parts" / "Walls.MTL").write_text("newmtl wall\nKd 1 0 0\n")
    assert build(tmp_path, dry_run=True).stale["city"]


def test_baked_light_depends_on_the_scene_s_place_only_if_the_sun_is_given_by_a_time():
    far = Voxels(replaces="city")

    def inputs(sun, longitude):
        declaration = farfield.Declaration(scene={"sun": sun})
        place = Place(longitude=longitude, latitude=50, north=0)
        context = BuildContext(declaration, "EPSG:32632", place, {}, Path(), Runner(1), Progress())
        return stage_inputs(far, context, {"city": {}})

    by_time, by_angles = {"time": "2026-06-21T12:00:00Z"}, {"azimuth": 100, "elevation": 20}
    assert inputs(by_time, 8) != inputs(by_time, 9)
    assert inputs(by_angles, 8) == inputs(by_angles, 9)


def test_a_tile_that_is_placed_by_its_path_moves_with_it(tmp_path):
    tile = tmp_path / "15" / "17203" / "11000.tif"
    write_raster(tile, hills(256, 256), crs=None, transform=(1, 0, 0, 0, 1, 0))
    declared = DECLARATION.replace("dtm_*", "15/*/*") + 'scene.crs = "EPSG:32632"'
    (tmp_path / "scene.toml").write_text(declared)
    west = farfield.open(build(tmp_path).catalog).bounds[0]
    tile.parent.rename(tile.parent.with_name("17213"))
    report = build(tmp_path)
    assert report.stale == {"ground": ["the files of dtm changed", "the file 11000.tif changed"]}
    # Ten tiles of 1,223 m at 50.8 degrees north.
    assert farfield.open(report.catalog).bounds[0] - west == pytest.approx(7730, rel=0.01)
