import numpy as np
import pytest
import rasterio
from pyproj import Transformer
from scipy import ndimage

import farfield
from farfield.catalog.colors import ramp_colors, rgba
from farfield.processing.build import run_build
from tests.support.cities import X, Y
from tests.support.declarations import write_declaration, write_site
from tests.support.gpus import recycle_memory
from tests.support.rasters import NORTH, UTM, WEST, hills, write_raster

SIZE = 200, 150
MIDDLE = np.array([WEST + 640, NORTH - 640, 200])
OBLIQUE = farfield.Camera(MIDDLE + np.array([-150, -900, 650]), MIDDLE)
CLOSE = farfield.Camera(MIDDLE + np.array([-20, -70, 110]), MIDDLE)
PALETTE = {1: (30, 120, 40, 255), 2: (250, 220, 90, 255), 7: (20, 60, 200, 255)}
DECLARATION = """
[datasets]
dtm = { kind = "elevation", path = "dtm.tif" }
depth = { kind = "raster", path = "depth_*.tif" }
cover = { kind = "raster", path = "cover.tif" }
heat = { kind = "raster", path = "heat.tif" }

[representations]
ground = { kind = "terrain", elevation = "dtm" }
cover = { kind = "overlay", raster = "cover", opacity = 1, shade = false }
heat = { kind = "overlay", raster = "heat", opacity = 1, shade = false, range = [0, 30] }

[representations.depth]
kind = "overlay"
raster = "depth"
colormap = "Blues"
range = [0, 3]
opacity = 1
shade = false

[layout]
base = "none"
"""


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """Depths in two tiles on a fine grid, classes on a turned one, and heat in degrees."""
    folder = tmp_path_factory.mktemp("overlays")
    write_raster(folder / "dtm.tif", hills(64, 64), pixel=20)
    y, x = np.mgrid[:900, :1200]
    depth = (1.5 + np.sin(x / 90) * np.cos(y / 70) * 1.4).astype(np.float32)
    depth[380:440, 560:640] = -1
    for index, half in enumerate(np.hsplit(depth, 2)):
        place = {"west": WEST + 30.3 + 600 * index, "north": NORTH - 200.6}
        write_raster(folder / f"depth_{index}.tif", half, nodata=-1, units=["m"], **place)
    write_raster(folder / "depth.tif", depth, nodata=-1, west=WEST + 30.3, north=NORTH - 200.6)
    cover = np.random.default_rng(1).choice(np.array([0, 1, 2, 7], np.uint8), (20, 20))
    turned = 2.4, 1.8, WEST - 150, 1.8, -2.4, NORTH - 750
    cover = cover.repeat(20, 0).repeat(20, 1)
    write_raster(folder / "cover.tif", cover, transform=turned, nodata=0, palette=PALETTE)
    heat = np.random.default_rng(2).integers(0, 3000, (40, 60)).astype(np.int16)
    lon, lat = Transformer.from_crs(UTM, 4326, always_xy=True).transform(WEST, NORTH)
    place = {"west": lon, "north": lat, "pixel": 0.0003, "crs": "EPSG:4326"}
    write_raster(folder / "heat.tif", heat, scales=[0.01], **place)
    (folder / "scene.toml").write_text(DECLARATION)
    return farfield.build(folder / "scene.toml", jobs=1)


def samples(scene, name, xyz):
    """What rasterio reads under each point, and NaN where it reads nothing."""
    with rasterio.open(scene.path.parent / f"{name}.tif") as file:
        x, y = Transformer.from_crs(UTM, file.crs, always_xy=True).transform(*xyz[..., :2].T)
        a, b, c, d, e, f = (~file.transform)[:6]
        cells = a * x.T + b * y.T + c, d * x.T + e * y.T + f
        cols, rows = np.floor(np.nan_to_num(cells, nan=-1, posinf=-1, neginf=-1)).astype(int)
        values = file.read(1, masked=True).astype(float).filled(np.nan) * file.scales[0]
    return np.pad(values, 1, constant_values=np.nan)[
        (rows + 1).clip(0, len(values) + 1), (cols + 1).clip(0, values.shape[1] + 1)
    ]


