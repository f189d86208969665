"""Pictures of a textured mesh against its formula: depth, colour, cracks and light."""

import numpy as np
import pytest
import shapely
import trimesh
from scipy import ndimage

import farfield
from farfield.catalog.ground import GroundProbe
from farfield.catalog.photomesh import payload
from farfield.processing.photomesh import subtrees
from farfield.render.photomesh.draw import PhotoMeshPass
from tests.support import surfaces
from tests.support.cities import write_footprints
from tests.support.gpus import pretend_gpu, recycle_memory
from tests.support.photomeshes import build, colour_at, hills, landscape, write_obj

SIZE, PLAIN = (240, 160), "shadows,atmosphere"
MODEL = landscape(140, 128, 512, noise=0.12)
ABOVE = farfield.Camera((64, 64, 200), (64, 64, 0), ortho=100)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hills")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subtrees, "MOST_TRIANGLES", 600)
        return build(folder, write_obj(folder / "hills.obj", MODEL))


def cameras(count):
    random = np.random.default_rng(0)
    for _ in range(count):
        x, y = random.uniform(20, 108, 2)
        target = np.array([x, y, hills(x, y)])
        yield farfield.Camera(target + random.uniform((-40, -40, 40), (40, 40, 70)), target, 80)


@pytest.mark.parametrize("device", ["compute", "indirect", "gpu"])
def test_it_shows_the_photograph_s_own_colours_within_the_error(scene, device, monkeypatch):
    recycle_memory(monkeypatch)
    if device == "gpu":
        pretend_gpu(monkeypatch)
    else:
        monkeypatch.setenv("FARFIELD_RASTERISER", device)
    with farfield.Renderer(scene, SIZE, without="atmosphere") as renderer:
        for camera in [ABOVE, *cameras(2)]:
            frame = renderer.render(camera)
            drawn = ndimage.binary_erosion(np.isfinite(frame.xyz[..., 0]), iterations=3)
            points = frame.xyz[drawn]
            wrong = frame.color[drawn][:, :3] - colour_at(*points.T[:2])
            assert np.abs(wrong.mean(axis=0)).max() < 1.5
            assert np.abs(wrong).mean() < 5 and np.percentile(np.abs(wrong), 99) < 20
            far = np.linalg.norm(points - camera.eye, axis=1)
            pixel = 100 / SIZE[0] if camera.ortho else far * 2 * np.tan(np.radians(40)) / SIZE[1]
            off = surfaces.distances(points, MODEL.points[MODEL.triangles])
            assert (off <= 1.5 * pixel).all()


def cracks(scene):
    found, mixed = 0, 0
    for error in (1, 3, 8):
        with farfield.Renderer(scene, SIZE, without=PLAIN, error=error) as renderer:
            for camera in cameras(8):
                frame = renderer.render(camera)
                drawn = np.isfinite(frame.xyz[..., 0])
                # The outline of the hills may enclose some sky.
                inner = ndimage.binary_erosion(
                    ndimage.binary_fill_holes(drawn), iterations=3 * error
                )
                found += (inner & ~drawn).sum()
                mixed += frame.stats["nodes"]["photomesh"] not in (1, 4, 16, 64)
    assert mixed > 10
    return found


def test_nodes_of_any_levels_meet_with_no_crack(scene, monkeypatch):
    assert cracks(scene) == 0

    def without_skirts(self, part, data):
        decoded = payload.decode(part, data)
        if part["pool"].decode() == payload.GEOMETRY:
            payload.geometry_of(part, decoded).vertices["foot"] = 0
        return decoded

    monkeypatch.setattr(PhotoMeshPass, "decode", without_skirts)
    assert cracks(scene) > 100


