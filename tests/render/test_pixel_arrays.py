"""A frame's depth, normals, layers and features, against ray casts and against each other."""

import weakref

import numpy as np
import pytest
from PIL import Image

import farfield
from tests.support import commands
from tests.support.blocks import BOXES, cast, unit
from tests.support.cities import X, Y
from tests.support.everything import FIRST_FORMAT, FROZEN, camera_on, options_for
from tests.support.landscape import glide
from tests.support.pixel_features import feature_ids, share_as_picked

SIZE = (200, 150)
EYE, TARGET = (X + 75, Y - 40, 140), (X + 36, Y + 36, 115)
CAMERA = farfield.Camera(EYE, TARGET)
OTHER = farfield.Camera((X - 30, Y + 90, 170), (X + 20, Y + 60, 100), 25)
ARRAYS = "depth", "normal", "layer", "feature"


@pytest.fixture(scope="module")
def scene(blocks):
    return blocks


@pytest.fixture(scope="module")
def renderer(scene):
    with farfield.Renderer(scene, SIZE, without="shadows") as opened:
        yield opened


@pytest.fixture(scope="module")
def expected(renderer):
    return arrays_of(renderer.render(CAMERA))


def arrays_of(frame):
    return {name: getattr(frame, name) for name in ARRAYS}


def assert_same(arrays, expected):
    for name in ARRAYS:
        np.testing.assert_array_equal(arrays[name], expected[name], name)


def ray_cast(camera, tops, exaggeration):
    """Each pixel's point, its normal, and the name of its box; or "" on the endless slope."""
    stretch, eye = np.array([1, 1, exaggeration]), np.subtract(camera.eye, (X, Y, 0))
    forward = unit(np.subtract(camera.target, camera.eye) * stretch)
    right = unit(np.cross(forward, (0, 0, 1)))
    down, across = (np.indices(SIZE[::-1]).T + 0.5 - np.divide(SIZE[::-1], 2)).T[..., None]
    offsets = (across * right - down * np.cross(right, forward)) / SIZE[1] / stretch
    starts = eye + offsets * (camera.ortho or 0)
    rays = forward / stretch + offsets * (0 if camera.ortho else 2 * np.tan(np.radians(30)))
    return cast(starts, rays, tops)


@pytest.mark.parametrize(
    ("options", "ortho"),
    [({}, None), ({"supersample": 2}, None), ({"exaggeration": 2}, None), ({}, 90)],
    ids=["plain", "supersampled", "exaggerated", "orthographic"],
)
def test_all_four_agree_with_a_ray_cast(scene, options, ortho):
    camera = farfield.Camera(EYE, TARGET, ortho=ortho)
    with farfield.Renderer(scene, SIZE, without="shadows", error=0.05, **options) as renderer:
        tops = {each.id: each.bounds[5] for each in renderer.find(list(BOXES))}
        frame = renderer.render(camera)
        layers, sky = np.array([*frame.layers, "sky"])[frame.layer], np.isnan(frame.xyz[..., 0])
    assert [each.dtype.kind for each in arrays_of(frame).values()] == list("ffii")
    assert frame.depth.dtype == frame.normal.dtype == np.float32
    for empty in np.isnan(frame.depth), np.isnan(frame.normal).any(axis=2), layers == "sky":
        assert np.array_equal(empty, sky)
    assert (frame.feature[sky] == -1).all()
    axis = unit(np.subtract(TARGET, EYE))
    np.testing.assert_allclose(frame.depth, (frame.xyz - EYE) @ axis, atol=1e-3)
    np.testing.assert_allclose(np.linalg.norm(frame.normal[~sky], axis=1), 1, atol=1e-5)

    points, normals, names = ray_cast(camera, tops, options.get("exaggeration", 1))
    inner = (np.abs(points[..., :2] - 48) < 100).all(axis=2)
    assert set(names[inner]) == {"", *BOXES}
    depths = (points[inner] + (X, Y, 0) - EYE) @ axis
    right = np.abs(frame.depth[inner] - depths) < 0.25  # the ground is seen at a low angle
    right &= (frame.normal * normals).sum(axis=2)[inner] > np.cos(np.radians(1))
    right &= (layers == np.where(names == "", "ground", "city"))[inner]
    right &= (feature_ids(frame) == names)[inner]
    assert right.mean() > 0.997


def test_they_are_the_frame_s_own_whatever_came_after_it(scene, expected):
    with farfield.Renderer(scene, SIZE, without="shadows") as renderer:
        moved, changed, restyled, closed = (renderer.render(CAMERA) for _ in range(4))
        elsewhere = renderer.render(OTHER)
        assert_same(arrays_of(moved), expected)
        renderer.hide("tall")
        hidden = renderer.render(CAMERA)
        assert_same(arrays_of(changed), expected)
        assert np.array_equal(renderer.render(CAMERA).color, hidden.color)
        renderer.hide(None)
        renderer.restyle({"info.hide": "low"})
        assert_same(arrays_of(restyled), expected)
        assert "low" not in feature_ids(renderer.render(CAMERA))
    assert_same(arrays_of(closed), expected)
    assert elsewhere.features == closed.features == hidden.features
    assert sorted(closed.features) == sorted(BOXES)
    assert set(feature_ids(hidden).flat) == {"", "low", "far"}
    was_tall = feature_ids(closed) == "tall"
    assert hidden.layers.index("city") not in hidden.layer[was_tall & (hidden.feature < 0)]


