"""The viewer in Tokyo: how even its frames are while moving, and what the panel costs."""

import os
import shutil
import statistics
import subprocess
import time
from contextlib import contextmanager

import numpy as np

import farfield
from farfield.errors import FarfieldError

SIZE = (1280, 720)
FRAMES = 302
# Over the roofs from Shibuya past Roppongi to Tokyo Station, at about the height of the towers.
WAY = [(383_000, 3_946_900), (385_200, 3_947_200), (386_900, 3_947_700), (388_200, 3_949_300)]
HEIGHT, LOOK_AHEAD = 260.0, 600.0

DECLARATION = """
[scene]
name = "Tokyo"
[datasets.dtm]
kind = "elevation"
path = '{terrain}'
[datasets.footprints]
kind = "buildings"
path = '{buildings}'
height = "height"
[representations.ground]
kind = "terrain"
elevation = "dtm"
[representations.city]
kind = "mesh"
buildings = "footprints"
terrain = "ground"
[representations.info]
kind = "semantics"
features = "footprints"
"""


@contextmanager
def display():
    """The user's own, or else a virtual one."""
    from farfield.diagnosis import has_display

    if has_display():
        yield
        return
    if not shutil.which("Xvfb"):
        raise FarfieldError("this benchmark needs a display, or Xvfb")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        os.environ["DISPLAY"] = f":{int(server.stdout.readline())}"
        try:
            yield
        finally:
            del os.environ["DISPLAY"]
            server.terminate()


def cameras():
    points = np.array(WAY, float)
    ahead = np.gradient(points, axis=0)
    targets = points + ahead * LOOK_AHEAD / np.linalg.norm(ahead, axis=1, keepdims=True)
    keys = [
        {"time": number, "eye": (*eye, HEIGHT), "target": (*target, 30.0)}
        for number, (eye, target) in enumerate(zip(points, targets, strict=True))
    ]
    return farfield.Flight(keys=keys).cameras(FRAMES)


def settle(viewer):
    viewer.step()
    while not viewer.idle:
        viewer.step()


def frame_ms(viewer, camera):
    viewer.state.navigator.replay([camera], 0.0)
    start = time.perf_counter()
    drawn = viewer.step()
    assert drawn, "the viewer drew no frame"
    return 1000 * (time.perf_counter() - start)


@contextmanager
def tokyo(bench, camera):
    from farfield.viewer.loop import Viewer
    from farfield.viewer.options import ViewerOptions

    paths = {"terrain": "dtm_15m_east.tif", "buildings": "buildings.gpkg"}
    paths = {key: bench.data(f"tokyo-fuji/{name}") for key, name in paths.items()}
    (bench.work / "tokyo.toml").write_text(DECLARATION.format(**paths), encoding="utf-8")
    scene = farfield.build(bench.work / "tokyo.toml")
    with display(), Viewer(scene, ViewerOptions.of(scene, SIZE), camera) as viewer:
        settle(viewer)
        yield viewer


def frames(bench):
    """300 frames in a window of 1280 x 720 with the panel open, 260 m over Tokyo's 148,282
    buildings from Shibuya to Tokyo Station. Only the first view is loaded at the start. A frame is
    a whole turn of the viewer's loop: events, selection, drawing, the panel and presenting.
    """
    first, *way = cameras()
    with tokyo(bench, first) as viewer:
        times = [frame_ms(viewer, camera) for camera in way][1:]  # the first wakes it
    median, slow = np.percentile(times, (50, 99))
    bench.table(["Median, ms", "99th percentile, ms", "Slowest, ms"], [[median, slow, max(times)]])
    bench.target("99th-percentile frame against the median", slow / median, at_most=2)


def panel(bench):
    """The same way, with the panel as it opens. It is shown and hidden in turns of four frames, of
    which the last two count. The cost is the median difference between neighbouring turns.
    """
    first, *way = cameras()
    times = {True: [], False: []}
    with tokyo(bench, first) as viewer:
        for number, camera in enumerate(way):
            shown = viewer.state.panel_shown = number // 4 % 2 == 0
            milliseconds = frame_ms(viewer, camera)
            if number % 4 >= 2:
                times[shown].append(milliseconds)
    extra = statistics.median(a - b for a, b in zip(times[True], times[False], strict=False))
    with_panel, without = (statistics.median(times[shown]) for shown in (True, False))
    bench.table(["With, ms", "Without, ms", "Cost, ms"], [[with_panel, without, extra]])
    bench.target("The panel's share of a frame", 100 * extra / with_panel, at_most=10, unit="%")


PARTS = [frames, panel]
