"""Draws terrain tiles: pooled meshes, normal maps and imagery."""

import numpy as np

from farfield.aliases import Floats, Floats32
from farfield.catalog.scene import Scene
from farfield.catalog.terrain.model import Terrain
from farfield.lod.records import Rules
from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources
from farfield.render.pools import BufferPool, TexturePool
from farfield.render.render_pass import Pass
from farfield.render.terrain import colours
from farfield.render.terrain.paving import paving_of
from farfield.vk.device import Device
from farfield.vk.memory import Image, Sampling
from farfield.vk.pipelines import Texture
from farfield.vk.uploads import filled_buffer, upload

GEOMETRY, NORMALS, COLOUR = range(3)
VERTEX_BYTES = 8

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
        self._tables = [filled_buffer(device, table) for table in colours.tables()]
        self._paving = paving_of(scene) if self.declaration.imagery is None else None
        shares = self._paving.shares if self._paving else np.zeros((1, 1), np.uint8)
        paving = Image(device, "R8_UNORM", (shares.shape[1], shares.shape[0]), layers=1)
        upload(paving, [shares])
        self.resources = [Texture(paving)]

    def rules(self) -> Rules:
        return Rules(depth_slots=1 << GEOMETRY, fade=self.level_fade)

    def drawings(self) -> list[Drawing]:
        switches = self.declaration.imagery, self.settings.sea_level, self._paving
        constants = tuple(int(each is not None) for each in switches)
        return [Drawing("terrain/terrain", "terrain/terrain", surface_constants=constants)]

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        chosen = chosen.having(GEOMETRY)
        nodes, places, origins = chosen.nodes, chosen.places(slice(0, 3)), chosen.origins
        # The origin and the error; the scale; from a position to each texture; their layers.
        tiles = np.zeros((len(chosen), 2 if canvas.shadow else 5, 4), np.float32)
        tiles[:, 0, :3], tiles[:, 0, 3], tiles[:, 1, :3] = origins, nodes["error"], nodes["scale"]
        pool, (drawing,) = self.stores["geometry"], self.drawings()
        sources = Sources(pool, VERTEX_BYTES, pool, 16)
        vertices, indices, skirt, _ = chosen.parts(GEOMETRY)["shape"].T
        if not canvas.shadow:
            stored = nodes["extra"][:, :8].reshape(-1, 2, 4)
            scales = stored[..., :2] / nodes["scale"][:, None, :2]
            tiles[:, 2:4, :2] = scales
            tiles[:, 2:4, 2:] = stored[..., 2:] - origins[:, None, :2] * scales
            tiles[:, 4, 0] = places[:, NORMALS]
            tiles[:, 4, 1] = np.where(chosen.has(COLOUR), places[:, COLOUR], -1)
            table, palette = self._palette(canvas.view.eye)
            sources = sources._replace(table=self._tables[table], parameters=palette)
            drawing = drawing._replace(two_sided=self._shows_underside(canvas))
            indices = indices + skirt
        first = (places[:, GEOMETRY] + vertices * VERTEX_BYTES) // 2
        vertex = places[:, GEOMETRY] // VERTEX_BYTES
        canvas.draw(drawing, sources, chosen, tiles, count=indices // 3, first=first, vertex=vertex)

    def _shows_underside(self, canvas: Canvas) -> bool:
        """A ray gets under the surface only through a void, or past the data's edge."""
        west, south, _, east, north, _ = self.entry.bounds or (0.0,) * 6
        x, y, _ = canvas.view.eye
        return self.entry.info["void_share"] > 0 or not (west <= x <= east and south <= y <= north)

    def _palette(self, eye: Floats) -> tuple[int, Floats32]:
        """Its table of colours, and the parameters of its surface."""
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
        return table, np.array([*to_column, *to_paving, sea, 0, 0, 0], np.float32)
