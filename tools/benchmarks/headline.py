"""One scene with everything, flown from Mt Fuji to a street in Tokyo, 100 km away."""

import json
import shutil
from contextlib import closing
from time import perf_counter

import flip_evaluator
import numpy as np
import rasterio
import shapely
from scipy.interpolate import PchipInterpolator

import farfield
from farfield.viewer.options import ViewerOptions
from farfield.viewer.viewport import REST_SECONDS, Viewport
from farfield.vk.device import Device
from tools.benchmarks.harness import farfield_command
from tools.benchmarks.yardstick import textured_quad

SIZE = 1280, 720
FRAMES = 1200
SUMMIT = shapely.Point(293_500, 3_915_400)
# Each key's share of the flight, the eye over the ground, and how far down it looks in degrees.
WAY = [
    (0.00, 288_000, 3_911_500, 4200, 9),
    (0.14, 296_500, 3_915_800, 900, 16),
    (0.26, 300_500, 3_917_300, 350, 12),
    (0.38, 322_000, 3_925_500, 2800, 14),
    (0.52, 366_000, 3_941_000, 4200, 16),
    (0.66, 382_500, 3_946_300, 1300, 20),
    (0.80, 387_650, 3_948_200, 380, 18),
    (0.90, 388_012, 3_949_490, 40, 6),
    (1.00, 388_105, 3_949_843, 2, -3),
]
HEAVY_VIEWS = {"Forest from 700 m": 200, "Forest from 350 m": 300, "City": 880, "Towers": 980}
STAGES = {"Fuji and its forest": 0.30, "Hills and plain": 0.52, "Over Tokyo": 0.88, "Street": 1.0}


def declaration(bench):
    data, forest = bench.data("tokyo-fuji"), bench.work / "forest.geojson"
    if not forest.exists():
        ring = SUMMIT.buffer(9000).difference(SUMMIT.buffer(4200))
        forest.write_text(json.dumps(shapely.geometry.mapping(ring)), encoding="utf-8")
    mix = {"conifer": 5, "broadleaf": 3, "birch": 2}
    keys = {
        "scene": {"name": "Fuji to Tokyo"},
        "datasets": {
            "dtm": {"kind": "elevation", "path": str(data / "dtm_15m_*.tif")},
            "footprints": {"kind": "buildings", "path": str(data / "buildings.gpkg")},
            "register": {"kind": "plants", "path": str(data / "street_trees_otemachi.geojson")},
            "woods": {"kind": "plants", "path": forest.name, "crs": 32654, "mix": mix},
        },
        "representations": {
            "ground": {"kind": "terrain", "elevation": "dtm"},
            "city": {"kind": "mesh", "buildings": "footprints", "terrain": "ground"},
            "city_far": {"kind": "lightfield", "replaces": "city"},
            "info": {"kind": "semantics", "features": "footprints"},
            "street_trees": {"kind": "vegetation", "plants": "register", "terrain": "ground"},
            "forest": {"kind": "vegetation", "plants": "woods", "terrain": "ground"},
        },
    }
    (bench.work / "scene.json").write_text(json.dumps(keys, indent=1), encoding="utf-8")
    return bench.work / "scene.json"


def scene(bench):
    """Built only if it is not there, since baking it anew takes minutes."""
    catalog = bench.work / "scene.h5"
    return farfield.open(catalog) if catalog.exists() else farfield.build(declaration(bench))


def cameras(bench, frames=FRAMES):
    shares, x, y, heights, downward = np.transpose(WAY)
    ground = np.full(len(WAY), -np.inf)
    for tile in bench.data("tokyo-fuji").glob("dtm_15m_*.tif"):
        with rasterio.open(tile) as raster:
            ground = np.maximum(ground, np.ravel(list(raster.sample(zip(x, y, strict=True)))))
    path = PchipInterpolator(shares, np.column_stack([x, y, ground + heights, downward]))
    times = np.linspace(0, 1, frames)
    eyes, down = path(times)[:, :3], np.radians(path(times)[:, 3])
    level = path(np.minimum(times + 0.02, 1))[:, :2] - path(np.maximum(times - 0.02, 0))[:, :2]
    ahead = np.column_stack([level / np.hypot(*level.T)[:, None], -np.tan(down)])
    return [farfield.Camera(eye, eye + step) for eye, step in zip(eyes, ahead, strict=True)]


def flip(reference, picture):
    return flip_evaluator.evaluate(reference / 255, picture / 255, "LDR", applyMagma=False)[1]


def build(bench):
    """`farfield build` from nothing, with compiled kernels cached: two tiles of 4096 x 4096
    samples, 148,282 buildings with their light field and semantics, 1,107 street trees, and a
    generated forest of 200 square kilometres round Mt Fuji.
    """
    file = declaration(bench)
    shutil.rmtree(file.with_suffix(".data"), ignore_errors=True)
    file.with_suffix(".h5").unlink(missing_ok=True)
    built = farfield_command("build", file)
    bench.table(
        ["Seconds", "CPU seconds", "Peak memory of all processes, GB"],
        [[built.seconds, built.cpu_seconds, built.peak_bytes / 1e9]],
    )
    layers = farfield.open(file.with_suffix(".h5")).info()["representations"]
    bench.table(
        ["Representation", "Kind", "Nodes", "MB"],
        [[name, each["kind"], each["nodes"], each["bytes"] / 1e6] for name, each in layers.items()],
    )


