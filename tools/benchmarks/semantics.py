"""Tokyo's semantics: a pick against a frame, and what selections cost."""

import statistics
import time

import numpy as np

import farfield
from tools.benchmarks.harness import Bench, median_seconds, stirred
from tools.benchmarks.mesh import FOOTPRINTS, SIZE, cameras, declared

PICKS = 200


def _tokyo(bench: Bench):
    path = bench.data(FOOTPRINTS)
    views = {name: farfield.Camera(eye, eye + way) for name, (eye, way) in cameras(path).items()}
    return farfield.build(declared(bench.work / "tokyo", path)), views


def picks(bench: Bench) -> None:
    """200 picks of buildings in each view of Tokyo, against its frame at 1280 x 720.

    The frame has no ground and no shadows. The first pick of a renderer reads the index and a tile.
    """
    scene, views = _tokyo(bench)
    pixels = np.random.default_rng(0).integers(0, SIZE, (20 * PICKS, 2))
    rows = []
    for name, camera in views.items():
        with farfield.Renderer(scene, SIZE, without="shadows") as renderer:
            frame_seconds = median_seconds(stirred(renderer, camera), warm_up=2)
            frame = renderer.render(camera)
        seconds = []
        for x, y in pixels[np.isfinite(frame.xyz[pixels[:, 1], pixels[:, 0], 0])][:PICKS].tolist():
            start = time.perf_counter()
            frame.pick(x, y)
            seconds.append(time.perf_counter() - start)
        typical, slow = statistics.median(seconds), float(np.percentile(seconds, 99))
        times = [1000 * each for each in (frame_seconds, seconds[0], typical, slow)]
        rows.append([name, *times, typical / frame_seconds, slow / frame_seconds])
    header = ["View", "Frame ms", "First pick ms", "Median ms", "99th percentile ms"]
    bench.table([*header, "Median / frame", "99th / frame"], rows)
    slowest = max(row[-1] for row in rows)
    bench.target("A pick (99th percentile) against a frame", slowest, at_most=0.1)


def selections(bench: Bench) -> None:
    """The roof in Kanda, with one building selected, those over 50 m, and those over 10 m."""
    scene, views = _tokyo(bench)
    camera = list(views.values())[3]
    rows = []
    with farfield.Renderer(scene, SIZE, without="shadows") as renderer:
        draw = stirred(renderer, camera)
        plain = median_seconds(draw, warm_up=2)
        one = draw().pick(SIZE[0] // 2, SIZE[1] * 3 // 4).feature
        for select in (renderer.highlight, renderer.hide):
            select(one)
            draw()  # loads the kernels and makes the pipelines
            select(None)
            for selection in (one, "height > 50", "height > 10"):
                draw()
                start = time.perf_counter()
                select(selection)
                draw()
                first = time.perf_counter() - start
                later = median_seconds(draw, repeats=3)
                select(None)
                count = len(renderer.find(selection))
                rows.append([select.__name__, count, 1000 * first, 1000 * later, later / plain])
    bench.say(f"With no selection the frame takes {1000 * plain:.0f} ms.")
    header = ["Selection", "Buildings", "Selecting and the first frame ms", "Later frames ms"]
    bench.table([*header, "Against none"], rows)


PARTS = [picks, selections]
