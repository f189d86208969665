"""Occlusion, impostors and LOD-sprite, each against its absence, on flights around Mt Fuji."""

import time
from contextlib import ExitStack
from statistics import mean

import numpy as np
import rasterio

import farfield
from tools.benchmarks.terrain_sources import WEST_TILE, declare
from tools.benchmarks.yardstick import textured_quad

FUJI = 293_800, 3_915_200
# The floor of the Katsura valley near Otsuki, looking downstream towards Tokyo.
VALLEY = (313_200, 3_942_500), (323_000, 3_943_300)


def terrain(bench):
    """The catalog that the terrain benchmark builds too."""
    folder = bench.work.with_name("terrain")
    folder.mkdir(exist_ok=True)
    return farfield.build(declare(bench.data(WEST_TILE), folder))


def above_ground(bench, place, metres):
    with rasterio.open(bench.data(WEST_TILE)) as raster:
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


def occlusion(bench, frames=60):
    """From 10 m above the floor of the Katsura valley west of Tokyo, and from 9 km above it, at
    1280 x 720 and 1 pixel with no shadows. Triangles and bytes are those of a new renderer's first
    complete frame. Times are means over 60 frames of a slow drift, in which the two take turns.
    """
    scene = terrain(bench)
    eye, target = above_ground(bench, VALLEY[0], 10), above_ground(bench, VALLEY[1], 150)
    views = {
        "Valley floor": (eye, target),
        "From above": (np.add(eye, (0, -4000, 9000)), eye),
    }
    variants = {"on": {"without": "shadows"}, "off": {"without": "shadows,occlusion"}}
    rows = []
    for name, (eye, target) in views.items():
        step = np.array([60.0, 5.0, 0.0])
        path = cameras([(eye, target), (eye + step, target + step)], frames)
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
    valley, above = rows
    bench.target("Triangles from the valley floor", valley[2], at_most=0.5)
    bench.target("Bytes loaded from the valley floor", valley[3], at_most=0.5)
    bench.target("Cost from above", 100 * (above[5] - 1), at_most=5, unit="%")


def flight(bench, frames=120):
    """120 complete frames from 250 m above the ground towards Mt Fuji, 9 m apart, at 1280 x 720
    and 1 pixel with no shadows, read back to the host.
    """
    places = (309_000, 3_903_500), (304_500, 3_906_500), (300_500, 3_909_500)
    path = cameras([(above_ground(bench, place, 250), (*FUJI, 2200)) for place in places], 1200)
    variants = {
        "None": {"without": "occlusion"},
        "Occlusion": {},
        "Occlusion, impostors": {"with_": "impostors"},
        "Occlusion, impostors, sprites": {"with_": "impostors,sprites"},
    }
    flown = flights(terrain(bench), path[500 : 500 + frames], variants)
    quad = 1000 * textured_quad((1280, 720))
    rows = [
        [
            name,
            round(mean(column(stats, "triangles"))),
            frame := mean(column(stats, "frame_ms")),
            frame / quad,
            100 * mean(column(stats, "host_ms")) / frame,
            mean(column(stats, "cpu_ms")),
        ]
        for name, stats in flown.items()
    ]
    bench.say(f"One full-screen textured quad takes {quad:.2f} ms.")
    bench.table(
        ["Techniques", "Triangles", "Mean frame, ms", "In quads", "Host, %", "CPU, ms"], rows
    )
    bench.target("Mean frame with all three", rows[-1][3], at_most=4, unit="quads")


PARTS = [occlusion, flight]
