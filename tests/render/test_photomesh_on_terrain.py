"""A textured mesh among other layers, against the functions that its fixture is made from."""

import numpy as np
import pytest
import shapely

import farfield
from farfield.catalog.ground import Covers, GroundProbe
from farfield.catalog.heights import ground_heights
from tests.support import quarry
from tests.support.gpus import recycle_memory
from tests.support.quarry import PIT, PIT_DEPTH, PIT_RADIUS, SHED, SIDE, at, in_scene, top
from tests.support.ray_casts import pixel_rays

SIZE, SOLID = (128, 96), ["ground", "model"]
UP = np.array([0.0, 0.0, 1.0])
BOUNDS = tuple(np.tile(quarry.CORNER[:2], 2) + np.array([-48, -16, 104, 136]))
ABOVE = farfield.Camera(at(48, -60, 130), at(48, 48), 50)
ON_SHED = farfield.Camera(at(74, 0, 50), at(74, 27, -4), 40)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return quarry.built(tmp_path_factory.getbasetemp())


def points_of(frame, camera):
    rays = pixel_rays(camera, SIZE, np.indices(SIZE).T)
    ahead = np.subtract(camera.target, camera.eye)
    along = rays @ ahead / np.linalg.norm(ahead)
    return camera.eye + rays * (frame.depth / along)[..., None]


def centres(raster):
    rows, columns = raster.array.shape
    steps = np.indices((columns, rows)).T + 0.5
    return (BOUNDS[0], BOUNDS[3]) + steps * (1, -1) * (BOUNDS[2] - BOUNDS[0]) / columns


def test_the_outline_is_the_meshs_own(scene):
    true = shapely.transform(shapely.box(0, 0, SIDE, SIDE), in_scene)
    cover = Covers(scene).of(None)
    assert true.contains(cover.shape) and cover.shape.contains(true.buffer(-0.3))
    assert np.abs(cover.rim[:, 2] - top(cover.rim)).max() < 0.1
    assert Covers(scene).of(["ground"]) is None


def test_a_pit_is_seen_and_the_rim_is_closed(scene, rasteriser, monkeypatch):
    recycle_memory(monkeypatch)
    cameras = [
        ABOVE,
        farfield.Camera(at(48, 12, 5), at(48, 0.5, 0.5), 20),  # at the wall over the mesh
        farfield.Camera(at(48, 108, 5), at(48, 97, 0.5), 12),  # at the wall under it
        farfield.Camera(at(900, 700, 1500), at(48, 48), 5),
    ]
    with farfield.Renderer(scene, SIZE, layers=SOLID) as renderer:
        for camera in cameras:
            frame = renderer.render(camera)
            assert (frame.layer >= 0).all()
            points, pixel = points_of(frame, camera), frame.depth * np.radians(camera.fov) / SIZE[1]
            plain = quarry.is_plain(points) & (np.abs(quarry.inside(points)) > 2 * pixel)
            assert (np.abs(points[..., 2] - top(points)) < 0.2 + 2 * pixel)[plain].all()
            is_model = frame.layer == frame.layers.index("model")
            assert (is_model == (quarry.inside(points) > 0))[plain].all()
            # Nothing is seen through either surface, as it would be through a gap.
            short = points + (camera.eye - points) * ((1.5 + 5 * pixel) / frame.depth)[..., None]
            assert (short[..., 2] > top(short) - 0.2)[quarry.is_plain(short)].all()


@pytest.mark.parametrize("rim", [(48, 0), (48, SIDE), (0, 48)])
def test_coarse_levels_leave_no_gap(scene, rim):
    # With no base there is no floor, so a gap would show the sky.
    options = {"layers": SOLID, "error": 6, "look": {"layout.base": "none"}}
    with farfield.Renderer(scene, SIZE, **options) as renderer:
        for way in (1, 0.3, 0.7), (-0.4, 1, 0.6), (0.2, -1, 1.5):
            target = np.array([*in_scene(rim), 101])
            camera = farfield.Camera(target + 700 * np.array(way), target, 6)
            assert (renderer.render(camera).layer >= 0).all()


@pytest.mark.parametrize(
    "options", [{"layers": "ground"}, {"layers": SOLID, "look": {"model.replace_terrain": False}}]
)
def test_terrain_stays_whole_without_the_mesh_or_the_key(scene, options):
    with farfield.Renderer(scene, SIZE, **options) as renderer:
        point = renderer.render(farfield.Camera(at(*PIT, 90) + 1, at(*PIT))).pick(64, 48).xyz
    assert point[2] == pytest.approx(quarry.old_ground(*PIT), abs=0.3)


