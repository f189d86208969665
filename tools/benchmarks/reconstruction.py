"""Reconstruction: quality against footprints, the cost of the constraints, and scaling."""

import json
import shutil
import statistics
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyogrio
import rasterio
import shapely

import farfield
from farfield.catalog.reconstruction import Reconstruction
from farfield.catalog.scene import open_shard, shard_names
from farfield.demo.landscape import MapRect
from farfield.demo.terrain import write_geotiff
from farfield.demo.village import PLOT, houses_on_plots, survey_village
from farfield.processing.build import run_build
from farfield.processing.reconstruction.model_shards import holds_models, models_in
from farfield.processing.reconstruction.settings import settings_for
from farfield.processing.reconstruction.simplification.half_edges import triangles_of
from farfield.processing.reconstruction.terrain_constraints import shape_surface
from tools.benchmarks.harness import measure

REFERENCES = {
    "delft": ("delft/dsm_50cm.tif", "delft/bgt_pand.sqlite"),
    "gothenburg": ("gothenburg/DSM_KRbig.tif", "gothenburg/buildings.shp"),
}
THESIS_SAMPLES_A_SECOND = 30_000


class Quality(NamedTuple):
    found: float
    right: float
    roof_error: float
    reduction: float
    """The grid's triangles for each of the roofs and walls, within the blocks."""
    closed_reduction: float
    """With the floors, which are never seen."""
    overall_reduction: float


def compare_with_footprints(solids, surface, footprints):
    """Within the reference's blocks: its footprints with the yards between them, and 2 m around."""
    with rasterio.open(surface) as file:
        heights, extent = file.read(1, masked=True), shapely.box(*file.bounds)
        rows, columns = np.nonzero(~np.ma.getmaskarray(heights))
        x, y = map(np.asarray, file.xy(rows, columns))
        z, pixel = heights.data[rows, columns], file.res[0] * file.res[1]
    reference = shapely.union_all(shapely.from_wkb(pyogrio.raw.read(footprints)[2]))
    closed = shapely.get_parts(reference.buffer(10).buffer(-8))
    blocks = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(closed))) & extent
    reference &= extent
    modelled = shapely.union_all([solid.footprint() for solid in solids]) & blocks
    both = modelled & reference

    tops = np.concatenate([solid.vertices[solid.top_faces] for solid in solids])
    on = shapely.contains_xy(both, x, y)
    tree = shapely.STRtree(shapely.polygons(tops[..., :2]))
    sample, top = tree.query(shapely.points(x[on], y[on]), "intersects")
    normals = np.cross(tops[top, 1] - tops[top, 0], tops[top, 2] - tops[top, 0])
    offsets = np.column_stack([x, y, z])[on][sample] - tops[top, 0]
    errors = np.abs((offsets * normals).sum(axis=1) / normals[:, 2])

    def count(triangles_of_solid):
        middles = np.concatenate([s.corners()[triangles_of_solid(s)].mean(axis=1) for s in solids])
        return shapely.contains_xy(blocks, middles[:, :2]).sum(), len(middles)

    (seen, all_seen), (floors, _) = (
        count(lambda solid: solid.visible_triangles()),
        count(lambda solid: solid.floor_triangles()),
    )
    grid = 2 * blocks.area / pixel
    shares = both.area / reference.area, both.area / modelled.area
    return Quality(
        *shares, np.median(errors), grid / seen, grid / (seen + floors), 2 * len(z) / all_seen
    )


