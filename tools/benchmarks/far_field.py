"""The far field's techniques against the geometry: error, flicker, bytes, frames and bakes."""

import shutil
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

import farfield
from farfield.catalog.far_field.payload import Hemisphere
from farfield.catalog.lightfield.payload import LTA, PCF
from farfield.catalog.ranges import FolderRanges
from farfield.catalog.scene import open_shard, shard_names
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.capture import Snapshot
from farfield.processing.far_field.bake_plan import bake_scene_of
from farfield.processing.far_field.cells import TreeWalker
from farfield.processing.lightfield.baking import BakeOptions, TileBaker
from farfield.processing.lightfield.encoding import CodecOptions, compress
from farfield.processing.publish import read_built
from farfield.processing.quadtree import QuadCell
from farfield.processing.stage import BuiltRepresentation
from tools.benchmarks import far_scenes as scenes
from tools.benchmarks.harness import farfield_command, side_by_side, stirred

ANGLES = (190, 35), (65, 20), (310, 60), (140, 28)
SMALL, SMALL_FOV = (640, 360), 32.2
"""The middle of a picture of 1280 x 720 and 60 degrees."""
ORBIT_STEP = np.radians(0.03)
"""A turn in 200 seconds, at 60 frames a second."""
MAX_KB_A_CELL = {"lta": 140, "pcf": 90}
COFFEE_BREAK_MINUTES = 10


def bake(bench):
    """Each far field is added in turn to Tokyo's built mesh and terrain by `farfield build`,
    start-up included. `pcf` reuses the samples of `lta`. Then one tile of four cells in the middle
    of the city is baked alone, from opening the device to publishing its shard, against drawing
    and reading back its 37 views with everything loaded.
    """
    shutil.rmtree(bench.work / "tokyo", ignore_errors=True)
    farfield_command("build", scenes.tokyo(bench, ()))
    names, built = list(scenes.TECHNIQUES), {}
    for count, name in enumerate(names, start=1):
        built[name] = farfield_command("build", scenes.tokyo(bench, names[:count]))
    scene = farfield.open(bench.work / "tokyo" / "scene.h5")
    entries = scene.manifest.representations
    bench.table(
        ["Adding", "Seconds", "CPU seconds", "Peak memory, MB", "On disk, MB"],
        [
            [name, each.seconds, each.cpu_seconds, each.peak_bytes / 1e6, entries[name].bytes / 1e6]
            for name, each in built.items()
        ],
    )
    minutes = built["lta"].seconds / 60
    bench.target("Tokyo's light field", minutes, at_most=COFFEE_BREAK_MINUTES, unit="minutes")

    seconds = one_tile(scene, bench.work)
    ratios = {name: took / seconds["Drawing its views"] for name, took in seconds.items()}
    bench.table(
        ["One tile", "Seconds", "Against drawing"], [[n, seconds[n], ratios[n]] for n in ratios]
    )
    bench.target("A bake against drawing its views", ratios["The whole bake"], at_most=1.5)
    for name in MAX_KB_A_CELL:
        ratio = ratios[f"Compressing, {name}"]
        bench.target(f"Compression against drawing the views, {name}", ratio, at_most=1.5)


def tokyo(bench):
    """148,282 extruded buildings, whole, from four sides and heights at 1280 x 720 with no haze.
    *The geometry* is every building at its finest, with occlusion on; the reference is that at
    4 x 4 samples. `flat` is the buildings flattened into a plain texture. FLIP is the mean over the
    city's pixels, with shadows. Flicker is their mean second difference in time, in levels of 255,
    on an orbit of 0.03 degrees a frame; it and the frame time, terrain included, are measured with
    no shadows. Bytes are those of a first frame with no terrain, towers included. The table has
    the means of the views.
    """
    compare(bench, farfield.build(scenes.tokyo(bench)), "Tokyo")


def textured(bench):
    """The same on a generated city of 8,192 houses with gabled roofs, every face textured."""
    compare(bench, farfield.build(scenes.textured_city(bench)), "textured")


def angles(bench):
    """The generated textured city from every side and height, at 640 x 360 with shadows and no
    haze, from 3.1 km (5 m a pixel) and from 5 km. FLIP is against the geometry at 4 x 4 samples.
    Colour is the worst channel's mean over the city, in linear light, against the same picture.
    """
    scene = farfield.build(scenes.textured_city(bench, ("lta", "voxels", "relief")))
    layers = {name: ["ground", "city", name] for name in ("lta", "voxels", "relief")}
    from_all_sides(bench, scene, "city", ["ground", "city"], layers, (3100, 5000))


