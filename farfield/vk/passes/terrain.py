"""Draws terrain tiles: one indirect draw over pooled meshes, normal maps and imagery."""

import numpy as np
from numpy.typing import NDArray

from farfield.catalog.kinds.terrain import Terrain
from farfield.lod.records import Rules
from farfield.vk.drawing import Canvas, Chosen, Pass
from farfield.vk.memory import Sampling
from farfield.vk.pipelines import Input, Program
from farfield.vk.pools import BufferPool, TexturePool

GEOMETRY, NORMALS, COLOUR = range(3)
VERTEX_BYTES = 8
VECTOR = "R32G32B32A32_SFLOAT"
PROGRAM = Program(
    "terrain.vert",
    "terrain.frag",
    (Input(("R16G16B16A16_UINT",)), Input((*[VECTOR] * 4, "R32_SFLOAT"), per_instance=True)),
)

SNOW_BY_LATITUDE = (0, 28, 36, 46, 60, 70, 90), (4800, 5400, 4000, 2900, 1500, 900, 300)
LOWEST_CAP = 2600.0
HILLS = 200.0


class TerrainPass(Pass[Terrain]):
    pools = (
        BufferPool("geometry", weight=6),
        TexturePool("normals", "R8G8B8A8_UNORM"),
        TexturePool("colour", "BC1_RGBA_SRGB_BLOCK", sampling=Sampling(anisotropic=True), weight=2),
    )
    order = 10  # buildings hide more ground than ground hides buildings

    def rules(self) -> Rules:
        return Rules(depth_slots=1 << GEOMETRY)

    def draw(self, canvas: Canvas, chosen: Chosen) -> None:
        if not (meshed := chosen.has(GEOMETRY)).all():
            chosen = chosen[meshed]
        nodes, places = chosen.nodes, chosen.places(slice(0, 3))
        tiles = np.empty((len(chosen), 17), np.float32)
        tiles[:, 0:3], tiles[:, 3] = chosen.origins(canvas.view), places[:, NORMALS]
        tiles[:, 4:7], tiles[:, 7] = (
            nodes["scale"],
            np.where(chosen.has(COLOUR), places[:, COLOUR], -1),
        )
        tiles[:, 8:16] = nodes["extra"][:, :8]
        tiles[:, 16] = nodes["error"]
        vertices, surface, skirt, _ = chosen.parts(GEOMETRY)["shape"].T
        program = PROGRAM._replace(constants=(int(self.declaration.imagery is not None),))
        canvas.bind(program._replace(cull="NONE") if self._shows_underside(canvas) else program)
        canvas.push(self._palette(float(canvas.view.eye[2])))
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

    def _palette(self, eye_height: float) -> NDArray[np.float32]:
        """The shader's `Palette` block."""
        _, _, low, _, _, high = self.entry.bounds or (0.0,) * 6
        place, terrain = self.scene.manifest.place, self.declaration
        snow = terrain.snow_line or snow_line(high, place.latitude if place else None)
        # Dry land that is level with the sea, as in a town's model, has no hills beside it.
        sea = terrain.sea_level is not None or high > HILLS
        relief = max(high - low, 1.0)
        lowland = float(np.interp(relief, (HILLS / 2, 4 * HILLS), (1.0, 0.0)))
        block = [1 / snow, eye_height / snow, 1 / relief, (eye_height - low) / relief, lowland]
        return np.array([*block, sea], np.float32)


def snow_line(summit: float, latitude: float | None) -> float:
    """That of spring: high ranges keep a cap of snow, and low ones have none."""
    climate = np.interp(abs(latitude), *SNOW_BY_LATITUDE) if latitude is not None else np.inf
    return float(min(climate, max(0.78 * summit, LOWEST_CAP)))


PASS = TerrainPass
