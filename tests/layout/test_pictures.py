"""The layout in rendered pictures, against projections and ray casts of its own."""

import json
import math
import re
import sys

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from PIL import Image
from scipy import ndimage

import farfield
from farfield.catalog.colors import ramp_colors
from farfield.catalog.layout import Layout
from farfield.catalog.legend import ramp_legend
from farfield.errors import UsageError
from farfield.layout.page import MapPage
from farfield.layout.typesetter import Typesetter
from farfield.lod.camera import view_of
from tests.support import commands
from tests.support.cities import X, Y, build_city, write_footprints
from tests.support.landscape import SOUTH, SPACING, WEST, camera, glide, ridge_heights
from tests.support.rasters import write_raster

SIZE = 640, 360
PLAIN = {"without": "shadows,atmosphere"}
HEIGHTS = ridge_heights()


def ground(x, y):
    return ndimage.map_coordinates(HEIGHTS, [y / SPACING - 0.5, x / SPACING - 0.5], order=1)


def pixel_of(point, seen, size):
    """A pinhole camera, from its definition."""
    ahead = np.subtract(seen.target, seen.eye) / math.dist(seen.target, seen.eye)
    right = np.cross(ahead, (0, 0, 1)) if abs(ahead[2]) < 1 else np.array([1.0, 0, 0])
    right /= np.linalg.norm(right)
    offset = np.subtract(point, seen.eye)
    height = seen.ortho or 2 * math.tan(math.radians(seen.fov) / 2) * (offset @ ahead)
    across = np.array([offset @ right, offset @ np.cross(ahead, right)])
    return np.divide(size, 2) + across * size[1] / height


@pytest.fixture(scope="module")
def north_sea(tmp_path_factory):
    """Far from its zone's middle: grid north is 8 degrees off, and grid metres are 0.3% short."""
    folder = tmp_path_factory.mktemp("north")
    place = {"west": 1_000_000, "north": 6_700_000, "pixel": 100, "crs": "EPSG:32632"}
    write_raster(folder / "dem.tif", np.tile(np.arange(32, dtype=np.float32), (32, 1)), **place)
    (folder / "scene.toml").write_text(
        '[scene]\ncrs = "EPSG:32632"\n[datasets.dem]\nkind = "elevation"\npath = "dem.tif"\n'
        '[representations.ground]\nkind = "terrain"\nelevation = "dem"\n'
        '[layout]\ntitle = 2024\n[[layout.labels]]\ntext = "Mitte"\nat = [1001600, 6698400]\n'
    )
    return farfield.build(folder / "scene.toml", jobs=1)


def laid_out(scene, seen, size, legends=(), **keys):
    page, view = MapPage(scene, Layout(**keys)), view_of(seen, size, scene.bounds)
    sheet = page.sheet(view, seen.target, legends, page.labeller(size))
    return sheet.over(np.full((*size[::-1], 3), 255, np.uint8))


@pytest.fixture
def texts(monkeypatch):
    """All that is set."""
    seen, block = [], Typesetter._block
    monkeypatch.setattr(Typesetter, "_block", lambda *a: seen.append(a[1]) or block(*a))
    return seen


def cameras(count):
    random, target = np.random.default_rng(3), np.array([1_001_600, 6_698_400, 5.0])
    for index in range(count):
        away = random.normal(size=3) * (index % 4 > 0)
        away[2] = 0.5 + abs(away[2])
        reach = 10 ** random.uniform(0, 4.5)
        ortho = reach if index % 4 < 2 else None
        yield farfield.Camera(target + away * reach, target, random.uniform(10, 90), ortho=ortho)


def walked(scene, start, azimuth, metres):
    to_degrees = pyproj.Transformer.from_crs(scene.crs, 4326, always_xy=True)
    end = pyproj.Geod(ellps="WGS84").fwd(*to_degrees.transform(*start[:2]), azimuth, metres)[:2]
    return (*to_degrees.transform(*end, direction="INVERSE"), start[2])


