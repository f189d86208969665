"""Viewsheds against Embree's ray cast of the source data, against GDAL, and against geometry."""

import json

import numpy as np
import pytest
import rasterio
import shapely
from scipy import ndimage

import farfield
from farfield.analysis.grid import CellGrid
from farfield.analysis.terrain_heights import TerrainCut
from farfield.analysis.viewsheds import counting, sightlines
from farfield.catalog.traversal import StoredTree
from farfield.errors import FarfieldError, UsageError
from tests.support import cities, clouds, commands, plants
from tests.support import hamlet as village
from tests.support.cluster import cluster
from tests.support.rasters import hills, write_raster
from tests.support.sight import (
    DROP,
    RayCast,
    cast_viewshed,
    centres,
    gdal_viewshed,
    prism_triangles,
    terrain_triangles,
)
from tests.support.terrain import build_terrain, cuts, triangles_of

WEST, NORTH, SIDE, PIXEL = 500_000.0, 5_610_000.0, 300, 20.0


def place(column, row):
    return WEST + (column + 0.5) * PIXEL, NORTH - (row + 0.5) * PIXEL


def agreement(result, expected):
    """The share of cells that agree. There must be something to get wrong."""
    assert 0.02 < expected.mean() < 0.98
    return np.mean((result.array > 0) == expected)


def eye_of(result):
    return result.parameters["eyes"][0]


@pytest.fixture(scope="module")
def mountains(tmp_path_factory):
    """Fractal ridges with a void: the scene, its raster, and that raster's triangles."""
    folder, random = tmp_path_factory.mktemp("mountains"), np.random.default_rng(4)
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(SIDE)] * 2)) + 1 / SIDE
    noise = np.fft.ifft2(np.fft.fft2(random.normal(size=(SIDE, SIDE))) / frequency**2.4).real
    heights = (2000 - 200 * abs(noise - noise.mean()) / noise.std()).astype(np.float32)
    heights[40:60, 230:260] = np.nan
    path = write_raster(folder / "dem.tif", heights, west=WEST, north=NORTH, pixel=PIXEL)
    return build_terrain(folder, path, tolerance=0.05)[0], path, terrain_triangles(path)


@pytest.mark.parametrize(
    ("observer", "height", "lift", "grid"),
    [
        (place(150, 150), 20, 0, {}),
        (place(30.3, 250.8), 60, 15, {}),
        (place(200, 90), 120, 0, {"resolution": 70}),
        (place(60, 60), 200, 0, {"bounds": (*place(140.2, 280), *place(290, 170.4))}),
        (place(150, 150), 20, 0, {"bounds": (*place(120, 190), *place(200, 130)), "resolution": 6}),
        ((WEST - 9000, NORTH + 2000, 3000), 0, 0, {}),
    ],
)
def test_mountains_agree_with_a_ray_cast(mountains, observer, height, lift, grid):
    scene, _, triangles = mountains
    result = farfield.viewshed(scene, observer, height=height, target_height=lift, **grid)
    eye = eye_of(result)
    if len(observer) == 2:
        assert eye[2] == pytest.approx(RayCast(triangles, eye).top(*observer) + height, abs=0.3)
    assert agreement(result, cast_viewshed(triangles, eye, *centres(result), lift)) > 0.99
    assert result.error < result.parameters["resolution"] / 2


def test_the_sweep_of_large_grids_agrees_with_a_ray_cast_and_gdal(mountains, tmp_path, monkeypatch):
    scene, path, triangles = mountains
    monkeypatch.setattr(sightlines, "_FINELY_SWEPT", 0)
    for observer, height in (place(150, 150), 20), (place(60, 220), 80):
        result = farfield.viewshed(scene, observer, height=height)
        cast = cast_viewshed(triangles, eye_of(result), *centres(result))
        assert agreement(result, cast) > 0.99
        gdal = gdal_viewshed(path, *observer, height, tmp_path / "gdal.tif")
        assert agreement(result, gdal) > np.mean(cast == gdal) - 0.003


