"""A tile that only its path places is built again when it is renamed."""

import numpy as np

from farfield.processing.build import run_build
from tests.support.patches import DECLARATION
from tests.support.rasters import write_raster


def test_a_tile_that_moves_within_its_shard_is_built_again_once(tmp_path):
    for x, y, height in [(17203, 11000, 10), (17204, 11000, 20), (17204, 11001, 30)]:
        heights = np.full((256, 256), height, np.float32)
        write_raster(tmp_path / f"15/{x}/{y}.tif", heights, crs=None, transform=(1, 0, 0, 0, 1, 0))
    scene = tmp_path / "scene.toml"
    scene.write_text(DECLARATION.replace("dtm_*", "15/*/*"))
    run_build(scene, jobs=1)
    (tmp_path / "15/17204/11000.tif").rename(moved := tmp_path / "15/17203/11001.tif")
    report = run_build(scene, jobs=1)
    assert report.shards_built and not report.shards_reused
    moved.touch()
    assert run_build(scene, jobs=1).stale == {"ground": []}
