"""Volumes of solids that are known exactly."""

import json
import math
import pickle
from functools import partial

import numpy as np
import pytest
import rasterio
import shapely

import farfield
from farfield.analysis import tiling
from farfield.errors import FarfieldError, UsageError
from tests.support import hamlet as village
from tests.support.clouds import write_las
from tests.support.commands import farfield as run
from tests.support.rasters import write_raster
from tests.support.vectors import write_vectors

WEST, SOUTH, CRS, STEP = 500_000.0, 5_600_000.0, "EPSG:32632", 0.25
PILE, PIT = (20.0, 30.0), (45.0, 30.0)
CONE, PYRAMID = math.pi * 12**2 * 8 / 3, 14**2 * 4 / 3
DECLARATION = """
[datasets]
spring = { kind = "elevation", path = "spring.tif" }
autumn = { kind = "elevation", path = "autumn.tif" }
scan = { kind = "points", path = "scan.las" }
[representations]
before = { kind = "terrain", elevation = "spring", tolerance = 0.001 }
after = { kind = "terrain", elevation = "autumn", tolerance = 0.001 }
usual = { kind = "terrain", elevation = "autumn" }
cloud = { kind = "points", points = "scan" }
"""


def yard(x, y):
    return 50 + 0.04 * x - 0.02 * y


def worked(x, y):
    cone = 8 * (1 - np.hypot(x - PILE[0], y - PILE[1]) / 12)
    pit = 4 * (1 - np.maximum(np.abs(x - PIT[0]), np.abs(y - PIT[1])) / 7)
    return yard(x, y) + cone.clip(0) - pit.clip(0)


def around(middle, radius):
    return shapely.Point(WEST + middle[0], SOUTH + middle[1]).buffer(radius)


@pytest.fixture(scope="module")
def quarry(tmp_path_factory):
    folder, centres = tmp_path_factory.mktemp("quarry"), (np.arange(240) + 0.5) * STEP
    x, y = np.meshgrid(centres, centres[::-1])
    place = {"west": WEST, "north": SOUTH + 60, "pixel": STEP, "crs": CRS}
    write_raster(folder / "spring.tif", yard(x, y).astype(np.float32), **place)
    write_raster(folder / "autumn.tif", worked(x, y).astype(np.float32), **place)
    x, y = np.random.default_rng(0).uniform((5, 15), (35, 45), (60_000, 2)).T
    write_las(folder / "scan.las", np.column_stack([WEST + x, SOUTH + y, worked(x, y)]), crs=CRS)
    (folder / "scene.toml").write_text(DECLARATION)
    return farfield.build(folder / "scene.toml", jobs=1)


@pytest.mark.parametrize("layer", ["usual", "cloud"])
@pytest.mark.parametrize("base", ["rim", "before"])
def test_a_stockpile_on_a_slope(quarry, layer, base):
    found = farfield.volume(quarry, area := around(PILE, 13), base, on=layer, resolution=0.06)
    assert found.net == pytest.approx(CONE, rel=0.005)
    assert found.above == pytest.approx(CONE, rel=0.005)
    assert abs(found.net - CONE) < found.error < 0.2 * CONE
    assert found.area == pytest.approx(area.area)
    assert found.missing_area < 0.002 * found.area


def test_cut_and_fill_between_two_surveys(quarry):
    box = WEST + 2, SOUTH + 10, WEST + 58, SOUTH + 50
    forward, back = (
        farfield.volume(quarry, box, base, layers="before,after") for base in ("before", "after")
    )
    assert (forward.above, forward.below) == pytest.approx((CONE, PYRAMID), rel=0.005)
    assert (back.below, back.above) == pytest.approx((forward.above, forward.below))


def test_a_level_base_through_a_slope(quarry):
    box = WEST + 10, SOUTH + 10, WEST + 50, SOUTH + 10.5
    found = farfield.volume(quarry, box, yard(20, 10.25), on="before", resolution=0.02)
    assert (found.above, found.below) == pytest.approx(
        (0.04 * 30**2 / 4, 0.04 * 10**2 / 4), abs=0.04
    )


def test_houses_whose_walls_run_with_the_grid(hamlet):
    box = village.WEST + 3, village.SOUTH + 3, village.WEST + 503, village.SOUTH + 503
    found = farfield.volume(hamlet, box, 100, on="town")
    tops = [hamlet.height_at(*village.roof(name)[:2]) for name in village.HOUSES]
    exact = 400 * (sum(tops) - 300)
    assert found.above == pytest.approx(exact, rel=0.005)
    assert found.missing_area == pytest.approx(500**2 - 1200, abs=10)
    assert abs(found.above - exact) < 2 * found.sampling_error < 0.01 * exact


def test_the_ground_between_houses_lacks_no_data(hamlet, caplog):
    box = village.WEST + 3, village.SOUTH + 3, village.WEST + 503, village.SOUTH + 503
    found = farfield.volume(hamlet, box, "ground")
    roofs = np.array([village.roof(name)[:2] for name in village.HOUSES]).T
    exact = 400 * (hamlet.height_at(*roofs) - hamlet.height_at(*roofs, on="ground")).sum()
    assert found.above == pytest.approx(exact, rel=0.01)
    assert found.missing_area < 1
    assert not caplog.text


