import numpy as np
import pytest
import rasterio
from PIL import Image

from farfield.demo.erosion import erode
from farfield.demo.generate import write_demo
from farfield.demo.landscape import MapRect
from farfield.demo.valley import LAKE_LEVEL, make_landscape
from farfield.errors import FarfieldError
from farfield.processing.validate import validate
from tests.support.commands import farfield


@pytest.fixture(scope="module")
def landscape():
    return make_landscape(384)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return write_demo(tmp_path_factory.mktemp("demo"), samples=384)


def test_all_rain_reaches_the_outlets():
    heights = np.add.outer(np.arange(40), np.zeros(40)).astype(np.float32)
    uplift = np.minimum(heights, 1)
    drained = erode(heights, uplift, np.ones_like(heights), 10.0, 0.05, 30)
    assert drained[0].sum() == 40 * 40 * 100
    assert not heights[0].any()
    assert heights[-1].min() > heights[1].max()


def test_the_lake_is_level_and_the_sites_are_dry(landscape):
    assert set(landscape.heights[landscape.water > 0]) == {LAKE_LEVEL}
    assert landscape.heights.max() > LAKE_LEVEL + 1500
    east, north = landscape.town.centre
    forest = MapRect(east - 700, north + 520, east + 700, north + 1320)
    for site in (landscape.town, landscape.scan, landscape.survey, forest):
        x, y = np.meshgrid(np.linspace(site.west, site.east), np.linspace(site.south, site.north))
        assert landscape.sample(landscape.water, x, y).max() < 0
        if site is forest:
            assert landscape.sample(landscape.woodland, x, y).mean() > 0.5
        else:
            assert np.ptp(landscape.height_at(x, y)) < 12
            assert landscape.sample(landscape.woodland, x, y).mean() < 0.02
    assert landscape.eye[2] > landscape.height_at(*landscape.eye[:2]) + 50


def test_the_files_are_valid_and_lie_where_the_landscape_says(demo, landscape):
    assert not validate(demo.declaration, deep=True).problems
    with rasterio.open(demo.declaration.with_name("heights.tif")) as file:
        x, y = file.xy([5, 100, 380], [300, 7, 200])
        assert [z for (z,) in file.sample(zip(x, y, strict=True))] == list(
            landscape.height_at(x, y)
        )
    with rasterio.open(demo.declaration.with_name("aerial_town.tif")) as file:
        street = np.array(list(file.sample(landscape.street[2:-2])), float)
        yards = np.array(list(file.sample(landscape.blocks.mean(axis=1))), float)
    assert np.ptp(street, axis=1).max() < 12 < (yards[:, 1] - yards[:, 2]).min()


def test_files_of_the_user_are_kept(demo, tmp_path):
    with demo.declaration.open("a") as file:
        file.write("# edited\n")
    assert write_demo(demo.declaration.parent) == demo
    assert demo.declaration.read_text().endswith("# edited\n")
    (tmp_path / "scene.toml").write_text("# mine")
    with pytest.raises(FarfieldError, match="name an empty folder"):
        write_demo(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["scene.toml"]


def test_without_a_display_the_demo_writes_a_picture(demo, monkeypatch):
    monkeypatch.setattr("farfield.cli.demo_runner.has_display", lambda: False)
    done = farfield("demo", demo.declaration.parent)
    assert done.status == 0, done.err
    picture = np.asarray(Image.open(done.out.strip()).convert("RGB"), float)
    assert picture.shape == (720, 1280, 3)
    sky, ground = picture[:60].mean(axis=(0, 1)), picture[-200:].mean(axis=(0, 1))
    assert sky.argmax() == 2
    assert ground.argmax() == 1
