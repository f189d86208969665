"""What the far-field passes share: selection rules, and for baked light the towers and the sun."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from farfield.catalog.ephemeris import sun_direction
from farfield.catalog.far_field.model import LitFarField
from farfield.catalog.far_field.payload import FIRST_FREE_SLOT, PARALLAX, TRIANGLE_DENSITY
from farfield.catalog.mesh.model import MeshLook
from farfield.catalog.mesh.payload import INDEX_SLOT, VERTEX_SLOT
from farfield.catalog.scene import Scene
from farfield.catalog.sun import Sun
from farfield.lod.lod_chain import CROSS_FADE
from farfield.lod.records import Rules
from farfield.render.canvas import Canvas, Drawing, SelectedNodes
from farfield.render.mesh.draw import MeshPass
from farfield.render.render_pass import Pass
from farfield.vk.device import Device

Lit = TypeVar("Lit", bound=LitFarField)

STAND_IN = Rules(fade=CROSS_FADE, appearance=True, measures=(PARALLAX, TRIANGLE_DENSITY))
"""The rules that all far fields share. A higher `priority` is asked first."""

_SAME_SUN = np.cos(np.radians(0.25))


class LitFarFieldPass(Pass[Lit]):
    """Its pools start with the mesh's."""

    order = 2  # after the near buildings, and before the ground that it covers
    has_normals = False

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        declared = {n: each.declaration for n, each in scene.manifest.representations.items()}
        self.city: MeshPass | None = None
        """Draws the towers, out of this pass's pools. Only buildings have any."""
        if isinstance(declared[self.declaration.replaces], MeshLook):
            self.city = MeshPass(self.declaration.replaces, scene, device)
            self.city.stores = self.stores
        self._baked = sun_direction(scene.manifest.declaration.scene.sun, scene.manifest.place)
        self._checked: tuple[Sun | None, bool] = None, False
        self.restyle(declared)

    def restyle(self, declarations: Mapping[str, Any]) -> None:
        super().restyle(declarations)
        if self.city:
            self.city.declaration = declarations.get(self.city.name, self.city.declaration)
        baked = map(declarations.get, (self.declaration.terrain or "", self.declaration.replaces))
        self._mapped = any(each and each.unmapped() is not each for each in baked)

    def tower_drawings(self) -> list[Drawing]:
        return self.city.drawings() if self.city else []

    def lit_rules(self, texel_pixels: float, depth_slot: int) -> Rules:
        """Under another sun or look than the baked ones, other layers take its cells."""
        if self._checked[0] is not (sun := self.settings.sun):
            alike = sun_direction(sun, self.scene.manifest.place) @ self._baked > _SAME_SUN
            self._checked = sun, bool(alike)
        return replace(
            STAND_IN,
            enabled=self._checked[1] and not self._mapped,
            depth_slots=1 << VERTEX_SLOT | 1 << INDEX_SLOT | 1 << depth_slot,
            texel_pixels=texel_pixels,
        )

    def draw_towers(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        if self.city and len(towered := chosen.having(VERTEX_SLOT)):
            towered.choices["slots"] &= (1 << FIRST_FREE_SLOT) - 1
            self.city.settings = self.settings
            self.city.draw_section(canvas, towered, "all")
