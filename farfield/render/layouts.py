"""The structs and constants that the host shares with the shaders, read from their GLSL."""

import math
import re
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Rows, Vector
from farfield.lod.camera import NEAR, View
from farfield.lod.rows import joined
from farfield.render.daylight import Light

SHADER_FOLDER = Path(__file__).parents[1] / "spirv"

_SHARED = "include/view", "include/columns", "include/shadow", "include/atmosphere", "frame/queue"
_SOURCE = "".join((SHADER_FOLDER / f"{name}.glsl").read_text("utf-8") for name in _SHARED)
_TYPES = {"vec4": "4f4", "ivec4": "4i4", "mat4": "(4,4)f4", "uint": "u4"}  # the rest are addresses

INTEGERS = {name: int(value) for name, value in re.findall(r"const int (\w+) = (-?\d+);", _SOURCE)}
_REALS = {n: float(value) for n, value in re.findall(r"const float (\w+) = ([\d.e-]+);", _SOURCE)}


def _record(name: str) -> np.dtype[np.void]:
    body = _SOURCE.partition(f"struct {name} {{")[2].partition("};")[0]
    fields = re.findall(r"^ *(\w+) (\w+)(?:\[(\d+)\])?;", body, re.M)
    return np.dtype(
        [
            (field, _TYPES.get(kind, "u8"), (int(count),) if count else ())
            for kind, field, count in fields
        ]
    )


VIEW_BLOCK, JOB_BLOCK = _record("View"), _record("Job")
PICTURE, PACKED_NORMAL, RADIANCE, ALBEDO, NORMAL = (
    INTEGERS[name] for name in ("PICTURE", "PACKED_NORMAL", "RADIANCE", "ALBEDO", "NORMAL")
)
CULLED, CLIPPED, DEPTH_ONLY, WIREFRAME = (
    INTEGERS[name] for name in ("CULLED", "CLIPPED", "DEPTH_ONLY", "WIREFRAME")
)
CONFINED = INTEGERS["CONFINED"]
TILE, STRIP, RECORD_BITS = INTEGERS["TILE"], INTEGERS["STRIP"], INTEGERS["RECORD_BITS"]
PROBES, SKY_SHARE = INTEGERS["PROBES"], INTEGERS["SKY_SHARE"]
PATTERN_PERIOD = 4096.0
GUARD_PIXELS = 256
"""How far outside the target a vertex may be for its edges to be set up from snapped places."""

_JOB = struct.Struct(
    "".join("Q" if JOB_BLOCK[n].itemsize == 8 else "I" for n in JOB_BLOCK.names or ())
)


class Job(NamedTuple):
    """As in `spirv/include/view.glsl`."""

    views: int = 0
    arena: int = 0
    pool_0: int = 0
    pool_1: int = 0
    indices: int = 0
    parameters: int = 0
    draws: int = 0
    target: int = 0
    material: int = 0
    flags: int = 0
    draw_count: int = 0
    last_vertex: int = 0
    first: int = 0
    end: int = 0
    slot: int = 0
    stride: int = 0
    threads: int = 1
    tint: int = 0

    def packed(self) -> bytes:
        return _JOB.pack(*self)


