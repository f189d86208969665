"""Draws terrain tiles: one indirect draw over pooled meshes, normal maps and imagery."""

import numpy as np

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
# The colours end in snow, which only real mountains should reach.
LEAST_RELIEF = 3000.0


class TerrainPass(Pass[Terrain]):
    pools = (
        BufferPool("geometry", weight=6),
        TexturePool("normals", "R8G8_UNORM"),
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
        tiles[:, 16] = np.maximum(nodes["error"], nodes["extra"][:, 8])
        vertices, surface, skirt, _ = chosen.parts(GEOMETRY)["shape"].T
        canvas.bind(PROGRAM._replace(constants=(int(self.declaration.imagery is not None),)))
        canvas.push(self._ramp(float(canvas.view.eye[2])))
        canvas.vertices(self.stores["geometry"], canvas.stream(tiles))
        canvas.indices(self.stores["geometry"])
        canvas.draw_indexed(
            count=surface if canvas.shadow else surface + skirt,
            first=(places[:, GEOMETRY] + vertices * VERTEX_BYTES) // 2,
            vertex=places[:, GEOMETRY] // VERTEX_BYTES,
        )

    def _ramp(self, eye_height: float) -> np.ndarray[tuple[int], np.dtype[np.float32]]:
        _, _, low, _, _, high = self.entry.bounds or (0.0,) * 6
        start = max(low, 0.0) if high > 0 else low
        # Dry land that is level with the sea, as in a town's surface model, has no hills beside it.
        sea = 0.05 if high > 200 else -1e9
        return np.array(
            [start - eye_height, 1 / max(high - start, LEAST_RELIEF), sea - eye_height], np.float32
        )


PASS = TerrainPass
