"""Draws far voxels: each cell's towers, and its voxels as points of a PCF colour."""

from dataclasses import replace

import numpy as np

from farfield.catalog.far_field.pcf import PATCHES_A_ROW
from farfield.catalog.scene import Scene
from farfield.catalog.voxels import payload
from farfield.catalog.voxels.model import Voxels
from farfield.catalog.voxels.payload import APRON, CELL, VOXELS_SLOT
from farfield.lod.records import Rules
from farfield.render.canvas import ROUND_FROM_PIXELS, Canvas, Drawing, SelectedNodes, Sources
from farfield.render.far_field import LitFarFieldPass
from farfield.render.mesh.draw import MeshPass
from farfield.render.pools import BufferPool, TexturePool
from farfield.vk.device import Device
from farfield.vk.pipelines import Kernel

STRIDE = payload.VOXEL.itemsize
VOXEL_PIXELS = 2.0
_CROSS_FADE = 0.92, 1.1
"""Longer than a light field's, since two levels of points have little in common."""


class VoxelsPass(LitFarFieldPass[Voxels]):
    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        side = PATCHES_A_ROW * self.declaration.directions
        self.pools = (
            *MeshPass.pools,
            BufferPool(payload.VOXELS, granule=8 * STRIDE),
            TexturePool(payload.CLUSTERS, "R8G8B8A8_UNORM", (side, side)),
        )

    def rules(self) -> Rules:
        """Voxels have a true height, so no angle and no parallax rules them out."""
        return replace(self.lit_rules(VOXEL_PIXELS, VOXELS_SLOT), priority=2, fade=_CROSS_FADE)

    def drawings(self) -> list[Drawing]:
        source = "voxels/voxels"
        constants = self.declaration.directions, int(self.entry.info.get("ambient", False))
        own = Drawing(source, source, surface_constants=constants, splats=True)
        return [own, *self.tower_drawings()]

    def spares_ground(self, surface: Kernel) -> bool:
        made_up = self.entry.info.get("ground_ambient", False)
        return bool(made_up) and surface == self.drawings()[0].shading

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        self.draw_towers(canvas, chosen)
        if not len(chosen := chosen.having(VOXELS_SLOT)):
            return
        nodes, eye = chosen.nodes, chosen.eyes
        size, extra = 2.0 ** nodes["level"] / CELL, np.nan_to_num(nodes["extra"])
        corner = np.column_stack(
            [(nodes["cell"][:, :2] & ~1) * CELL - APRON, extra[:, payload.FLOOR]]
        )
        records = np.zeros((len(chosen), 8), np.float32)
        records[:, :3], records[:, 3] = corner * size[:, None] - eye, size
        records[:, 5] = chosen.choices["pixels_per_metre"] * size > ROUND_FROM_PIXELS
        records[:, 4] = chosen.places(payload.CLUSTERS_SLOT)
        # A damaged row must not draw beyond its part.
        stored = chosen.parts(VOXELS_SLOT)["decoded_size"] // STRIDE
        first = extra[:, payload.FIRST].clip(0, stored).astype(np.int64)
        count = extra[:, payload.COUNT].clip(0, stored - first).astype(np.int64)
        first += chosen.places(VOXELS_SLOT) // STRIDE
        sources = Sources(self.stores[payload.VOXELS], STRIDE)
        canvas.draw(self.drawings()[0], sources, chosen, records, count=count, first=first)