@pytest.mark.parametrize("size", [SIZE, (900, 1400)])
def test_the_scale_bar_is_true_at_the_target_and_says_so(north_sea, texts, size):
    for seen in cameras(16):
        texts.clear()
        dark = (255 - laid_out(north_sea, seen, size, scale_bar=True)[..., 0]) / (255 - 27)
        pixels = dark.sum(axis=1).max()  # along the bar's outline
        number, unit = next(
            filter(None, (re.match(r"^([\d.]+) (\w+)$", each) for each in texts))
        ).groups()
        metres = float(number) * {"km": 1000, "m": 1, "cm": 0.01, "mm": 0.001}[unit]
        ends = [walked(north_sea, seen.target, azimuth, 0.01) for azimuth in np.arange(0, 180, 0.5)]
        across = max(abs(pixel_of(end, seen, size)[0] - size[0] / 2) for end in ends) / 0.01
        assert pixels == pytest.approx(metres * across, rel=0.005)
        assert number.strip("0.") in "125"
        assert any("target" in each for each in texts) == (seen.ortho is None)


def test_the_north_arrow_runs_along_the_meridian(north_sea):
    for seen in cameras(12):
        picture = laid_out(north_sea, seen, (320, 320), north_arrow=True, text_scale=7)
        parts, count = ndimage.label(picture[..., 0] < 200, np.ones((3, 3)))
        assert count == 2
        filled = (np.argwhere(ndimage.binary_fill_holes(parts == n)) for n in (1, 2))
        letter, arrow = sorted(filled, key=len)
        down, right = letter.mean(axis=0) - arrow.mean(axis=0)
        x, y = pixel_of(walked(north_sea, seen.target, 0, 0.01), seen, (2, 2)) - 1
        if seen.eye[2] - 5 > 0.15 * math.dist(seen.eye, seen.target):  # or it is drawn less flat
            assert abs(np.angle((right + 1j * down) / (x + 1j * y), deg=True)) < 2.5


def test_legends_have_exact_colours_round_breaks_and_units(north_sea, texts):
    colors, seen = ramp_colors("Blues"), next(cameras(1))
    legend = ramp_legend("Depth", colors, -0.13, 3.07, "m")
    picture = laid_out(north_sea, seen, (2560, 1440), [legend])
    assert {"Depth (m)", "0", "1", "2", "3"} <= set(texts)
    shown = {tuple(each) for each in picture[1200:, :600].reshape(-1, 3).tolist()}
    assert {tuple(each) for each in colors[:, :3].tolist()} <= shown


@pytest.mark.parametrize("paper", ["white", "black"])
def test_a_line_of_the_papers_colour_shows_in_a_legend(north_sea, paper):
    def picture(color):
        legend = {"title": "", "entries": [{"label": "Lane", "color": color, "symbol": "line"}]}
        return laid_out(north_sea, next(cameras(1)), SIZE, [legend], background=paper).astype(int)

    red = picture("red")
    line = ndimage.binary_dilation((red == (255, 0, 0)).all(axis=2))
    assert np.ptp(picture(paper)[line]) > 80


@pytest.mark.parametrize("corner", ["top-left", "top-right", "bottom-left", "bottom-right"])
@pytest.mark.parametrize("size", [(1280, 720), (500, 1000)])
def test_crowded_elements_stay_apart_and_inside(north_sea, corner, size, monkeypatch):
    entries = [{"label": f"Class number {n}", "color": "red"} for n in range(90)]
    legends = [{"title": "Use", "entries": entries}, ramp_legend("Z", ramp_colors(None), 0, 1e7)]
    words = {"title": "A long title " * 8, "subtitle": "and more " * 9, "credit": "Data, " * 70}
    page = MapPage(
        north_sea, Layout(scale_bar=True, north_arrow=True, legend_corner=corner, **words)
    )
    labeller, seen, taken = page.labeller(size), list(cameras(4))[-1], []
    sheet = labeller.sheet
    monkeypatch.setattr(labeller, "sheet", lambda *a, **k: taken.extend(a[1]) or sheet(*a, **k))
    page.sheet(view_of(seen, size, north_sea.bounds), seen.target, legends, labeller)
    boxes = shapely.box(*(np.add(taken, (4, 4, -4, -4)) * page.scale(size)).T)
    assert len(boxes) == 4 and shapely.within(boxes, shapely.box(0, 0, *size)).all()
    assert shapely.union_all(boxes).area == pytest.approx(shapely.area(boxes).sum())


