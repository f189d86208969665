"""Terrain against PyVista, pydelatin and forge3d, and a 16385 x 16385 one against a small one."""

import json
import shutil
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import rasterio

import farfield
from farfield.errors import FarfieldError
from farfield.vk.driver import load_loader
from tests.support.rasters import NORTH, WEST, hills, write_raster
from tests.support.surfaces import farthest, grid_triangles, scattered_on
from tests.support.terrain import build_terrain, cuts, triangles_of
from tools.benchmarks.harness import (
    PLAIN_LOOK,
    device_name,
    farfield_command,
    measure,
    measure_command,
    median_seconds,
    peer_environment,
    require_peers,
    side_by_side,
    stirred,
)
from tools.benchmarks.terrain_sources import WEST_TILE, crop, declare, generate

SIZE = 1280, 720
MB = 1e6
PEER_ERROR = 7.5
VIEWS = {
    "to Fuji over the Tanzawa hills": ((330_000, 3_935_000, 2200), (293_500, 3_915_000, 1500)),
    "from Fuji's foot, 300 m up": ((304_000, 3_911_000, 1100), (293_500, 3_915_300, 1800)),
    "along a valley, 300 m up": ((312_000, 3_942_500, 750), (330_000, 3_943_000, 400)),
}


def _samples(path):
    """x, y and z, with rows running north."""
    with rasterio.open(path) as file:
        z, transform = file.read(1)[::-1], file.transform
    x = transform.c + transform.a * (np.arange(z.shape[1]) + 0.5)
    return x, (transform.f + transform.e * (np.arange(len(z)) + 0.5))[::-1], z


def _delatin(x, y, z, error):
    """Its vertices in scene coordinates, and its triangles."""
    from pydelatin import Delatin

    tin = Delatin(np.ascontiguousarray(z[::-1]), width=len(x), height=len(y), max_error=error)
    column, row = tin.vertices[:, :2].astype(int).T
    return np.column_stack([x[column], y[row], tin.vertices[:, 2]]), tin.triangles


