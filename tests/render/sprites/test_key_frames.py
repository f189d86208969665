import flip_evaluator
import numpy as np
import pytest
from scipy import ndimage

import farfield
from farfield.lod.camera import perspective
from farfield.render.engine import DrawStatistics
from farfield.render.framebuffer import draw_screen, screen_program
from farfield.render.sprites.error import COARSE
from farfield.vk.commands import Slice
from farfield.vk.memory import COLOUR_TARGET, NEAREST, Buffer, Image
from farfield.vk.pipelines import Bindings, Texture
from farfield.vk.uploads import upload
from tests.support.landscape import camera, colour_outside, glide

SIZE = 256, 144
OPTIONS = {"without": "shadows,atmosphere"}
FLOATS = "R32G32B32A32_SFLOAT"
PATHS = {
    "forward": glide(70),
    "sideways": glide(70, step=(7, 0, 0), height=950),
    "orbit": [
        camera((3000 + 2400 * np.sin(turn), 3000 - 2400 * np.cos(turn), 1300), (3000, 3000, 600))
        for turn in np.arange(70) / 500
    ],
}


def texels_shown(renderer, view):
    """Project the last frame again with a key frame whose colours spell out its own texels.

    Returns each pixel's texel, whether it shows the key frame at all, and whether that is ground.
    """
    engine, compositor, device = renderer._engine, renderer._readback.compositor, renderer._device
    key = compositor._sprites.key_frame().picture
    rows, columns = np.mgrid[: key.image.size[1], : key.image.size[0]] + 0.5
    coded = np.stack([columns, rows, 0 * rows, 0 * rows], axis=2)
    images = Image(device, FLOATS, key.image.size), Image(device, FLOATS, SIZE, COLOUR_TARGET)
    upload(images[0], [coded.astype(np.float32)])
    own_texture = key.bindings.resources[0]
    key.bindings.replace(0, Texture(images[0]))
    result = Buffer(device, 16 * SIZE[0] * SIZE[1], host="read")
    depth = Buffer(device, 4 * rows.size, host="read")
    depth_copy = Image(device, "R32_SFLOAT", key.image.size, COLOUR_TARGET)
    depth_source = Bindings(engine.pipelines, [Texture(key.depth, NEAREST)])
    commands = engine.begin()
    draw_screen(engine, commands, depth_copy, [screen_program("copy.frag")], [depth_source], [0])
    commands.read_back(depth_copy, Slice(depth))
    compositor._sprites.project(commands, view, images[1], DrawStatistics())
    commands.read_back(images[1], Slice(result))
    commands.finish()
    key.bindings.replace(0, own_texture)
    shown = result.read().view(np.float32).reshape(SIZE[1], SIZE[0], 4).copy()
    at = np.clip(shown[..., :2], 0, np.subtract(key.image.size, 1)).astype(int)
    ground = depth.read().view(np.float32).reshape(rows.shape)[at[..., 1], at[..., 0]] > 0
    return shown[..., :2], shown[..., 3] == 0, ground


