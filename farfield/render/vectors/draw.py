"""Draws `vectors`: draped by one compute shader, or as rectangles at their own heights."""

from copy import copy
from typing import Any

import numpy as np

from farfield.aliases import Array, Row
from farfield.catalog.anchors import Anchors
from farfield.catalog.colors import rgba
from farfield.catalog.ground import GroundProbe
from farfield.catalog.layout import picture_scale
from farfield.catalog.legend import Legend
from farfield.catalog.scene import Scene
from farfield.catalog.vectors.model import Vectors, lengths_of
from farfield.catalog.vectors.payload import (
    DOT,
    FAN,
    FILL,
    LINE,
    MARKER,
    OUTLINE,
    POOL,
    ROLES,
    VECTOR_BYTES,
    VectorTile,
    with_boxes,
)
from farfield.catalog.vectors.style import VectorStyle, attributes_of, style_findings
from farfield.catalog.vectors.tiles import VectorTree
from farfield.errors import UsageError
from farfield.lod.camera import View
from farfield.lod.records import Rules
from farfield.render.base import takes_drapes
from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources
from farfield.render.drapes import Draper
from farfield.render.layouts import material_bits
from farfield.render.pools import BufferPool
from farfield.render.render_pass import Pass
from farfield.render.vectors.labels import LabelSource
from farfield.render.vectors.picking import VectorPicker
from farfield.vk.device import Device
from farfield.vk.pipelines import Kernel

_SHADERS = "vectors/standing"
STANDING = Drawing(_SHADERS, _SHADERS, _SHADERS, two_sided=True, by_vertex=False)
FRINGE = Kernel("vectors/fringe.comp")
MARKERS = ("circle", "square", "diamond", "triangle")
MARKER_REACH = 1.6
"""The tip of a triangle, over the radius of a circle of its area."""
BARE, SURFACE, SCAN, SOLID = range(4)
THINNING_PIXELS = 1 / 8
"""How large the grid that left features out may look, where features differ in style."""
_HITS_IN_A_CROWD = 8


