"""The base class of each kind's pass, and its drawing calls. `terrain/draw.py` is an example."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np

from farfield.aliases import Array, Floats, Ints, Json, Mask, Row, Rows
from farfield.catalog.manifest import ManifestEntry
from farfield.catalog.model import Representation
from farfield.catalog.scene import Scene
from farfield.kinds import kind_of
from farfield.lod.camera import View
from farfield.lod.records import Rules
from farfield.lod.table import NodeTable
from farfield.render.clip_volume import ClipVolume
from farfield.render.pools import PoolSpec
from farfield.render.settings import Settings
from farfield.vk.api import VK, ffi
from farfield.vk.commands import Commands, Slice, as_bytes
from farfield.vk.device import Device
from farfield.vk.memory import Buffer
from farfield.vk.pipelines import (
    BOTH_STAGES,
    Bindings,
    Pipelines,
    Program,
    Resource,
    Shader,
    Variant,
)

Declared = TypeVar("Declared", bound=Representation)
Column = int | Sequence[int] | Array | None
"""An argument of indirect draws: one value for all, or one for each."""

FULL_SCREEN = Program("screen.vert", None, cull="NONE", depth_test="ALWAYS", depth_write=False)
"""Give it a fragment shader with `_replace`, and draw three vertices."""

# A software driver gets a heavy draw in pieces that end at these shares: see `hand_over`.
_HEAVY_VERTICES, _HEAVY_PIXELS = 50_000, 200_000
_PIECES = 0.08, 0.25, 0.5, 0.8


@dataclass
class PrimitiveCounts:
    triangles: int = 0
    points: int = 0


@dataclass(frozen=True, eq=False)
class SelectedNodes:
    """The nodes of one layer that a view draws, front to back."""

    table: NodeTable
    choices: Rows
    """See `lod.records.CHOICE`: above all `fade`, `slots` and `pixels_per_metre`."""

    def __len__(self) -> int:
        return len(self.choices)

    def __getitem__(self, which: Mask | Ints | slice) -> "SelectedNodes":
        return SelectedNodes(self.table, self.choices[which])

    @cached_property
    def nodes(self) -> Rows:
        return self.table.nodes.take(self.choices["row"])

    @property
    def fading(self) -> Mask:
        """Which nodes share their pixels with another level."""
        fade = self.choices["fade"]
        return np.asarray((fade[:, 0] > 0) | (fade[:, 1] < 1))

    def has(self, slot: int) -> Mask:
        """Which nodes are to be drawn with a part in this slot. Others' places mean nothing."""
        present: Mask = self.choices["slots"] >> slot & 1 != 0
        return present

    def parts(self, slot: int) -> Rows:
        parts: Rows = self.table.parts.take(self.nodes["parts"][:, slot])
        return parts

    def places(self, slot: int | slice) -> Ints:
        """Byte offsets in a buffer pool, or layers of a texture pool."""
        places: Ints = self.table.part_state["place"][self.nodes["parts"][:, slot]]
        return places

    def origins(self, view: View) -> Floats:
        """From the eye, where float32 is exact enough."""
        origins: Floats = self.nodes["origin"] - view.eye
        return origins