@pytest.mark.parametrize("name", PATHS)
def test_displacement_keeps_to_the_threshold(ridges, name, record_property):
    shifts, uncovered, swimming, keyframes = [], [], [], 0
    with (
        farfield.Renderer(ridges, SIZE, with_="sprites", **OPTIONS) as renderer,
        farfield.Renderer(ridges, SIZE, **OPTIONS) as exact,
    ):
        for index, each in enumerate(PATHS[name]):
            frame = renderer.render(each)
            keyframes += frame.stats["keyframe"]
            if index % 6 != 5 or frame.stats["keyframe"]:
                continue
            view, truth = perspective(each, SIZE), exact.render(each).xyz
            texels, from_key, as_ground = texels_shown(renderer, view)
            ground = ~np.isnan(truth[..., 0])
            # Where the key frame has the point that the exact frame shows, against where we looked.
            wanted = renderer._readback.compositor._sprites.key_frame().probes.view.project(truth)[
                ..., :2
            ]
            # A pixel of an edge may show either side of it.
            padded = np.pad(wanted, ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
            shift = np.linalg.norm(texels - wanted, axis=2)
            for row, column in ((0, 1), (2, 1), (1, 0), (1, 2)):
                beside = padded[row : row + SIZE[1], column : column + SIZE[0]]
                shift = np.fmin(shift, 1 + np.linalg.norm(texels - beside, axis=2))
            shifts.append(shift[ground & from_key])
            uncovered.append((ground & ~from_key).sum() / ground.sum())
            # Ground shown as sky, or sky as ground, more than a pixel from the exact skyline.
            skyline = ndimage.binary_dilation(ground) ^ ndimage.binary_erosion(
                ground, border_value=1
            )
            swimming.append((from_key & ~skyline & (as_ground != ground)).sum())
    shift = np.concatenate(shifts)
    record_property("uncovered", float(max(uncovered)))
    assert np.sqrt(np.mean(shift**2)) <= 1
    assert np.percentile(shift, 99) <= 2
    assert max(uncovered) < 0.1
    assert max(swimming) == 0
    assert 2 <= keyframes <= 14


def test_a_sprite_beats_the_coarse_mesh_and_rests_on_the_exact_picture(ridges):
    path = PATHS["forward"][:15]
    with farfield.Renderer(ridges, SIZE, with_="sprites", **OPTIONS) as renderer:
        sprite = [renderer.render(each) for each in path][-1]
        while_open = [renderer.render(each) for each in path[-3:]][-1].xyz
        resting = renderer.render(path[-1])
    frames = []
    for error in (1, COARSE):
        with farfield.Renderer(ridges, SIZE, error=error, **OPTIONS) as renderer:
            frames.append(renderer.render(path[-1]))
    exact, coarse = frames

    def flip(frame):
        return flip_evaluator.evaluate(exact.color / 255, frame.color / 255, "LDR")[1]

    assert not sprite.stats["keyframe"]
    assert 0 < flip(sprite) < 0.5 * flip(coarse)
    assert np.array_equal(resting.color, exact.color)
    assert np.array_equal(while_open, exact.xyz, equal_nan=True)
    assert np.array_equal(sprite.xyz, exact.xyz, equal_nan=True)


@pytest.mark.parametrize("realtime", [False, True], ids=["complete", "streamed"])
def test_a_sprite_has_the_shadows_of_the_exact_picture(ridges, realtime):
    path, options = PATHS["forward"][:12], {"sun": farfield.Sun(azimuth=170, elevation=9)}
    with farfield.Renderer(ridges, SIZE, with_="sprites", **options) as renderer:
        renderer.render(path[0])
        frames = [renderer.render(each, realtime=realtime) for each in path[1:]]
    sprite = [frame for frame in frames if not frame.stats["keyframe"]][-1]
    wrong = []
    for without in "", "shadows":
        with farfield.Renderer(ridges, SIZE, without=without, **options) as renderer:
            exact = renderer.render(sprite.camera)
        wrong.append((colour_outside(sprite.color, exact.color, 1) > 12).mean())
    assert wrong[0] < 0.1 * wrong[1]


def test_key_frames_come_in_slices_and_from_the_cache(ridges):
    out = glide(90, step=(0, 8, 0))
    with farfield.Renderer(ridges, SIZE, with_="sprites", **OPTIONS) as renderer:
        there = [renderer.render(each).stats for each in out]
        back = [renderer.render(each).stats for each in out[-2:55:-1]]
    assert sum(frame["keyframe"] for frame in there[2:]) >= 2
    assert max(frame["triangles"] for frame in there[2:]) < 0.65 * there[1]["triangles"]
    assert not any(frame["keyframe"] for frame in back)


def test_blocks_show_what_solving_every_pixel_shows(ridges):
    """A GPU solves every pixel. Neither side of this picture is a whole number of blocks."""
    pictures = []
    for in_blocks in (True, False):
        with farfield.Renderer(ridges, (250, 131), with_="sprites", **OPTIONS) as renderer:
            if not in_blocks:
                renderer._readback.compositor._sprites._warp._lattice = None
            frame = [renderer.render(each) for each in PATHS["sideways"][:8]][-1]
            assert renderer._readback.compositor._sprites._current is not None
        pictures.append(frame.color)
    assert np.percentile(colour_outside(*pictures, 1), 99.9) <= 2
    assert np.abs(np.subtract(*pictures, dtype=int)).mean() < 0.5
