import numpy as np
import pytest
from rasterio.transform import Affine
from rasterio.warp import Resampling, reproject, transform_bounds
from scipy import ndimage

from farfield.sources.recognition.datasets import find_datasets
from tests.support.rasters import NORTH, UTM, WEST, write_raster

SIZE = 96


def noise(seed, blur):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(SIZE, SIZE)), blur)
    return field / field.std()


def terrain(base, relief, seed=0):
    z = noise(seed, 12) + 0.08 * noise(seed + 1, 3) + 0.005 * noise(seed + 2, 1)
    return base + relief * (z - z.min()) / np.ptp(z)


def flow(z):
    total = np.ones(z.shape)
    for row, col in zip(*np.unravel_index(np.argsort(-z, None), z.shape), strict=True):
        top, left = max(row - 1, 0), max(col - 1, 0)
        around = z[top : row + 2, left : col + 2]
        down, right = np.unravel_index(around.argmin(), around.shape)
        if around.min() < z[row, col]:
            total[top + down, left + right] += total[row, col]
    return total


def measures(z, pixel):
    south, east = np.gradient(z, pixel)
    slope, aspect = np.arctan(np.hypot(east, south)), np.arctan2(-east, south) % (2 * np.pi)
    light = np.cos(slope) + np.sin(slope) * np.cos(aspect - np.radians(315))
    level = np.percentile(z, 30)
    classes = np.argmax([noise(seed, 5) for seed in range(10, 15)], axis=0)
    return {
        "degrees": np.degrees(slope),
        "percent": 100 * np.tan(slope),
        "aspect": np.degrees(aspect),
        "hillshade": 180 * light.clip(0),
        "hillshade bytes": (180 * light.clip(0)).astype(np.uint8),
        "curvature": -100 * ndimage.laplace(z) / pixel**2,
        "roughness": ndimage.maximum_filter(z, 3) - ndimage.minimum_filter(z, 3),
        "tpi": z - ndimage.uniform_filter(z, 7),
        "wetness": np.log(flow(z) * pixel / (np.tan(slope) + 1e-3)),
        "flow": flow(z),
        "ndvi": np.tanh(0.4 + 0.4 * noise(7, 2)),
        "depth": (level - z).clip(0),
        "depth with voids": np.where(z < level, level - z, np.nan),
        "classes": np.array([10, 20, 50, 80, 30], np.int16)[classes],
        "class bytes": (classes + 1).astype(np.uint8),
    }


def crowns():
    random, (y, x) = np.random.default_rng(3), np.mgrid[:SIZE, :SIZE]
    trees = zip(*random.uniform(0, SIZE, (2, 60)), random.uniform(8, 28, 60), strict=True)
    domes = [top * (1 - ((x - a) ** 2 + (y - b) ** 2) / 16) for a, b, top in trees]
    return np.max(domes, axis=0).clip(0)


