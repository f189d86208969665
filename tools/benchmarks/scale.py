"""Rebuilds, clusters and remote catalogs, and what a country would cost."""

import json
import os
import shutil
import threading
import time
import uuid
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio

import farfield
from farfield.processing.build import run_build
from farfield.processing.digests import Digests
from farfield.processing.progress import Progress
from tests.support.cluster import cluster as dask_cluster
from tests.support.rasters import write_raster
from tools.benchmarks import far_scenes
from tools.benchmarks.harness import Bench, farfield_command, require_peers

TILE = 2000
TILES_A_SIDE = 8
SIZE = 1280, 720
WORKERS = 100
COUNTRY_KM2, COUNTRY_BUILDINGS, POINTS_A_M2 = 35_000, 10_000_000, 10


def _declare(folder: Path, datasets: dict, representations: dict, **keys) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    scene = {"scene": keys, "datasets": datasets, "representations": representations}
    (folder / "scene.json").write_text(json.dumps(scene, default=str), encoding="utf-8")
    return folder / "scene.json"


def _terrain(folder: Path, path: Path | str, **keys) -> Path:
    ground = {"kind": "terrain", "elevation": "dtm"}
    return _declare(
        folder, {"dtm": {"kind": "elevation", "path": path}}, {"ground": ground}, **keys
    )


def _unbuilt(declaration: Path) -> Path:
    shutil.rmtree(declaration.with_suffix(".data"), ignore_errors=True)
    declaration.with_suffix(".h5").unlink(missing_ok=True)
    return declaration


def _mirrored(source: Path, target: Path, side: int, column=0, row=0, lift=0.0) -> Path:
    """One square of a raster that is mirrored at its edges without end."""
    with rasterio.open(source) as file:
        rows, columns = (
            np.pad(np.arange(length), (0, (start + 1) * side), "symmetric")[start * side :][:side]
            for length, start in zip(file.shape, (row, column), strict=True)
        )
        heights = (file.read(1, masked=True) + np.float32(lift)).filled(np.nan)
        place = file.transform * rasterio.Affine.translation(column * side, row * side)
        crs = file.crs
    options = {"transform": tuple(place)[:6], "crs": crs, "tiled": True, "compress": "zstd"}
    return write_raster(target, heights[np.ix_(rows, columns)], **options, zstd_level=1)


def _compile_kernels(bench: Bench) -> None:
    folder = bench.work / "small"
    source = _mirrored(bench.data("tokyo-fuji/dtm_15m_west.tif"), folder / "dtm.tif", 300)
    run_build(_unbuilt(_terrain(folder, source)), jobs=1)


def incremental(bench: Bench) -> None:
    """`farfield build` as a whole process, start-up included, on 64 files of 2000 x 2000 samples:
    the mountains west of Tokyo, mirrored. The changed file is an inner one, raised by a metre.
    Each rebuild also checks every byte of the shards that it keeps.
    """
    source, folder = bench.data("tokyo-fuji/dtm_15m_west.tif"), bench.work / f"tiles_{TILE}"
    for column, row in np.ndindex(TILES_A_SIDE, TILES_A_SIDE):
        if not (path := folder / f"{column}_{row}.tif").exists() or (column, row) == (3, 4):
            _mirrored(source, path, TILE, column, row)
    _compile_kernels(bench)
    declaration = _unbuilt(_terrain(folder, "*.tif"))
    runs = {"Everything": farfield_command("build", declaration, "--json")}
    again = [farfield_command("build", declaration, "--json") for _ in range(3)]
    runs["Nothing changed"] = sorted(again, key=lambda run: run.seconds)[1]
    _mirrored(source, folder / "3_4.tif", TILE, 3, 4, lift=1.0)
    runs["One file changed"] = farfield_command("build", declaration, "--json")
    _unbuilt(declaration)
    share = {name: 100 * run.seconds / runs["Everything"].seconds for name, run in runs.items()}
    bench.table(
        ["Build", "Shards built", "Seconds", "% of a full build", "Peak GB"],
        [
            [
                *(name, json.loads(run.result)["shards_built"]),
                *(run.seconds, share[name], run.peak_bytes / 1e9),
            ]
            for name, run in runs.items()
        ],
    )
    bench.target(
        "Rebuild with 1 of 64 files changed", share["One file changed"], at_most=10, unit="%"
    )
    bench.target("Rebuild with nothing changed", share["Nothing changed"], at_most=2, unit="%")


