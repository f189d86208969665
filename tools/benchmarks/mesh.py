"""Tokyo's buildings: the build against a Python loop, ten copies of it, frames against PyVista."""

import shutil
import statistics
import time
from pathlib import Path

import mapbox_earcut
import numpy as np
import pyogrio.raw
import shapely

import farfield
from tools.benchmarks.harness import (
    Bench,
    farfield_command,
    measure,
    require_peers,
    side_by_side,
)

FOOTPRINTS = "tokyo-fuji/buildings.gpkg"
SIZE = (1280, 720)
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

[recipes.drawn]
representations = ["city"]
"""
# Each place looks towards the middle of the data, where there is most to draw.
PLACES = {
    "Shinjuku": (382_600, 3_950_400),
    "Kanda": (388_900, 3_950_700),
    "Roppongi": (385_300, 3_947_200),
}


def run(bench: Bench) -> None:
    if bench.wants("build"):
        _build(bench)
    if bench.wants("scaling"):
        _scaling(bench)
    if bench.wants("frames"):
        _frames(bench)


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


def _declared(folder: Path, footprints: Path) -> Path:
    folder.mkdir(exist_ok=True)
    (folder / "scene.toml").write_text(DECLARATION.format(path=footprints), encoding="utf-8")
    return folder / "scene.toml"


def _fresh_build(folder: Path, footprints: Path, *recipe: str):
    shutil.rmtree(folder, ignore_errors=True)
    return farfield_command("build", _declared(folder, footprints), *recipe)


def _warm_kernels(bench: Bench) -> None:
    meta, _, wkb, columns = pyogrio.raw.read(bench.data(FOOTPRINTS), max_features=300)
    _write(few := bench.work / "few.gpkg", meta, wkb, columns)
    farfield.build(
        _declared(bench.work / "few", few), output=bench.work / f"few/{time.time_ns()}.h5", jobs=1
    )
    shutil.rmtree(bench.work / "few")


def _write(path: Path, meta, wkb, columns, append: bool = False) -> None:
    options = {"crs": meta["crs"], "geometry_type": "Unknown", "append": append}
    pyogrio.raw.write(
        path, wkb, columns, meta["fields"], layer_options={"SPATIAL_INDEX": "NO"}, **options
    )


def _row(name: str, measured, against) -> list[object]:
    memory = f"{measured.peak_bytes / 1e9:.2f}"
    return [
        name,
        measured.seconds,
        measured.cpu_seconds,
        memory,
        measured.seconds / against.seconds,
    ]


def _build(bench: Bench) -> None:
    _warm_kernels(bench)
    path = bench.data(FOOTPRINTS)
    loop = measure(_only_extrude, path)
    both = _fresh_build(bench.work / "tokyo", path)
    rows = [
        _row("Python loop", loop, loop),
        _row("`farfield build`: mesh and semantics", both, loop),
    ]
    bench.table(
        ["148,282 footprints", "Seconds", "CPU seconds", "Peak GB", "Time against the loop"], rows
    )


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


def _scaling(bench: Bench) -> None:
    _warm_kernels(bench)
    large = ten_copies(bench)
    one = _fresh_build(bench.work / "tokyo", bench.data(FOOTPRINTS))
    ten = _fresh_build(bench.work / "ten", large)
    shutil.rmtree(bench.work / "ten")
    rows = [_row("Tokyo", one, one), _row("Ten copies", ten, one)]
    bench.table(
        ["Mesh and semantics", "Seconds", "CPU seconds", "Peak GB", "Time against one"], rows
    )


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


def _frames(bench: Bench) -> None:
    require_peers("pyvista")
    import pyvista

    path = bench.data(FOOTPRINTS)
    scene = farfield.build(_declared(bench.work / "frames", path), "drawn")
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
    with farfield.Renderer(scene, SIZE, without="shadows", look={"city.floor": False}) as renderer:
        for name, (eye, way) in cameras(path).items():
            walks = [iter(eye + 0.2 * np.arange(99)[:, None] * way * (1, 1, 0)) for _ in range(2)]
            counts = []

            def ours(walk=walks[0], way=way, counts=counts):
                at = next(walk)
                counts.append(renderer.render(farfield.Camera(at, at + way)).stats["triangles"])

            def theirs(walk=walks[1], way=way):
                at = next(walk) - origin
                plotter.camera_position = [at, at + way, (0, 0, 1)]
                plotter.camera.view_angle, plotter.camera.clipping_range = 60, (1, 15_000)
                plotter.render()
                plotter.screenshot(return_img=True)

            seconds = side_by_side({"ours": ours, "theirs": theirs}, repeats=3, warm_up=2)
            times = [1000 * seconds["ours"], 1000 * seconds["theirs"]]
            rows.append([name, int(statistics.median(counts)), *times, times[1] / times[0]])
    plotter.close()
    bench.say(f"PyVista draws all {len(triangles):,} triangles. Neither draws ground or shadows.")
    bench.table(["View", "Triangles", "Farfield ms", "PyVista ms", "Times faster"], rows)
