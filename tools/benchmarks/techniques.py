"""Occlusion, impostors and LOD-sprite, each against its absence, on flights around Mt Fuji."""

import time
from contextlib import ExitStack
from statistics import mean, median

import numpy as np
import rasterio

import farfield
from tools.benchmarks.yardstick import textured_quad

FUJI = 293_800, 3_915_200
# The floor of the Katsura valley near Otsuki, looking downstream towards Tokyo.
VALLEY = (313_200, 3_942_500), (323_000, 3_943_300)
PAPER_TRIANGLES = 400_000


def run(bench):
    tiles = str(bench.data("tokyo-fuji") / "dtm_15m_*.tif")
    scene = terrain(tiles, bench.work / "kanto.h5")
    if bench.wants("occlusion"):
        occlusion(bench, scene)
    if bench.wants("flight"):
        low_flight(bench, scene)
    if bench.wants("sprites"):
        sprites(bench, scene)


def terrain(path, output):
    declaration = farfield.Declaration(
        datasets={"dtm": {"kind": "elevation", "path": path}},
        representations={"ground": {"kind": "terrain", "elevation": "dtm"}},
    )
    return farfield.build(declaration, output=output)


def above_ground(bench, place, metres):
    with rasterio.open(bench.data("tokyo-fuji/dtm_15m_west.tif")) as raster:
        return *place, float(next(raster.sample([place]))[0]) + metres


def cameras(keys, frames):
    flight = [
        {"time": time, "eye": eye, "target": target} for time, (eye, target) in enumerate(keys)
    ]
    return farfield.Flight(keys=flight).cameras(frames)


def flights(scene, path, variants, *, realtime=False, turn=30, **options):
    """Each variant's statistics. They take turns along the path, so that drift favours none."""
    stats = {name: [] for name in variants}
    with ExitStack() as stack:
        renderers = {
            name: stack.enter_context(farfield.Renderer(scene, moving=True, **options | keywords))
            for name, keywords in variants.items()
        }
        for renderer in renderers.values():
            for camera in path[:3] + path[:1]:  # the driver compiles each shader on first use
                renderer.render(camera)
        for start in range(0, len(path), turn):
            for name, renderer in renderers.items():
                for camera in path[start : start + turn]:
                    began = time.process_time()
                    stats[name].append(renderer.render(camera, realtime=realtime).stats)
                    stats[name][-1]["cpu_ms"] = 1000 * (time.process_time() - began)
    return stats


def column(frames, key):
    return [frame[key] for frame in frames]


def occlusion(bench, scene):
    eye, target = above_ground(bench, VALLEY[0], 10), above_ground(bench, VALLEY[1], 150)
    views = {
        "Valley floor": (eye, target),
        "From above": (np.add(eye, (0, -4000, 9000)), eye),
    }
    variants = {"on": {"without": "shadows"}, "off": {"without": "shadows,occlusion"}}
    rows = []
    for name, (eye, target) in views.items():
        step = np.array([60.0, 5.0, 0.0])
        path = cameras([(eye, target), (eye + step, target + step)], 60)
        first = {}
        for variant, keywords in variants.items():
            with farfield.Renderer(scene, **keywords) as renderer:
                first[variant] = renderer.render(path[0]).stats
        flown = flights(scene, path, variants, turn=1)
        on, off = (mean(column(flown[variant], "frame_ms")) for variant in variants)
        ratios = [first["on"][key] / first["off"][key] for key in ("triangles", "loaded_bytes")]
        rows.append([name, first["off"]["triangles"], *ratios, off, on / off])
    header = "View", "Triangles without", "Triangles, with/without", "Bytes loaded, with/without"
    bench.table([*header, "Mean frame without, ms", "Frame, with/without"], rows)


def low_flight(bench, scene):
    places = (309_000, 3_903_500), (304_500, 3_906_500), (300_500, 3_909_500)
    path = cameras([(above_ground(bench, place, 250), (*FUJI, 2200)) for place in places], 1200)
    variants = {
        "None": {"without": "occlusion"},
        "Occlusion": {},
        "Occlusion, impostors": {"with_": "impostors"},
        "Occlusion, impostors, sprites": {"with_": "impostors,sprites"},
    }
    flown = flights(scene, path[500:620], variants)
    quad = 1000 * textured_quad((1280, 720))
    rows = [
        [
            name,
            round(mean(column(frames, "triangles"))),
            frame := mean(column(frames, "frame_ms")),
            frame / quad,
            100 * mean(column(frames, "host_ms")) / frame,
            mean(column(frames, "cpu_ms")),
        ]
        for name, frames in flown.items()
    ]
    bench.say(f"One full-screen textured quad takes {quad:.2f} ms.")
    bench.table(
        ["Techniques", "Triangles", "Mean frame, ms", "In quads", "Host, %", "CPU, ms"], rows
    )


def sprites(bench, scene):
    """The paper's setting. Its fine frames have far more triangles than one pixel of error needs,
    so the layer's threshold is lowered for key frames and fine frames alike until ours do too.
    """
    keys = [
        ((322_000, 3_903_000, 7000), (312_000, 3_925_000, 500)),
        ((320_000, 3_911_000, 4200), (312_000, 3_931_000, 600)),
        ((317_000, 3_919_000, 3200), (312_000, 3_938_000, 600)),
    ]
    path, size = cameras(keys, 600), (512, 512)
    rows = []
    for error_scale in (1.0, scale_for_paper(scene, path[::100], size)):
        with ExitStack() as stack:
            fine, sprite, viewer = (
                stack.enter_context(scaled(scene, size, error_scale, with_=techniques))
                for techniques in ("", "sprites", "sprites")
            )
            for renderer in (fine, sprite, viewer):
                for camera in path[:3] + path[:1]:
                    renderer.render(camera)
            # Every tenth fine frame stands for its ten: their cost does not depend on the others.
            exact = [[fine.render(camera).stats for _ in range(2)][1] for camera in path[::10]]
            flown = [sprite.render(camera).stats for camera in path]
            live = column(
                [viewer.render(camera, realtime=True).stats for camera in path], "frame_ms"
            )
        slow, fast = mean(column(exact, "frame_ms")), mean(column(flown, "frame_ms"))
        triangles, keyframes = (
            round(mean(column(exact, "triangles"))),
            sum(column(flown, "keyframe")),
        )
        # The first two frames cannot be predicted: the camera has only just begun to move.
        rows.append([triangles, slow, fast, slow / fast, keyframes, max(live[2:]) / median(live)])
    header = "Triangles in a fine frame", "Fine frame, ms", "With sprites, ms", "Speed-up"
    bench.table([*header, "Key frames of 600", "Streaming: slowest/median"], rows)


def scaled(scene, size, error_scale, **keywords):
    renderer = farfield.Renderer(scene, size, moving=True, without="occlusion", **keywords)
    renderer._engine.rule_changes["ground"] = {"error_scale": error_scale}
    if sprites := renderer._readback.painter._sprites:
        sprites.coarseness /= error_scale  # the coarse mesh stays as it is
    return renderer


def scale_for_paper(scene, path, size):
    for error_scale in 0.5 * 0.88 ** np.arange(20):
        with scaled(scene, size, error_scale) as renderer:
            triangles = mean(renderer.render(camera).stats["triangles"] for camera in path)
        if triangles > 0.9 * PAPER_TRIANGLES:
            break
    return float(error_scale)