def drawn(scene, layers, camera=OBLIQUE, looks=None, **options):
    options = {"without": "shadows", "layers": ["ground", *layers], **options}
    with farfield.Renderer(scene, SIZE, **options) as renderer:
        renderer.restyle(looks or {})
        frame = renderer.render(camera)
        return frame.color[..., :3].astype(int), frame.xyz, frame


def inner(mask):
    return ndimage.binary_erosion(mask, iterations=2)


def read_off(color, colormap, low, high):
    """The value that the legend gives each pixel's colour, and how far that colour is off it."""
    off = abs(color[..., None, :] - ramp_colors(colormap)[:, :3]).max(axis=-1)
    return low + (off.argmin(axis=-1) + 0.5) / 256 * (high - low), off.min(axis=-1)


@pytest.mark.parametrize(("camera", "tolerance"), [(CLOSE, 0.03), (OBLIQUE, 0.15)])
def test_colours_are_the_legends_for_rasterios_values(scene, camera, tolerance, rasteriser):
    color, xyz, _ = drawn(scene, ["depth"], camera)
    bare, _, _ = drawn(scene, [], camera)
    expected = samples(scene, "depth", xyz)
    values, off = read_off(color, "Blues", 0, 3)
    wet, dry = inner(np.isfinite(expected)), inner(np.isnan(expected))
    assert wet.sum() > 4000 and dry.sum() > 200
    assert not off[wet].any()
    assert abs(values - expected)[wet].max() < tolerance
    assert np.array_equal(color[dry], bare[dry])


def test_a_print_keeps_the_legends_exact_colours(scene):
    with farfield.Renderer(scene, SIZE, layers="ground,cover", quality="print") as renderer:
        printed = renderer.render(CLOSE).color
    color, xyz, _ = drawn(scene, ["cover"], CLOSE)
    even = ndimage.maximum_filter(color, (3, 3, 1)) == ndimage.minimum_filter(color, (3, 3, 1))
    within = even.all(axis=2) & inner(np.isfinite(samples(scene, "cover", xyz)))
    assert within.sum() > 4000
    assert np.array_equal(printed[within], color[within])


def test_cells_in_another_crs_are_where_rasterio_has_them(scene):
    color, xyz, _ = drawn(scene, ["heat"], CLOSE, {"heat.smooth": False})
    values, _ = read_off(color, None, 0, 30)
    assert np.mean(abs(values - samples(scene, "heat", xyz)) < 0.3) > 0.998


@pytest.mark.parametrize(("camera", "share"), [(CLOSE, 0.998), (OBLIQUE, 0.9)])
def test_classes_have_the_files_palette_and_never_blend(scene, camera, share):
    color, xyz, _ = drawn(scene, ["cover"], camera)
    expected, _, _ = drawn(scene, [], camera)
    known = (color == expected).all(axis=-1)
    classes = samples(scene, "cover", xyz)
    for value, entry in PALETTE.items():
        expected[classes == value] = entry[:3]
        known |= (color == entry[:3]).all(axis=-1)
    assert known.all() and np.isfinite(classes).mean() > 0.2
    assert (color == expected).all(axis=-1)[np.isfinite(xyz[..., 0])].mean() > share


def test_a_pick_gives_each_shown_rasters_own_value(scene):
    _, xyz, frame = drawn(scene, ["depth", "cover", "heat"])
    expected = {name: samples(scene, name, xyz) for name in ("depth", "cover", "heat")}
    found = set()
    for x, y in np.random.default_rng(0).integers((0, 0), SIZE, (60, 2)).tolist():
        wanted = {name: each[y, x] for name, each in expected.items() if np.isfinite(each[y, x])}
        assert frame.pick(x, y).values == pytest.approx(wanted, rel=1e-6)
        found |= set(wanted)
    assert found == set(expected)


