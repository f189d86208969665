import numpy as np
import pytest
import shapely

from farfield.catalog.reading import read_declaration
from farfield.processing.init import write_declaration
from farfield.sources.raster import mosaic
from tests.support.cities import X, Y, write_footprints
from tests.support.standing import terrain_of, write_ground


def declared_filling(folder, shape, **columns):
    def holed(x, y):
        return np.where(np.hypot(x - X, y - Y) < 110, np.nan, 120 + 0.05 * (x - X))

    files = [write_ground(folder / "dtm.tif", holed), folder / "town.gpkg"]
    write_footprints(files[1], [shape], **columns)
    return read_declaration(write_declaration(files, folder / "scene.toml")).datasets["dtm"]


@pytest.mark.parametrize(
    ("shape", "columns"),
    [
        (shapely.box(X + 30, Y, X + 50, Y + 20), {"height": [30]}),
        (shapely.Point(X, Y), {"species": ["oak"]}),
    ],
)
def test_a_hole_that_something_stands_in_is_closed(tmp_path, shape, columns):
    dataset = declared_filling(tmp_path, shape, **columns)
    _, sources, grid = terrain_of(tmp_path / "dtm.tif")
    east = np.linspace(-120, 120, 49)
    heights = mosaic.heights_at(dataset, sources, grid, X + east, Y)
    # Inverse-distance weighting bends a plane, by up to a quarter of its fall across the hole.
    assert heights == pytest.approx(120 + 0.05 * east, abs=0.05 * 220 / 4)


def test_an_empty_hole_stays(tmp_path):
    house = shapely.box(X + 130, Y, X + 150, Y + 20)
    assert not declared_filling(tmp_path, house, height=[30]).fill_voids
