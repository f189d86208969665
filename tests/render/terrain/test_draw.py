"""Terrain on the screen: the pixel bound on real data, cracks, and where imagery lands."""

import numpy as np
import pytest
import rasterio
from rasterio.windows import Window
from scipy import ndimage

from farfield import Camera, Renderer
from farfield.catalog.terrain.natural_colours import snow_line
from farfield.render.terrain.draw import TerrainPass
from farfield.sources.raster import mosaic
from tests.support.rasters import NORTH, WEST, hills, located, write_raster
from tests.support.surfaces import distances, grid_triangles
from tests.support.terrain import build_terrain, cuts, facts, triangles_of

SIZE = 320, 180
FOCAL = SIZE[1] / 2 / np.tan(np.radians(30))
PLAIN = "shadows", "atmosphere", "occlusion", "impostors", "sprites"

# The files of each set, and the rows that are taken from those too large for a quick test.
REAL = {
    "tokyo-fuji": (["dtm_15m_west.tif", "dtm_15m_east.tif"], (3020, 3140)),
    "everest": (["mt_everest_90m.tif"], (0, 330)),
    "provence-srtm": (["N43E006.hgt", "N43E007.hgt"], (350, 560)),
    "delft": (["dsm_50cm.tif"], (100, 360)),
    "autzen": (["dsm_4ft.tif"], (0, 141)),
}


def test_tiles_that_are_split_for_imagery_meet_without_steps(tmp_path):
    heights = np.random.default_rng(0).integers(0, 3, (12, 12)).astype("f4")
    photo = np.full((3, 500, 500), 128, "u1")
    scene, _ = build_terrain(
        tmp_path,
        write_raster(tmp_path / "dem.tif", heights, pixel=15),
        write_raster(tmp_path / "photo.tif", photo, west=WEST + 60, north=NORTH - 60, pixel=0.1),
        tolerance=1,
    )
    middle = WEST + 85, NORTH - 85
    with Renderer(scene, (400, 400), without=PLAIN) as renderer:
        z = renderer.render(Camera((*middle, 50), (*middle, 0), ortho=40)).xyz[..., 2]
    assert max(np.abs(np.diff(z, axis=axis)).max() for axis in (0, 1)) < 0.1


def cropped(path, rows, folder):
    with rasterio.open(path) as file:
        window = Window(0, rows[0], file.width, rows[1] - rows[0])
        a, b, c, d, e, f = file.transform[:6]
        transform = a, b, c, d, e, f + e * rows[0]
        options = {"transform": transform, "crs": file.crs, "nodata": file.nodata}
        return write_raster(folder / f"{path.stem}.tif", file.read(1, window=window), **options)


def source_grid(scene, paths, folder):
    """x, y and z of the samples: straight from the files, unless they need the scene's CRS."""
    with rasterio.open(paths[0]) as file:
        if file.crs.is_projected and file.crs.linear_units == "metre":
            transform, pieces = file.transform, []
            for path in paths:
                with rasterio.open(path) as piece:
                    pieces.append(piece.read(1, masked=True).filled(np.nan))
            z = np.hstack(pieces)
            x = transform.c + transform.a * (np.arange(z.shape[1]) + 0.5)
            return x, (transform.f + transform.e * (np.arange(len(z)) + 0.5))[::-1], z[::-1]
    declaration, found = located(folder, dem={"kind": "elevation", "path": paths})
    dataset, sources = declaration.datasets["dem"], found.sources["dem"]
    grid = mosaic.grid_of(dataset, sources)
    window = grid.cols[0], grid.rows[0], len(grid.cols), len(grid.rows)
    z = mosaic.read_heights(dataset, sources, grid, *window)
    return grid.x0 + grid.dx * np.array(grid.cols), grid.y0 + grid.dy * np.array(grid.rows), z


def in_view(camera, points):
    """Each point's depth, and whether it is inside the picture."""
    forward = np.subtract(camera.target, camera.eye)
    forward = forward / np.linalg.norm(forward)
    right = np.cross(forward, (0, 0, 1))
    right /= np.linalg.norm(right)
    across, up, depth = (
        (points - camera.eye) @ np.array([right, np.cross(right, forward), forward]).T
    ).T
    return depth, (np.abs(across) < depth * SIZE[0] / 2 / FOCAL) & (
        np.abs(up) < depth * SIZE[1] / 2 / FOCAL
    )


