"""Light fields, reliefs and voxels that stand in for a textured mesh."""

import numpy as np
import pytest

import farfield
from farfield.catalog.relief import payload
from farfield.catalog.scene import open_shard, shard_names
from tests.support.levels import mean_light, zoomed
from tests.support.photomeshes import landscape, write_obj
from tests.support.quarry import CRS
from tests.support.rasters import write_raster

CORNER, SIDE, SIZE = np.array([499_968.0, 5_499_904.0, 100.0]), 256.0, (48, 48)
KINDS = "lightfield", "relief", "voxels"
DECLARATION = f"""
[datasets]
dtm = {{ kind = "elevation", path = "dtm.tif" }}
town = {{ kind = "photogrammetry", path = "town.obj", crs = "{CRS}", up = "z" }}

[representations]
ground = {{ kind = "terrain", elevation = "dtm" }}
model = {{ kind = "photomesh", surface = "town" }}
relief = {{ kind = "relief", replaces = "model", texel = 2, maps = 4 }}
voxels = {{ kind = "voxels", replaces = "model", texel = 2, directions = 5 }}
lightfield = {{ kind = "lightfield", replaces = "model", texel = 2 }}
"""


def blocks(x, y):
    return 8.0 * ((x % 32 > 12) & (y % 32 > 12))


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """The terrain lies over the town's roofs, so nothing shows unless it gives way."""
    folder = tmp_path_factory.mktemp("town")
    write_obj(folder / "town.obj", landscape(96, SIDE, 256, height=blocks), CORNER)
    place = {"west": CORNER[0] - 128, "north": CORNER[1] + 384, "crs": CRS}
    write_raster(folder / "dtm.tif", np.full((32, 32), 110, np.float32), pixel=16, **place)
    (folder / "scene.toml").write_text(DECLARATION)
    return farfield.build(folder / "scene.toml", jobs=1)


def drawn(scene, kind, cameras, **options):
    layers, forced = ["ground", "model", *filter(None, [kind])], kind or ()
    options |= {"layers": layers, "with_": forced, "without": "atmosphere"}
    with farfield.Renderer(scene, SIZE, **options) as renderer:
        frames = (renderer.render(camera) for camera in cameras)
        return [(frame.color, frame.stats["nodes"]) for frame in frames]


def cameras():
    middle = CORNER + np.array([SIDE / 2, SIDE / 2, 4])
    return [zoomed(middle, elevation, 9000, 2.6, SIZE) for elevation in (50, 80)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_far_field_keeps_the_meshs_colours(scene, kind):
    pairs = zip(drawn(scene, kind, cameras()), drawn(scene, None, cameras()), strict=True)
    for (far, nodes), (near, _) in pairs:
        assert nodes.get(kind) and not nodes.get("photomesh")
        assert mean_light(far) == pytest.approx(mean_light(near), rel=0.05)
        assert np.corrcoef(far.ravel(), near.ravel())[0, 1] > 0.8


def test_relief_does_not_raise_a_surface_that_has_its_ground(scene):
    declared = scene.path.with_name("finer.toml")
    declared.write_text(DECLARATION.split("voxels =")[0].replace("texel = 2", "texel = 1"))
    scene = farfield.build(declared, jobs=1)
    nodes = np.concatenate([open_shard(scene, name).nodes for name in shard_names(scene, "relief")])
    assert len(np.unique(nodes["level"][nodes["parts"][:, 0] >= 0])) > 1
    assert not nodes["extra"][:, payload.RAISED].any()


def test_baked_light_yields_to_a_relit_mesh(scene):
    ((_, nodes),) = drawn(scene, "lightfield", cameras()[:1], look={"model.relight": True})
    assert nodes.get("photomesh") and not nodes.get("lightfield")
