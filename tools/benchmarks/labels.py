"""What 200 labels and the rest of a layout add to a frame, in stills and in flights."""

import statistics
import time
from contextlib import nullcontext
from unittest import mock

import numpy as np

import farfield
from tools.benchmarks.harness import stirred, walk
from tools.benchmarks.terrain_sources import WEST_TILE, declare

SIZE, LABELS, FRAMES = (1280, 720), 200, 32
CAMERA = farfield.Camera((318_000, 3_925_000, 7000), (300_000, 3_917_000, 0))
ELEMENTS = {"title": "Mount Fuji", "credit": "Data: GSI", "scale_bar": True, "north_arrow": True}


def names_on(frame):
    """On the ground, and spread over the picture so that nearly all have room."""
    rows, columns = np.meshgrid(np.linspace(290, 640, 13), np.linspace(40, 1180, 16))
    places = frame.xyz[rows.astype(int), columns.astype(int), :2].reshape(-1, 2)
    places = places[np.isfinite(places[:, 0])][:LABELS].tolist()
    return [{"text": f"Peak {n}", "at": place} for n, place in enumerate(places)]


def timed_in_turn(functions, repeats):
    """The median of the clock's and the processors' seconds for each."""
    times = {name: [] for name in functions}
    for _ in range(1 + repeats):
        for name, function in functions.items():
            wall, cpu = time.perf_counter(), time.process_time()
            function()
            times[name].append((time.perf_counter() - wall, time.process_time() - cpu))
    columns = (zip(*each[1:], strict=True) for each in times.values())
    return np.array([[statistics.median(column) for column in each] for each in columns])


def frames(bench, repeats=5):
    """The terrain of Fuji at 1280 x 720 with shadows. Each frame is read back and painted, and
    not encoded. A flight has 32 frames.
    """
    scene = farfield.build(declare(bench.data(WEST_TILE), bench.work))
    with farfield.Renderer(scene, SIZE) as renderer:
        labels = {"layout.labels": names_on(renderer.render(CAMERA))}
        renderer.restyle(labels)
        shown = len(renderer.render(CAMERA).labels)
    looks = {"plain": {}, "labels": labels, "all": labels | {"layout": ELEMENTS}}
    path = walk(CAMERA, FRAMES, 8.0)
    keys = [{"time": n / 30, "eye": path[n].eye, "target": path[n].target} for n in (0, FRAMES - 1)]
    flight, rows = farfield.Flight(keys=keys), []
    painting = nullcontext(lambda _, frame: frame.sheet.paint(frame.color))

    def still(renderer):
        draw = stirred(renderer, CAMERA)
        return lambda: [draw().picture for _ in range(FRAMES // 4)]

    def flown(renderer):
        return lambda: farfield.fly(renderer, flight)

    for case, work, count, options in (
        ("Still", still, FRAMES // 4, {}),
        ("Flight", flown, FRAMES, {"moving": True}),
        ("Flight with sprites", flown, FRAMES, {"moving": True, "with_": "sprites"}),
    ):
        renderers = {k: farfield.Renderer(scene, SIZE, look=v, **options) for k, v in looks.items()}
        with mock.patch("farfield.render.fly._sink", lambda *_: painting):
            times = timed_in_turn({k: work(v) for k, v in renderers.items()}, repeats)
        plain, *others = 1000 * times / count
        rows.append([case, *plain, *(others - plain).ravel()])
        for each in renderers.values():
            each.close()
    added = [
        f"{what}, {clock}" for what in ("Labels add", "All adds") for clock in ("ms", "CPU ms")
    ]
    bench.table([f"{shown} labels shown", "Plain, ms", "Plain, CPU ms", *added], rows)
    worst = max(row[3] for row in rows)
    bench.target("Labels add to a frame of 50 ms", 100 * worst / 50, at_most=8, unit="%")


PARTS = [frames]
