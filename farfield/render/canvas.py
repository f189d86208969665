"""Collects what the passes draw, as batches that either rasteriser can take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Ints, Mask, Rows
from farfield.errors import UsageError
from farfield.lod.camera import View
from farfield.lod.rows import joined
from farfield.lod.table import NodeTable
from farfield.render.arena import RECORD_BYTES, Arena
from farfield.render.clip_volume import ClipVolume
from farfield.render.draw_tables import COUNT, FADE, OPAQUE, SPAN, Draws, NodeRows, pack, tabulate
from farfield.render.layouts import (
    CLIPPED,
    CONFINED,
    CULLED,
    DEPTH_ONLY,
    INTEGERS,
    RECORD_BITS,
    Job,
)
from farfield.vk.memory import Buffer
from farfield.vk.pipelines import Bindings, Kernel, Shader

if TYPE_CHECKING:
    from farfield.render.clip.region import ClipRegion

Column = int | Array
"""One value for all draws, or one for each."""

NO_LAYER = -1
ROUND_FROM_PIXELS = 2.0
"""Splats that are closer together than this look no better for being round."""
MOST_MATERIALS = (1 << 32 - RECORD_BITS) - 1

_OVERHANG_PIXELS = 4.0
_INDEX_FLAGS = {0: 0, 16: INTEGERS["SHORT_INDICES"], 32: INTEGERS["LONG_INDICES"]}


@cache
def compiled(source: Shader, ending: str) -> Shader:
    """One of the shaders that `tools/compile_shaders` makes of a source, named without ending."""
    return Path(f"{source}.{ending}") if isinstance(source, Path) else f"{source}.{ending}"


class Drawing(NamedTuple):
    """The shaders of one sort of primitive. `spirv/include/` has a file on each of the three."""

    shape: Shader
    surface: Shader
    mask: Shader | None = None
    """With none, all of a primitive is drawn, but for its fade and the clip volume."""
    constants: tuple[int, ...] = ()
    """Of the shape and the mask, with ids from 10 up."""
    surface_constants: tuple[int, ...] = ()
    splats: bool = False
    two_sided: bool = False
    by_vertex: bool = True
    """False if the shape uses a primitive's number for more than `vertex_of`."""
    pieces: bool = False
    """Has the compute rasteriser cull by the shape's `box_of`. Its draws go front to back."""

    def mask_for(self, *, cut: bool) -> Kernel:
        """Its mask's source and constants. `cut` is for draws that fade or may be clipped."""
        if self.mask:
            return Kernel(self.mask, self.constants)
        return Kernel(f"frame/{'cut_' * cut}{'splat' if self.splats else 'solid'}")

    @property
    def shading(self) -> Kernel:
        return Kernel(compiled(self.surface, "surface.comp"), self.surface_constants)


class Sources(NamedTuple):
    """What a drawing's shaders find in their job. A surface gets those of its first draw."""

    vertices: Buffer | None = None
    """`pool_0`."""
    vertex_bytes: int = 4
    indices: Buffer | None = None
    index_bits: int = 0
    table: Buffer | None = None
    """`pool_1`."""
    parameters: Array | None = None


class PrimitiveCounts:
    """What a canvas has drawn. Read the triangles once the device has finished."""

    def __init__(self) -> None:
        self.offered_triangles = self.points = 0
        self.culled: list[Callable[[], int]] = []
        """Each gives a number of those that the device has left out."""

    @property
    def triangles(self) -> int:
        return self.offered_triangles - sum([each() for each in self.culled])

    @triangles.setter
    def triangles(self, count: int) -> None:
        self.offered_triangles, self.culled = count, []

    def add(self, other: "PrimitiveCounts") -> None:
        """It does not wait for the device."""
        self.offered_triangles += other.offered_triangles
        self.points += other.points
        self.culled += other.culled


class Batch(NamedTuple):
    drawing: Drawing
    mask: Kernel
    solid: bool
    """Whether its mask keeps every pixel."""
    draws: Draws
    """In the order of their layers."""
    primitives: int
    job: Job
    sources: Sources
    bindings: Bindings
    counts: PrimitiveCounts


class Material(NamedTuple):
    """The pixels of one surface of one layer."""

    kernel: Kernel
    job: Job
    bindings: Bindings
    layer: int


