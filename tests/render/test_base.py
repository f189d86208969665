"""`layout.base` and `layout.background`: the block's sides, the fade, plain colours and alpha."""

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import farfield
from farfield.render.base import shown_bounds
from farfield.render.terrain.outlines import outline_of
from tests.support.gpus import recycle_memory
from tests.support.landscape import SOUTH, WEST, WIDTH, camera, ridge_heights
from tests.support.rasters import hills, write_raster
from tests.support.terrain import build_terrain

SIZE = 240, 160
PINK = 255, 0, 254
FROM_THE_SOUTH_EAST = camera((9000, -4000, 3500), (3072, 3072, 300), 45)
SIDE, SPACING = 620, 4.0


def island_mask():
    """South row first. Round, with a bay that has straight shores, and a lake."""
    y, x = np.mgrid[:SIDE, :SIDE] - SIDE / 2
    bay = (np.abs(x) < 60) & (y < -120)
    return (np.hypot(x, y) < 300) & ~bay & (np.hypot(x - 90, y - 60) > 25)


@pytest.fixture(scope="module")
def island(tmp_path_factory):
    folder = tmp_path_factory.mktemp("island")
    heights = np.where(island_mask(), hills(SIDE, SIDE, relief=120.0), np.nan).astype(np.float32)
    place = {"west": WEST, "north": SOUTH + SIDE * SPACING, "pixel": SPACING, "crs": "EPSG:32632"}
    return build_terrain(folder, write_raster(folder / "dem.tif", heights[::-1], **place))[0]


def render(scene, seen=None, size=SIZE, *, base="solid", background="#ff00fe", **options):
    look = {"layout.base": base, "layout.background": background}
    with farfield.Renderer(scene, size, look=look, **options) as renderer:
        return renderer.render(seen)


def covered(frame):
    return (frame.color != PINK).any(axis=2)


def projected(points, seen, size=SIZE):
    forward = np.subtract(seen.target, seen.eye)
    right = np.cross(forward, (0, 0, 1))
    axes = np.array([right, np.cross(forward, right), forward])
    local = (points - seen.eye) @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)).T
    scale = size[1] / 2 / np.tan(np.radians(seen.fov / 2))
    return local[..., :2] / local[..., 2:] * scale + np.divide(size, 2)


def test_the_sides_reach_from_the_edge_to_the_foot(ridges, rasteriser, monkeypatch):
    recycle_memory(monkeypatch)
    block, sheet = (render(ridges, FROM_THE_SOUTH_EAST, base=base) for base in ("solid", "none"))
    along, heights = np.linspace(4, WIDTH - 4, len(ridge_heights())), ridge_heights()
    south = np.column_stack([along, 0 * along + 4, heights[0]])
    east = np.column_stack([0 * along + WIDTH - 4, along, heights[:, -1]])
    top = np.concatenate([south, east]) + np.array([WEST, SOUTH, 0])
    foot = top * (1, 1, 0) + (0, 0, shown_bounds(ridges)[2])
    sides = shapely.Polygon(projected(np.concatenate([top, foot[::-1]]), FROM_THE_SOUTH_EAST))
    y, x = np.mgrid[: SIZE[1], : SIZE[0]] + 0.5
    inside, near = (shapely.contains_xy(sides.buffer(by), x, y) for by in (-1.1, 1.1))
    drawn = covered(block) & np.isnan(block.depth)
    assert inside.sum() > 500
    assert drawn[inside].all()
    assert not drawn[~near].any()
    # They are no data, and leave the data's own pixels alone.
    assert (block.layer[drawn] == -1).all()
    assert block.pick(*np.argwhere(inside)[0][::-1]).xyz is None
    assert np.array_equal(block.xyz[~drawn], sheet.xyz[~drawn], equal_nan=True)