def test_breaks_and_a_floor_divide_the_values(scene):
    names = ["red", "lime", "blue"]
    looks = {"depth.breaks": [0.2, 1, 1.5, 2.2], "depth.colormap": names, "depth.clear_below": 0.5}
    color, xyz, _ = drawn(scene, ["depth"], looks=looks)
    bare, depth = drawn(scene, [])[0], samples(scene, "depth", xyz)
    for name, (low, high) in zip(names, [(0.5, 1), (1, 1.5), (1.5, 2.2)], strict=True):
        within = inner(np.isfinite(depth)) & (low + 0.12 < depth) & (depth < high - 0.12)
        assert within.any() and (color[within] == rgba(name)[:3]).all()
    outside = (depth < 0.4) | (depth > 2.35)
    assert outside.any() and np.array_equal(color[outside], bare[outside])


def test_layers_blend_in_their_order_and_take_light_only_if_shaded(scene):
    flat = {"depth.colormap": ["#c86432"], "heat.colormap": ["#0000c8"], "heat.opacity": 0.5}
    under, xyz, _ = drawn(scene, ["depth", "heat"], CLOSE, flat)
    over = drawn(scene, ["depth", "heat"], CLOSE, flat | {"heat.order": 1})[0]
    lit, far, _ = drawn(scene, ["depth", "heat"], looks=flat | {"depth.shade": True})
    wet = inner(np.isfinite(samples(scene, "depth", xyz)))
    assert (under[wet] == (200, 100, 50)).all()
    assert abs(over[wet] - (100, 50, 125)).max() <= 1
    red, green, blue = lit[inner(np.isfinite(samples(scene, "depth", far)))].T
    assert (red > green).all() and (green > blue).all()
    dusk = {"sun": farfield.Sun(azimuth=170, elevation=8)}
    assert np.array_equal(drawn(scene, ["depth", "heat"], CLOSE, flat, **dusk)[0][wet], under[wet])
    dim = drawn(scene, ["depth", "heat"], looks=flat | {"depth.shade": True}, **dusk)[0]
    assert (dim[inner(np.isfinite(samples(scene, "depth", far)))][:, 0] < red - 15).all()


def test_every_colour_survives_supersampling(scene):
    greys = {"heat.colormap": ["black", "white"], "heat.smooth": False}
    once = drawn(scene, ["heat"], looks=greys)[0]
    twice = drawn(scene, ["heat"], looks=greys, supersample=2)[0]
    _, xyz, _ = drawn(scene, [], supersample=2)
    shifts = [np.roll(xyz, way, axis) for way in (-1, 1) for axis in (0, 1)]
    shifts += [shifts[a] + shifts[b] - xyz for a in (0, 2) for b in (1, 3)]
    heat = samples(scene, "heat", xyz)
    uniform = np.all([samples(scene, "heat", (each + xyz) / 2) == heat for each in shifts], axis=0)
    assert len(np.unique(once[uniform])) > 200
    assert np.array_equal(once[uniform], twice[uniform])


def test_a_posters_tiles_agree_with_the_whole_picture(scene, monkeypatch):
    recycle_memory(monkeypatch)
    whole = drawn(scene, ["depth", "cover"], CLOSE)[0]
    monkeypatch.setattr("farfield.render.readback.tile_size", lambda _: (128, 128))
    tiled = drawn(scene, ["depth", "cover"], CLOSE)[0]
    assert (abs(whole - tiled).max(axis=-1) <= 2).mean() > 0.995


@pytest.mark.parametrize("technique", ["sprites", "impostors", "backdrop"])
def test_images_that_stand_in_for_the_ground_show_it_too(scene, technique, monkeypatch):
    monkeypatch.setattr("farfield.render.impostors.backdrop.PIXELS_A_TRIANGLE", 1e6)
    start, step = MIDDLE + np.array([0, -2500, 1200]), np.array([0.3, 0, 0])
    cameras = [farfield.Camera(start + i * step, MIDDLE + 5 * i * step, 22) for i in range(16)]
    options = {"layers": ["ground", "heat"], "without": "shadows", "with_": technique}
    if streamed := technique == "backdrop":
        options |= {"with_": (), "without": "shadows,sprites", "moving": True}
    with farfield.Renderer(scene, SIZE, **options) as renderer:
        renderer.restyle({"heat.colormap": ["#c81e96"]})
        renderer.render(cameras[0])
        frames = [renderer.render(each, realtime=streamed) for each in cameras]
    last = [f for f in frames if f.stats["nodes"].get("impostor") or f.stats["reused"]][-1]
    exact = drawn(scene, ["heat"], last.camera, {"heat.colormap": ["#c81e96"]})[0]
    covered = inner((exact == (200, 30, 150)).all(axis=-1))
    assert covered.mean() > 0.3
    assert abs(last.color[covered][:, :3] - np.array([200, 30, 150])).max() <= 1


