"""Draws surface light fields: each cell's towers, and its sheet with the codec's shader."""

from dataclasses import replace

import numpy as np

from farfield.aliases import Floats32
from farfield.catalog.far_field.payload import LOWEST_ELEVATION
from farfield.catalog.lightfield import payload
from farfield.catalog.lightfield.model import LightField
from farfield.catalog.lightfield.payload import BLOCK, CELL, SHEET_SLOT, TILE
from farfield.catalog.scene import Scene
from farfield.lod.records import Rules, StandInLimits
from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources
from farfield.render.far_field import LitFarFieldPass
from farfield.render.mesh.draw import MeshPass
from farfield.render.pools import BufferPool, TexturePool
from farfield.vk.device import Device
from farfield.vk.memory import NEAREST, Sampling

STRIDE = payload.VERTEX.itemsize
_LOOKUPS = ("cell", "vertex", "pixel")
_BYTES = "R8G8B8A8_UNORM"

TEXEL_PIXELS = 1.5
_LIMITS = StandInLimits(parallax=6.0, shallow=float(np.sin(LOWEST_ELEVATION)))
_FORCED_LIMITS = _LIMITS._replace(parallax=16.0)


class LightFieldPass(LitFarFieldPass[LightField]):
    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        side, planes = self.declaration.directions, self.declaration.terms // 4
        if self.declaration.codec == "lta":
            filtered = Sampling(mips="linear", anisotropic=True)
            shape = (TILE, TILE * planes), payload.LEVELS
            weights = TexturePool(payload.WEIGHTS, _BYTES, *shape, filtered)
            form, texels = payload.LTA, "R16G16B16A16_SFLOAT"
        else:
            weights = TexturePool(payload.WEIGHTS, _BYTES, (TILE, TILE), sampling=NEAREST)
            form, texels = payload.PCF, _BYTES
        self.pools = (
            *MeshPass.pools,
            BufferPool(payload.SHEET),
            weights,
            TexturePool(payload.LUMISPHERES, texels, payload.lumispheres_size(form, side)),
        )

    def rules(self) -> Rules:
        limits = _FORCED_LIMITS if "lightfield" in self.settings.forced else _LIMITS
        return replace(self.lit_rules(TEXEL_PIXELS, SHEET_SLOT), priority=3, limits=limits)

    def drawings(self) -> list[Drawing]:
        declaration = self.declaration
        fine = {"auto": not self.device.software, "fast": False, "fine": True}[declaration.filter]
        constants = (
            *(declaration.directions, int(fine), declaration.terms // 4),
            *(_LOOKUPS.index(declaration.lookup), int(self.settings.uses("atmosphere"))),
        )
        shape, surface = "lightfield/sheet", f"lightfield/{declaration.codec}"
        return [Drawing(shape, surface, shape, surface_constants=constants), *self.city.drawings()]

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        self.draw_towers(canvas, chosen)
        if canvas.shadow or not len(chosen := chosen.having(SHEET_SLOT)):
            return  # the shadows of what a sheet shows are in it
        vertices, indices = chosen.parts(SHEET_SLOT)["shape"][:, :2].T.astype(np.int64)
        places, pool = chosen.places(SHEET_SLOT), self.stores[payload.SHEET]
        floor = self.city.floor(canvas.view)
        parameters = np.zeros(8, np.float32) if floor is None else floor
        parameters[6:] = np.divide(1, self.stores[payload.LUMISPHERES].size)
        canvas.draw(
            self.drawings()[0],
            Sources(pool, STRIDE, pool, 16, parameters=parameters),
            chosen,
            _records(canvas, chosen),
            count=indices // 3,
            first=(places + vertices * STRIDE) // 2,
            vertex=places // STRIDE,
        )


def _records(canvas: Canvas, chosen: SelectedNodes) -> Floats32:
    nodes, eye = chosen.nodes, canvas.view.eye
    texel = 2.0 ** nodes["level"][:, None] / CELL
    records = np.zeros((len(chosen), 12), np.float32)
    records[:, 0:2] = ((nodes["cell"][:, :2] & ~1) * CELL - BLOCK) * texel - eye[:2]
    records[:, 2], records[:, 3] = -eye[2], texel[:, 0]
    records[:, 4:6] = chosen.places(slice(payload.WEIGHTS_SLOT, None))
    records[:, 8:10] = nodes["extra"][:, [payload.SAG, payload.RELIEF]]
    records[:, 10] = nodes["low"][:, 2] - eye[2]
    records[:, 11] = (nodes["cell"][:, :2] & 1) @ (1, 2)
    return records
