"""A pick on a tileset's points gives what its tables say of them."""

import numpy as np
import pytest

import farfield
from farfield.catalog.points.attributes import record_near
from tests.support import tilesets as t
from tests.support.clouds import build_cloud
from tests.support.tiles_read import points
from tests.support.tilesets import GltfWriter, on_map

GRID = np.mgrid[:20, :20, :1].reshape(3, -1).T.astype("f4")
HALVES = (GRID[:, 0] >= 10).astype("u2")
SPOT = 20 * 15 + 4
"""The point at 15, 4."""


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """Tiles of the same points, 100 m apart."""
    count, heat = len(GRID), (GRID[:, 0] / 10 + 0.2).astype("f4")
    names = {"name": {"values": b"westeast", "stringOffsets": np.array([0, 4, 8], "u4")}}
    marks = {"EXT_mesh_features": {"featureIds": [{"attribute": 0, "propertyTable": 0}]}}
    marks["EXT_structural_metadata"] = {"propertyAttributes": [0]}
    gltf = GltfWriter().add(GRID, extensions=marks, _FEATURE_ID_0=HALVES, _DEPTH=GRID[:, 1])
    depth = {"type": "SCALAR", "componentType": "FLOAT32", "scale": 2.0}
    gltf.table({"name": {"type": "STRING"}, "depth": depth}, 2, names)
    gltf.json["extensions"]["EXT_structural_metadata"]["propertyAttributes"] = [
        {"class": "c", "properties": {"depth": {"attribute": "_DEPTH", "offset": 1.0}}}
    ]
    files = {
        "batched.pnts": t.pnts(
            count, {"name": ["west", "<b>"]}, POSITION=GRID, BATCH_ID=HALVES, BATCH_LENGTH=2
        ),
        "binary.pnts": t.pnts(
            count, {"heat": heat, "at": GRID, "class": 7 - 5 * HALVES}, POSITION=GRID
        ),
        "listed.pnts": t.pnts(count, {"tag": [f"t{n}" for n in range(count)]}, POSITION=GRID),
        "a.glb": gltf.glb(),
        "plain.pnts": t.pnts(count, POSITION=GRID),
    }
    tiles = [t.tile(name, transform=t.shift(100 * n)) for n, name in enumerate(files)]
    folder = tmp_path_factory.mktemp("points")
    path = t.write(folder, {"tileset.json": t.tileset(t.tile(None, *tiles)), **files})
    return build_cloud(path, folder / "scene.h5")


def record(scene, *enu):
    (layer,) = scene.manifest.representations
    return record_near(scene, layer, on_map(enu)[0], 0.1)


def test_each_kind_of_table_describes_the_nearest_point(scene):
    assert record(scene, 3, 4, 0) == ("batched:0", "Point", {"name": "west"})
    own = {"heat": 1.7, "at": [15, 4, 0], "class": 2}
    assert record(scene, 115.3, 4.2, 0.1) == (f"binary:{SPOT}", "Point", own)
    assert record(scene, 215, 4, 0) == (f"listed:{SPOT}", "Point", {"tag": f"t{SPOT}"})
    assert record(scene, 315, 4, 0) == ("a:1", "Point", {"name": "east", "depth": 9})


def test_noise_plain_points_and_empty_space_have_no_attributes(scene):
    assert [record(scene, x, 4, z) for x, z in [(101, 0), (415, 0), (15, 9)]] == [None] * 3


def test_a_pick_gives_the_feature(scene):
    eye, target = on_map([[15, -20, 30], [15, 4, 0]]).tolist()
    with farfield.Renderer(scene, size=(64, 64)) as renderer:
        feature = renderer.render(farfield.Camera(eye, target)).pick(32, 32).feature
    assert (feature.id, feature.attributes) == ("batched:1", {"name": "<b>"})


@pytest.mark.parametrize(
    ("sample", "keys"),
    [
        ("PointCloudBatched", {"name", "dimensions", "id"}),
        ("PointCloudDraco", {"temperature", "secondaryColor", "id"}),
    ],
)
def test_real_points_have_their_tables(data, tmp_path, sample, keys):
    path = data / "3d-tiles/cesium" / sample / "tileset.json"
    xyz = points(path, None)[0].xyz[500]
    name, _, attributes = record_near(build_cloud(path, tmp_path / "a.h5"), "cloud", xyz, 0.01)
    assert (attributes.keys(), name.rpartition(":")[2]) == (keys, str(attributes["id"]))
