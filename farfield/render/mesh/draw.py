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
from farfield.render.mesh.horizon_culling import PLAN, OcclusionHorizons, Sector
from farfield.render.pools import BufferPool, HostPool, PoolSpec, TexturePool
from farfield.render.render_pass import Canvas, Pass, SelectedNodes
from farfield.vk.device import Device
from farfield.vk.memory import Sampling
from farfield.vk.pipelines import Program, VertexInput

Section = Literal["all", "ordinary", "towers"]

STRIDE = payload.VERTEX.itemsize
INSTANCE = np.dtype(
    [("origin", "<f4", 4), ("fade", "<f4", 2), ("layers", "<u2", payload.MAX_LAYERS)]
)

_VERTEX = ("R16G16B16A16_UINT", "R8G8B8A8_SNORM", "R8G8B8A8_UNORM", "R16G16B16A16_UINT")
_INSTANCE = ("R32G32B32A32_SFLOAT", "R32G32_SFLOAT", "R32G32B32A32_UINT")


def _inputs(of_vertex: int, of_instance: int) -> tuple[VertexInput, VertexInput]:
    return (
        VertexInput(_VERTEX[:of_vertex], stride=STRIDE),
        VertexInput(_INSTANCE[:of_instance], per_instance=True, stride=INSTANCE.itemsize),
    )


NEAR = Program("mesh/mesh.vert", "mesh/mesh.frag", _inputs(4, 3))
FAR = Program("mesh/far.vert", "mesh/far.frag", _inputs(4, 2))
DEPTH = Program("mesh/depth.vert", "clip_depth.frag", _inputs(1, 1))