@pytest.mark.parametrize("error", [0.3, 1, 6])
def test_an_irregular_outline_has_no_cracks_at_any_mix_of_levels(island, error):
    random, middle = np.random.default_rng(int(10 * error)), SIDE * SPACING / 2
    look = {"layout.background": "#ff00fe"}
    foot = shown_bounds(island)[2]
    shore = np.argwhere(island_mask() & ~ndimage.binary_erosion(island_mask(), iterations=2))
    shore = np.column_stack(
        [(shore[:, ::-1] + 0.5) * SPACING + (WEST, SOUTH), foot + 0 * shore[:, 0]]
    )
    with farfield.Renderer(island, SIZE, look=look, error=error, quality="draft") as renderer:
        for angle in random.uniform(0, 2 * np.pi, 12):
            reach, way = random.uniform(1350, 2600), np.array([np.sin(angle), np.cos(angle)])
            eye = (*(middle + reach * way), foot + random.uniform(1, 30))
            seen = camera(eye, (middle, middle, eye[2]), 70)
            solid = covered(renderer.render(seen))
            # In a level view from this low, each column is covered from the skyline to the foot.
            assert (np.diff(solid.astype(int), axis=0, prepend=0) == 1).sum(axis=0).max() == 1
            columns = projected(shore, seen)[:, 0].clip(0, SIZE[0])
            first, last = int(columns.min() + error) + 2, int(columns.max() - error) - 2
            assert solid[:, first:last].any(axis=0).all()


def test_tiles_and_views_that_show_only_a_side_have_it(ridges, monkeypatch):
    foot = shown_bounds(ridges)[2]
    close = camera((3000, -60, foot + 30), (3000, 0, foot + 30), 30)
    assert covered(render(ridges, close)).all()
    seen = camera((3000, -900, 500), (3000, 0, 400), 50)
    whole = render(ridges, seen, (200, 300))
    monkeypatch.setattr("farfield.render.readback.tile_size", lambda _engine: (200, 100))
    tiled = render(ridges, seen, (200, 300))
    assert np.mean(np.abs(tiled.color.astype(int) - whole.color).max(axis=2) > 2) < 0.002


def test_a_view_that_shows_no_edge_is_drawn_as_without_a_base(island):
    seen = camera((900, 1300, 600), (900, 1500, 0), 30)
    block, sheet = (render(island, seen, base=base) for base in ("solid", "none"))
    assert np.array_equal(block.color, sheet.color)
    assert block.stats["triangles"] == sheet.stats["triangles"]


@pytest.mark.parametrize("ortho", [None, 9000])
def test_the_overview_holds_the_whole_block(ridges, ortho):
    seen = render(ridges).camera
    solid = covered(render(ridges, farfield.Camera(seen.eye, seen.target, ortho=ortho)))
    assert solid.sum() == solid[1:-1, 1:-1].sum() > 0.15 * solid.size
    assert np.array_equal(ndimage.binary_fill_holes(solid), solid)


