"""Tokyo's semantics: their share of the build, a pick against a frame, and what selections cost."""

import shutil
import statistics
import time

import numpy as np

import farfield
from farfield.catalog.scene import shard_names
from tools.benchmarks.harness import Bench, farfield_command, median_seconds
from tools.benchmarks.mesh import DECLARATION, FOOTPRINTS, SIZE, cameras

PICKS = 200


def run(bench: Bench) -> None:
    declaration = bench.work / "scene.toml"
    declaration.write_text(DECLARATION.format(path=bench.data(FOOTPRINTS)), encoding="utf-8")
    scene = farfield.build(declaration)
    if bench.wants("build"):
        _build(bench, scene)
    views = {
        name: farfield.Camera(eye, eye + way)
        for name, (eye, way) in cameras(bench.data(FOOTPRINTS)).items()
    }
    if bench.wants("pick"):
        _picks(bench, scene, views)
    if bench.wants("selections"):
        _selections(bench, scene, list(views.values())[3])


def _build(bench: Bench, scene) -> None:
    """`tools/bench mesh build scaling` times both stages together against their targets."""
    copy = bench.work / "copy"
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(bench.work / "scene.data", copy / "scene.data")
    for name in ("scene.toml", "scene.h5"):
        shutil.copy(bench.work / name, copy)
    idle = farfield_command("build", copy / "scene.toml")
    for name in shard_names(scene, "info"):
        (copy / "scene.data" / f"{name}.h5").unlink()
    alone = farfield_command("build", copy / "scene.toml")
    shutil.rmtree(copy)
    rows = [
        [name, each.seconds, each.cpu_seconds, each.peak_bytes / 1e9]
        for name, each in (("Nothing stale", idle), ("Semantics stale", alone))
    ]
    bench.table(["`farfield build`", "Seconds", "CPU seconds", "Peak GB"], rows)


def _picks(bench: Bench, scene, views) -> None:
    pixels = np.random.default_rng(0).integers(0, SIZE, (20 * PICKS, 2))
    rows = []
    for name, camera in views.items():
        with farfield.Renderer(scene, SIZE, without="shadows") as renderer:
            frame_seconds = median_seconds(lambda c=camera, r=renderer: r.render(c), warm_up=2)
            frame = renderer.render(camera)
        seconds = []
        for x, y in pixels[np.isfinite(frame.xyz[pixels[:, 1], pixels[:, 0], 0])][:PICKS].tolist():
            start = time.perf_counter()
            frame.pick(x, y)
            seconds.append(time.perf_counter() - start)
        typical, slow = statistics.median(seconds), float(np.percentile(seconds, 99))
        times = [1000 * each for each in (frame_seconds, seconds[0], typical, slow)]
        rows.append([name, *times, typical / frame_seconds, slow / frame_seconds])
    bench.say(f"{PICKS} picks of buildings in each view. The first reads the index and a tile.")
    header = ["View", "Frame ms", "First pick ms", "Median ms", "99th percentile ms"]
    bench.table([*header, "Median / frame", "99th / frame"], rows)


def _selections(bench: Bench, scene, camera) -> None:
    rows = []
    with farfield.Renderer(scene, SIZE, without="shadows") as renderer:
        plain = median_seconds(lambda: renderer.render(camera), warm_up=2)
        one = renderer.render(camera).pick(SIZE[0] // 2, SIZE[1] * 3 // 4).feature
        for select in (renderer.highlight, renderer.hide):
            select(one)
            renderer.render(camera)  # loads the kernels and makes the pipelines
            select(None)
            for selection in (one, "height > 50", "height > 10"):
                renderer.render(camera)
                start = time.perf_counter()
                select(selection)
                renderer.render(camera)
                first = time.perf_counter() - start
                later = median_seconds(lambda: renderer.render(camera), repeats=3)
                select(None)
                count = len(renderer.find(selection))
                rows.append([select.__name__, count, 1000 * first, 1000 * later, later / plain])
    bench.say(f"With no selection the frame takes {1000 * plain:.0f} ms.")
    header = ["Selection", "Buildings", "Selecting and the first frame ms", "Later frames ms"]
    bench.table([*header, "Against none"], rows)
