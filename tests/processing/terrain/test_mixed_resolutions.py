"""Fine surveys inside a coarse elevation model, as one dataset."""

import json

import numpy as np
import pytest

import farfield
from farfield.processing.terrain.underlay import lay_surface_under
from farfield.sources.raster import mosaic
from tests.support.rasters import NORTH, WEST, hills, placed, write_raster
from tests.support.surfaces import distances, grid_triangles, scattered_on
from tests.support.terrain import build_terrain, cuts, facts, roots, triangles_of

FINE, COARSE, SQUARES = 1 / 64, 16.0, 48
SURVEY_WEST, SURVEY_NORTH = WEST + 300.0, NORTH - 410.0


def surface(z, west, north, pixel):
    x = west + pixel * (np.arange(z.shape[1]) + 0.5)
    y = north - pixel * (np.arange(z.shape[0]) + 0.5)
    return grid_triangles(x, y[::-1], z[::-1], "level")


def node_count(scene):
    tiles = roots(scene)
    for tile in tiles:
        tiles += tile.children
    return len(tiles)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The model's pixels are centred on samples of the survey's grid, so neither is resampled."""
    folder = tmp_path_factory.mktemp("site")
    wide = hills(SQUARES, SQUARES, relief=60.0)
    corner = {"west": WEST + (FINE - COARSE) / 2, "north": NORTH + (FINE + COARSE) / 2}
    around = wide[24:29, 17:22].max()
    fine = hills(300, 700, seed=1, relief=0.4) - 200 + around + 1
    fine[:40, :50] = np.nan  # A drone's flight is no rectangle.
    files = [
        write_raster(folder / "wide.tif", wide, pixel=COARSE, **corner),
        write_raster(folder / "fine.tif", fine, pixel=FINE, west=SURVEY_WEST, north=SURVEY_NORTH),
    ]
    scene, _ = build_terrain(folder, [str(path) for path in files])
    model = surface(wide, corner["west"], corner["north"], COARSE)
    return scene, files, model, surface(fine, SURVEY_WEST, SURVEY_NORTH, FINE)


def beside_survey(points, margin=2 * FINE):
    x, y = points[:, 0] - SURVEY_WEST, SURVEY_NORTH - points[:, 1]
    inside = (-margin < x) & (x < 700 * FINE + margin) & (-margin < y) & (y < 300 * FINE + margin)
    collar = (x < 50 * FINE - margin) & (y < 40 * FINE - margin)
    return points[~inside | collar]


def test_every_level_is_within_its_error_of_both_files(site):
    scene, _, model, survey = site
    random = np.random.default_rng(0)
    # Most of the changes of level are within a few metres of the survey.
    near = model[np.hypot(*(model[:, 0, :2] - [SURVEY_WEST, SURVEY_NORTH]).T) < 2 * COARSE]
    around = beside_survey(np.concatenate([scattered_on(part, 3000) for part in (model, near)]))
    points = np.concatenate([around, survey[random.choice(len(survey), 3000), 0]])
    checked = 0
    for tiles in cuts(scene):
        drawn = triangles_of(tiles)
        for tile in tiles:
            low, high = tile.node["low"][:2], tile.node["high"][:2]
            own = points[((low < points[:, :2]) & (points[:, :2] < high)).all(axis=1)]
            if len(own):
                assert distances(own, tile.triangles).max() <= tile.node["error"] * 1.001 + 1e-4
                checked += len(own)
        corners = beside_survey(drawn[:, 0], max(tile.node["error"] for tile in tiles))
        assert distances(corners[:2000], model).max() <= max(t.node["error"] for t in tiles) * 1.001
    assert checked > 5 * len(points)


def test_each_file_keeps_its_own_detail(site):
    scene, _, model, survey = site
    drawn = triangles_of(list(cuts(scene))[-1])
    assert distances(survey[::50, 0], drawn).max() <= FINE / 20 + 1e-4
    assert distances(beside_survey(scattered_on(model, 5000)), drawn).max() <= COARSE / 20
    assert facts(scene)["spacing"] == [FINE, FINE]
    assert facts(scene)["void_share"] == pytest.approx(0, abs=1e-4)


def test_together_they_have_about_the_nodes_that_they_have_apart(site, tmp_path):
    scene, files, *_ = site
    apart = 0
    for path in files:
        (tmp_path / path.stem).mkdir()
        apart += node_count(build_terrain(tmp_path / path.stem, str(path))[0])
    assert node_count(scene) < 1.5 * apart + 100


def test_what_stands_on_the_ground_finds_both_files(site):
    _, files, model, survey = site
    dataset, sources = placed(files[0].parent, "elevation", [path.name for path in files])
    grid = mosaic.grid_of(dataset, sources)
    assert grid.coarser == (10,)
    points = np.concatenate([survey[::500, 0], beside_survey(model[::7, 0])])
    heights = mosaic.heights_at(dataset, sources, grid, points[:, 0], points[:, 1])
    assert heights == pytest.approx(points[:, 2], abs=1e-3)


@pytest.mark.parametrize("distance", [4, 15, 60, 130])
def test_no_sky_shows_through_the_ground(site, distance):
    scene, _, _, survey = site
    target = survey[len(survey) // 2, 0]
    camera = farfield.Camera(eye=target + distance * np.array([0.1, -0.3, 1]), target=target)
    with farfield.Renderer(scene, size=(240, 160), without="shadows") as renderer:
        assert np.isfinite(renderer.render(camera).xyz).all()


def test_the_coarse_surface_is_continued_exactly():
    random = np.random.default_rng(3)
    coarse = random.normal(0, 5, (7, 7)).astype(np.float32)
    coarse[3, 3] = np.nan
    heights = np.full((33, 33), np.nan, np.float32)
    heights[0, 0] = 99
    lay_surface_under(heights, coarse, 8, (3, 5))
    assert heights[0, 0] == 99
    heights[0, 0] = np.nan
    y, x = np.nonzero(np.isfinite(heights))
    triangles = grid_triangles(8.0 * np.arange(7), 8.0 * np.arange(7), coarse, "level")
    assert distances(np.column_stack([x + 3, y + 5, heights[y, x]]), triangles).max() < 1e-5
    # The void is the diamond between the missing sample's four neighbours.
    rows, columns = np.nonzero(np.isnan(heights))
    assert sorted(set(np.abs(columns + 3 - 24) + np.abs(rows + 5 - 24)))[:-1] == list(range(8))


def test_a_deep_validation_reads_the_coarse_file_coarsely(site, tmp_path, monkeypatch):
    wide = hills(SQUARES, SQUARES)
    wide[-8:] = np.nan  # The check starts in the south.
    files = [write_raster(tmp_path / "wide.tif", wide, pixel=COARSE), site[1][1]]
    declaration = {
        "datasets": {"dem": {"kind": "elevation", "path": list(map(str, files))}},
        "representations": {"ground": {"kind": "terrain", "elevation": "dem"}},
    }
    (tmp_path / "scene.json").write_text(json.dumps(declaration))
    spacings, read = [], mosaic.read_heights

    def recorded(dataset, sources, grid, *window):
        spacings.append(grid.dx)
        return read(dataset, sources, grid, *window)

    monkeypatch.setattr(mosaic, "read_heights", recorded)
    assert farfield.validate(tmp_path / "scene.json", deep=True).ok
    assert spacings == [COARSE]
