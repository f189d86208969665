"""What all raster analyses share: the grid, the tiles, the file, and before and after."""

import json
import pickle

import numpy as np
import pytest
import rasterio

from farfield.analysis.grid import grid_for
from farfield.analysis.raster import Answer, Quantity
from farfield.analysis.subject import Subject
from farfield.analysis.tiling import completed, gather
from farfield.errors import UsageError
from tests.support.hamlet import SIDE, SOUTH, SPACING, WEST

QUANTITY = Quantity("ramp", "Höhe 100%", range=(0, 9), unit="m")
BOUNDS = WEST + 10, SOUTH + 20, WEST + 310, SOUTH + 221


def analyse(work, subject, grid, *described, tile=1024, jobs=None, progress=None, **files):
    tiles = list(grid.tiles(tile))

    def answers(state):
        calls = [(state, each) for each in tiles]
        for index, found in completed(work, calls, jobs, None, progress):
            yield Answer(tiles[index], *found)

    return gather(answers, subject, grid, *described, **files)


def ramp(subject, cells):
    values = (cells.x - WEST) + 1000 * (cells.y - SOUTH)[:, None]
    return values + len(subject.layers), (cells.west - WEST) / 1000


def test_the_default_grid_of_a_terrain_is_that_of_its_raster(hamlet):
    with rasterio.open(hamlet.path.parent / "dem.tif") as source:
        grid = grid_for(hamlet, layers=["ground"])
        assert (grid.transform, grid.shape) == (source.transform, source.shape)
    assert grid_for(hamlet).resolution == 1
    assert grid_for(hamlet, resolution=SPACING).shape == (SIDE, SIDE)


@pytest.mark.parametrize("jobs", [1, 3])
def test_tiles_make_the_same_raster_in_memory_and_in_a_file(hamlet, tmp_path, jobs):
    grid, steps = grid_for(hamlet, BOUNDS, 2), []
    run = {"tile": 64, "jobs": jobs, "progress": lambda *step: steps.append(step)}
    arguments = ramp, Subject(hamlet), grid, QUANTITY, {"slope": 2}
    held = analyse(*arguments, **run)
    written = analyse(*arguments, output=tmp_path / "new" / "a.tif", **run)
    held.save(tmp_path / "b.tif")
    assert steps[:7] == [(done, 6) for done in range(7)]
    for path in written.path, tmp_path / "b.tif":
        with rasterio.open(path) as file:
            values, tags = file.read(1), file.tags()
            x, y = file.xy(100, 149)
            assert (file.shape, file.crs, file.units) == ((101, 150), "EPSG:32632", ("m",))
            assert file.descriptions == ("Höhe 100%",)
        assert (x, y) == (WEST + 309, SOUTH + 20)
        assert values[100, 149] == 309 + 20_000 + 2
        assert np.array_equal(values, held.array)
        assert np.array_equal(values, written.array)
        assert float(tags["FARFIELD_ERROR_M"]) == pytest.approx(0.266) == held.error
        asked = json.loads(tags["FARFIELD_PARAMETERS"])
        assert (asked["slope"], asked["layers"]) == (2, ["ground", "town"])


def test_a_comparison_takes_back_the_plan_and_what_is_hidden(hamlet, tmp_path):
    subject = Subject(hamlet, hide="mill", look={"info.plan": "after"})
    assert (subject.layers, subject.hides) == (("ground", "plan", "town"), True)
    assert (subject.before().layers, subject.before().hides) == (("ground", "town"), False)
    grid = grid_for(hamlet, BOUNDS, 8)
    result = analyse(ramp, subject, grid, QUANTITY, {}, compare=True, output=tmp_path / "a.tif")
    assert (result.difference.array == 1).all()
    assert {p.name for p in tmp_path.iterdir()} == {"a.tif", "a_before.tif", "a_difference.tif"}
    with pytest.raises(UsageError, match="nothing to compare"):
        Subject(hamlet).before()


def test_a_subject_is_pickled_by_the_scenes_location(hamlet):
    twin = pickle.loads(pickle.dumps(Subject(hamlet, "town, ground", ["mill"], on="ground")))
    assert (twin.layers, twin.hide, twin.on) == (("town", "ground"), ["mill"], "ground")
    assert twin.scene.bounds == hamlet.bounds


@pytest.mark.parametrize(
    ("bounds", "resolution", "message"),
    [
        ((WEST, SOUTH, WEST, SOUTH + 9), None, "are empty"),
        ((WEST + 9, SOUTH, WEST, SOUTH + 9), None, "are empty"),
        ((WEST, SOUTH, np.inf, np.nan), None, "are empty"),
        ((9, 50, 10, 51), None, "hold no data: the scene covers 500002,5600002,"),
        ((1, 2, 3), None, "XMIN,YMIN,XMAX,YMAX"),
        (None, 0, "positive number"),
        (None, 1e-6, "choose a coarser one"),
    ],
)
def test_a_grid_that_makes_no_sense_is_refused(hamlet, bounds, resolution, message):
    with pytest.raises(UsageError, match=message):
        grid_for(hamlet, bounds, resolution)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"layers": "twon"}, "no layer .twon.*town"),
        ({"on": "info"}, "no surface of its own"),
        ({"layers": "info"}, "none of the layers has a surface"),
        ({"look": {"ground.tolerance": 3}}, "is built in"),
    ],
)
def test_a_subject_that_makes_no_sense_is_refused(hamlet, keywords, message):
    with pytest.raises(UsageError, match=message):
        Subject(hamlet, **keywords)