def many_files(bench: Bench) -> None:
    """`farfield build --jobs 1` as a whole process, on 3,000 files of 32 x 32 samples, and on the
    same samples in one file.
    """
    source, folder = bench.data("tokyo-fuji/dtm_15m_west.tif"), bench.work / "many_files"
    columns, rows, side = 60, 50, 32
    with rasterio.open(source) as file:
        heights = file.read(1, window=((0, rows * side), (0, columns * side)), masked=True)
        heights, crs, place = heights.filled(np.nan), file.crs, file.transform
    whole = write_raster(folder / "one" / "dtm.tif", heights, transform=tuple(place)[:6], crs=crs)
    for column, row in np.ndindex(columns, rows):
        corner = place * rasterio.Affine.translation(column * side, row * side)
        tile = heights[row * side :, column * side :][:side, :side]
        write_raster(folder / f"{column}_{row}.tif", tile, transform=tuple(corner)[:6], crs=crs)
    _compile_kernels(bench)

    def seconds(declaration: Path) -> float:
        return farfield_command("build", declaration, "--jobs", 1).seconds

    one = seconds(_unbuilt(_terrain(whole.parent, whole.name)))
    many = seconds(declaration := _unbuilt(_terrain(folder, "*.tif")))
    again = float(np.median([seconds(declaration) for _ in range(3)]))
    bench.table(
        ["Build", "Seconds"],
        [["One file", one], ["3,000 files", many], ["3,000 files, nothing changed", again]],
    )
    bench.target("3,000 files with nothing changed", again, at_most=2, unit="s")
    bench.target("3,000 files against one", many / one, at_most=10)


def cluster(bench: Bench) -> None:
    """`farfield build` of the two 4096 x 4096 tiles from Mt Fuji to Tokyo, from nothing. The
    scheduler and its workers are on loopback and share the machine's cores with the build. They
    are started anew for each run, so the workers import Farfield on the clock, as local ones do.
    """
    require_peers("distributed")
    _compile_kernels(bench)
    declaration = _terrain(bench.work / "cluster", bench.data("tokyo-fuji") / "dtm_15m_*.tif")
    runs = {"Two local processes": farfield_command("build", _unbuilt(declaration), "--jobs", 2)}
    catalogs = {declaration.with_suffix(".h5").read_bytes()}
    for name, workers in {"Two workers": 2, "One worker": 1}.items():
        with dask_cluster(declaration.parent, workers) as (address, _):
            runs[name] = farfield_command("build", _unbuilt(declaration), "--scheduler", address)
        catalogs.add(declaration.with_suffix(".h5").read_bytes())
    _unbuilt(declaration)
    local, two, one = (run.seconds for run in runs.values())
    bench.table(["Build", "Seconds"], [[name, run.seconds] for name, run in runs.items()])
    bench.say(
        f"The three catalogs {'are equal' if len(catalogs) == 1 else 'differ'}, byte by byte."
    )
    bench.target("Two workers against one", one / two, at_least=1.7)
    bench.target("The scheduler's overhead", 100 * (two / local - 1), at_most=10, unit="%")


