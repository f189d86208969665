"""Draws far voxels: each cell's towers, and its voxels as points of a PCF colour."""

from dataclasses import replace

import numpy as np

from farfield.catalog.far_field.pcf import PATCHES_A_ROW
from farfield.catalog.scene import Scene
from farfield.catalog.voxels import payload
from farfield.catalog.voxels.model import Voxels
from farfield.catalog.voxels.payload import APRON, CELL, VOXELS_SLOT
from farfield.lod.records import Rules
from farfield.render.far_field import LitFarFieldPass
from farfield.render.mesh.draw import MeshPass
from farfield.render.pools import BufferPool, TexturePool
from farfield.render.render_pass import Canvas, SelectedNodes
from farfield.render.splats import Splats, draw_splats, splat_program
from farfield.vk.device import Device
from farfield.vk.pipelines import VertexInput

STRIDE = payload.VOXEL.itemsize
_INPUTS = (
    VertexInput(("R16G16B16A16_UINT", "R8G8B8A8_UNORM")),
    VertexInput(("R32G32B32A32_SFLOAT", "R32G32B32_SFLOAT"), per_instance=True),
)
VOXEL_PIXELS = 2.0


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
        return replace(self.lit_rules(VOXEL_PIXELS, VOXELS_SLOT), priority=2)

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        self.draw_towers(canvas, chosen)
        if not len(chosen := chosen[chosen.has(VOXELS_SLOT)]):
            return
        nodes, eye = chosen.nodes, canvas.view.eye
        size, extra = 2.0 ** nodes["level"] / CELL, np.nan_to_num(nodes["extra"])
        corner = np.column_stack(
            [(nodes["cell"][:, :2] & ~1) * CELL - APRON, extra[:, payload.FLOOR]]
        )
        instances = np.empty((len(chosen), 7), np.float32)
        instances[:, :3], instances[:, 3] = corner * size[:, None] - eye, size
        instances[:, 4:6] = chosen.choices["fade"]
        instances[:, 6] = chosen.places(payload.CLUSTERS_SLOT)
        # A damaged row must not draw beyond its part.
        stored = chosen.parts(VOXELS_SLOT)["decoded_size"] // STRIDE
        first = extra[:, payload.FIRST].clip(0, stored).astype(np.int64)
        count = extra[:, payload.COUNT].clip(0, stored - first).astype(np.int64)
        first += chosen.places(VOXELS_SLOT) // STRIDE
        splats = Splats(first, count, instances, chosen.choices["pixels_per_metre"] * size)
        constants = int(canvas.depth_only), self.declaration.directions
        program = splat_program("voxels/voxels.vert", _INPUTS, constants)
        draw_splats(canvas, program, self.stores[payload.VOXELS], splats, np.zeros(1, np.float32))
