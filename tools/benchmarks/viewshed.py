"""Viewsheds: against gdal_viewshed on mountains, and against a ray cast in a city."""

import os
import shutil
import subprocess
import time

import numpy as np
import pyogrio.raw
import rasterio
import shapely
from rasterio.windows import from_bounds

import farfield
from farfield.errors import FarfieldError
from tools.benchmarks.harness import farfield_command, side_by_side

SMALL = bool(os.environ.get("FARFIELD_BENCH_SMALL"))
OBSERVERS, CITY_SIDE = (10, 300) if SMALL else (100, 1000)
PLACES = {
    "Fuji's summit, 10 m up": (294_127.5, 3_915_397.5, 10),
    "A tower on its flank, 30 m": (298_007.5, 3_921_997.5, 30),
    "By a lake, 1.7 m": (297_002.5, 3_932_002.5, 1.7),
}
MARUNOUCHI = 388_000, 3_949_200


def terrain(bench):
    path = bench.data("tokyo-fuji/dtm_15m_west.tif")
    if SMALL:
        with rasterio.open(path) as file:
            window = (
                from_bounds(287_000, 3_914_000, 307_000, 3_934_000, file.transform)
                .round_offsets()
                .round_lengths()
            )
            profile = {
                "width": window.width,
                "height": window.height,
                "transform": file.window_transform(window),
            }
            with rasterio.open(
                path := bench.work / "small.tif", "w", **file.profile | profile
            ) as small:
                small.write(file.read(window=window))
    declaration = farfield.Declaration(
        datasets={"dtm": {"kind": "elevation", "path": path}},
        representations={"ground": {"kind": "terrain", "elevation": "dtm"}},
    )
    return path, farfield.build(declaration, output=bench.work / f"{path.stem}.h5")


def gdal(bench, path, x, y, height):
    if not shutil.which("gdal_viewshed"):
        raise FarfieldError("gdal_viewshed is missing; install GDAL's programs")
    place = "-ox", x, "-oy", y, "-oz", height, "-cc", 0.87
    words = "gdal_viewshed", "-q", *place, path, bench.work / "gdal.tif"
    subprocess.run(list(map(str, words)), check=True)


def seen_in(path):
    with rasterio.open(path) as file:
        return file.read(1) > 0


def mountains(bench):
    """4096 x 4096 cells of 15 m around Mt Fuji, from a file to a GeoTIFF. Farfield reads its built
    catalog, on all cores, and keeps nothing from call to call; gdal_viewshed reads the deflated
    source, on one. *The function* is timed in a running Python, and *the command* with its start.
    """
    path, scene = terrain(bench)
    output, rows = bench.work / "own.tif", []
    for name, (x, y, height) in PLACES.items():
        flags = "--observer", f"{x},{y}", "--height", height, "-o", output
        seconds = side_by_side(
            {
                "gdal": lambda x=x, y=y, h=height: gdal(bench, path, x, y, h),
                "function": lambda x=x, y=y, h=height: farfield.viewshed(
                    scene.path, (x, y), height=h, output=output
                ),
                "command": lambda flags=flags: farfield_command("viewshed", scene.path, *flags),
            },
            repeats=3,
        )
        own, other = seen_in(output), seen_in(bench.work / "gdal.tif")
        rows.append([name, 100 * own.mean(), 100 * np.mean(own == other), *seconds.values()])
    times = "gdal_viewshed, s", "The function, s", "The command, s"
    bench.table(["Observer", "Seen, %", "Cells as GDAL's, %", *times], rows)
    for name, column in ("function", 4), ("command", 5):
        worst = max(row[column] / row[3] for row in rows)
        bench.target(f"The {name}'s time against gdal_viewshed's, at worst", worst, at_most=1)

    west, south, _, east, north, _ = scene.bounds
    places = np.random.default_rng(0).uniform((west, south), (east, north), (OBSERVERS, 2))
    np.savetxt(
        listed := bench.work / "observers.csv", places, delimiter=",", header="x,y", comments=""
    )
    own = farfield_command(
        "viewshed", scene.path, "--observer", listed, "--height", 10, "-o", output
    )
    sampled, start = places[:10], time.perf_counter()
    for x, y in sampled:
        gdal(bench, path, x, y, 10)
    other = (time.perf_counter() - start) * len(places) / len(sampled)
    bench.say(
        f"{len(places)} random observers 10 m up take the command {own.seconds:.1f} s and "
        f"{own.peak_bytes / 1e6:.0f} MB. gdal_viewshed takes {other:.0f} s, "
        f"judged by the first {len(sampled)}."
    )
    bench.target(f"{len(places)} observers against gdal_viewshed", own.seconds / other, at_most=0.2)


def city(bench):
    """1 x 1 km of Tokyo's buildings on level ground at 1 m, with the device's start. The ray cast
    is Embree's, of the source's prisms.
    """
    from tests.support.sight import cast_viewshed, centres, prism_triangles

    (x, y), half = MARUNOUCHI, CITY_SIDE / 2
    box = x - half, y - half, x + half, y + half
    _, _, stored, (heights,) = pyogrio.raw.read(
        bench.data("tokyo-fuji/buildings.gpkg"), bbox=box, columns=["height"]
    )
    path = bench.work / f"city_{CITY_SIDE}.gpkg"
    if not path.exists():
        pyogrio.raw.write(
            path, stored, [heights], ["height"], geometry_type="Unknown", crs="EPSG:32654"
        )
    level = farfield.from_array(np.zeros((40, 40)), (50, 0, x - 1000, 0, -50, y + 1000), 32654)
    declaration = farfield.Declaration(
        datasets={"level": level, "all": {"kind": "buildings", "path": path, "height": "height"}},
        representations={
            "ground": {"kind": "terrain", "elevation": "level"},
            "city": {"kind": "mesh", "buildings": "all", "terrain": "ground"},
        },
    )
    scene, rows = farfield.build(declaration, output=path.with_suffix(".h5")), []
    shapes = zip(shapely.from_wkb(stored), heights, strict=True)
    floor = [
        prism_triangles(shapely.box(x + i, y + j, x + i + 100, y + j + 100), -1, 0)
        for i in range(-900, 900, 100)
        for j in range(-900, 900, 100)
    ]
    triangles = np.concatenate(
        [*floor, *(prism_triangles(shape, -1, top) for shape, top in shapes)]
    )
    for name, eye in {"In a street": (x - 110, y, 1.7), "250 m up": (x, y, 250)}.items():
        for overhangs in True, False:

            def answer(eye=eye, overhangs=overhangs):
                return farfield.viewshed(scene, eye, bounds=box, resolution=1, overhangs=overhangs)

            result, seconds = answer(), side_by_side({"": answer}, 3, 0)[""]
            cast = cast_viewshed(triangles, eye, *centres(result))
            method = "Drawn" if overhangs else "--no-overhangs"
            rows.append(
                [
                    name,
                    method,
                    100 * cast.mean(),
                    f"{100 * np.mean(cast == result.array):.2f}",
                    seconds,
                ]
            )
    bench.table(["Eye", "Method", "Seen, %", "Cells as the ray cast's, %", "Seconds"], rows)
    least = min(float(row[3]) for row in rows if row[1] == "Drawn")
    bench.target("Cells as the ray cast's", least, at_least=99, unit="%")


PARTS = [mountains, city]
