"""Point clouds: planes against plain points and PyVista, and the build against py3dtiles."""

import shutil
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import laspy
import numpy as np

import farfield
from tools.benchmarks import harness
from tools.benchmarks.harness import PLAIN_LOOK, Bench, Measured
from tools.benchmarks.street_scan import in_scene, write_copies, write_street

SIZE = (1280, 720)
VIEWS = {
    "street": ((-24, 15, 2), (60, 15, 8)),
    "facades": ((45, -36, 10), (57, 0, 9)),
    "rooftops": ((-25, -30, 38), (45, 20, 4)),
    "overview": ((57, -70, 70), (57, 22, 0)),
}
_COSTS = "Seconds", "CPU seconds", "Peak MB"
SCANS = {
    "cgal_building": "point-clouds/cgal_building.ply",
    "ign_village": "point-clouds/ign_village_rgb.laz",
    "lion": "point-clouds/lion_takanawa.copc.laz",
    "delft": "delft/*.laz",
    "autzen": "autzen/autzen_trim.laz",
    "brighton-beach": "brighton-beach/model.laz",
    "forest": "forest-lidar/bcts_*.laz",
}


def frames(bench: Bench) -> None:
    """A generated scan of ten houses: 20 million points, 3 to 6 cm apart, with noise in range and
    colour. A fifth is clutter: half of that foliage, the rest cars, poles, people and stray points.
    Frames are 1280 x 720 at 1 pixel, read back, with no shadows or haze on either side. Plain
    points are the same catalog `--without planes`; the thesis reports 5 to 6 times. PyVista draws
    all points, unlit, at two pixels, and its upload is not timed.
    """
    harness.require_peers("pyvista")
    files = _street(bench)
    scene = street_scene(bench)
    times = _frame_times([(scene, ""), (scene, "planes")], list(map(camera_of, VIEWS)))
    peer = harness.measure(_pyvista_seconds, files).result
    rows = [
        (view, *ours, *plain, plain[0] / ours[0], 1000 * seconds, 1000 * seconds / ours[0])
        for view, (ours, plain), seconds in zip(VIEWS, times, peer, strict=True)
    ]
    header = [
        "View",
        "Planes, ms",
        "Points",
        "Plain, ms",
        "Points",
        "Ratio",
        "PyVista, ms",
        "Ratio",
    ]
    bench.table(header, rows)
    _, bits, remaining = _storage(scene)
    bench.target("Frame against plain points", min(row[5] for row in rows), at_least=5)
    bench.target("Frame against PyVista", min(row[7] for row in rows), at_least=40)
    bench.target("Clustered points of all levels that remain", remaining, at_most=15, unit="%")
    bench.target("Disk for each source point", bits, at_most=13, unit="bits")


def build(bench: Bench) -> None:
    """`farfield build` and `py3dtiles convert` on that scan's ten LAZ files, on all cores, start-up
    included. Memory is summed over all processes. Single runs.
    """
    files, output = _street(bench), bench.work / "tiles"
    ours, scene = _built_afresh(bench, "planes", files)
    shutil.rmtree(output, ignore_errors=True)
    # Without --color_scale it reads colours before it forks, and its LAZ readers deadlock.
    theirs = harness.measure_command(
        _py3dtiles(), "convert", *files, "--out", output, "--color_scale", "1"
    )
    size = sum(path.stat().st_size for path in output.rglob("*") if path.is_file())
    shutil.rmtree(output)
    points, bits, _ = _storage(scene)
    bench.table(
        ["Build", *_COSTS, "Bits a point"],
        [("Farfield", *_costs(ours), bits), ("py3dtiles", *_costs(theirs), 8 * size / points)],
    )
    bench.target("Build against py3dtiles", theirs.seconds / ours.seconds, at_least=5)


def huge(bench: Bench) -> None:
    """Ten copies of that scan side by side, in 100 LAZ files. The build needs 7 GB of disk."""
    files = _street(bench)
    copies = write_copies(bench.work / "copies", files, 10)
    runs = []
    for name, paths in ("planes", files), ("huge", copies):
        measured, scene = _built_afresh(bench, name, paths)
        runs.append((_storage(scene)[0], measured))
    bench.table(["Points", *_COSTS], [(points, *_costs(run)) for points, run in runs])
    small, large = (run.seconds / points for points, run in runs)
    bench.target("Memory for 200 million points", runs[1][1].peak_bytes / 1e9, at_most=2, unit="GB")
    bench.target("Time for each point, against 20 million", large / small, at_most=1.25)


