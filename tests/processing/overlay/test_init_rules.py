import os
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import farfield
from farfield.processing.init import write_declaration
from tests.sources.recognition.test_raster_roles import GROUNDS, MEASURES, write

HILLS = MEASURES["hills"]


def declared(folder, **options):
    path = write_declaration([folder], folder / "scene.toml", overwrite=True, **options)
    assert not farfield.validate(path).problems
    return tomllib.loads(path.read_text())["representations"]


def test_each_thematic_raster_gets_its_own_style_and_none_becomes_terrain(tmp_path):
    write(tmp_path / "dem.tif", GROUNDS["hills"])
    for name, measure in {"aaa": "depth", "bbb": "degrees", "ccc": "aspect"}.items():
        write(tmp_path / f"{name}.tif", HILLS[measure], grid="degrees")
    write(tmp_path / "ddd.tif", HILLS["curvature"])
    write(tmp_path / "eee.tif", HILLS["flow"])
    palette = {code: (40 * code, 200, 9, 255) for code in range(1, 6)}
    write(tmp_path / "landcover.tif", HILLS["class bytes"], palette=palette)
    found = declared(tmp_path)
    assert found.pop("ground")["elevation"] == "dem"
    assert {each["kind"] for each in found.values()} == {"overlay"}
    ramps = [found[name]["colormap"] for name in ("aaa", "bbb", "ccc", "ddd")]
    assert ramps == [["#9ecae1", "#3182bd", "#08306b"], "YlOrRd", "twilight", "RdBu_r"]
    assert 0 < found["aaa"]["clear_below"] < 0.2
    assert found["bbb"]["range"][1] == pytest.approx(HILLS["degrees"].max(), rel=0.25)
    assert found["eee"]["breaks"][-1] > HILLS["flow"].max()
    assert found["landcover"]["colormap"]["2"]["color"] == "#50c809"
    order = list(found)
    assert order[0] == "landcover" and order.index("aaa") > order.index("bbb")


@pytest.mark.parametrize(("name", "label"), [("ESA_WorldCover", "Built-up"), ("landuse", "50")])
def test_classes_are_named_only_for_a_known_map_and_alone_get_level_ground(tmp_path, name, label):
    write(tmp_path / f"{name}.tif", HILLS["classes"].astype(np.uint8))
    ground, cover = declared(tmp_path).values()
    assert ground["elevation"] == "ground_heights"
    assert cover["colormap"]["50"]["label"] == label


def test_it_asks_only_where_in_doubt_and_takes_the_answer(tmp_path, caplog):
    questions = []

    def answer(question):
        questions.append(question)
        return "values"

    write(tmp_path / "unknown.tif", HILLS["degrees"])
    assert declared(tmp_path, ask=answer)["unknown"]["colormap"] == "YlOrRd"
    assert [each.guess for each in questions] == ["heights"] and not caplog.text
    assert "unknown.tif" in questions.pop().text
    (tmp_path / "unknown.tif").rename(tmp_path / "slope.tif")
    assert "slope" in declared(tmp_path, ask=answer) and not questions


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
def test_the_command_asks_on_a_terminal(tmp_path):
    write(tmp_path / "unknown.tif", HILLS["degrees"])
    ours, theirs = os.openpty()
    os.write(ours, b"99\n2\n")
    command = [sys.executable, "-m", "farfield", "init", "unknown.tif"]
    subprocess.run(command, cwd=tmp_path, stdin=theirs, stdout=theirs, check=True, timeout=120)
    assert b"could be slopes" in os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)
    assert 'kind = "overlay"' in (tmp_path / "scene.toml").read_text()
