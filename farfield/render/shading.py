"""Turns a visibility buffer into pixels: each is shaded once, by the surface of its material."""

from farfield.render.canvas import Material
from farfield.render.drapes import drape, draping
from farfield.render.layouts import PICTURE, RADIANCE
from farfield.render.visibility.buffer import VisibilityBuffer
from farfield.vk.commands import Commands
from farfield.vk.memory import Buffer, Image
from farfield.vk.pipelines import Kernel


def survey(commands: Commands, buffer: VisibilityBuffer, marks: Buffer | None = None) -> None:
    """Note where each material is, and in `marks`, which shadow pages the pixels need."""
    job = buffer.job()._replace(target=marks.address if marks else 0)
    buffer.run(commands, Kernel("frame/survey.comp", (marks is not None, _floored(buffer))), job)
    commands.order()


def shade(
    commands: Commands,
    buffer: VisibilityBuffer,
    pages: Image | None,
    *,
    output: int = PICTURE,
    target: int = 0,
    scale: float = 1.0,
    materials: list[Material] | None = None,
) -> None:
    """After `survey`. Half floats go to the address `target`, and only a picture has a sky.

    `scale` is how many of the view's pixels go along one of the picture's.
    Given `materials`, it draws nothing, and only makes their pipelines.
    """
    engine = buffer.engine
    dispatcher, shared = engine.dispatcher, engine.shared_set(commands, pages)
    draped = output in (PICTURE, RADIANCE) and buffer.shows_drapes
    unlit = draped and any(each.drapes_unlit for _, each, _ in draping(engine))
    if draped and materials is None:
        drape(commands, buffer, scale)
    switches = engine.switches._replace(
        shadows=pages is not None, output=output, lanes=dispatcher.lanes, draped=draped + unlit
    )
    groups = dispatcher.over(buffer.planes.size) if materials is None else (0, 0, 0)
    commands.order()
    for kernel, job, own, _ in buffer.materials.values() if materials is None else materials:
        tinted = switches._replace(tinted=1) if job.tint else switches
        if (job.views, job.target) != (buffer.arena.address, target):
            job = job._replace(views=buffer.arena.address, target=target)
        dispatcher.run(commands, buffer.arena, kernel, tinted, [shared, own], job, groups)
    if output == PICTURE and engine.layout.background == "sky":
        sky = Kernel("frame/sky.comp", (engine.settings.uses("clouds"), _floored(buffer)))
        dispatcher.run(commands, buffer.arena, sky, switches, [shared], buffer.job(), groups)
    commands.order()


def _floored(buffer: VisibilityBuffer) -> bool:
    return any(each.has_floor for each in buffer.engine.passes)