def whole_city(bench):
    """The same on Tokyo from 5 and 9 km, with the light field that `headline build` has left."""
    scene = farfield.open(bench.work.parent / "headline" / "scene.h5")
    entries = scene.manifest.representations
    kinds = {name: entry.declaration.kind for name, entry in entries.items()}
    far = next(name for name in kinds if kinds[name] == "lightfield")
    near = [name for name in kinds if kinds[name] in ("terrain", "mesh")]
    city = entries[far].declaration.replaces
    from_all_sides(bench, scene, city, near, {"lta": [*near, far]}, (5000, 9000))


def from_all_sides(bench, scene, city, near, far, distances):
    low, high = np.reshape(scene.manifest.representations[city].bounds, (2, 3))
    middle = np.append((low + high)[:2] / 2, low[2])
    places = [(distance, *angle) for distance in distances for angle in ANGLES]
    views = [scenes.seen_from(middle, *place, fov=SMALL_FOV) for place in places]

    def opened(layers, *, finest=False, **options):
        kinds = {scene.manifest.representations[name].declaration.kind for name in layers}
        options |= {"with_": kinds & {"lightfield", "voxels", "relief"}, "without": "atmosphere"}
        drawing = farfield.Renderer(scene, SMALL, layers=layers, memory="2G", **options)
        drawing._engine.rule_changes = {city: {"error_scale": 0}} if finest else {}
        return drawing

    with opened(near, finest=True, supersample=4) as drawing:
        references = [
            (frame.color, scenes.with_streets(frame.layer == frame.layers.index(city)))
            for frame in map(drawing.render, views)
        ]
    rows, errors, colours, seconds = [], [], [], []
    with ExitStack() as stack:
        drawings = {"geometry": opened(near, finest=True), "mesh": opened(near)}
        drawings |= {name: opened(layers) for name, layers in far.items()}
        drawings = {name: stack.enter_context(each) for name, each in drawings.items()}
        for place, view, (reference, mask) in zip(places, views, references, strict=True):
            pictures = {name: each.render(view).color for name, each in drawings.items()}
            errors.append({n: scenes.flip(reference, each, mask) for n, each in pictures.items()})
            colours.append({n: scenes.colour(reference, p, mask) for n, p in pictures.items()})
            seconds.append(side_by_side({n: stirred(d, view) for n, d in drawings.items()}, 3))
            figures = errors[-1], colours[-1], seconds[-1]
            cells = (
                "{:.3f}, {:.1%}, {:.3f} s".format(*(each[name] for each in figures))
                for name in drawings
            )
            rows.append([*place, *cells])
    bench.say("Each cell has FLIP, the error in colour, and the frame's time.")
    bench.table(["Distance, m", "Azimuth", "Elevation", *map(scenes.LABELS.get, drawings)], rows)
    worst = max(each["lta"] / each["geometry"] for each in errors)
    bench.target("The light field's FLIP against the geometry's", worst, at_most=1)
    gain = np.median([each["geometry"] / each["lta"] for each in seconds])
    bench.target("The light field's speed against the geometry's", gain, at_least=4)
    if "voxels" in far:
        worst = 100 * max(each["voxels"] for each in colours)
        bench.target("The voxels' mean colour", worst, at_most=3, unit="%")
    if "relief" in far:
        worst = max(each["relief"] / each["mesh"] for each in errors)
        bench.target("Relief's FLIP against the mesh's", worst, at_most=1)


def compare(bench, scene, city):
    names = [
        "geometry",
        "mesh",
        *(n for n in scenes.TECHNIQUES if n in scene.manifest.representations),
    ]
    views = scenes.cameras(scene)
    masks = scenes.city_pixels(scene, views)
    errors = flips(scene, names, views, masks)
    flicker, frame_ms = orbits(scene, names, masks)
    loaded = {name: np.array([megabytes(scene, name, view) for view in views]) for name in names}
    columns = errors, flicker, loaded, frame_ms
    bench.table(
        ["Technique", "FLIP", "Flicker", "Loaded, MB", "Frame, ms"],
        [[scenes.LABELS[name], *(each[name].mean() for each in columns)] for name in names],
    )
    bench.say(f"The terrain alone takes {frame_ms['ground'].mean():.1f} ms of each frame.")
    for name, most in MAX_KB_A_CELL.items():
        case = f"{city}, {name}"
        for other in ("flat", "geometry"):
            share = (errors[name] / errors[other]).max()
            bench.target(f"FLIP against {other}: {case}", share, at_most=1)
        share = (flicker[name] / flicker["geometry"]).max()
        bench.target(f"Flicker against the geometry: {case}", share, at_most=0.5)
        gain = (frame_ms["geometry"] / frame_ms[name]).min()
        bench.target(f"Faster than the geometry: {case}", gain, at_least=3)
        gain = (loaded["geometry"] / loaded[name]).min()
        bench.target(f"Fewer bytes than the geometry: {case}", gain, at_least=10)
        bench.target(f"Largest cell: {case}", largest_cell(scene, name), at_most=most, unit="KB")