class VectorsPass(Pass[Vectors]):
    pools = (BufferPool(POOL),)
    order = 9
    weight = 0.5
    arena_bytes = 1 << 13

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        self._attributes = attributes_of(scene, name)
        self._stored = {role for shape in self.entry.info["shapes"] for role in ROLES[shape]}
        if not self.entry.info["without_height"]:
            self._stored.discard(DOT)
        self._style = VectorStyle(self.declaration, self._attributes)
        self._tree = VectorTree(scene, name)
        self._labels = LabelSource(self._tree)
        self._parameters: tuple[object, Array] = None, np.zeros(0)

    @property
    def style(self) -> VectorStyle:
        if self._style.keys is not self.declaration:
            self._style = VectorStyle(self.declaration, self._attributes)
        return self._style

    def check_looks(self, declaration: Vectors) -> None:
        for finding in style_findings(declaration, self._attributes):
            raise UsageError(f"{self.name}.{finding.key[0]}: {finding.message}")

    @property
    def decoding(self) -> object:
        return self.style.baked

    def decode(self, part: Row, data: bytes) -> Array:
        style = self.style
        return with_boxes(style.styled(VectorTile(part, data)), style.roles - style.standing)

    def rules(self) -> Rules:
        style, scale = self.style, self._scale
        return Rules(
            casts_shadows=False,
            draped=bool(self._draped),
            error_scale=0.75,
            texel_pixels=THINNING_PIXELS if style.by_feature else 1e9,
            overhang_pixels=3 + scale * self._reach()[0],
        )

    def drawings(self) -> list[Drawing]:
        return [STANDING] if self.style.standing & self._stored else []

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        canvas.drape(chosen)
        if not self.drawings():
            return
        count, _, triangles, markers = chosen.parts(0)["shape"].astype(np.int64).T
        first = triangles if LINE in self.style.standing else count - markers
        records = np.zeros((len(chosen), 4), np.uint32)
        records[:, :3] = chosen.origins.astype(np.float32).view(np.uint32)
        records[:, 3] = chosen.places(0) // VECTOR_BYTES + 2 * first
        sources = Sources(self.stores[POOL], VECTOR_BYTES, parameters=self._block())
        canvas.draw(STANDING, sources, chosen, records, count=2 * (count - first))

    @property
    def drape_order(self) -> float:
        return self.declaration.order

    def lies_on(self, other: Pass[Any]) -> bool:
        """Itself too, for the fringe of what is at its own height."""
        name = other.declaration.stands_in_for() or other.name
        return other is self or name in (self.declaration.on or ())

    def drape_kernels(self) -> list[Kernel]:
        return [self._draping] * bool(self._draped) + [FRINGE] * len(self.drawings())

    def drape(self, draper: Draper, chosen: SelectedNodes) -> None:
        passes, materials = draper.buffer.engine.passes, draper.buffer.materials.values()
        shown = [passes[each.layer] if takes_drapes(each) else None for each in materials]
        sorts, pool = [BARE, *map(self._sort_of, shown)], self.stores[POOL]
        job = draper.job(self._block(draper.scale / draper.samples))
        job = job._replace(pool_0=pool.address, last_vertex=pool.size // VECTOR_BYTES - 1)
        if self._draped and any(sorts):
            draping = job._replace(
                pool_1=draper.keep(_node_table(chosen)),
                indices=draper.keep(np.array(sorts, np.uint32)),
                draw_count=len(chosen),
                material=material_bits(n for n, sort in enumerate(sorts) if sort != BARE),
                tint=material_bits(n for n, sort in enumerate(sorts) if n and sort in (BARE, SCAN)),
                end=not draper.lowest,
            )
            draper.run(self._draping, draping)
        for material in (number for number, each in enumerate(shown, 1) if each is self):
            draper.run(FRINGE, job._replace(material=material, tint=material_bits([material])))

    @property
    def _draping(self) -> Kernel:
        keys, roles = self.declaration, self._draped
        stroked, dotted = bool(roles & {LINE, OUTLINE}), bool(roles & {DOT, MARKER})
        measured, casings = self.style.width.in_metres, self.style.casings
        constants = (
            *(FILL in roles, stroked and not measured, stroked and measured, dotted),
            bool((stroked and casings[0]) or (dotted and casings[1])),
            *(keys.dash is not None, keys.color_by is not None),
            stroked and not (measured or dotted or keys.dash or keys.color_by or keys.width_by),
        )
        in_step = self.device.software and self.device.least_subgroup >= FAN
        return Kernel(f"vectors/drape{'_in_step' * in_step}.comp", constants)

    def legend(self) -> Legend | None:
        keys = self.declaration
        if not (keys.color_by or self.layout.legend or isinstance(keys.legend, str)):
            return None
        return self.style.legend(self.name, self.entry.info["shapes"])

    @property
    def has_labels(self) -> bool:
        return self.declaration.label is not None

    def labels(self, view: View) -> Anchors | None:
        return self._labels.anchors(view, self.style) if self.has_labels else None

    def picker(self, ground: GroundProbe) -> VectorPicker:
        entries, on = self.scene.manifest.representations, self.declaration.on or ()
        probe = copy(ground)  # which shares the tiles that it has read
        probe.layers = on
        on_ground = all(entries[name].declaration.shows == "ground" for name in on)
        return VectorPicker(
            self._tree,
            self.style,
            self._scale / self.settings.size[0],
            probe if on_ground else None,
        )

    @property
    def _scale(self) -> float:
        """Of sizes in pixels. They shrink only in a picture that is enlarged again."""
        return max(picture_scale(self.settings.size), 1 / self.settings.enlargement)

    @property
    def _draped(self) -> set[int]:
        return self.style.roles - self.style.standing & self._stored

    def _sort_of(self, other: Pass[Any] | None) -> int:
        if other is None or other is self or not self.lies_on(other):
            return BARE
        return {"ground": SURFACE, "solids": SOLID}.get(other.declaration.shows, SCAN)

    def _reach(self) -> tuple[float, float]:
        """How far from a primitive it may be drawn: pixels, and metres beside those."""
        style, reach = self.style, [0.0, 0.0]
        sizings = (style.width, 1.0, {LINE, OUTLINE}), (style.size, MARKER_REACH, {DOT, MARKER})
        for (sizing, factor, roles), casing in zip(sizings, self.style.casings, strict=True):
            if roles & style.roles & self._stored:
                half = sizing.largest / 2
                pixels, metres = (0.5, half) if sizing.in_metres else (half, 0.0)
                reach = [max(reach[0], factor * (pixels + casing)), max(reach[1], factor * metres)]
        return reach[0], reach[1]

    def _block(self, scale: float = 1.0) -> Array:
        """`Style` of spirv/vectors/style.glsl, and the palette."""
        keys, style = self.declaration, self.style
        scale *= self._scale
        if self._parameters[0] == (style, scale):
            return self._parameters[1]
        rows = [
            (
                each.unit / 2 * (1 if each.in_metres else scale),
                each.in_metres,
                casing * scale,
                scale / 2,
            )
            for each, casing in zip((style.width, style.size), self.style.casings, strict=True)
        ]
        dash = (0.0, 0.0, 0.0, 0.0)
        if keys.dash:
            (drawn, in_metres), (gap, _) = lengths_of(keys.dash)
            dash = (
                (drawn + gap) * (1 if in_metres else scale),
                drawn / (drawn + gap),
                in_metres,
                0,
            )
        colours = (
            np.array(
                [
                    rgba(keys.casing or "none"),
                    rgba(keys.casing or "white"),
                    rgba(keys.fill or "none"),
                ]
            )
            / 255
        )
        colours[2] -= style.fills_by_class
        pixels, metres = self._reach()
        mixing = keys.opacity, keys.fill_opacity, keys.shade is True, keys.shade is not False
        hits = _HITS_IN_A_CROWD * (8 if keys.color_by else 1)
        shape = MARKERS.index(keys.marker) if keys.marker in MARKERS else 0
        reach = pixels * scale, metres, hits, shape
        numbers = np.array([*rows, dash, *colours, mixing, reach], np.float32)
        block = np.concatenate([numbers.view(np.uint8).ravel(), style.palette.ravel()])
        self._parameters = (style, scale), block
        return block


def _node_table(chosen: SelectedNodes) -> Array:
    """See `visit_nodes` of spirv/vectors/walk.glsl. A node's box has its middle at the origin."""
    nodes, origins = chosen.nodes, chosen.origins[:, :2]
    radii = np.maximum(nodes["high"] - nodes["origin"], nodes["origin"] - nodes["low"])[:, :2]
    firsts = np.arange(0, len(chosen), FAN)
    low = np.minimum.reduceat(origins - radii, firsts)
    high = np.maximum.reduceat(origins + radii, firsts)
    start = FAN * -(-len(firsts) // FAN)
    boxes = np.full((start + FAN * len(firsts), 4), -1e30, np.float32)
    boxes[: len(firsts)] = np.hstack([low + high, high - low]) / 2
    boxes[start : start + len(chosen)] = np.hstack([origins, radii])
    parts = np.column_stack([chosen.places(0) // VECTOR_BYTES, chosen.parts(0)["shape"][:, 0]])
    return np.concatenate([boxes.view(np.uint32).ravel(), parts.astype(np.uint32).ravel()])
