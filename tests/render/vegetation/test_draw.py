from dataclasses import replace

import flip_evaluator
import numpy as np
import pytest
import shapely
from PIL import Image

import farfield
from farfield.catalog.scene import open_shard
from farfield.catalog.sun import Sun
from farfield.processing.vegetation.plants import mipmaps
from farfield.processing.vegetation.plants.generator import grow
from farfield.processing.vegetation.plants.ortho_views import OrthoRenderer, ViewRectangle, linear
from farfield.render.vegetation.plant_levels import TEXEL_PIXELS
from farfield.sources.plants.model_files import read_model
from tests.support import plants as support
from tests.support.plants import SOUTH, WEST, write_shapes

PLAIN = frozenset({"shadows", "atmosphere", "occlusion"})
SIDES_AND_ABOVE = [*((45 * side + 10, 5) for side in range(8)), (0, 89.9)]
SUNS = [Sun(azimuth=a, elevation=e) for a, e in ((10, 20), (100, 35), (190, 20), (250, 70))]


def looking(target, azimuth, elevation, distance, fov):
    a, e = np.radians([azimuth, elevation])
    away = np.array([np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)])
    target = np.add(target, (WEST, SOUTH, 0))
    return farfield.Camera(target + distance * away, target, fov)


def shot(renderer, camera, **settings):
    """A frame with other settings, which spares making a renderer for each."""
    before = renderer._settings
    renderer._settings = replace(before, **settings)
    frame = renderer.render(camera)
    renderer._settings = before
    return frame


def covered(frame):
    return np.isfinite(frame.xyz[..., 0])


def mean_colour(frame):
    return linear(frame.color[..., :3])[covered(frame)].mean(axis=0)


def flip(reference, frame):
    pictures = [each.color[..., :3] / np.float32(255) for each in (reference, frame)]
    return flip_evaluator.evaluate(*pictures, "LDR", applyMagma=False)[1]


def write_crossed_quads(folder, model):
    """The usual stand-in for a tree: two pictures of it, at right angles."""
    model = model.of_unit_height()
    reach = float(np.hypot(*model.positions[:, :2].T).max())
    x, y, z = np.eye(3)
    frames = [ViewRectangle(z / 2, side * reach, z / 2) for side in (x, y)]
    image = np.hstack([OrthoRenderer(model).picture(frame, (256, 256), 2) for frame in frames])
    texels = mipmaps.texels(image[..., :4])
    texels[..., :3] = 255 * (texels[..., :3] / 255) ** (2 / 2.2)
    Image.fromarray(texels[::-1]).save(folder / "quads.png")
    lines = ["mtllib quads.mtl", "usemtl leaves"]
    for number, side in enumerate((x, -z)):
        for u, v in ((0, 0), (1, 0), (1, 1), (0, 1)):
            lines += ["v {} {} {}".format(*side * reach * (2 * u - 1) + y * v)]
            lines += [f"vt {(u + number) / 2} {v}"]
        lines += ["f " + " ".join(f"{i}/{i}" for i in range(4 * number + 1, 4 * number + 5))]
    (folder / "quads.obj").write_text("\n".join(lines))
    (folder / "quads.mtl").write_text("newmtl leaves\nmap_Kd quads.png\n")
    return folder / "quads.obj"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("vegetation")


def one_tree(folder, model, **keys):
    tree = write_shapes(
        folder / "tree.geojson", [shapely.Point(32, 32)], [{"height": 16, "id": "A"}]
    )
    plants = {"path": tree, "default": "it", "models": {"it": str(model)}}
    return support.build(folder, support.write_ground(folder, side=64), plants, **keys)


@pytest.mark.parametrize(
    ("model", "clustering"),
    [
        ("broadleaf", "auto"),
        ("conifer", "auto"),
        ("birch", "kmeans"),
        ("oak.glb", "isodata"),
        ("pine.glb", "auto"),
    ],
)
def test_a_cloud_has_the_models_coverage_and_light_and_beats_crossed_quads(
    request, folder, model, clustering
):
    if model.endswith(".glb"):
        model = request.getfixturevalue("data") / "trees" / model
    scene = one_tree(folder, model, clustering=clustering)
    shard = open_shard(scene, scene.info()["representations"]["trees"]["models"][0])
    cameras = [looking((32, 32, 8), *side, 200, 5.8) for side in SIDES_AND_ABOVE]
    size, pixels_high = (160, 160), 160 * 16 / (400 * np.tan(np.radians(2.9)))
    # The least error at which each cloud is drawn alone, whatever the picture's size.
    errors = shard.array("clouds")["texel"] * pixels_high / TEXEL_PIXELS * 1.04

    with farfield.Renderer(scene, size, layers="trees", without=PLAIN, memory="64M") as renderer:
        geometry = {"without": PLAIN | {"billboards"}}
        models = [shot(renderer, camera, **geometry) for camera in cameras]
        lit = [
            mean_colour(shot(renderer, c, sun=s, **geometry)) for c in cameras[::4] for s in SUNS
        ]
        assert max(each[1] for each in lit) > 1.6 * min(each[1] for each in lit)
        differences = []
        for error, budget in zip(errors.tolist(), (36, 12, 3), strict=True):
            clouds = [shot(renderer, camera, error=error) for camera in cameras]
            assert all(cloud.stats["triangles"] <= 4 * budget for cloud in clouds)
            coverage = [
                covered(a).sum() / covered(b).sum() for a, b in zip(clouds, models, strict=True)
            ]
            assert coverage == pytest.approx([1] * 9, abs=0.1)
            own = [
                mean_colour(shot(renderer, c, sun=s, error=error))
                for c in cameras[::4]
                for s in SUNS
            ]
            assert np.array(own) == pytest.approx(np.array(lit), rel=0.15)
            assert np.corrcoef(np.array(own)[:, 1], np.array(lit)[:, 1])[0, 1] > 0.95
            differences.append(np.mean([flip(*pair) for pair in zip(models, clouds, strict=True)]))

    original = grow(model) if isinstance(model, str) else read_model(model)[0]
    scene = one_tree(folder, write_crossed_quads(folder, original), billboards=[3])
    with farfield.Renderer(
        scene, size, layers="trees", without=geometry["without"], memory="64M"
    ) as quads:
        crossed = np.mean([flip(m, quads.render(c)) for m, c in zip(models, cameras, strict=True)])
    assert max(differences) < crossed


