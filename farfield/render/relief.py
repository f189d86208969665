"""Draws relief impostors: one box for each node, into which its fragments cast rays."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from farfield.catalog.mesh.payload import ATLAS
from farfield.catalog.relief import payload
from farfield.catalog.relief.model import Relief
from farfield.catalog.scene import Scene
from farfield.lod.records import Rules, StandInLimits
from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources
from farfield.render.far_field import STAND_IN
from farfield.render.photographs import caster_boxes, own_light_parameters
from farfield.render.pools import SheetPool
from farfield.render.render_pass import Pass
from farfield.vk.device import Device

_SHADERS = "relief/relief"
RELIEF = Drawing(_SHADERS, _SHADERS, _SHADERS, two_sided=True, by_vertex=False)
BOX_TRIANGLES = 6
# Triangles a pixel from which a ray costs less than they do: see docs/techniques/relief.md.
WORTH_ON_SOFTWARE, WORTH_ON_A_GPU = 4.0, 0.25
THICKNESS_TEXELS = 2.0


class ReliefPass(Pass[Relief]):
    pools = (SheetPool(payload.POOL, payload.LAYER),)
    order = 3

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        replaced = scene.manifest.representations[self.declaration.replaces]
        self._textured = replaced.declaration.kind == "mesh" and ATLAS in replaced.pools
        self.restyle({n: each.declaration for n, each in scene.manifest.representations.items()})

    def restyle(self, declarations: Mapping[str, Any]) -> None:
        super().restyle(declarations)
        self._shade = declarations[self.declaration.replaces].own_light_shade()

    def rules(self) -> Rules:
        worth = WORTH_ON_SOFTWARE if self.device.software else WORTH_ON_A_GPU
        limits = StandInLimits(triangles=0.0 if "relief" in self.settings.forced else worth)
        # The mesh casts the shadows, for less.
        return replace(STAND_IN, casts_shadows=False, priority=1, limits=limits)

    def show_with(self, layers: Collection[str]) -> None:
        self._boxes = caster_boxes(self.scene, self.declaration.replaces, layers)

    def drawings(self) -> list[Drawing]:
        constants = int(self._shade is not None), int(self._textured)
        return [RELIEF._replace(surface_constants=constants)]

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        if not len(chosen := chosen.having(0)):
            return
        nodes, extra = chosen.nodes, np.nan_to_num(chosen.nodes["extra"])
        rows = np.zeros((len(chosen), 8, 4), np.float32)
        rows[:, 0, :3], rows[:, 0, 3] = chosen.origins, chosen.places(0)
        rows[:, 1, :3], rows[:, 1, 3] = nodes["scale"], extra[:, payload.TOP]
        rows[:, 2], rows[:, 3, :3] = extra[:, payload.BOX], extra[:, payload.WALL_COLOUR]

        parts = nodes["parts"][:, 1:]
        loaded = chosen.choices["slots"][:, None] >> np.arange(1, 1 + parts.shape[1]) & 1 != 0
        directions = np.where(loaded[..., None], chosen.table.parts["direction"][parts], (0, 0, 1))
        view = canvas.view
        middles = (nodes["low"] + nodes["high"]) / 2
        towards = -view.axes[2:] if view.orthographic else view.eye - middles
        aligned = np.where(loaded, (directions * towards[:, None]).sum(axis=2), -np.inf)
        best = np.arange(len(chosen))[:, None], np.argsort(-aligned, axis=1)[:, :2]
        scale, shears = nodes["scale"][:, None], rows[:, 4:].reshape(-1, 2, 2, 4)
        shears[..., :3] = payload.shear(directions[best], scale, extra[:, None, payload.TOP])
        shears[:, :, 0, 3] = np.where(
            loaded[best], chosen.table.part_state["place"][parts[best]], -1
        )
        # A wall is steep in a map: one texel of it spans many steps of height.
        lean = np.hypot(*np.moveaxis(directions[best][..., :2], 2, 0)) / directions[best][..., 2]
        texels = THICKNESS_TEXELS / np.maximum(lean, 0.1) / shears[..., 0].min(axis=2)
        shears[:, :, 1, 3] = texels * scale[..., 0] / scale[..., 2]
        rows[:, 4:] = shears.reshape(-1, 4, 4)
        looks = own_light_parameters(self._boxes, view.eye, self._shade or 0.0)
        sources = Sources(table=self.stores[payload.POOL], parameters=looks)
        canvas.draw(self.drawings()[0], sources, chosen, rows, count=BOX_TRIANGLES)
