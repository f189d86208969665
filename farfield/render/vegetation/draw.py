"""Draws plants: instanced geometry, billboards, slices and canopy tiles (Colditz et al. 2005)."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Bytes, Row
from farfield.catalog.scene import Scene, open_shard
from farfield.catalog.vegetation import payload, plant_models
from farfield.catalog.vegetation.model import Vegetation
from farfield.catalog.vegetation.payload import CANOPY_SHAPE, Extra, VegetationLevel
from farfield.catalog.vegetation.plots import PLANT
from farfield.catalog.vegetation.slices import SHEET_SHAPE, ModelSprites
from farfield.lod.records import ALL_SLOTS, Rules
from farfield.render.pools import HostPool, TexturePool
from farfield.render.render_pass import Canvas, Pass, SelectedNodes
from farfield.render.vegetation import far_tiles, plant_levels
from farfield.render.vegetation.plant_levels import PlantLevelSelector
from farfield.vk.commands import Slice
from farfield.vk.device import Device
from farfield.vk.memory import Buffer, Image, Sampling
from farfield.vk.pipelines import Program, Texture, VertexInput
from farfield.vk.uploads import upload

_RGBA = "R8G8B8A8_UNORM"
_VECTOR, _TRIPLE, _PAIR = "R32G32B32A32_SFLOAT", "R32G32B32_SFLOAT", "R32G32_SFLOAT"
_BATCH = 128
_SHADOW_COARSENING = 3.0
"""A shadow is seen blurred and flattened, so its caster's texels may be this much larger."""


def _program(number: int, name: str, *inputs: VertexInput) -> Program:
    return Program(
        f"vegetation/{name}.vert",
        "vegetation/vegetation.frag",
        inputs,
        depth_fragment="vegetation/depth.frag",
        cull="NONE",
        constants=(number,),
    )


_TILE_INPUTS = (
    VertexInput(("R8G8B8A8_UINT",)),
    VertexInput((*[_VECTOR] * 3, _PAIR), per_instance=True),
)
GEOMETRY = _program(
    0,
    "geometry",
    VertexInput((_TRIPLE, _PAIR, "R8G8B8A8_SNORM", "R8G8B8A8_SNORM", "R16G16_UINT")),
    VertexInput((_VECTOR, _TRIPLE, _RGBA, _RGBA), per_instance=True),
)
BILLBOARDS = _program(1, "billboard")
SLICES = _program(2, "slices", *_TILE_INPUTS)
CANOPY = _program(3, "canopy", *_TILE_INPUTS)

Draws = list[tuple[Program, Callable[[], None]]]