def scans(bench: Bench) -> None:
    """Real scans, from one raised view each, against catalogs built with `planes = false`."""
    rows = []
    for name in SCANS:
        scene, plain = scan_scene(bench, name), scan_scene(bench, name, planes=False)
        (ours, _), (theirs, _) = _frame_times([(scene, ""), (plain, "")], [raised_camera(scene)])[0]
        rows.append((name, *_storage(scene), _storage(plain)[1], ours, theirs, theirs / ours))
    bench.table(
        [
            *("Scan", "Points", "Bits a point", "Remaining %", "Plain bits"),
            *("Planes ms", "Plain ms", "Ratio"),
        ],
        rows,
    )


def street_scene(bench: Bench) -> farfield.Scene:
    return farfield.build(_declare(bench.work / "planes", _street(bench)))


def scan_scene(bench: Bench, name: str, *, planes: bool = True) -> farfield.Scene:
    pattern = Path(SCANS[name])
    files = sorted(bench.data(str(pattern.parent)).glob(pattern.name))
    folder = bench.work / (name if planes else f"{name}-plain")
    return farfield.build(_declare(folder, files, planes))


def raised_camera(scene: farfield.Scene) -> farfield.Camera:
    low, high = np.reshape(scene.bounds, (2, 3))
    middle, side = (low + high) / 2, float(np.sort(high - low)[1])
    return farfield.Camera(middle + side * np.array([-0.45, -0.75, 0.55]), middle)


def _street(bench: Bench) -> list[Path]:
    return write_street(bench.work / "scan", 20_000_000)


def _costs(run: Measured) -> tuple[float, float, float]:
    return run.seconds, run.cpu_seconds, run.peak_bytes / 1e6


def _declare(folder: Path, files: list[Path], planes: bool = True) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    paths = ", ".join(f"'{path.as_posix()}'" for path in files)
    (folder / "scene.toml").write_text(
        f'[datasets.scan]\nkind = "points"\npath = [{paths}]\n\n'
        f'[representations.cloud]\nkind = "points"\npoints = "scan"\n'
        f"planes = {str(planes).lower()}\n"
    )
    return folder / "scene.toml"


def _built_afresh(bench: Bench, name: str, files: list[Path]) -> tuple[Measured, farfield.Scene]:
    for folder, paths in ("warm", [_small_scan(bench.work / "small.laz", files[0])]), (name, files):
        shutil.rmtree(bench.work / folder, ignore_errors=True)
        measured = harness.farfield_command("build", _declare(bench.work / folder, paths))
    return measured, farfield.open(bench.work / name / "scene.h5")


def _storage(scene: farfield.Scene) -> tuple[int, float, float]:
    """Source points, bits for each, and the percentage of clustered points that stay points."""
    entry = scene.manifest.representations["cloud"]
    points, remaining = entry.info["points"], entry.info["remaining"]
    return points, 8 * entry.bytes / points, 100 * remaining / entry.info["cells"]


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


def camera_of(view: str) -> farfield.Camera:
    eye, target = in_scene(VIEWS[view]).tolist()
    return farfield.Camera(eye=tuple(eye), target=tuple(target))


def _frame_times(
    ways: list[tuple[farfield.Scene, str]], cameras: list[farfield.Camera]
) -> list[list[tuple[float, int]]]:
    """For each camera and way to draw, unshadowed: the median ms to the colours, and points."""
    rows = []
    with ExitStack() as stack:
        renderers = [
            stack.enter_context(farfield.Renderer(scene, SIZE, without=f"{PLAIN_LOOK},{without}"))
            for scene, without in ways
        ]
        for camera in cameras:
            draws = [harness.stirred(each, camera) for each in renderers]
            counts = [draw().stats["points"] for draw in draws]
            timed = {way: lambda draw=draw: draw().color for way, draw in enumerate(draws)}
            seconds = harness.side_by_side(timed, repeats=3).values()
            rows.append([(1000 * each, count) for each, count in zip(seconds, counts, strict=True)])
    return rows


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
        plotter.screenshot(return_img=True)
        seconds.append(time.perf_counter() - start)
    plotter.close()
    return seconds


PARTS = [frames, scans, build, huge]