@pytest.mark.parametrize("under", ["points", "lightfield"])
def test_it_lies_on_a_scan_and_on_baked_light(tmp_path, under):
    write_site(tmp_path)
    red = {"overlay": {"colormap": ["red"]}, under: {}}
    built = farfield.build(write_declaration(tmp_path / "scene.json", red), jobs=1)
    middle, far = np.array([X + 20, Y + 20, built.bounds[2]]), under == "lightfield"
    seen = farfield.Camera(middle + np.array([0, -40, 60]) * (1 + 60 * far), middle, 40 - 38 * far)
    options = {"with_": under, "error": 16} if far else {}
    with farfield.Renderer(built, (64, 48), without="shadows,atmosphere", **options) as renderer:
        frame = renderer.render(seen)
        own = frame.layer == frame.layers.index(under)
        own &= (abs(frame.xyz[..., :2] - (X + 24, Y + 24)) < 20).all(axis=-1)
    color = frame.color[own].astype(int)
    assert own.sum() > 20 and (color[:, 0] > color[:, 1] + 80).all()


def test_a_small_budget_coarsens_it_and_leaves_no_hole(scene):
    with pytest.raises(farfield.FarfieldError) as refusal:
        farfield.Renderer(scene, SIZE, memory="1M")
    least = refusal.value.least
    options = {"memory": least, "error": 0.05, "layers": ["ground", "depth"]}
    with farfield.Renderer(scene, SIZE, **options) as renderer:
        frame = renderer.render(OBLIQUE)
        expected = samples(scene, "depth", frame.xyz)
    wet = ndimage.binary_erosion(np.isfinite(expected), iterations=5)
    values, off = read_off(frame.color[..., :3].astype(int), "Blues", 0, 3)
    assert frame.stats["resident_bytes"] <= least
    assert not off[wet].any() and abs(values - expected)[wet].mean() < 0.1


def test_a_legend_lists_classes_in_the_declared_order(scene):
    declaration = scene.path.with_name("ordered.toml")
    for order in "271", "721":
        table = ", ".join(f'{key} = "red"' for key in order)
        keys = f'raster = "cover", colormap = {{ {table} }}'
        declaration.write_text(DECLARATION.replace('raster = "cover"', keys))
        with farfield.Renderer(farfield.build(declaration, jobs=1), SIZE) as renderer:
            legend = next(each for each in renderer._engine.passes if each.name == "cover").legend()
        assert [entry["label"] for entry in legend["entries"]] == list(order)


def test_a_new_style_builds_nothing(scene, tmp_path):
    declaration = scene.path.with_name("restyled.toml")
    output = scene.path.with_name("scene.h5")
    declaration.write_text(
        DECLARATION.replace('"Blues"', '{ 1 = "red" }').replace("0, 3]", "1, 2]")
    )
    assert run_build(declaration, output=output, jobs=1).shards_built == 0
    run_build(scene.path.with_suffix(".toml"), jobs=1)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ('on = ["grund"]', "did you mean 'ground'?"),
        ("classes = true", "no classes"),
        ("breaks = [1, 0]", "rising"),
        ('colormap = "Bleus"', "did you mean 'Blues'?"),
        ('colormap = { forest = "green" }', "no value of a raster"),
    ],
)
def test_validate_names_a_mistake_and_its_line(scene, key, message):
    declaration = scene.path.with_name("wrong.toml")
    declaration.write_text(DECLARATION.replace('colormap = "Blues"', key))
    (problem,) = farfield.validate(declaration).problems
    assert message in problem.message
    assert declaration.read_text().splitlines()[problem.line - 1] == key
