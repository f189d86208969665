"""Draws masts: one instanced box each."""

from pathlib import Path

import numpy as np

from farfield.render.pools import BufferPool
from farfield.render.render_pass import Canvas, Pass, SelectedNodes
from farfield.vk.pipelines import Program, VertexInput
from farfield_masts.model import Masts
from farfield_masts.payload import FOOT, POOL

PROGRAM = Program(
    Path(__file__).with_name("masts.vert"),
    Path(__file__).with_name("masts.frag"),
    (VertexInput(("R32G32B32A32_SFLOAT",), per_instance=True),),
    cull="NONE",
)
BOX_VERTICES = 36


class MastsPass(Pass[Masts]):
    pools = (BufferPool(POOL),)

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        keys = self.declaration
        canvas.bind(PROGRAM)
        canvas.vertices(self.stores[POOL])
        counts, firsts = chosen.parts(0)["shape"][:, 0], chosen.places(0) // FOOT.itemsize
        for origin, count, first in zip(chosen.origins(canvas.view), counts, firsts, strict=True):
            size = keys.width, keys.width, keys.height
            canvas.push(np.array([*origin, keys.stripes, *size], np.float32))
            canvas.draw(count=BOX_VERTICES, instances=count, instance=first)
