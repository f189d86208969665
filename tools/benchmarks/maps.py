"""What lines, an overlay and labels add to a frame, and the build of a million lines."""

import json
import shutil

import numpy as np
import pyogrio.raw
import rasterio
import shapely
from rasterio.transform import Affine
from scipy import ndimage

import farfield
from tools.benchmarks import headline
from tools.benchmarks.harness import farfield_command, side_by_side, stirred

CRS = "EPSG:32654"
TOKYO = np.array([372_000, 3_936_000]), np.array([398_000, 3_961_000])
LINES, LABELS = 100_000, 200
VERTICES, STEP = 6, 40.0
MAP_LAYERS = "roads", "depth", "places"
_BATCH = 100_000


def write_lines(path, count, low, high):
    """Winding streets of 200 m, in no order."""
    random = np.random.default_rng(0)
    for first in range(0, 0 if path.exists() else count, _BATCH):
        size = min(_BATCH, count - first)
        bearings = random.normal(0, 0.3, (size, VERTICES)).cumsum(axis=1)
        bearings += random.uniform(0, 2 * np.pi, (size, 1))
        steps = STEP * np.stack([np.sin(bearings), np.cos(bearings)], axis=-1)
        lines = shapely.linestrings(random.uniform(low, high, (size, 1, 2)) + steps.cumsum(axis=1))
        classes = random.choice(np.array(["main", "minor", "path"], object), size)
        options = {"crs": CRS, "geometry_type": "LineString", "append": first > 0}
        pyogrio.raw.write(path, shapely.to_wkb(lines), [classes], ["class"], **options)
    return {"kind": "features", "path": path.name}


def scene(bench):
    (low, high), random = TOKYO, np.random.default_rng(1)
    if not (raster := bench.work / "depth.tif").exists():
        columns, rows = (high - low) // 10
        values = ndimage.zoom(random.uniform(0, 3, (rows // 50, columns // 50)), 50, order=1)
        place = Affine(10, 0, low[0], 0, -10, high[1])
        with rasterio.open(raster, "w", "GTiff", columns, rows, 1, CRS, place, "float32") as file:
            file.write(values.astype(np.float32), 1)
    places = random.uniform((381_000, 3_945_000), (392_000, 3_954_000), (LABELS, 2))
    rows = (f"Place {number},{x:.0f},{y:.0f}\n" for number, (x, y) in enumerate(places))
    (bench.work / "places.csv").write_text("name,x,y\n" + "".join(rows), encoding="utf-8")
    data = bench.data("tokyo-fuji")
    keys = {
        "datasets": {
            "dtm": {"kind": "elevation", "path": str(data / "dtm_15m_*.tif")},
            "footprints": {"kind": "buildings", "path": str(data / "buildings.gpkg")},
            "roads": write_lines(bench.work / "roads.gpkg", LINES, low, high),
            "depth": {"kind": "raster", "path": raster.name},
            "places": {"kind": "features", "path": "places.csv", "crs": CRS},
        },
        "representations": {
            "ground": {"kind": "terrain", "elevation": "dtm"},
            "city": {"kind": "mesh", "buildings": "footprints", "terrain": "ground"},
            "roads": {"kind": "vectors", "features": "roads"},
            "depth": {"kind": "overlay", "raster": "depth", "opacity": 0.5, "legend": False},
            "places": {"kind": "vectors", "features": "places", "label": "name", "marker": "none"},
        },
    }
    (bench.work / "scene.json").write_text(json.dumps(keys, indent=1), encoding="utf-8")
    return farfield.build(bench.work / "scene.json")


def views(bench):
    way = headline.cameras(bench)
    middle = (386_500, 3_949_500, 0)
    return {
        "Tokyo from 9 km": farfield.Camera(np.add(middle, (0, -7000, 9000)), middle),
        "Approach, 1,300 m": way[790],
        "City, 700 m": way[880],
        "Towers, 300 m": way[980],
        "Street": way[1150],
    }


def frames(bench, repeats=7):
    """Tokyo's terrain and 148,282 buildings at 1280 x 720 with shadows, each frame drawn anew
    and read back. The map has 100,000 lines of five segments and two pixels' width on 650 square
    kilometres, an overlay of 10 m pixels over the same ground, and 200 labels.
    """
    built, plain, rows = scene(bench), ["ground", "city"], []
    choices = {"plain": [], **{name: [name] for name in MAP_LAYERS}, "all": MAP_LAYERS}
    renderers = {
        name: farfield.Renderer(built, headline.SIZE, layers=[*plain, *added])
        for name, added in choices.items()
    }
    for view, camera in views(bench).items():
        draws = {name: stirred(each, camera) for name, each in renderers.items()}
        timed = {name: lambda draw=draw: draw().picture for name, draw in draws.items()}
        plain_seconds, *others = side_by_side(timed, repeats, warm_up=2).values()
        rows.append([view, 1000 * plain_seconds, *(100 * (t / plain_seconds - 1) for t in others)])
    for each in renderers.values():
        each.close()
    bench.table(["View", "Plain, ms", "Lines, %", "Overlay, %", "Labels, %", "All, %"], rows)
    added = np.average([row[-1] for row in rows], weights=[row[1] for row in rows])
    bench.target("Added to the views together", added, at_most=30, unit="%")
    bench.target("Added to the worst view", max(row[-1] for row in rows), at_most=30, unit="%")


def build(bench):
    """`farfield build` of such lines alone, as dense, from a GeoPackage in no spatial order."""
    rows = []
    for count in (250_000, 1_000_000, 2_000_000):
        low, high = TOKYO[0], TOKYO[0] + (TOKYO[1] - TOKYO[0]) * np.sqrt(count / LINES)
        keys = {
            "datasets": {"roads": write_lines(bench.work / f"{count}.gpkg", count, low, high)},
            "representations": {"roads": {"kind": "vectors", "features": "roads"}},
        }
        (file := bench.work / f"{count}.json").write_text(json.dumps(keys), encoding="utf-8")
        shutil.rmtree(file.with_suffix(".data"), ignore_errors=True)
        file.with_suffix(".h5").unlink(missing_ok=True)
        built = farfield_command("build", file)
        stored = farfield.open(file.with_suffix(".h5")).info()["representations"]["roads"]["bytes"]
        rows.append([count, built.seconds, built.cpu_seconds, built.peak_bytes / 1e6, stored / 1e6])
    bench.table(
        ["Lines", "Seconds", "CPU seconds", "Peak of all processes, MB", "Stored, MB"], rows
    )
    bench.target("Peak memory for 8 times the lines", rows[-1][3] / rows[0][3], at_most=1.5)


PARTS = [frames, build]
