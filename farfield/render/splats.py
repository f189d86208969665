"""Draws pooled samples as points, for any pass. `spirv/include/splat.glsl` sizes them."""

from typing import NamedTuple

from farfield.aliases import Array, Floats32
from farfield.render.render_pass import Canvas
from farfield.vk.memory import Buffer
from farfield.vk.pipelines import Program, VertexInput

_ROUND_FROM_PIXELS = 2.0
"""Smaller points look no rounder for it, and a shader that discards is slower."""


class Splats(NamedTuple):
    """One element for each node."""

    first: Array
    """Its first vertex in the pool."""
    vertices: Array
    instances: Floats32
    """Its row of the second vertex input."""
    spacing_pixels: Array
    """How far apart its samples look, at its nearest."""


def splat_program(
    vertex: str, inputs: tuple[VertexInput, VertexInput], constants: tuple[int, int]
) -> Program:
    """The vertex shader writes a flat position and radiance. Constant 12 makes points round."""
    return Program(
        vertex,
        "splat.frag",
        inputs,
        depth_fragment="splat_depth.frag",
        topology="POINT_LIST",
        cull="NONE",
        constants=constants,
    )


def draw_splats(
    canvas: Canvas, program: Program, pool: Buffer, splats: Splats, push: Array
) -> None:
    """At most two indirect draws: round points nearby, and square ones beyond."""
    filled, large = splats.vertices > 0, splats.spacing_pixels > _ROUND_FROM_PIXELS
    for is_round in (True, False):
        if (which := filled & (large == is_round)).any():
            canvas.bind(program._replace(constants=(*program.constants, int(is_round))))
            canvas.push(push)
            canvas.vertices(pool, canvas.stream(splats.instances[which]))
            canvas.draw(count=splats.vertices[which], first=splats.first[which])
