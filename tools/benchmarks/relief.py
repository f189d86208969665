"""Relief impostors: frames against the triangles replaced, and the choice of directions."""

from contextlib import ExitStack

import numpy as np
import pyogrio.raw
import shapely

import farfield
from farfield.catalog.payloads import mesh, relief
from farfield.catalog.scene import open_shard, shard_names
from farfield.processing.kernels.relief_directions import PROBES, THETAS, choose_views, facades_of
from farfield.processing.stages.relief.family import above_street, space_of
from tools.benchmarks.harness import side_by_side

CROP = 383_000, 3_950_600, 385_000, 3_952_600
SIZE = 640, 360


def run(bench):
    _, _, shapes, (heights,) = pyogrio.raw.read(
        bench.data("tokyo-fuji/buildings.gpkg"), bbox=CROP, columns=["height"]
    )
    plain = shapely.from_wkb(shapes)
    # The same buildings with round corners have many more triangles and look the same from afar.
    scenes = {
        "As it is": build(bench.work / "plain", plain, heights),
        "Rounded corners": build(
            bench.work / "round", shapely.buffer(plain, 0.4, quad_segs=3), heights
        ),
    }
    if bench.wants("frames"):
        frames(bench, scenes)
    if bench.wants("directions"):
        directions(bench, scenes["As it is"])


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


def frames(bench, scenes):
    rows = []
    for name, scene in scenes.items():
        middle = np.array([(CROP[0] + CROP[2]) / 2, (CROP[1] + CROP[3]) / 2, 0])
        for distance in (1800, 3600):
            camera = farfield.Camera(middle + distance * np.array([0.3, -0.75, 0.59]), middle)
            variants = {
                "geometry": {"layers": "city"},
                "mesh": {"layers": "city"},
                "relief": {"with_": "relief"},
            }
            with ExitStack() as stack:
                renderers = {
                    key: stack.enter_context(
                        farfield.Renderer(scene, SIZE, without="shadows,atmosphere", **options)
                    )
                    for key, options in variants.items()
                }
                renderers["geometry"]._engine.rule_changes["city"] = {"error_scale": 0}
                seconds = side_by_side(
                    {key: lambda r=r, c=camera: r.render(c) for key, r in renderers.items()}
                )
                exact = renderers["geometry"].render(camera)
            density = exact.stats["triangles"] / np.isfinite(exact.xyz[..., 0]).sum()
            milliseconds = [1000 * seconds[key] for key in variants]
            rows.append(
                [name, distance, density, *milliseconds, seconds["geometry"] / seconds["relief"]]
            )
    times = "The geometry, ms", "1-pixel mesh, ms", "Relief, ms"
    bench.table(
        ["2 km of Tokyo", "Distance, m", "Triangles a pixel", *times, "Geometry/relief"], rows
    )


def directions(bench, scene):
    """Evenly spaced directions get the common angle from the zenith that scores best."""
    height = np.mean(scene.catalog.page.nodes["extra"][0, mesh.ORDINARY_HEIGHT])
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


def score(facades, views):
    density = np.max([np.sin(theta) * facades.seen(probe, theta) for probe, theta in views], axis=0)
    return float(facades.areas @ (density > 0)), float(facades.areas @ density)
