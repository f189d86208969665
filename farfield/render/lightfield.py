"""Draws surface light fields: each cell's towers, and its sheet with the codec's shader."""

import math
from dataclasses import replace

import numpy as np

from farfield.aliases import Floats32, Rows
from farfield.catalog.far_field.payload import LOWEST_ELEVATION
from farfield.catalog.lightfield import payload
from farfield.catalog.lightfield.model import LightField
from farfield.catalog.lightfield.payload import BLOCK, CELL, SHEET_SLOT, TILE
from farfield.catalog.scene import Scene
from farfield.jit import borrowing
from farfield.lod.records import Rules, StandInLimits
from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources
from farfield.render.draw_tables import SPAN, NodeRows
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
        return [self._sheet_drawing(), *self.tower_drawings()]

    def _sheet_drawing(self) -> Drawing:
        declaration = self.declaration
        fine = {"auto": not self.device.software, "fast": False, "fine": True}[declaration.filter]
        constants = (
            *(declaration.directions, int(fine), declaration.terms // 4),
            *(_LOOKUPS.index(declaration.lookup), int(self.settings.uses("atmosphere"))),
            int(self.entry.info.get("toned", False)),
        )
        shape, surface = "lightfield/sheet", f"lightfield/{declaration.codec}"
        return Drawing(shape, surface, shape, surface_constants=constants)

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        self.draw_towers(canvas, chosen)
        if canvas.shadow:
            return  # the shadows of what a sheet shows are in it
        records, spans = np.zeros((len(chosen), 12), np.float32), np.zeros(len(chosen), SPAN)
        _describe(chosen.rows, records, spans)
        floor = self.city.floor(canvas.view) if self.city else None
        pool = self.stores[payload.SHEET]
        parameters = np.zeros(8, np.float32) if floor is None else floor
        parameters[6], parameters[7] = (1 / side for side in self.stores[payload.LUMISPHERES].size)
        sources = Sources(pool, STRIDE, pool, 16, parameters=parameters)
        canvas.draw_spans(self._sheet_drawing(), sources, chosen, canvas.keep(records), spans)


@borrowing
def _describe(chosen: NodeRows, records: Floats32, spans: Rows) -> None:
    for index, choice in enumerate(chosen.choices):
        if not choice.slots >> SHEET_SLOT & 1:
            continue
        node, eye = chosen.nodes[choice.row], chosen.eyes[chosen.views[index]]
        record, span, texel = records[index], spans[index], math.ldexp(1 / CELL, node.level)
        for axis in range(2):
            record[axis] = ((node.cell[axis] & ~1) * CELL - BLOCK) * texel - eye[axis]
        record[2], record[3] = -eye[2], texel
        record[4] = chosen.part_state[node.parts[payload.WEIGHTS_SLOT]].place
        record[5] = chosen.part_state[node.parts[payload.LUMISPHERES_SLOT]].place
        record[8], record[9] = node.extra[payload.SAG], node.extra[payload.RELIEF]
        record[10], record[11] = node.low[2] - eye[2], (node.cell[0] & 1) + 2 * (node.cell[1] & 1)
        counts = chosen.parts[node.parts[SHEET_SLOT]]["shape"]  # of vertices and indices
        place = chosen.part_state[node.parts[SHEET_SLOT]].place
        span.count, span.first = counts[1] // 3, (place + counts[0] * STRIDE) // 2
        span.vertex = place // STRIDE
