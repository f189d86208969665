"""Measures, for tools/fit_plant_light.py, what each change of level does to a wood's light."""

import math
import runpy
import shutil
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import numpy as np
import shapely

import farfield
from farfield.folders import cache_folder
from farfield.render import engine
from farfield.render.visibility.planes import Planes
from farfield.srgb import to_linear
from farfield.vk.memory import Buffer
from tests.support import plants
from tests.support.levels import middle, zoomed

SIZE, SIDE = (256, 160), 2048
INPUTS, PROBED = 16, 20
"""Floats a pixel: the inputs, then the sun's share of red, green and blue, and the sort."""
SAMPLES = 24
HEIGHTS = {"broadleaf": 17, "conifer": 22, "birch": 16, "pine": 20, "shrub": 2}
LINEAR = to_linear(np.arange(256) / 255).astype(np.float32)


def probing_shaders(folder):
    """A copy of the shaders, in which plants' sheets give their inputs and take no gains."""
    tool = runpy.run_path(str(Path(__file__).with_name("compile_shaders")))
    shaders = shutil.copytree(tool["SHADERS"], folder / "spirv", dirs_exist_ok=True)
    source = tool["SHADERS"] / "vegetation/sheets.surface.glsl"
    code = tool["compiled"](cache_folder() / "glslang/bin/glslang", source, "comp", "-DPROBE")
    (shaders / "vegetation/sheets.surface.comp.spv").write_bytes(code)
    return shaders


def random_wood(folder, random):
    """On a slope, with a cliff to its east for some suns to be behind. Returns its ground too."""
    rise = random.choice([0, 0.05, 0.1, 0.2, 0.4]) * np.exp(2j * np.pi * random.random())

    def ground(x, y):
        cliff = 8 * np.maximum(x - 1900, 0)
        return 1000 + rise.real * x + rise.imag * y + 10 * np.sin(y / 90) + cliff

    chances = [0.33, 0.33, 0.14, 0.14, 0.06]
    names = random.choice(list(HEIGHTS), random.integers(1, 4), replace=False, p=chances).tolist()
    scale = random.choice([1, 1, 1, 1, 1, 0.5, 0.75, 1.3])
    density = np.exp(random.uniform(np.log(40), np.log(1300))) * 18**2
    wood = {
        "path": plants.write_shapes(folder / "wood.geojson", [shapely.box(0, 0, 1850, SIDE)]),
        "density": min(density / (scale * max(map(HEIGHTS.get, names))) ** 2, 3000),
        "mix": {name: random.uniform(0.3, 1) for name in names},
        "models": {name: {"model": name, "height": scale * HEIGHTS[name]} for name in names},
    }
    return plants.build(folder, plants.write_ground(folder, ground, SIDE, 16), wood), ground


def random_zoom(random, ground):
    """Cameras, each with twice the last one's pixels: from afar, or from among the trees."""
    x, y = random.uniform(800, 1100, 2)
    target = np.array([plants.WEST + x, plants.SOUTH + y, ground(x, y) + 8])
    azimuth, first = random.uniform(150, 390), 2 ** random.random()
    if random.random() < 0.12:
        target[2] += random.uniform(-6, 20)
        pitch = np.radians(random.uniform(-25, 12))
        level = np.cos(pitch) * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
        fovs = 2 * np.degrees(np.arctan(0.03 * first * 2.0 ** np.arange(4)))
        ahead = target - np.append(level, -np.sin(pitch))
        return [farfield.Camera(target, ahead, fov) for fov in fovs.tolist()]
    elevation = 4 + 86 * random.random() ** 1.3
    pixels = 0.02 * first * 2.0 ** np.arange(9)
    return [zoomed(target, elevation, 4000, pixel, SIZE, azimuth) for pixel in pixels]


