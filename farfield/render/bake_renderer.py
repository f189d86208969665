"""Renders many small views at once for build stages that bake them, with no sky or tone mapping."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Floats, Floats32, Rows
from farfield.catalog.scene import Scene
from farfield.lod.camera import View
from farfield.lod.records import ViewParameters
from farfield.render.ambient_occlusion import REACH_METRES
from farfield.render.engine import DrawJob, DrawStatistics, Engine, RenderTarget
from farfield.render.settings import Settings
from farfield.render.shadows.draw import Shadows
from farfield.render.uniforms import RADIANCE
from farfield.vk.api import VK
from farfield.vk.commands import Rectangle, Slice
from farfield.vk.device import Device
from farfield.vk.memory import Buffer

COLOUR_BYTES, DEPTH_BYTES = 8, 4


class ViewImages(NamedTuple):
    colour: NDArray[np.float16]
    """(height, width, 4), linear. Alpha is 0 where nothing was drawn."""
    depth: Floats32
    """For `View.unproject`."""


class BakeRenderer:
    """`size` is that of the atlas in which a submission's views are laid out."""

    def __init__(
        self,
        scene: Scene,
        size: tuple[int, int] = (2048, 2048),
        *,
        memory: int = 1 << 29,
        shadow_side: int = 2048,
    ) -> None:
        self.subtree: tuple[int, int, int] | None = None
        """A cell's level, x and y: views then show only its nodes and their descendants."""
        self.device = Device()
        try:
            settings = Settings(size=size, sun=scene.manifest.declaration.scene.sun)
            self.engine = Engine(scene, self.device, memory, settings)
            self._atlas = RenderTarget(self.engine.pipelines, size)
            self._shadows = Shadows(self.engine, shadow_side, cascades=1)
            self.clear_shadows()
            atlas_bytes = size[0] * size[1] * (COLOUR_BYTES + DEPTH_BYTES) + 4096
            self._readback = Buffer(
                self.device, atlas_bytes, VK.BUFFER_USAGE_TRANSFER_DST_BIT, "read"
            )
            self.engine.fit_budget()
        except BaseException:
            self.device.close()
            raise

    def change_rules(self, changes: Mapping[str, dict[str, Any]]) -> None:
        """Fields of `Rules` by layer, as in `{"city": {"error_scale": 0.5}}`."""
        self.engine.rule_changes = dict(changes)

    def light(self, low: Floats, high: Floats) -> None:
        """Later views have shadows within this box."""
        commands = self.engine.begin()
        self.engine.start_frame(commands)
        casters = self.engine.streamer.complete(lambda: self._shadows.select_box(low, high))
        self._shadows.draw(commands, casters)
        self.engine.shadows = self._shadows
        commands.submit()

    def clear_shadows(self) -> None:
        """Later views have no shadows, and do not pay for looking them up."""
        self.engine.shadows = None

    @property
    def ambient_reach(self) -> float:
        """Metres, in distant frames. A bake with shadows adds its own ambient occlusion."""
        return REACH_METRES[1] if self.engine.shadows else 0.0

    def render_views(
        self, views: Sequence[View], error: float = 1.0, output: int = RADIANCE
    ) -> list[ViewImages]:
        """`output` is RADIANCE, ALBEDO or NORMAL of `render.uniforms`."""
        return list(self.iter_views(views, error, output))

    def iter_views(
        self, views: Sequence[View], error: float = 1.0, output: int = RADIANCE
    ) -> Iterator[ViewImages]:
        """As `render_views`, with only one atlas of them in memory."""
        while views:
            areas = _pack_shelves([view.size for view in views], self._atlas.size)
            yield from self._render_atlas(views[: len(areas)], areas, error, output)
            views = views[len(areas) :]

    def close(self) -> None:
        self.engine.close()
        self.device.close()

    def _in_subtree(self, choices: Rows) -> Rows:
        if self.subtree is None:
            return choices
        level, *cell = self.subtree
        nodes = self.engine.streamer.residency.table.nodes[choices["row"]]
        finer = level - nodes["level"]
        ancestors = nodes["cell"][:, :2] >> np.maximum(finer, 0)[:, None]
        kept: Rows = choices[(finer >= 0) & (ancestors == cell).all(axis=1)]
        return kept

    def _render_atlas(
        self, views: Sequence[View], areas: Sequence[Rectangle], error: float, output: int
    ) -> list[ViewImages]:
        engine, atlas = self.engine, self._atlas
        commands = engine.begin()
        engine.start_frame(commands)
        chosen = engine.streamer.complete(
            lambda: [engine.streamer.select(ViewParameters(view, error)).choices for view in views]
        )
        for view, area, choices in zip(views, areas, chosen, strict=True):
            if commands.room < commands.stream_buffer.size // 2:
                commands.submit()
                commands = engine.begin()
            job = DrawJob(view, atlas.radiance, atlas.depth, error, area, output=output)
            engine.draw(commands, job, self._in_subtree(choices), DrawStatistics())
        width = max(left + columns for left, _, columns, _ in areas)
        height = max(top + rows for _, top, _, rows in areas)
        split = width * height * COLOUR_BYTES
        commands.read_back(atlas.radiance, Slice(self._readback), (0, 0, width, height))
        commands.read_back(atlas.depth, Slice(self._readback, split), (0, 0, width, height))
        commands.finish()
        data = self._readback.read()
        colour = data[:split].view(np.float16).reshape(height, width, 4)
        depth = data[split:][: width * height * DEPTH_BYTES].view(np.float32).reshape(height, width)
        crops = [
            np.s_[top : top + rows, left : left + columns] for left, top, columns, rows in areas
        ]
        return [ViewImages(colour[crop].copy(), depth[crop].copy()) for crop in crops]


def _pack_shelves(sizes: Sequence[tuple[int, int]], atlas: tuple[int, int]) -> list[Rectangle]:
    """Places for as many of the first sizes as fit, in rows."""
    areas: list[Rectangle] = []
    left = top = bottom = 0
    for width, height in sizes:
        if left + width > atlas[0]:
            left, top = 0, bottom
        if width > atlas[0] or top + height > atlas[1]:
            break
        areas.append((left, top, width, height))
        left, bottom = left + width, max(bottom, top + height)
    if not areas:
        raise ValueError(f"a view of {sizes[0]} does not fit an atlas of {atlas}")
    return areas
