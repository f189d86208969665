"""Vegetation: the paper's forest against a quad and against its geometry, and one on Mt Fuji."""

import json
import statistics

import numpy as np
import rasterio
import shapely
from rasterio.windows import from_bounds
from scipy import ndimage

import farfield
from farfield.catalog.declaration import Declaration
from tools.benchmarks.harness import stirred
from tools.benchmarks.yardstick import textured_quad

CRS = "EPSG:32654"
SUMMIT = np.array([293_500.0, 3_915_400.0])
# 351 trees a hectare over an understorey of shrubs.
FOREST = {
    "density": 3900,
    "mix": {"broadleaf": 4, "conifer": 3, "birch": 1, "pine": 1, "shrub": 91},
}
# Metres above the ground, and the degrees by which the camera looks down.
VIEWS = {"eye height": (1.7, 0), "from above": (150, 40)}
STOPS = 5
PAPERS_START = SUMMIT + 200


def hills(x, y):
    return 300 + 14 * np.sin(x / 140) + 11 * np.sin(y / 110 + x / 300)


def write_ground(path, heights, transform):
    if not path.exists():
        rows, columns = heights.shape
        with rasterio.open(path, "w", "GTiff", columns, rows, 1, CRS, transform, "float32") as file:
            file.write(heights.astype(np.float32), 1)


def build(folder, area):
    feature = {"type": "Feature", "properties": {}, "geometry": area.__geo_interface__}
    (folder / "forest.geojson").write_text(json.dumps(feature))
    datasets = {
        "heights": {"kind": "elevation", "path": folder / "ground.tif"},
        "forest": {"kind": "plants", "path": folder / "forest.geojson", "crs": CRS, **FOREST},
    }
    representations = {
        "ground": {"kind": "terrain", "elevation": "heights"},
        "trees": {"kind": "vegetation", "plants": "forest", "terrain": "ground"},
    }
    declaration = Declaration.model_validate(
        {"datasets": datasets, "representations": representations}
    )
    return farfield.build(declaration, output=folder / "scene.h5")


def cameras(folder, start):
    """For each view, stops along a walk to the north-east."""
    places = start + np.arange(STOPS)[:, None] * np.array([23.0, 23.0])
    with rasterio.open(folder / "ground.tif") as ground:
        columns, rows = ~ground.transform * places.T
        heights = ndimage.map_coordinates(ground.read(1), np.array([rows, columns]) - 0.5, order=1)
    found = {}
    for name, (height, down) in VIEWS.items():
        eyes = np.column_stack([places, heights + height])
        ahead = np.array([1, 1, -np.sqrt(2) * np.tan(np.radians(down))])
        found[name] = [farfield.Camera(eye, eye + ahead) for eye in eyes]
    return found


def papers_scene(bench):
    folder = bench.work / "paper"
    folder.mkdir(exist_ok=True)
    west, south = SUMMIT
    x, y = np.meshgrid(np.arange(4, 1024, 8), np.arange(1020, 0, -8))
    write_ground(
        folder / "ground.tif", hills(x, y), rasterio.Affine(8, 0, west, 0, -8, south + 1024)
    )
    scene = build(folder, shapely.box(west + 12, south + 12, west + 1012, south + 1012))
    return scene, cameras(folder, PAPERS_START)


def fujis_scene(bench):
    """The same forest on the south-western slopes, from 4 to 7 km from the summit."""
    folder = bench.work / "fuji"
    folder.mkdir(exist_ok=True)
    with rasterio.open(bench.data("tokyo-fuji/dtm_15m_west.tif")) as whole:
        window = from_bounds(*SUMMIT - 10_000, *SUMMIT + 10_000, whole.transform)
        window = window.round_offsets().round_lengths()
        write_ground(
            folder / "ground.tif", whole.read(1, window=window), whole.window_transform(window)
        )
    summit = shapely.Point(SUMMIT)
    ring = summit.buffer(7000).difference(summit.buffer(4000))
    scene = build(folder, ring.intersection(shapely.box(*SUMMIT - 8000, *SUMMIT)))
    return scene, cameras(folder, SUMMIT - 4700)


def drawn(scene, views, without, repeats=3):
    """For each view, the statistics of the last frame at each stop."""
    found = {}
    with farfield.Renderer(scene, without=without) as renderer:
        for name, stops in views.items():
            draws = (stirred(renderer, stop) for stop in stops)
            found[name] = [[draw() for _ in range(repeats)][-1].stats for draw in draws]
    return found


def milliseconds(stats):
    return statistics.median(each["frame_ms"] - each["load_ms"] for each in stats)


def frames(bench):
    """The paper's scene is 390,000 plants on a hilly square kilometre: 351 trees a hectare over
    shrubs. Fuji's is ten million of the same mix on the mountain's south-western slopes. Times are
    medians of five stops, at 1.7 m and at 150 m looking 40° down, at 1280 x 720 and 1 pixel in the
    default memory budget. They include terrain and sky. A quad is one full-screen textured quad.
    With shadows, each stop draws the pages that those before it did not need.
    """
    (paper, paper_views), (fuji, fuji_views) = papers_scene(bench), fujis_scene(bench)
    quad = 1000 * textured_quad()
    small, large = drawn(paper, paper_views, "shadows"), drawn(fuji, fuji_views, "shadows")
    shadowed = drawn(paper, paper_views, (), repeats=1)
    rows = []
    for scene, shadows, views in (
        (paper, "no", small),
        (paper, "yes", shadowed),
        (fuji, "no", large),
    ):
        facts = scene.info()["representations"]["trees"]
        for name, stats in views.items():
            time = milliseconds(stats)
            rows.append([facts["plants"], name, shadows, time, time / quad])
            rows[-1] += [
                statistics.median(each[key] for each in stats) for key in ("host_ms", "triangles")
            ]
            rows[-1] += [max(each["resident_bytes"] for each in stats) >> 20, facts["bytes"] >> 20]
    header = ["Plants", "View", "Shadows", "Frame, ms", "Quads", "Host, ms", "Triangles"]
    bench.table([*header, "Resident, MiB", "Catalog, MiB"], rows)

    slowest = max(map(milliseconds, small.values()))
    bench.target("A frame of the paper's scene, in quads", slowest / quad, at_most=20)
    growth = max(milliseconds(large[name]) / milliseconds(small[name]) for name in VIEWS)
    bench.target("Ten million plants against the paper's scene", growth, at_most=1.5)
    over = sum(each["over_budget"] for stats in large.values() for each in stats)
    bench.target("Frames of ten million plants over the memory budget", over, at_most=0, unit="")


def geometry(bench):
    """The first stop of each view, against the instanced geometry of only those plants that
    frustum and occlusion culling leave (`--without billboards`).
    """
    scene, views = papers_scene(bench)
    rows = []
    for name, stops in views.items():
        first = {name: stops[:1]}
        time = milliseconds(drawn(scene, first, "shadows")[name])
        # Inside the forest, a first frame spends extra rounds on learning what is hidden.
        repeats = 2 if name == "eye height" else 1
        full = drawn(scene, first, "shadows,billboards", repeats)[name]
        rows.append(
            [name, milliseconds(full), full[0]["triangles"], time, milliseconds(full) / time]
        )
    bench.table(["View", "Geometry, ms", "Triangles", "Farfield, ms", "Speed-up"], rows)
    for name, *_, gain in rows:
        bench.target(f"Frame against the full geometry, {name}", gain, at_least=20)


PARTS = [frames, geometry]
