"""Cascaded shadow maps for every layer. `spirv/include/light.glsl` reads them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from farfield.aliases import Floats, Rows
from farfield.lod.camera import View, corners
from farfield.lod.records import ViewParameters
from farfield.render.engine import DEPTH_FORMAT, DrawJob, DrawStatistics, Engine
from farfield.render.shadows.cascades import fit_box, fit_cascades
from farfield.render.uniforms import CASCADES
from farfield.vk.commands import Commands
from farfield.vk.memory import DEPTH_TARGET, Image

# The casters' error in texels. The offsets in light.glsl make up for it.
CASTER_ERROR = 1.5
RECEIVER_ERROR = 4.0
NOWHERE = -10.0

Casters = list[tuple[View, Rows]]


class Shadows:
    def __init__(self, engine: Engine, side: int, cascades: int = CASCADES) -> None:
        self.engine, self.side = engine, side
        self.maps = Image(engine.device, DEPTH_FORMAT, (side, side), DEPTH_TARGET, layers=cascades)
        self.statistics = DrawStatistics()
        bounds = np.array(engine.scene.bounds)
        self._scene = corners(bounds[:3], bounds[3:])
        self._views: list[View] = []
        self._drawn: dict[int, tuple[object, ...]] = {}
        engine.shadows = self

    def select(self, view: View, threshold: float, *, streaming: bool = False) -> Casters:
        """Occlusion plays no part here: what the eye cannot see still casts a shadow."""
        engine, view = self.engine, view.whole
        if engine.light.direction[2] <= -0.01:
            return []
        error, streamer = threshold * RECEIVER_ERROR, engine.streamer
        coarse = streamer.select(ViewParameters(view, error, streaming=streaming, bounds_only=True))
        seen = streamer.residency.table.nodes.take(coarse.choices["row"])
        # Exaggerated heights under the sun are true heights under a lower one.
        boxes, sun = (seen["low"], seen["high"]), engine.light.direction / (1, 1, view.exaggeration)
        views = fit_cascades(view, boxes, self._scene, sun, count=self.maps.layers, side=self.side)
        return self._casters(views, streaming)

    def select_box(self, low: Floats, high: Floats) -> Casters:
        """One map for a box that is seen from many sides."""
        sun = self.engine.light.direction
        return self._casters([fit_box(low, high, self._scene, sun, self.side)], streaming=False)

    def draw(self, commands: Commands, casters: Casters) -> None:
        """Draw the maps that are not there already."""
        self.statistics = DrawStatistics()
        self._views = [view for view, _ in casters]
        nodes = self.engine.streamer.residency.table.nodes
        for layer, (view, choices) in enumerate(casters):
            bounds = nodes["low"][choices["row"]].tobytes()
            rows = choices["row"].tobytes()
            content = self.engine.revision, view.eye.tobytes(), view.window, rows, bounds
            if self._drawn.get(layer) != content:
                self._drawn[layer] = content
                job = DrawJob(view, None, self.maps, CASTER_ERROR, layer=layer)
                self.engine.draw(commands, job, choices, self.statistics)

    def describe(self, block: Rows, view: View) -> None:
        cascades = block["cascades"][0]
        cascades[:, :2] = NOWHERE
        if not self._views:
            return
        first = self._views[0]
        per_metre = 1 / (first.depth_range or 1.0)
        to_light = np.zeros((4, 4))
        to_light[:3, :3] = first.axes * np.array([[1.0], [-1.0], [-per_metre]])
        to_light[2, 3] = 1 - (view.eye - first.eye) @ first.axes[2] * per_metre
        block["to_light"] = to_light.T
        block["shadow"] = 1 / self.side, per_metre, 0, 0
        sizes = np.array([2 * each.window[1] for each in self._views])
        eyes = (view.eye - np.array([each.eye for each in self._views])) @ to_light[:2, :3].T
        offsets = eyes / sizes[:, None] + 0.5
        cascades[: len(sizes)] = np.column_stack([offsets, 1 / sizes, sizes / self.side])

    def destroy(self) -> None:
        self.engine.shadows = None
        self.engine.forget_images()
        self.maps.destroy()

    def _casters(self, views: Sequence[View], streaming: bool) -> Casters:
        caster = partial(ViewParameters, depth_only=True, shadow=True, streaming=streaming)
        select = self.engine.streamer.select
        return [(view, select(caster(view, CASTER_ERROR)).choices) for view in views]


def shadow_side(picture: tuple[int, int], budget: int) -> int:
    """Texels about as fine as the picture's pixels, in at most an eighth of the budget."""
    side = 512
    while side < min(1.5 * max(picture), 4096):
        side *= 2
    while side > 128 and 4 * CASCADES * side**2 > budget / 8:
        side //= 2
    return side
