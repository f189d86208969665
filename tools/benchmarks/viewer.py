"""The viewer along the headline flight: its frames in a window, and what the panel costs."""

import os
import shutil
import statistics
import subprocess
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from farfield.errors import FarfieldError
from tools.benchmarks import headline
from tools.benchmarks.yardstick import textured_quad

OVER_TOKYO = slice(700, 1001)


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
def opened(bench, camera):
    from farfield.viewer.loop import Viewer
    from farfield.viewer.options import ViewerOptions

    scene = headline.scene(of_headline(bench))
    with display(), Viewer(scene, ViewerOptions.of(scene, headline.SIZE), camera) as viewer:
        settle(viewer)
        yield viewer


def of_headline(bench):
    (work := bench.work.with_name("headline")).mkdir(exist_ok=True)
    return replace(bench, work=work)


def frames(bench):
    """The headline flight's 1,200 frames in a window of 1280 x 720, as the viewer opens: with
    shadows, the panel and a budget of 1 GB. Only the first view is loaded at the start. A frame is
    a whole turn of the viewer's loop: events, selection, drawing, the panel and presenting.
    """
    first, *way = headline.cameras(bench)
    times, smaller, coarsened = [], 0, 0
    with opened(bench, first) as viewer:
        for camera in way:
            times.append(frame_ms(viewer, camera))
            smaller += viewer.state.viewport.picture.size != headline.SIZE
            coarsened += viewer.state.history[-1]["over_budget"]
    quad, (median, slow) = 1000 * textured_quad(headline.SIZE), np.percentile(times, (50, 99))
    header = ["Median, ms", "99th percentile, ms", "Slowest, ms", "A quad, ms"]
    bench.table(header, [[median, slow, max(times), quad]])
    bench.target("Median frame", median / quad, at_most=5, unit="quads")
    bench.target("99th percentile", slow / quad, at_most=8, unit="quads")
    bench.target("Frames at half size", smaller, at_most=0)
    bench.target("Frames over budget", coarsened, at_most=0)


def panel(bench):
    """300 of those frames, over Tokyo. The panel is shown and hidden in turns of four frames, of
    which the last two count. The cost is the median difference between neighbouring turns.
    """
    first, *way = headline.cameras(bench)[OVER_TOKYO]
    times = {True: [], False: []}
    with opened(bench, first) as viewer:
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
