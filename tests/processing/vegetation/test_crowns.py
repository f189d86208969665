"""What a node says of its crowns is what its plants add up to."""

import numpy as np
import pytest
import shapely

from farfield.catalog.scene import open_shard, shard_names
from farfield.catalog.vegetation.payload import Extra
from tests.support import plants


def test_the_root_has_the_crowns_of_all_plants_and_knows_that_they_crowd(tmp_path):
    patches = [shapely.box(0, 0, 128, 128), shapely.box(896, 896, 1024, 1024)]
    area = plants.write_shapes(tmp_path / "wood.geojson", patches)
    declared = {"path": area, "density": 300, "mix": {"broadleaf": 1, "conifer": 1}}
    scene = plants.build(tmp_path, plants.write_ground(tmp_path, side=1024, pixel=32), declared)
    nodes = np.concatenate([open_shard(scene, name).nodes for name in shard_names(scene, "trees")])
    extra, every = nodes["extra"][nodes["level"].argmax()], plants.all_plants(scene)
    areas = np.pi * (every["crown"].astype(float) / 2) ** 2
    mean = np.average(every["height"], weights=areas)
    spread = np.sqrt(np.average((every["height"] / mean - 1) ** 2, weights=areas))
    assert extra[Extra.COVER] * extra[Extra.SIDE] ** 2 == pytest.approx(areas.sum(), rel=1e-4)
    assert extra[Extra.HEIGHT] == pytest.approx(mean, rel=1e-4)
    assert extra[Extra.CROWDING] == pytest.approx(areas.sum() / (2 * 128**2), rel=0.1)
    assert 0.7 * spread < extra[Extra.SPREAD] <= spread
    # The conifers are the darker, the taller and the more slender.
    assert extra[Extra.TALL_TONE] < 0 and extra[Extra.SIDE_TONE] < 0
