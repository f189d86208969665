"""Relief impostors: frames against the triangles replaced, and the choice of directions."""

from contextlib import ExitStack

import numpy as np
import pyogrio.raw
import shapely

import farfield
from farfield.catalog.mesh import payload
from farfield.catalog.relief import payload as relief
from farfield.catalog.scene import open_shard, shard_names
from farfield.processing.relief.nodes import above_street, space_of
from farfield.processing.relief.view_selection import PROBES, THETAS, choose_views, facades_of
from tools.benchmarks.harness import side_by_side, stirred

CROP = 383_000, 3_950_600, 385_000, 3_952_600
SIZE = 640, 360
DISTANCES = 1800, 3600
SEVERAL_TRIANGLES = 3


def city(bench, name):
    """With round corners, the same buildings have many more triangles and look alike from afar."""
    _, _, shapes, (heights,) = pyogrio.raw.read(
        bench.data("tokyo-fuji/buildings.gpkg"), bbox=CROP, columns=["height"]
    )
    shapes = shapely.from_wkb(shapes)
    if name == "rounded":
        shapes = shapely.buffer(shapes, 0.4, quad_segs=3)
    return build(bench.work / name, shapes, heights)


def build(folder, shapes, heights):
    folder.mkdir(exist_ok=True)
    if not (folder / "city.gpkg").exists():
        pyogrio.raw.write(
            folder / "city.gpkg",
            shapely.to_wkb(shapes),
            [heights],
            ["height"],
            geometry_type="Unknown",
            crs="EPSG:32654",
        )
    declaration = farfield.Declaration(
        datasets={"all": {"kind": "buildings", "path": folder / "city.gpkg", "height": "height"}},
        representations={
            "city": {"kind": "mesh", "buildings": "all"},
            "far": {"kind": "relief", "replaces": "city"},
        },
    )
    return farfield.build(declaration, output=folder / "scene.h5")


def frames(bench):
    """2 km of Tokyo at 640 x 360 with no terrain, shadows or haze, as it is and with every corner
    rounded, which multiplies its triangles. *The geometry* is every building at its finest, with
    occlusion on; its triangles are counted over the pixels that it covers.
    """
    scenes = {name: city(bench, name) for name in ("plain", "rounded")}
    variants = {
        "geometry": {"layers": "city"},
        "mesh": {"layers": "city"},
        "relief": {"with_": "relief"},
    }
    middle = np.array([(CROP[0] + CROP[2]) / 2, (CROP[1] + CROP[3]) / 2, 0])
    rows, gains, growths, over_mesh = [], [], [], []
    with ExitStack() as stack:
        renderers = {
            (name, key): stack.enter_context(
                farfield.Renderer(scene, SIZE, without="shadows,atmosphere", **options)
            )
            for name, scene in scenes.items()
            for key, options in variants.items()
        }
        for name in scenes:
            renderers[name, "geometry"]._engine.rule_changes["city"] = {"error_scale": 0}
        for distance in DISTANCES:
            camera = farfield.Camera(middle + distance * np.array([0.3, -0.75, 0.59]), middle)
            seconds = side_by_side(
                {key: stirred(r, camera) for key, r in renderers.items()}, repeats=9
            )
            growths.append(seconds["rounded", "relief"] / seconds["plain", "relief"])
            for name in scenes:
                exact = renderers[name, "geometry"].render(camera)
                density = exact.stats["triangles"] / np.isfinite(exact.xyz[..., 0]).sum()
                gain = seconds[name, "geometry"] / seconds[name, "relief"]
                milliseconds = [1000 * seconds[name, key] for key in variants]
                rows.append([name, distance, density, *milliseconds, gain])
                over_mesh.append(seconds[name, "mesh"] / seconds[name, "relief"])
                gains += [gain] * bool(density >= SEVERAL_TRIANGLES)
    times = "The geometry, ms", "Mesh at 1 pixel, ms", "Relief, ms"
    bench.table(["Corners", "Distance, m", "Triangles a pixel", *times, "Geometry/relief"], rows)
    bench.target("Relief's time with rounded corners against plain", max(growths), at_most=1.1)
    bench.target("Faster than the mesh at 1 pixel, at best", max(over_mesh), at_least=3)
    name = f"Faster than the geometry, from {SEVERAL_TRIANGLES} triangles a pixel"
    bench.target(name, min(gains), at_least=5)


def directions(bench):
    """The means over the finest nodes of the same 2 km. As many evenly spaced directions get the
    common angle from the zenith that scores best for each node.
    """
    scene = city(bench, "plain")
    height = np.mean(scene.catalog.page.nodes["extra"][0, payload.ORDINARY_HEIGHT])
    scores = []
    for shard in (open_shard(scene, name) for name in shard_names(scene, "far")):
        for node in shard.nodes[1:][shard.nodes["child_count"][1:] == 0]:
            zenithal = relief.read_map(shard.part(node["parts"][0]))
            facades = facades_of(above_street(zenithal, space_of(node), height))
            chosen = choose_views(facades, 0.8, 8)
            probes = np.linspace(0, len(PROBES), len(chosen), endpoint=False).astype(int)
            even = [score(facades, [(probe, theta) for probe in probes]) for theta in THETAS]
            scores.append(
                [len(chosen), *score(facades, chosen), *max(even, key=lambda pair: pair[1])]
            )
    count, *means = np.mean(scores, axis=0).tolist()
    bench.table(
        ["Directions", "Maps a node", "Facade seen", "Seen, weighted by sin(theta)"],
        [["Chosen", count, *means[:2]], ["Evenly spaced", count, *means[2:]]],
    )
    bench.target("Facade seen, against evenly spaced directions", means[0] / means[2], at_least=1)
    bench.target("The same, weighted by sin(theta)", means[1] / means[3], at_least=1)


def score(facades, views):
    density = np.max([np.sin(theta) * facades.seen(probe, theta) for probe, theta in views], axis=0)
    return float(facades.areas @ (density > 0)), float(facades.areas @ density)


PARTS = [frames, directions]
