"""init, validate, build and info, as a user runs them one after another."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

from tests.support.commands import ROOT, farfield, python
from tests.support.rasters import NORTH, UTM, WEST, hills, write_raster

HEIGHTS = hills(60, 80)
RECIPE = "\n[recipes.rough]\nset = { ground.tolerance = 8.0 }\n"
LOADED = """
import sys
from farfield.cli.main import main
try:
    main()
finally:
    print("loaded:", *sorted({"numba", "farfield.vk.api", "glfw", "numpy"} & sys.modules.keys()))
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scene") / "Höhen [neu]"
    dtm = write_raster(folder / "gelände 1.tif", HEIGHTS, pixel=2.0)
    assert farfield("init", dtm, "-o", folder / "scene.toml").status == 0
    with (folder / "scene.toml").open("a") as file:
        file.write(RECIPE)
    done = farfield("build", folder / "scene.toml", "--jobs", 1, "--json")
    assert done.json["shards_built"] > 0 == done.json["shards_reused"]
    assert "ground: to build, because" in done.err
    return folder


@pytest.fixture
def folder(built, tmp_path):
    return shutil.copytree(built, tmp_path / built.name)


def test_info_tells_where_the_scene_is(built):
    info = farfield("info", built / "scene.h5", "--json").json
    expected = [WEST + 1, NORTH - 119, HEIGHTS.min(), WEST + 159, NORTH - 1, HEIGHTS.max()]
    assert info["crs"] == UTM
    assert info["bounds"] == pytest.approx(expected, abs=3)
    ground = info["representations"]["ground"]
    assert ground["kind"] == "terrain"
    text = farfield("info", built / "scene.h5").out
    assert UTM in text
    assert ["ground", "terrain", f"{ground['nodes']:,}"] in [
        s.split()[:3] for s in text.split("\n")
    ]
    assert farfield("info", built / "scene.toml").status == 2


def test_only_what_is_stale_is_built(folder):
    again = farfield("build", folder / "scene.toml", "--json")
    assert again.json["shards_built"] == 0 < again.json["shards_reused"]
    before = (folder / "scene.h5").read_bytes()
    planned = farfield("build", folder / "scene.h5", "rough", "--dry-run")
    assert "tolerance" in planned.err
    assert planned.out == "Would build ground.\n"
    assert (folder / "scene.h5").read_bytes() == before
    assert farfield("build", folder / "scene.h5", "rough", "-j", 1, "--json").json["shards_built"]
    assert "did you mean 'rough'" in farfield("build", folder / "scene.toml", "ruogh").err


def test_validate_finds_damage_and_build_mends_it(folder):
    catalog = folder / "scene.h5"
    assert farfield("validate", catalog, "--deep").status == 0
    shard = max((folder / "scene.data").glob("*.h5"), key=lambda path: path.stat().st_size)
    content = bytearray(shard.read_bytes())
    content[len(content) // 2] ^= 1
    shard.write_bytes(content)
    done = farfield("validate", catalog, "--deep", "--json")
    assert (done.status, done.json["ok"]) == (1, False)
    assert shard.name in done.json["errors"][0]["message"]
    shard.unlink()
    assert shard.name in farfield("validate", catalog).out
    assert farfield("build", catalog, "--jobs", 1).status == 0
    assert farfield("validate", catalog, "--deep").status == 0


def test_validate_reports_keys_sources_and_crss_in_one_run(folder):
    (folder / "broken.tif").write_bytes(b"II*\0 not a TIFF")
    lines = [
        '[datasets.a]\nkind = "elevation"\npath = "gelände 2.tif"\nz_ofset = 1',
        '[datasets.b]\nkind = "imagery"\npath = "broken.tif"',
        '[datasets.c]\nkind = "elevation"\npath = "gel*.tif"\ncrs = "EPSG:1"',
        '[representations.r]\nkind = "terrain"\nelevation = "d"',
    ]
    (folder / "bad.toml").write_text("\n".join(lines), encoding="utf-8")
    done = farfield("validate", folder / "bad.toml", "--json")
    assert done.status == 1
    assert [(error["line"], error["key"]) for error in done.json["errors"]] == [
        (3, "datasets.a.path"),
        (4, "datasets.a.z_ofset"),
        (7, "datasets.b.path"),
        (11, "datasets.c.crs"),
        (14, "representations.r.elevation"),
    ]
    assert farfield("validate", folder / "bad.toml").out.endswith("bad.toml: 5 errors\n")


def test_deep_finds_a_source_that_is_cut_short(folder):
    dtm = write_raster(folder / "gelände 1.tif", hills(900, 900), tiled=True)
    assert farfield("validate", folder / "scene.toml", "--deep").status == 0
    dtm.write_bytes(dtm.read_bytes()[:-300_000])
    done = farfield("validate", folder / "scene.toml", "--deep")
    assert done.status == 1
    assert dtm.name in done.out


def test_warnings_fail_only_a_strict_run(folder):
    write_raster(folder / "gelände 1.tif", HEIGHTS, crs=None)
    done = farfield("validate", folder / "scene.toml")
    assert done.status == 0
    assert "warning: " in done.out
    assert farfield("validate", folder / "scene.toml", "--strict").status == 1


@pytest.mark.parametrize("name", ["absent.toml", "absent.h5", "gelände 1.tif", "scene.data"])
@pytest.mark.parametrize("command", ["validate", "build"])
def test_the_wrong_file_is_named(built, command, name):
    done = farfield(command, built / name)
    assert done.status == 1
    assert name in done.out + done.err
    assert "unexpected" not in done.err


@pytest.mark.parametrize(
    ("words", "loaded"),
    [
        ("--help", ""),
        *((w, " numpy") for w in ("validate scene.toml", "validate scene.h5", "info scene.h5")),
    ],
)
def test_light_commands_import_neither_vulkan_nor_numba(built, words, loaded):
    done = python("-c", LOADED, *words.split(), cwd=built)
    assert done.status == 0
    assert done.out.splitlines()[-1] == f"loaded:{loaded}"


def test_an_ascii_locale_still_finds_and_prints_any_name(folder):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": 0, "PYTHONCOERCECLOCALE": 0}
    for words in (["build", "scene.toml", "--dry-run"], ["info", "scene.h5"]):
        done = python("-m", "farfield", *words, cwd=folder, **ascii_only)
        assert done.status == 0, done.err
    assert "gelände 1" in done.out


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_bars_and_ctrl_c_keeps_the_catalog(folder):
    write_raster(folder / "gelände 1.tif", hills(1500, 1500))
    before = (folder / "scene.h5").read_bytes()
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [sys.executable, "-m", "farfield", "build", folder / "scene.toml", "--jobs", "2"],
        cwd=ROOT,
        env=os.environ | {"TERM": "xterm"},
        stderr=terminal,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while "━".encode() not in shown:
            shown += os.read(screen, 4096)
        os.killpg(process.pid, signal.SIGINT)
        with pytest.raises(OSError):  # Once every process has let go of the terminal.
            while True:
                shown += os.read(screen, 4096) or os.read(-1, 0)
    os.close(screen)
    assert process.returncode == 130
    assert b"Interrupted." in shown
    assert b"Traceback" not in shown
    assert (folder / "scene.h5").read_bytes() == before