def test_the_pit_and_the_shed_cast_the_shadows_of_a_ray_cast(scene, rasteriser):
    azimuth, elevation = np.radians([250, 24])
    sun = np.array([np.sin(azimuth), np.cos(azimuth), np.tan(elevation)])
    options = {
        "layers": SOLID,
        "sun": farfield.Sun(azimuth=250, elevation=24),
        "look": {"model.relight": True},
    }
    with farfield.Renderer(scene, SIZE, without="atmosphere", **options) as renderer:
        frame = renderer.render(ABOVE)
        shaded, points = np.array(frame.color, float), points_of(frame, ABOVE)
    with farfield.Renderer(scene, SIZE, without="atmosphere,shadows", **options) as renderer:
        dark = shaded.sum(axis=2) < 0.8 * renderer.render(ABOVE).color.sum(axis=2)
    starts = np.dstack([points[..., :2], top(points) + 0.05])
    lit = np.isnan(quarry.first_hit(starts, starts + 50 * (sun - 0.08 * UP), 100))
    # A pixel is 1.5 m here, and what is lower casts no full shadow.
    raised = starts + 1.5 * UP
    blocked = ~np.isnan(quarry.first_hit(raised, raised + 50 * sun, 100))
    facing = top(starts + 0.5 * sun) - starts[..., 2] < -0.03
    plain, in_pit = quarry.is_plain(points), quarry.change(*quarry.in_survey(points).T).T < -4
    assert (lit & in_pit & plain).sum() > 50 and dark[lit & in_pit & plain].mean() < 0.05
    assert dark[lit & plain].mean() < 0.02
    assert (blocked & facing & plain).sum() > 50 and dark[blocked & facing & plain].mean() > 0.85


def test_heights_are_the_meshs_and_the_old_ground_can_be_asked_for(scene):
    xy = in_scene(np.random.default_rng(0).uniform(-20, SIDE + 20, (400, 2)))
    xy = xy[quarry.is_plain(xy)]
    assert scene.height_at(*xy.T) == pytest.approx(top(xy), abs=0.1)
    assert ground_heights(scene, *xy.T) == pytest.approx(top(xy), abs=0.1)
    old = quarry.old_ground(*quarry.in_survey(xy).T)
    assert scene.height_at(*xy.T, on="ground") == pytest.approx(old, abs=0.25)
    assert GroundProbe(scene)(*at(*PIT, 1)) == pytest.approx(at(*PIT)[2], abs=0.1)


def test_a_pit_has_its_volume_and_its_profile(scene):
    circle = shapely.Point(in_scene(PIT)).buffer(PIT_RADIUS, 64)
    dug = np.pi * PIT_RADIUS**2 * PIT_DEPTH / 3
    for base in "ground", "rim":
        found = farfield.volume(scene, circle, base, resolution=0.5)
        assert found.net == pytest.approx(-dug, rel=0.02)
    line = farfield.profile(scene, in_scene([(-10, 48), (60, 48)]), resolution=1)
    assert np.nanmax(line["ground"] - line["model"]) == pytest.approx(PIT_DEPTH, abs=0.3)


@pytest.mark.parametrize("overhangs", [True, False])
@pytest.mark.parametrize("place", [(32, 48, 6), (-12, 40, 14), (90, 20, 3)])
def test_viewsheds_match_a_ray_cast(scene, place, overhangs):
    eye = at(*place)
    options = {"bounds": BOUNDS, "resolution": 2, "overhangs": overhangs, "target_height": 0.5}
    found = farfield.viewshed(scene, eye[:2], height=place[2], **options)
    xy, counts = centres(found)[::2, ::2], found.array[::2, ::2]
    ends = np.dstack([xy, top(xy) + 0.5])
    seen = np.isnan(quarry.first_hit(eye, ends, 300))
    agrees = (counts > 0) == seen
    assert 0.02 < seen.mean() < 0.98
    assert agrees[quarry.is_plain(xy)].mean() > 0.96
    assert agrees[quarry.is_plain(xy) & (quarry.inside(xy) > 0)].mean() > 0.95


def test_sky_and_sun_reach_into_the_pit(scene):
    found = farfield.sky_view(scene, bounds=BOUNDS, resolution=8, rays=128)
    xy, random = centres(found), np.random.default_rng(1)
    turn, reach = random.uniform(0, 2 * np.pi, 200), np.sqrt((np.arange(200) + 0.5) / 200)
    rays = np.column_stack([reach * np.cos(turn), reach * np.sin(turn), np.sqrt(1 - reach**2)])
    near = np.hypot(*(quarry.in_survey(xy) - PIT).T).T < PIT_RADIUS
    starts = np.column_stack([xy[near], top(xy[near]) + 0.05])[:, None]
    sky = np.isnan(quarry.first_hit(starts, starts + 50 * rays, 100)).mean(axis=1)
    assert sky.min() < 0.85
    assert found.array[near] == pytest.approx(sky, abs=0.06)
    hours = farfield.sun_hours(scene, "2026-03-21", step=30, bounds=BOUNDS, resolution=8)
    hours = hours.array
    assert 3 < hours.flat[np.argmin(top(xy))] < hours[0, 0] - 2