def summary(light, layer, probe):
    """Of some pixels: the light of the ground and of geometry, and samples of the sheets'."""
    sheets = probe[:, -1] > 0
    found = {"ground": light[layer == 0].sum(axis=0), "geometry": light[layer == 1].sum(axis=0)}
    found["geometry"] -= light[sheets].sum(axis=0)
    probe, light = probe[sheets], light[sheets]
    if not light[:, 1].any():
        probe, light = np.zeros((1, PROBED), np.float32), np.full((1, 3), 1e-9, np.float32)
    # Evenly through the pixels' light, in the order of their sort and their sun.
    order = np.argsort(probe[:, -1] + 0.9 * probe[:, INPUTS + 1])
    summed = np.cumsum(light[order, 1], dtype=np.float64)
    chosen = probe[
        order[np.searchsorted(summed, (np.arange(SAMPLES) + 0.5) / SAMPLES * summed[-1])]
    ]
    found |= {
        "inputs": chosen[:, :INPUTS],
        "sun_share": chosen[:, INPUTS:-1],
        "sort": chosen[:, -1],
    }
    return found | {"light": np.tile(light.sum(axis=0) / SAMPLES, (SAMPLES, 1))}


def step_of(before, after, trust):
    return {name: np.stack([before[name], after[name]]) for name in before} | {"trust": trust}


def zoom_steps(shots, cameras):
    """Each picture's middle against the whole of the last."""
    for (near, far), camera in zip(pairwise(shots), cameras, strict=False):
        rows, columns = SIZE[1] // 2, SIZE[0] // 2
        drawn = (middle(far[1]) >= 0) & (near[1] >= 0).reshape(rows, 2, columns, 2).all(axis=(1, 3))
        if (near[1] == 1).mean() < 0.02 or drawn.mean() < 0.1:
            continue
        before = summary(*(each[drawn.repeat(2, axis=0).repeat(2, axis=1)] for each in near))
        after = summary(*(middle(each)[drawn] for each in far))
        for name in "ground", "geometry", "light":
            before[name] /= 4
        distance = max(math.dist(camera.target, camera.eye), 150)
        metres = 2 * np.tan(np.radians(camera.fov / 2)) * distance
        yield step_of(before, after, min(metres / 20, 1))  # by how much of a wood it shows


def error_steps(shots):
    """Of one view at rising errors."""
    drawn = np.all([layer >= 0 for _, layer, _ in shots], axis=0)
    if (shots[0][1] == 1).mean() >= 0.02:
        summaries = [summary(*(each[drawn] for each in shot)) for shot in shots]
        # Most pictures are drawn at an error of 1.
        yield from (step_of(before, after, 0.3) for before, after in pairwise(summaries))


def sample_wood(folder, seed, zooms):
    """For each step, before it and after: the arrays of `summary`."""
    random, steps, describe = np.random.default_rng(seed), [], Planes.describe
    scene, ground = random_wood(folder, random)

    def describe_with_probe(planes, block):
        describe(planes, block)
        block["drape"] = buffer.address

    def shot(camera, error=1.0):
        renderer._settings = replace(renderer._settings, error=error)
        probe[..., -1] = 0
        frame = renderer.render(camera)
        return LINEAR[frame.color[..., :3]], frame.layer, probe[:, : SIZE[0]].copy()

    with ExitStack() as stack:
        stack.enter_context(patch.object(engine, "SHADER_FOLDER", probing_shaders(folder)))
        without = "atmosphere,ambient" if seed % 5 in (1, 3) else "atmosphere"
        options = {"memory": "512M", "without": without, "look": {"layout.base": "none"}}
        renderer = stack.enter_context(farfield.Renderer(scene, SIZE, **options))
        stride = renderer._readback.compositor.buffer.planes.stride
        buffer = Buffer(renderer._device, 4 * PROBED * stride * SIZE[1], "read")
        stack.callback(buffer.destroy)
        probe = buffer.bytes.view(np.float32)[: PROBED * stride * SIZE[1]].reshape(
            -1, stride, PROBED
        )
        stack.enter_context(patch.object(Planes, "describe", describe_with_probe))
        for _ in range(zooms):
            azimuth = random.uniform(70, 110) if random.random() < 0.1 else random.uniform(0, 360)
            renderer.sun = farfield.Sun(azimuth=azimuth, elevation=random.uniform(8, 70))
            cameras = random_zoom(random, ground)
            steps += zoom_steps([*map(shot, cameras)], cameras)
            camera = random.choice(cameras[3:-1] or cameras)
            errors = random.uniform(0.3, 0.6) * 2.0 ** np.arange(5)
            steps += error_steps([shot(camera, error) for error in errors.tolist()])
    return {name: np.array([step[name] for step in steps], np.float32) for name in steps[0]}
