"""Print quality: its time against normal frames, and its light against a path tracer's."""

import time
from statistics import median

import numpy as np
import rasterio
from PIL import Image
from scipy import ndimage

import farfield
from farfield.catalog.ephemeris import sun_direction
from farfield.render.daylight import daylight
from farfield.render.print_quality.sampling import SUN_RADIUS
from tools.benchmarks import headline
from tools.benchmarks.frame import _headline
from tools.benchmarks.harness import require_peers, stirred

SIZE, TRACED_SIZE = (3840, 2160), (480, 270)
PATHS = 256
GREY = 132, 130, 132
"""BC1 stores it exactly."""
DOWN_THE_VALLEY = farfield.Camera((785_600, 175_000, 3_900), (782_900, 179_000, 1_900), 40)
SUNS = {"Sun at 40 degrees": 40, "Sun at 15 degrees": 15, "Sky alone": -0.7}


def _sertig(bench, *, grey=False):
    elevation = bench.data("davos/sertig_dem.tif")
    imagery = {"kind": "imagery", "path": str(bench.data("davos/sertig_ortho.tif"))}
    if grey:
        with rasterio.open(elevation) as file:
            plain = np.full((*file.shape, 3), GREY, np.uint8)
            imagery = farfield.from_array(plain, file.transform, file.crs)
    declaration = farfield.Declaration(
        datasets={"dem": {"kind": "elevation", "path": str(elevation)}, "photo": imagery},
        representations={"ground": {"kind": "terrain", "elevation": "dem", "imagery": "photo"}},
    )
    return farfield.build(declaration, output=bench.work / f"{'grey' if grey else 'sertig'}.h5")


def _seconds(draw, repeats):
    """The medians on the clock and of the processor, after one frame that loads the data."""
    draw()
    times = []
    for _ in range(repeats):
        start = time.perf_counter(), time.process_time()
        draw()
        times.append((time.perf_counter() - start[0], time.process_time() - start[1]))
    return [median(each) for each in zip(*times, strict=True)]


def speed(bench):
    """3840 x 2160 with the data loaded. A normal frame has all its shadow pages from the last."""
    flight, city = headline.cameras(bench), farfield.open(_headline(bench))
    views = {"Sertig valley": (_sertig(bench), DOWN_THE_VALLEY)}
    views |= {name: (city, flight[index]) for name, index in headline.HEAVY_VIEWS.items()}
    rows = []
    for name, (scene, camera) in views.items():
        times = []
        for quality, repeats in ("normal", 5), ("print", 1):
            with farfield.Renderer(scene, SIZE, quality=quality, memory="2G") as renderer:
                times.append(_seconds(stirred(renderer, camera), repeats))
        clock, processor = np.divide(times[1], times[0])
        rows.append([name, times[0][0], times[1][0], clock, processor])
        bench.target(f"{name}: normal frames for a print", clock, at_most=60, unit="")
    bench.table(["View", "Normal, s", "Print, s", "Ratio", "Ratio of processor time"], rows)


def path_tracer(bench):
    """The Sertig valley in grey, against Mitsuba with all bounces under the same sun and sky.

    Errors are the mean differences in sRGB steps, over the pixels that show the ground.
    """
    require_peers("mitsuba")
    scene, rows, pictures = _sertig(bench, grey=True), [], []
    for name, elevation in SUNS.items():
        sun = farfield.Sun(azimuth=250, elevation=elevation)
        traced = _traced(bench, daylight(sun_direction(sun, scene.manifest.place)))
        options, errors, row = {"sun": sun, "without": "atmosphere"}, [], []
        for quality in "draft", "normal", "print":
            with farfield.Renderer(scene, TRACED_SIZE, quality=quality, **options) as renderer:
                frame = renderer.render(DOWN_THE_VALLEY)
            ground = ndimage.binary_erosion(np.isfinite(frame.depth), iterations=2)
            errors.append(np.abs(frame.color - traced)[ground].mean())
            row.append(frame.color)
        rows.append([name, *errors])
        pictures.append(np.hstack([*row[1:], traced.round().astype(np.uint8)]))
    Image.fromarray(np.vstack(pictures)).save(bench.work / "normal-print-traced.png")
    bench.table(["Light", "Draft", "Normal", "Print"], rows)


def _traced(bench, light):
    """sRGB from 0 to 255, with Farfield's tone curve."""
    import mitsuba

    mitsuba.set_variant("scalar_rgb")
    camera, (width, height) = DOWN_THE_VALLEY, TRACED_SIZE
    transform, far = mitsuba.ScalarTransform4f, 1e6
    # Brighter on the sun's side, by as much as gives a gentle slope what `skylight` does.
    down, around = np.meshgrid(np.linspace(0, np.pi, 64), np.arange(32) * np.pi / 16, indexing="ij")
    sunward = np.sin(down) * (np.stack([np.sin(around), np.cos(around)], -1) @ light.direction[:2])
    sky = (((1 + 0.375 * sunward) * (down < np.pi / 2))[..., None] * light.sky).astype(np.float32)
    film = {"type": "hdrfilm", "width": width, "height": height, "rfilter": {"type": "box"}}
    world = {
        "type": "scene",
        "integrator": {"type": "path", "max_depth": 6},
        "sensor": {
            "type": "perspective",
            "fov": camera.fov,
            "fov_axis": "y",
            "far_clip": far,
            "to_world": transform().look_at(
                (0, 0, 0), np.subtract(camera.target, camera.eye).tolist(), (0, 0, 1)
            ),
            "film": film,
            "sampler": {"type": "ldsampler", "sample_count": PATHS},
        },
        "ground": _mesh(mitsuba, bench.data("davos/sertig_dem.tif"), camera.eye),
        "sky": {
            "type": "envmap",
            "bitmap": mitsuba.Bitmap(sky),
            "to_world": transform().rotate((1, 0, 0), 90),
        },
    }
    if light.sun.any():
        radiance = {"type": "rgb", "value": (light.sun / SUN_RADIUS**2).tolist()}
        world["sun"] = {
            "type": "sphere",
            "center": (far * light.direction).tolist(),
            "radius": far * SUN_RADIUS,
            "emitter": {"type": "area", "radiance": radiance},
        }
    linear = np.array(mitsuba.render(mitsuba.load_dict(world), spp=PATHS), np.float64)
    over = np.clip(linear - 0.55, 0, 0.9)
    linear = np.minimum(linear, 0.55) + over - over**2 / 1.8
    return 255 * np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def _mesh(mitsuba, path, eye):
    """Every sample is a vertex."""
    with rasterio.open(path) as file:
        heights, place = file.read(1), file.transform
    rows, columns = np.indices(heights.shape)
    points = np.stack([*(place * (columns + 0.5, rows + 0.5)), heights], axis=-1) - eye
    first, down = np.ravel_multi_index((rows, columns), heights.shape)[:-1, :-1], heights.shape[1]
    faces = first.reshape(-1, 1) + np.array([0, down, 1, 1, down, down + 1])
    properties, albedo = mitsuba.Properties(), ((np.divide(GREY, 255) + 0.055) / 1.055) ** 2.4
    properties["bsdf"] = mitsuba.load_dict(
        {"type": "diffuse", "reflectance": {"type": "rgb", "value": albedo.tolist()}}
    )
    mesh = mitsuba.Mesh("ground", heights.size, faces.size // 3, properties, True)
    values = mitsuba.traverse(mesh)
    values["vertex_positions"] = points.astype(np.float32).ravel()
    values["faces"] = faces.astype(np.uint32).ravel()
    values.update()
    return mesh


PARTS = [speed, path_tracer]
