"""Baking far fields: their trees, their sheets, and what a change makes stale."""

from collections import Counter

import numpy as np
import pytest

from farfield.catalog.lightfield import payload as lightfield
from farfield.catalog.scene import faults, open_shard, shard_names
from farfield.catalog.voxels import payload as voxels
from farfield.lod.camera import View
from farfield.processing.far_field.bake_plan import oblique_view
from farfield.processing.far_field.projection import baked_view, project_onto_sheet
from farfield.processing.lightfield.proxy_mesh import SIDE, make_sheet
from farfield.render.bake_renderer import ViewImages
from tests.support import far_field as far
from tests.support.cities import X, Y, roots

FLAT = {"kind": "lightfield", "replaces": "city", "directions": 1, "samples": 1, "texel": 2}
VOXELS = {"kind": "voxels", "replaces": "city", "texel": 2}


def _hamlets(folder, height=9.0, **keys):
    """Two of them, 1.5 km apart. The first lies across the corner of four cells."""
    corners = far.grid_of_blocks(8, X + 192, Y + 192) + far.grid_of_blocks(2, X + 1800, Y + 700)
    far.write_blocks(folder / "city.json", corners, [9.0] * 67 + [height])
    return far.build(folder, {"far": FLAT, "points": VOXELS}, **keys)


@pytest.fixture(scope="module")
def hamlets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hamlets")
    return folder, _hamlets(folder)[0]


def _cells(scene, name):
    nodes = [node for root in roots(scene, name) for node in root.walk()]
    return {(int(node.row["level"]), *node.row["cell"][:2].tolist()): node for node in nodes}


@pytest.mark.parametrize("name", ["far", "points"])
def test_the_tree_mirrors_the_mesh_and_every_node_can_be_drawn(hamlets, name):
    _, scene = hamlets
    mesh, own = _cells(scene, "city"), _cells(scene, name)
    assert own.keys() == {cell for cell in mesh if cell[0] >= 8}
    assert any(cell[0] > 8 and not mesh[cell].row["child_count"] for cell in own)
    for cell, node in own.items():
        assert node.row["texel"] == 2.0 ** cell[0] / 128
        assert (node.row["parts"][9:11] >= 0).all()
    assert not list(faults(scene, deep=True))


def test_a_change_bakes_only_the_tiles_that_see_it(hamlets):
    folder, before = hamlets

    def bakes(scene):
        names = shard_names(scene, "far")
        return {name for name in names if "lumispheres" in open_shard(scene, name).meta}

    old = bakes(before)
    changed = bakes(_hamlets(folder, height=9.5)[0])
    assert len(changed & old) == 2  # the first hamlet's tiles of 512 m and of 1 km
    scene, report = far.build(folder, {"far": FLAT | {"codec": "pcf"}})
    assert bakes(scene) == changed
    scene, report = far.build(folder, {"far": FLAT | {"codec": "pcf"}}, sun={"azimuth": 10})
    assert report.stale == {"city": [], "ground": [], "far": ["the sun changed"]}
    assert bakes(scene).isdisjoint(changed)


def test_a_stopped_bake_resumes_to_the_same_bytes(hamlets):
    folder, _ = hamlets
    scene, _ = _hamlets(folder)
    files = [folder / "scene.data" / f"{name}.h5" for name in shard_names(scene, "far")]
    contents = [file.read_bytes() for file in files]
    for file in files[1::2]:
        file.unlink()
    assert _hamlets(folder)[1].shards_built == len(files[1::2])
    assert [file.read_bytes() for file in files] == contents