@pytest.mark.parametrize("given_z", [False, True])
def test_labels_lie_on_the_ground_and_ridges_hide_them(ridges, given_z):
    seen = camera((3000, 300, 1000), (3000, 3000, 600))
    x, y = np.random.default_rng(2).uniform((2000, 900), (4000, 5500), (150, 2)).T
    points = np.column_stack([WEST + x, SOUTH + y, ground(x, y)])
    rays = seen.eye + (points - seen.eye) * np.linspace(0, 1, 600)[:, None, None]
    above = rays[..., 2] - ground(rays[..., 0] - WEST, rays[..., 1] - SOUTH)
    hidden = above[:-30].min(axis=0) < -15
    free = (above[:-12].min(axis=0) > 2) & (above[-12:].min(axis=0) > -0.5)
    places = np.array([pixel_of(point, seen, SIZE) for point in points])
    free &= (abs(places / SIZE - 0.5) < 0.48).all(axis=1)
    labels = [
        {"text": f"{n}", "at": point[: 2 + given_z].tolist(), "size": 1, "halo_width": 0}
        for n, point in enumerate(points)
    ]
    with farfield.Renderer(ridges, SIZE, look={"layout.labels": labels}, **PLAIN) as renderer:
        frame = renderer.render(seen)
    shown = {int(each.text): each.place for each in frame.labels}
    assert hidden.sum() > 30 and not hidden[list(shown)].any()
    assert free.sum() > 20 and np.isin(np.flatnonzero(free), list(shown)).mean() > 0.9
    assert max(math.dist(place, places[n]) for n, place in shown.items() if free[n]) < 1.5


def test_a_building_hides_what_is_behind_it_and_carries_what_is_inside(tmp_path):
    flat = write_raster(tmp_path / "dtm.tif", np.zeros((200, 200), "f4"), west=X, north=Y + 200)
    tower = write_footprints(
        tmp_path / "a.gpkg", [shapely.box(X + 80, Y + 80, X + 120, Y + 120)], height=[40]
    )
    scene, _ = build_city(tmp_path, tower, flat)
    places = {"before": (100, 60), "inside": (100, 100), "behind": (100, 135), "beside": (160, 135)}
    labels = [{"text": text, "at": [X + x, Y + y]} for text, (x, y) in places.items()]
    seen = farfield.Camera((X + 100, Y - 60, 110), (X + 100, Y + 100, 0))
    with farfield.Renderer(scene, SIZE, look={"layout.labels": labels}, **PLAIN) as renderer:
        shown = {each.text: each.place for each in renderer.render(seen).labels}
        assert len(renderer.render(renderer.map()).labels) == 4
    assert shown.keys() == {"before", "inside", "beside"}
    assert math.dist(shown["inside"], pixel_of((X + 100, Y + 100, 40), seen, SIZE)) < 1


def summits(count=12):
    x, y = np.random.default_rng(5).uniform((2200, 1300), (3800, 3000), (count, 2)).T
    return [
        {"text": f"Peak {n}", "at": [WEST + x[n], SOUTH + y[n]], "color": "#f0f"}
        for n in range(count)
    ]


def magenta(picture, strength=150):
    picture = np.asarray(picture, int)
    return np.minimum(picture[..., 0], picture[..., 2]) - picture[..., 1] > strength