def hill(x, y):
    return 0.12 * x + 10 * np.sin(y / 90)


@pytest.fixture(scope="module")
def forest(folder):
    """A closed wood in the south-west and an open one in the north-east."""
    shapes = [shapely.box(0, 0, 512, 512), shapely.box(512, 512, 1024, 1024)]
    path = write_shapes(folder / "woods.geojson", shapes, [{"kind": "closed"}, {"kind": "open"}])
    plants = {"path": path, "zone": "kind", "mix": {"broadleaf": 1, "conifer": 1}}
    plants["zones"] = {"closed": {"density": 1000}, "open": {"density": 25}}
    return support.build(folder, support.write_ground(folder, hill, 1024, 16), plants)


def rungs_drawn(renderer, monkeypatch):
    """A list that is given each node's level of detail and tree level as it is drawn."""
    drawn, layer = [], renderer._engine.named("trees")

    def draw(canvas, chosen, draw=layer.draw):
        if not canvas.shadow:
            drawn.extend(chosen.nodes[["tag", "level"]].tolist())
        draw(canvas, chosen)

    monkeypatch.setattr(layer, "draw", draw)
    return drawn


@pytest.mark.parametrize("centre", [256, 768])
def test_a_forest_neither_thins_out_nor_changes_colour_with_distance(forest, centre, monkeypatch):
    target = centre, centre, hill(centre, centre) + 10
    with farfield.Renderer(
        forest, (192, 96), layers="trees", without=PLAIN, memory="256M"
    ) as renderer:
        drawn = rungs_drawn(renderer, monkeypatch)
        for azimuth, elevation in ((200, 25), (45, 40), (300, 60), (0, 88)):
            # Selection goes by the error over the distance, so this is the same as moving away.
            camera = looking(target, azimuth, elevation, 1500, 4.5)
            near, *far = (shot(renderer, camera, error=e) for e in (0.25, 0.5, 0.8, 1.6, 3, 7))
            if centre > 512:  # with no ground, billboards also show what they have under it
                near, far = shot(renderer, camera, without=PLAIN | {"billboards"}), [near, *far]
            for frame in far:
                assert covered(frame).mean() == pytest.approx(covered(near).mean(), rel=0.15)
                colour, wanted = mean_colour(frame), mean_colour(near)
                assert colour.sum() == pytest.approx(wanted.sum(), rel=0.15)
                assert colour / colour.sum() == pytest.approx(wanted / wanted.sum(), abs=0.025)
    assert {(0, 6), (1, 7), (1, 8), (2, 9), (2, 10)} <= set(drawn)


def test_an_open_stand_does_not_hover_on_a_far_skyline(forest, monkeypatch):
    camera = looking((768, 768, hill(768, 768)), 10, -1, 6000, 1.5)
    with farfield.Renderer(forest, (96, 48), error=2, without=PLAIN, memory="256M") as renderer:
        drawn = rungs_drawn(renderer, monkeypatch)
        frame = renderer.render(camera)
        plants, solid = frame.layer == frame.layers.index("trees"), covered(frame)
    assert {rung for rung, _ in drawn} == {2}
    assert plants.any(axis=0).mean() > 0.8
    # Sky with plants above it and something below it.
    above, below = (np.logical_or.accumulate(each) for each in (plants, solid[::-1]))
    assert (above & ~solid & below[::-1]).sum() < 0.05 * plants.sum()


