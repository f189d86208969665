"""Draws terrain tiles: pooled meshes, normal maps and imagery."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from farfield.aliases import Array, Box, Floats, Floats32, Row, Rows
from farfield.catalog.colors import rgba
from farfield.catalog.ground import Covers
from farfield.catalog.layout import picture_scale
from farfield.catalog.legend import Legend
from farfield.catalog.scene import Scene
from farfield.catalog.terrain import natural_colours
from farfield.catalog.terrain.coloring import terrain_legend, terrain_ramp
from farfield.catalog.terrain.model import Terrain
from farfield.catalog.terrain.natural_colours import HILLS
from farfield.errors import CatalogError
from farfield.jit import borrowing
from farfield.lod.records import Foot, Rules
from farfield.render.base import SIDES, box_outline, foot_under, shown_bounds
from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources
from farfield.render.draw_tables import SPAN, NodeRows
from farfield.render.pools import BufferPool, TexturePool
from farfield.render.render_pass import Pass
from farfield.render.terrain.block import Block, whole_outline
from farfield.render.terrain.paving import paving_of
from farfield.render.terrain.pieces import has_pieces, make_pieces
from farfield.vk.device import Device
from farfield.vk.memory import Image, Sampling
from farfield.vk.pipelines import Texture
from farfield.vk.uploads import filled_buffer, upload

if TYPE_CHECKING:
    from farfield.catalog.cover import Cover
    from farfield.render.terrain.hole import Hole

GEOMETRY, NORMALS, COLOUR = range(3)
VERTEX_BYTES = 8

CONTOUR_ERROR = 0.25, 0.7
"""Shares of the threshold, in stills and in motion. A gentle slope magnifies a contour's error."""
UNPAVED, PAVED, PLAIN_TOWN, PLAIN = range(4)
_COLORINGS = None, "height", "slope", "aspect"