def test_fuji_as_built_by_default_agrees_with_a_ray_cast_and_gdal(data, tmp_path):
    with rasterio.open(data / "tokyo-fuji" / "dtm_15m_west.tif") as file:
        window = rasterio.windows.Window(1600, 1600, 360, 360)
        heights, transform = file.read(1, window=window), file.window_transform(window)
    path = write_raster(tmp_path / "dem.tif", heights, transform=transform, crs="EPSG:32654")
    row, column = np.unravel_index(heights.argmax(), heights.shape)
    observer = rasterio.transform.xy(transform, row, column)
    result = farfield.viewshed(build_terrain(tmp_path, path)[0], observer, height=10)
    cast = cast_viewshed(terrain_triangles(path), eye_of(result), *centres(result))
    gdal = gdal_viewshed(path, *observer, 10, tmp_path / "gdal.tif")
    assert agreement(result, cast) > 0.99
    assert agreement(result, gdal) > np.mean(cast == gdal) - 0.005


@pytest.mark.parametrize(("shift", "step"), [(0, 1), (0.37, 0.6)])
def test_heights_are_those_of_the_stored_triangles(tmp_path, shift, step):
    """Noise is stored as whole grids, smooth ground as irregular meshes."""
    heights = hills(100, 130)
    heights[:, :70] += np.random.default_rng(0).normal(0, 3, (100, 70))
    heights[:30, :25] = np.nan
    scene = build_terrain(
        tmp_path, write_raster(tmp_path / "a.tif", heights, west=WEST, north=NORTH)
    )[0]
    cells = CellGrid(WEST + 2 + shift, NORTH - 2 - shift, step, 120, 90)
    found = TerrainCut([StoredTree(scene, "ground")], cells.box, 0).heights(cells)
    x, y = np.meshgrid(cells.x, cells.y)
    cast = RayCast(triangles_of(list(cuts(scene))[-1]), (WEST, NORTH, 200)).top(
        x + 1e-4, y + 2e-4, 400
    )
    assert np.isnan(found).any()
    assert np.mean(np.isclose(found, cast, 0, 0.02, equal_nan=True)) > 0.95
    if not shift:
        assert np.allclose(found[30:], heights[32:92, 2:122], 0, 0.3)


def test_counts_add_up_whatever_the_tiles_threads_and_memory(mountains, monkeypatch):
    scene, random = mountains[0], np.random.default_rng(1)
    observers = [place(*each) for each in (*random.uniform(70, 290, (4, 2)), (100, 100))]
    asked = {"height": 50, "radius": 2500, "bounds": (*place(-0.5, 299.5), *place(299.5, -0.5))}
    singles = [farfield.viewshed(scene, each, jobs=1, **asked) for each in observers]
    x, y = centres(singles[0])
    for single, (east, north) in zip(singles, observers, strict=True):
        assert single.array.max() == 1
        assert 2400 < np.hypot(x - east, y - north)[single.array > 0].max() <= 2500 + 1e-6
    assert singles[-1].array[100, 100] == 1
    monkeypatch.setattr(counting, "_SWEPT_TILE", 77)
    together = farfield.viewshed(scene, observers, jobs=3, memory="1M", **asked)
    assert np.mean(together.array != sum(each.array for each in singles)) < 1e-4


def test_more_observers_than_a_byte_holds_are_counted(mountains):
    observers = [(*place(150, 150), 9000)] * 300
    result = farfield.viewshed(mountains[0], observers, radius=200)
    assert set(np.unique(result.array)) == {0, 300}
    assert max(result.array.shape) <= 22