def blocks():
    y, x = np.mgrid[:SIZE, :SIZE]
    return np.where((x % 24 < 12) & (y % 24 < 14), 6.5 + 3 * (x // 24) + y // 24, 0)


def write(path, values, pixel=10.0, grid="same", **options):
    values = values.astype(np.float32) if values.dtype == np.float64 else values
    if grid == "same":
        return write_raster(path, values, pixel=pixel, **options)
    crs, side = ("EPSG:4326", SIZE) if grid == "degrees" else (UTM, SIZE // 2)
    box = WEST, NORTH - SIZE * pixel, WEST + SIZE * pixel, NORTH
    west, south, east, north = transform_bounds(UTM, crs, *box)
    to = Affine((east - west) / side, 0, west, 0, (south - north) / side, north)
    nodata = 255 if values.dtype == np.uint8 else -9999
    warped = np.full((side, side), nodata, values.dtype)
    at = Affine(pixel, 0, WEST, 0, -pixel, NORTH)
    keys = {"src_transform": at, "src_crs": UTM, "dst_transform": to, "dst_crs": crs}
    reproject(values, warped, **keys, dst_nodata=nodata, resampling=Resampling.nearest)
    return write_raster(path, warped, crs=crs, transform=tuple(to)[:6], nodata=nodata)


def roles(*files):
    datasets = find_datasets(sorted(files))[0]
    return {path.name: each.holds or each.kind for each in datasets for path in each.files}


GROUNDS = {"hills": terrain(40, 160), "coast": terrain(0.5, 25, seed=20)}
MEASURES = {name: measures(z, 10.0) for name, z in GROUNDS.items()}


@pytest.mark.parametrize(
    ("ground", "grid", "names"),
    [
        ("hills", "same", ("slope.tif", "dem.tif")),
        ("hills", "degrees", ("r2.tif", "r1.tif")),
        ("coast", "same", ("b.tif", "a.tif")),
        ("coast", "coarser", ("a.tif", "b.tif")),
    ],
)
@pytest.mark.parametrize("measure", MEASURES["hills"])
def test_only_the_dem_is_taken_for_heights(tmp_path, caplog, measure, ground, grid, names):
    dem = write(tmp_path / names[0], GROUNDS[ground])
    other = write(tmp_path / names[1], MEASURES[ground][measure], grid=grid)
    found = roles(dem, other)
    assert found.pop(dem.name) == "elevation"
    assert found[other.name] == "raster"
    assert other.name in caplog.text


@pytest.mark.parametrize("measure", ["aspect", "flow", "classes"])
def test_what_is_plainly_no_heights_is_thematic_alone(tmp_path, caplog, measure):
    assert roles(write(tmp_path / "a.tif", MEASURES["hills"][measure])) == {"a.tif": "raster"}
    assert measure in caplog.text


@pytest.mark.parametrize("measure", ["degrees", "percent", "curvature", "ndvi", "wetness"])
def test_alone_a_doubt_is_told_and_a_name_or_label_settles_it(tmp_path, caplog, measure):
    values = MEASURES["hills"][measure]
    assert roles(write(tmp_path / "a.tif", values)) == {"a.tif": "elevation"}
    assert "could be" in caplog.text
    name = measure if measure not in ("degrees", "percent") else "slope"
    assert roles(write(tmp_path / f"{name}.tif", values)) == {f"{name}.tif": "raster"}
    assert "its name" in caplog.text
    assert roles(write(tmp_path / "b.tif", values, descriptions=[name])) == {"b.tif": "raster"}
    assert "labelled" in caplog.text


@pytest.mark.parametrize(
    ("values", "guess"),
    [
        (MEASURES["hills"]["hillshade"], "a hillshade"),
        (MEASURES["coast"]["depth"], "depths"),
        (MEASURES["coast"]["depth with voids"], "depths"),
    ],
)
def test_a_lone_hillshade_or_flood_gets_a_note_unless_named_as_ground(
    tmp_path, caplog, values, guess
):
    assert roles(write(tmp_path / "dem.tif", values, 30.0)) == {"dem.tif": "elevation"}
    assert not caplog.text
    assert roles(write(tmp_path / "a.tif", values, 30.0)) == {"a.tif": "elevation"}
    assert f"could be {guess}" in caplog.text


@pytest.mark.parametrize(("dtype", "code"), [(np.uint8, 200), (np.uint8, 99), (np.int16, 101)])
def test_a_named_canopy_may_have_any_code(tmp_path, dtype, code):
    values = (18 + 5 * noise(1, 2)).clip(3, 40).astype(dtype)
    values[:20] = code
    files = write(tmp_path / "chm.tif", values), write(tmp_path / "z.tif", GROUNDS["hills"])
    assert roles(*files)["chm.tif"] == "plants"


@pytest.mark.parametrize("name", ["a.tif", "north_slope.tif", "chm.tif", "site_num.tif"])
def test_a_dem_is_heights_under_any_name(tmp_path, caplog, name):
    dem = write(tmp_path / name, GROUNDS["hills"])
    assert roles(dem) == {name: "elevation"}
    second = write(tmp_path / "z.tif", GROUNDS["hills"] + 0.1 * noise(5, 1))
    assert set(roles(dem, second).values()) == {"elevation"}
    assert not caplog.text


@pytest.mark.parametrize("grid", ["same", "degrees", "coarser"])
@pytest.mark.parametrize("ground", [*GROUNDS.values(), terrain(1, 2), np.full((SIZE, SIZE), 400.0)])
def test_other_models_of_the_ground_are_kept_without_a_word(tmp_path, caplog, ground, grid):
    dem = write(tmp_path / "dem.tif", ground, 2.0)
    for values in (ground + blocks(), ground + crowns(), ground + 47 + blocks(), ground + 0.1):
        assert set(roles(dem, write(tmp_path / "slope.tif", values, 2.0, grid)).values()) == {
            "elevation"
        }
        assert not caplog.text


@pytest.mark.parametrize("ground", [*GROUNDS.values(), np.full((SIZE, SIZE), 400.0)])
@pytest.mark.parametrize(
    ("values", "role"),
    [
        (crowns(), "plants"),
        (crowns().astype(np.uint8), "plants"),
        (np.where(crowns() > 0, crowns(), np.nan), "plants"),
        (blocks(), "buildings"),
    ],
)
def test_heights_above_the_ground_are_known_by_their_shape(tmp_path, ground, values, role):
    files = write(tmp_path / "b.tif", ground, 1.0), write(tmp_path / "a.tif", values, 1.0)
    assert roles(*files) == {"b.tif": "elevation", "a.tif": role}


@pytest.mark.parametrize("name", ["Forest_height_2019.tif", "tile.tif"])
@pytest.mark.parametrize("forest", [22, (15 + 5 * noise(1, 2)).clip(3, 40)])
def test_a_coded_canopy_is_no_picture(tmp_path, name, forest):
    column = np.indices((SIZE, SIZE))[1]
    values = np.select([column < 40, column < 60, column < 80], [forest, 101, 103], 0)
    canopy = write(tmp_path / name, values.astype(np.uint8), 30.0)
    assert roles(canopy) == {name: "plants"}
    assert roles(canopy, write(tmp_path / "z.tif", GROUNDS["hills"], 30.0))[name] == "plants"


def test_tree_cover_in_percent_is_no_canopy(tmp_path):
    cover = write(tmp_path / "canopy.tif", (50 + 50 * noise(1, 3)).clip(0, 100).astype(np.uint8))
    assert roles(cover, write(tmp_path / "z.tif", GROUNDS["hills"]))["canopy.tif"] == "raster"


def test_a_grey_photo_stays_imagery(tmp_path, caplog):
    photo = write(tmp_path / "a.tif", (120 + 40 * noise(4, 1)).clip(0, 255).astype(np.uint8))
    assert roles(photo, write(tmp_path / "b.tif", GROUNDS["hills"]))["a.tif"] == "imagery"
    assert not caplog.text


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ("bilbao/DEM bilbao/CDSM bilbao/BDSM", ["elevation", "plants", "buildings"]),
        ("gothenburg/CDSM_KRbig gothenburg/DEM_KRbig", ["plants", "elevation"]),
        ("sky-view/svf sky-view/dsm", ["raster", "elevation"]),
    ],
)
def test_real_rasters_need_no_names(data, tmp_path, files, expected):
    copies = [tmp_path / f"{n}.tif" for n in range(len(expected))]
    for copy, name in zip(copies, files.split(), strict=True):
        copy.write_bytes((data / f"{name}.tif").read_bytes())
    found = roles(*copies)
    assert [found.get(copy.name) for copy in copies] == expected


def test_a_coloured_slope_map_is_left_out_and_a_photo_of_a_slope_is_not(tmp_path):
    dem = write(tmp_path / "dem.tif", GROUNDS["hills"])
    photo = np.random.default_rng(0).integers(0, 255, (SIZE, SIZE, 3), np.uint8)
    ramp = (MEASURES["hills"]["degrees"].round()[..., None] * [3, 2, 1]).astype(np.uint8)
    files = write(tmp_path / "north_slope.tif", photo), write(tmp_path / "dem_slope.tif", ramp)
    assert roles(dem, *files) == {"dem.tif": "elevation", "north_slope.tif": "imagery"}


@pytest.mark.parametrize("measure", ["degrees", "hillshade", "ndvi", "wetness"])
def test_a_sea_at_zero_is_no_open_ground(tmp_path, measure):
    ground = (terrain(0, 80) - 45).clip(0)
    files = (
        write(tmp_path / "b.tif", ground),
        write(tmp_path / "a.tif", measures(ground, 10)[measure]),
    )
    assert roles(*files) == {"b.tif": "elevation", "a.tif": "raster"}


def test_a_cloud_far_above_settles_a_doubt(tmp_path):
    np.savetxt(tmp_path / "b.xyz", [(WEST + n, NORTH - n, 900) for n in range(10, 500, 10)], "%d")
    slope = write(tmp_path / "a.tif", MEASURES["hills"]["degrees"])
    assert roles(slope, tmp_path / "b.xyz") == {"a.tif": "raster", "b.xyz": "points"}


@pytest.mark.parametrize(
    "heights",
    [
        np.kron([[10, 20], [40, 30]], np.ones((20, 20))),
        np.random.default_rng(0).integers(100, 105, (40, 40)),
        terrain(0, 5).round(),
        (terrain(0, 100) / 10).round() * 10,
    ],
)
def test_heights_in_few_steps_are_no_classes(tmp_path, heights):
    assert roles(write(tmp_path / "a.tif", heights.astype(np.int16))) == {"a.tif": "elevation"}
