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
from farfield.render.far_field import LitFarFieldPass
from farfield.render.mesh.draw import MeshPass
from farfield.render.pools import BufferPool, TexturePool
from farfield.render.render_pass import Canvas, SelectedNodes
from farfield.vk.device import Device
from farfield.vk.memory import NEAREST, Sampling
from farfield.vk.pipelines import Program, VertexInput

STRIDE = payload.VERTEX.itemsize
_INPUTS = (
    VertexInput(("R16G16_UINT", "R32_SFLOAT")),
    VertexInput(("R32G32B32A32_SFLOAT",) * 3, per_instance=True),
)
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

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        self.draw_towers(canvas, chosen)
        if canvas.shadow or not len(chosen := chosen[chosen.has(SHEET_SLOT)]):
            return  # the shadows of what a sheet shows are in it
        vertices, indices = chosen.parts(SHEET_SLOT)["shape"][:, :2].T.astype(np.int64)
        places, fading = chosen.places(SHEET_SLOT), chosen.fading
        canvas.vertices(self.stores[payload.SHEET], canvas.stream(_instances(canvas, chosen)))
        canvas.indices(self.stores[payload.SHEET])
        floor = self.city.floor_in(canvas.view)
        for fades in np.unique(fading).tolist():
            rows = np.flatnonzero(fading == fades)
            canvas.bind(self._program(fades, floored=floor is not None))
            canvas.push(np.zeros(6, np.float32) if floor is None else floor)
            canvas.draw_indexed(
                count=indices[rows],
                first=(places + vertices * STRIDE)[rows] // 2,
                vertex=places[rows] // STRIDE,
                instance=rows,
            )

    def _program(self, fades: bool, *, floored: bool) -> Program:
        declaration = self.declaration
        fine = {"auto": not self.device.software, "fast": False, "fine": True}[declaration.filter]
        hazy = self.settings.uses("atmosphere")
        constants = (
            *(int(fades), declaration.directions, int(fine), declaration.terms // 4),
            *(_LOOKUPS.index(declaration.lookup), int(floored), int(hazy)),
        )
        stem = f"lightfield/{declaration.codec}"
        return Program(f"{stem}.vert", f"{stem}.frag", _INPUTS, constants=constants)


def _instances(canvas: Canvas, chosen: SelectedNodes) -> Floats32:
    nodes, eye = chosen.nodes, canvas.view.eye
    texel = 2.0 ** nodes["level"][:, None] / CELL
    instances = np.empty((len(chosen), 12), np.float32)
    instances[:, 0:2] = ((nodes["cell"][:, :2] & ~1) * CELL - BLOCK) * texel - eye[:2]
    instances[:, 2], instances[:, 3] = -eye[2], texel[:, 0]
    instances[:, 4:6] = chosen.places(slice(payload.WEIGHTS_SLOT, None))
    instances[:, 6:8] = chosen.choices["fade"]
    instances[:, 8:10] = nodes["extra"][:, [payload.SAG, payload.RELIEF]]
    instances[:, 10] = nodes["low"][:, 2] - eye[2]
    instances[:, 11] = (nodes["cell"][:, :2] & 1) @ (1, 2)
    return instances