def test_a_cluster_gives_the_same_counts(mountains, tmp_path):
    asked = {"observer": [place(150, 150), place(60, 220)], "height": 40}
    with cluster(tmp_path, 1) as (address, _):
        remote = farfield.viewshed(mountains[0], scheduler=address, **asked)
    assert remote.array.max() == 2
    assert np.array_equal(remote, farfield.viewshed(mountains[0], **asked))


@pytest.mark.parametrize(
    ("keys", "bend"), [({}, 0.87), ({"refraction": 0}, 1), ({"curvature": False}, 0)]
)
def test_a_mast_sinks_below_the_horizon_where_the_formula_says(tmp_path, keys, bend):
    path = write_raster(
        tmp_path / "sea.tif", np.full((5, 400), 7, "f4"), west=WEST, north=NORTH, pixel=100
    )
    observer, scene = (WEST + 50, NORTH - 250), build_terrain(tmp_path, path)[0]
    result = farfield.viewshed(scene, observer, height=10, target_height=20, **keys)
    horizon = (10**0.5 + 20**0.5) * (2 * 6_371_000 / bend) ** 0.5 if bend else 39_900
    assert (result.array[2].sum() - 1) * 100 == pytest.approx(horizon, abs=110)


def test_observers_come_from_files_shapes_and_frames_in_any_crs(mountains, tmp_path, caplog):
    import geopandas

    scene, places = mountains[0], [place(150, 150), place(60, 220)]
    shapes = shapely.points([*places, (WEST - 5000, NORTH)])
    frame = geopandas.GeoDataFrame({"Höhe": ["12,5", "40 m", "3"]}, geometry=shapes, crs=scene.crs)
    frame.to_crs(4326).to_file(tmp_path / "masts.gpkg")
    ground = scene.height_at(*np.transpose(places))
    for given in tmp_path / "masts.gpkg", frame:
        eyes = farfield.viewshed(scene, given, height="höhe", radius=100).parameters["eyes"]
        assert np.allclose(eyes, np.column_stack([places, np.add(ground, (12.5, 40))]), 0, 0.02)
    assert "masts.gpkg: 1 of 3 observers are left out, as the observer at 495000," in caplog.text
    path = shapely.LineString([place(100, 100), place(120, 100)])
    walked = farfield.viewshed(scene, [path, places[0]], spacing=100, radius=100)
    assert [eye[0] - place(100, 0)[0] for eye in walked.parameters["eyes"]] == [
        50,
        150,
        250,
        350,
        1000,
    ]
    with pytest.raises(FarfieldError, match=r"masts\.gpkg: no attribute 'tall'"):
        farfield.viewshed(scene, tmp_path / "masts.gpkg", height="tall")


@pytest.mark.parametrize(
    ("observer", "keys", "message"),
    [
        ((9.1, 50.6), {}, "at 9.1,50.6 is outside the data, which covers 500010,.* in EPSG:32632"),
        ((9.1, 50.6, 3000), {}, "is outside the data"),
        (place(245, 50), {}, "over a gap in the data"),
        ((*place(9, 9), 100), {}, "under the ground: its eye is at 100.00 m"),
        (place(9, 9), {"height": -2}, "under the ground"),
        (place(9, 9), {"height": "tall"}, "no number, nor an attribute"),
        (place(9, 9), {"height": np.nan}, "the height must be"),
        (place(9, 9), {"radius": 0}, "the radius must be"),
        (place(9, 9), {"target_height": -1}, "the target height must be"),
        (place(9, 9), {"refraction": 13}, "the refraction must be"),
        (place(9, 9), {"bounds": (*place(9, 9), *place(9, 9))}, "are empty"),
        (place(9, 9), {"of": "ground"}, "either observers"),
        (place(9, 9), {"output": "v.png"}, "must end in .tif"),
        ((1, 2, 3, 4), {}, "an observer is X,Y"),
        ((np.nan, 2), {}, "an observer is X,Y"),
        ("nowhere.gpkg", {}, "neither X,Y nor a file"),
        ([], {}, "there are no observers"),
        (None, {"of": "mill"}, "no layer .mill."),
    ],
)
def test_what_makes_no_sense_is_refused(mountains, observer, keys, message):
    with pytest.raises(UsageError, match=message):
        farfield.viewshed(mountains[0], observer, **keys)