@pytest.fixture
def drawn(monkeypatch):
    """The rows of the nodes that were drawn."""
    rows, draw = [], TerrainPass.draw

    def noting(self, canvas, chosen):
        rows.extend(chosen.nodes.copy())
        draw(self, canvas, chosen)

    monkeypatch.setattr(TerrainPass, "draw", noting)
    return rows


def identity(node):
    return tuple(node[key].tobytes() for key in ("origin", "scale", "high", "error", "child_count"))


@pytest.mark.parametrize("name", REAL)
def test_real_terrain_is_within_the_pixel_error_both_ways(tmp_path, data, drawn, name):
    files, rows = REAL[name]
    paths = [cropped(data / name / file, rows, tmp_path) for file in files]
    scene, _ = build_terrain(tmp_path, paths)
    assert facts(scene)["resampled"] == (name in ("everest", "provence-srtm"))
    x, y, z = source_grid(scene, paths, tmp_path)
    source = grid_triangles(x, y, z, "level")
    samples = np.concatenate([source[::2, 0], source[1::7, 2]])
    peak, spacing, tolerance = (
        samples[samples[:, 2].argmax()],
        x[1] - x[0],
        facts(scene)["tolerance"],
    )
    middle = samples[len(samples) // 5]
    tiles = {identity(tile.node): tile for cut in cuts(scene) for tile in cut}
    views = [
        (1.0, None),
        (1.0, Camera(eye=peak + np.multiply((25, -9, 3), spacing), target=peak)),
        (2.5, Camera(eye=(x[0] - 20 * spacing, y[0], middle[2] + 30 * spacing), target=middle)),
    ]
    for error, camera in views:
        with Renderer(scene, SIZE, error=error, without=PLAIN) as renderer:
            renderer.restyle({"layout.base": "none"})  # a camera may look under the edge
            camera = camera or renderer.overview()
            drawn.clear()
            xyz = renderer.render(camera).xyz
        seen = xyz[np.isfinite(xyz[..., 0])]
        assert len(seen) > 300
        depth, inside = in_view(camera, samples)
        shown = triangles_of({identity(row): tiles[identity(row)] for row in drawn}.values())
        # The rasteriser places vertices to 1/256 of a pixel.
        for points, depths, goal in (
            (seen[::3], in_view(camera, seen[::3])[0], source),
            (samples[inside], depth[inside], shown),
        ):
            allowed = np.maximum(error * depths / FOCAL, tolerance) + depths / FOCAL / 100
            assert (distances(points, goal, allowed) <= allowed).all()


@pytest.fixture(scope="module")
def rough(tmp_path_factory):
    """Ridges and slanting cliffs, over enough ground for levels that come from summaries."""
    folder = tmp_path_factory.mktemp("rough")
    y, x = np.mgrid[:160, :2300]
    z = hills(160, 2300, relief=25.0) + 15 * ((x + 2.7 * y) % 211 > 150)
    return build_terrain(
        folder, write_raster(folder / "a.tif", z.astype(np.float32)), tolerance=0.3
    )[0]


@pytest.mark.parametrize("error", [1.0, 6.0])
def test_no_sky_shows_through_the_ground(rough, error):
    """From inside the extent, a ray that reaches the lowest height there has met the surface."""
    west, south, low, east, north, high = rough.bounds
    random = np.random.default_rng(1)
    column, row = np.meshgrid(
        np.arange(SIZE[0]) + 0.5 - SIZE[0] / 2, SIZE[1] / 2 - 0.5 - np.arange(SIZE[1])
    )
    with Renderer(rough, SIZE, error=error, without=PLAIN) as renderer:
        for _ in range(25):
            eye, target = random.uniform(
                (west, south + 50, high), (east, north - 50, high + 90), (2, 3)
            )
            target[::2] = eye[0] + random.normal(0, 200), low
            forward = (target - eye) / np.linalg.norm(target - eye)
            right = np.cross(forward, (0, 0, 1)) / np.hypot(*forward[:2])
            rays = (
                FOCAL * forward
                + column[..., None] * right
                + row[..., None] * np.cross(right, forward)
            )
            reach = (low - 4 * error - eye[2]) / np.minimum(rays[..., 2], -1e-9)
            ends = eye + rays * reach[..., None]
            must_hit = ((ends[..., :2] > (west, south)) & (ends[..., :2] < (east, north))).all(
                axis=-1
            )
            xyz = renderer.render(Camera(eye=eye, target=target)).xyz
            assert must_hit.sum() > 500
            assert np.isfinite(xyz[must_hit]).all()


def test_a_mast_of_one_sample_is_never_lost(tmp_path):
    z = np.zeros((40, 2300), np.float32)
    z[20:22, 1001:1003] = 300
    scene, _ = build_terrain(tmp_path, write_raster(tmp_path / "a.tif", z))
    foot = np.array([WEST + 1002, NORTH - 21, 0])
    with Renderer(scene, (64, 64), error=30, without=PLAIN) as renderer:
        frame = renderer.render(
            Camera(eye=np.add(foot, (0, -900, 260)), target=np.add(foot, (0, 0, 260)), fov=2)
        )
    assert frame.stats["triangles"] < 200
    assert np.isfinite(frame.xyz[32]).any()


@pytest.mark.parametrize("pixel", [2.0, 0.7, 0.25])
def test_imagery_is_drawn_within_half_a_texel_of_its_place(tmp_path, pixel):
    """White dots on black, at coordinates of 5,600,000, draped over hills."""
    picture = np.zeros((round(60 / pixel),) * 2, np.uint8)
    dots = np.array([(5, 7), (11, 20), (22, 13), (24, 24)]) * round(2 / pixel)
    for row, column in dots:
        picture[row - 1 : row + 2, column - 1 : column + 2] = 255
    west, north = WEST + 0.37, NORTH - 0.81
    image = write_raster(tmp_path / "p.tif", picture, west=west, north=north, pixel=pixel)
    ground = write_raster(tmp_path / "a.tif", hills(30, 30, relief=1.0), pixel=2.0)
    scene, _ = build_terrain(tmp_path, ground, image)
    with Renderer(scene, (128, 128), without=PLAIN) as renderer:
        for row, column in dots:
            place = np.array([west + (column + 0.5) * pixel, north - (row + 0.5) * pixel, 200])
            frame = renderer.render(
                Camera(eye=np.add(place, (0, -0.1, 50)), target=place, fov=6 * pixel)
            )
            brightness = frame.color[..., 1].astype(float)
            dot = brightness > (brightness.min() + brightness.max()) / 2
            assert ndimage.label(dot)[1] == 1
            assert np.abs(frame.xyz[dot].mean(axis=0) - place)[:2].max() < pixel / 4


def test_the_sea_is_blue_the_hills_green_and_the_summit_white(tmp_path):
    x = np.arange(400) * np.ones((60, 1))
    z = np.clip((x - 100) * 14, 0, None).astype(np.float32)
    scene, _ = build_terrain(tmp_path, write_raster(tmp_path / "a.tif", z, pixel=50.0))

    def colour_at(renderer, column):
        place = np.array([WEST + 50 * column, NORTH - 1500, z[0, column]])
        frame = renderer.render(Camera(eye=np.add(place, (0, -9, 900)), target=place))
        return frame.color[8, 8, :3].astype(int)

    with Renderer(scene, (16, 16), without=PLAIN) as renderer:
        sea, hill, summit = (colour_at(renderer, column) for column in (95, 105, 390))
        renderer.restyle({"ground.snow_line": 9000})
        assert colour_at(renderer, 390).max() < summit.min() - 50
    assert (sea.argmax(), hill.argmax()) == (2, 1)
    assert summit.min() > 180


def test_the_snow_line_follows_the_latitude_and_spares_low_ranges():
    assert snow_line(8800, 28) > snow_line(4800, -46) > snow_line(2400, 62)
    assert snow_line(3776, 35) < 3776
    assert snow_line(2000, 44) > 2000


def test_levels_that_fade_into_each_other_stay_on_the_ground(rough, drawn):
    west, south, low, _, _, high = rough.bounds
    fades = 0
    with Renderer(rough, SIZE, without=PLAIN, with_="fades") as renderer:
        for height in np.geomspace(230, 420, 7):
            drawn.clear()
            place = np.array([west + 900, south + 80, high])
            xyz = renderer.render(
                Camera(eye=np.add(place, (0, -1, height)), target=place, fov=25)
            ).xyz
            assert ((xyz[40:-40, :, 2] > low - 1) & (xyz[40:-40, :, 2] < high + 1)).all()
            boxes = np.array([(row["low"][:2], row["high"][:2]) for row in drawn])
            overlap = np.minimum(boxes[:, None, 1], boxes[:, 1]) - np.maximum(
                boxes[:, None, 0], boxes[:, 0]
            )
            fades += (overlap > 1).all(axis=-1).sum() > len(boxes)
    assert fades
