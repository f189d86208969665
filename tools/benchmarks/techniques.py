"""Occlusion, impostors and LOD-sprite, each against its absence, mostly around Mt Fuji."""

import time
from contextlib import ExitStack
from dataclasses import replace
from statistics import mean

import numpy as np
import rasterio

import farfield
from tools.benchmarks import far_scenes, mesh, vegetation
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


def mountains(bench, places=24, frames=8):
    """From random places 10 m above the terrain west of Tokyo, looking level in random directions,
    at 1280 x 720 and 1 pixel with no shadows. At each, the two take turns over eight complete
    frames, 0.2 m apart, after two that load. Their pictures are compared.
    """
    scene, random = terrain(bench), np.random.default_rng(0)
    withouts = "shadows", "shadows,occlusion"
    measured, differing = np.zeros((places, frames, 2, 2)), 0
    with ExitStack() as stack:
        pair = [stack.enter_context(farfield.Renderer(scene, without=w)) for w in withouts]
        for place in range(places):
            eye = np.zeros(3)
            while eye[2] <= 10:  # not at sea
                where = random.uniform(scene.bounds[:2], scene.bounds[3:5])
                eye = np.array(above_ground(bench, where, 10))
            heading = random.uniform(0, 2 * np.pi)
            way = np.array([np.cos(heading), np.sin(heading), 0])
            for step in range(-2, frames):
                camera = farfield.Camera(eye + 0.2 * step * way, eye + 100 * way)
                on, off = drawn = [renderer.render(camera) for renderer in pair]
                differing += np.count_nonzero((on.color != off.color).any(axis=2))
                stats = [[each.stats["triangles"], each.stats["frame_ms"]] for each in drawn]
                measured[place, max(step, 0)] = stats
    by_place = np.median(measured, axis=1)
    on, off = by_place.mean(axis=0)
    bench.table(
        ["Occlusion", "Triangles", "Frame, ms"],
        [["With", round(on[0]), on[1]], ["Without", round(off[0]), off[1]]],
    )
    shares = by_place[:, 0, 0] / by_place[:, 1, 0]
    bench.say(f"A place's share of triangles is from {shares.min():.2f} to {shares.max():.2f}.")
    bench.target("Triangles, mean share", float(shares.mean()), at_most=0.5)
    bench.target("Frame, with/without", on[1] / off[1], at_most=1)
    bench.target("Pixels that differ", differing, at_most=0)


def impostors(bench, frames=64):
    """Streamed frames at 1280 x 720 with shadows and without sprites, with the backdrop that they
    take unasked and without. A pan turns by 0.2 degrees a frame, and a walk goes 4.7 cm. The city
    is Tokyo from a roof in Shinjuku; the forest is the vegetation paper's, from inside. Without a
    backdrop, every 16th frame is timed. FLIP is the mean of those, against complete frames.
    """
    footprints, work = bench.data(mesh.FOOTPRINTS), bench.work.parent
    for name in "mesh", "vegetation":
        (work / name).mkdir(exist_ok=True)
    city = farfield.build(mesh.declared(work / "mesh" / "tokyo", footprints))
    roof = next(view for name, view in mesh.cameras(footprints).items() if "roof" in name)
    forest, views = vegetation.papers_scene(replace(bench, work=work / "vegetation"))
    inside = min((stops[0] for stops in views.values()), key=lambda camera: camera.eye[2])
    cases = {
        "City": (city, *roof),
        "Forest": (forest, np.array(inside.eye), np.subtract(inside.target, inside.eye)),
    }
    rows = []
    for name, (scene, eye, way) in cases.items():
        with ExitStack() as stack:
            pair = [
                stack.enter_context(farfield.Renderer(scene, moving=True, without=without))
                for without in ("sprites", "sprites,impostors")
            ]
            for motion, (degrees, metres) in {"pan": (0.2, 0), "walk": (0, 0.047)}.items():
                path = [moved(eye, way, degrees * i, metres * i) for i in range(2 * frames)]
                rows.append([f"{name}, {motion}", *with_backdrop(*pair, path, frames)])
    header = "Case", "Without, ms", "With, ms", "Speed-up", "Frames with one", "Slowest/without"
    bench.table([*header, "FLIP"], rows)
    for row in rows:
        bench.target(f"Speed-up: {row[0]}", row[3], at_least=2)


def moved(eye, way, degrees, metres):
    level = complex(*way[:2])
    step, turned = level / abs(level) * metres, level * np.exp(1j * np.radians(degrees))
    eye = eye + np.array([step.real, step.imag, 0])
    return farfield.Camera(eye, eye + np.array([turned.real, turned.imag, way[2]]))


def with_backdrop(on, off, path, frames):
    """The first frames of a path whose parts are loaded. Returns a row of the table."""
    for renderer in on, off:
        for camera in path[-1], path[frames], path[0]:
            renderer.render(camera)
            for _ in range(20):
                if renderer.render(camera, realtime=True).stats["complete"]:
                    break
    shown, plain, errors = [], [], []
    for number, camera in enumerate(path[1 : frames + 1]):
        shown.append((frame := on.render(camera, realtime=True)).stats)
        if number % 16 == 15:
            # The complete frame comes first, and draws the shadow pages that are missing.
            exact = off.render(camera).color
            plain.append(off.render(path[number], realtime=True).stats["frame_ms"])
            everywhere = np.ones(frame.color.shape[:2], bool)
            errors.append(far_scenes.flip(exact, frame.color, everywhere))
    times, slow = column(shown, "frame_ms"), mean(plain)
    share = mean("impostor" in nodes for nodes in column(shown, "nodes"))
    return [slow, mean(times), slow / mean(times), float(share), max(times) / slow, mean(errors)]


def flight(bench, frames=120):
    """120 complete frames from 250 m above the ground towards Mt Fuji, 9 m apart, at 1280 x 720
    and 1 pixel with shadows, read back to the host.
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


PARTS = [occlusion, mountains, impostors, flight]
