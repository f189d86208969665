"""The example plug-in, installed by pip and used through the commands with no edit to Farfield."""

import json
import os
import shutil

import numpy as np
import pytest
from PIL import Image

from tests.support.commands import ROOT, python
from tests.support.rasters import write_raster

EXAMPLE = ROOT / "examples" / "plugin"
CRS, WEST, SOUTH, GROUND, HEIGHT = "EPSG:32632", 500_000, 5_200_000, 100, 40
SITES = [(60, 100), (140, 100), (900, 100)]  # The last is off the ground.
DECLARATION = f"""
[datasets]
dtm = {{ kind = "elevation", path = "dtm.tif" }}
sites = {{ kind = "features", path = "sites_*.geojson", crs = "{CRS}" }}

[representations]
ground = {{ kind = "terrain", elevation = "dtm" }}
radio = {{ kind = "masts", features = "sites", elevation = "dtm", height = {HEIGHT}, width = 6 }}
"""


def command(*words, packages, cwd=None):
    return python("-m", "farfield", *words, cwd=cwd, PYTHONPATH=f"{ROOT}{os.pathsep}{packages}")


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(EXAMPLE, folder / "source")  # pip builds inside the source
    offline = "--no-index", "--no-build-isolation"
    done = python("-m", "pip", "install", *offline, "--target", folder / "packages", source)
    assert done.status == 0, done.err
    shutil.rmtree(source)
    return folder / "packages"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, packages):
    folder = tmp_path_factory.mktemp("masts")
    heights = np.full((50, 50), GROUND, np.float32)
    write_raster(folder / "dtm.tif", heights, west=WEST, north=SOUTH + 200, pixel=4, crs=CRS)
    for index, (x, y) in enumerate(SITES):
        point = {"type": "Point", "coordinates": [WEST + x, SOUTH + y]}
        feature = {"type": "Feature", "properties": {}, "geometry": point}
        collection = {"type": "FeatureCollection", "features": [feature]}
        (folder / f"sites_{index}.geojson").write_text(json.dumps(collection))
    (folder / "scene.toml").write_text(DECLARATION)
    built = command("build", "scene.toml", "--jobs", 2, packages=packages, cwd=folder)
    assert built.status == 0, built.err
    assert "left out: 1" in built.err
    return folder


def test_it_draws_where_its_data_is_with_its_own_shaders_and_casts_shadows(folder, packages):
    def render(*words):
        camera = (
            "--eye",
            f"{WEST + 100},{SOUTH - 20},190",
            "--target",
            f"{WEST + 100},{SOUTH + 100},110",
        )
        outputs = "--size", "240x160", "-o", "a.png", "--xyz", "a.npy"
        done = command(
            "render", "scene.h5", *camera, *outputs, *words, packages=packages, cwd=folder
        )
        assert done.status == 0, done.err
        with Image.open(folder / "a.png") as picture:
            colour = np.asarray(picture.convert("RGB"), int)
        return colour, np.load(folder / "a.npy") - (WEST, SOUTH, GROUND)

    colour, xyz = render()
    masts = xyz[..., 2] > 1
    nearest = np.abs(xyz[masts][:, None, :2] - SITES).max(axis=2)
    assert set(nearest.argmin(axis=1)) == {0, 1}
    assert nearest.min(axis=1).max() == pytest.approx(3, abs=0.1)
    assert xyz[masts][:, 2].max() == pytest.approx(HEIGHT, abs=0.1)

    def red_share(colour):
        return np.mean(colour[masts][:, 0] > 2 * colour[masts][:, 1])

    assert 0.45 < red_share(colour) < 0.75
    plain, _ = render("--set", "radio.stripes=1", "--without", "shadows")
    assert red_share(plain) == 1
    assert ((plain - colour).min(axis=2)[xyz[..., 2] < 1] > 20).sum() > 50


def test_the_other_commands_know_its_keys_and_its_catalog(folder, packages):
    def run(*words):
        return command(*words, packages=packages, cwd=folder)

    assert run("build", "scene.toml", "--json").json["shards_built"] == 0
    assert run("info", "scene.h5", "--json").json["representations"]["radio"]["kind"] == "masts"
    assert "stripes" in run("schema").json["$defs"]["Masts"]["properties"]
    (folder / "typo.toml").write_text(DECLARATION.replace("width", "widht"))
    refused = run("validate", "typo.toml")
    assert refused.status == 1
    assert "'width'" in refused.out


def test_without_the_plug_in_its_catalog_is_refused_by_the_name_of_the_kind(folder):
    done = python("-m", "farfield", "info", folder / "scene.h5")
    assert done.status == 1
    assert "'masts'" in done.err
    assert "damaged" not in done.err


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("absent:KIND", "No module named 'absent'"),
        ("os:sep", "not a farfield.kinds.Kind"),
        ("twin:TERRAIN", "'terrain' exists already"),
        ("twin:RENAMED", "must default to 'other'"),
    ],
)
def test_a_broken_plug_in_is_a_warning(tmp_path, target, cause):
    (info := tmp_path / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[farfield.kinds]\nbroken = {target}\n")
    (tmp_path / "twin.py").write_text(
        "from dataclasses import replace\nfrom farfield.kinds import BUILT_IN\n"
        "TERRAIN = BUILT_IN[0]\nRENAMED = replace(TERRAIN, name='other')\n"
    )
    done = command("schema", packages=tmp_path)
    assert "Terrain" in done.json["$defs"]
    assert target in done.err
    assert cause in done.err


def test_its_spirv_matches_its_sources():
    done = python(ROOT / "tools" / "compile_shaders", "--check", "--folder", EXAMPLE)
    assert done.status == 0, done.out
