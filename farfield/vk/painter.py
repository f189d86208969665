"""Paints whole frames: shadows, the passes, the techniques that save work, then haze and tone."""

from dataclasses import dataclass, field
from typing import Any

from farfield.lod.camera import View
from farfield.lod.records import Sight
from farfield.vk.commands import Commands
from farfield.vk.engine import COLOUR_TARGET, Engine, Job, Tally, Target
from farfield.vk.memory import Image
from farfield.vk.passes.shadows import Shadows, shadow_side

PICTURE_FORMAT = "R8G8B8A8_SRGB"


@dataclass
class Painted:
    """A frame whose last commands are recorded, for the caller to add to and submit."""

    commands: Commands
    tally: Tally = field(default_factory=Tally)
    settled: bool = True
    """Whether painting the same view again would change nothing."""
    keyframe: bool = False
    exact_depth: bool = True
    """Whether the target's depth is that of the selected geometry."""


class Painter:
    """Owns the images of one size and one choice of techniques."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        settings, device = engine.settings, engine.device
        self.target = Target(engine.pipelines, settings.sampled_size)
        self.picture = Image(device, PICTURE_FORMAT, settings.size, COLOUR_TARGET)
        frugal = device.software and settings.moving and "shadows" not in settings.forced
        self.shadows = None
        if settings.uses("shadows") and not frugal:
            self.shadows = Shadows(engine, shadow_side(settings.sampled_size, engine.budget))

    def paint(self, view: View, *, streaming: bool = False) -> Painted:
        engine = self.engine
        supply, threshold = engine.supply, engine.settings.error
        painted = Painted(engine.begin())
        engine.start_frame(painted.commands)

        def select() -> Any:
            casters = (
                self.shadows.select(view, threshold, streaming=streaming) if self.shadows else []
            )
            return casters, supply.select(Sight(view, threshold, streaming=streaming)).choices

        if streaming:
            (casters, choices), painted.settled = supply.available(select)
        else:
            casters, choices = supply.complete(select)
        if self.shadows:
            self.shadows.draw(painted.commands, casters)
        reached = float(choices["error_pixels"].max(initial=threshold))
        job = Job(view, self.target.radiance, self.target.depth, reached)
        engine.draw(painted.commands, job, choices, painted.tally)
        engine.finish(painted.commands, job, self.target)
        self._develop(painted.commands, view)
        return painted

    def depth_at_centres(self, commands: Commands, view: View) -> None:
        """Draw exact depth, one sample a pixel, into the top left of the target."""
        engine = self.engine
        sight = Sight(view, engine.settings.error)
        choices = engine.supply.complete(lambda: engine.supply.select(sight).choices)
        job = Job(view, None, self.target.depth, sight.threshold, (0, 0, *view.size))
        engine.draw(commands, job, choices, Tally())

    def destroy(self) -> None:
        self.engine.device.wait()
        for each in (self.target, self.picture, self.shadows):
            if each:
                each.destroy()

    def _develop(self, commands: Commands, view: View) -> None:
        settings = self.engine.settings
        commands.use(*self.target.bindings.sampled())
        with self.engine.canvas(
            commands, Job(view, self.picture, None), load="DONT_CARE"
        ) as canvas:
            canvas.sets.append(self.target.bindings)
            constants = int(settings.uses("atmosphere")), settings.supersample
            canvas.cover("composite.frag", constants=constants)
            canvas.fill()