@pytest.mark.parametrize("error", [0, 3])
def test_exported_terrain_is_cut_and_its_rim_closed(scene, tmp_path, error):
    import trimesh

    farfield.export(scene, "gltf", tmp_path / "all.glb", error=error)
    loaded = trimesh.load(tmp_path / "all.glb", process=False)
    corners = loaded.to_mesh().triangles[..., [0, 2, 1]] * (1, -1, 1)
    # The terrain is the widest layer, and its highest corner is known.
    high = np.array(scene.manifest.representations["ground"].bounds[3:5])
    corners[..., :2] += high - corners[..., :2].max(axis=(0, 1))
    middles = corners.mean(axis=1)
    level = quarry.is_plain(middles) & (quarry.inside(middles) < -1)
    outer = np.abs(np.cross(*np.diff(corners, axis=1).transpose(1, 0, 2))[:, 2]) > 1
    corners[..., 2] += np.median((top(middles) - middles[:, 2])[level & outer])
    mesh = trimesh.Trimesh(**trimesh.triangles.to_kwargs(corners - quarry.CORNER), process=False)
    random = np.random.default_rng(2)
    # Down on the pit, and from either side at the walls of the rim, which coarse levels move.
    along = random.uniform(5, 55, 40)
    starts = [at(*PIT, 50)] * 40 + [at(u, 6, 1) for u in along] + [at(u, 102, 1.5) for u in along]
    ends = [at(*(PIT + each)) for each in random.uniform(-9, 9, (40, 2))]
    ends += [at(u, 0.01, 1) for u in along] + [at(u, SIDE + 0.01, 1) for u in along]
    starts, ends = np.array(starts) - quarry.CORNER, np.array(ends) - quarry.CORNER
    starts, ends = (each[:40] if error else each for each in (starts, ends))
    hits, rays, _ = mesh.ray.intersects_location(starts, ends - starts, multiple_hits=False)
    assert len(rays) == len(starts)
    assert np.linalg.norm(hits - ends[rays], axis=1).max() < 0.5 + 2 * error


def test_an_export_has_a_floor_where_the_mesh_is_hidden(scene, tmp_path):
    import trimesh

    hiding = quarry.DECLARATION.replace("margin = 2", 'margin = 2, hide = "shed"')
    (declaration := scene.path.with_name("hiding.toml")).write_text(hiding)
    hidden = farfield.build(declaration, jobs=1)
    farfield.export(hidden, "gltf", tmp_path / "a.glb", layers=["model"])
    mesh = trimesh.load(tmp_path / "a.glb", process=False).to_mesh()
    mesh.vertices = mesh.vertices[:, [0, 2, 1]] * (1, -1, 1)
    low = np.array(scene.manifest.representations["model"].bounds[:3])
    mesh.vertices += low - quarry.CORNER - mesh.vertices.min(axis=0)
    uv = np.random.default_rng(4).uniform(SHED[:2], SHED[2:], (30, 2))
    starts = np.column_stack([in_scene(uv), np.full(30, 200)]) - quarry.CORNER
    hits, rays, _ = mesh.ray.intersects_location(starts, [-UP] * 30, multiple_hits=False)
    assert len(rays) == 30
    assert hits[:, 2] == pytest.approx(top(in_scene(uv))[rays] - quarry.SHED_HEIGHT, abs=0.6)


def test_cutting_keeps_the_area_outside_and_the_values(scene):
    cover, random = Covers(scene).of(None), np.random.default_rng(3)
    positions = np.column_stack([in_scene(random.uniform(-40, 140, (90, 2))), np.zeros(90)])
    positions[:, 2] = values = quarry.old_ground(*quarry.in_survey(positions).T)
    triangles = np.arange(90).reshape(-1, 3)
    cut = cover.cut(positions, triangles)
    outside = shapely.difference(shapely.polygons(positions[triangles, :2]), cover.shape)
    left = shapely.area(shapely.polygons(cut.positions[cut.triangles, :2])).sum()
    assert left == pytest.approx(shapely.area(outside).sum())
    expected = quarry.old_ground(*quarry.in_survey(cut.positions).T)
    assert cut.carried(values) == pytest.approx(expected)