@dataclass(eq=False)
class SelectedNodes:
    """The nodes of one layer that a canvas's views draw: view by view, each front to back."""

    table: NodeTable
    choices: Rows
    """See `lod.records.CHOICE`: above all `fade`, `slots` and `pixels_per_metre`."""
    views: Ints
    """Which of the canvas's views each is for."""
    view_eyes: Floats

    def __len__(self) -> int:
        return len(self.choices)

    def __getitem__(self, which: Mask | Ints | slice) -> "SelectedNodes":
        if isinstance(which, slice):
            choices = self.choices[which]
        else:
            choices = (
                self.choices.compress(which) if which.dtype == bool else self.choices.take(which)
            )
        return SelectedNodes(self.table, choices, self.views[which], self.view_eyes)

    def having(self, slot: int) -> "SelectedNodes":
        """A copy of those with a part in this slot."""
        return self[self.has(slot)]

    def joined(self, others: Sequence["SelectedNodes"]) -> "SelectedNodes":
        """With more nodes of the same views."""
        if not others:
            return self
        choices = joined([each.choices for each in (self, *others)])
        views = np.concatenate([each.views for each in (self, *others)])
        return SelectedNodes(self.table, choices, views, self.view_eyes)

    @property
    def rows(self) -> NodeRows:
        """For a kernel."""
        table = self.table
        return NodeRows(
            self.choices, self.views, self.view_eyes, table.nodes, table.parts, table.part_state
        )

    @cached_property
    def nodes(self) -> Rows:
        return self.table.nodes.take(self.choices["row"])

    @property
    def eyes(self) -> Floats:
        return self.view_eyes[self.views]

    @property
    def origins(self) -> Floats:
        """From the eye, where float32 is exact enough."""
        origins: Floats = self.nodes["origin"] - self.eyes
        return origins

    def has(self, slot: int) -> Mask:
        """Which nodes are to be drawn with a part in this slot. Others' places mean nothing."""
        present: Mask = (self.choices["slots"] & 1 << slot).astype(bool)
        return present

    def parts(self, slot: int) -> Rows:
        parts: Rows = self.table.parts.take(self.nodes["parts"][:, slot])
        return parts

    def places(self, slot: int | slice) -> Ints:
        """Byte offsets in a buffer pool, or layers of a texture pool."""
        places: Ints = self.table.part_state["place"][self.nodes["parts"][:, slot]]
        return places


