"""Lets draping layers colour what the visibility buffer shows, just before it is shaded.

Each composites into the `drape` plane, with `spirv/include/drape.glsl`.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from farfield.aliases import Array, Mask, Rows
from farfield.render.base import takes_drapes
from farfield.render.layouts import INTEGERS, Job
from farfield.vk.commands import Commands
from farfield.vk.pipelines import Bindings, Kernel

if TYPE_CHECKING:
    from farfield.render.engine import Engine
    from farfield.render.render_pass import Pass
    from farfield.render.visibility.buffer import VisibilityBuffer


class Draper:
    """What one layer drapes with. It may be asked several times for one buffer."""

    def __init__(
        self,
        commands: Commands,
        buffer: "VisibilityBuffer",
        layer: "Pass[Any]",
        own: Bindings,
        *,
        lowest: bool = False,
        scale: float = 1.0,
    ) -> None:
        self.lowest = lowest
        """Whether the plane is still clear."""
        self.commands, self.buffer, self._own = commands, buffer, own
        self.view, self.samples = buffer.view, buffer.samples
        """The view may be a poster's tile, a patch or an impostor's. Samples count along a side."""
        self.scale = buffer.samples * scale
        """The samples along a length of one of the picture's pixels."""
        passes = buffer.engine.passes
        under = [
            takes_drapes(each) and layer.lies_on(passes[each.layer])
            for each in buffer.materials.values()
        ]
        self.has_ground = any(under)
        """Whether anything that it lies on was drawn."""
        self._flags = INTEGERS["WHOLE"] * all(under)
        self._under = self.keep(np.array([False, *under], np.uint32))

    def keep(self, data: Array) -> int:
        """Copy data into the arena, and return its address."""
        return self.buffer.arena.address + self.buffer.arena.keep(data)

    def job(self, parameters: Array | None = None) -> Job:
        """Its `draws` and `flags` belong to `takes_drape`. The other fields are the layer's."""
        return self.buffer.job(parameters)._replace(draws=self._under, flags=self._flags)

    def run(self, kernel: Kernel, job: Job, groups: tuple[int, int, int] | None = None) -> None:
        """Dispatch over all samples, or `groups`, after all before it. Set 1 is the layer's."""
        self.commands.order()
        self.buffer.run(self.commands, kernel, job, own=self._own, groups=groups)


def draping(engine: "Engine") -> list[tuple[int, "Pass[Any]", Bindings]]:
    """The shown layers that drape, from the bottom up, with their numbers and textures."""
    found = [each for each in engine.shown_layers() if each[1].drape_kernels()]
    # The manifest is sorted by name, but the roots are in the declaration's order.
    return sorted(found, key=lambda each: (each[1].drape_order, each[1].entry.first_root))


def are_draped(engine: "Engine", choices: Rows) -> Mask:
    """Which choices are a draping layer's. No impostor stands in for those."""
    drapes: Mask = np.array([each.declaration.drapes for each in engine.passes])[choices["layer"]]
    return drapes


def drape(commands: Commands, buffer: "VisibilityBuffer", scale: float) -> None:
    """Fill the plane anew, layer over layer."""
    commands.order()
    buffer.planes.clear(commands, "drape")
    lowest = True
    for number, layer, own in draping(buffer.engine):
        if chosen := buffer.draped.get(number):
            draper = Draper(commands, buffer, layer, own, lowest=lowest, scale=scale)
            if draper.has_ground:
                layer.drape(draper, chosen[0].joined(chosen[1:]))
                lowest = False


def prepare_drapes(commands: Commands, buffer: "VisibilityBuffer") -> None:
    """Make the pipelines of all draping layers."""
    for _, layer, own in draping(buffer.engine):
        for kernel in layer.drape_kernels():
            buffer.run(commands, kernel, buffer.job(), own=own, groups=(0, 0, 0))


def drape_bytes(passes: Sequence["Pass[Any]"]) -> int:
    """What the plane takes for each sample: nothing, in a scene with no draping layer."""
    return 8 * any(each.declaration.drapes for each in passes)
