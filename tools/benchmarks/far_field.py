"""The far field's techniques against the geometry: error, flicker, bytes, frames and bakes.

Parts: `quality`, `frames`, `bake` and `total` (a whole new bake); `tokyo` or `textured` for one
city only; and names of `far_scenes.TECHNIQUES` to add only those to `lta`, `pcf` and `flat`.
"""

import shutil
import statistics
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

import farfield
from farfield.catalog.payloads.far_field import Hemisphere
from farfield.catalog.payloads.lightfield import LTA, PCF
from farfield.catalog.ranges import FolderRanges
from farfield.catalog.scene import open_shard, shard_names
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.capture import Snapshot
from farfield.processing.far_field.cells import Finished
from farfield.processing.far_field.setting import setting_of
from farfield.processing.publish import read_built
from farfield.processing.stage import Built
from farfield.processing.stages.lightfield.baking import Bake, Recipe
from farfield.processing.stages.lightfield.encoding import Coding, compress
from farfield.processing.stages.mesh.subtrees import Cell
from tools.benchmarks import far_scenes as scenes
from tools.benchmarks.harness import Bench, farfield_command

CITIES = {"tokyo": scenes.tokyo, "textured": scenes.textured_city}
ORBIT_STEP = np.radians(0.03)
"""A turn in 200 seconds, at 60 frames a second."""


def run(bench: Bench) -> None:
    parts = {"quality": _quality, "frames": _frames, "bake": _bake, "total": _total}
    for city in [name for name in CITIES if name in bench.parts] or CITIES:
        scene = farfield.build(CITIES[city](bench, _techniques(bench)))
        bench.say(f"### {city}")
        for name in [name for name in parts if name in bench.parts] or parts:
            parts[name](bench, city, scene)


def _techniques(bench: Bench) -> list[str]:
    named = set(bench.parts) & set(scenes.TECHNIQUES)
    return [n for n in scenes.TECHNIQUES if not named or n in named | {"flat", "lta", "pcf"}]


def _quality(bench: Bench, city: str, scene) -> None:
    views = scenes.cameras(scene)
    masks = scenes.city_pixels(scene, views)
    with scenes.renderer(scene, "geometry", supersample=4) as drawing:
        references = [drawing.render(camera).color for camera in views]
    rows = []
    for technique in ("geometry", "mesh", *_techniques(bench)):
        with scenes.renderer(scene, technique) as drawing:
            pictures = [drawing.render(camera).color for camera in views]
        errors = list(map(scenes.flip, references, pictures, masks))
        with scenes.renderer(scene, technique, without=["shadows"]) as drawing:
            orbits = zip(*(scenes.cameras(scene, i * ORBIT_STEP) for i in (-1, 0, 1)), strict=True)
            flicker = [
                scenes.flicker(*(drawing.render(camera).color for camera in orbit), mask)
                for orbit, mask in zip(orbits, masks, strict=True)
            ]
        loaded = statistics.mean(_loaded(scene, technique, camera) for camera in views) / 1e6
        each = " ".join(f"{error:.3f}" for error in errors)
        rows.append([technique, statistics.mean(errors), each, statistics.mean(flicker), loaded])
    bench.table(["", "FLIP", "in each view", "Flicker", "MB loaded"], rows)
    bench.table(["", "KB for a cell", "the largest", "MB on disk"], _sizes(scene))


def _loaded(scene, technique: str, camera) -> int:
    """For a first frame, with no terrain."""
    layers = ["city", *{technique} & set(scenes.TECHNIQUES)]
    with scenes.renderer(scene, technique, layers=layers, without=["shadows"]) as drawing:
        return drawing.render(camera).stats["loaded_bytes"]


def _sizes(scene) -> list[list[object]]:
    """Of the tiles that are nearly full of buildings: all that their cells share, over four."""
    rows = []
    for name in ("lta", "pcf"):
        shards = [open_shard(scene, shard) for shard in shard_names(scene, name)]
        sizes = [
            int(each.parts["size"][np.isin(each.parts["pool"], (b"weights", b"lumispheres"))].sum())
            for each in shards
            if each.meta.get("coverage", 0) > 0.9
        ]
        total = scene.manifest.representations[name].bytes / 1e6
        rows.append([name, statistics.mean(sizes) / 4e3, max(sizes) / 4e3, total])
    return rows


