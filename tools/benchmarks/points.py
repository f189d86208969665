"""Point clouds: planes against plain points and PyVista, and the build against py3dtiles.

Parts: frames, pyvista, build, scans. The part `huge` builds 200 million points, needs 8 GB of
disk, and runs only when it is named.
"""

import shutil
import statistics
import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import laspy
import numpy as np

import farfield
from tools.benchmarks import harness
from tools.benchmarks.harness import Bench, Measured
from tools.benchmarks.street_scan import in_scene, write_street

SIZE = (1280, 720)
VIEWS = {
    "street": ((-24, 15, 2), (60, 15, 8)),
    "facades": ((45, -36, 10), (57, 0, 9)),
    "rooftops": ((-25, -30, 38), (45, 20, 4)),
    "overview": ((57, -70, 70), (57, 22, 0)),
}
SCANS = {
    "cgal_building": "point-clouds/cgal_building.ply",
    "ign_village": "point-clouds/ign_village_rgb.laz",
    "lion": "point-clouds/lion_takanawa.copc.laz",
    "delft": "delft/*.laz",
    "autzen": "autzen/autzen_trim.laz",
    "brighton-beach": "brighton-beach/model.laz",
    "forest": "forest-lidar/bcts_*.laz",
}


def run(bench: Bench) -> None:
    files = write_street(bench.work / "scan", 20_000_000)
    if bench.wants("build") or "huge" in bench.parts:
        _build_times(bench, files)
    if bench.wants("frames"):
        _frames(bench, files)
    if bench.wants("pyvista"):
        _against_pyvista(bench, files)
    if bench.wants("scans"):
        _real_scans(bench)


def _declare(folder: Path, files: list[Path], planes: bool = True) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    paths = ", ".join(f"'{path.as_posix()}'" for path in files)
    (folder / "scene.toml").write_text(
        f'[datasets.scan]\nkind = "points"\npath = [{paths}]\n\n'
        f'[representations.cloud]\nkind = "points"\npoints = "scan"\n'
        f"planes = {str(planes).lower()}\n"
    )
    return folder / "scene.toml"


def _built_afresh(folder: Path, files: list[Path]) -> tuple[Measured, farfield.Scene]:
    shutil.rmtree(folder, ignore_errors=True)
    measured = harness.farfield_command("build", _declare(folder, files))
    return measured, farfield.open(folder / "scene.h5")


def _storage(scene: farfield.Scene) -> tuple[int, float, float]:
    """Source points, bits for each, and the percentage of clustered points that stay points."""
    entry = scene.manifest.representations["cloud"]
    points, remaining = entry.info["points"], entry.info.get("remaining", 0)
    return points, 8 * entry.bytes / points, 100 * remaining / entry.info["cells"]


def _build_times(bench: Bench, files: list[Path]) -> None:
    _built_afresh(bench.work / "warm", [_small_scan(bench.work / "small.laz", files[0])])
    ours, scene = _built_afresh(bench.work / "planes", files)
    points, bits, _ = _storage(scene)
    runs = [("Farfield", points, ours, bits)]
    if bench.wants("build"):
        output = bench.work / "tiles"
        shutil.rmtree(output, ignore_errors=True)
        # Without --color_scale it reads colours before it forks, and its LAZ readers deadlock.
        theirs = harness.measure_command(
            _py3dtiles(), "convert", *files, "--out", output, "--color_scale", "1"
        )
        size = sum(path.stat().st_size for path in output.rglob("*") if path.is_file())
        shutil.rmtree(output)
        runs.append(("py3dtiles convert", points, theirs, 8 * size / points))
    if "huge" in bench.parts:
        more = write_street(bench.work / "scan", 200_000_000)
        measured, scene = _built_afresh(bench.work / "huge", more)
        runs.append(("Farfield", _storage(scene)[0], measured, _storage(scene)[1]))
    bench.table(
        ["Build", "Points", "s", "CPU s", "Time a point, ratio", "Peak MB", "Bits a point"],
        [
            (
                *(name, count, run.seconds, run.cpu_seconds),
                *(run.seconds / count / (ours.seconds / points), run.peak_bytes / 1e6, bits),
            )
            for name, count, run, bits in runs
        ],
    )


def _py3dtiles() -> Path:
    programs = harness.peer_environment("py3dtiles")
    if not (programs / "laspy").exists():  # It reads LAZ only with these.
        pip = [sys.executable, "-m", "pip", "--python", programs / "python"]
        harness.measure_command(*pip, "install", "--quiet", "laspy[lazrs]")
    return programs / "py3dtiles"


def _small_scan(path: Path, source: Path) -> Path:
    """Enough to compile the kernels, which is not what is measured."""
    with laspy.open(source) as reader:
        laspy.LasData(reader.header, reader.read_points(100_000)).write(path)
    return path


