"""Draws masts: one box each."""

from pathlib import Path

import numpy as np

from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources
from farfield.render.pools import BufferPool
from farfield.render.render_pass import Pass
from farfield_masts.model import Masts
from farfield_masts.payload import FOOT, POOL

SHADERS = Path(__file__).with_name("masts")
BOXES = Drawing(shape=SHADERS, surface=SHADERS, two_sided=True, by_vertex=False)
BOX_TRIANGLES = 12


class MastsPass(Pass[Masts]):
    pools = (BufferPool(POOL),)

    def drawings(self) -> list[Drawing]:
        return [BOXES]

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        keys = self.declaration
        records = np.zeros((len(chosen), 8), np.float32)
        records[:, :3] = chosen.origins
        records[:, 3:7] = keys.stripes, keys.width, keys.width, keys.height
        canvas.draw(
            BOXES,
            Sources(self.stores[POOL], FOOT.itemsize),
            chosen,
            records,
            count=BOX_TRIANGLES * chosen.parts(0)["shape"][:, 0],
            vertex=chosen.places(0) // FOOT.itemsize,
        )
