"""What benchmarks share: data, clocks, peak memory, peers and tables."""

import importlib
import multiprocessing
import os
import platform
import re
import statistics
import subprocess
import sys
import threading
import time
import venv
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from farfield import Camera
from farfield.errors import FarfieldError
from farfield.folders import cache_folder
from tools.benchmarks.plots import chart_lines

PLAIN_LOOK = "shadows,atmosphere"
"""What Farfield draws without beside a peer that has neither."""


@dataclass(frozen=True)
class Bench:
    """What each of a benchmark's `PARTS` is given."""

    data_folder: Path
    work: Path
    """A folder of the benchmark's own, kept between runs."""
    images: Path | None = None
    """Where plots go, if a page is written."""
    report: list[str] = field(default_factory=list)
    targets: list[list[str]] = field(default_factory=list)
    devices: set[str] = field(default_factory=set)
    """What a part has drawn on, where that need not be the default device."""

    def data(self, name: str) -> Path:
        """A file or folder of the sample data."""
        path = self.data_folder / name
        if not path.exists():
            raise FarfieldError(f"{path} is missing; name the sample data's folder with --data")
        return path.resolve()

    def say(self, markdown: str) -> None:
        self.report.append(markdown)
        print(markdown, end="\n\n", flush=True)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        self.say(markdown_table(header, rows))

    def target(
        self,
        name: str,
        measured: float,
        *,
        at_least: float | None = None,
        at_most: float | None = None,
        unit: str = "x",
    ) -> None:
        """A figure with its goal. A part's targets are listed together, after its tables."""
        side, goal = ("most", at_most) if at_least is None else ("least", at_least)
        met = measured <= goal if at_least is None else measured >= goal
        suffix = unit if unit in ("x", "%", "") else f" {unit.strip()}"
        shown = _cell(float(measured))
        if not met and shown == _cell(float(goal)):
            shown = f"{measured:.5g}"  # or a miss would read as the goal itself
        figures = [f"at {side} {goal:g}{suffix}", f"{shown}{suffix}"]
        self.targets.append([name, *figures, "met" if met else "missed"])

    def list_targets(self) -> None:
        if self.targets:
            self.table(["Target", "Goal", "Measured", "Result"], self.targets)

    def plot(
        self, name: str, x: Sequence[float], lines: Mapping[str, Sequence[float]], *labels: str
    ) -> None:
        """`labels` are those of the two axes."""
        if self.images:
            chart_lines(self.images / f"{name}.png", x, lines, labels)
            self.say(f"![{labels[1]} by {labels[0].lower()}](images/{name}.png)")


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    whole = type(value) is int or isinstance(value, np.integer)
    return f"{value:,}" if whole else str(value).replace("|", "\\|")


@cache
def device_name() -> str:
    """The device that is drawn on by default: a GPU where there is one."""
    from farfield.vk.driver import find_driver

    order = ["discrete GPU", "integrated GPU", "virtual GPU", "other", "software"]
    usable = [device for device in find_driver().devices if device.usable]
    return min(usable, key=lambda device: order.index(device.type)).name


def machine(devices: Iterable[str] = ()) -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())[0]
    return (
        f"{' and '.join(sorted(devices)) or device_name()}, {os.cpu_count()} cores of {processor}"
    )


def walk(camera: Camera, count: int, step: float) -> list[Camera]:
    """It and its successors, each `step` metres further ahead at the same height."""
    ahead = np.subtract(camera.target, camera.eye) * (1, 1, 0)
    shifts = np.arange(count)[:, None] * step * ahead / np.linalg.norm(ahead)
    return [
        replace(camera, eye=camera.eye + shift, target=camera.target + shift) for shift in shifts
    ]


def stirred(renderer: Any, camera: Camera) -> Callable[[], Any]:
    """Draws that view, from 1 cm apart each time: an unchanged view would only be shaded again."""
    cameras = cycle(walk(camera, 2, 0.01))
    return lambda: renderer.render(next(cameras))


def median_seconds(function: Callable[[], object], repeats: int = 5, warm_up: int = 1) -> float:
    return side_by_side({"": function}, repeats, warm_up)[""]


def side_by_side(
    functions: dict[str, Callable[[], object]], repeats: int = 5, warm_up: int = 1
) -> dict[str, float]:
    """The median seconds of each. They take turns, so that a drifting machine favours none."""
    times: dict[str, list[float]] = {name: [] for name in functions}
    for _ in range(warm_up + repeats):
        for name, function in functions.items():
            start = time.perf_counter()
            function()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(values[warm_up:]) for name, values in times.items()}


@dataclass(frozen=True)
class Measured:
    seconds: float
    cpu_seconds: float
    """Workers included."""
    peak_bytes: int
    """The largest sum of resident memory over the process and its workers."""
    result: Any = None


class _Watch(threading.Thread):
    """Samples a process and its descendants."""

    def __init__(self, pid: int) -> None:
        super().__init__(daemon=True)
        self.root = psutil.Process(pid)
        self.done = threading.Event()
        self.peak = 0
        self.cpu: dict[int, float] = {}
        self.sample()
        self.cpu_before = sum(self.cpu.values())
        self.began = time.perf_counter()
        self.start()

    def sample(self) -> None:
        resident = 0
        with suppress(psutil.Error):
            for process in [self.root, *self.root.children(recursive=True)]:
                with suppress(psutil.Error), process.oneshot():
                    resident += process.memory_info().rss
                    self.cpu[process.pid] = sum(process.cpu_times()[:2])
        self.peak = max(self.peak, resident)

    def run(self) -> None:
        while not self.done.wait(0.04):
            self.sample()

    def finish(self, result: Any) -> Measured:
        seconds = time.perf_counter() - self.began
        self.done.set()
        self.join()
        self.sample()
        return Measured(seconds, sum(self.cpu.values()) - self.cpu_before, self.peak, result)


def measure(function: Callable[..., Any], *arguments: Any) -> Measured:
    """Call a module-level function in a fresh process, so that the memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        watch = _Watch(pool.submit(_process_id, function).result())
        return watch.finish(pool.submit(function, *arguments).result())


def _process_id(function: object) -> int:
    """Receiving the function imports its module, which is kept off the clock that way."""
    return os.getpid()


def measure_command(*command: object) -> Measured:
    """Run a program, start-up included. The result is its standard output."""
    words = list(map(str, command))
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        watch = _Watch(process.pid)
        output, errors = process.communicate()
        measured = watch.finish(output.decode(errors="replace"))
    if process.returncode:
        raise FarfieldError(f"{' '.join(words)} failed:\n{errors.decode(errors='replace')}")
    return measured


def farfield_command(*arguments: object) -> Measured:
    return measure_command(sys.executable, "-m", "farfield", *arguments)


def require_peers(*packages: str) -> None:
    """Install what Farfield is compared with into this environment, if it is missing."""
    for package in packages:
        try:
            metadata.version(package)
        except metadata.PackageNotFoundError:
            _pip_install(Path(sys.executable), package)
    importlib.invalidate_caches()


def peer_environment(package: str) -> Path:
    """The `bin` folder of an environment for a peer whose pins clash with Farfield's."""
    folder = cache_folder() / "peers" / package
    if not (folder / "installed").exists():
        venv.create(folder, symlinks=True)
        _pip_install(folder / "bin" / "python", package)
        (folder / "installed").touch()
    return folder / "bin"


def _pip_install(python: Path, package: str) -> None:
    print(f"Installing {package} to compare with.", file=sys.stderr)
    command = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", package]
    if subprocess.run(command, stdout=sys.stderr).returncode:
        raise FarfieldError(f"cannot install {package}")
