"""What a frame's arrays, a lens, and a batch of cameras cost."""

import time
from dataclasses import replace

import numpy as np

import farfield
from tools.benchmarks import frame, headline, maps
from tools.benchmarks.harness import side_by_side, stirred, walk

ARRAYS = "depth", "layer", "normal", "feature"
VIEWS = {"Forest from 700 m": 200, "Hills": 520, "City": 880, "Towers": 980, "Street": 1150}
STEP = 5.0
DRONE_LENS = [-0.264, 0.102, 0.0007, 0.0003, -0.026]


def _array_costs(bench, renderer, views, count, clock):
    """Adds a table, and returns the share that the arrays add to each view, and to all."""
    rows = []
    for name, camera in views.items():
        times = []
        for each in walk(camera, count + 2, STEP):
            marks, drawn = [clock()], renderer.render(each)
            for array in "color", *ARRAYS:
                getattr(drawn, array)
                marks.append(clock())
            times.append(np.diff(marks))
        plain, *added = 1000 * np.median(times[2:], axis=0)
        rows.append([name, plain, *added, 100 * sum(added) / plain])
    header = ["View", "Frame, ms", "Depth", "Layer", "Normal", "Feature", "Added, %"]
    bench.table(header, rows)
    shares = [row[-1] for row in rows]
    return max(shares), np.average(shares, weights=[row[1] for row in rows])


def arrays(bench, size=headline.SIZE, count=9, clock=time.perf_counter):
    """Fuji to Tokyo at 1280 x 720 with shadows: terrain, forest, street trees, and 148,282
    buildings with their semantics. Each frame is 5 m on from the last. `layer` is read before
    `normal`, and pays for the pass that both need.
    """
    way = headline.cameras(bench)
    with farfield.Renderer(farfield.open(frame._headline(bench)), size) as renderer:
        views = {name: way[index] for name, index in VIEWS.items()}
        worst, together = _array_costs(bench, renderer, views, count, clock)
    bench.target("All four arrays add to the views together", together, at_most=30, unit="%")
    bench.target("All four arrays add to the worst view", worst, at_most=30, unit="%")


def vector_arrays(bench, size=headline.SIZE, count=5, clock=time.perf_counter):
    """The same for Tokyo's terrain and buildings with 100,000 lines draped on them."""
    scene = farfield.open(frame._catalog(bench, "maps", "", maps.scene))
    with farfield.Renderer(scene, size, layers="ground,city,roads") as renderer:
        _, together = _array_costs(bench, renderer, maps.views(bench), count, clock)
    bench.target("All four arrays add, with vectors", together, at_most=30, unit="%")


def batches(bench, size=headline.SIZE, count=12):
    """Twelve cameras over Tokyo's towers, 5 m apart: `render_many` against a loop over `render`."""
    cameras, rows = walk(headline.cameras(bench)[VIEWS["Towers"]], count, STEP), []
    with farfield.Renderer(farfield.open(frame._headline(bench)), size) as renderer:
        for title, names in ("Colour", ["color"]), ("Colour and four arrays", ["color", *ARRAYS]):

            def read(frames, names=names):
                return [getattr(each, name).shape for each in frames for name in names]

            ways = {
                "loop": lambda: read(map(renderer.render, cameras)),
                "many": lambda: read(renderer.render_many(cameras)),
            }
            loop, many = side_by_side(ways, 3).values()
            rows.append([title, 1000 * loop / count, 1000 * many / count, loop / many])
    bench.table(["Read", "Loop, ms a frame", "Batch, ms a frame", "Times as fast"], rows)


def lenses(bench, size=headline.SIZE):
    """The same towers through a drone's wide lens, and all round with as many pixels."""
    camera = headline.cameras(bench)[VIEWS["Towers"]]
    matrix, rotation, shift, _ = camera.to_opencv(size)
    height = round((size[0] * size[1] / 2) ** 0.5)
    cameras = {
        "Pinhole": camera,
        "Rolled by 30°": replace(camera, roll=30),
        "Distorted": farfield.Camera.from_opencv(matrix, rotation, shift, size, DRONE_LENS),
        "Panorama": farfield.Camera.panorama(camera.eye, (2 * height, height)),
    }
    scene = farfield.open(frame._headline(bench))
    seconds = {}
    for name, each in cameras.items():
        with farfield.Renderer(scene, size) as renderer:
            seconds |= side_by_side({name: stirred(renderer, each)}, warm_up=2)
    rows = [[name, 1000 * each, each / seconds["Pinhole"]] for name, each in seconds.items()]
    bench.table(["Camera", "Frame, ms", "Against the pinhole"], rows)


PARTS = [arrays, vector_arrays, batches, lenses]