def padded(size: tuple[int, int]) -> tuple[int, int]:
    """The size of a target's planes: whole workgroups."""
    return -(-size[0] // STRIP) * STRIP, -(-size[1] // TILE) * TILE


def light_block(light: Light) -> Rows:
    """A block with the part that all views share."""
    block = np.zeros(1, VIEW_BLOCK)
    block["sun_direction"][0, :3] = light.direction
    for name in ("sun", "sky", "ground", "zenith", "horizon", "glow"):
        block[f"{name}_colour"][0, :3] = getattr(light, name)
    return block


def view_block(shared: Rows, view: View, samples: int, error: float) -> Rows:
    """What places a view's pixels, each of so many `samples` a side. `error` is in pixels."""
    block = joined([shared])
    width, height = view.size[0] * samples, view.size[1] * samples
    block["to_clip"], block["from_pixel"] = view.matrix.T, _from_pixel(view, width, height)
    block["forward"] = *view.axes[2].tolist(), view.orthographic
    block["screen"] = width, height, view.focal * samples, error * samples
    block["warp"] = view.exaggeration, view.curvature, 0, 0
    _, left, top = view.tile_of or (view, 0, 0)
    block["corner"] = left * samples, top * samples, 0, 0
    # Edge functions have 31 bits, and a snapped place 22.
    stride, rows = padded((width, height))
    wide, tall = stride + 2 * (GUARD_PIXELS + TILE), rows + 2 * (GUARD_PIXELS + TILE)
    bits = min(8, int(math.log2(2**31 / (wide * tall))), int(math.log2(2**22 / (wide + tall))))
    longest = min(2**29 // (wide + tall), 2**21)
    block["guard"] = 1 + 2 * GUARD_PIXELS / width, 1 + 2 * GUARD_PIXELS / height, 2**bits, longest
    block["grid"] = stride, rows, bits, 0
    return block


def material_bits(materials: Iterable[int]) -> int:
    """As `material_bit` of spirv/frame/output.glsl."""
    return sum({2 << min(material & 31, 30) for material in materials})


def clearness(view: View, lowest: float, *, hazy: bool) -> tuple[float, float]:
    """How far off haze hides half of what is level with the eye, and what a metre higher adds."""
    if view.orthographic or not hazy:
        return 1e30 * NEAR, 0.0
    height = _REALS["HAZE_HEIGHT"]
    thinning = 1 + max(view.eye.item(2) - lowest, 0) / height
    clear = thinning / _REALS["HAZE_PER_METRE"]
    return clear * thinning, clear / (height * view.exaggeration)


def describe_air(block: Rows, view: View, lowest: float, *, hazy: bool) -> None:
    """Fill in the eye, and what `spirv/include/atmosphere.glsl` needs for a ray's haze."""
    x, y, z = view.eye.tolist()
    block["eye"] = x % PATTERN_PERIOD, y % PATTERN_PERIOD, z, lowest
    level, by_rise = clearness(view, lowest, hazy=hazy)
    stretch, by_depth = view.exaggeration, level / NEAR
    if view.orthographic:
        east, north, up = view.axes[2].tolist()
        block["ray_scale"] = 0, 0, 0, by_depth
        block["ray_shift"] = east, north, up / stretch, by_rise
    else:
        block["ray_scale"], block["ray_shift"] = (1, 1, stretch, by_depth), (0, 0, 0, by_rise)


def _from_pixel(view: View, width: int, height: int) -> list[list[float]]:
    """Its columns, for whole pixel numbers and a depth."""
    left, right, bottom, top = view.window
    step_x, step_y = (right - left) / width, (bottom - top) / height
    first_x, first_y, reach = left + step_x / 2, top + step_y / 2, view.depth_range
    rightward, up, forward = _inverse_columns(view.axes)  # a bake's are oblique
    start = [
        a * first_x + b * first_y + c * (reach or 1)
        for a, b, c in zip(rightward, up, forward, strict=True)
    ]
    return [
        [each * step_x for each in rightward] + [0],
        [each * step_y for each in up] + [0],
        [-each * reach for each in forward] + [0] if reach else [0, 0, 0, 1 / NEAR],
        [*start, bool(reach)],
    ]


def _inverse_columns(matrix: Floats) -> list[Vector]:
    """Of 3 x 3. Calling LAPACK would take as long as the rest of a view's block."""
    (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
    crossed = [
        (e * i - f * h, f * g - d * i, d * h - e * g),
        (h * c - i * b, i * a - g * c, g * b - h * a),
        (b * f - c * e, c * d - a * f, a * e - b * d),
    ]
    volume = a * crossed[0][0] + b * crossed[0][1] + c * crossed[0][2]
    return [(x / volume, y / volume, z / volume) for x, y, z in crossed]
