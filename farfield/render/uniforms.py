"""Fills the uniform block of `spirv/include/view.glsl`, whose layout is read from that file."""

import re
from pathlib import Path

import numpy as np

from farfield.aliases import Rows
from farfield.lod.camera import View
from farfield.render.daylight import Light

SHADER_FOLDER = Path(__file__).parents[1] / "spirv"

_SOURCE = (SHADER_FOLDER / "include" / "view.glsl").read_text(encoding="utf-8")
_CONSTANTS = {name: int(value) for name, value in re.findall(r"const int (\w+) = (\d+);", _SOURCE)}
_BLOCK = _SOURCE.partition("uniform ViewBlock {")[2].partition("} view;")[0]

CASCADES = _CONSTANTS["CASCADES"]
RADIANCE, ALBEDO, NORMAL, TINT = (_CONSTANTS[n] for n in ("RADIANCE", "ALBEDO", "NORMAL", "TINT"))
PATTERN_PERIOD = 4096.0


def _shape(kind: str, count: str) -> tuple[int, ...]:
    if count:
        return _CONSTANTS.get(count) or int(count), 4
    return (4, 4) if kind == "mat4" else (4,)


VIEW_BLOCK = np.dtype(
    [
        (name, np.float32, _shape(kind, count))
        for kind, name, count in re.findall(r"^ *(vec4|mat4) (\w+)(?:\[(\w+)\])?;", _BLOCK, re.M)
    ]
)


def light_block(light: Light) -> Rows:
    """A block with the part that all views share."""
    block = np.zeros(1, VIEW_BLOCK)
    block["sun_direction"][0, :3] = light.direction
    for name in ("sun", "sky", "ground", "zenith", "horizon", "glow"):
        block[f"{name}_colour"][0, :3] = getattr(light, name)
    return block


def view_block(shared: Rows, view: View, scale: float, error: float, lowest: float) -> Rows:
    """`scale` is the target's pixels for one of the view's, in which `error` is given."""
    block = shared.copy()
    x, y, z = view.eye.tolist()
    block["to_clip"], block["from_clip"] = view.matrix.T, view.inverse.T
    block["eye"] = x % PATTERN_PERIOD, y % PATTERN_PERIOD, z, lowest
    _, left, top = view.tile_of or (view, 0, 0)
    block["warp"] = view.exaggeration, view.curvature, left * scale, top * scale
    block["forward"] = *view.axes[2].tolist(), view.orthographic
    block["screen"] = view.size[0] * scale, view.size[1] * scale, view.focal * scale, error * scale
    return block
