"""Large coordinates, seen from a metre away."""

import numpy as np
import shapely

import farfield
from tests.support.cities import write_footprints
from tests.support.rasters import UTM, write_raster

WEST, SOUTH = 700_000.3, 6_000_000.7


def test_ground_and_walls_neither_jitter_nor_band(tmp_path):
    heights = np.full((64, 64), 1200, np.float32)
    write_raster(tmp_path / "dtm.tif", heights, west=WEST, north=SOUTH + 64)
    house = shapely.box(WEST + 20, SOUTH + 30, WEST + 40, SOUTH + 40)
    write_footprints(tmp_path / "a.gpkg", [house], crs=UTM, height=[9.0])
    scene = farfield.build(farfield.init([tmp_path], tmp_path / "scene.toml"), jobs=1)
    seen = []
    with farfield.Renderer(scene, (64, 48)) as renderer:
        for step in range(4):
            eye = np.array([WEST + 30 + 0.002 * step, SOUTH + 29, 1201])
            camera = farfield.Camera(eye.tolist(), (eye + np.array([0, 1, -1])).tolist())
            seen.append(renderer.render(camera).xyz - (0.002 * step, 0, 0))
    assert np.ptp(seen, axis=0).max() < 3e-4
    wall, ground = seen[0][:20], seen[0][28:]
    assert np.ptp(wall[..., 1]) < 3e-4 and np.ptp(ground[..., 2]) < 3e-4
    assert abs(wall[..., 1].mean() - SOUTH - 30) < 0.02
    assert abs(ground[..., 2].mean() - 1200) < 0.05