X, Y = cities.X - 200, cities.Y - 200
TOWN = X - 20, Y - 20, X + 420, Y + 420


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Houses on level ground, and a deck in the air: the scene, its ground and all triangles."""
    folder = tmp_path_factory.mktemp("town")
    shapes, heights = cities.random_town(100, 400, seed=2)
    level = np.full((60, 60), 50, np.float32)
    write_raster(folder / "dem.tif", level, west=X - 100, north=Y + 500, pixel=10, crs=cities.CRS)
    cities.write_footprints(folder / "houses.gpkg", shapes, height=heights)
    deck = cities.box_corners(X - 15, Y + 190, 430, 20, 1.5, 56)
    cities.write_cityjson(
        folder / "deck.json", {"deck": {"type": "Bridge", "geometry": [cities.solid()]}}, deck
    )
    datasets = {
        "dem": {"kind": "elevation", "path": folder / "dem.tif"},
        "houses": {"kind": "buildings", "path": folder / "houses.gpkg", "height": "height"},
        "deck": {"kind": "buildings", "path": folder / "deck.json"},
    }
    layers = {
        "ground": {"kind": "terrain", "elevation": "dem"},
        "houses": {"kind": "mesh", "buildings": "houses", "terrain": "ground"},
        "deck": {"kind": "mesh", "buildings": "deck"},
    }
    declaration = farfield.Declaration(datasets=datasets, representations=layers)
    scene = farfield.build(declaration, output=folder / "scene.h5", jobs=1)
    solids = [
        prism_triangles(shape, 49, 50 + tall) for shape, tall in zip(shapes, heights, strict=True)
    ]
    solids.append(prism_triangles(shapely.box(X - 15, Y + 190, X + 415, Y + 210), 56, 57.5))
    ground = terrain_triangles(folder / "dem.tif")
    return scene, ground, np.concatenate([ground, *solids])


@pytest.mark.parametrize(
    ("eye", "keys"),
    [
        ((X + 160.3, Y + 160.6, 51.7), {}),
        ((X + 160.3, Y + 200.6, 51.7), {"on": "ground", "target_height": 1.5}),
        ((X + 80.3, Y + 320.6, 110), {}),
        ((X - 1500, Y - 700, 400), {}),
        ((X + 80.3, Y + 80.6, 90), {"bounds": (X + 200, Y + 100, X + 420, Y + 420)}),
    ],
)
def test_a_town_agrees_with_a_ray_cast(town, eye, keys):
    scene, ground, triangles = town
    result = farfield.viewshed(scene, eye, **{"bounds": TOWN, "resolution": 1, **keys})
    lift, on = keys.get("target_height", 0), ground if "on" in keys else None
    cast, seen = cast_viewshed(triangles, eye, *centres(result), lift, on=on), result.array > 0
    assert agreement(result, cast) > 0.99
    assert (seen & cast).sum() / (seen | cast).sum() > 0.97
    assert result.error < 0.5


def test_both_rasterisers_see_under_a_deck_unless_overhangs_are_off(town, rasteriser):
    scene, ground, triangles = town
    eye, asked = (X + 160.3, Y + 175, 51.7), {"bounds": (X + 158, Y + 180, X + 162, Y + 240)}
    result = farfield.viewshed(scene, eye, on="ground", resolution=1, **asked)
    cast = cast_viewshed(triangles, eye, *centres(result), on=ground)
    assert cast[:30].mean() > 0.5
    assert np.mean(cast == result.array) > 0.98
    solid = farfield.viewshed(scene, eye, on="ground", resolution=1, overhangs=False, **asked)
    assert solid.array[51:].any()
    assert not solid.array[:49].any()


def test_an_eye_sees_under_a_crown_and_not_through_it(tmp_path):
    trees = plants.write_shapes(
        tmp_path / "trees.geojson", [shapely.Point(200, 200)], [{"height": 20, "species": "oak"}]
    )
    declaration = plants.declare(plants.write_ground(tmp_path), {"path": trees, "height": "height"})
    scene = farfield.build(declaration, output=tmp_path / "scene.h5", jobs=1)
    x, y = plants.WEST + 200, plants.SOUTH + 200
    behind = {"bounds": (x + 15, y - 4, x + 25, y + 4), "resolution": 0.25, "on": "ground"}

    def share(height, **keys):
        keys |= {"height": height, "target_height": height, **behind}
        return farfield.viewshed(scene, (x - 60, y), **keys).array.mean()

    assert 0.7 < share(1) < 1  # but for the trunk
    assert share(12) < 0.4
    assert share(25) == 1
    assert share(1, overhangs=False) < 0.1
    beneath = farfield.viewshed(scene, (x + 2, y), radius=5)
    assert eye_of(beneath)[2] == pytest.approx(1.7, abs=0.01)


def test_a_scan_hides_what_its_surfaces_would_and_not_itself(tmp_path):
    random, (x, y, z) = np.random.default_rng(0), clouds.ORIGIN
    sheets = [((0, 0, 0), (60, 0, 0), (0, 40, 0)), ((30, 10, 0), (0, 20, 0), (0, 0, 3))]
    sheets.append(((10, 25, 4), (12, 0, 0), (0, 12, 0)))
    sheets = [(np.add(corner, (x, y, z)), *map(np.array, sides)) for corner, *sides in sheets]
    points = np.concatenate([clouds.sheet(random, *each, 0.15)[0] for each in sheets])
    triangles = np.array([[(a, a + u, a + u + v), (a, a + u + v, a + v)] for a, u, v in sheets])
    path, eye = clouds.write_las(tmp_path / "scan.las", points), (x + 5, y + 15, z + 8)
    scene = clouds.build_cloud(path, tmp_path / "scene.h5", planes=False)
    result = farfield.viewshed(scene, eye, bounds=(x + 1, y + 1, x + 59, y + 39), resolution=0.5)
    cast = cast_viewshed(triangles.reshape(-1, 3, 3), eye, *centres(result))
    # A scan is as thick as its points are apart, which moves the edges of what it hides.
    assert agreement(result, cast) > 0.97
    assert result.array[ndimage.binary_erosion(cast, iterations=3)].all()
    assert not result.array[ndimage.binary_erosion(~cast, iterations=2)].any()


def test_trees_hide_what_their_triangles_would(tmp_path):
    import trimesh

    crown = trimesh.creation.icosphere(2, 4).apply_translation((0, 0, 8))
    tree = crown + trimesh.creation.cylinder(0.4, 5, 12).apply_translation((0, 0, 2.5))
    upright = trimesh.transformations.rotation_matrix(-np.pi / 2, (1, 0, 0))
    tree.copy().apply_transform(upright).export(tmp_path / "tree.glb")
    places = np.random.default_rng(0).uniform(150, 250, (25, 2))
    sizes = [{"height": 12, "crown": 8, "species": "a"}] * len(places)
    register = plants.write_shapes(tmp_path / "trees.geojson", shapely.points(places), sizes)
    ground = plants.write_ground(tmp_path)
    scene = plants.build(
        tmp_path, ground, {"path": register, "models": {"a": str(tmp_path / "tree.glb")}}
    )
    corner, level = np.array([plants.WEST, plants.SOUTH]), terrain_triangles(ground)
    triangles = np.concatenate([level, *(tree.triangles + np.r_[corner + xy, 0] for xy in places)])
    bounds = *corner + 140, *corner + 260
    for height, on in (1.7, "ground"), (25, "ground"), (25, None):
        eye = plants.WEST + 145.3, plants.SOUTH + 190.6, height
        result = farfield.viewshed(scene, eye, bounds=bounds, resolution=0.5, on=on)
        cast = cast_viewshed(triangles, eye, *centres(result), on=level if on else None)
        assert agreement(result, cast) > 0.99


def test_a_house_hidden_in_a_surface_model_opens_the_view(tmp_path):
    heights = np.full((80, 120), 50, np.float32)
    heights[30:50, 40:60] = 62
    write_raster(tmp_path / "dsm.tif", heights, west=X, north=Y + 80, crs=cities.CRS)
    outline = shapely.box(X + 40, Y + 30, X + 60, Y + 50)
    cities.write_footprints(tmp_path / "houses.gpkg", [outline], id=["mill"])
    declaration = farfield.Declaration(
        datasets={
            "dsm": {"kind": "elevation", "path": tmp_path / "dsm.tif"},
            "houses": {"kind": "features", "path": tmp_path / "houses.gpkg"},
        },
        representations={
            "ground": {"kind": "terrain", "elevation": "dsm"},
            "info": {"kind": "semantics", "features": "houses"},
        },
    )
    scene = farfield.build(declaration, output=tmp_path / "scene.h5", jobs=1)
    result = farfield.viewshed(scene, (X + 10, Y + 40), height=5, hide="mill", compare=True)
    assert result.array.mean() > 0.99
    cast = cast_viewshed(terrain_triangles(tmp_path / "dsm.tif"), eye_of(result), *centres(result))
    # Embree's rays from above miss the very edge.
    assert np.mean((result.before.array == cast)[1:-1, 1:-1]) > 0.99
    assert (result.difference.array[35:45, 70:] == 1).all()


def hamlet_triangles(scene, names):
    tall = {name: (middle, height) for name, (middle, _, height) in village.HOUSES.items()}
    tall["tower"] = tall["barn"][0], 50.0
    solids = {
        name: prism_triangles(village.square(*middle), 100, village.at(*middle, height)[2])
        for name, (middle, height) in tall.items()
    }
    ground = terrain_triangles(scene.path.parent / "dem.tif")
    return ground, np.concatenate([ground, *(solids[name] for name in names)])


AROUND = (*village.at(200, 180)[:2], *village.at(420, 340)[:2])


def test_one_command_gives_before_after_their_difference_and_pictures(
    hamlet, tmp_path, monkeypatch
):
    from PIL import Image

    from farfield.analysis import picture

    monkeypatch.setattr(picture, "_WIDTH", 480)
    monkeypatch.setattr(picture, "_HEIGHTS", (300, 300))
    eye = village.at(230, 262, 20)
    outcome = commands.farfield(
        *("viewshed", hamlet.path, "--observer", ",".join(map(str, eye)), "--on", "ground"),
        *("--bounds", ",".join(map(str, AROUND)), "--hide", "mill", "--set", "info.plan=after"),
        *("--compare", "-o", tmp_path / "v.tif", "--png", tmp_path / "v.png"),
    )
    assert outcome.status == 0, outcome.err
    names = [
        f"v{word}.{kind}" for kind in ("tif", "png") for word in ("", "_before", "_difference")
    ]
    assert outcome.out.split() == [str(tmp_path / name) for name in names]
    found = []
    for name in names[:3]:
        with rasterio.open(tmp_path / name) as file:
            found.append(file.read(1))
            x, y, tags = *centres(file), file.tags()
    after, before, change = found
    for values, houses in (after, ("tower", "inn")), (before, village.HOUSES):
        ground, triangles = hamlet_triangles(hamlet, houses)
        assert np.mean(values == cast_viewshed(triangles, eye, x, y, on=ground)) > 0.99
    assert np.array_equal(change, after.astype(int) - before)
    assert json.loads(tags["FARFIELD_PARAMETERS"])["hide"] == ["mill"]
    red, _, blue = np.asarray(Image.open(tmp_path / names[-1]), int).transpose(2, 0, 1)
    for painted, value in (red - blue > 90, -1), (blue - red > 90, 1):
        assert 0.5 < painted.mean() / np.mean(change == value) < 1.2


@pytest.mark.parametrize(
    ("of", "look", "houses"),
    [("inn", {}, ("mill", "barn")), ("plan", {"info.plan": "after"}, ("mill", "inn"))],
)
def test_the_reverse_finds_from_where_a_building_is_seen(hamlet, of, look, houses):
    result = farfield.viewshed(hamlet, of=of, look=look, on="ground", bounds=AROUND, resolution=4)
    own = "tower" if look else of
    ground, triangles = hamlet_triangles(hamlet, [*houses, own])
    faces = hamlet_triangles(hamlet, [own])[1][len(ground) :]
    weights = np.random.default_rng(0).dirichlet([0.5] * 3, (len(faces), 40))
    x, y = (each.ravel() for each in centres(result))
    cast = RayCast(triangles, village.at(300, 250), DROP)
    eyes = cast.local(np.column_stack([x, y, village.ground(x) + 1.7]))[:, None]
    rays = cast.local((weights @ faces).reshape(-1, 3)) - eyes
    lengths = np.linalg.norm(rays, axis=2)
    starts, directions = np.broadcast_arrays(eyes, rays / lengths[..., None])
    hits = cast.distances(starts.reshape(-1, 3), directions.reshape(-1, 3)).reshape(lengths.shape)
    footprint = village.square(*village.HOUSES["barn" if look else of][0])
    share = (hits > lengths - 0.05).mean(axis=1) * ~shapely.contains_xy(footprint, x, y)
    assert agreement(result, (share > 0).reshape(result.array.shape)) > 0.98
    assert np.corrcoef(share, result.array.ravel())[0, 1] > 0.8
    assert 30 < result.array.max() <= 100


def test_an_observer_who_stands_in_a_house_is_told_so(hamlet, caplog):
    asked = {"observer": village.roof("mill")[:2], "radius": 20}
    farfield.viewshed(hamlet, **asked)
    farfield.viewshed(hamlet, on="ground", hide="mill", **asked)
    assert not caplog.text
    farfield.viewshed(hamlet, on="ground", **asked)
    assert "is in a building" in caplog.text


def test_the_reverse_of_a_plan_that_is_not_carried_out_says_so(hamlet):
    with pytest.raises(UsageError, match=r"set info\.plan=after"):
        farfield.viewshed(hamlet, of="plan")


def test_init_styles_results_by_their_metadata(hamlet, tmp_path):
    places = [village.at(230, 262)[:2], village.at(400, 300)[:2]]
    asked = {"hide": "mill", "compare": True, "resolution": 4, "on": "ground"}
    farfield.viewshed(hamlet, places[0], **asked).save(tmp_path / "seen.tif")
    farfield.viewshed(hamlet, places * 4, resolution=4, output=tmp_path / "dem_many.tif")
    sources = [hamlet.path.parent / name for name in ("dem.tif", "houses.gpkg")]
    declared = farfield.init([*sources, *sorted(tmp_path.glob("*.tif"))], tmp_path / "scene.toml")
    scene = farfield.build(declared, jobs=1)
    layers = [entry.declaration for entry in scene.manifest.representations.values()]
    overlays = {each.raster: each for each in layers if each.kind == "overlay"}
    assert set(overlays) == {"seen", "seen_before", "seen_difference", "dem_many"}
    assert overlays["seen"].colormap["1"].label == "Seen"
    assert overlays["seen_difference"].colormap["-1"].label == "Lost"
    assert (overlays["dem_many"].legend, overlays["dem_many"].clear_below) == ("Observers", 1)
    assert overlays["seen"].on
    assert not overlays["dem_many"].on
