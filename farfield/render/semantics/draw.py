"""Supplies the volumes of highlighted and hidden features, and draws the latter's caps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from farfield.aliases import Floats, Rows
from farfield.catalog.scene import Scene
from farfield.catalog.semantics.model import Semantics
from farfield.render.canvas import Canvas, Drawing, Sources, draw_table
from farfield.render.clip_volume import ClipVolume
from farfield.render.highlights import Highlight
from farfield.render.render_pass import Pass
from farfield.vk.device import Device
from farfield.vk.memory import NEAREST, Buffer, Image
from farfield.vk.pipelines import Bindings, Pipelines, Texture
from farfield.vk.uploads import upload

CAPS = Drawing("semantics/cap", "semantics/cap", "semantics/cap", two_sided=True)
CAP_VERTEX_BYTES = 44


class ContourTexture:
    """A height-contour map on the device, and the triangles that go with it."""

    def __init__(self, pipelines: Pipelines, before_freeing: Callable[[], None]) -> None:
        self._pipelines, self._before_freeing = pipelines, before_freeing
        self.image: Image | None = None
        self.bindings: Bindings | None = None
        self.vertices: Buffer | None = None
        self.vertex_count = 0

    def fill(self, texels: Rows) -> Image:
        """The image only grows, so that a moving highlight soon stops asking for memory."""
        layers, height, width, _ = texels.shape
        if self.image and (self.image.layers < layers or self.image.size[1] < height):
            layers, height = max(layers, self.image.layers), max(height, self.image.size[1])
            self._free_image()
        if not self.image:
            size = width, -(-height * 16 // width) * width // 16
            self.image = Image(self._pipelines.device, "R16G16B16A16_UNORM", size, layers=layers)
            self.bindings = Bindings(self._pipelines, [Texture(self.image, NEAREST)])
        upload(self.image, list(texels))
        return self.image

    def set_caps(self, triangles: Rows) -> None:
        self.vertex_count = triangles.size
        if self.vertices and self.vertices.size < triangles.nbytes:
            self._before_freeing()
            self.vertices.destroy()
            self.vertices = None
        if triangles.size:
            self.vertices = self.vertices or Buffer(self._pipelines.device, triangles.nbytes)
            upload(self.vertices, triangles)

    def _free_image(self) -> None:
        self._before_freeing()
        for each in (self.bindings, self.image):
            if each:
                each.destroy()
        self.image = self.bindings = None


@dataclass(frozen=True)
class Caps:
    vertices: Buffer
    count: int
    origin: Floats


class SemanticsPass(Pass[Semantics]):
    """It has no nodes. With nothing selected it draws nothing."""

    order = 20

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        self.tinted: list[Highlight] = []
        self.hidden: ClipVolume | None = None
        self.caps: Caps | None = None
        self.boxes: Floats = np.zeros((0, 4))

    def drawings(self) -> list[Drawing]:
        return [CAPS] if self.hidden else []

    def highlights(self) -> list[Highlight]:
        return self.tinted

    def clip_volume(self) -> ClipVolume | None:
        return self.hidden

    def exact_boxes(self) -> Floats:
        return self.boxes

    def draw_own(self, canvas: Canvas) -> None:
        if self.caps:
            origins = np.zeros((len(canvas.views), 4), np.float32)
            origins[:, :3] = [self.caps.origin - view.eye for view in canvas.views]
            views = np.arange(len(origins))
            draws = draw_table(canvas.keep(origins), self.caps.count // 3, views=views)
            canvas.add(CAPS, Sources(self.caps.vertices, CAP_VERTEX_BYTES), draws, cut=False)