def build(folder, surface):
    """From nothing, with every default. Returns the scene."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    declaration = {
        "datasets": {"dsm": {"kind": "elevation", "path": str(surface)}},
        "representations": {"roofs": {"kind": "reconstruction", "surface": "dsm"}},
    }
    (folder / "scene.json").write_text(json.dumps(declaration))
    # `farfield.build` would work in a child, whose memory would be added to this process's.
    return farfield.open(run_build(folder / "scene.json", jobs=1).catalog)


def solids_of(scene):
    shards = (open_shard(scene, name) for name in shard_names(scene, "roofs"))
    return [model.solid for shard in shards if holds_models(shard) for model in models_in(shard)]


def quality(bench):
    """Every default and no ground model, against surveyed footprints: Delft 0.5 m, Gothenburg 1 m.

    The blocks are the reference footprints with the gaps under 20 m and the yards between them,
    and 2 m around. The roof error is vertical, at the samples inside both footprints. The ratios
    set the grid's two triangles a sample against those of the roofs and walls. The defaults were
    tuned on these two rasters and on generated towns.
    """
    rows = []
    for name, files in REFERENCES.items():
        surface, footprints = map(bench.data, files)
        found = compare_with_footprints(
            solids_of(build(bench.work / name, surface)), surface, footprints
        )
        shares = f"{found.found:.1%}", f"{found.right:.1%}", f"{found.roof_error:.2f} m"
        rows.append([name, *shares, *(f"{ratio:.1f}x" for ratio in found[3:])])
        place = name.title()
        bench.target(f"{place}: footprint area found", 100 * found.found, at_least=90, unit="%")
        bench.target(f"{place}: found area right", 100 * found.right, at_least=85, unit="%")
        bench.target(f"{place}: median roof error", found.roof_error, at_most=0.3, unit="m")
        bench.target(f"{place}: fewer triangles than the grid", found.reduction, at_least=50)
    header = ["Data", "Footprint found", "Found is right", "Median roof error", "Fewer triangles"]
    bench.table([*header, "with floors", "whole raster"], rows)


def constraints(bench):
    """The thesis's experiment: the whole surface at 4 m on one core, free and constrained.

    The ratio is of the simplification alone; detecting the shapes and writing their map has its
    own column. The thesis has 1.1x, and 30,000 samples a second on a Core 2 Quad.
    """
    rows = []
    for name, (surface, _) in REFERENCES.items():
        with rasterio.open(bench.data(surface)) as file:
            spacing = file.res[0]
            heights = (file.read(1, masked=True).filled(np.nan)[::-1] / spacing).astype(np.float32)
        settings = settings_for(Reconstruction(surface=name, tolerance=4.0), spacing)
        variants = (settings.limits._replace(constraints=0), settings.limits)
        seconds, triangles, shaping = ([], []), [0, 0], []
        for _ in range(4):
            for index, limits in enumerate(variants):
                start = time.perf_counter()
                shaped = shape_surface(heights, settings)
                middle = time.perf_counter()
                shaped.simplify(limits)
                seconds[index].append(time.perf_counter() - middle)
                shaping.append(middle - start)
                triangles[index] = len(triangles_of(shaped.mesh))
        free, held, shapes = (statistics.median(times[1:]) for times in (*seconds, shaping))
        rate = len(shaped.mesh.xyz) / held
        ratios = f"{held / free:.2f}x", round(rate, -3), f"{rate / THESIS_SAMPLES_A_SECOND:.1f}x"
        rows.append([name, *triangles, shapes, free, held, *ratios])
        bench.target(f"{name.title()}: constrained against free", held / free, at_most=1.3)
    header = ["Data", "Triangles, free", "constrained", "Shapes, s", "Free, s", "Constrained, s"]
    bench.table([*header, "Ratio", "Samples/s", "to the thesis"], rows)


def write_town(path: Path, columns: int, rows: int) -> None:
    size = (columns * PLOT, rows * PLOT)
    heights = survey_village(houses_on_plots(columns, rows), size).heights
    site = MapRect(500_000, 5_600_000, 500_000 + size[0], 5_600_000 + size[1])
    write_geotiff(path, heights[None, ::-1], site, "EPSG:32632")


def write_hall(path: Path) -> None:
    """The hardest case for memory: one block just short of being modelled on a coarser grid."""
    y, x = np.indices((900, 900))
    roof = 12 + 0.3 * np.abs(x % 20 - 10) + 4 * ((x // 60 + y // 60) % 2)
    heights = np.where((x >= 96) & (x < 686) & (y >= 96) & (y < 686), roof, 0).astype(np.float32)
    heights[(x % 190 < 8) & (y % 190 < 8)] = 0
    west, south = 256 * 1953 - 124, 256 * 21875
    write_geotiff(path, heights[None], MapRect(west, south, west + 450, south + 450), "EPSG:32632")


def timed_build(folder, surface, warm_up):
    """Seconds and facts. With one job this process does all the work, so its peak is a worker's."""
    build(folder, warm_up)
    start = time.perf_counter()
    facts = build(folder, surface).info()["representations"]["roofs"]
    return time.perf_counter() - start, facts


def scaling(bench):
    """The whole build of generated towns at 0.5 m, in one process. Roofs are a tenth of the area.

    The single block is the largest that is modelled at full resolution. What the larger town adds
    to the memory is GDAL's block cache, which has a fixed limit.
    """
    plots = {"warm-up": (2, 2), "1x": (12, 12), "10x": (48, 30)}
    for name, size in plots.items():
        if not (bench.work / f"{name}.tif").exists():
            write_town(bench.work / f"{name}.tif", *size)
    write_hall(bench.work / "one block.tif")
    rows, times, peaks = [], {}, {}
    for name in ("1x", "10x", "one block"):
        files = bench.work / "town", bench.work / f"{name}.tif", bench.work / "warm-up.tif"
        measured = measure(timed_build, *files)
        (times[name], facts), peaks[name] = measured.result, measured.peak_bytes / 1e6
        rate = round(facts["samples"] / times[name], -3)
        rows.append([name, facts["samples"], facts["buildings"], times[name], rate, peaks[name]])
    bench.table(["Area", "Samples", "Buildings", "Seconds", "Samples/s", "Peak MB"], rows)
    bench.target("Time of ten times the area", times["10x"] / times["1x"], at_most=12)
    bench.target("Memory of a worker", max(peaks.values()), at_most=500, unit="MB")


PARTS = [quality, constraints, scaling]