def test_a_poster_in_tiles_has_the_layout_of_the_whole(ridges, tmp_path, monkeypatch):
    look = {"layout": {"title": "Ridges", "scale_bar": True, "labels": summits()}}
    seen, size = camera((3000, 1000, 3000), (3000, 2200, 600)), (700, 600)
    with farfield.Renderer(ridges, size, look=look, **PLAIN) as renderer:
        frame = renderer.render(seen)
    assert len(frame.labels) > 6
    monkeypatch.setattr("farfield.render.readback.tile_size", lambda _engine: (400, 300))
    monkeypatch.setattr("farfield.render.readback.PREVIEW_SCALE", 0.4)
    monkeypatch.setattr("farfield.render.picture_files.POSTER_PIXELS", 0)
    with farfield.Renderer(ridges, size, look=look, **PLAIN) as renderer:
        renderer.render_to(tmp_path / "a.png", seen)
    poster = np.array(Image.open(tmp_path / "a.png"))
    ours, whole = (magenta(each) & ~magenta(frame.color, 120) for each in (poster, frame.picture))
    assert 400 < ours.sum() == pytest.approx(whole.sum(), rel=0.1)
    # The places are found in a coarser picture, so a label in a tight spot may change its side.
    assert ndimage.binary_dilation(whole, iterations=3)[ours].mean() > 0.85
    assert np.abs(poster[:70].astype(int) - frame.picture[:70]).max() < 3 < np.ptp(poster[:70])


@pytest.mark.parametrize(("output", "keywords"), [("", {"with_": "sprites"}), ("a.mp4", {})])
def test_flights_and_films_have_their_labels(ridges, tmp_path, output, keywords):
    path = glide(12, height=1600)
    keys = [{"time": n / 30, "eye": path[n].eye, "target": path[n].target} for n in (0, 11)]
    look = {"layout.labels": summits(), "layout.text_scale": 2}
    with farfield.Renderer(ridges, SIZE, look=look, moving=True, **PLAIN, **keywords) as renderer:
        farfield.fly(renderer, farfield.Flight(keys=keys), tmp_path / output)
        plain = renderer.render(path[5]).color
    if output:
        import av

        with av.open(tmp_path / output) as film:
            pictures = [each.to_ndarray(format="rgb24") for each in film.decode()]
    else:
        pictures = [Image.open(each) for each in sorted(tmp_path.iterdir())]
    amounts = [magenta(each, 90).sum() - magenta(plain, 90).sum() for each in pictures]
    assert len(amounts) == 12 and min(amounts) > max(500, 0.7 * max(amounts))


def test_the_layout_rebuilds_nothing_and_the_command_line_sets_it(north_sea, tmp_path, texts):
    declaration = north_sea.path.with_suffix(".toml")
    shards = sorted(north_sea.path.with_suffix(".data").iterdir())
    declaration.write_text(declaration.read_text().replace("2024", '"Nordsee"'))
    scene = farfield.build(declaration, jobs=1)
    assert scene.manifest.declaration.layout.title == "Nordsee"
    assert sorted(scene.path.with_suffix(".data").iterdir()) == shards
    middle = [scene.manifest.place.longitude, scene.manifest.place.latitude]
    label = json.dumps([{"text": "Süd", "lonlat": middle, "color": "#f0f", "size": 40}])
    flags = ["--size=320x180", "--map", "--set=layout.title=1.50", f"--set=layout.labels={label}"]
    assert commands.farfield("render", scene.path, "-o", tmp_path / "a.tif", *flags).status == 0
    assert {"1.50", "Süd"} <= set(texts)
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.crs == scene.crs and magenta(np.moveaxis(file.read(), 0, 2)).any()


