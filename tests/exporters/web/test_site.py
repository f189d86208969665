"""What a web export holds, and where its copy of CesiumJS comes from."""

import json
import shutil
import zipfile
import zlib

import numpy as np
import pytest

import farfield
from farfield.errors import FarfieldError
from tests.support.commands import farfield as run
from tests.support.export_scene import SOUTH, WEST, build_terrain

RELEASE = {
    "Build/Cesium/Cesium.js": "/** Version 1.140.0 */",
    "Build/Cesium/Workers/one.js": "",
    "Build/CesiumUnminified/Cesium.js": "",
    "LICENSE.md": "Apache",
}


@pytest.fixture(scope="module")
def local_hill(tmp_path_factory):
    """It has no CRS."""
    heights = np.add.outer(np.arange(20), np.arange(20))
    return build_terrain(tmp_path_factory.mktemp("hill"), heights, crs=None)


def texts(folder):
    return "".join(path.read_text(encoding="utf-8") for path in folder.glob("layers/**/*.json"))


def test_what_a_filter_or_a_region_leaves_out_is_not_handed_over(mapped_town, tmp_path):
    layers = ["--layers", "ground,roads,masts,depth", "--error", "1"]
    outcome = run("export", mapped_town, "--format", "web", "-o", tmp_path, *layers)
    assert ("2 viewpoints" in outcome.out, "not followed" in outcome.err) == (True, False)
    assert [name in texts(tmp_path) for name in ("North Road", "Far Mast", "Secret")] == [1, 1, 0]
    region = f"{WEST},{SOUTH},{WEST + 275},{SOUTH + 100}"
    run("export", mapped_town, "--format", "web", "-o", tmp_path, *layers, "--region", region)
    assert [name in texts(tmp_path) for name in ("North Road", "Far Mast", "img")] == [0, 0, 1]
    site = json.loads((tmp_path / "site.json").read_bytes())
    (depth,) = (layer for layer in site["layers"] if layer["name"] == "depth")
    area = 0
    for root in depth["roots"]:
        packed = (tmp_path / depth["folder"] / f"{root['name']}.values").read_bytes()
        known = np.isfinite(np.frombuffer(zlib.decompress(packed), "<f4"))
        area += known.mean() * (root["box"][2] - root["box"][0]) ** 2
    assert area == pytest.approx(50 * 20, rel=0.15)
    outcome = run("export", mapped_town, "--format", "web", "-o", tmp_path, "--region", "0,0,1,1")
    assert (outcome.status, "nothing in that region" in outcome.err) == (1, True)


@pytest.mark.parametrize("form", ["zip", "gztar", "folder", "build"])
def test_cesium_is_copied_from_what_the_user_names(local_hill, tmp_path, form):
    source = tmp_path / "release" / "package"
    for name, text in RELEASE.items():
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_text(text)
    if form in ("zip", "gztar"):
        source = shutil.make_archive(
            tmp_path / "c", form, source if form == "zip" else source.parent
        )
    site = tmp_path / "site"
    farfield.export(
        local_hill, "web", site, cesium=source / "Build/Cesium" if form == "build" else source
    )
    copied = {path.relative_to(site / "cesium").as_posix() for path in site.glob("cesium/**/*.*")}
    assert copied == {"Cesium.js", "Workers/one.js", *["LICENSE.md"] * (form != "build")}
    assert "https:" not in (site / "index.html").read_text()


def test_a_wrong_copy_of_cesium_is_refused_and_nothing_is_written(
    local_hill, tmp_path, monkeypatch
):
    with zipfile.ZipFile(tmp_path / "old.zip", "w") as packed:
        packed.writestr("Build/Cesium/Cesium.js", "/** Version 1.99 */")
        packed.writestr("Build/Cesium/Workers/../../../../escaped.js", "")
    (tmp_path / "cut.zip").write_bytes((tmp_path / "old.zip").read_bytes()[:60])
    monkeypatch.setenv("FARFIELD_CACHE", str(tmp_path))
    monkeypatch.setenv("PATH", "")
    for options, message in (
        ({"cesium": tmp_path / "old.zip"}, "old.zip: is not CesiumJS 1.140"),
        ({"cesium": tmp_path / "cut.zip"}, "cut.zip: is no complete"),
        ({"cesium": tmp_path / "none"}, "none: no such"),
        ({"cesium": tmp_path}, "has no Build/Cesium"),
        ({"offline": True}, "npm, which is not on PATH; download"),
    ):
        with pytest.raises(FarfieldError, match=message):
            farfield.export(local_hill, "web", tmp_path / "site", **options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut.zip", "old.zip"]
    assert (
        "does not apply"
        in run("export", local_hill, "--format", "gltf", "-o", "x", "--offline").err
    )