class TerrainPass(Pass[Terrain]):
    pools = (
        BufferPool("geometry", weight=6),
        TexturePool("normals", "R8G8B8A8_UNORM"),
        TexturePool("colour", "BC1_RGBA_SRGB_BLOCK", sampling=Sampling(anisotropic=True), weight=2),
    )
    order = 10  # buildings hide more ground than ground hides buildings

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        self._tables = [filled_buffer(device, table) for table in natural_colours.tables()]
        self._paving = paving_of(scene) if self.declaration.imagery is None else None
        shares = self._paving.shares if self._paving else np.zeros((1, 1), np.uint8)
        declared = {n: each.declaration for n, each in scene.manifest.representations.items()}
        layers = [shares]
        if self._paving and any(each.drapes for each in declared.values()):
            layers.append(self._paving.town())
        paving = Image(device, "R8_UNORM", (shares.shape[1], shares.shape[0]), layers=len(layers))
        upload(paving, layers)
        self._block = Block(voids=self.entry.info["void_share"] > 0)
        self.resources = [Texture(paving)]
        self._covering = Covers(scene)
        self._holes: dict[Cover, Hole] = {}
        self._hole: Hole | None = None
        self.restyle(declared)
        self.show_with(declared)

    def restyle(self, declarations: Mapping[str, Any]) -> None:
        super().restyle(declarations)
        self._covering.looks = declarations
        _, _, low, _, _, high = self.entry.bounds or (0.0,) * 6
        self._ramp = terrain_ramp(self.declaration, (low, high))
        entries = self.scene.manifest.representations
        self._covers = [
            name for name, each in declarations.items() if each.covers_ground(entries[name].info)
        ]

    def show_with(self, layers: Collection[str]) -> None:
        cover = self._covering.of(layers) if self.name in layers else None
        if cover and cover not in self._holes:
            from farfield.render.terrain.hole import Hole

            self._holes[cover] = Hole(self.scene, self.name, cover, self.device)
        self._hole = self._holes[cover] if cover else None

    def legend(self) -> Legend | None:
        wanted = self._ramp or self.layout.legend or isinstance(self.declaration.legend, str)
        if not wanted or self.declaration.legend is False:
            return None
        return terrain_legend(self.declaration, self._ramp)

    def decode(self, part: Row, data: bytes) -> Array:
        decoded = super().decode(part, data)
        if part["pool"] == b"geometry":
            self._block.note(part, decoded.view(np.uint16))
            make_pieces(decoded.view(np.uint16), *part["shape"][:2].tolist())
        return decoded

    def rules(self) -> Rules:
        foot = self._foot if self.layout.base == "solid" else Foot()
        rules = Rules(depth_slots=1 << GEOMETRY, fade=self.level_fade, foot=foot)
        if not self.declaration.contours:
            return rules
        share = CONTOUR_ERROR[self.settings.moving]
        return replace(rules, error_scale=share, texel_pixels=rules.texel_pixels / share)

    def outline(self) -> Floats:
        if self.entry.info["void_share"] > 0:
            with suppress(CatalogError, ValueError):  # drawing reports the damage
                if len(found := whole_outline(self.scene, self.entry)):
                    return found
        bounds = self.entry.bounds or (0.0,) * 6
        return box_outline(bounds[:2], bounds[3:5])

    @cached_property
    def _foot(self) -> Foot:
        return foot_under(self.outline(), shown_bounds(self.scene)[2])

    def drawings(self) -> list[Drawing]:
        ground = self._ground()
        around_hole = self._hole.drawings(ground) if self._hole else ()
        return [ground, *[SIDES] * (self.layout.base == "solid"), *around_hole]

    def _ground(self) -> Drawing:
        terrain = self.declaration
        constants = (
            *(int(each is not None) for each in (terrain.imagery, self.settings.sea_level)),
            *(self._bare_ground(), _COLORINGS.index(terrain.color_by)),
            *(int(terrain.shade), int(bool(terrain.contours))),
        )
        shaders, pieces = "terrain/terrain", self.settings.uses("occlusion")
        return Drawing(shaders, shaders, surface_constants=constants, pieces=pieces)

    def draw_own(self, canvas: Canvas) -> None:
        if self._hole:
            # Analyses and bakes have no base, and must not take a floor for ground.
            self._hole.draw_walls(canvas, floored=self.layout.base != "none")

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        tiles = np.zeros((len(chosen), 2 if canvas.shadow else 5, 4), np.float32)
        spans = np.zeros(len(chosen), SPAN)
        _describe(chosen.rows, tiles, spans)
        pool, drawing, sides = self.stores["geometry"], self._ground(), self.layout.base == "solid"
        sources = Sources(pool, VERTEX_BYTES, pool, 16)
        if not canvas.shadow:
            table, palette = self._palette(canvas.view.eye.tolist())
            sources = Sources(pool, VERTEX_BYTES, pool, 16, self._tables[table], palette)
            if self._shows_underside(canvas):
                drawing = drawing._replace(two_sided=True)
        if self._hole:
            self._hole.draw_tiles(canvas, drawing, sources, chosen, tiles, spans)
        else:
            canvas.draw_spans(drawing, sources, chosen, canvas.keep(tiles), spans)
        if sides and not canvas.shadow and (drawing.two_sided or canvas.view.orthographic):
            self._block.draw(canvas, chosen, self._foot.height)

    def _bare_ground(self) -> int:
        """What is made up where there is no imagery."""
        if not self.layout.invented_detail:
            return PLAIN
        return UNPAVED if not self._paving else PLAIN_TOWN if self._covered_box() else PAVED

    def _covered_box(self) -> Box | None:
        """Around the shown layers that say what the ground is."""
        shown, entries = self.settings.layers, self.scene.manifest.representations
        names = (name for name in self._covers if shown is None or name in shown)
        if not (boxes := [box for name in names if (box := entries[name].bounds)]):
            return None
        west, south, _, east, north, _ = zip(*boxes, strict=True)
        return min(west), min(south), max(east), max(north)

    def _shows_underside(self, canvas: Canvas) -> bool:
        """A ray gets under the surface only through a void, or past the data's edge."""
        west, south, _, east, north, _ = self.entry.bounds or (0.0,) * 6
        x, y, _ = canvas.view.eye.tolist()
        return self.entry.info["void_share"] > 0 or not (west <= x <= east and south <= y <= north)

    def _palette(self, eye: Sequence[float]) -> tuple[int, Floats32]:
        """Its table of colours, and the parameters of its surface."""
        left, _, low, right, _, high = self.entry.bounds or (0.0,) * 6
        place, terrain = self.scene.manifest.place, self.declaration
        latitude = place.latitude if place else None
        table, floor, span, ragged = natural_colours.fitted(low, high, terrain.snow_line, latitude)
        # Seen from afar, a narrower range would show the rounding of depth.
        span = max(span, (right - left) / 10_000)
        # Dry land that is level with the sea, as in a town's model, has no hills beside it.
        sea = terrain.sea_level is not None or (high > HILLS and self.layout.invented_detail)
        # Shaded sides and gullies break up the belts, as they do on a real mountain.
        to_column = 0.05 * ragged, 0.11 * ragged, 1 / span, (eye[2] - floor) / span
        to_paving = 0.0, 0.0, 0.0, 0.0
        if paving := self._paving:
            (west, south), (east, north) = paving.low.tolist(), paving.high.tolist()
            width, height = east - west, north - south
            to_paving = 1 / width, 1 / height, (eye[0] - west) / width, (eye[1] - south) / height
        covered = np.subtract(self._covered_box() or (0.0,) * 4, [*eye[:2], *eye[:2]])
        own = np.array([*to_column, *to_paving, sea, 0, 0, 0, *covered], np.float32)
        return table, np.concatenate([own, self._thematic(eye[2])])

    def _thematic(self, height: float) -> Floats32:
        """The parameters of `spirv/terrain/thematic.glsl`, for an eye at this height."""
        terrain, ramp = self.declaration, self._ramp
        numbers = np.zeros((3, 4), np.float32)
        if interval := terrain.contours:
            every = terrain.index_contours
            width = terrain.contour_width * max(picture_scale(self.settings.size), 1.0)
            shift = height / interval % max(every, 1)
            numbers[1] = 1 / interval, shift, every and 1 / every, width
            numbers[2] = np.divide(rgba(terrain.contour_color), 255)
        if not ramp:
            return numbers.ravel()
        steps = len(ramp.colors) / (ramp.high - ramp.low)
        start = ramp.low - height * (terrain.color_by == "height")
        numbers[0, :3] = steps, -start * steps, terrain.opacity
        words = np.concatenate([numbers.view(np.uint32).ravel(), ramp.colors.view(np.uint32)[:, 0]])
        return words.view(np.float32)


