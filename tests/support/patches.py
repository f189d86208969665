"""A terrain of four small files that lie far apart, and so make many shards of few samples."""

import os

from farfield.catalog.scene import all_shard_names, open_scene
from tests.support.rasters import WEST, hills, write_raster

DECLARATION = """
datasets.dtm = { kind = "elevation", path = "dtm_*.tif" }
representations.ground = { kind = "terrain", elevation = "dtm" }
"""


def write_patch(folder, index, lift=0, **options):
    heights = hills(40, 40, seed=index) + lift
    return write_raster(folder / f"dtm_{index}.tif", heights, west=WEST + 1000 * index, **options)


def write_patches(folder):
    for index in range(4):
        write_patch(folder, index)
    (folder / "scene.toml").write_text(DECLARATION)
    return folder / "scene.toml"


def overwrite(path, content):
    """Write in place and put the modification time back, as `cp -p` and `rsync --inplace` do."""
    status = path.stat()
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def shards_of(catalog):
    folder = catalog.with_suffix(".data")
    return {n: (folder / f"{n}.h5").read_bytes() for n in all_shard_names(open_scene(catalog))}
