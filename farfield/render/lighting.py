"""The steps from a filled visibility buffer to its pixels, for any picture of a compositor."""

from collections.abc import Callable
from functools import partial

from farfield.render.ambient_occlusion import find_openness
from farfield.render.engine import Engine
from farfield.render.framebuffer import Framebuffer
from farfield.render.highlights import mark_highlights
from farfield.render.shading import shade, survey
from farfield.render.shadows.draw import Shadows, page_layout
from farfield.render.visibility.buffer import VisibilityBuffer
from farfield.vk.commands import Commands
from farfield.vk.memory import Buffer, Image


class Lighting:
    def __init__(self, engine: Engine, samples: tuple[int, int]) -> None:
        """`samples` is the size of the largest buffer that it is to light."""
        self.engine, affords = (
            engine,
            partial(engine.settings.affords, software=engine.device.software),
        )
        self.ambient = affords("ambient")
        self.shadows = None
        self.normals: Buffer | None = None
        """Where shading writes packed normals too, for a caller that reads them of every frame."""
        if affords("shadows"):
            self.shadows = Shadows(engine, *page_layout(samples, engine.spare_bytes))

    @property
    def pages(self) -> Image | None:
        return self.shadows.cache.image if self.shadows else None

    def find_shadows(
        self,
        commands: Commands,
        buffer: VisibilityBuffer,
        *,
        streaming: bool,
        most_pages: int | None = None,
        focal: float | None = None,
    ) -> None:
        """See `Shadows.prepare`."""
        buffer.target.finish(commands)
        if self.shadows:
            self.shadows.prepare(
                commands, buffer, streaming=streaming, most_pages=most_pages, focal=focal
            )
        else:
            survey(commands, buffer)

    def develop(
        self,
        commands: Commands,
        picture: Framebuffer,
        occlude: Callable[[Commands], None] | None = None,
    ) -> None:
        """After `find_shadows`. `occlude` takes the place of ambient occlusion."""
        buffer = picture.buffer
        if occlude:
            occlude(commands)
        elif buffer.ambient:
            find_openness(commands, buffer)
        mark_highlights(commands, buffer, self.engine.highlights())
        shade(commands, buffer, self.pages, target=self.normals.address if self.normals else 0)
        picture.resolve(commands)

    def destroy(self) -> None:
        if self.shadows:
            self.shadows.destroy()
        if self.normals:
            self.normals.destroy()
