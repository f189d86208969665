"""Profiles through the hamlet, whose ground and roofs are known exactly."""

import csv
import io

import numpy as np
import pytest
import shapely
from PIL import Image

import farfield
from farfield.errors import UsageError
from tests.support import everything
from tests.support.commands import farfield as run
from tests.support.hamlet import SOUTH, WEST, ground, roof
from tests.support.vectors import write_vectors

LINE = [(WEST + 240, SOUTH + 240), (WEST + 290, SOUTH + 240), (WEST + 290, SOUTH + 320)]
TEXT = ",".join(map(str, np.ravel(LINE)))


def test_each_layer_has_its_heights_around_a_corner(hamlet):
    found = farfield.profile(hamlet, LINE, resolution=0.7)
    distance, x, y = found["distance"], found["x"], found["y"]
    assert list(found) == ["distance", "x", "y", "ground", "town"]
    assert {0, 50, 130} <= set(distance) and np.diff(distance).max() == pytest.approx(0.7)
    places = shapely.line_interpolate_point(shapely.LineString(LINE), distance)
    assert np.allclose(shapely.get_coordinates(places), np.column_stack([x, y]), rtol=0, atol=1e-6)
    assert np.abs(found["ground"] - ground(x)).max() <= found.error < 1
    mill, inn = np.abs(distance - 30) < 10, np.abs(distance - 100) < 10
    assert (np.isfinite(found["town"]) == mill | inn).all()
    assert found["town"][mill] == pytest.approx(roof("mill")[2], abs=0.55)
    assert found["town"][inn] == pytest.approx(roof("inn")[2], abs=0.55)


def test_hide_and_layers(hamlet):
    found = farfield.profile(hamlet, shapely.LineString(LINE), layers="town", hide="mill")
    assert "ground" not in found
    standing = found["distance"][np.isfinite(found["town"])]
    assert (standing.min(), standing.max()) == pytest.approx((90, 110), abs=0.1)


def test_the_command_prints_or_writes_csv(hamlet, tmp_path):
    printed = run("profile", hamlet.path, "--line", TEXT, "--resolution", 7).out
    write_vectors(tmp_path / "line.gpkg", [shapely.LineString(LINE)], hamlet.crs)
    words = "--line", tmp_path / "line.gpkg", "--resolution", 7, "-o", tmp_path / "new" / "p.csv"
    run("profile", hamlet.path, *words)
    assert (tmp_path / "new" / "p.csv").read_text() == printed
    rows = list(csv.DictReader(io.StringIO(printed)))
    assert (rows[0]["town"], float(rows[-1]["distance"])) == ("", 130)
    assert float(rows[4]["town"]) == pytest.approx(roof("mill")[2], abs=0.55)


def test_the_plot_has_the_houses_in_proportion(hamlet, tmp_path):
    run("profile", hamlet.path, "--line", TEXT, "-o", tmp_path / "p.png", "--size", "900x400")
    picture = np.array(Image.open(tmp_path / "p.png")).astype(int)
    assert picture.shape == (400, 900, 3)
    house, soil = (
        (picture[70:] == colour).all(axis=2) for colour in ((217, 160, 140), (221, 208, 180))
    )
    left, right = np.flatnonzero(soil.any(axis=0))[[0, -1]]
    heights = np.interp(
        np.array([10, 30, 60, 100]) / 130 * (right - left) + left, range(900), house.sum(axis=0)
    )
    assert heights[[0, 2]].tolist() == [0, 0]
    assert heights[1] / heights[3] == pytest.approx(30 / 12, rel=0.08)


def test_every_kind_is_a_column():
    west, south = everything.WEST, everything.SOUTH
    line = [
        (west - 9, south + 12),
        (west + 25, south + 12),
        (west + 25, south + 170),
        (west + 190, south + 160),
    ]
    found = farfield.profile(everything.FIRST_FORMAT, line)
    assert set(found.layers) == {"terrain", "mesh", "points", "vegetation", "reconstruction"}
    assert len(found.series()) == 5
    assert np.isnan(found["terrain"][0])
    assert found.plot((640, 300)).std() > 10


@pytest.mark.parametrize(
    ("line", "keywords", "message"),
    [
        ((0, 0, 10, 10), {}, "crosses no data"),
        ((WEST, SOUTH, WEST, SOUTH), {}, "no length"),
        ((WEST, SOUTH, WEST), {}, "a line is"),
        ((WEST, SOUTH, np.nan, 0), {}, "a line is"),
        (shapely.Point(0, 0), {}, "a line is"),
        (LINE, {"resolution": -1}, "positive"),
        (LINE, {"resolution": 1e-9}, "samples"),
        (LINE, {"output": "p.tif"}, "must end in"),
    ],
)
def test_bad_questions(hamlet, line, keywords, message):
    with pytest.raises(UsageError, match=message):
        farfield.profile(hamlet, line, **keywords)