def _measured_error(mesh, source):
    """From the samples to the mesh, and from the mesh to the squares cut along either diagonal."""
    samples = source[: len(source) // 4, 0]
    return farthest(scattered_on(mesh, 200_000), source, farthest(samples, mesh))


def triangles(bench):
    """Each simplified level against the pydelatin mesh of the same measured error: the distance
    from the samples to the mesh, and from 200,000 points of the mesh to the grid cut along either
    diagonal. pydelatin's count is interpolated between meshes. It checks samples only, so its
    edges cut through walls and it cannot reach Delft's smallest errors; the last column takes its
    `max_error` at its word. Fuji is 700 x 700 samples, and Delft's voids are filled.
    """
    require_peers("pydelatin")
    sets = {
        "Fuji": crop(bench.data(WEST_TILE), bench.work / "fuji.tif", ((2700, 3400), (800, 1500))),
        "Delft": crop(bench.data("delft/dsm_50cm.tif"), bench.work / "delft.tif"),
    }
    rows = []
    for (name, path), goal in zip(sets.items(), (1.1, 0.7), strict=True):
        x, y, z = _samples(path)
        source = grid_triangles(x, y, z)
        ours = [triangles_of(tiles) for tiles in cuts(farfield.build(declare(path)))][:-1]
        errors = [_measured_error(mesh, source) for mesh in ours]
        asked = np.geomspace(min(errors) / 4, max(errors) * 2, len(errors) + 3)
        theirs = [points[faces] for points, faces in (_delatin(x, y, z, error) for error in asked)]
        reached = np.maximum.accumulate([_measured_error(mesh, source) for mesh in theirs])
        counts = np.log([len(mesh) for mesh in theirs])
        for mesh, error in zip(ours, errors, strict=True):
            equal, nominal = (
                round(np.exp(np.interp(np.log(error), np.log(scale), counts, left=np.nan)), 0)
                for scale in (reached, asked)
            )
            rows.append([name, error, len(mesh), equal, len(mesh) / equal, len(mesh) / nominal])
        worst = np.nanmax([row[4] for row in rows if row[0] == name])
        bench.target(f"Triangles against pydelatin's, {name}, worst level", worst, at_most=goal)
    rows = [[name, *("" if np.isnan(cell) else cell for cell in row)] for name, *row in rows]
    header = ["Data", "Measured error, m", "Triangles", "pydelatin's", "Ratio"]
    bench.table([*header, "Ratio if its `max_error` is taken as met"], rows)


def _clean_build(declaration):
    shutil.rmtree(declaration.with_suffix(".data"), ignore_errors=True)
    declaration.with_suffix(".h5").unlink(missing_ok=True)
    return farfield_command("build", declaration)


def _bytes_of(declaration):
    files = [declaration.with_suffix(".h5"), *declaration.with_suffix(".data").iterdir()]
    return sum(file.stat().st_size for file in files)


def _peer_mesh(path, saved):
    points, faces = _delatin(*_samples(path), PEER_ERROR)
    np.savez(saved, points=points, faces=faces)


def _warm_up(bench):
    """Compile every kernel off the clock."""
    strip = crop(bench.data(WEST_TILE), bench.work / "strip.tif", ((3000, 3040), (0, 4096)))
    _clean_build(declare(strip))


def build(bench):
    """All nine levels of a tile of 4096 x 4096 samples west of Tokyo, on all cores and with
    start-up, against pydelatin's one mesh, which uses one core. Kernels are compiled beforehand.
    """
    require_peers("pydelatin")
    _warm_up(bench)
    path = bench.data(WEST_TILE)
    declaration = declare(path, bench.work)
    theirs, ours = measure(_peer_mesh, path, bench.work / "delatin.npz"), _clean_build(declaration)
    rows = [
        [name, took.seconds, took.cpu_seconds, took.peak_bytes / MB, took.seconds / theirs.seconds]
        for name, took in (("pydelatin, one 7.5 m mesh", theirs), ("`farfield build`", ours))
    ]
    bench.table(["Builder", "Seconds", "CPU seconds", "Peak MB", "Ratio"], rows)
    size, raw = _bytes_of(declaration), _samples(path)[2].nbytes
    bench.say(f"On disk: {size / MB:.1f} MB. The uncompressed source has {raw / MB:.1f} MB.")
    bench.target("Build time against pydelatin's", ours.seconds / theirs.seconds, at_most=1.5)
    bench.target("Size against the uncompressed source", size / raw, at_most=1)


def _our_frames(catalog, views, without="shadows"):
    """For each view, the median seconds of a frame and the last one's statistics."""
    results = []
    with farfield.Renderer(farfield.open(catalog), SIZE, without=without) as renderer:
        for eye, target in views:
            draw = stirred(renderer, farfield.Camera(eye=eye, target=target))
            seconds = median_seconds(lambda draw=draw: draw().color, repeats=9, warm_up=3)
            stats = [draw().stats for _ in range(5)]
            host = statistics.median(frame["host_ms"] / frame["frame_ms"] for frame in stats)
            results.append((seconds, host, min(stats, key=lambda frame: frame["vulkan_calls"])))
    return results


def _pyvista_frames(path, saved):
    """Of the saved mesh, or with none of the full grid: textured, unlit and not anti-aliased."""
    import pyvista

    x, y, z = _samples(path)
    centre = np.array([x.mean(), y.mean(), 0])
    if saved:
        tin = np.load(saved)
        points = (tin["points"] - centre).astype(np.float32)
        mesh = pyvista.PolyData.from_regular_faces(points, tin["faces"].astype(np.int64))
    else:
        across = np.meshgrid(np.float32(x - centre[0]), np.float32(y - centre[1]))
        mesh = pyvista.StructuredGrid(*across, z)
    mesh.texture_map_to_plane(use_bounds=True, inplace=True)
    shaded = np.clip(128 + 8 * np.gradient(z[::-1], axis=1), 0, 255).astype(np.uint8)
    plotter = pyvista.Plotter(off_screen=True, window_size=SIZE)
    plotter.disable_anti_aliasing()
    texture = pyvista.numpy_to_texture(np.dstack([shaded] * 3))
    plotter.add_mesh(mesh, texture=texture, lighting=False)
    plotter.show(auto_close=False)

    def frame():
        plotter.render()
        return plotter.screenshot(return_img=True)

    seconds = []
    for eye, target in VIEWS.values():
        plotter.camera_position = [eye - centre, target - centre, (0, 0, 1)]
        plotter.camera.view_angle = 60
        plotter.reset_camera_clipping_range()
        seconds.append(median_seconds(frame, repeats=5 if saved else 1, warm_up=int(not seconds)))
    plotter.close()
    return seconds


def frames(bench):
    """That tile at 1280 x 720 and 1 pixel, read back to the host, with no shadows, haze or
    anti-aliasing on either side. PyVista draws one texture with the hill shading in it, on the
    system's OpenGL driver; Farfield lights each pixel. Vulkan calls are those of a frame in which
    no visible tile is due for an occlusion test. The targets take the worst view.
    """
    require_peers("pydelatin", "pyvista")
    path, saved = bench.data(WEST_TILE), bench.work / "delatin.npz"
    if not saved.exists():
        _peer_mesh(path, saved)
    catalog = farfield.build(declare(path, bench.work)).path
    ours = measure(_our_frames, catalog, list(VIEWS.values()), PLAIN_LOOK)
    mesh, grid = measure(_pyvista_frames, path, saved), measure(_pyvista_frames, path, None)
    rows = [
        [
            name,
            stats["triangles"],
            sum(stats["nodes"].values()),
            1000 * seconds,
            f"{on_grid * 1000:,.0f} ({on_grid / seconds:.0f}x)",
            f"{on_mesh * 1000:,.0f} ({on_mesh / seconds:.1f}x)",
            100 * host,
            stats["vulkan_calls"],
        ]
        for name, (seconds, host, stats), on_grid, on_mesh in zip(
            VIEWS, ours.result, grid.result, mesh.result, strict=True
        )
    ]
    peers = ["PyVista, full grid, ms", "PyVista, 7.5 m mesh, ms"]
    bench.table(
        ["View", "Triangles", "Tiles", "Frame, ms", *peers, "Host, %", "Vulkan calls"], rows
    )
    bench.say(
        f"Peak memory: {ours.peak_bytes / MB:,.0f} MB, and {grid.peak_bytes / MB:,.0f} MB for "
        "PyVista with the full grid."
    )
    seconds, host, _ = zip(*ours.result, strict=True)
    for name, peer, goal in (("the full grid", grid, 100), ("the 7.5 m mesh", mesh, 12)):
        faster = np.divide(peer.result, seconds).min()
        bench.target(f"Faster than PyVista with {name}", faster, at_least=goal)
    bench.target("Memory against the full grid's", ours.peak_bytes / grid.peak_bytes, at_most=0.25)
    bench.target("Host's share of the frame", 100 * max(host), at_most=5, unit="%")
    few, many = (_calls(catalog, error) for error in (4, 0.5))
    name = f"Vulkan calls for {many[0]} tiles against {few[0]}, without occlusion"
    bench.target(name, many[1] / few[1], at_most=1)


def _calls(catalog, error):
    """The tiles and the Vulkan calls of a frame."""
    scene, camera = farfield.open(catalog), farfield.Camera(*next(iter(VIEWS.values())))
    with farfield.Renderer(scene, SIZE, error=error, without="shadows,occlusion") as renderer:
        draw = stirred(renderer, camera)
        stats = [draw().stats for _ in range(4)][-1]
    return stats["nodes"]["terrain"], stats["vulkan_calls"]


def forge3d(bench):
    """The same tile and views against forge3d's `TerrainRenderer` on the same Vulkan driver, at
    1280 x 720 and read back. Both colour by height and light by the same sun, with no shadows, haze
    or anti-aliasing. forge3d's parallax mapping and anisotropy are off, its heights are marked as
    unchanged, and its time is the better of two frames. Its mesh has no bound on the error; its
    pictures are kept in the work folder.
    """
    path, folder = bench.data(WEST_TILE), bench.work / "forge3d"
    folder.mkdir(exist_ok=True)
    x, y, z = _samples(path)
    np.save(folder / "heights.npy", z[::-1].astype(np.float32))
    centre = np.array([x.mean(), y.mean(), 0])
    cases = [
        {"eye": (eye - centre).tolist(), "target": (target - centre).tolist(), "shadows": False}
        for eye, target in VIEWS.values()
    ]
    job = {"loader": load_loader(), "size": SIZE, "span": x[-1] - x[0], "cases": cases}
    (folder / "job.json").write_text(json.dumps(job | {"mode": "mesh:zup:north"}), "utf-8")
    script = Path(__file__).with_name("forge3d_frames.py")
    measure_command(peer_environment("forge3d") / "python", "-P", script, folder)
    theirs = json.loads((folder / "results.json").read_text("utf-8"))
    if theirs["device"] != device_name():
        raise FarfieldError(f"forge3d drew on {theirs['device']}, and not on {device_name()}")
    ours = _our_frames(farfield.build(declare(path, bench.work)).path, VIEWS.values(), PLAIN_LOOK)
    rows = [
        [name, 1000 * seconds, 1000 * peer, peer / seconds]
        for name, (seconds, _, _), peer in zip(VIEWS, ours, theirs["seconds"], strict=True)
    ]
    bench.table(["View", "Farfield, ms", f"forge3d {theirs['version']}, ms", "Times faster"], rows)


def _first_picture(catalog, view):
    began = time.perf_counter()
    with farfield.Renderer(farfield.open(catalog), SIZE, without="shadows") as renderer:
        renderer.render(farfield.Camera(eye=view[0], target=view[1]))
        return time.perf_counter() - began


def large(bench, sides=(4097, 16385)):
    """Generated mountains with imagery as fine as the samples, 10 m apart. The large terrain
    repeats the small one, so the same cameras see the same ground nearby, and more beyond it.
    Frames are 1280 x 720 at 1 pixel with no shadows. The first picture is a complete frame to the
    horizon in a new process, from opening the catalog.
    """
    _warm_up(bench)
    columns = []
    for side in sides:
        declaration = generate(bench.work, side)
        built = _clean_build(declaration)
        catalog = declaration.with_suffix(".h5")
        west, _, _, _, north, top = farfield.open(catalog).bounds
        eye = west + 4000, north - 4000, top + 300
        views = [(eye, (eye[0] + ahead, eye[1] - ahead, top / 2)) for ahead in (15_000, 1500)]
        drawn = measure(_our_frames, catalog, views).result
        columns.append(
            {
                "Build, s": built.seconds,
                "Build, ns a sample": 1e9 * built.seconds / side**2,
                "Build, peak MB": built.peak_bytes / MB,
                "On disk, MB": _bytes_of(declaration) / MB,
                "Frame to the horizon, ms": 1000 * drawn[0][0],
                "Frame looking down, ms": 1000 * drawn[1][0],
                "First picture, s": measure(_first_picture, catalog, views[0]).result,
            }
        )
    small, big = columns
    rows = [[key, small[key], big[key], big[key] / small[key]] for key in small]
    bench.table(["", *(f"{side} x {side}" for side in sides), "Ratio"], rows)
    bench.target("Memory of the large build", big["Build, peak MB"] / 1000, at_most=2, unit="GB")
    for name, key, goal in (
        ("Build time for a sample", "Build, ns a sample", 1.25),
        ("Frame to the horizon", "Frame to the horizon, ms", 1.5),
        ("Frame looking down", "Frame looking down, ms", 1.5),
        ("Time to the first picture", "First picture, s", 1.5),
    ):
        bench.target(f"{name}, large against small", big[key] / small[key], at_most=goal)


def mixed(bench):
    """A survey at 1 cm inside a model of 10 km at 30 m, built as one dataset and as two scenes,
    in one process. The survey is 5 m or 40 m wide.
    """
    wide = write_raster(bench.work / "wide.tif", hills(333, 333, relief=200.0), pixel=30.0)
    rows = []
    for side in (500, 4000):
        place = {"west": WEST + 5000, "north": NORTH - 5000, "pixel": 0.01}
        fine = write_raster(bench.work / "fine.tif", hills(side, side, 1, relief=0.2), **place)
        seconds = side_by_side(
            {
                "together": partial(_build_anew, bench.work, [[wide, fine]]),
                "apart": partial(_build_anew, bench.work, [[wide], [fine]]),
            },
            repeats=3,
        )
        rows.append([f"{side} x {side}", *seconds.values(), seconds["together"] / seconds["apart"]])
    bench.table(["Survey", "Together, s", "Apart, s", "Ratio"], rows)


def _build_anew(work, datasets):
    for files in datasets:
        with tempfile.TemporaryDirectory(dir=work) as folder:
            build_terrain(Path(folder), list(map(str, files)))


PARTS = [triangles, build, frames, forge3d, large, mixed]
