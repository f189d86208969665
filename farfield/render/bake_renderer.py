"""Renders many small views for build stages that bake them, with no sky or tone mapping."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Floats, Floats32, Rows
from farfield.catalog.layout import Layout
from farfield.catalog.scene import Scene
from farfield.lod.camera import View
from farfield.lod.records import ViewParameters
from farfield.render.ambient_occlusion import REACH_METRES, find_openness
from farfield.render.bake_device import POOL_BYTES, BakeDevice
from farfield.render.engine import DrawStatistics, Engine
from farfield.render.layouts import RADIANCE, padded
from farfield.render.settings import Settings
from farfield.render.shading import shade, survey
from farfield.render.shadows.draw import Shadows
from farfield.render.shadows.pages import BORDER
from farfield.render.visibility.buffer import VisibilityBuffer
from farfield.vk.commands import Commands, Slice
from farfield.vk.device import Device
from farfield.vk.memory import Buffer

PAGE_SIDE = 256
COLOUR_BYTES, DEPTH_BYTES = 8, 4


class ViewImages(NamedTuple):
    colour: NDArray[np.float16]
    """(height, width, 4), linear. Alpha is 0 where nothing was drawn."""
    depth: Floats32
    """For `View.unproject`."""


class BakeRenderer:
    """No view may be wider or taller than `size`."""

    def __init__(
        self,
        scene: Scene,
        size: tuple[int, int] = (2048, 2048),
        *,
        shadow_side: int = 2048,
        shared: BakeDevice | None = None,
    ) -> None:
        self.subtree: tuple[int, int, int] | None = None
        """A cell's level, x and y: views then show only its nodes and their descendants."""
        self.device = shared.device if shared else Device()
        self._release = self.device.clear if shared else self.device.close
        try:
            settings = Settings(size=size, sun=scene.manifest.declaration.scene.sun)
            memory, pipelines = (shared.budget, shared.pipelines) if shared else (POOL_BYTES, None)
            self.engine = Engine(scene, self.device, memory, settings, pipelines)
            self._take_off_maps()
            self.engine.use_layout(Layout(base="none"))
            before = self.device.allocated_bytes
            self._buffer = VisibilityBuffer(self.engine, size, ambient=True, drapes=False)
            # The level nearest to so many texels, in pages that need not start at the box's edge.
            across = int(shadow_side * 2**0.5 / (PAGE_SIDE - 2 * BORDER)) + 2
            self._shadows = Shadows(self.engine, PAGE_SIDE, across**2)
            self._shadow_side, self._shadowed = shadow_side, False
            stride, rows = padded(size)
            self._readback = Buffer(
                self.device, stride * rows * (COLOUR_BYTES + DEPTH_BYTES), "read"
            )
            # Views seldom touch much of these, so they take nothing from the pools.
            self.engine.budget += self.device.allocated_bytes - before
            self.engine.fit_budget()
        except BaseException:
            self._release()
            raise

    def _take_off_maps(self) -> None:
        """A change of these looks bakes nothing again, so no bake may show them."""
        engine = self.engine
        engine.use_layout(engine.layout.model_copy(update={"invented_detail": True}))
        plain = {each.name: each.declaration.unmapped() for each in engine.passes}
        for each in engine.passes:
            each.restyle(plain)

    def change_rules(self, changes: Mapping[str, dict[str, Any]]) -> None:
        """Fields of `Rules` by layer, as in `{"city": {"error_scale": 0.5}}`."""
        self.engine.rule_changes = dict(changes)

    def light(self, low: Floats, high: Floats) -> None:
        """Later views have shadows within this box."""
        commands = self.engine.begin()
        self.engine.start_frame()
        self._shadows.cover(commands, low, high, self._shadow_side)
        self._shadowed = True
        commands.finish()

    def clear_shadows(self) -> None:
        """Later views have no shadows, and do not pay for looking them up."""
        self._shadowed = False

    @property
    def ambient_reach(self) -> float:
        """Metres, in distant frames. A bake with shadows adds any ambient occlusion it lacks."""
        return REACH_METRES[1] if self._shadowed and self._occluded else 0.0

    @property
    def _occluded(self) -> bool:
        """Photographs have their own occlusion."""
        return all(each.declaration.own_light_shade() is None for each in self.engine.passes)

    def render_views(
        self, views: Sequence[View], error: float = 1.0, output: int = RADIANCE
    ) -> list[ViewImages]:
        """`output` is RADIANCE, ALBEDO or NORMAL of `render.layouts`."""
        return list(self.iter_views(views, error, output))

    def iter_views(
        self, views: Sequence[View], error: float = 1.0, output: int = RADIANCE
    ) -> Iterator[ViewImages]:
        """As `render_views`, with only one of them in memory."""
        return (self._render(view, error, output) for view in views)

    def render_frame(self, view: View) -> ViewImages:
        """With a frame's own shadow pages, in place of those of `light`, and its ambient occlusion.

        The view may not be oblique.
        """
        commands, streamer = self.engine.begin(), self.engine.streamer
        self.engine.start_frame()
        self._shadowed = False
        while True:
            self._fill(commands, view, 1.0, shadowed=True)
            tick = streamer.residency.tick
            self._shadows.prepare(commands, self._buffer)
            if streamer.residency.newest_evicted < tick:
                break  # or casters have displaced what the ids point to
            commands.restart()
        if self._occluded:
            find_openness(commands, self._buffer)
        return self._read(commands, RADIANCE, shadowed=True)

    def close(self) -> None:
        self.engine.close()
        self._release()

    def _in_subtree(self, choices: Rows) -> Rows:
        if self.subtree is None:
            return choices
        level, *cell = self.subtree
        nodes = self.engine.streamer.residency.table.nodes[choices["row"]]
        finer = level - nodes["level"]
        ancestors = nodes["cell"][:, :2] >> np.maximum(finer, 0)[:, None]
        kept: Rows = choices[(finer >= 0) & (ancestors == cell).all(axis=1)]
        return kept

    def _render(self, view: View, error: float, output: int) -> ViewImages:
        commands, shadowed = self.engine.begin(), self._shadowed and output == RADIANCE
        self.engine.start_frame()
        self._fill(commands, view, error, shadowed=shadowed)
        (self._shadows.use_cover if shadowed else survey)(commands, self._buffer)
        return self._read(commands, output, shadowed=shadowed)

    def _fill(self, commands: Commands, view: View, error: float, *, shadowed: bool) -> None:
        streamer, buffer = self.engine.streamer, self._buffer
        choices = streamer.complete(lambda: streamer.select(ViewParameters(view, error)).choices)
        buffer.begin(commands, view, error, shadowed=shadowed)
        buffer.draw(commands, self._in_subtree(choices), DrawStatistics())
        buffer.target.finish(commands)

    def _read(self, commands: Commands, output: int, *, shadowed: bool) -> ViewImages:
        buffer, readback, view = self._buffer, self._readback, self._buffer.view
        (width, height), (stride, rows) = view.size, padded(view.size)
        split, depth_bytes = stride * rows * COLOUR_BYTES, stride * rows * DEPTH_BYTES
        commands.clear(Slice(readback), split)
        pages = self._shadows.cache.image if shadowed else None
        shade(commands, buffer, pages, output=output, target=readback.address)
        source, offset = buffer.planes["depth"]
        commands.copy_to_buffer(source, readback, [(offset, split, depth_bytes)])
        commands.order()
        commands.finish()
        data = readback.read()
        colour = data[:split].view(np.float16).reshape(rows, stride, 4)
        depth = data[split : split + depth_bytes].view(np.float32).reshape(rows, stride)
        return ViewImages(colour[:height, :width].copy(), depth[:height, :width].copy())
