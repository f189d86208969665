"""One scene with everything, flown from Mt Fuji to a street in Tokyo, 100 km away."""

import json
import shutil

import numpy as np
import rasterio
import shapely
from scipy.interpolate import PchipInterpolator

import farfield
from farfield.render.settings import Settings
from farfield.viewer.viewport import presets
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


def moving_renderer(built):
    device = Device()
    preset = presets(Settings(SIZE), device.software)[-1]
    device.close()
    return farfield.Renderer(built, preset.size, error=preset.error, moving=True)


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
    """1,200 frames for a window of 1280 x 720 in the viewer's moving preset, streamed as the viewer
    streams them within the default budget of 1 GB, and read back. On a software driver the preset
    is half the width and height, 3 of the window's pixels of error, and no shadows. Another
    renderer has flown the path before, so the driver has compiled its shaders; this one starts
    with only its first frame loaded.
    """
    built, path = scene(bench), cameras(bench)
    with moving_renderer(built) as renderer:
        for camera in path[::20]:
            renderer.render(camera)
    with moving_renderer(built) as renderer:
        renderer.render(path[0])
        frames = [renderer.render(camera, realtime=True).stats for camera in path]
    quad = 1000 * textured_quad(SIZE)
    total, host, triangles, resident = (
        np.array([frame[key] for frame in frames])
        for key in ("frame_ms", "host_ms", "triangles", "resident_bytes")
    )
    ends = [round(FRAMES * share) for share in STAGES.values()]
    spans = dict(zip(STAGES, map(slice, [0, *ends], ends), strict=False)) | {"All": slice(None)}
    bench.say(f"A quad takes {quad:.2f} ms.")
    bench.table(
        ["Stage", "Triangles", "Median, ms", "Quads", "Slowest, quads", "Host, ms", "Resident, MB"],
        [
            [
                *(name, int(np.median(triangles[span])), middle := np.median(total[span])),
                *(middle / quad, total[span].max() / quad),
                *(np.median(host[span]), resident[span].max() / 1e6),
            ]
            for name, span in spans.items()
        ],
    )
    lines = {"Frame": total / quad, "Host": host / quad, "Goal": np.full(FRAMES, 6)}
    bench.plot("flight", range(FRAMES), lines, "Frame", "Quads")
    bench.target("Slowest frame", total.max() / quad, at_most=6, unit="quads")
    bench.target("Host's share of the flight", 100 * host.sum() / total.sum(), at_most=5, unit="%")


PARTS = [build, flight]
