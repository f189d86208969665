import numpy as np
import pytest
from scipy import ndimage

import farfield
from farfield.catalog.relief import payload
from farfield.catalog.scene import open_shard, shard_names
from tests.support import far_field
from tests.support.cities import X, Y, box_corners, write_cityjson, write_gabled_town
from tests.support.far_field import COLOURS, HEIGHT, SIDES, WIDTH, camera, ground_at
from tests.support.levels import mean_light

CORNERS = np.array(far_field.grid_of_blocks(16, X + 128.3, Y + 128.6))
PLAIN = {"without": "shadows,atmosphere", "with_": "relief"}


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("relief")
    far_field.write_blocks(folder / "city.json", CORNERS.tolist(), [HEIGHT] * len(CORNERS))
    declared = {
        "far": {"kind": "relief", "replaces": "city", "texel": 1, "coverage": 1.0},
        "info": {"kind": "semantics", "features": "blocks"},
    }
    return far_field.build(folder, declared, ground=False)[0]


def distance_to_blocks(points):
    """To the nearest block, with its walls taken on down as a height field has them."""
    aside = np.maximum(np.abs(points[:, None, :2] - (CORNERS + WIDTH / 2)) - WIDTH / 2, 0)
    above = np.maximum(points[:, None, 2] - (ground_at(*CORNERS.T) + HEIGHT), 0)
    return np.sqrt((aside**2).sum(axis=2) + above**2).min(axis=1)


@pytest.mark.parametrize(("texel", "elevation"), [(1, 50), (1, 4), (2, 30)])
def test_depth_is_within_half_a_diagonal_of_the_true_geometry(town, texel, elevation):
    seen = camera(200, elevation, 1.05 * texel, rows=160)
    with far_field.renderer(town, "far", (160, 160), **PLAIN) as renderer:
        frame = renderer.render(seen)
    with far_field.renderer(town, None, (160, 160), error=0.1, without="shadows") as renderer:
        exact = renderer.render(seen)
    assert set(frame.stats["nodes"]) == {"relief"}
    drawn, true = (~np.isnan(each.xyz[..., 0]) for each in (frame, exact))
    worst = distance_to_blocks(frame.xyz[drawn]).max()
    assert 0 < worst <= texel * np.sqrt(0.5) + 0.05
    assert frame.stats["appearance_error_px"] <= 1
    # No seam between the four cells that meet in the middle, and no block lost.
    assert (drawn & true).sum() > 0.8 * true.sum()
    assert drawn.sum() == pytest.approx(true.sum(), rel=0.25)


@pytest.mark.parametrize("side", ["above", *SIDES])
def test_each_side_shows_its_own_colour(town, side):
    seen = camera(SIDES.get(side, 0), 89 if side == "above" else 35, 1.05)
    sun = farfield.Sun(azimuth=SIDES.get(side, 0), elevation=50)
    with far_field.renderer(town, "far", sun=sun, **PLAIN) as renderer:
        frame = renderer.render(seen)
    assert set(frame.stats["nodes"]) == {"relief"}
    height = frame.xyz[..., 2] - ground_at(frame.xyz[..., 0], frame.xyz[..., 1])
    chosen = height > HEIGHT - 1 if side == "above" else (height > 4) & (height < HEIGHT - 2)
    bright = frame.color[chosen] > 0.7 * frame.color[chosen].max(axis=1, keepdims=True)
    assert chosen.sum() > 300
    assert (bright == (np.array(COLOURS[side]) > 0.5)).all(axis=1).mean() > 0.8


def test_textured_walls_in_shade_are_as_bright_as_those_of_the_mesh(tmp_path):
    houses = {
        "kind": "buildings",
        "path": str(write_gabled_town(tmp_path, 256, 400, textured=True)),
    }
    declared = {"far": {"kind": "relief", "replaces": "city", "texel": 1, "coverage": 1.0}}
    scene, _ = far_field.build(tmp_path, declared, ground=False, blocks=houses)
    seen, light = camera(35, 30, 2.1, rows=160, target=np.array([X, Y, 5])), []
    for name in ("far", None):
        with far_field.renderer(scene, name, (160, 160), **PLAIN) as renderer:
            frame = renderer.render(seen)
            walls = (np.abs(frame.normal[..., 2]) < 0.1) & (frame.xyz[..., 2] < 4)
        assert set(frame.stats["nodes"]) == {"relief" if name else "mesh"}
        light.append(mean_light(frame.color[walls]))
    assert light[0] == pytest.approx(light[1], rel=0.05)


def test_walls_are_as_bright_as_those_of_the_mesh(town):
    seen, light = camera(0, 35, 1.05), []
    for name in ("far", None):
        with far_field.renderer(town, name, error=1 if name else 0.1, **PLAIN) as renderer:
            frame = renderer.render(seen)
        height = frame.xyz[..., 2] - ground_at(frame.xyz[..., 0], frame.xyz[..., 1])
        light.append(np.median(frame.color[(height > 7) & (height < 10.5), 1] / 255) ** 2.2)
    assert light[0] == pytest.approx(light[1], rel=0.1)


