"""Tints highlighted features, and supplies the clip volume and the caps of hidden ones."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from farfield.aliases import Floats, Rows
from farfield.catalog.scene import Scene
from farfield.catalog.semantics.model import Semantics
from farfield.lod.camera import NEAR, View, corners
from farfield.render.clip_volume import ClipVolume
from farfield.render.render_pass import Canvas, Pass
from farfield.vk.commands import Commands
from farfield.vk.device import Device
from farfield.vk.memory import NEAREST, Buffer, Image
from farfield.vk.pipelines import Bindings, Blend, Pipelines, Program, Texture, VertexInput
from farfield.vk.uploads import upload

# The result is tint * (radiance + alpha): light and shade stay, and the darkest wall shows it too.
HIGHLIGHT = Program(
    "semantics/highlight.vert",
    "semantics/highlight.frag",
    topology="TRIANGLE_STRIP",
    cull="NONE",
    blend=Blend("SRC_ALPHA", "SRC_COLOR"),
)
CAPS = Program(
    "semantics/cap.vert",
    "semantics/cap.frag",
    (VertexInput(("R32G32B32A32_SFLOAT", "R32G32B32A32_SFLOAT", "R32G32B32_SFLOAT")),),
    depth_fragment="semantics/cap_depth.frag",
    cull="NONE",
)
_SCREEN_MARGIN = 4.0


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
class Highlight:
    bindings: Bindings
    box: Floats
    """The map's origin, and the opposite corner."""
    values: Floats
    tint: tuple[float, float, float, float]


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
        self.highlights: list[Highlight] = []
        self.hidden: ClipVolume | None = None
        self.caps: Caps | None = None
        self.boxes: Floats = np.zeros((0, 4))

    def prepare(self, commands: Commands) -> None:
        for each in self.highlights:
            commands.use(*each.bindings.sampled())

    def clip_volume(self) -> ClipVolume | None:
        return self.hidden

    def exact_boxes(self) -> Floats:
        return self.boxes

    def draw_own(self, canvas: Canvas) -> None:
        if self.caps:
            canvas.bind(CAPS)
            canvas.push((self.caps.origin - canvas.view.eye).astype(np.float32))
            canvas.vertices(self.caps.vertices)
            canvas.draw(count=self.caps.count)

    def finishes(self) -> bool:
        return bool(self.highlights)

    def finish(self, canvas: Canvas) -> None:
        for each in self.highlights:
            origin = each.box[0] - canvas.view.eye
            values = [*_rectangle(each.box, canvas.view), *origin, 0, *each.values, *each.tint]
            canvas.sets[3:] = [each.bindings]
            canvas.bind(HIGHLIGHT)
            canvas.push(np.array(values, np.float32))
            canvas.draw(count=4)


def _rectangle(box: Floats, view: View) -> Floats:
    """The part of the screen that a box covers: all of it, if the box reaches behind the eye."""
    points = corners(box[0], box[1])
    if ((points - view.eye) @ view.axes[2]).min() <= NEAR:
        return np.array([-1.0, -1.0, 1.0, 1.0])
    pixels = view.project(points)[:, :2]
    edges = np.array([pixels.min(axis=0) - _SCREEN_MARGIN, pixels.max(axis=0) + _SCREEN_MARGIN])
    return np.asarray((2 * edges / view.size - 1).clip(-1, 1).ravel())