def test_they_outlast_a_dropped_renderer(scene):
    renderer = farfield.Renderer(scene, SIZE, without="shadows", hide="tall")
    expected, frame = arrays_of(renderer.render(CAMERA)), renderer.render(CAMERA)
    context = weakref.ref(renderer._context)
    del renderer
    assert context() is None
    assert_same(arrays_of(frame), expected)


def test_a_frame_that_is_still_held_is_not_drawn_again_and_others_read_no_feature(
    renderer, monkeypatch
):
    models, drawn = renderer._interaction.models, []
    frame, loaded = renderer.render(OTHER), [each.loaded_bytes for each in models]
    monkeypatch.setattr(renderer._engine, "draw", lambda *args, **_: drawn.append(args))
    assert np.isfinite(frame.normal[frame.layer >= 0]).all()
    assert not drawn
    assert [each.loaded_bytes for each in models] == loaded


def test_a_poster_has_the_arrays_of_the_untiled_picture(scene, expected, monkeypatch):
    monkeypatch.setattr("farfield.render.readback.tile_size", lambda _engine: (128, 128))
    monkeypatch.setattr("farfield.render.semantics.pixel_search._STRIP_PIXELS", 7000)
    with farfield.Renderer(scene, SIZE, without="shadows") as renderer:
        tiled = arrays_of(renderer.render(CAMERA))
    for name in ARRAYS:
        assert np.isclose(tiled[name], expected[name], 1e-3, 1e-3, equal_nan=True).mean() > 0.998


@pytest.mark.parametrize("technique", ["sprites", "impostors"])
def test_frames_of_images_have_a_surface_wherever_they_have_a_depth(ridges, technique):
    with farfield.Renderer(ridges, SIZE, with_=technique, without="shadows", error=2) as renderer:
        frames = [renderer.render(camera) for camera in glide(4)]
        for frame in frames[-2:]:
            assert np.array_equal(frame.layer == 0, np.isfinite(frame.depth))
            assert (frame.normal[frame.layer == 0][:, 2] > 0).all()


@pytest.mark.parametrize(
    ("camera", "options"),
    [
        (farfield.Camera((X + 41, Y + 17, 105), (X + 36, Y + 60, 108), 110), {}),
        (farfield.Camera((X, Y - 30_000, 9000), (X + 36, Y + 36, 40), 0.2), {"curvature": True}),
    ],
    ids=["along a wall that passes the eye", "through a long lens over a curved Earth"],
)
def test_features_are_those_of_picks(scene, camera, options):
    with farfield.Renderer(scene, SIZE, without="shadows", **options) as renderer:
        frame = renderer.render(camera)
        city = frame.layer == frame.layers.index("city")
    assert set(feature_ids(frame)[city]) >= {"low", "tall"}
    assert share_as_picked(frame) >= 0.99


def test_the_sea_is_a_layer(scene):
    with farfield.Renderer(scene, SIZE, without="shadows", sea_level=103) as renderer:
        frame = renderer.render(CAMERA)
        sea = frame.layer == frame.layers.index("sea")
    assert sea.mean() > 0.05
    pixel = frame.depth[sea] * 2 * np.tan(np.radians(30)) / SIZE[1]
    assert (np.abs(frame.xyz[sea][:, 2] - 103) < 0.11 * pixel).all()
    assert (frame.normal[sea] == (0, 0, 1)).all()


@pytest.mark.parametrize("name", FROZEN)
def test_every_kind_has_its_layer_its_normals_and_the_features_of_picks(name):
    scene, camera = farfield.open(FIRST_FORMAT), camera_on(name)
    with farfield.Renderer(scene, (96, 72), without="shadows", **options_for(name)) as renderer:
        frame = renderer.render(camera)
        own = frame.layer == frame.layers.index(name)
    assert own.sum() > 50
    assert {frame.layers[each] for each in frame.layer[frame.layer >= 0]} <= {name, "mesh"}
    np.testing.assert_allclose(np.linalg.norm(frame.normal[own], axis=1), 1, atol=1e-5)
    assert ((frame.normal * (camera.eye - frame.xyz)).sum(axis=2)[own] > 0).mean() > 0.8
    assert share_as_picked(frame, 100) >= 0.99


def test_the_command_writes_them(scene, expected, tmp_path):
    places = [",".join(map(str, each)) for each in (EYE, TARGET)]
    done = commands.farfield(
        *("render", scene.path, "-o", tmp_path / "a.png", "--size", "200x150"),
        *("--eye", places[0], "--target", places[1], "--without", "shadows"),
        *("--arrays", tmp_path / "new" / "a.npz", "--xyz", tmp_path / "a.npy"),
    )
    assert done.status == 0, done.err
    with np.load(tmp_path / "new" / "a.npz") as stored:
        assert_same(stored, expected)
        assert sorted(stored["layers"]) == ["city", "ground", "info"]
        assert sorted(stored["features"]) == sorted(BOXES)
    assert np.array_equal(np.isnan(np.load(tmp_path / "a.npy")[..., 0]), expected["layer"] < 0)
    assert Image.open(tmp_path / "a.png").size == SIZE