_SMALLEST_PATTERN = 0.55
"""Pixels a metre below which mesh/mesh.frag has blurred every storey into its mean."""
_MAX_STREAMED = 8 << 20
_FADING, _CUT, _TEXTURED, _DETAILED = 1, 2, 4, 8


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
        if device.software and (plans := self.entry.pools.get(payload.PLANS)):
            self.pools = (*self.pools, HostPool(payload.PLANS))
            self.stream_bytes = min(2 * plans.bytes, _MAX_STREAMED)

    @cached_property
    def _horizons(self) -> OcclusionHorizons:
        return OcclusionHorizons(self.stream_bytes // 4)

    def rules(self) -> Rules:
        slots = ALL_SLOTS if self._culls() else ALL_SLOTS & ~(1 << PLAN_SLOT)
        depth_slots = 1 << VERTEX_SLOT | 1 << INDEX_SLOT
        return Rules(slots=slots, depth_slots=depth_slots, fade=self.level_fade)

    def legend(self) -> Json | None:
        return self.entry.info.get("legend") if self.declaration.legend else None

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        self.draw_section(canvas, chosen, self.section)

    def draw_section(self, canvas: Canvas, chosen: SelectedNodes, section: Section) -> None:
        """For any nodes with the slots and `extra` of a mesh node, in pools of the same names."""
        if not (meshed := chosen.has(VERTEX_SLOT) & chosen.has(INDEX_SLOT)).all():
            chosen = chosen[meshed]
        cut = canvas.may_clip(chosen)
        start, ordinary, end = self._ranges(chosen, section, cut)
        if section == "all" and self._culls() and not canvas.shadow:
            end = np.where(self._draw_culled(canvas, chosen, cut), ordinary, end)
        canvas.indices(self.stores[payload.INDICES], bits=32)
        self._issue(canvas, chosen, cut, chosen.places(INDEX_SLOT) // 4 + start, end - start)

    def _culls(self) -> bool:
        software = payload.PLANS in self.stores
        return software and self.section == "all" and self.settings.uses("occlusion")

    def _draw_culled(self, canvas: Canvas, chosen: SelectedNodes, cut: Mask) -> Mask:
        """Draws what shows of the nodes that have a plan, and returns which they were."""
        done = chosen.has(PLAN_SLOT)
        if not done.any() or not (sector := Sector.around(canvas.view)):
            return done & False
        shape = chosen.parts(PLAN_SLOT)["shape"]
        done &= shape[:, 1] <= chosen.parts(VERTEX_SLOT)["decoded_size"] // STRIDE
        planned, fade = chosen[done], chosen.choices["fade"][done]
        plans = np.empty(len(planned), PLAN)
        plans["origin"], plans["scale"] = planned.origins(canvas.view), planned.nodes["scale"][:, 0]
        plans["start"] = planned.places(PLAN_SLOT) // 2
        plans["clusters"], plans["walls"] = shape[done, 2], shape[done, 3]
        plans["hides"] = (fade[:, 0] <= 0) & (fade[:, 1] >= 1) & ~cut[done]
        # Half of what is left, in two bytes an index, so that other draws still find room.
        room = canvas.commands.room // 4
        indices = self._horizons.cull(sector, self.stores[payload.PLANS], plans, room)
        if len(indices):
            buffer, offset = canvas.stream(indices)
            canvas.indices(buffer, bits=16)  # Mesa 22 ignores an offset here in indirect draws
            self._issue(canvas, planned, cut[done], offset // 2 + plans["first"], plans["count"])
        done[done] = plans["count"] >= 0
        return done

    def _issue(
        self, canvas: Canvas, chosen: SelectedNodes, cut: Mask, first: Ints, count: Ints
    ) -> None:
        if not (shown := count > 0).any():
            return
        chosen, first, count = chosen[shown], first[shown], count[shown]
        instances = np.empty(len(chosen), INSTANCE)
        instances["origin"][:, :3] = chosen.origins(canvas.view)
        instances["origin"][:, 3] = chosen.nodes["scale"][:, 0]
        instances["fade"] = chosen.choices["fade"]
        instances["layers"] = chosen.places(slice(FIRST_LAYER_SLOT, PLAN_SLOT))
        canvas.vertices(self.stores[payload.VERTICES], canvas.stream(instances))
        vertex, clipping = chosen.places(VERTEX_SLOT) // STRIDE, canvas.clipping
        variants = self._variants(canvas, chosen) + cut[shown] * _CUT
        facades = int(self.declaration.facades)
        for variant in np.unique(variants)[::-1].tolist():  # near ones first: they hide far ones
            rows = np.flatnonzero(variants == variant)
            constants = variant & _FADING, facades, int(variant & _TEXTURED > 0)
            program = NEAR if variant & (_DETAILED | _TEXTURED) else FAR
            canvas.clipping = bool(variant & _CUT)
            canvas.bind(DEPTH if canvas.depth_only else program._replace(constants=constants))
            canvas.draw_indexed(
                count=count[rows], first=first[rows], vertex=vertex[rows], instance=rows
            )
        canvas.clipping = clipping

    def finishes(self) -> bool:
        """The first mesh of a scene that has no ground draws a floor, if it stands on one level."""
        entries = self.scene.manifest.representations
        declared = {name: entry.declaration for name, entry in entries.items()}
        first = next((name for name, each in declared.items() if isinstance(each, MeshLook)), None)
        groundless = not any(each.shows in ("ground", "scan") for each in declared.values())
        level = "floor" in self.entry.info
        return self.declaration.floor and groundless and first == self.name and level

    def floor_in(self, view: View) -> Floats32 | None:
        """The `Floor` block of floor.glsl, if the view shows one."""
        if view.orthographic or not self.finishes():
            return None
        low, high = np.reshape(self.scene.bounds, (2, 3))
        middle = np.append((low + high)[:2] / 2, self.entry.info["floor"]) - view.eye
        reach = (high - low)[:2] / 2
        block = np.array([*middle, 1 / (reach.max() + 30), *reach], np.float32)
        return block if middle[2] < 0 else None

    def finish(self, canvas: Canvas) -> None:
        if (floor := self.floor_in(canvas.view)) is not None:
            canvas.cover("mesh/floor.frag")
            canvas.push(floor)
            canvas.fill()

    def _ranges(self, chosen: SelectedNodes, section: Section, cut: Mask) -> tuple[Ints, ...]:
        """Party walls are drawn only where the clip volume reaches, which may lay them bare."""
        count, needed = chosen.parts(INDEX_SLOT)["shape"][:, :2].T.astype(np.int64)
        count[needed > chosen.parts(VERTEX_SLOT)["decoded_size"] // STRIDE] = 0
        marks = chosen.nodes["extra"][:, [payload.FIRST_ORDINARY, payload.FIRST_TOWER]]
        ordinary, towers = np.clip(np.nan_to_num(marks.T), 0, count).astype(np.int64)
        start = towers if section == "towers" else np.where(cut, 0, ordinary)
        return start, ordinary, towers if section == "ordinary" else count

    def _variants(self, canvas: Canvas, chosen: SelectedNodes) -> Ints:
        if canvas.depth_only:
            return np.zeros(len(chosen), np.int64)
        smallest = _SMALLEST_PATTERN / self.settings.supersample
        detailed = (chosen.choices["pixels_per_metre"] > smallest) & self.declaration.facades
        textured = chosen.has(FIRST_LAYER_SLOT)
        return np.asarray(chosen.fading * _FADING + textured * _TEXTURED + detailed * _DETAILED)
