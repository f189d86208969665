"""Paints whole frames: the exact geometry or a sprite, then sky, haze and tone."""

from farfield.lod.camera import View
from farfield.lod.motion import Motion
from farfield.lod.records import Sight
from farfield.render.engine import Engine, Job, Tally
from farfield.render.framebuffer import Picture, Smoothing
from farfield.render.geometry_pass import ExactDrawer, Painted
from farfield.render.sea import draw_sea
from farfield.render.shadows.draw import Shadows, shadow_side
from farfield.render.sprites.key_frames import Sprites
from farfield.render.streaming import Supply
from farfield.vk.commands import Commands


class Painter:
    """Owns the images of one size and one choice of techniques."""

    def __init__(self, engine: Engine, tile: tuple[int, int] | None = None) -> None:
        """With `tile`, it paints parts of the picture of that size."""
        self.engine = engine
        settings, device = engine.settings, engine.device
        self.main = Picture(engine, tile or settings.size, settings.supersample)
        self._smoothing = Smoothing(self.main) if settings.uses("smoothing") else None
        self.target, self.picture = self.main.target, (self._smoothing or self.main).image
        self.shadows = None
        if settings.affords("shadows", software=device.software):
            self.shadows = Shadows(engine, shadow_side(settings.sampled_size, engine.budget))
        self._exact = ExactDrawer(engine, self.main, self.shadows)
        self._sprites = (
            Sprites(engine, self.shadows) if settings.uses("sprites") and not tile else None
        )
        self._motion = Motion()
        self._rooted: Supply | None = None

    def paint(self, view: View, *, streaming: bool = False) -> Painted:
        """Record a frame that ends in `picture`. Streaming, it never waits for data."""
        painted = Painted(self.engine.begin())
        self.engine.start_frame(painted.commands)
        self._motion.observe(view)
        if streaming and self._rooted is not self.engine.supply:
            self._rooted = self.engine.supply
            self._rooted.wait_for_roots()
        sprites = self._sprites
        if (
            sprites
            and sprites.plan(view, self._motion)
            and self._sprite(painted, sprites, view, streaming)
        ):
            return painted
        drawn = self._exact.draw(painted, view, self._motion, streaming=streaming)
        if sprites:
            sprites.witness(drawn)
            painted.keyframe = True
        self.develop(painted.commands, view)
        return painted

    def develop(self, commands: Commands, view: View) -> None:
        """Turn the target into `picture`."""
        self.main.develop(commands, view)
        self._smooth(commands, view)

    def depth_at_centres(self, commands: Commands, view: View) -> None:
        """Draw exact depth, one sample a pixel, into the top left of the target."""
        engine = self.engine
        sight = Sight(view, engine.settings.error)
        choices = engine.supply.complete(lambda: engine.supply.select(sight).choices)
        job = Job(view, None, self.target.depth, engine.threshold, (0, 0, *view.size))
        engine.draw(commands, job, choices, Tally())
        draw_sea(engine, commands, job)

    def destroy(self) -> None:
        self.engine.device.wait()
        for each in (self._sprites, self._exact, self._smoothing, self.main, self.shadows):
            if each:
                each.destroy()

    def _smooth(self, commands: Commands, view: View) -> None:
        if self._smoothing:
            self._smoothing.draw(commands, view)

    def _sprite(self, painted: Painted, sprites: Sprites, view: View, streaming: bool) -> bool:
        supply = self.engine.supply
        if streaming:
            coarse, _ = supply.available(lambda: sprites.select(view, streaming=True))
        else:
            coarse = supply.complete(lambda: sprites.select(view, streaming=False))
        if coarse is None:
            return False
        if self._exact.impostors:
            self._exact.impostors.clear()
        painted.keyframe = sprites.advance(painted.commands, painted.tally)
        sprites.draw_coarse(painted.commands, view, coarse, painted.tally)
        sprites.project(painted.commands, view, self.main.image)
        self._smooth(painted.commands, view)
        painted.settled = painted.exact_depth = False
        return True
