"""Sun hours and sky view over central Tokyo, against Embree."""

import time

import numpy as np

import farfield
from farfield.analysis.sunlight.sun_path import period_of, place_at
from farfield.catalog.traversal import StoredTree
from farfield.kinds import kind_of
from tools.benchmarks.harness import Bench, farfield_command, require_peers

MIDDLE = np.array([388_600, 3_949_900])
"""Between Otemachi's towers and the small houses of Kanda and Nihonbashi."""
DATES = "2026-06-21", "2026-12-21"
SIDE, STEP = 2000, 10
AROUND = 6000
"""Metres within which Embree is given the casters."""
TIMED_SHARE = 8
"""Embree is timed on every so many rows of cells."""


def _tokyo(bench: Bench) -> farfield.Scene:
    folder = bench.data("tokyo-fuji")
    declaration = farfield.Declaration(
        datasets={
            "dtm": {"kind": "elevation", "path": str(folder / "dtm_15m_east.tif")},
            "footprints": {"kind": "buildings", "path": str(folder / "buildings.gpkg")},
        },
        representations={
            "ground": {"kind": "terrain", "elevation": "dtm", "tolerance": 0.45, "walls": False},
            "city": {"kind": "mesh", "buildings": "footprints", "terrain": "ground"},
            "info": {"kind": "semantics", "features": "footprints"},
        },
    )
    return farfield.build(declaration, output=bench.work / "tokyo.h5")


def _embree(scene: farfield.Scene):
    """With the finest stored triangles."""
    require_peers("embreex", "pvlib")
    from tests.support.sun_rays import Rays

    parts, box = [], (*(MIDDLE - AROUND), *(MIDDLE + AROUND))
    for layer in "ground", "city":
        tree = StoredTree(scene, layer)
        read = kind_of(tree.entry.declaration).triangles.load()
        meshes = (read(tree, node) for node in tree.cut(box, lambda _: False))
        parts += (positions[indices] for positions, indices in meshes)
    return Rays(np.concatenate(parts), MIDDLE)


def _timed(function):
    wall, cpu = time.perf_counter(), time.process_time()
    return function(), time.perf_counter() - wall, time.process_time() - cpu


def compare(bench: Bench, scene: farfield.Scene, side: int) -> None:
    rays, box = _embree(scene), (*(MIDDLE - side / 2), *(MIDDLE + side / 2))
    from tests.support.sun_rays import centres

    farfield.sun_hours(scene, DATES[0], bounds=(*MIDDLE, *(MIDDLE + 9)))  # loads the kernels
    rows, chosen = [], np.random.default_rng(0).choice(side * side, 10_000, replace=False)
    for date in DATES:
        result, wall, cpu = _timed(
            lambda date=date: farfield.sun_hours(scene, date, step=STEP, bounds=box, resolution=1)
        )
        x, y = centres(result)
        (path,) = period_of(date, None, STEP).paths(place_at(scene, *MIDDLE))
        points, suns = rays.tops(x[::TIMED_SHARE], y[::TIMED_SHARE]), path.directions[::2]
        rays.clear(points[:1], suns[:1])
        peer = _timed(lambda p=points, s=suns: rays.clear(p, s))[2] * x.size / len(points)
        sample = rays.tops(x.flat[chosen], y.flat[chosen])
        off = np.abs(result.array.flat[chosen] - rays.hours(sample, scene.crs, date, 1))
        agreed = 100 * float(np.mean(off <= STEP / 60))
        rows.append([date, len(suns) * x.size / 1e6, wall, cpu, peer, cpu / peer, agreed])
        if side == SIDE:
            bench.target(f"Sun hours on {date}, CPU time against Embree's", cpu / peer, at_most=0.1)
        bench.target(f"Cells within a step on {date}", agreed, at_least=97, unit="%")
    header = ["Date", "Million rays", "Seconds", "CPU s", "Embree CPU s", "Ratio"]
    bench.table([*header, "Within a step, %"], rows)
    inner = (*(MIDDLE - side / 4), *(MIDDLE + side / 4))
    sky, wall, cpu = _timed(lambda: farfield.sky_view(scene, bounds=inner, resolution=1))
    x, y = (each.flat[chosen[:2000] // 4] for each in centres(sky))
    off = np.abs(sky.array.flat[chosen[:2000] // 4] - rays.sky_view(rays.tops(x, y)))
    bench.say(f"Sky view over {side // 2} m square takes {wall:.1f} s ({cpu:.1f} CPU s).")
    bench.target("Sky view, mean difference from Embree's", off.mean(), at_most=0.02, unit="")


def day(bench: Bench) -> None:
    """2 x 2 km at 1 m, in steps of 10 minutes, on terrain and buildings.

    Farfield's time includes reading the geometry and finding the surface. Embree's is that of the
    occlusion rays alone, through embreex, on an eighth of the rows and multiplied by eight. The
    agreement is on 10,000 cells, with pvlib's sun at every minute.
    """
    compare(bench, _tokyo(bench), SIDE)


def small(bench: Bench) -> None:
    """The same over 256 x 256 m."""
    compare(bench, _tokyo(bench), 256)


def commands(bench: Bench) -> None:
    """Whole commands, with their start, over 1 x 1 km."""
    scene, box = _tokyo(bench), ",".join(map(str, (*(MIDDLE - 500), *(MIDDLE + 500))))
    common = scene.path, "--bounds", box, "--resolution", 1, "--date", DATES[1]
    runs = {
        "A day": ["-o", bench.work / "day.tif"],
        "A year, in steps of 30 minutes": [
            "--until",
            "2027-12-20",
            "--step",
            30,
            "-o",
            bench.work / "year.tif",
        ],
        "A day, for each building": ["-o", bench.work / "buildings.csv"],
    }
    measured = {name: farfield_command("sun-hours", *common, *more) for name, more in runs.items()}
    rows = [[name, each.seconds, each.peak_bytes / 1e6] for name, each in measured.items()]
    bench.table(["Sun hours", "Seconds", "Peak MB"], rows)


PARTS = [small, day, commands]