def test_a_hidden_house_has_no_volume(hamlet):
    plot = village.square(270, 240, 15)
    standing = farfield.volume(hamlet, plot, resolution=0.1)
    gone = farfield.volume(hamlet, plot, hide="mill", resolution=0.1)
    assert standing.above == pytest.approx(400 * 30, rel=0.02)
    assert gone.above + gone.below < 0.005 * standing.above


def test_the_command_lists_each_polygon_of_a_file(quarry, tmp_path, capsys):
    import pyproj

    to_globe = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform
    shapes = [around(PILE, 13), around(PIT, 10.5).exterior]
    shapes = shapely.transform(shapes, to_globe, interleaved=False)
    write_vectors(tmp_path / "piles.gpkg", shapes, "EPSG:4326", name=["Kies [b]", "坑"])
    words = "volume", quarry.path, "--area", tmp_path / "piles.gpkg", "--on", "after"
    found = json.loads(run(*words, "--json", "--resolution", 0.06).out)
    assert [part["name"] for part in found["parts"]] == ["Kies [b]", "坑"]
    assert (found["above"], found["below"]) == pytest.approx((CONE, PYRAMID), rel=0.005)
    assert found["area"] == pytest.approx(around(PILE, 13).area + around(PIT, 10.5).area, rel=1e-6)
    assert "Kies [b]" in run(*words, "--resolution", 0.5).out


def test_an_area_that_is_partly_beside_the_data(quarry, caplog):
    box = WEST - 20, SOUTH + 10, WEST + 5, SOUTH + 20
    found = farfield.volume(quarry, box, 40, on="before", resolution=0.1)
    assert (found.area, found.missing_area) == pytest.approx((250, 200), abs=1.5)
    assert "of the area has no data" in caplog.text


@pytest.mark.parametrize(
    ("area", "keywords", "message"),
    [
        ((0, 0, 10, 10), {}, "has no data: the surface covers 500000"),
        ((0, 0, 10, 10), {"base": 5}, "has no data"),
        ((WEST, SOUTH, WEST, SOUTH + 5), {}, "is empty"),
        (shapely.Polygon(), {}, "encloses nothing"),
        ([(WEST, SOUTH), (WEST + 5, SOUTH + 5), (WEST + 9, SOUTH + 9)], {}, "encloses nothing"),
        ((1, 2, 3), {}, "three corners"),
        (around(PILE, 5), {"base": "befor"}, "did you mean"),
        (around(PILE, 5), {"base": math.nan}, "must be a height"),
        (around(PILE, 5), {"base": "before", "layers": "before"}, "nothing over it"),
        (around(PILE, 5), {"resolution": 0}, "positive"),
        (around(PILE, 5), {"resolution": 50}, "too coarse"),
        (around(PIT, 5), {"base": "cloud"}, "no data of both"),
    ],
)
def test_bad_questions(quarry, area, keywords, message):
    with pytest.raises(UsageError, match=message):
        farfield.volume(quarry, area, **{"resolution": 0.5} | keywords)


def test_a_file_with_no_polygon(quarry, tmp_path):
    write_vectors(tmp_path / "posts.gpkg", [shapely.Point(WEST, SOUTH)], CRS)
    with pytest.raises(FarfieldError, match=r"posts\.gpkg: it has no polygon"):
        farfield.volume(quarry, tmp_path / "posts.gpkg")
    with pytest.raises(FarfieldError, match=r"none\.gpkg: no such file"):
        farfield.volume(quarry, tmp_path / "none.gpkg")


def test_the_map_of_cut_and_fill(quarry, tmp_path):
    corners = np.add([(2, 10), (58, 10), (58, 50), (9, 50)], (WEST, SOUTH))
    area = ",".join(map(str, corners.ravel()))
    words = "--area", area, "--base", "before", "--on", "after", "--resolution", 0.2
    assert run("volume", quarry.path, *words, "-o", tmp_path / "v.tif").status == 0
    with rasterio.open(tmp_path / "v.tif") as file:
        rises, (x, y) = file.read(1), np.reshape(file.xy(*np.indices(file.shape)), (2, *file.shape))
    outline = shapely.Polygon(corners)
    assert (np.isfinite(rises) == shapely.contains_xy(outline, x, y)).all()
    exact = worked(x - WEST, y - SOUTH) - yard(x - WEST, y - SOUTH)
    assert np.nanmax(np.abs(rises - exact)) < 0.1


def test_threads_and_pickled_tasks_give_the_same_figures(quarry, monkeypatch):
    def on_cluster(function, calls, _):
        return enumerate(function(*pickle.loads(pickle.dumps(call))) for call in calls)

    monkeypatch.setattr(tiling, "_on_cluster", on_cluster)
    ask = partial(farfield.volume, quarry, around(PILE, 13), on="after", resolution=0.045)
    assert ask(jobs=1) == ask(jobs=3) == ask(scheduler="a cluster")
