"""Draws terrain tiles: one indirect draw over pooled meshes, normal maps and imagery."""

import numpy as np

from farfield.aliases import Floats, Floats32
from farfield.catalog.scene import Scene
from farfield.catalog.terrain.model import Terrain
from farfield.lod.records import Rules
from farfield.render.pools import BufferPool, TexturePool
from farfield.render.render_pass import Canvas, Pass, SelectedNodes
from farfield.render.terrain import colours
from farfield.render.terrain.paving import paving_of
from farfield.vk.device import Device
from farfield.vk.memory import Image, Sampling
from farfield.vk.pipelines import Program, Texture, VertexInput
from farfield.vk.uploads import upload

GEOMETRY, NORMALS, COLOUR = range(3)
FADING, PAVED = 1, 2
VERTEX_BYTES = 8
VECTOR = "R32G32B32A32_SFLOAT"
PROGRAM = Program(
    "terrain/terrain.vert",
    "terrain/terrain.frag",
    (
        VertexInput(("R16G16B16A16_UINT",)),
        VertexInput((*[VECTOR] * 4, "R32G32B32_SFLOAT"), per_instance=True),
    ),
)

HILLS = 200.0
"""Metres of relief from which belts of vegetation show the land better than a tint."""


class TerrainPass(Pass[Terrain]):
    pools = (
        BufferPool("geometry", weight=6),
        TexturePool("normals", "R8G8B8A8_UNORM"),
        TexturePool("colour", "BC1_RGBA_SRGB_BLOCK", sampling=Sampling(anisotropic=True), weight=2),
    )
    order = 10  # buildings hide more ground than ground hides buildings

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        tables = colours.tables()
        image = Image(device, "R8G8B8A8_UNORM", (colours.COLUMNS, colours.ROWS), layers=len(tables))
        upload(image, tables)
        self._paving = paving_of(scene) if self.declaration.imagery is None else None
        shares = self._paving.shares if self._paving else np.zeros((1, 1), np.uint8)
        paving = Image(device, "R8_UNORM", (shares.shape[1], shares.shape[0]), layers=1)
        upload(paving, [shares])
        self.resources = [Texture(image, Sampling()), Texture(paving, Sampling())]

    def rules(self) -> Rules:
        return Rules(depth_slots=1 << GEOMETRY, fade=self.level_fade)

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        if not (meshed := chosen.has(GEOMETRY)).all():
            chosen = chosen[meshed]
        # Discarding costs the early depth test, and paving a lookup: only some tiles need them.
        variants = FADING * chosen.fading
        if paving := self._paving:
            low, high = chosen.nodes["low"][:, :2], chosen.nodes["high"][:, :2]
            variants += PAVED * ((low < paving.high) & (high > paving.low)).all(axis=1)
        if canvas.depth_only or not variants.any():
            self._draw(canvas, chosen, 0)
            return
        for variant in dict.fromkeys(variants.tolist()):  # the nearest tile's variant first
            self._draw(canvas, chosen[variants == variant], variant)

    def _draw(self, canvas: Canvas, chosen: SelectedNodes, variant: int) -> None:
        nodes, places = chosen.nodes, chosen.places(slice(0, 3))
        tiles = np.empty((len(chosen), 19), np.float32)
        tiles[:, 0:3], tiles[:, 3] = chosen.origins(canvas.view), places[:, NORMALS]
        tiles[:, 4:7] = nodes["scale"]
        tiles[:, 7] = np.where(chosen.has(COLOUR), places[:, COLOUR], -1)
        tiles[:, 8:16] = nodes["extra"][:, :8]
        tiles[:, 16], tiles[:, 17:] = nodes["error"], chosen.choices["fade"]
        vertices, surface, skirt, _ = chosen.parts(GEOMETRY)["shape"].T
        switches = self.declaration.imagery is not None, self.settings.sea_level is not None
        program = PROGRAM._replace(
            constants=(*map(int, switches), variant & FADING, variant & PAVED)
        )
        canvas.bind(program._replace(cull="NONE") if self._shows_underside(canvas) else program)
        canvas.push(self._palette(canvas.view.eye))
        canvas.vertices(self.stores["geometry"], canvas.stream(tiles))
        canvas.indices(self.stores["geometry"])
        canvas.draw_indexed(
            count=surface if canvas.shadow else surface + skirt,
            first=(places[:, GEOMETRY] + vertices * VERTEX_BYTES) // 2,
            vertex=places[:, GEOMETRY] // VERTEX_BYTES,
        )

    def _shows_underside(self, canvas: Canvas) -> bool:
        """A ray gets under the surface only through a void, or past the data's edge."""
        west, south, _, east, north, _ = self.entry.bounds or (0.0,) * 6
        x, y, _ = canvas.view.eye
        return self.entry.info["void_share"] > 0 or not (west <= x <= east and south <= y <= north)

    def _palette(self, eye: Floats) -> Floats32:
        """The shader's `Palette` block."""
        _, _, low, _, _, high = self.entry.bounds or (0.0,) * 6
        place, terrain = self.scene.manifest.place, self.declaration
        if high - low < HILLS and not terrain.snow_line:
            table, floor, span, ragged = colours.LOWLAND, low, max(high - low, 1.0), 0.0
        else:
            snow = terrain.snow_line or colours.snow_line(high, place.latitude if place else None)
            table, floor, span, ragged = colours.BELTS, 0.0, colours.TOP * snow, 1 / colours.TOP
        # Dry land that is level with the sea, as in a town's model, has no hills beside it.
        sea = terrain.sea_level is not None or high > HILLS
        # Shaded sides and gullies break up the belts, as they do on a real mountain.
        to_column = 0.05 * ragged, 0.11 * ragged, 1 / span, (eye[2] - floor) / span
        to_paving = np.zeros(4)
        if paving := self._paving:
            size = paving.high - paving.low
            to_paving[:2], to_paving[2:] = 1 / size, (eye[:2] - paving.low) / size
        return np.array([*to_column, *to_paving, table, sea], np.float32)
