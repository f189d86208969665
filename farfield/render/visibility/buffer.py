"""A view's visibility buffer: for each sample a depth, an id, and a word of its kind's own."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from farfield.aliases import Array, Floats, Rows
from farfield.lod.camera import View
from farfield.render.arena import Arena
from farfield.render.canvas import Canvas, Material, SelectedNodes
from farfield.render.drapes import drape_bytes, draping
from farfield.render.engine import DrawStatistics, Engine
from farfield.render.layouts import VIEW_BLOCK, Job
from farfield.render.visibility.planes import Planes
from farfield.vk.commands import Commands
from farfield.vk.memory import Image
from farfield.vk.pipelines import Bindings, Kernel


class VisibilityBuffer:
    """Its ids point into the arena, so it lasts until another buffer of that arena begins."""

    view: View
    block: Rows
    """The shaders' `View`, in the arena itself: later steps fill in their parts."""

    def __init__(
        self,
        engine: Engine,
        capacity: tuple[int, int],
        *,
        ambient: bool = False,
        arena: Arena | None = None,
        drapes: bool = True,
    ) -> None:
        """Without `drapes`, it shows surfaces bare."""
        self._drapes = drapes and drape_bytes(engine.passes) > 0
        self.engine, self.arena, self.ambient = engine, arena or engine.arena, ambient
        self.planes = Planes(engine.device, capacity, ambient=ambient, drapes=self._drapes)
        self.target = engine.rasteriser.target(self.planes)
        self.materials: dict[object, Material] = {}
        self.draped: dict[int, list[SelectedNodes]] = {}
        self.samples = 1
        """Along a side of each of the view's pixels."""
        self._drawn_bytes, self._shadowed = 0, False

    @property
    def shows_drapes(self) -> bool:
        return self._drapes and bool(draping(self.engine))

    @property
    def sun(self) -> Floats | None:
        """The way to it, if what the buffer holds will have shadows."""
        return self.engine.light.direction if self._shadowed else None

    def begin(
        self, commands: Commands, view: View, error: float, samples: int = 1, *, shadowed: bool
    ) -> None:
        """Empty it for a view. `error` is what its nodes reach, in the view's pixels."""
        self.view, self.samples, self.error, self._shadowed = view, samples, error, shadowed
        self.planes.resize((view.size[0] * samples, view.size[1] * samples))
        self.arena.rewind(commands)
        self.arena.take(VIEW_BLOCK.itemsize)
        self.block = self.arena.buffer.bytes[: VIEW_BLOCK.itemsize].view(VIEW_BLOCK)
        self.materials.clear()
        self.draped.clear()
        self._describe()
        self.target.clear(commands)
        self._drawn_bytes = self.arena.used

    def resume(self, commands: Commands) -> None:
        """Keep what was drawn, to light it again or to add to it."""
        self.arena.rewind(commands, self._drawn_bytes)
        self._describe()

    @contextmanager
    def canvas(
        self, commands: Commands, statistics: DrawStatistics, *, view: View | None = None
    ) -> Iterator[Canvas]:
        """What is put on it is drawn at the end. Another `view` must show the same pixels."""
        engine, arena, address = self.engine, self.arena, self.arena.address
        if view:
            block = engine.view_block(view, self.samples, self.error)
            self.planes.describe(block)
            address += arena.keep(block)
        canvas = Canvas(arena, [view or self.view], address, engine.no_textures, self.materials)
        canvas.counts, canvas.draped = statistics.counts, self.draped
        canvas.sun, canvas.ambient, canvas.samples = self.sun, self.ambient, self.samples
        yield canvas
        self.target.draw(engine.context(commands, arena), canvas.batches)
        self._drawn_bytes = arena.used

    def draw(
        self, commands: Commands, choices: Rows, statistics: DrawStatistics, *, own: bool = True
    ) -> None:
        """Add chosen nodes; and with `own`, what the passes draw that belongs to no node."""
        with self.canvas(commands, statistics) as canvas:
            self.engine.draw(canvas, choices, statistics, own=own)

    def job(self, parameters: Array | None = None) -> Job:
        arena = self.arena
        place = 0 if parameters is None else arena.address + arena.keep(parameters)
        return Job(views=arena.address, parameters=place)

    def run(
        self,
        commands: Commands,
        kernel: Kernel,
        job: Job,
        *,
        size: tuple[int, int] | None = None,
        own: Bindings | None = None,
        groups: tuple[int, int, int] | None = None,
        pages: Image | None = None,
    ) -> None:
        """Dispatch a step that shades no surface over its samples, over `size`, or in `groups`."""
        engine = self.engine
        switches = engine.switches._replace(
            shadows=pages is not None, lanes=engine.dispatcher.lanes
        )
        sets = [engine.shared_set(commands, pages), *filter(None, [own])]
        groups = groups or engine.dispatcher.over(size or self.planes.size)
        engine.dispatcher.run(commands, self.arena, kernel, switches, sets, job, groups)

    def material_layers(self) -> Array:
        """The number of each material's pass, by the material's own. The sky's is -1."""
        return np.array([-1, *(each.layer for each in self.materials.values())], np.int16)

    def destroy(self) -> None:
        self.target.destroy()
        self.planes.destroy()

    def _describe(self) -> None:
        block = self.engine.view_block(self.view, self.samples, self.error)
        block["switches"] = 0, 0, 0, self.samples
        self.planes.describe(block)
        self.arena.buffer.write(0, block)