@pytest.mark.parametrize(("name", "payload"), [("far", lightfield), ("points", voxels)])
def test_damaged_parts_decode_or_are_refused(hamlets, name, payload):
    shard, random = far.family(_hamlets(hamlets[0])[0], name, 9), np.random.default_rng(0)
    for index, part in enumerate(shard.parts):
        data = shard.part(index)
        size = payload.decode(part, data).nbytes
        with pytest.raises(ValueError, match="array"):
            payload.decode(part, data[: len(data) // 2])
        for place in random.integers(len(data), size=12):
            damaged = data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :]
            try:
                assert payload.decode(part, damaged).nbytes == size
            except ValueError:
                continue


@pytest.mark.parametrize("seed", range(6))
def test_a_sheet_covers_its_blocks_once_and_has_no_crack(seed):
    random = np.random.default_rng(seed)
    coarse = random.random((5, 5)) < 0.75
    drawn = coarse.repeat(4, 0).repeat(4, 1)[seed % 3 :, seed % 2 :][: SIDE + 2, : SIDE + 2]
    heights = np.cumsum(random.normal(size=(SIDE + 3, SIDE + 3)), axis=0) * (seed % 3) / 4
    vertices, indices = make_sheet(drawn, heights, (0, 0), 1.0, 50.0)
    x, y = (vertices[key][indices.reshape(-1, 3)].astype(int) // 8 for key in "xy")
    areas = (
        (x[:, 1] - x[:, 0]) * (y[:, 2] - y[:, 0]) - (x[:, 2] - x[:, 0]) * (y[:, 1] - y[:, 0])
    ) / 2
    assert areas.min() >= 0
    assert areas.sum() == drawn.sum()
    assert drawn[y.mean(axis=1)[areas > 0].astype(int), x.mean(axis=1)[areas > 0].astype(int)].all()
    places = (x + 1j * y)[areas > 0]
    edges = Counter(frozenset((each[i - 1], each[i])) for each in places for i in range(3))
    unshared = sum(abs(a - b) for (a, b), count in edges.items() if count == 1)
    padded = np.pad(drawn, 1)
    assert unshared == sum(np.diff(padded, axis=axis).sum() for axis in (0, 1))


def test_a_level_cell_is_a_few_triangles():
    drawn = np.pad(np.ones((SIDE, SIDE), bool), 1)
    _, indices = make_sheet(drawn, np.zeros((SIDE + 3, SIDE + 3)), (0, 0), 1.0, 5.0)
    assert len(indices) == 3 * (8 + 2 * 8)  # with its skirts


def test_texels_behind_a_ridge_are_holes():
    """The picture comes from marching rays over the ridge, which falls steeply to the north."""

    def ground(y):
        return np.interp(y, [0, 20, 24, 64], [0, 10, 0, 0])

    direction, middles = far.towards_eye(180, 30), np.arange(64) + 0.5
    points = np.array([(x, y, z) for x in (0, 8) for y in (0, 64) for z in (0, 10)], float)
    view: View = oblique_view(points, direction, 0.5, 40.0)
    on_plane = view.window[3] - 0.5 * (np.arange(view.size[1]) + 0.5)
    along = np.arange(60, -10, -0.02)
    under = along * direction[2] <= ground(on_plane[:, None] + along * direction[1])
    reached = along[under.argmax(axis=1)]
    hits = np.column_stack([0 * reached, on_plane, 0 * reached]) + reached[:, None] * direction
    hit_depth = 1 - (view.eye - hits) @ direction / view.depth_range
    depth = np.tile(hit_depth[:, None], view.size[0]).astype(np.float32)
    colour = np.ones((*depth.shape, 4), np.float16)
    colour[..., 0] = hits[:, 1:2] / 128
    texels = np.empty((64, 8, 4), np.float32)
    picture = baked_view(view, ViewImages(colour, depth), np.zeros(3), 1.0)
    project_onto_sheet(picture, np.tile(ground(middles)[:, None], 8), 0.0, texels)
    hidden = (middles > 20) & (middles < 20 + 10 / np.tan(np.radians(30)))
    clear = np.abs(middles[:, None] - (20, 37.3)).min(axis=1) > 1.5
    assert ((texels[:, 4, 3] < 0) == hidden)[clear].all()
    assert texels[clear & ~hidden, 4, 0] * 128 == pytest.approx(middles[clear & ~hidden], abs=0.4)
