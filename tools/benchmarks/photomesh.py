"""Textured meshes: the build's rate and memory, and frames against PyVista and a smaller mesh."""

import io
import math
import os
import shutil
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from PIL import Image

import farfield
from farfield.processing.photomesh.cutting import side_of
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.gltf import GltfFile
from farfield.sources.photogrammetry.large_gltf import read_gltf
from tests.support.photomeshes import Model, write_glb
from tools.benchmarks import harness
from tools.benchmarks.harness import PLAIN_LOOK, Bench

TRIANGLES = int(float(os.environ.get("FARFIELD_BENCH_TRIANGLES", "20e6")))
SIZE = (1280, 720)
SIDE = 448.0
"""Of the square that is cut out of the survey, in metres."""
VIEWS = {
    "street": ((150, 60, 25), (260, 260, 10)),
    "drone": ((100, -100, 150), (300, 300, 0)),
    "aircraft": ((-300, -600, 900), (900, 900, 0)),
}


def build(bench: Bench) -> None:
    """A drone survey of an office park, cut to a square and mirrored into one surface of 20 million
    triangles (or FARFIELD_BENCH_TRIANGLES). Each tile is a glTF file with a JPEG of 1024 x 1024
    pixels. `farfield build` runs on all cores with compiled kernels, start-up included, and memory
    is summed over all processes. A single run.
    """
    _scene(bench, TRIANGLES // 1000)  # which compiles the kernels
    declaration = _declared(bench, TRIANGLES)
    shutil.rmtree(declaration.with_suffix(".data"), ignore_errors=True)
    declaration.with_suffix(".h5").unlink(missing_ok=True)
    run = harness.farfield_command("build", declaration)
    count = _count(farfield.open(declaration.with_suffix(".h5")))
    disk = sum(path.stat().st_size for path in declaration.with_suffix(".data").iterdir())
    header = ["Triangles", "Seconds", "CPU seconds", "Peak MB", "Disk MB"]
    bench.table(header, [(count, run.seconds, run.cpu_seconds, run.peak_bytes / 1e6, disk / 1e6)])
    bench.target("Build rate", count / run.seconds, at_least=100_000, unit="triangles/s")
    bench.target("Build memory", run.peak_bytes / 1e9, at_most=2, unit="GB")


def frames(bench: Bench) -> None:
    """That surface and a tenth of it, from the same places, and each as a whole. Frames are
    1280 x 720 at 1 pixel, read back, with no shadows or haze. PyVista draws all triangles, unlit,
    with one shared texture, and its upload is not timed.
    """
    harness.require_peers("pyvista")
    scenes = [_scene(bench, TRIANGLES // 10), _scene(bench, TRIANGLES)]
    rows, cameras = [], []
    with ExitStack() as stack:
        renderers = [
            stack.enter_context(farfield.Renderer(scene, SIZE, without=PLAIN_LOOK))
            for scene in scenes
        ]
        for view in [*VIEWS, "whole"]:
            seen = [
                farfield.Camera(*VIEWS[view]) if view in VIEWS else each.overview()
                for each in renderers
            ]
            draws = [harness.stirred(*pair) for pair in zip(renderers, seen, strict=True)]
            counts = [draw().stats["triangles"] for draw in draws]
            timed = {way: lambda draw=draw: draw().color for way, draw in enumerate(draws)}
            small, large = (1000 * each for each in harness.side_by_side(timed, 9).values())
            rows.append([view, small, counts[0], large, counts[1], large / small])
            cameras.append(seen[1])
    peer = harness.measure(_pyvista_seconds, _source(bench), TRIANGLES, cameras).result
    for row, seconds in zip(rows, peer, strict=True):
        row += [1000 * seconds, 1000 * seconds / row[3]]
    small, large = (f"{_count(scene):,}, ms" for scene in scenes)
    bench.table(["View", small, "Drawn", large, "Drawn", "Ratio", "PyVista, ms", "Ratio"], rows)
    bench.target("Frame against PyVista", min(row[7] for row in rows), at_least=20)
    bench.target("Frame of ten times the mesh", max(row[5] for row in rows), at_most=1.3)


def _source(bench: Bench) -> Path:
    return bench.data("3d-tiles/compressed/agi-ktx2/0/0.glb")


def _square(source: Path) -> Model:
    finder = FileFinder(source, ".")
    (batch,) = read_gltf(GltfFile.open(source, finder), source, finder, (0, 1))
    points = batch.positions[:, [0, 2, 1]] * (1, -1, 1)
    points -= [*((points.min(axis=0) + points.max(axis=0))[:2] - SIDE) / 2, np.median(points[:, 2])]
    corners = np.concatenate([points[batch.triangles], batch.uv], axis=2)
    for axis in range(2):
        for plane in (0.0, SIDE):
            corners, _ = side_of(corners, np.arange(len(corners)), axis, plane, not plane)
    vertices, triangles = np.unique(corners.reshape(-1, 5), axis=0, return_inverse=True)
    return Model(
        vertices[:, :3], triangles.reshape(-1, 3), vertices[:, 3:], batch.photograph.decode()
    )


def _tiles(square: Model, triangles: int):
    count = math.ceil(triangles / len(square.triangles))
    across = math.ceil(math.sqrt(count))
    for y, x in (divmod(number, across) for number in range(count)):
        points = square.points * (1 - 2 * (x % 2), 1 - 2 * (y % 2), 1)
        points += (SIDE * (x + x % 2), SIDE * (y + y % 2), 0)
        wound = square.triangles[:, :: -1 if (x + y) % 2 else 1]
        yield f"{x}_{y}", square._replace(points=points, triangles=wound)


def _declared(bench: Bench, triangles: int) -> Path:
    folder = bench.work / str(triangles)
    if not (declaration := folder / "scene.toml").exists():
        folder.mkdir(exist_ok=True)
        square = _square(_source(bench))
        Image.fromarray(square.image).save(jpeg := io.BytesIO(), "JPEG", quality=90)
        for name, tile in _tiles(square, triangles):
            write_glb(folder / f"tile_{name}.glb", tile, jpeg.getvalue())
        declaration.write_text(
            '[datasets]\nsurvey = { kind = "photogrammetry", path = "tile_*.glb", up = "y" }\n'
            '[representations]\nmodel = { kind = "photomesh", surface = "survey" }\n'
        )
    return declaration


def _scene(bench: Bench, triangles: int) -> farfield.Scene:
    return farfield.build(_declared(bench, triangles))


def _count(scene: farfield.Scene) -> int:
    return scene.manifest.representations["model"].info["triangles"]


def _pyvista_seconds(source: Path, triangles: int, cameras: list[farfield.Camera]) -> list[float]:
    import pyvista

    square = _square(source)
    tiles = [tile for _, tile in _tiles(square, triangles)]
    points = np.concatenate([tile.points for tile in tiles], dtype=np.float32)
    faces = np.concatenate([t.triangles + n * len(t.points) for n, t in enumerate(tiles)])
    mesh = pyvista.PolyData.from_regular_faces(points, faces)
    mesh.active_texture_coordinates = np.tile(square.uv.astype(np.float32), (len(tiles), 1))
    plotter = pyvista.Plotter(off_screen=True, window_size=SIZE)
    plotter.disable_anti_aliasing()
    plotter.add_mesh(mesh, texture=pyvista.Texture(square.image), lighting=False)
    plotter.show(auto_close=False)
    seconds = []
    for camera in cameras:
        plotter.renderer.camera_position = [camera.eye, camera.target, (0, 0, 1)]
        plotter.camera.view_angle = camera.fov
        plotter.renderer.ResetCameraClippingRange()
        start = time.perf_counter()
        plotter.render()
        plotter.screenshot(return_img=True)
        seconds.append(time.perf_counter() - start)
    plotter.close()
    return seconds


PARTS = [build, frames]
