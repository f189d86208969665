"""Farfield installs and runs on the platforms for which some dependency has no wheel."""

import sys
import tomllib

import numpy as np
import pytest
from packaging.requirements import Requirement

from farfield.diagnosis import diagnose
from farfield.errors import FarfieldError
from farfield.sources.vector.tables import read_table
from tests.support.clouds import write_las
from tests.support.commands import ROOT, python

OPTIONAL = {"etcpak", "lazrs", "pyogrio", "slimgui", "uharfbuzz"}
OPTIONAL |= {"DracoPy", "meshopt", "opengl_basisu", "pye57"}
# What `pip download --only-binary=:all: --platform ...` does not find.
NO_WHEEL = {
    ("darwin", "x86_64"): {"slimgui", "pye57"},
    ("darwin", "arm64"): set(),
    ("win32", "AMD64"): set(),
    ("win32", "ARM64"): OPTIONAL,
    ("linux", "x86_64"): set(),
    ("linux", "aarch64"): {"opengl_basisu", "pye57"},
}
WITHOUT = f"import sys; sys.modules.update(dict.fromkeys({OPTIONAL}))\n"
IMPORT_ALL = """
import importlib, pathlib, farfield
root = pathlib.Path(farfield.__file__).parent
for path in sorted(root.rglob("[a-z]*.py")):
    name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
    try:
        importlib.import_module(name)
    except ModuleNotFoundError:
        print(name.removeprefix("farfield."))
"""
COMMAND = "from farfield.cli.main import main; main()"


def required_on(system, machine):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    platform = {"sys_platform": system, "platform_machine": machine}
    requirements = map(Requirement, project["dependencies"])
    return [each for each in requirements if not each.marker or each.marker.evaluate(platform)]


@pytest.mark.parametrize("platform", NO_WHEEL, ids="-".join)
def test_a_platform_goes_without_just_what_has_no_wheel_for_it(platform):
    required = required_on(*platform)
    names = {name for each in required for name in (each.name, *each.extras)}
    assert OPTIONAL - names == NO_WHEEL[platform]
    takes_newer_numba = all("0.63" in each.specifier for each in required if each.name == "numba")
    assert takes_newer_numba == (platform != ("darwin", "x86_64"))


def test_only_the_panel_cannot_be_imported_without_them():
    done = python("-c", WITHOUT + IMPORT_ALL)
    panel = "feature_panel", "fonts", "gui", "overlay", "panel", "panel_interface"
    panel += "tool_panel", "widgets"
    assert done.out.split() == [f"viewer.{name}" for name in panel], done.err


def test_a_file_that_needs_one_is_refused_with_its_name(tmp_path, monkeypatch):
    for suffix in ("las", "laz"):
        points = np.random.default_rng(0).uniform(0, 9, (50, 3)) + np.array([5e5, 5e6, 0])
        write_las(tmp_path / f"scan.{suffix}", points, crs="EPSG:32632")
    (tmp_path / "scene.toml").write_text(
        '[datasets]\nplain = { kind = "points", path = "scan.las" }\n'
        'packed = { kind = "points", path = "scan.laz" }\n'
        '[representations]\na = { kind = "points", points = "plain" }\n'
        'b = { kind = "points", points = "packed" }\n'
    )
    done = python("-c", WITHOUT + COMMAND, "validate", tmp_path / "scene.toml")
    said = " ".join((done.out + done.err).split())
    assert done.status == 1
    assert "scan.laz: reading it needs lazrs" in said
    assert "scan.las" not in said

    monkeypatch.setitem(sys.modules, "pyogrio", None)
    (tmp_path / "a.geojson").write_text('{"type": "FeatureCollection", "features": []}')
    with pytest.raises(FarfieldError, match=r"a\.geojson: reading it needs pyogrio"):
        read_table(tmp_path / "a.geojson")


def test_the_doctor_says_what_is_missing(monkeypatch):
    assert not [note for note in diagnose().notes if "not installed" in note]
    monkeypatch.setitem(sys.modules, "slimgui", None)
    assert "slimgui is not installed: the viewer has no panel." in diagnose().notes