def _frames(bench: Bench, city: str, scene) -> None:
    """Along the slow orbit, so that occlusion has its history. The techniques take turns."""
    plain = {"without": ["shadows"]}
    variants = {name: (name, plain) for name in ("geometry", "mesh", *_techniques(bench))}
    variants["terrain alone"] = ("mesh", plain | {"layers": ["ground"]})
    for lookup in ("cell", "pixel"):
        variants[f"lta, lookup by {lookup}"] = ("lta", plain | {"look": {"lta.lookup": lookup}})
    variants |= {f"{name}, with shadows": (name, {}) for name in ("mesh", "lta")}
    stats = {name: [] for name in variants}
    with ExitStack() as stack:
        drawings = {
            name: stack.enter_context(scenes.renderer(scene, technique, **options))
            for name, (technique, options) in variants.items()
        }
        for orbit in zip(*(scenes.cameras(scene, i * ORBIT_STEP) for i in range(4)), strict=True):
            for name, drawing in drawings.items():
                frames = [drawing.render(camera).stats for camera in orbit][1:]
                stats[name].append(sorted(frames, key=lambda frame: frame["frame_ms"])[1])

    def mean(name: str, key: str) -> float:
        return float(statistics.mean(frame[key] for frame in stats[name]))

    rows = [
        [
            *(name, mean(name, "frame_ms"), mean("geometry", "frame_ms") / mean(name, "frame_ms")),
            *(mean(name, "triangles"), mean(name, "points")),
        ]
        for name in variants
    ]
    bench.table(["", "Frame, ms", "Speed-up", "Triangles", "Points"], rows)


def _bake(bench: Bench, city: str, scene) -> None:
    """The tile in the middle of the city, from opening the device to publishing its shard."""
    entry, catalog = scene.manifest.representations["lta"], bench.work / city / "scene.h5"
    keys, folder = entry.declaration, catalog.with_suffix(".data")
    level = int(np.log2(entry.info["texel"])) + 8
    tile = Cell(level, *(int(sum(entry.bounds[i::3]) / 2 // 2**level) for i in (0, 1)))
    trees = {
        name: Finished(Built(keys, *read_built(scene, name, folder), {}))
        for name in ("city", "ground")
    }
    recipe = Recipe(Hemisphere(keys.directions), keys.samples, entry.info["lift"])
    snapshot = Snapshot(catalog, folder)
    setting = setting_of(snapshot, trees, tile, entry.info["texel"] / keys.samples, None)
    seconds = {}
    for _ in range(2):  # the first round compiles
        start = time.perf_counter()
        with setting.studio() as studio:
            studio.engine.configure(replace(studio.engine.settings, layers=frozenset(trees)))
            bake, writer = Bake(studio, tile, setting, recipe), ShardWriter()
            bake.run(writer)
            writer.publish(bench.work / f"{'0' * 32}.h5")
            seconds["the whole bake"] = time.perf_counter() - start
            bake.prepare_light()
            views, start = bake.views(recipe.hemisphere.directions), time.perf_counter()
            for _ in studio.shots(views, bake.error):
                pass
            seconds["drawing its views"] = time.perf_counter() - start
    samples = Shard.open(FolderRanges(bench.work), "0" * 32)
    for name, form, terms in (("lta", LTA, keys.terms), ("pcf", PCF, 0)):
        coding = Coding(form, recipe.hemisphere, terms, keys.quantisation, recipe.lift)
        start = time.perf_counter()
        compress(samples, samples.array("blocks"), coding)
        seconds[f"compressing, {name}"] = time.perf_counter() - start
    rows = [[name, took, took / seconds["drawing its views"]] for name, took in seconds.items()]
    bench.table(["One tile", "Seconds", "Against drawing"], rows)


def _total(bench: Bench, city: str, scene) -> None:
    shutil.rmtree(folder := bench.work / "fresh", ignore_errors=True)
    farfield.build(scenes.declare(folder, *_files(scene), ()))
    rows = []
    for names in (["lta"], ["lta", "pcf"], ["lta", "pcf", "voxels"]):
        measured = farfield_command("build", scenes.declare(folder, *_files(scene), names))
        rows.append([names[-1], measured.seconds, measured.cpu_seconds, measured.peak_bytes / 1e6])
    bench.table(["Adding", "Seconds", "CPU seconds", "Peak MB"], rows)


def _files(scene) -> list:
    datasets = scene.manifest.declaration.datasets
    return [
        datasets[name].path if name in datasets else None for name in ("dtm", "buildings", "photo")
    ]
