"""The images of a frame: radiance and depth, the tone-mapped image, and its anti-aliased copy."""

from farfield.lod.camera import View
from farfield.render.ambient_occlusion import AmbientOcclusion
from farfield.render.engine import DrawJob, Engine, RenderTarget
from farfield.vk.commands import Commands
from farfield.vk.memory import COLOUR_TARGET, NEAREST, Image
from farfield.vk.pipelines import Bindings, Texture

# It holds sRGB values, but the format does not say so: filtering then costs half as much.
PICTURE_FORMAT = "R8G8B8A8_UNORM"


class Framebuffer:
    def __init__(self, engine: Engine, size: tuple[int, int], supersample: int = 1) -> None:
        self.engine, self.size, self.supersample = engine, size, supersample
        self.target = RenderTarget(engine.pipelines, (size[0] * supersample, size[1] * supersample))
        self.image = Image(engine.device, PICTURE_FORMAT, size, COLOUR_TARGET)
        textures = [Texture(self.image), Texture(self.target.depth, NEAREST)]
        self.bindings = Bindings(engine.pipelines, textures)
        """The image and the depth."""
        self.ambient = None
        if engine.settings.affords("ambient", software=engine.device.software):
            self.ambient = AmbientOcclusion(engine, self.target)

    def job(self, view: View, threshold: float) -> DrawJob:
        return DrawJob(view, self.target.radiance, self.target.depth, threshold)

    def tone_map(self, commands: Commands, view: View) -> None:
        """Add sky and haze to the target's radiance, and write `image`."""
        commands.use(*self.target.bindings.sampled())
        with self.engine.canvas(
            commands, DrawJob(view, self.image, None), load="DONT_CARE"
        ) as canvas:
            canvas.sets.append(self.target.bindings)
            uses = self.engine.settings.uses
            constants = int(uses("atmosphere")), self.supersample, int(uses("clouds"))
            canvas.cover("composite.frag", constants=constants)
            canvas.fill()

    def destroy(self) -> None:
        for each in (self.bindings, self.ambient, self.image, self.target):
            if each:
                each.destroy()


class Smoothing:
    """Anti-aliases a framebuffer's image into another, in the manner of FXAA."""

    def __init__(self, picture: Framebuffer) -> None:
        self._picture = picture
        self.image = Image(picture.engine.device, PICTURE_FORMAT, picture.size, COLOUR_TARGET)

    def draw(self, commands: Commands, view: View) -> None:
        engine, bindings = self._picture.engine, self._picture.bindings
        commands.use(*bindings.sampled())
        with engine.canvas(commands, DrawJob(view, self.image, None), load="DONT_CARE") as canvas:
            canvas.sets.append(bindings)
            canvas.cover("smoothing.frag")
            canvas.fill()

    def destroy(self) -> None:
        self.image.destroy()