def flips(scene, names, views, masks):
    with scenes.renderer(scene, "geometry", supersample=4) as drawing:
        references = [drawing.render(camera).color for camera in views]
    errors = {}
    for name in names:
        with scenes.renderer(scene, name) as drawing:
            pictures = [drawing.render(camera).color for camera in views]
        errors[name] = np.array(list(map(scenes.flip, references, pictures, masks)))
    return errors


def orbits(scene, names, masks):
    """Flicker and frame times. An orbit's first frame loads, and gives occlusion its history."""
    flicker, frame_ms = ({name: np.zeros(len(masks)) for name in [*names, "ground"]} for _ in "ab")
    steps = [scenes.cameras(scene, step * ORBIT_STEP) for step in range(5)]
    with ExitStack() as stack:
        drawings = {name: stack.enter_context(unshadowed(scene, name)) for name in names}
        drawings["ground"] = stack.enter_context(unshadowed(scene, "mesh", layers=["ground"]))
        for index, (mask, *orbit) in enumerate(zip(masks, *steps, strict=True)):
            for name, drawing in drawings.items():
                frames = [drawing.render(camera) for camera in orbit][-3:]
                flicker[name][index] = scenes.flicker(*(frame.color for frame in frames), mask)
                frame_ms[name][index] = np.median([frame.stats["frame_ms"] for frame in frames])
    return flicker, frame_ms


def unshadowed(scene, name, **options):
    return scenes.renderer(scene, name, without=["shadows"], **options)


def megabytes(scene, name, camera):
    with unshadowed(scene, name, layers=["city", *{name} & set(scenes.TECHNIQUES)]) as drawing:
        return drawing.render(camera).stats["loaded_bytes"] / 1e6


def largest_cell(scene, name):
    """In KB: a quarter of all that four sibling cells share."""
    tables = (open_shard(scene, shard).parts for shard in shard_names(scene, name))
    own = (b"weights", b"lumispheres")
    return max(int(parts["size"][np.isin(parts["pool"], own)].sum()) for parts in tables) / 4e3


def one_tile(scene, work):
    entry, folder = scene.manifest.representations["lta"], scene.path.with_suffix(".data")
    keys, level = entry.declaration, int(np.log2(entry.info["texel"])) + 8
    tile = QuadCell(level, *(int(sum(entry.bounds[i::3]) / 2 // 2**level) for i in (0, 1)))
    trees = {
        name: TreeWalker(BuiltRepresentation(keys, *read_built(scene, name, folder), {}))
        for name in ("city", "ground")
    }
    recipe = BakeOptions(Hemisphere(keys.directions), keys.samples, entry.info["lift"])
    snapshot, name = Snapshot(scene.path, folder), "0" * 32
    setting = bake_scene_of(snapshot, trees, tile, entry.info["texel"] / keys.samples, None)
    whole, bare = [], []
    for _ in range(3):  # the first round compiles
        start = time.perf_counter()
        with setting.bake_renderer() as bake_renderer:
            bake_renderer.engine.configure(
                replace(bake_renderer.engine.settings, layers=frozenset(trees))
            )
            baking, writer = TileBaker(bake_renderer, tile, setting, recipe), ShardWriter()
            baking.run(writer)
            writer.publish(work / f"{name}.h5")
            whole.append(time.perf_counter() - start)
            baking.prepare_light()
            views, start = baking.views(recipe.hemisphere.directions), time.perf_counter()
            for _ in bake_renderer.iter_views(views, baking.error):
                pass
            bare.append(time.perf_counter() - start)
    samples = Shard.open(FolderRanges(work), name)

    def compression(form, terms):
        coding = CodecOptions(form, recipe.hemisphere, terms, keys.quantisation, recipe.lift)
        return lambda: compress(samples, samples.array("blocks"), coding)

    codecs = {
        "Compressing, lta": compression(LTA, keys.terms),
        "Compressing, pcf": compression(PCF, 0),
    }
    drawing = {"Drawing its views": np.mean(bare[1:]), "The whole bake": np.mean(whole[1:])}
    return drawing | side_by_side(codecs, repeats=2)


PARTS = [angles, whole_city, bake, tokyo, textured]