@given(st.lists(st.booleans(), min_size=32, max_size=32))
def test_an_outline_is_the_edges_that_have_no_twin(kept):
    squares = [5 * y + x for y in range(4) for x in range(4)]
    faces = np.array([np.add(at, face) for at in squares for face in ((0, 1, 6), (0, 6, 5))])[kept]
    points = [(n % 5, n // 5, n, 0) for n in range(25)]
    words = np.concatenate([np.ravel(points), faces.ravel()]).astype(np.uint16)
    edges = {(face[k - 1], face[k]) for face in faces.tolist() for k in range(3)}
    found = outline_of(words, 25, faces.size, voids=True)[:, [2, 5]]
    assert sorted(map(tuple, found.tolist())) == sorted(e for e in edges if e[::-1] not in edges)


@pytest.mark.parametrize("background", ["#ff00fe", "sky"])
def test_a_fade_ends_in_the_background_at_the_true_outline(island, background):
    faded, cut = (render(island, base=base, background=background) for base in ("fade", "none"))
    assert np.array_equal(faded.depth, cut.depth, equal_nan=True)
    ground = ndimage.binary_fill_holes(np.isfinite(cut.depth))

    def step_at_the_edge(frame):
        across = np.abs(np.diff(frame.color.astype(int), axis=1)).max(axis=2)
        return np.percentile(across[np.diff(ground, axis=1)], 90)

    assert step_at_the_edge(faded) < step_at_the_edge(cut) / 10
    middle = np.hypot(*(cut.xyz[..., :2] - (WEST + 1240, SOUTH + 1600)).T).T < 150
    assert middle.any()
    assert np.abs(faded.color[middle].astype(int) - cut.color[middle]).max() <= 1


@pytest.mark.parametrize("options", [{}, {"supersample": 3}, {"quality": "print"}], ids=str)
def test_a_background_has_exactly_its_colour(ridges, options):
    for name, colour in ("white", (255, 255, 255)), ("#01307f", (1, 48, 127)):
        frame = render(ridges, size=(96, 64), base="none", background=name, **options)
        empty = ndimage.binary_erosion(np.isnan(frame.depth), iterations=2, border_value=1)
        assert empty.sum() > 1000
        assert (frame.color[empty] == colour).all()


@pytest.mark.parametrize("options", [{"supersample": 4}, {"quality": "print"}], ids=str)
def test_a_transparent_edge_has_its_coverage_and_no_fringe(ridges, options, tmp_path):
    size, plain = (96, 64), {"without": "shadows"}
    frame = render(ridges, FROM_THE_SOUTH_EAST, size, background="transparent", **options | plain)
    frame.save(tmp_path / "a.png")
    saved = np.array(Image.open(tmp_path / "a.png")).astype(float)
    large = render(ridges, FROM_THE_SOUTH_EAST, (96 * 8, 64 * 8), error=8, **plain)
    cover = covered(large).reshape(64, 8, 96, 8)
    share = cover.mean(axis=(1, 3))
    edge = (share > 0.3) & (share < 0.9)
    assert edge.sum() > 40
    assert np.abs(saved[..., 3] / 255 - share)[edge].mean() < 0.08
    assert np.abs(saved[..., 3] / 255 - share).max() < 0.3
    sums = (large.color.reshape(64, 8, 96, 8, 3) * cover[..., None]).sum(axis=(1, 3))
    own = sums[edge] / (64 * share[edge, None])
    assert np.abs((saved[edge][:, :3] - own).mean(axis=0)).max() < 5
    assert (frame.color[share == 0] >= 235).all()
    assert np.array_equal(frame.alpha, saved[..., 3])


def test_every_way_to_a_file_keeps_the_alpha_or_shows_white(ridges, tmp_path, monkeypatch):
    still = render(ridges, FROM_THE_SOUTH_EAST, background="transparent", supersample=2)
    look = {"layout.background": "transparent"}
    with farfield.Renderer(ridges, SIZE, look=look, supersample=2, moving=True) as renderer:
        flight = farfield.Flight.orbit(FROM_THE_SOUTH_EAST)
        farfield.fly(renderer, flight, tmp_path, frames=2, fov=45)
    monkeypatch.setattr("farfield.render.readback.tile_size", lambda _engine: (160, 128))
    monkeypatch.setattr("farfield.render.picture_files.POSTER_PIXELS", 1)
    with farfield.Renderer(ridges, SIZE, look=look, supersample=2) as renderer:
        for name in "poster.png", "poster.tif", "poster.webp", "poster.jpg":
            renderer.render_to(tmp_path / name, FROM_THE_SOUTH_EAST)
        renderer.render_to(tmp_path / "map.tif", renderer.map())
    for name in "00000.png", "poster.png", "poster.tif", "poster.webp":
        alpha = np.array(Image.open(tmp_path / name).getchannel("A"))
        assert np.mean(alpha != still.alpha) < 0.002, name
    assert np.abs(np.array(Image.open(tmp_path / "poster.jpg"), int) - still.color).mean() < 3
    with rasterio.open(tmp_path / "map.tif") as file:
        assert {0, 255} <= set(np.unique(file.read(4)))


@pytest.mark.parametrize("relief", [0, 0.5])
def test_a_map_shows_level_ground_that_its_coarse_mesh_overhangs(tmp_path, relief):
    heights = 5 + relief * np.eye(64, dtype=np.float32)
    scene = build_terrain(tmp_path, write_raster(tmp_path / "dem.tif", heights, pixel=1000))[0]
    with farfield.Renderer(scene, (64, 64), look={"layout.base": "none"}) as renderer:
        assert np.isfinite(renderer.render(renderer.map()).depth[2:-2, 2:-2]).all()