def _camera(view: str) -> farfield.Camera:
    eye, target = in_scene(VIEWS[view]).tolist()
    return farfield.Camera(eye=tuple(eye), target=tuple(target))


def _frame_times(
    ways: list[tuple[farfield.Scene, str]], cameras: list[farfield.Camera]
) -> list[list[tuple[float, int]]]:
    """For each camera and way to draw, unshadowed: the median ms of frames in turn, and points."""
    rows = []
    with ExitStack() as stack:
        renderers = [
            stack.enter_context(farfield.Renderer(scene, size=SIZE, without=f"shadows,{without}"))
            for scene, without in ways
        ]
        for camera in cameras:
            rounds = [[each.render(camera).stats for each in renderers] for _ in range(5)][2:]
            rows.append(
                [
                    (statistics.median(stats["frame_ms"] for stats in way), way[-1]["points"])
                    for way in zip(*rounds, strict=True)
                ]
            )
    return rows


def _frames(bench: Bench, files: list[Path]) -> None:
    scene = farfield.build(_declare(bench.work / "planes", files))
    plain = farfield.build(_declare(bench.work / "plain", files, planes=False))
    times = _frame_times([(scene, ""), (scene, "planes"), (plain, "")], list(map(_camera, VIEWS)))
    bench.table(
        [
            *("View", "Planes ms", "Points", "--without planes ms", "Points", "Ratio"),
            *("planes = false ms", "Ratio"),
        ],
        [
            (view, *ours, *without, without[0] / ours[0], built[0], built[0] / ours[0])
            for view, (ours, without, built) in zip(VIEWS, times, strict=True)
        ],
    )
    bench.table(
        ["Scan", "Points", "Bits a point", "Remaining %"],
        [("planes", *_storage(scene)), ("planes = false", *_storage(plain))],
    )


def _against_pyvista(bench: Bench, files: list[Path]) -> None:
    harness.require_peers("pyvista")
    scene = farfield.build(_declare(bench.work / "planes", files))
    ours = _frame_times([(scene, "")], list(map(_camera, VIEWS)))
    theirs = harness.measure(_pyvista_seconds, files).result
    bench.table(
        ["View", "Farfield ms", "PyVista ms", "Ratio"],
        [
            (view, row[0][0], 1000 * seconds, 1000 * seconds / row[0][0])
            for view, row, seconds in zip(VIEWS, ours, theirs, strict=True)
        ],
    )


def _pyvista_seconds(files: list[Path]) -> list[float]:
    """All points at two pixels, unlit and with no anti-aliasing; the upload is not timed."""
    import pyvista

    clouds, origin = [laspy.read(path) for path in files], in_scene([0, 0, 0])
    xyz = np.concatenate([(cloud.xyz - origin).astype(np.float32) for cloud in clouds])
    rgb = [np.stack([cloud.red, cloud.green, cloud.blue], axis=1) >> 8 for cloud in clouds]
    plotter = pyvista.Plotter(off_screen=True, window_size=SIZE)
    plotter.disable_anti_aliasing()
    colors = np.concatenate(rgb).astype(np.uint8)
    plotter.add_points(xyz, scalars=colors, rgb=True, point_size=2, lighting=False)
    plotter.show(auto_close=False)
    seconds = []
    for view in VIEWS.values():
        plotter.renderer.camera_position = [*(in_scene(view) - origin), (0, 0, 1)]
        plotter.camera.view_angle = 60
        plotter.renderer.ResetCameraClippingRange()
        start = time.perf_counter()
        plotter.render()
        plotter.render_window.WaitForCompletion()
        seconds.append(time.perf_counter() - start)
    plotter.close()
    return seconds


def _real_scans(bench: Bench) -> None:
    rows = []
    for name, pattern in SCANS.items():
        files = sorted(bench.data(str(Path(pattern).parent)).glob(Path(pattern).name))
        declare = partial(_declare, files=files)
        scene = farfield.build(declare(bench.work / name))
        plain = farfield.build(declare(bench.work / f"{name}-plain", planes=False))
        low, high = np.reshape(scene.bounds, (2, 3))
        middle, side = (low + high) / 2, float(np.sort(high - low)[1])
        eye = middle + side * np.array([-0.45, -0.75, 0.55])
        camera = farfield.Camera(eye=tuple(eye.tolist()), target=tuple(middle.tolist()))
        (ours, _), (theirs, _) = _frame_times([(scene, ""), (plain, "")], [camera])[0]
        rows.append((name, *_storage(scene), _storage(plain)[1], ours, theirs, theirs / ours))
    bench.table(
        [
            *("Scan", "Points", "Bits a point", "Remaining %", "Plain bits"),
            *("Planes ms", "Plain ms", "Ratio"),
        ],
        rows,
    )
