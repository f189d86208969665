"""Draws building meshes: near nodes with facades and atlases, far ones in their mean colours."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from farfield.aliases import Floats32, Mask, Rows
from farfield.catalog.legend import Legend
from farfield.catalog.mesh import payload
from farfield.catalog.mesh.model import MeshLook
from farfield.catalog.mesh.payload import FIRST_LAYER_SLOT, INDEX_SLOT, PLAN_SLOT, VERTEX_SLOT
from farfield.catalog.nodes import NONE
from farfield.catalog.scene import Scene
from farfield.jit import borrowing
from farfield.kinds import is_ground
from farfield.lod.camera import View
from farfield.lod.records import ALL_SLOTS, Rules
from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources
from farfield.render.draw_tables import SPAN, NodeRows
from farfield.render.mesh.horizon_culling import PLAN, OcclusionHorizons, Sector
from farfield.render.pools import BufferPool, HostPool, PoolSpec, TexturePool
from farfield.render.render_pass import Pass
from farfield.vk.device import Device
from farfield.vk.memory import Sampling

Section = Literal["all", "ordinary", "towers"]

STRIDE = payload.VERTEX.itemsize
NODE = np.dtype(
    [
        ("origin", "<f4", 4),
        ("layers", "<u2", payload.MAX_LAYERS),
        ("vertex", "<u4"),
        ("town", "<f4", 3),  # see spirv/mesh/neighbours.glsl
    ]
)
FAR, NEAR, TEXTURED = range(3)

_SMALLEST_PATTERN = 0.55
"""Pixels a metre below which mesh/pattern.glsl has blurred every storey into its mean."""
_MAX_STREAMED = 8 << 20
_GRAZING = 0.08
"""Where the eye looks down on most roofs more steeply, too little is hidden to pay for culling."""
_NO_PLANS = np.zeros(0, PLAN)
_KEPT, _POOLED = range(2)
"""The lists of indices: those that horizon culling has kept, and the pool's."""


