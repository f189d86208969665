"""Tokyo's buildings: the build against a Python loop, ten copies of it, frames against PyVista."""

import shutil
import statistics
from pathlib import Path

import mapbox_earcut
import numpy as np
import pyogrio.raw
import shapely

import farfield
from tools.benchmarks.harness import (
    PLAIN_LOOK,
    Bench,
    Measured,
    farfield_command,
    measure,
    require_peers,
    side_by_side,
)

FOOTPRINTS = "tokyo-fuji/buildings.gpkg"
SIZE = (1280, 720)
BUILD_COLUMNS = ["Work", "Seconds", "CPU seconds", "Peak GB"]
DECLARATION = """
[datasets.footprints]
kind = "buildings"
path = '{path}'
height = "height"

[representations.city]
kind = "mesh"
buildings = "footprints"

[representations.info]
kind = "semantics"
features = "footprints"
"""
# Each place looks towards the middle of the data, where there is most to draw.
PLACES = {
    "Shinjuku": (382_600, 3_950_400),
    "Kanda": (388_900, 3_950_700),
    "Roppongi": (385_300, 3_947_200),
}


def extrude_in_a_loop(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """What a user would write: walls edge by edge, and roofs by earcut."""
    _, _, wkb, (heights,) = pyogrio.raw.read(path, columns=["height"])
    vertices, triangles = [], []
    for shape, height in zip(shapely.from_wkb(wkb), heights, strict=True):
        for polygon in getattr(shape, "geoms", [shape]):
            rings = [ring.coords[:-1] for ring in [polygon.exterior, *polygon.interiors]]
            points = [point for ring in rings for point in ring]
            first, count = len(vertices), len(points)
            vertices += [(x, y, z) for z in (0.0, height) for x, y in points]
            start = first
            for ring in rings:
                for index in range(len(ring)):
                    a, b = start + index, start + (index + 1) % len(ring)
                    triangles += [(a, b, b + count), (a, b + count, a + count)]
                start += len(ring)
            ends = np.cumsum([len(ring) for ring in rings], dtype=np.uint32)
            roof = mapbox_earcut.triangulate_float64(np.array(points), ends)
            triangles += (roof.reshape(-1, 3) + first + count).tolist()
    return np.array(vertices), np.array(triangles)


def _only_extrude(path: Path) -> None:
    extrude_in_a_loop(path)


def declared(folder: Path, footprints: Path) -> Path:
    folder.mkdir(exist_ok=True)
    (folder / "scene.toml").write_text(DECLARATION.format(path=footprints), encoding="utf-8")
    return folder / "scene.toml"


def _fresh_build(folder: Path, footprints: Path) -> Measured:
    shutil.rmtree(folder, ignore_errors=True)
    return farfield_command("build", declared(folder, footprints))


def _warm_kernels(bench: Bench) -> None:
    meta, _, wkb, columns = pyogrio.raw.read(bench.data(FOOTPRINTS), max_features=300)
    _write(few := bench.work / "few.gpkg", meta, wkb, columns)
    shutil.rmtree(bench.work / "few", ignore_errors=True)
    farfield.build(declared(bench.work / "few", few), jobs=1)


def _write(path: Path, meta, wkb, columns, append: bool = False) -> None:
    options = {"crs": meta["crs"], "geometry_type": "Unknown", "append": append}
    pyogrio.raw.write(
        path, wkb, columns, meta["fields"], layer_options={"SPATIAL_INDEX": "NO"}, **options
    )


def _row(name: str, measured: Measured) -> list[object]:
    return [name, measured.seconds, measured.cpu_seconds, measured.peak_bytes / 1e9]


def build(bench: Bench) -> None:
    """Tokyo's 148,282 footprints, with no terrain and with the kernels compiled.

    `farfield build` makes the mesh and the semantics on all cores, and its start-up counts. The
    loop reads the same file and extrudes it with shapely and earcut; its imports do not count.
    They take turns, and each row is the median of three. Memory is the sum over all processes.
    """
    _warm_kernels(bench)
    path = bench.data(FOOTPRINTS)
    turns = [
        (measure(_only_extrude, path), _fresh_build(bench.work / "tokyo", path)) for _ in range(3)
    ]
    loop, ours = (sorted(runs, key=lambda run: run.seconds)[1] for runs in zip(*turns, strict=True))
    bench.table(BUILD_COLUMNS, [_row("Python loop", loop), _row("`farfield build`", ours)])
    bench.target("Tokyo's build against the loop", loop.seconds / ours.seconds, at_least=1)
    peak = max(run.peak_bytes for _, run in turns)
    bench.target("Memory of Tokyo's build", peak / 1e9, at_most=2, unit="GB")


def ten_copies(bench: Bench) -> Path:
    """In one file, five across and two up."""
    path = bench.work / "ten.gpkg"
    if not path.exists():
        meta, _, wkb, columns = pyogrio.raw.read(bench.data(FOOTPRINTS))
        shapes, partial = shapely.from_wkb(wkb), bench.work / "partial.gpkg"
        for copy in range(10):
            shift = (10_100 * (copy % 5), 7_600 * (copy // 5))
            moved = shapely.transform(shapes, lambda xy, shift=shift: xy + shift)
            _write(partial, meta, shapely.to_wkb(moved), columns, append=copy > 0)
        partial.rename(path)
    return path


def scaling(bench: Bench) -> None:
    """The same build of Tokyo, and of one file with ten copies of it side by side."""
    _warm_kernels(bench)
    large = ten_copies(bench)
    one = _fresh_build(bench.work / "tokyo", bench.data(FOOTPRINTS))
    ten = _fresh_build(bench.work / "ten", large)
    shutil.rmtree(bench.work / "ten")
    bench.table(BUILD_COLUMNS, [_row("Tokyo", one), _row("Ten copies", ten)])
    bench.target("Time of ten copies against one", ten.seconds / one.seconds, at_most=12)
    bench.target("Memory of ten copies", ten.peak_bytes / 1e9, at_most=2, unit="GB")
    bench.say(f"Ten copies take {ten.peak_bytes / one.peak_bytes:.2f} times the memory of one.")


def cameras(path: Path) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Near each place, the eye with the longest view down a street, and one on a high roof."""
    _, _, wkb, (heights,) = pyogrio.raw.read(path, columns=["height"])
    shapes = shapely.from_wkb(wkb)
    tree, middle = shapely.STRtree(shapes), shapely.total_bounds(shapes).reshape(2, 2).mean(axis=0)
    random, found = np.random.default_rng(0), {}
    for name, place in PLACES.items():
        heading = np.arctan2(*(middle - place)[::-1])
        eyes = place + random.uniform(-150, 150, (4000, 2))
        angles = heading + random.uniform(-0.7, 0.7, len(eyes))
        ways = np.column_stack([np.cos(angles), np.sin(angles)])
        for reach in range(400, 0, -25):
            sights = shapely.linestrings(np.stack([eyes, eyes + reach * ways], axis=1))
            blocked = tree.query(sights, "dwithin", 2.5)[0]
            if len(clear := np.setdiff1d(np.arange(len(eyes)), blocked)):
                break
        found[f"{name}, street"] = np.append(eyes[clear[0]], 1.7), np.append(ways[clear[0]], 0.05)
        near = tree.query(shapely.Point(place).buffer(200))
        roof = near[np.argsort(heights[near], kind="stable")[int(0.99 * len(near))]]
        way = np.array([np.cos(heading), np.sin(heading)])
        outline = shapely.get_coordinates(shapes[roof])
        edge = outline[(outline @ way).argmax()]
        found[f"{name}, roof at {heights[roof]:.0f} m"] = (
            np.append(edge, heights[roof] + 1.7),
            np.append(way, -0.1),
        )
    return found


def frames(bench: Bench) -> None:
    """Complete frames of Tokyo at 1280 x 720, from three streets and three high roofs.

    Each is the median of five after two to warm up, and the eye moves 0.2 m each time. PyVista
    draws all the buildings. Both light plain walls and roofs, and read back. Neither draws ground,
    windows, shadows or haze.
    """
    require_peers("pyvista")
    import pyvista

    path = bench.data(FOOTPRINTS)
    scene = farfield.build(declared(bench.work / "tokyo", path))
    if not (cached := bench.work / "extruded.npz").exists():
        np.savez(cached, *extrude_in_a_loop(path))
    vertices, triangles = np.load(cached).values()
    origin = np.append(vertices[:, :2].mean(axis=0), 0)
    plotter = pyvista.Plotter(off_screen=True, window_size=SIZE)
    plotter.disable_anti_aliasing()
    plotter.add_mesh(
        pyvista.PolyData.from_regular_faces((vertices - origin).astype(np.float32), triangles)
    )
    plotter.show(auto_close=False)

    rows = []
    look = {"city.floor": False, "city.facades": False}
    with farfield.Renderer(scene, SIZE, without=PLAIN_LOOK, look=look) as renderer:
        for name, (eye, way) in cameras(path).items():
            walks = [iter(eye + 0.2 * np.arange(99)[:, None] * way * (1, 1, 0)) for _ in range(2)]
            counts = []

            def ours(walk=walks[0], way=way, counts=counts):
                at = next(walk)
                frame = renderer.render(farfield.Camera(at, at + way))
                counts.append(frame.stats["triangles"])
                return frame.color

            def theirs(walk=walks[1], way=way):
                at = next(walk) - origin
                plotter.camera_position = [at, at + way, (0, 0, 1)]
                plotter.camera.view_angle, plotter.camera.clipping_range = 60, (1, 15_000)
                plotter.render()
                plotter.screenshot(return_img=True)

            seconds = side_by_side({"ours": ours, "theirs": theirs}, repeats=5, warm_up=2)
            times = [1000 * seconds["ours"], 1000 * seconds["theirs"]]
            rows.append([name, int(statistics.median(counts)), *times, times[1] / times[0]])
    plotter.close()
    bench.say(f"PyVista draws all {len(triangles):,} triangles.")
    bench.table(["View", "Triangles", "Farfield ms", "PyVista ms", "Times faster"], rows)
    for place, goal in (("street", 15), ("roof", 5)):
        worst = min(row[-1] for row in rows if f", {place}" in row[0])
        bench.target(f"The worst {place} view against PyVista", worst, at_least=goal)


PARTS = [build, scaling, frames]