def test_no_rung_change_makes_a_jump_on_an_approach_flight(forest, monkeypatch):
    step = 1.025
    target = 256, 256, hill(256, 256) + 15
    with farfield.Renderer(
        forest, (96, 64), layers="trees", without=PLAIN, memory="256M"
    ) as renderer:
        drawn = rungs_drawn(renderer, monkeypatch)
        jumps = []
        for distance in 9000 / step ** np.arange(0, 240, 1.5):
            camera = looking(target, 200, 35, distance, 6)
            # The same view with the levels of one step before shows the change without the motion.
            before, now = shot(renderer, camera, error=step), renderer.render(camera)
            changed = np.abs(now.color.astype(int) - before.color).max(axis=2) > 16
            jumps.append(changed.sum() / covered(now).sum())
    assert {(0, 6), (1, 6), (1, 7), (1, 8), (2, 9), (2, 10)} <= set(drawn)
    assert now.stats["triangles"] > 5000
    assert sum(jumps) > 2
    assert max(jumps) < 0.15


def test_tiny_plants_of_a_thicket_are_merged_and_cover_as_much(folder):
    # With a tree in the mix the cell is 64 m wide, so it holds a thousand plants.
    area = write_shapes(folder / "heath.geojson", [shapely.box(0, 0, 64, 64)])
    plants = {"path": area, "density": 2500, "mix": {"low": 1000, "conifer": 0.01}}
    plants["models"] = {"low": {"model": "broadleaf", "height": 1.2}}
    scene = support.build(folder, support.write_ground(folder, side=64), plants)
    camera = looking((32, 32, 0), 20, 40, 300, 12)
    frames = []
    for side in (640, 160):
        with farfield.Renderer(
            scene, (side, side), error=side / 640, layers="trees", without=PLAIN, memory="128M"
        ) as renderer:
            frames.append(renderer.render(camera))
    fine, tiny = frames
    assert 100 < tiny.stats["triangles"] < 0.5 * fine.stats["triangles"]
    assert covered(tiny).mean() == pytest.approx(covered(fine).mean(), rel=0.12)


def test_trees_cast_shadows_and_are_picked(folder):
    scene = one_tree(folder, "broadleaf")
    camera = looking((32, 40, 0), 0, 89.9, 100, 30)
    with farfield.Renderer(scene, (128, 128), sun=Sun(azimuth=180, elevation=40)) as renderer:
        frame = renderer.render(camera)
        x, y = frame.xyz[..., 0] - WEST - 32, frame.xyz[..., 1] - SOUTH - 32
        green = linear(frame.color[..., 1])
        assert (
            green[np.hypot(x, y - 13) < 2].mean()
            < 0.55 * green[np.hypot(x - 15, y - 13) < 2].mean()
        )
        rows, columns = np.nonzero(frame.xyz[..., 2] > 2)
        picks = [frame.pick(int(c), int(r)) for c, r in zip(columns[::40], rows[::40], strict=True)]
        assert {pick.feature.id for pick in picks} == {"A"}
        assert frame.pick(5, 5).feature is None


def test_occlusion_and_a_small_budget_leave_the_forest_standing(forest):
    camera = farfield.Camera((WEST + 30, SOUTH + 30, hill(30, 30) + 2), (WEST + 99, SOUTH + 99, 22))
    frames = []
    for without, memory in (("shadows", "256M"), ("shadows,occlusion", "256M"), ("shadows", "56M")):
        with farfield.Renderer(forest, (160, 90), without=without, memory=memory) as renderer:
            frames.append(renderer.render(camera))
    assert (
        np.abs(frames[0].color.astype(int) - frames[1].color).max(axis=2).astype(bool).mean() < 1e-3
    )
    assert frames[0].stats["nodes"]["vegetation"] < frames[1].stats["nodes"]["vegetation"]
    assert frames[2].stats["resident_bytes"] <= 56 << 20
    assert covered(frames[2]).mean() > 0.9 * covered(frames[0]).mean()


def covered_on_a_map(folder, tmp_path, density, side, **options):
    """The share of a map of wooded hills that is above their ground."""

    def hills(x, y):
        return 250 * np.sin(x / 350) * np.cos(y / 450)

    wood = write_shapes(tmp_path / "wood.geojson", [shapely.box(0, 0, 2048, 2048)])
    plants = {"path": wood, "density": density, "mix": {"broadleaf": 1}}
    ground = support.write_ground(tmp_path, hills, 2048, 16)
    scene = farfield.build(support.declare(ground, plants), output=folder / "map.h5", jobs=1)
    target = np.array([WEST + 1024, SOUTH + 1024, 0])
    camera = farfield.Camera(np.add(target, (0, -0.01, 2000)), target, ortho=side)
    heights = []
    for layers in ("ground", "ground,trees"):
        with farfield.Renderer(scene, (64, 64), layers=layers, memory="256M", **options) as drawing:
            heights.append(drawing.render(camera).xyz[..., 2])
    return (heights[1] > heights[0] + 0.01).mean()


def test_a_map_shows_no_ground_through_a_closed_forest(folder, tmp_path):
    assert covered_on_a_map(folder, tmp_path, 2000, 1900) > 0.998


def test_a_map_shows_as_much_ground_between_crowns_as_their_geometry_does(folder, tmp_path):
    true = covered_on_a_map(folder, tmp_path, 400, 160, without="billboards,shadows")
    assert true < 0.95
    assert covered_on_a_map(folder, tmp_path, 400, 1900) == pytest.approx(true, abs=0.03)