def test_the_steps_of_a_sloping_roof_are_not_drawn_as_walls(tmp_path):
    walls = [[0, 1, 5, 4], [2, 3, 7, 6], [1, 2, 6, 9, 5], [3, 0, 4, 8, 7]]
    faces = [*walls, [4, 5, 9, 8], [6, 7, 8, 9]]
    objects, vertices = {}, []
    for x, y in far_field.grid_of_blocks(14, X + 144.3, Y + 144.6):
        geometry = {
            "type": "MultiSurface",
            "lod": "2",
            "boundaries": [[[len(vertices) + at for at in face]] for face in faces],
            "material": {"paint": {"values": [1, 1, 1, 1, 0, 0]}},
        }
        objects[f"house-{len(objects)}"] = {"type": "Building", "geometry": [geometry]}
        vertices += box_corners(x, y, 12, 12, 6, 100)
        vertices += [[x, y + 6, 111], [x + 12, y + 6, 111]]
    paints = [{"name": name, "diffuseColor": COLOURS[name]} for name in ("above", "south")]
    write_cityjson(tmp_path / "city.json", objects, vertices, appearance={"materials": paints})
    declared = {"far": {"kind": "relief", "replaces": "city", "texel": 1}}
    scene, red = far_field.build(tmp_path, declared, ground=False)[0], []
    for name in ("far", None):
        with far_field.renderer(scene, name, error=1 if name else 0.1, **PLAIN) as renderer:
            frame = renderer.render(camera(170, 25, 1.05))
        assert ("relief" in frame.stats["nodes"]) == bool(name)
        drawn = frame.color[~np.isnan(frame.xyz[..., 0])]
        red.append((drawn[:, 0] > drawn[:, 1]).mean())
    assert red[0] == pytest.approx(red[1], abs=0.05)


def test_the_shader_shows_what_numpy_decodes(town):
    shards = [open_shard(town, name) for name in shard_names(town, "far")]
    shard, node = next(
        (s, n) for s in shards for n in s.nodes[1:] if n["scale"][0] == 1 and n["parts"][0] >= 0
    )
    stored = payload.read_map(shard.part(node["parts"][0]))
    middle = node["origin"] + (80, 80, 0)
    above = farfield.Camera(np.add(middle, (0, 0, 99)), middle, ortho=160)
    with far_field.renderer(town, "far", (160, 160), **PLAIN) as renderer:
        heights = renderer.render(above).xyz[::-1, :, 2]
    filled = stored.height > 0
    assert filled.sum() > 500
    assert heights[filled] == pytest.approx(
        node["origin"][2] + node["scale"][2] * stored.height[filled], abs=0.01
    )


def test_only_three_maps_of_a_node_are_loaded_and_features_are_picked(town):
    with far_field.renderer(town, "far", **PLAIN) as renderer:
        frame = renderer.render(camera(200, 40, 1.05))
    nodes, layer_bytes = frame.stats["nodes"]["relief"], 4 * payload.SIDE**2
    assert frame.stats["uploaded_bytes"] == nodes * layer_bytes * (1.5 + 2)
    assert (
        town.manifest.representations["far"].pools[payload.POOL].parts
        > 4 * town.info()["representations"]["far"]["nodes"] / 2
    )
    for row, column in np.argwhere(~np.isnan(frame.xyz[..., 0]))[::301]:
        nearest = np.abs(CORNERS + WIDTH / 2 - frame.xyz[row, column, :2]).max(axis=1).argmin()
        assert frame.pick(column, row).feature.id == f"block-{nearest}"


def test_an_approach_has_no_jump(town):
    sizes = 3.0 * 0.97 ** np.arange(60)
    with far_field.renderer(town, "far", (48, 48), supersample=2, **PLAIN) as renderer:
        frames = [renderer.render(camera(200, 40, size, rows=48)) for size in sizes]
    assert (set(frames[0].stats["nodes"]), set(frames[-1].stats["nodes"])) == ({"relief"}, {"mesh"})
    steps = np.abs(np.diff([frame.color.astype(int) for frame in frames], axis=0)).mean(
        axis=(1, 2, 3)
    )
    assert (steps < 1.3 * ndimage.median_filter(steps, 15, mode="nearest")).all()


def test_a_malformed_map_is_refused_and_any_bytes_of_the_right_size_are_safe():
    part = {"form": payload.ZENITHAL}
    with pytest.raises(ValueError, match="wrong size"):
        payload.decode(part, b"\0" * 99)
    layer = payload.decode(part, np.random.default_rng(0).bytes(6 * payload.SIDE**2))
    assert layer[150:155, 160:165].max() == layer[:, :160].max()
