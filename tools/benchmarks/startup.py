"""How long people wait: for a command to start, for compiling, and for the headline's build."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import rasterio
from scipy import ndimage

from farfield.folders import cache_folder
from tools.benchmarks import headline
from tools.benchmarks.harness import Bench, measure_command, median_seconds, side_by_side
from tools.benchmarks.versions import CHECKOUT, release_1

DECLARATION = """
[datasets.dtm]
kind = "elevation"
path = "dtm.tif"

[representations.ground]
kind = "terrain"
elevation = "dtm"
"""


def _declare(folder: Path, heights: np.ndarray) -> Path:
    grid = {"crs": "EPSG:32632", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
    with rasterio.open(
        folder / "dtm.tif", "w", "GTiff", *heights.shape, 1, dtype="float32", **grid
    ) as file:
        file.write(heights.astype("f4"), 1)
    (folder / "scene.toml").write_text(DECLARATION)
    return folder / "scene.toml"


def _fresh_install(cache: Path) -> dict[str, str]:
    """The variables of a process that finds the driver, but nothing compiled."""
    shutil.rmtree(cache, ignore_errors=True)
    cache.mkdir()
    if (driver := cache_folder() / "driver").exists():
        (cache / "driver").symlink_to(driver)
    return {"FARFIELD_CACHE": str(cache), "MESA_SHADER_CACHE_DISABLE": "true"}


def commands(bench: Bench) -> None:
    """Whole processes, taking turns; the median of five. The scene is one small raster."""
    _declare(bench.work, np.ones((64, 64)))
    lines = {
        "import pydantic and typer": ["-c", "from pydantic import BaseModel; import typer"],
        "--help": ["-m", "farfield", "--help"],
        "validate --help": ["-m", "farfield", "validate", "--help"],
        "validate scene.toml (opens a raster)": ["-m", "farfield", "validate", "scene.toml"],
        "validate scene.h5": ["-m", "farfield", "validate", "scene.h5"],
        "info scene.h5": ["-m", "farfield", "info", "scene.h5"],
    }
    start = partial(subprocess.run, cwd=bench.work, check=True, capture_output=True)
    start([sys.executable, "-m", "farfield", "build", "scene.toml"])
    times = side_by_side(
        {name: partial(start, [sys.executable, *words]) for name, words in lines.items()}
    )
    baseline = next(iter(times.values()))
    rows = [(name, seconds * 1000, seconds / baseline) for name, seconds in times.items()]
    bench.table(["Command", "ms", "Ratio"], rows)
    bench.target("`--help` against the imports", times["--help"] / baseline, at_most=3)
    slowest = max(seconds for name, seconds in times.items() if name.startswith("validate"))
    bench.target("`validate` against the imports", slowest / baseline, at_most=3)


def first_picture(bench: Bench) -> None:
    """`farfield build` and `farfield render` of generated mountains, 512 x 512 samples, with no
    kernel or shader compiled. Release 1 and this checkout, one run each.
    """
    random = np.random.default_rng(0)
    octaves = (ndimage.zoom(random.random((n, n)), 512 / n) / n for n in 2 ** np.arange(2, 8))
    heights, rows = 3000 * sum(octaves), []
    for name, source in ("Release 1", release_1()), ("This checkout", CHECKOUT):
        folder = bench.work / "first"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        file, command = _declare(folder, heights), (sys.executable, "-P", "-m", "farfield")
        with patch.dict(os.environ, _fresh_install(folder / "cache"), PYTHONPATH=str(source)):
            built = measure_command(*command, "build", file)
            drawn = measure_command(*command, "render", folder / "scene.h5", "-o", folder / "a.png")
        seconds = built.seconds, drawn.seconds, built.seconds + drawn.seconds
        rows.append((name, *seconds, built.cpu_seconds, drawn.cpu_seconds))
    bench.table(
        ["Version", "Build, s", "Render, s", "Both, s", "Build's CPU", "Render's CPU"], rows
    )
    bench.target("The first picture against release 1's", rows[1][3] / rows[0][3], at_most=1 / 3)


def first_demo(bench: Bench) -> None:
    """`farfield demo -o` into a new folder twice: with no compiled kernel, then with the kernels of
    the first run. The difference is taken as the compiling. Mesa's shader cache is off in both.
    """
    variables = os.environ | _fresh_install(bench.work / "cache")

    def demo() -> None:
        shutil.rmtree(bench.work / "demo", ignore_errors=True)
        command = [sys.executable, "-m", "farfield", "demo", "demo", "-o", "demo.png"]
        subprocess.run(command, cwd=bench.work, env=variables, check=True, capture_output=True)

    cold, warm = (median_seconds(demo, repeats=1, warm_up=0) for _ in range(2))
    bench.table(["First run, s", "With compiled kernels, s"], [[cold, warm]])
    bench.target(
        "Compiling's share of the first demo", 100 - 100 * warm / cold, at_most=50, unit="%"
    )


def headline_build(bench: Bench) -> None:
    """`headline build` in release 1 and in this checkout, one run each. Each version has built its
    demo before, which compiles the kernels.
    """
    command, rows = (sys.executable, "-P", "-m", "farfield"), []
    for name, source in ("Release 1", release_1()), ("This checkout", CHECKOUT):
        folder = bench.work / name.lower().replace(" ", "-")
        folder.mkdir(exist_ok=True)
        file = headline.declaration(replace(bench, work=folder))
        shutil.rmtree(file.with_suffix(".data"), ignore_errors=True)
        file.with_suffix(".h5").unlink(missing_ok=True)
        with patch.dict(os.environ, PYTHONPATH=str(source)):
            measure_command(*command, "demo", folder / "demo", "-o", folder / "demo.png")
            built = measure_command(*command, "build", file)
        rows.append((name, built.seconds, built.cpu_seconds, built.peak_bytes / 1e9))
    bench.table(["Version", "Seconds", "CPU seconds", "Peak memory, GB"], rows)
    bench.target("The headline's build against release 1's", rows[1][1] / rows[0][1], at_most=0.5)


PARTS = [commands, first_picture, first_demo, headline_build]