class _Wanted(NamedTuple):
    ordinary: bool
    towers: bool
    surfaces: bool
    patterned_from: float
    """Pixels a metre."""
    first_kept: int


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

    @property
    def _facades(self) -> bool:
        return self.declaration.facades and self.layout.invented_detail

    def rules(self) -> Rules:
        slots = ALL_SLOTS if self._culls() else ALL_SLOTS & ~(1 << PLAN_SLOT)
        depth_slots = 1 << VERTEX_SLOT | 1 << INDEX_SLOT
        return Rules(slots=slots, depth_slots=depth_slots, fade=self.level_fade)

    def legend(self) -> Legend | None:
        return self.entry.info.get("legend") if self.declaration.legend else None

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        self.draw_section(canvas, chosen, "all" if canvas.shadow else self.section)

    def drawings(self) -> list[Drawing]:
        sorts = [FAR, *[NEAR] * self._facades, *[TEXTURED] * self._textured]
        return [self._drawing(sort) for sort in sorts]

    def draw_section(self, canvas: Canvas, chosen: SelectedNodes, section: Section) -> None:
        """For any nodes with the slots and `extra` of a mesh node, in pools of the same names."""
        rows, cut = chosen.rows, canvas.may_clip(chosen)
        culls = section == "all" and self._culls() and not canvas.shadow
        plans, kept = self._culled(canvas, rows, cut) if culls else (_NO_PLANS, 0)
        patterned = _SMALLEST_PATTERN / self.settings.supersample
        wanted = _Wanted(
            ordinary=section != "towers",
            towers=section != "ordinary",
            surfaces=not canvas.shadow,
            patterned_from=patterned if self._facades else math.inf,
            first_kept=kept,
        )
        records, spans = np.zeros(len(chosen), NODE), np.zeros((2, 3, len(chosen)), SPAN)
        filled = _describe(rows, cut, plans, wanted, records, spans)
        numbers, vertices = canvas.keep(records), self.stores[payload.VERTICES]
        lists = (canvas.arena.buffer, 16), (self.stores[payload.INDICES], 32)
        for source in _KEPT, _POOLED:
            for sort in TEXTURED, NEAR, FAR:  # near ones first: they hide far ones
                if filled >> 3 * source + sort & 1:
                    sources = Sources(vertices, STRIDE, *lists[source])
                    canvas.draw_spans(
                        self._drawing(sort), sources, chosen, numbers, spans[source, sort]
                    )

    def _drawing(self, sort: int) -> Drawing:
        facades, textured = int(self._facades), int(sort == TEXTURED)
        return Drawing(
            "mesh/mesh",
            "mesh/far" if sort == FAR else "mesh/near",
            constants=(textured,),
            surface_constants=(facades, textured),
            by_vertex=not textured,
        )

    def _culled(self, canvas: Canvas, chosen: NodeRows, cut: Mask) -> tuple[Rows, int]:
        """The nodes' plans, if any, and where in the arena the indices start that are left."""
        plans = np.zeros(len(chosen.choices), PLAN)
        if not (_plan(chosen, cut, plans) and (sector := Sector.around(canvas.view))):
            return _NO_PLANS, 0
        # Half of what is left, in two bytes an index, so that other draws still find room.
        indices = self._horizons.cull(sector, self.stores[payload.PLANS], plans, canvas.room // 4)
        return plans, canvas.arena.keep(indices) // 2

    def _culls(self) -> bool:
        software = payload.PLANS in self.stores
        return software and self.section == "all" and self.settings.uses("occlusion")

    @property
    def has_floor(self) -> bool:
        return self.declaration.floor and self._stands_alone

    @cached_property
    def _stands_alone(self) -> bool:
        """The first mesh of a scene that has no ground draws a floor, if it stands on one level."""
        entries = self.scene.manifest.representations
        declared = {name: entry.declaration for name, entry in entries.items()}
        first = next((name for name, each in declared.items() if isinstance(each, MeshLook)), None)
        groundless = not any(each.shows == "scan" or is_ground(each) for each in declared.values())
        return groundless and first == self.name and "floor" in self.entry.info

    def floor(self, view: View) -> Floats32 | None:
        if view.orthographic or not self.has_floor:
            return None
        low, high = np.reshape(self.scene.bounds, (2, 3))
        middle = np.append((low + high)[:2] / 2, self.entry.info["floor"]) - view.eye
        reach = (high - low)[:2] / 2
        block = np.array([*middle, 1 / (reach.max() + 30), *reach, 0, 0], np.float32)
        return block if middle[2] < 0 else None


@borrowing
def _vertices_of(chosen: NodeRows, index: int) -> int:
    """How many the node has loaded: -1 if it has no geometry to draw."""
    choice = chosen.choices[index]
    if not (choice.slots >> VERTEX_SLOT & choice.slots >> INDEX_SLOT & 1):
        return -1
    return int(chosen.parts[chosen.nodes[choice.row].parts[VERTEX_SLOT]].decoded_size // STRIDE)


@borrowing
def _plan(chosen: NodeRows, cut: Mask, plans: Rows) -> bool:
    """Those of nodes that cannot be culled stay empty. Returns whether culling is likely to pay."""
    clusters = grazed = 0
    for index, choice in enumerate(chosen.choices):
        node, plan = chosen.nodes[choice.row], plans[index]
        counts = chosen.parts[node.parts[PLAN_SLOT]]["shape"]
        # A textured face's surface reads its indices again, from the pool.
        planned = choice.slots >> PLAN_SLOT & ~choice.slots >> FIRST_LAYER_SLOT & 1
        if not planned or counts[1] > _vertices_of(chosen, index):
            plan.start = NONE
            continue
        for axis in range(3):
            plan.origin[axis] = node.origin[axis] - chosen.eyes[chosen.views[index], axis]
        plan.scale, plan.start = node.scale[0], chosen.part_state[node.parts[PLAN_SLOT]].place // 2
        plan.clusters, plan.walls = counts[2], counts[3]
        plan.hides = choice.fade[0] <= 0 and choice.fade[1] >= 1 and not cut[index]
        above = chosen.eyes[chosen.views[index], 2] - node.extra[payload.ORDINARY_TOP]
        clusters += plan.clusters
        grazed += 0 if above > _GRAZING * choice.distance else plan.clusters
    return 2 * grazed > clusters


@borrowing
def _describe(
    chosen: NodeRows, cut: Mask, plans: Rows, wanted: _Wanted, records: Rows, spans: Rows
) -> int:
    """`spans` goes by the list of indices, the sort and the node. Returns a bit for each in use."""
    filled = 0
    for index, choice in enumerate(chosen.choices):
        vertices = _vertices_of(chosen, index)
        if vertices < 0:
            continue
        node, record = chosen.nodes[choice.row], records[index]
        for axis in range(3):
            record.origin[axis] = node.origin[axis] - chosen.eyes[chosen.views[index], axis]
        record.origin[3] = node.scale[0]
        record.vertex = chosen.part_state[node.parts[VERTEX_SLOT]].place // STRIDE
        for layer in range(payload.MAX_LAYERS):
            record.layers[layer] = chosen.part_state[node.parts[FIRST_LAYER_SLOT + layer]].place
        area = (node.high[0] - node.low[0] + 1) * (node.high[1] - node.low[1] + 1)
        record.town[0] = min(node.extra[payload.COVERED_AREA] / area, 0.7)
        record.town[1] = max(node.extra[payload.ORDINARY_HEIGHT], 1.0)
        record.town[2] = node.extra[payload.ORDINARY_TOP] - chosen.eyes[chosen.views[index], 2]
        sort = FAR
        if wanted.surfaces and choice.slots >> FIRST_LAYER_SLOT & 1:
            sort = TEXTURED
        elif wanted.surfaces and choice.pixels_per_metre > wanted.patterned_from:
            sort = NEAR

        counts = chosen.parts[node.parts[INDEX_SLOT]]["shape"]
        count = counts[0] if counts[1] <= vertices else 0
        ordinary = _within(node.extra[payload.FIRST_ORDINARY], count)
        towers = _within(node.extra[payload.FIRST_TOWER], count)
        # Party walls are drawn only where the clip volume reaches, which may lay them bare.
        start = (0 if cut[index] else ordinary) if wanted.ordinary else towers
        end = count if wanted.towers else towers
        kept, pooled = spans[_KEPT, sort, index], spans[_POOLED, sort, index]
        if len(plans) and plans[index].start != NONE and plans[index].count >= 0:
            kept.first, kept.count = wanted.first_kept + plans[index].first, plans[index].count // 3
            end = ordinary
        pooled.first = chosen.part_state[node.parts[INDEX_SLOT]].place // 4 + start
        pooled.count = (end - start) // 3
        kept.vertex = pooled.vertex = record.vertex
        filled |= (kept.count > 0) << 3 * _KEPT + sort | (pooled.count > 0) << 3 * _POOLED + sort
    return filled


@borrowing
def _within(mark: float, count: int) -> int:
    """A damaged row must not draw beyond its part."""
    return int(min(mark, count)) if mark > 0 else 0