def flight(bench):
    """1,200 frames of 1280 x 720 at one pixel of error with shadows, drawn as the viewer and
    `fly --realtime` draw them within the default budget of 1 GB, and read back. Every 60th is
    compared with the complete frame. Another renderer has drawn those before, so the driver has
    compiled its shaders; this one starts with only its first frame loaded.
    """
    built, path = scene(bench), cameras(bench)
    with farfield.Renderer(built, SIZE, moving=True) as renderer:
        complete = {index: renderer.render(path[index]).color for index in range(30, FRAMES, 60)}
    frames, pictures = [], {}
    with farfield.Renderer(built, SIZE, moving=True) as renderer:
        renderer.render(path[0])
        for index, camera in enumerate(path):
            frames.append((frame := renderer.render(camera, realtime=True)).stats)
            if index in complete:
                pictures[index] = frame.color
    flips = np.full(FRAMES, np.nan)
    flips[list(complete)] = [flip(complete[index], pictures[index]) for index in complete]
    quad = 1000 * textured_quad(SIZE)
    total, host, reused, resident = (
        np.array([frame[key] for frame in frames])
        for key in ("frame_ms", "host_ms", "reused", "resident_bytes")
    )
    ends = [round(FRAMES * share) for share in STAGES.values()]
    spans = dict(zip(STAGES, map(slice, [0, *ends], ends), strict=False)) | {"All": slice(None)}
    bench.say(f"A quad takes {quad:.2f} ms.")
    header = "Stage", "Median, ms", "Quads", "99th percentile, quads", "Host, ms", "Reused, %"
    bench.table(
        [*header, "FLIP", "Resident, MB"],
        [
            [
                *(name, middle := np.median(total[span]), middle / quad),
                *(np.percentile(total[span], 99) / quad, np.median(host[span])),
                *(100 * reused[span].mean(), np.nanmean(flips[span]), resident[span].max() / 1e6),
            ]
            for name, span in spans.items()
        ],
    )
    lines = {"Frame": total / quad, "Host": host / quad, "Goal": np.full(FRAMES, 5)}
    bench.plot("flight", range(FRAMES), lines, "Frame", "Quads")
    bench.target("Median frame", np.median(total) / quad, at_most=5, unit="quads")
    bench.target("99th percentile", np.percentile(total, 99) / quad, at_most=8, unit="quads")
    bench.target("FLIP against complete frames", np.nanmean(flips), at_most=0.04)
    bench.target("Frames over budget", sum(frame["over_budget"] for frame in frames), at_most=0)


def sprites(bench, frames=30):
    """The flight's heaviest views, streamed as the viewer streams them, with LOD-sprite and with no
    reuse. Their data is loaded first, and what lies ahead meanwhile. With it, 30 frames count after
    10 that do not; without, the middle 8 of those. FLIP is the mean of every tenth against the
    complete frame. For scale, the last column has that of a complete frame half a pixel aside.
    """
    built, path, rows = scene(bench), cameras(bench), []
    with (
        farfield.Renderer(built, SIZE, moving=True) as reusing,
        farfield.Renderer(built, SIZE, moving=True, without="sprites,impostors") as plain,
    ):
        for name, middle in HEAVY_VIEWS.items():
            way = path[middle - frames // 2 - 10 : middle + frames // 2]
            exact = [plain.render(camera).color for camera in way[19::10]]
            aliasing = flip(exact[-1], plain.render(turned(way[-1], 0.5)).color)
            plain.render(path[middle - 5])
            slow = [plain.render(camera, realtime=True) for camera in path[middle - 4 : middle + 4]]
            for camera in [*way[::-10], way[0]]:
                reusing.render(camera)
            reused = [reusing.render(camera, realtime=True) for camera in way][10:]
            slow, fast = (np.array([f.stats["frame_ms"] for f in each]) for each in (slow, reused))
            flips = np.mean([flip(a, b.color) for a, b in zip(exact, reused[9::10], strict=True)])
            times = np.median(slow), np.median(fast), np.median(slow) / np.median(fast)
            rows.append([name, *times, fast.max() / np.median(fast), flips, aliasing])
    header = "View", "Without, ms", "With, ms", "Speed-up", "Slowest/median", "FLIP", "Half a pixel"
    bench.table(header, rows)
    _, _, speed_up, slowest, flips, _ = np.transpose([row[1:] for row in rows])
    bench.target("Speed-up", speed_up.mean(), at_least=3)
    bench.target("FLIP against complete frames", flips.mean(), at_most=0.03)
    bench.target("Slowest frame against the median", slowest.max(), at_most=2)


def turned(camera, pixels):
    x, y, z = np.subtract(camera.target, camera.eye)
    angle = pixels * np.tan(np.radians(camera.fov / 2)) / (SIZE[1] / 2)
    return farfield.Camera(camera.eye, np.add(camera.eye, (x + angle * y, y - angle * x, z)))


def rest(bench):
    """From the camera's stop to the viewer's final picture, at the flight's heaviest views, after
    60 frames of motion. It includes the 0.2 s that the viewer waits for another move.
    """
    built, path, rows = scene(bench), cameras(bench), []
    options = ViewerOptions.of(built, SIZE)
    with closing(Device()) as device, closing(Viewport(built, device, options)) as viewport:
        viewport.still(path[0])
        for name, last in HEAVY_VIEWS.items():
            for camera in path[last - 60 : last + 1]:
                viewport.prepare(camera, moving=True)
                viewport.paint(camera, moving=True)
            start = perf_counter()
            viewport.prepare(path[last], moving=False)
            pages = viewport.paint(path[last], moving=False, complete=True).shadow_pages
            viewport.pixels()
            smoothed = REST_SECONDS + perf_counter() - start
            while viewport.refinable:
                viewport.refine()
            viewport.pixels()
            rows.append([name, pages, smoothed, REST_SECONDS + perf_counter() - start])
    bench.table(["View", "Shadow pages drawn", "Smoothed frame, s", "Mean of four, s"], rows)
    bench.target("Slowest still", max(row[3] for row in rows), at_most=1, unit="s")


PARTS = [build, flight, sprites, rest]