@dataclass(eq=False)
class Canvas:
    """One view of the picture, or several shadow pages at once."""

    arena: Arena
    views: Sequence[View]
    views_address: int
    bindings: Bindings
    """Set 1 of the pass that is drawing."""
    materials: dict[object, Material] | None
    """None for shadow pages, which have only depth."""
    sun: Floats | None = None
    """The way to it, if the picture will have shadows."""
    ambient: bool = False
    """Whether it will have ambient occlusion."""
    samples: int = 1
    """Along a side of each of the view's pixels."""
    flags: int = 0
    tint: int = 0
    """sRGB bytes for a debug view, with a top byte that is not 0."""
    layer: int = NO_LAYER
    clip_volume: ClipVolume | None = None
    """None too while a pass is drawing that it does not cut."""
    region: "ClipRegion | None" = None
    counts: PrimitiveCounts = field(default_factory=PrimitiveCounts)
    batches: list[Batch] = field(default_factory=list)
    draped: dict[int, list[SelectedNodes]] = field(default_factory=dict)
    """By layer."""

    @property
    def view(self) -> View:
        """The only one, unless these are shadow pages."""
        return self.views[0]

    @property
    def shadow(self) -> bool:
        return self.materials is None

    @property
    def room(self) -> int:
        """The bytes that a pass may keep for one view. The arena's last quarter is for shadows."""
        if self.shadow:
            return self.arena.size // 12
        return max(self.arena.size * 3 // 4 - self.arena.used, 0)

    def may_clip(self, chosen: SelectedNodes) -> Mask:
        """Which nodes may reach into the clip volume or out of the region. Others need no test."""
        cut = np.zeros(len(chosen), np.bool_)
        if self.clip_volume:
            cut |= self.clip_volume.touches(chosen.nodes)
        if self.region:
            overhang = _OVERHANG_PIXELS / chosen.choices["pixels_per_metre"].clip(1e-9)
            cut |= self.region.cuts(chosen.nodes, chosen.nodes["error"] + overhang)
        return cut

    def keep(self, records: Array) -> Ints:
        """The numbers by which shaders find these rows, each a multiple of 16 bytes long."""
        start = self.arena.keep(records) // RECORD_BYTES
        step = records.nbytes // max(len(records), 1) // RECORD_BYTES
        return np.arange(start, start + step * len(records), step)

    def drape(self, chosen: SelectedNodes) -> None:
        """Keep nodes for the pass's `drape`, which comes when all depth is known."""
        self.draped.setdefault(self.layer, []).append(chosen)

    def draw(
        self,
        drawing: Drawing,
        sources: Sources,
        chosen: SelectedNodes,
        records: Array,
        *,
        count: Column,
        first: Column = 0,
        vertex: Column = 0,
    ) -> None:
        """One draw of `count` primitives for each node, with a row of `records`.

        `first` is in indices, or in vertices if there are none. `vertex` is added to each index.
        """
        spans = np.empty(len(chosen), SPAN)
        spans["count"], spans["first"], spans["vertex"] = count, first, vertex
        if len(chosen):
            self.draw_spans(drawing, sources, chosen, self.keep(records), spans)

    def draw_spans(
        self, drawing: Drawing, sources: Sources, chosen: SelectedNodes, records: Ints, spans: Rows
    ) -> None:
        """As `draw`, with the numbers from `keep` and a `SPAN` for each node."""
        draws, clipped = np.empty((len(spans), FADE + 1), np.uint32), self.may_clip(chosen)
        apart = not drawing.mask
        count, cut = tabulate(
            chosen.rows, records, spans, clipped, not drawing.splats, apart, draws
        )
        plain = count - cut if apart or not cut else 0
        if plain:
            self.add(drawing, sources, draws[:plain], cut=False, inside=True)
        if plain < count:
            self.add(drawing, sources, draws[plain:count], cut=True)

    def add(
        self,
        drawing: Drawing,
        sources: Sources,
        draws: Draws,
        *,
        cut: bool = True,
        inside: bool = False,
    ) -> None:
        """Rows from `draw_table`. Without `cut`, none fades or reaches into the clip volume.

        With `inside`, none reaches out of the region.
        """
        count, primitives = pack(draws)
        if not count:
            return
        if primitives >= 1 << 31:
            raise UsageError("a layer has over two billion triangles in view; raise --error")
        draws = draws[:count]
        if drawing.splats:
            self.counts.points += primitives
        else:
            self.counts.offered_triangles += primitives
        arena, (vertices, vertex_bytes, indices, bits, table, parameters) = self.arena, sources
        flags = self.flags | _INDEX_FLAGS[bits] | CLIPPED * (cut and self.clip_volume is not None)
        confined = self.region is not None and not inside
        flags |= CONFINED * confined
        # A face that looks away from the sun blocks it too.
        flags |= DEPTH_ONLY if self.shadow else CULLED * (not drawing.two_sided)
        material = self._material_number(drawing)
        job = Job(
            views=self.views_address,
            pool_0=vertices.address if vertices else 0,
            pool_1=table.address if table else 0,
            indices=indices.address if indices else 0,
            parameters=0 if parameters is None else arena.address + arena.keep(parameters),
            draws=arena.address + arena.keep(draws),
            material=material,
            flags=flags,
            draw_count=len(draws),
            last_vertex=max(vertices.size // vertex_bytes - 1, 0) if vertices else 0xFFFFFFFF,
            tint=self.tint,
        )
        cut |= bool(self.flags) or confined
        mask, solid = drawing.mask_for(cut=cut), not (cut or drawing.mask)
        if self.materials is not None and material > len(self.materials):
            found = Material(drawing.shading, job, self.bindings, self.layer)
            self.materials[self._material_key(drawing)] = found
        self.batches.append(
            Batch(drawing, mask, solid, draws, primitives, job, sources, self.bindings, self.counts)
        )

    def _material_key(self, drawing: Drawing) -> object:
        return self.layer, drawing.surface, drawing.surface_constants, self.tint

    def _material_number(self, drawing: Drawing) -> int:
        """The next that is free, if it has none yet. 0 is the sky's."""
        if self.materials is None:
            return 0
        if known := self.materials.get(self._material_key(drawing)):
            return known.job.material
        if len(self.materials) == MOST_MATERIALS:
            raise UsageError("too many layers are in view at once; choose some with --layers")
        return len(self.materials) + 1


def draw_table(
    records: Ints,
    count: Column,
    first: Column = 0,
    vertex: Column = 0,
    views: Column = 0,
    fades: Column = OPAQUE,
) -> Draws:
    """One draw for each record."""
    draws = np.empty((len(records), FADE + 1), np.uint32)
    for word, column in enumerate((count, first, vertex, records, views, fades), COUNT):
        draws[:, word] = column
    return draws
