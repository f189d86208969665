"""Draws a point cloud as textured quads and remaining points (Wahl, thesis, section 3.4)."""

import numpy as np

from farfield.aliases import Array, Mask, Row
from farfield.catalog.legend import Legend
from farfield.catalog.points.model import Points
from farfield.catalog.points.palette import COLORINGS, CloudColoring, palette
from farfield.catalog.points.payload import ATLAS, CORNER, POINT, POOLS, Slot
from farfield.catalog.scene import Scene
from farfield.lod.camera import View
from farfield.lod.records import Rules
from farfield.render.canvas import ROUND_FROM_PIXELS, Canvas, Drawing, SelectedNodes, Sources
from farfield.render.coverage import pack_coverage
from farfield.render.pools import BufferPool, SheetPool, TexturePool
from farfield.render.render_pass import Pass
from farfield.vk.device import Device
from farfield.vk.memory import NEAREST

_DOME_RADII = 4
"""How far `spirv/points/points.surface.glsl` looks along a row or a column."""

_LOOK = np.dtype(
    [
        ("shown", "u1", 32),
        ("ramp", "<f4", 2),
        ("eye_dome", "<f4"),
        ("radius", "<f4"),
        ("palette", "u1", (256, 4)),
    ]
)


class PointsPass(Pass[Points]):
    pools = (
        BufferPool(POOLS[Slot.POINTS], granule=4 * POINT.itemsize),
        BufferPool(POOLS[Slot.QUADS], granule=2 * CORNER.itemsize),
        SheetPool(POOLS[Slot.COLOR], (ATLAS, ATLAS + ATLAS // 8)),
        TexturePool(POOLS[Slot.INTENSITY], "R16_SFLOAT", (ATLAS, ATLAS)),
        TexturePool(POOLS[Slot.CLASSES], "R32_UINT", (ATLAS, ATLAS), sampling=NEAREST),
    )
    order = 5
    has_normals = False

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        self._palette = palette()
        others = (entry.declaration for entry in scene.manifest.representations.values())
        self._can_shade_others = any(other.drawn and other.shows != "scan" for other in others)

    @property
    def coloring(self) -> str:
        return self._coloring.by

    @property
    def _coloring(self) -> CloudColoring:
        return CloudColoring(self.declaration, self.entry.info)

    def decode(self, part: Row, data: bytes) -> Array:
        decoded = super().decode(part, data)
        if part["form"] != Slot.COLOR:
            return decoded
        coverage = np.zeros(ATLAS * ATLAS // 8, np.uint32)
        pack_coverage(decoded[..., 3], coverage)
        return np.append(coverage.view(np.uint8), decoded)

    def rules(self) -> Rules:
        slots = [Slot.POINTS, Slot.PLAIN]
        if self.settings.uses("planes"):
            slots = [Slot.POINTS, Slot.QUADS, Slot.COLOR]
            slots += [Slot.INTENSITY] * (self.coloring == "intensity")
            slots += [Slot.CLASSES] * (self.coloring == "class" or self._is_filtered())
        mask = sum(1 << slot for slot in slots)
        # Photographs or the eye dome shade a scan that stands alone.
        casts = self._can_shade_others or "shadows" in self.settings.forced
        return Rules(slots=mask, depth_slots=mask, casts_shadows=casts)

    def drawings(self) -> list[Drawing]:
        constants = COLORINGS.index(self.coloring), int(self._is_filtered())
        shaded = *constants, int(self._coloring.eye_dome > 0)
        points = Drawing("points/points", "points/points", None, constants, shaded, splats=True)
        quads = points._replace(
            shape="points/quad",
            mask="points/quad",
            surface_constants=(*shaded, 1) if self.coloring == "rgb" else shaded,
            splats=False,
            two_sided=True,
        )
        return [points, *[quads] * self.settings.uses("planes")]

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        nodes, places = chosen.nodes, chosen.places(slice(0, len(Slot)))
        records = np.empty((len(chosen), 8), np.float32)
        records[:, :3], records[:, 3] = chosen.origins, nodes["scale"][:, 0]
        records[:, 4:7], size = places[:, Slot.COLOR :], self.declaration.point_size
        spacing = chosen.choices["pixels_per_metre"] * records[:, 3] * size
        records[:, 7] = np.where(spacing > ROUND_FROM_PIXELS, -size, size)
        look, drawings = self._look(canvas.view), self.drawings()
        colors = self.stores[POOLS[Slot.COLOR]]
        rest = Slot.QUADS if self.settings.uses("planes") else Slot.PLAIN
        for slot, drawing in (Slot.POINTS, drawings[0]), (rest, drawings[-1]):
            stride = (CORNER if slot == Slot.QUADS else POINT).itemsize
            first, count = nodes["extra"][:, 2 * slot : 2 * slot + 2].astype(np.int64).T
            # A damaged row must not draw beyond its part.
            room = chosen.parts(slot)["decoded_size"] // stride - first
            count = count.clip(0, room) * (chosen.has(slot) & (first >= 0) & (room > 0))
            canvas.draw(
                drawing,
                Sources(self.stores[POOLS[slot]], stride, table=colors, parameters=look),
                chosen,
                records,
                count=count // (1 if drawing.splats else 3),
                first=places[:, slot] // stride + first,
            )

    def shading_reach(self, view: View) -> int:
        return _DOME_RADII * _dome_radius(view) if self._coloring.eye_dome else 0

    def legend(self) -> Legend | None:
        return self._coloring.legend() if self.declaration.legend or self.layout.legend else None

    def _is_filtered(self) -> bool:
        return self.declaration.classes is not None or bool(self.declaration.hide_classes)

    def _shown_classes(self) -> Mask:
        return np.array(self.declaration.shown_classes())

    def _look(self, view: View) -> Array:
        """The parameters of its shaders."""
        low, high = self._coloring.ends
        ramp = low - view.eye[2] * (self.coloring == "height"), 1 / (high - low)
        bits = np.packbits(self._shown_classes(), bitorder="little")
        radius = self.settings.supersample * _dome_radius(view)
        return np.array(
            [
                (
                    bits,
                    ramp,
                    self._coloring.eye_dome,
                    radius,
                    self._palette[COLORINGS.index(self.coloring)],
                )
            ],
            _LOOK,
        )


def _dome_radius(view: View) -> int:
    """In pixels. At most it reaches across the margin of a poster's tile."""
    return min(max(round(view.whole.size[1] / 720), 1), 8)
