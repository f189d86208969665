"""How long commands take to start, against importing pydantic and typer."""

import subprocess
import sys
from functools import partial

import numpy as np
import rasterio

from tools.benchmarks.harness import Bench, side_by_side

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


PARTS = [commands]
