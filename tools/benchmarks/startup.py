"""How long commands take to start, and what compiling kernels adds to the first demo."""

import os
import shutil
import subprocess
import sys
from functools import partial

import numpy as np
import rasterio

from farfield.folders import cache_folder
from tools.benchmarks.harness import Bench, median_seconds, side_by_side

DECLARATION = """
[datasets.dtm]
kind = "elevation"
path = "dtm.tif"

[representations.ground]
kind = "terrain"
elevation = "dtm"
"""


def commands(bench: Bench) -> None:
    """Whole processes, taking turns; the median of five. The scene is one small raster."""
    grid = {"crs": "EPSG:32632", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
    with rasterio.open(
        bench.work / "dtm.tif", "w", "GTiff", 64, 64, 1, dtype="float32", **grid
    ) as file:
        file.write(np.ones((1, 64, 64), "f4"))
    (bench.work / "scene.toml").write_text(DECLARATION)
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


def first_demo(bench: Bench) -> None:
    """`farfield demo -o` into a new folder twice: with no compiled kernel, then with the kernels of
    the first run. The difference is taken as the compiling. Mesa's shader cache is off in both.
    """
    cache = bench.work / "cache"
    shutil.rmtree(cache, ignore_errors=True)
    cache.mkdir()
    if (driver := cache_folder() / "driver").exists():
        (cache / "driver").symlink_to(driver)
    variables = os.environ | {"FARFIELD_CACHE": str(cache), "MESA_SHADER_CACHE_DISABLE": "true"}

    def demo() -> None:
        shutil.rmtree(bench.work / "demo", ignore_errors=True)
        command = [sys.executable, "-m", "farfield", "demo", "demo", "-o", "demo.png"]
        subprocess.run(command, cwd=bench.work, env=variables, check=True, capture_output=True)

    cold, warm = (median_seconds(demo, repeats=1, warm_up=0) for _ in range(2))
    bench.table(["First run, s", "With compiled kernels, s"], [[cold, warm]])
    bench.target(
        "Compiling's share of the first demo", 100 - 100 * warm / cold, at_most=50, unit="%"
    )


PARTS = [commands, first_demo]