def test_a_clip_through_the_pit_follows_the_mesh(scene):
    clip = shapely.transform(shapely.box(-20, 48, 116, 110), in_scene)
    target = at(*PIT, 6)
    camera = farfield.Camera([*in_scene((32, -20)), target[2]], target, 30)
    with farfield.Renderer(scene, SIZE, layers=SOLID, clip=clip) as renderer:
        point = renderer.render(camera).pick(64, 48).xyz
    assert quarry.in_survey(point)[1] > 55 and point[2] == pytest.approx(top(point), abs=0.4)


def test_footprints_pick_highlight_and_hide_what_the_mesh_shows(scene):
    middle = np.reshape(SHED, (2, 2)).mean(axis=0)
    with farfield.Renderer(scene, SIZE, layers=SOLID) as renderer:
        frame = renderer.render(ON_SHED)
        points, plain = points_of(frame, ON_SHED), np.array(frame.color, float)
        uv = quarry.in_survey(points)
        away = shapely.distance(shapely.box(*SHED), shapely.points(uv))
        named = np.array([*frame.features, None])[frame.feature] == "shed"
        assert (away == 0).sum() > 500 and named[away == 0].mean() > 0.97
        assert not named[away > 2.5].any()
        assert frame.pick(64, 48).feature.id == "shed"
        renderer.highlight("shed")
        tinted = np.abs(renderer.render(ON_SHED).color - plain).sum(axis=2) > 12
        assert tinted[away == 0].mean() > 0.95 and tinted[away > 4].mean() < 0.02
        renderer.hide("shed")
        frame = renderer.render(ON_SHED)
        points = points_of(frame, ON_SHED)
    u, v = quarry.in_survey(points).transpose(2, 0, 1)
    bare = quarry.old_ground(u, v) + quarry.change(u, v)
    assert np.abs(points[..., 2] - bare)[quarry.inside(points) > 1].max() < 1
    area = shapely.Point(in_scene(middle)).buffer(4)
    assert farfield.volume(scene, area, "ground", resolution=0.5).above > 350
    assert farfield.volume(scene, area, 0, resolution=0.5, hide="shed").above / area.area == (
        pytest.approx(at(*middle)[2] - quarry.SHED_HEIGHT, abs=0.5)
    )
    assert abs(farfield.volume(scene, area, "ground", resolution=0.5, hide="shed").net) < 100
    assert farfield.volume(scene, area, "ground", resolution=0.5, hide="shed").missing_area == 0
    box = (*in_scene(middle) - 2, *in_scene(middle) + 2)
    sky = farfield.sky_view(scene, bounds=box, resolution=2, rays=64, hide="shed")
    assert sky.array.min() > 0.9


def test_vectors_and_overlays_lie_on_it(scene):
    with farfield.Renderer(scene, SIZE, layers=SOLID, without="shadows") as renderer:
        bare = renderer.render(ABOVE).color.astype(int)
    with farfield.Renderer(scene, SIZE, layers=[*SOLID, "road"], without="shadows") as renderer:
        frame = renderer.render(ABOVE)
        points = points_of(frame, ABOVE)
        u, v = quarry.in_survey(points).transpose(2, 0, 1)
        painted = np.abs(frame.color - bare).sum(axis=2) > 10
        road = (np.abs(v - 48) < 0.7) & (u > 1) & (u < SIDE - 1)
        assert road.sum() > 30 and painted[road].mean() > 0.9
        assert not painted[np.abs(v - 48) > 4].any()
        row, column = np.argwhere(road)[road.sum() // 2]
        assert frame.pick(column, row).feature.layer == "road"
    with farfield.Renderer(scene, SIZE, layers=[*SOLID, "wash"], without="shadows") as renderer:
        red, _, blue = renderer.render(ABOVE).color.T.astype(int)
    assert (blue > red + 30).T[quarry.inside(points) > 1].mean() > 0.95


def test_init_leaves_the_buildings_to_the_mesh(scene, tmp_path):
    import tomllib

    files = [
        scene.path.with_name(n) for n in ("survey.obj", "dtm.tif", "buildings.gpkg", "roads.gpkg")
    ]
    farfield.init(files, tmp_path / "a.toml")
    layers = tomllib.loads((tmp_path / "a.toml").read_text())["representations"]
    kinds = {each["kind"]: name for name, each in layers.items()}
    assert kinds.keys() == {"terrain", "photomesh", "semantics", "vectors"}
    info = layers["buildings_info"]
    assert (info["surface"], info["terrain"]) == (kinds["photomesh"], kinds["terrain"])