@dataclass(eq=False)
class Canvas:
    """A rendering in progress. Set 0 is the view, and set 1 the pass's own resources."""

    commands: Commands
    pipelines: Pipelines
    view: View
    variant: Variant
    sets: list[Bindings]
    view_offset: int
    threshold: float = 1.0
    """In the view's pixels. The target may have more of them: shaders find those in `view`."""
    shadow: bool = False
    clip_volume: ClipVolume | None = None
    counts: PrimitiveCounts = field(default_factory=PrimitiveCounts)

    @property
    def depth_only(self) -> bool:
        return self.variant.colour_format is None

    @property
    def receives_shadows(self) -> bool:
        return bool(self.variant.constants[0])

    @property
    def clipping(self) -> bool:
        """Whether the programs that are bound from here on discard what is in the clip volume."""
        return self.clip_volume is not None and bool(self.variant.constants[2])

    @clipping.setter
    def clipping(self, on: bool) -> None:
        if on != self.clipping:
            shadows, output, _, *rest = self.variant.constants
            self.variant = self.variant._replace(constants=(shadows, output, int(on), *rest))

    def may_clip(self, chosen: SelectedNodes) -> Mask:
        """Which nodes may reach into the clip volume. The others need no test."""
        if self.clip_volume and self.clipping:
            return self.clip_volume.touches(chosen.nodes)
        return np.zeros(len(chosen), np.bool_)

    def bind(self, program: Program) -> None:
        """Where only depth is drawn, `program.depth_fragment` takes the fragment shader's place."""
        if self.depth_only:
            fallback = "clip_depth.frag" if self.clipping and program.fragment else None
            program = program._replace(fragment=program.depth_fragment or fallback, blend=None)
            if self.shadow:  # a face that looks away from the sun blocks it too
                program = program._replace(cull="NONE")
        types = tuple(each.types for each in self.sets)
        self._layout, self._topology = self.pipelines.layout(types), program.topology
        vk, handle = self.commands.vk, self.commands.handle
        graphics, sets = VK.PIPELINE_BIND_POINT_GRAPHICS, [each.handle for each in self.sets]
        vk.CmdBindPipeline(handle, graphics, self.pipelines.pipeline(program, self.variant, types))
        vk.CmdBindDescriptorSets(
            handle, graphics, self._layout, 0, len(sets), sets, 1, [self.view_offset]
        )

    def stream(self, array: Array) -> Slice:
        """Data for this frame: vertices, or `stream[offset / 16 + ...]` in a shader."""
        return self.commands.stream(array)

    def vertices(self, *inputs: Buffer | Slice) -> None:
        """One for each of the program's inputs."""
        slices = [Slice(each) if isinstance(each, Buffer) else each for each in inputs]
        handles, offsets = [s.buffer.handle for s in slices], [s.offset for s in slices]
        self.commands.vk.CmdBindVertexBuffers(
            self.commands.handle, 0, len(slices), handles, offsets
        )

    def indices(self, source: Buffer | Slice, bits: int = 16) -> None:
        buffer, offset = Slice(source) if isinstance(source, Buffer) else source
        kind = VK.INDEX_TYPE_UINT16 if bits == 16 else VK.INDEX_TYPE_UINT32
        self.commands.vk.CmdBindIndexBuffer(self.commands.handle, buffer.handle, offset, kind)

    def push(self, values: Array) -> None:
        """Up to 128 bytes of push constants, after `bind`."""
        data = ffi.from_buffer(as_bytes(values))
        self.commands.vk.CmdPushConstants(
            self.commands.handle, self._layout, BOTH_STAGES, 0, values.nbytes, data
        )

    def draw(
        self, *, count: Column, first: Column = 0, instances: Column = 1, instance: Column = None
    ) -> None:
        """One indirect draw for each element. `instance` is the first one: by default 0, 1, ..."""
        self._indirect(self.commands.vk.CmdDrawIndirect, [count, instances, first, instance])

    def draw_indexed(
        self,
        *,
        count: Column,
        first: Column,
        vertex: Column,
        instances: Column = 1,
        instance: Column = None,
    ) -> None:
        """`first` is in indices, and `vertex` is added to each index."""
        function = self.commands.vk.CmdDrawIndexedIndirect
        self._indirect(function, [count, instances, first, vertex, instance])

    def cover(self, fragment: Shader, **changes: Any) -> None:
        """Bind a full-screen fragment shader, which `fill` then draws."""
        self.bind(FULL_SCREEN._replace(fragment=fragment, **changes))

    def fill(self) -> None:
        self.commands.vk.CmdDraw(self.commands.handle, 3, 1, 0, 0)

    def _indirect(self, function: Callable[..., int], columns: list[Column]) -> None:
        rows = np.broadcast(*(column for column in columns if column is not None)).size
        if not rows:
            return
        table = np.empty((rows, len(columns)), np.uint32)
        for index, column in enumerate(columns):
            table[:, index] = np.arange(rows) if column is None else column
        vertices = int(np.dot(table[:, 0].astype(np.int64), table[:, 1]))
        if self._topology == "POINT_LIST":
            self.counts.points += vertices
        elif self._topology == "TRIANGLE_LIST":
            self.counts.triangles += vertices // 3
        elif self._topology == "TRIANGLE_STRIP":
            self.counts.triangles += vertices - 2 * int(table[table[:, 0] > 1, 1].sum())
        buffer, offset = self.stream(table)
        most, stride = self.commands.device.limits.maxDrawIndirectCount, table.strides[0]
        commands, (width, height) = self.commands, self.view.size
        heavy = vertices >= _HEAVY_VERTICES and width * height >= _HEAVY_PIXELS
        if in_pieces := heavy and commands.device.software and rows <= most:
            shares = np.cumsum(table[:, 0].astype(np.int64) * table[:, 1]) / vertices
            cuts = [0, *np.searchsorted(shares, _PIECES).tolist(), rows]
        else:
            cuts = [*range(0, rows, most), rows]
        for start, end in pairwise(cuts):
            first = offset + start * stride
            function(commands.handle, buffer.handle, first, end - start, stride)
            if in_pieces:
                commands.hand_over()