@borrowing
def _describe(chosen: NodeRows, tiles: Floats32, spans: Rows) -> None:
    """A tile has its origin and error, and its scale and first skirt, or -1 if it has no pieces.

    All that a shadow needs ends there. Then come the maps from a position to each texture, and the
    textures' layers.
    """
    for index, choice in enumerate(chosen.choices):
        if not choice.slots >> GEOMETRY & 1:
            continue
        node, eye = chosen.nodes[choice.row], chosen.eyes[chosen.views[index]]
        tile, span = tiles[index], spans[index]
        for axis in range(3):
            tile[0, axis], tile[1, axis] = node.origin[axis] - eye[axis], node.scale[axis]
        tile[0, 3] = node.error
        counts = chosen.parts[node.parts[GEOMETRY]][
            "shape"
        ]  # of vertices, indices, and the skirt's
        place = chosen.part_state[node.parts[GEOMETRY]].place
        span.first, span.vertex = (place + counts[0] * VERTEX_BYTES) // 2, place // VERTEX_BYTES
        span.count = counts[1] // 3
        tile[1, 3] = span.count if has_pieces(counts[0], counts[1] + counts[2]) else -1
        if len(tile) == 2:
            continue
        span.count = (counts[1] + counts[2]) // 3
        for texture in range(2):
            for axis in range(2):
                scale = node.extra[4 * texture + axis] / node.scale[axis]
                shift = node.extra[4 * texture + 2 + axis] - (node.origin[axis] - eye[axis]) * scale
                tile[2 + texture, axis], tile[2 + texture, 2 + axis] = scale, shift
        tile[4, 0] = chosen.part_state[node.parts[NORMALS]].place
        tile[4, 1] = (
            chosen.part_state[node.parts[COLOUR]].place if choice.slots >> COLOUR & 1 else -1
        )