def test_it_shades_itself_only_when_it_is_relit(scene):
    sun, pictures = farfield.Sun(azimuth=90, elevation=25), {}
    ways = {"own": {"model.shade": 0}, "shaded": {}, "relit": {"model.relight": True}}
    for name, look in ways.items():
        with farfield.Renderer(scene, SIZE, sun=sun, without="atmosphere", look=look) as renderer:
            frame = renderer.render(ABOVE)
            pictures[name], xyz = frame.color[..., :3].sum(axis=2, dtype=float), frame.xyz
            assert bool(frame.stats["shadow_pages"]) == (name == "relit")
    x, y, z = (xyz[..., axis, None] for axis in range(3))
    ahead, rise = np.arange(1, 40, 0.5), np.tan(np.radians(25))
    above = np.where(x + ahead < 128, hills(x + ahead, y) - z - rise * ahead, -9).max(axis=2)
    slope = (hills(x + 0.5, y) - hills(x - 0.5, y))[..., 0]
    shadowed, sunlit = (above > 1.5) & (slope < -0.2), (above < -0.5) & (slope < 0)
    shaded, relit = (pictures[name] / pictures["own"] for name in ("shaded", "relit"))
    assert shadowed.sum() > 100 and sunlit.sum() > 100
    assert (shaded == 1).all()
    assert np.median(relit[shadowed]) < 0.7 * np.median(relit[sunlit])
    assert np.median(relit[slope < -1]) > 1.5 * np.median(relit[slope > 1])


@pytest.mark.parametrize(("west", "height"), [(40, 12), (70, 40)], ids=["within", "beside"])
def test_another_layer_s_shadow_falls_on_it_and_its_own_does_not(tmp_path, west, height):
    def ridge(x, y):
        return 20 * np.exp(-((x - 40) ** 2 + (y - 10) ** 2) / 20)

    corner, crs = np.array([500_000, 5_500_000, 0]), "EPSG:32632"
    path = write_obj(tmp_path / "a.obj", landscape(noise=0, height=ridge), corner)
    tower = shapely.box(*(np.tile(corner[:2], 2) + np.array([west, 35, west + 10, 50])))
    write_footprints(tmp_path / "b.gpkg", [tower], crs, height=[float(height)])
    more = '[datasets.b]\nkind = "buildings"\npath = "b.gpkg"\n'
    more += '[representations.plan]\nkind = "mesh"\nbuildings = "b"'
    scene, pictures = build(tmp_path, path, more, crs=crs, up="z"), []
    camera = farfield.Camera(corner + np.r_[30, 30, 200], corner + np.r_[30, 30, 0], ortho=58)
    options = {"sun": farfield.Sun(azimuth=90, elevation=45), "without": "atmosphere"}
    for shade in (0, 0.4):
        with farfield.Renderer(scene, (96, 96), look={"model.shade": shade}, **options) as renderer:
            frame = renderer.render(camera)
            pictures.append(frame.color[..., :3].sum(axis=2, dtype=float))
            x, y, _ = (frame.xyz - corner).transpose(2, 0, 1)
    shaded = pictures[1] / pictures[0]
    behind = (np.abs(y - 42.5) < 6) & (x > west - height + 2) & (x < west - 2)
    assert behind.sum() > 100
    assert shaded[behind] == pytest.approx(0.6 ** (1 / 2.2), abs=0.04)
    assert (shaded[(y < 32) | (x < west - height - 3)] == 1).all()


def test_it_is_ground_for_the_camera(scene):
    probe = GroundProbe(scene)
    for x, y in np.random.default_rng(0).uniform(1, 127, (20, 2)):
        for z in (-50, hills(x, y) + 1):
            assert probe.height(x, y, z) == pytest.approx(hills(x, y), abs=0.6)
    assert probe.height(-5, 10, 0) == -np.inf


def test_its_export_has_its_shape_and_its_colours(scene, tmp_path):
    farfield.export(scene, "gltf", tmp_path / "model.glb")
    meshes = trimesh.load(tmp_path / "model.glb", process=False).dump()
    source = trimesh.triangles.area(MODEL.points[MODEL.triangles]).sum()
    assert sum(mesh.area for mesh in meshes) == pytest.approx(source, rel=0.01)
    low = np.min([mesh.bounds[0] for mesh in meshes], axis=0)
    high = np.max([mesh.bounds[1] for mesh in meshes], axis=0)
    for mesh in meshes:
        expected = colour_at(mesh.vertices[:, 0] - low[0], high[2] - mesh.vertices[:, 2])
        assert np.median(np.abs(mesh.visual.to_color().vertex_colors[:, :3] - expected)) < 5