class VegetationPass(Pass[Vegetation]):
    pools = (
        HostPool(VegetationLevel.PLANTS.pool, granule=PLANT.itemsize, weight=8),
        TexturePool(VegetationLevel.SLICES.pool, _RGBA, SHEET_SHAPE[1::-1]),
        TexturePool(VegetationLevel.CANOPY.pool, _RGBA, CANOPY_SHAPE[1::-1], weight=2),
    )
    order = 9  # after the buildings that hide plants, and before the ground that plants hide

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        shards = [open_shard(scene, each) for each in self.entry.info["models"]]
        assets = [plant_models.read_asset(shard) for shard in shards]
        shapes = np.concatenate([asset.shape for asset in assets])
        self._sprites = ModelSprites(shapes, np.array([asset.sprites for asset in assets]))
        self._levels = PlantLevelSelector(assets)
        self.stream_bytes = min(max(self.entry.info["plants"] * 512, 1 << 18), 24 << 20)

        materials = [material for asset in assets for material in asset.materials]
        atlases = [half for asset in assets for half in asset.atlas]
        mips: Literal["nearest", "linear"] = "nearest" if device.software else "linear"
        textures = self._image(materials, plant_models.MATERIAL_SIDE, plant_models.MATERIAL_LEVELS)
        atlas = self._image(atlases, plant_models.ATLAS_SIDE, plant_models.ATLAS_LEVELS)
        self.resources = [
            Texture(textures, Sampling(mips=mips, repeat=True)),
            Texture(atlas, Sampling(mips=mips)),
            Texture(atlas, Sampling(linear=False, mips=mips)),
            self._buffer(np.concatenate([asset.clusters["corners"] for asset in assets])),
        ]
        vertices = np.concatenate([asset.vertices for asset in assets])
        sizes = np.array([(len(a.vertices), len(a.indices), len(a.materials)) for a in assets])
        self._index_counts, self._starts = sizes[:, 1], np.cumsum(sizes, axis=0) - sizes
        vertices["material"] += np.repeat(self._starts[:, 2], sizes[:, 0]).astype(np.uint16)
        self._vertices = self._buffer(vertices)
        self._indices = self._buffer(np.concatenate([asset.indices for asset in assets]))
        self._polygons = {n: self._buffer(far_tiles.polygons(_BATCH, n)) for n in (4, 8)}
        self._meshes = far_tiles.tile_meshes()
        self._tile_vertices = self._buffer(self._meshes.vertices)
        self._tile_indices = self._buffer(self._meshes.indices)

    def decode(self, part: Row, data: bytes) -> Array:
        return payload.decode(part, data, self._sprites)

    def rules(self) -> Rules:
        return Rules(
            error_scale=float(self.settings.uses("billboards")),
            depth_slots=ALL_SLOTS,
            texel_pixels=plant_levels.TEXEL_PIXELS,
            fade=(1.0, plant_levels.BAND),
            overhang_pixels=plant_levels.MERGED_PIXELS / 2,
            appearance=True,
        )

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        draws = self._plants(canvas, chosen[chosen.has(VegetationLevel.PLANTS)])
        for level, program in ((VegetationLevel.SLICES, SLICES), (VegetationLevel.CANOPY, CANOPY)):
            if len(tiles := chosen[chosen.has(level)]):
                draws.append((program, self._tiles(canvas, tiles, level)))
        # Looking up shadows costs more than drawing twice, so then depth goes first and each
        # pixel is lit only once.
        shadowed = not canvas.depth_only and canvas.receives_shadows
        lit = [program for program, _ in draws]
        if shadowed:
            for program, draw in draws:
                canvas.bind(program._replace(fragment=program.depth_fragment, colour_write=False))
                draw()
            lit = [program._replace(depth_test="EQUAL", depth_write=False) for program in lit]
        for program, (_, draw) in zip(lit, draws, strict=True):
            canvas.bind(program)
            draw()

    def _plants(self, canvas: Canvas, chosen: SelectedNodes) -> Draws:
        if not len(chosen):
            return []
        cells = np.empty(len(chosen), plant_levels.CELL)
        cells["first"] = chosen.places(VegetationLevel.PLANTS) // PLANT.itemsize
        cells["count"] = chosen.parts(VegetationLevel.PLANTS)["decoded_size"] // PLANT.itemsize
        cells["origin"], cells["fade"] = chosen.origins(canvas.view), chosen.choices["fade"]
        pool = self.stores[VegetationLevel.PLANTS.pool]
        plants = pool[: len(pool) // PLANT.itemsize * PLANT.itemsize].view(PLANT)
        threshold = self.settings.error * self.settings.uses("billboards")
        if canvas.shadow:
            threshold = _SHADOW_COARSENING * self.settings.uses("billboards")
        # Other views and layers stream after this one.
        room = int(canvas.commands.room * (0.3 if canvas.shadow else 0.7))
        instances, trimmed, plain = self._levels.choose(
            plants, cells, canvas.view, threshold, room=room, fading=not canvas.shadow
        )
        draws: Draws = []
        if len(instances):
            models = instances["look"] >> 24
            draw = partial(self._geometry, canvas, canvas.stream(instances), models)
            draws.append((GEOMETRY, draw))
        for corners, billboards in ((8, trimmed), (4, plain)):
            if count := len(billboards):
                draw = partial(self._billboards, canvas, canvas.stream(billboards), count, corners)
                draws.append((BILLBOARDS, draw))
        return draws

    def _geometry(self, canvas: Canvas, instances: Slice, models: NDArray[np.uint32]) -> None:
        """One instanced draw for each run of one model."""
        firsts = np.flatnonzero(np.diff(models, prepend=-1))
        canvas.vertices(self._vertices, instances)
        canvas.indices(self._indices, 32)
        canvas.draw_indexed(
            count=self._index_counts[models[firsts]],
            first=self._starts[models[firsts], 1],
            vertex=self._starts[models[firsts], 0],
            instances=np.diff(firsts, append=len(models)),
            instance=firsts,
        )

    def _billboards(self, canvas: Canvas, billboards: Slice, count: int, corners: int) -> None:
        canvas.push(np.array([billboards.offset // 16, _BATCH, corners // 4 + 1], np.uint32))
        canvas.indices(self._polygons[corners])
        batches, rest = divmod(count, _BATCH)
        canvas.draw_indexed(
            count=3 * (corners - 2) * np.array([_BATCH, rest]),
            first=0,
            vertex=0,
            instances=[batches, 1],
            instance=[0, batches],
        )

    def _tiles(
        self, canvas: Canvas, chosen: SelectedNodes, level: VegetationLevel
    ) -> Callable[[], None]:
        nodes = chosen.nodes
        tiles = np.zeros((len(chosen), 14), np.float32)
        tiles[:, 0:3], tiles[:, 3] = chosen.origins(canvas.view), chosen.places(level)
        tiles[:, 4:8], tiles[:, 12:14] = nodes["extra"][:, :4], chosen.choices["fade"]
        if level == VegetationLevel.CANOPY:
            tiles[:, 5], tiles[:, 8:12], first, count = self._meshes.canopy(nodes)
            tiles[:, 6] = not canvas.shadow
        else:
            centres, cover = (nodes["low"] + nodes["high"]) / 2, nodes["extra"][:, Extra.COVER]
            tiles[:, 8:11] = far_tiles.set_shares(canvas.view, centres, cover)
            tiles[:, 11] = cover
            rows, drawn = nodes["extra"][:, Extra.ROWS], tiles[:, 8:11] > 0
            tiles[:, 7], first, count = self._meshes.slices(rows, drawn)
        streamed = canvas.stream(tiles)

        def draw() -> None:
            canvas.vertices(self._tile_vertices, streamed)
            canvas.indices(self._tile_indices)
            canvas.draw_indexed(count=count, first=first, vertex=0, instance=np.arange(len(tiles)))

        return draw

    def _buffer(self, data: Array) -> Buffer:
        buffer = Buffer(self.device, data.nbytes)
        upload(buffer, data)
        return buffer

    def _image(self, layers: list[Bytes], side: int, levels: int) -> Image:
        image = Image(self.device, _RGBA, (side, side), layers=len(layers), levels=levels)
        upload(image, [layer.ravel() for layer in layers])
        return image
