"""Draws building meshes: near nodes with facades and atlases, far ones in their mean colours."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from farfield.aliases import Floats32, Ints, Json, Mask
from farfield.catalog.mesh import payload
from farfield.catalog.mesh.model import MeshLook
from farfield.catalog.mesh.payload import FIRST_LAYER_SLOT, INDEX_SLOT, PLAN_SLOT, VERTEX_SLOT
from farfield.catalog.scene import Scene
from farfield.lod.camera import View
from farfield.lod.records import ALL_SLOTS, Rules
from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources
from farfield.render.mesh.horizon_culling import PLAN, OcclusionHorizons, Sector
from farfield.render.pools import BufferPool, HostPool, PoolSpec, TexturePool
from farfield.render.render_pass import Pass
from farfield.vk.device import Device
from farfield.vk.memory import Buffer, Sampling

Section = Literal["all", "ordinary", "towers"]

STRIDE = payload.VERTEX.itemsize
NODE = np.dtype([("origin", "<f4", 4), ("layers", "<u2", payload.MAX_LAYERS), ("vertex", "<u4", 4)])
FAR, NEAR, TEXTURED = range(3)

_SMALLEST_PATTERN = 0.55
"""Pixels a metre below which mesh/pattern.glsl has blurred every storey into its mean."""
_MAX_STREAMED = 8 << 20


class MeshPass(Pass[MeshLook]):
    pools: Sequence[PoolSpec] = (
        BufferPool(payload.VERTICES, granule=8 * STRIDE),
        BufferPool(payload.INDICES),
        TexturePool(
            payload.ATLAS,
            "BC1_RGBA_SRGB_BLOCK",
            (payload.LAYER_SIDE, payload.LAYER_SIDE),
            payload.LAYER_LEVELS,
            Sampling(mips="linear", anisotropic=True),
        ),
    )

    section: Section = "all"
    """A bake of the far field leaves the towers out."""

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        self._textured = payload.ATLAS in self.entry.pools
        if device.software and (plans := self.entry.pools.get(payload.PLANS)):
            self.pools = (*self.pools, HostPool(payload.PLANS))
            self.arena_bytes = min(2 * plans.bytes, _MAX_STREAMED)

    @cached_property
    def _horizons(self) -> OcclusionHorizons:
        return OcclusionHorizons(self.arena_bytes // 4)

    def rules(self) -> Rules:
        slots = ALL_SLOTS if self._culls() else ALL_SLOTS & ~(1 << PLAN_SLOT)
        depth_slots = 1 << VERTEX_SLOT | 1 << INDEX_SLOT
        return Rules(slots=slots, depth_slots=depth_slots, fade=self.level_fade)

    def legend(self) -> Json | None:
        return self.entry.info.get("legend") if self.declaration.legend else None

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        self.draw_section(canvas, chosen, self.section)

    def drawings(self) -> list[Drawing]:
        sorts = [FAR, *[NEAR] * self.declaration.facades, *[TEXTURED] * self._textured]
        return [self._drawing(sort) for sort in sorts]

    def draw_section(self, canvas: Canvas, chosen: SelectedNodes, section: Section) -> None:
        """For any nodes with the slots and `extra` of a mesh node, in pools of the same names."""
        chosen = chosen.having(VERTEX_SLOT).having(INDEX_SLOT)
        cut = canvas.may_clip(chosen)
        start, ordinary, end = self._ranges(chosen, section, cut)
        if section == "all" and self._culls() and not canvas.shadow:
            end = np.where(self._draw_culled(canvas, chosen, cut), ordinary, end)
        first = chosen.places(INDEX_SLOT) // 4 + start
        self._issue(canvas, chosen, (self.stores[payload.INDICES], 32), first, end - start)

    def _drawing(self, sort: int) -> Drawing:
        facades, textured = int(self.declaration.facades), int(sort == TEXTURED)
        return Drawing(
            "mesh/mesh",
            "mesh/far" if sort == FAR else "mesh/near",
            constants=(textured,),
            surface_constants=(facades, textured),
            by_vertex=not textured,
        )

    def _culls(self) -> bool:
        software = payload.PLANS in self.stores
        return software and self.section == "all" and self.settings.uses("occlusion")

    def _draw_culled(self, canvas: Canvas, chosen: SelectedNodes, cut: Mask) -> Mask:
        """Draws what shows of the nodes that have a plan, and returns which they were."""
        # A textured face's surface reads its indices again, from the pool.
        done = chosen.has(PLAN_SLOT) & ~chosen.has(FIRST_LAYER_SLOT)
        if not done.any() or not (sector := Sector.around(canvas.view)):
            return done & False
        shape = chosen.parts(PLAN_SLOT)["shape"]
        done &= shape[:, 1] <= chosen.parts(VERTEX_SLOT)["decoded_size"] // STRIDE
        planned, fade = chosen[done], chosen.choices["fade"][done]
        plans = np.empty(len(planned), PLAN)
        plans["origin"], plans["scale"] = planned.origins, planned.nodes["scale"][:, 0]
        plans["start"] = planned.places(PLAN_SLOT) // 2
        plans["clusters"], plans["walls"] = shape[done, 2], shape[done, 3]
        plans["hides"] = (fade[:, 0] <= 0) & (fade[:, 1] >= 1) & ~cut[done]
        # Half of what is left, in two bytes an index, so that other draws still find room.
        indices = self._horizons.cull(sector, self.stores[payload.PLANS], plans, canvas.room // 4)
        if len(indices):
            first = canvas.arena.keep(indices) // 2 + plans["first"]
            self._issue(canvas, planned, (canvas.arena.buffer, 16), first, plans["count"])
        done[done] = plans["count"] >= 0
        return done

    def _issue(
        self,
        canvas: Canvas,
        chosen: SelectedNodes,
        indices: tuple[Buffer, int],
        first: Ints,
        count: Ints,
    ) -> None:
        records = np.zeros(len(chosen), NODE)
        records["origin"][:, :3] = chosen.origins
        records["origin"][:, 3] = chosen.nodes["scale"][:, 0]
        records["layers"] = chosen.places(slice(FIRST_LAYER_SLOT, PLAN_SLOT))
        records["vertex"][:, 0] = vertex = chosen.places(VERTEX_SLOT) // STRIDE
        sources = Sources(self.stores[payload.VERTICES], STRIDE, *indices)
        sorts = np.where(count > 0, self._sorts(canvas, chosen), -1)
        for sort in TEXTURED, NEAR, FAR:  # near ones first: they hide far ones
            if len(rows := np.flatnonzero(sorts == sort)):
                spans = {"count": count[rows] // 3, "first": first[rows], "vertex": vertex[rows]}
                canvas.draw(self._drawing(sort), sources, chosen[rows], records[rows], **spans)

    @property
    def has_floor(self) -> bool:
        return self.declaration.floor and self._stands_alone

    @cached_property
    def _stands_alone(self) -> bool:
        """The first mesh of a scene that has no ground draws a floor, if it stands on one level."""
        entries = self.scene.manifest.representations
        declared = {name: entry.declaration for name, entry in entries.items()}
        first = next((name for name, each in declared.items() if isinstance(each, MeshLook)), None)
        groundless = not any(each.shows in ("ground", "scan") for each in declared.values())
        return groundless and first == self.name and "floor" in self.entry.info

    def floor(self, view: View) -> Floats32 | None:
        if view.orthographic or not self.has_floor:
            return None
        low, high = np.reshape(self.scene.bounds, (2, 3))
        middle = np.append((low + high)[:2] / 2, self.entry.info["floor"]) - view.eye
        reach = (high - low)[:2] / 2
        block = np.array([*middle, 1 / (reach.max() + 30), *reach, 0, 0], np.float32)
        return block if middle[2] < 0 else None

    def _ranges(self, chosen: SelectedNodes, section: Section, cut: Mask) -> tuple[Ints, ...]:
        """Party walls are drawn only where the clip volume reaches, which may lay them bare."""
        count, needed = chosen.parts(INDEX_SLOT)["shape"][:, :2].T.astype(np.int64)
        count[needed > chosen.parts(VERTEX_SLOT)["decoded_size"] // STRIDE] = 0
        marks = chosen.nodes["extra"][:, [payload.FIRST_ORDINARY, payload.FIRST_TOWER]]
        ordinary, towers = np.clip(np.nan_to_num(marks.T), 0, count).astype(np.int64)
        start = towers if section == "towers" else np.where(cut, 0, ordinary)
        return start, ordinary, towers if section == "ordinary" else count

    def _sorts(self, canvas: Canvas, chosen: SelectedNodes) -> Ints:
        if canvas.shadow:
            return np.full(len(chosen), FAR)
        smallest = _SMALLEST_PATTERN / self.settings.supersample
        detailed = (chosen.choices["pixels_per_metre"] > smallest) & self.declaration.facades
        return np.where(chosen.has(FIRST_LAYER_SLOT), TEXTURED, np.where(detailed, NEAR, FAR))
