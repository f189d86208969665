"""Draws a point cloud as textured quads and remaining points (Wahl, thesis, section 3.4)."""

import numpy as np

from farfield.aliases import Array, Json, Mask
from farfield.catalog.points.model import Points
from farfield.catalog.points.payload import ATLAS, CORNER, POINT, POOLS, Slot
from farfield.catalog.scene import Scene
from farfield.lod.records import Rules
from farfield.render.points.palette import COLORINGS, class_legend, palette, ramp_legend
from farfield.render.pools import BufferPool, TexturePool
from farfield.render.render_pass import Canvas, Pass, SelectedNodes
from farfield.render.splats import Splats, draw_splats, splat_program
from farfield.vk.device import Device
from farfield.vk.memory import NEAREST, Image
from farfield.vk.pipelines import Blend, Program, Texture, VertexInput
from farfield.vk.uploads import upload

_INFORMATIVE_CLASSES = {3, 4, 5, 6}
_EYE_DOME = 0.9

_VECTOR = "R32G32B32A32_SFLOAT"
_POINT_INPUTS = (
    VertexInput(("R16G16B16A16_SINT", "R8G8B8A8_UNORM", "R32_UINT")),
    VertexInput((_VECTOR,), per_instance=True),
)
_QUADS = Program(
    "points/quad.vert",
    "points/quad.frag",
    (
        VertexInput(("R32G32B32_SFLOAT", "R16G16_UINT", "R8G8B8A8_SNORM", "R8G8B8A8_SNORM")),
        VertexInput((_VECTOR, _VECTOR), per_instance=True),
    ),
    depth_fragment="points/quad_depth.frag",
    cull="NONE",
)
_LOOK = np.dtype([("shown", "u1", 32), ("ramp", "<f4", 2), ("point_size", "<f4"), ("alpha", "<f4")])


class PointsPass(Pass[Points]):
    pools = (
        BufferPool(POOLS[Slot.POINTS], granule=4 * POINT.itemsize),
        BufferPool(POOLS[Slot.QUADS], granule=2 * CORNER.itemsize),
        TexturePool(POOLS[Slot.COLOR], "R8G8B8A8_SRGB", (ATLAS, ATLAS)),
        TexturePool(POOLS[Slot.INTENSITY], "R16_SFLOAT", (ATLAS, ATLAS)),
        TexturePool(POOLS[Slot.CLASSES], "R32_UINT", (ATLAS, ATLAS), sampling=NEAREST),
    )
    order = 5

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        colors = Image(device, "R8G8B8A8_SRGB", (256, len(COLORINGS)))
        upload(colors, [palette()])
        self.resources = [Texture(colors, NEAREST)]
        others = (entry.declaration for entry in scene.manifest.representations.values())
        self._can_shade_others = any(other.drawn and other.shows != "scan" for other in others)

    @property
    def coloring(self) -> str:
        if self.declaration.color != "auto":
            return self.declaration.color
        if self._has_photographs():
            return "rgb"
        return "class" if _INFORMATIVE_CLASSES & set(self.entry.info["classes"]) else "height"

    def rules(self) -> Rules:
        slots = [Slot.POINTS, Slot.PLAIN]
        if self.settings.uses("planes"):
            slots = [Slot.POINTS, Slot.QUADS, Slot.COLOR]
            slots += [Slot.INTENSITY] * (self.coloring == "intensity")
            slots += [Slot.CLASSES] * (self.coloring == "class" or self._is_filtered())
        mask = sum(1 << slot for slot in slots)
        return Rules(slots=mask, depth_slots=mask, casts_shadows=self._can_shade_others)

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        nodes, places = chosen.nodes, chosen.places(slice(0, len(Slot)))
        instances = np.zeros((len(chosen), 8), np.float32)
        instances[:, :3], instances[:, 3] = chosen.origins(canvas.view), nodes["scale"][:, 0]
        instances[:, 4:7] = places[:, Slot.COLOR :]
        look = self._look(float(canvas.view.eye[2]))
        constants = COLORINGS.index(self.coloring), int(self._is_filtered())

        def vertices(slot: Slot, size: int) -> tuple[Array, Array]:
            first, count = nodes["extra"][:, 2 * slot : 2 * slot + 2].astype(np.int64).T
            # A damaged row must not draw beyond its part.
            room = chosen.parts(slot)["decoded_size"] // size - first
            drawn = chosen.has(slot) & (first >= 0) & (room > 0)
            return places[:, slot] // size + first, count.clip(0, room) * drawn

        first, count = vertices(Slot.QUADS, CORNER.itemsize)
        if (which := count > 0).any():  # Quads go first: they hide many points.
            canvas.bind(_QUADS._replace(constants=constants))
            canvas.push(look)
            canvas.vertices(self.stores[POOLS[Slot.QUADS]], canvas.stream(instances[which]))
            canvas.draw(count=count[which], first=first[which])
        program = splat_program("points/points.vert", _POINT_INPUTS, constants)
        pixels = chosen.choices["pixels_per_metre"] * instances[:, 3] * self.declaration.point_size
        for slot in (Slot.PLAIN, Slot.POINTS):
            splats = Splats(*vertices(slot, POINT.itemsize), instances[:, :4], pixels)
            draw_splats(canvas, program, self.stores[POOLS[slot]], splats, look)

    def finishes(self) -> bool:
        return self._eye_dome() > 0

    def finish(self, canvas: Canvas) -> None:
        """Clouds have left their strength in the target's alpha, where all else has left 1."""
        measure = Blend("ZERO", "ONE", alpha=("ONE_MINUS_DST_ALPHA", "ZERO"))
        apply = Blend("ZERO", "ONE_MINUS_DST_ALPHA", alpha=("ONE", "ZERO"))
        radius = self.settings.supersample * max(round(canvas.view.size[1] / 720), 1)
        for step, blend in enumerate((measure, apply)):
            canvas.cover("points/eye_dome.frag", blend=blend, constants=(step,))
            canvas.push(np.array([radius], np.int32))
            canvas.fill()

    def legend(self) -> Json | None:
        if not self.declaration.legend or self.coloring == "rgb":
            return None
        if self.coloring == "class":
            shown = self._shown_classes()
            return class_legend(label for label in self.entry.info["classes"] if shown[label])
        return ramp_legend(self.coloring, *self._ramp_ends())

    def _has_photographs(self) -> bool:
        return bool(2 * self.entry.info["colored_points"] > self.entry.info["points"])

    def _is_filtered(self) -> bool:
        return self.declaration.classes is not None or bool(self.declaration.hide_classes)

    def _eye_dome(self) -> float:
        if self.declaration.eye_dome is not None:
            return self.declaration.eye_dome
        return 0.0 if self.coloring == "rgb" and self._has_photographs() else _EYE_DOME

    def _shown_classes(self) -> Mask:
        return np.array(self.declaration.shown_classes())

    def _ramp_ends(self) -> tuple[float, float]:
        usual = self.entry.info["heights" if self.coloring == "height" else "intensities"]
        low, high = self.declaration.color_range or usual
        return (low - 1, high + 1) if low == high else (low, high)

    def _look(self, eye_height: float) -> Array:
        low, high = self._ramp_ends()
        ramp = low - eye_height * (self.coloring == "height"), 1 / (high - low)
        bits = np.packbits(self._shown_classes(), bitorder="little")
        return np.array([(bits, ramp, self.declaration.point_size, 1 - self._eye_dome())], _LOOK)