@contextmanager
def _serving(folder: Path):
    """Yields a URL that no cache knows, and the size of each answer."""
    sizes, prefix = [], f"/{uuid.uuid4().hex}/"

    class Ranges(BaseHTTPRequestHandler):
        def do_GET(self):
            start, end = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
            with (folder / self.path.removeprefix(prefix)).open("rb") as file:
                file.seek(start)
                body = file.read(end + 1 - start)
            sizes.append(len(body))
            self.send_response(206 if body else 416)
            self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/*")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}{prefix}", sizes
        finally:
            server.shutdown()


def _tokyo(bench: Bench) -> farfield.Scene:
    """Shards are named by their inputs, so those that the far field's benchmark baked will do."""
    declaration = far_scenes.tokyo(bench, ["lta"])
    (shards := declaration.with_suffix(".data")).mkdir(exist_ok=True)
    for shard in (bench.work.parent / "far_field" / "tokyo" / shards.name).glob("*.h5"):
        with suppress(OSError):
            os.link(shard, shards / shard.name)
    return farfield.build(declaration)


def remote(bench: Bench) -> None:
    """Tokyo's 148,282 buildings with their light field, on 61 km of terrain, from a server on
    loopback. Each row opens the URL with an empty cache and draws one complete frame of
    1280 x 720 at 1 pixel, with shadows.
    """
    scene = _tokyo(bench)
    whole = scene.catalog.size + sum(e.bytes for e in scene.manifest.representations.values())
    low, high = np.reshape(scene.manifest.representations["city"].bounds, (2, 3))
    centre = np.append((low + high)[:2] / 2, 30)
    views = {
        "The overview": None,
        "The city from 9 km": farfield.Camera(np.add(centre, (0, -7000, 5600)), centre),
        "Its centre from 1 km": farfield.Camera(np.add(centre, (0, -900, 400)), centre),
    }
    rows = []
    for name, camera in views.items():
        with _serving(scene.path.parent) as (url, sizes):
            served = farfield.open(url + scene.path.name)
            with farfield.Renderer(served, SIZE) as renderer:
                renderer.render(camera or renderer.overview())
        rows.append([name, len(sizes), sum(sizes) / 1e6, 100 * sum(sizes) / whole])
    bench.say(f"The catalog has {whole / 1e6:,.0f} MB.")
    bench.table(["View", "Requests", "MB", "% of the catalog"], rows)
    bench.target("Transferred for the first overview", rows[0][-1], at_most=5, unit="%")


class _TaskClock(Progress):
    """The CPU time that a build with one job spends in its waves of tasks."""

    seconds = 0.0

    def step(self, _representation: str, _label: str, done: int, total: int) -> None:
        self.seconds += time.process_time() * ((done == total) - (done == 0))


class _Cost(NamedTuple):
    count: int
    """Of samples, buildings or points. The next three are for one of them."""
    in_tasks: float
    hashing: float
    bytes: float
    per_file: float
    """Seconds of all else outside tasks."""


def _cost(declaration: Path, files: list[Path], count) -> _Cost:
    """`count` gives the number of things from the scene's representations."""
    clock, start = _TaskClock(), time.process_time()
    report = run_build(_unbuilt(declaration), jobs=1, progress=clock)
    built = time.process_time()
    Digests(declaration.with_name("nothing remembered"))(files)
    hashing = time.process_time() - built
    layers = farfield.open(report.catalog).info()["representations"]
    things, size = int(count(layers)), sum(layer["bytes"] for layer in layers.values())
    rest = max(built - start - clock.seconds - hashing, 0) / len(files)
    return _Cost(things, clock.seconds / things, hashing / things, size / things, rest)


def _city(folder: Path, path: Path) -> Path:
    layers = {
        "city": {"kind": "mesh", "buildings": "houses"},
        "info": {"kind": "semantics", "features": "houses"},
    }
    return _declare(folder, {"houses": {"kind": "buildings", "path": path}}, layers)


def _cloud(folder: Path, path: Path | list[Path]) -> Path:
    dataset = {"kind": "points", "path": path, "crs": 28992}
    return _declare(
        folder, {"scan": dataset}, {"cloud": {"kind": "points", "points": "scan"}}, crs=28992
    )


def costs(bench: Bench) -> None:
    """Builds in one process, in CPU time, with libraries and kernels already loaded. The terrain is
    Delft's ground model at 0.5 m, mirrored to 2500 x 2500 samples; the buildings are Tokyo's, as a
    mesh with semantics; the points are Delft's airborne lidar. Workers share the tasks. One process
    hashes the sources and plans, which includes reading headers and writing the catalog.
    """
    folder = bench.work / "costs"
    _compile_kernels(bench)
    for small in (
        _city(folder / "few_buildings", bench.data("formats/vector/dcbuildings.shp")),
        _cloud(folder / "few_points", bench.data("delft/ahn3_cropped_2.laz")),
    ):
        run_build(_unbuilt(small), jobs=1)
    ground = _mirrored(bench.data("delft/dtm_50cm.tif"), folder / "dtm.tif", 2500)
    houses = bench.data("tokyo-fuji/buildings.gpkg")
    scans = sorted(bench.data("delft").glob("ahn3_cropped_*.laz"))
    measured = {
        "Terrain sample": _cost(
            _terrain(folder / "terrain", ground, crs=28992),
            [ground],
            lambda layers: np.prod(layers["ground"]["samples"]),
        ),
        "Building": _cost(
            _city(folder / "city", houses), [houses], lambda layers: layers["city"]["buildings"]
        ),
        "Point": _cost(
            _cloud(folder / "cloud", scans), scans, lambda layers: layers["cloud"]["points"]
        ),
    }
    bench.table(
        ["One", "Measured on", "Tasks, µs", "Hashing, µs", "Stored bytes", "Planning, ms a file"],
        [
            [name, c.count, 1e6 * c.in_tasks, 1e6 * c.hashing, c.bytes, 1e3 * c.per_file]
            for name, c in measured.items()
        ],
    )
    _estimate(bench, list(measured.values()))


def _estimate(bench: Bench, each: list[_Cost]) -> None:
    area = COUNTRY_KM2 * 1e6
    counts = {
        "Terrain at 0.5 m": area / 0.5**2,
        "Buildings": COUNTRY_BUILDINGS,
        f"{POINTS_A_M2} points a m²": area * POINTS_A_M2,
    }
    bench.say(
        f"**An estimate, not a measurement:** those costs for a country of {COUNTRY_KM2:,} km² on "
        f"{WORKERS} workers like this machine's cores, from a file of each sort for every km². "
        f"The hours are those of the tasks over {WORKERS}, plus those of hashing and planning. "
        "docs/performance.md says what that leaves out."
    )
    rows = []
    for (name, count), cost in zip(counts.items(), each, strict=True):
        tasks = count * cost.in_tasks / 3600
        outside = (count * cost.hashing + COUNTRY_KM2 * cost.per_file) / 3600
        hours = [tasks, tasks / WORKERS, outside, tasks / WORKERS + outside]
        rows.append([name, round(count / 1e6), *hours, count * cost.bytes / 1e9])
    header = ["Data", "Millions", "Core hours", "Tasks, h", "One process, h", "All, h", "GB"]
    bench.table(header, [*rows, ["All", "", *np.sum([row[2:] for row in rows], axis=0)]])


PARTS = [incremental, many_files, cluster, remote, costs]