@pytest.mark.parametrize(
    ("look", "message"),
    [
        ({"layout.titel": "a"}, "layout.titel: unknown key; did you mean 'title'"),
        ({"layout.background": "transparnt"}, "did you mean 'transparent'"),
        ({"layout.labels": [{"text": "a", "at": [0, 0], "color": "nevy"}]}, "did you mean 'navy'"),
        ({"layout.labels": [{"text": "a"}]}, "either `at` or `lonlat`"),
        ({"layout.labels": [{"text": "a", "lonlat": [35, 138]}]}, "longitude first"),
    ],
)
def test_a_wrong_key_is_named(north_sea, look, message):
    with pytest.raises(UsageError, match=message):
        farfield.Renderer(north_sea, (8, 8), look=look)


def test_validate_names_a_label_in_degrees_where_the_data_has_no_crs(tmp_path):
    write_raster(tmp_path / "dem.tif", HEIGHTS[:16, :16], west=0, north=1000, crs=None)
    (tmp_path / "scene.toml").write_text(
        '[datasets.dem]\nkind = "elevation"\npath = "dem.tif"\n'
        '[representations.ground]\nkind = "terrain"\nelevation = "dem"\n'
        '[[layout.labels]]\ntext = "a"\nlonlat = [8, 47]\n'
    )
    (error,) = farfield.validate(tmp_path / "scene.toml").errors
    assert "scene.toml:9" in str(error) and "no place on the globe" in str(error)


def test_without_harfbuzz_a_picture_has_no_text_and_a_warning(north_sea, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "uharfbuzz", None)
    picture = laid_out(north_sea, next(cameras(1)), SIZE, title="A", font="B", scale_bar=True)
    assert picture[:100].min() == 255 and picture[300:].min() < 50
    assert len(caplog.messages) == 1 and "uharfbuzz" in caplog.messages[0]


def test_the_layout_lies_over_a_transparent_background(north_sea, tmp_path):
    look = {"layout": {"background": "transparent", "title": "Nordsee", "text_scale": 2}}
    with farfield.Renderer(north_sea, SIZE, look=look, **PLAIN) as renderer:
        renderer.render_to(tmp_path / "a.png", renderer.map())
        frame = renderer.render(renderer.map())
    saved = np.array(Image.open(tmp_path / "a.png"))
    assert np.array_equal(saved, frame.picture) and saved[-1, 0, 3] == 0
    corner = saved[:60, :130].reshape(-1, 4).tolist()
    assert corner.count([27, 31, 36, 255]) > 100 and [255, 255, 255, 224] in corner


def test_a_layers_markers_hide_no_labels_in_a_poster(north_sea, tmp_path, monkeypatch, texts):
    rows = "".join(f"Hut {n},{1_000_600 + 500 * n},{6_697_400 + 450 * n}\n" for n in range(5))
    (tmp_path / "huts.csv").write_text("name,x,y\n" + rows)
    datasets = {
        "dem": {"kind": "elevation", "path": str(north_sea.path.with_name("dem.tif"))},
        "huts": {"kind": "features", "path": str(tmp_path / "huts.csv"), "crs": 32632},
    }
    layers = {
        "ground": {"kind": "terrain", "elevation": "dem"},
        "huts": {"kind": "vectors", "features": "huts", "label": "name", "size": 16},
    }
    declaration = farfield.Declaration(datasets=datasets, representations=layers)
    scene = farfield.build(declaration, output=tmp_path / "a.h5", jobs=1)
    names = {f"Hut {n}" for n in range(5)}
    with farfield.Renderer(scene, SIZE, **PLAIN) as renderer:
        assert {each.text for each in renderer.render().labels} == names
    texts.clear()
    monkeypatch.setattr("farfield.render.readback.tile_size", lambda _engine: (400, 300))
    monkeypatch.setattr("farfield.render.readback.PREVIEW_SCALE", 0.15)
    with farfield.Renderer(scene, SIZE, **PLAIN) as renderer:
        renderer.render_to(tmp_path / "a.png")
    assert names <= set(texts)