class Pass(Generic[Declared]):
    """Draws one representation."""

    pools: Sequence[PoolSpec] = ()
    """Set 1 has its texture and storage pools in this order, then `resources`."""

    order = 0
    """Passes draw from the lowest up: cheap, solid occluders should come first."""

    stream_bytes = 0
    """What it streams in a frame beyond some hundred bytes for each node."""

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        """Buffers and images made here count against the budget. See `vk.uploads`."""
        self.name, self.scene, self.device = name, scene, device
        self.entry: ManifestEntry = scene.manifest.representations[name]
        declaration: Any = self.entry.declaration
        self.declaration: Declared = declaration
        """Its `Look` keys can change between frames."""
        self.settings = Settings()
        self.resources: list[Resource] = []
        self.stores: dict[str, Any] = {}
        """Each pool's `Buffer`, `Image` or array, by name. Filled before the first frame."""
        self.revision = 0
        """Raise it when the picture changes by itself, so that cached images are dropped."""

    def decode(self, part: Row, data: bytes) -> Array:
        """On a loader thread. By default the kind's own decoder."""
        return kind_of(self.declaration).decode.load()(part, data)

    @property
    def level_fade(self) -> tuple[float, float]:
        """For `Rules.fade` of a surface: it fades out before its error reaches the threshold."""
        fades = self.settings.affords("fades", software=self.device.software)
        return (0.8, 1.0) if fades else (1.0, 1.0)

    def restyle(self, declarations: Mapping[str, Any]) -> None:
        """Every layer's declaration, after a change of `Look` keys."""
        self.declaration = declarations[self.name]

    def rules(self) -> Rules:
        """Asked before each frame."""
        return Rules()

    def prepare(self, commands: Commands) -> None:
        """Before a frame's views, outside any rendering."""

    def clip_volume(self) -> ClipVolume | None:
        """After `prepare`: what all passes are to leave out. The first pass with one decides."""
        return None

    def exact_boxes(self) -> Floats:
        """After `prepare`: boxes (west, south, east, north) where no stand-in may be drawn."""
        return np.zeros((0, 4))

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        """Called when some node is chosen, and maybe several times for one view."""

    def draw_own(self, canvas: Canvas) -> None:
        """Draw what belongs to no node. Called once for each view, depth-only ones too."""

    def legend(self) -> Json | None:
        """What its colours mean, for `render.legend`."""
        return None

    def finishes(self) -> bool:
        """Whether `finish` has work to do."""
        return False

    def finish(self, canvas: Canvas) -> None:
        """Blend into the radiance after all passes. Depth is the texture at set 2, binding 1."""
