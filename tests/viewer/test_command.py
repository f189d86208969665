"""`farfield view` as a process of its own."""

import json
import signal

import pytest

from farfield.errors import FarfieldError
from farfield.viewer.opening import open_or_build
from tests.support import commands
from tests.support.cities import box_corners, solid, write_cityjson
from tests.support.windows import ask_to_close, find_window, started, wait_until, xdotool


@pytest.mark.parametrize("ending", ["key", "button", "interrupt"])
def test_every_ending_is_clean_and_writes_the_figures(display, hamlet, tmp_path, ending):
    flags = "--size", "320x240", "--without", "shadows", "--stats", "stats.json", "--focus", "inn"
    with started("view", hamlet.path, *flags) as process:
        window = find_window()
        xdotool("mousemove", "--window", window, 300, 200, "key", "p")
        wait_until((tmp_path / "screenshot-001.png").exists)
        if ending == "key":
            xdotool("key", "ctrl+q")
        elif ending == "button":
            ask_to_close(window)
        else:
            process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert process.returncode == (130 if ending == "interrupt" else 0), err
    assert out.startswith("farfield render ") and "error" not in err and "Warning" not in err
    frames = json.loads((tmp_path / "stats.json").read_text())["frames"]
    assert frames and all(0 < each["host_ms"] < each["frame_ms"] for each in frames)


def test_bare_files_are_built_into_the_cache_once(hamlet, tmp_path, monkeypatch):
    monkeypatch.setattr("farfield.viewer.opening.cache_folder", lambda: tmp_path / "cache")
    folder, before = hamlet.path.parent, sorted(hamlet.path.parent.iterdir())
    house = {"house": {"type": "Building", "geometry": [solid()]}}
    model = write_cityjson(tmp_path / "house.json", house, box_corners())
    scene = open_or_build([str(folder / "dem.tif"), str(model)])
    kinds = {entry.declaration.kind for entry in scene.manifest.representations.values()}
    assert kinds >= {"terrain", "mesh", "semantics"} and scene.path.is_relative_to(
        tmp_path / "cache"
    )
    shards = {path: path.stat().st_mtime_ns for path in scene.path.parent.glob("*.data/*.h5")}
    assert open_or_build([str(model), str(folder / "dem.tif")]).path == scene.path
    assert shards == {
        path: path.stat().st_mtime_ns for path in scene.path.parent.glob("*.data/*.h5")
    }
    assert sorted(folder.iterdir()) == before


def test_a_declaration_is_built_first_and_goes_alone(hamlet):
    declaration = str(hamlet.path.with_suffix(".toml"))
    hamlet.path.unlink()
    assert open_or_build([declaration]).path == hamlet.path
    with pytest.raises(FarfieldError, match="name it alone"):
        open_or_build([declaration, str(hamlet.path.with_name("dem.tif"))])


def test_with_no_display_it_says_so_before_building(hamlet, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    hamlet.path.unlink()
    outcome = commands.farfield("view", hamlet.path.with_suffix(".toml"))
    assert outcome.status == 1 and "no display" in outcome.err and "farfield render" in outcome.err
    assert not hamlet.path.exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--layers", "grond"), "ground"),
        (("--hide", "castle"), "castle"),
        (("--memory", "1M"), "too small"),
        (("--size", "90000x20"), "90000"),
        (("--eye", "1,2,3"), "--target"),
    ],
)
def test_bad_flags(display, hamlet, flags, cause):
    outcome = commands.farfield("view", hamlet.path, *flags)
    assert outcome.status == 2 and cause in outcome.err


def test_a_display_that_cannot_be_opened_is_named(display, hamlet, monkeypatch):
    monkeypatch.setenv("DISPLAY", "nonsense")
    outcome = commands.farfield("view", hamlet.path)
    assert (
        outcome.status == 1 and "cannot open a window" in outcome.err and "nonsense" in outcome.err
    )
