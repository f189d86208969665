"""Draws plants: instanced geometry, billboards, slices and canopy tiles (Colditz et al. 2005)."""

from collections import Counter
from functools import reduce
from operator import or_
from typing import Literal

import numpy as np

from farfield.aliases import Array, Bytes, Row, Rows
from farfield.catalog.scene import Scene, open_shard
from farfield.catalog.vegetation import payload, plant_models
from farfield.catalog.vegetation.model import Vegetation
from farfield.catalog.vegetation.payload import CANOPY_SHAPE, VegetationLevel
from farfield.catalog.vegetation.plots import PLANT
from farfield.catalog.vegetation.slices import ModelSprites
from farfield.lod.records import Rules
from farfield.render.arena import RECORD_BYTES
from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources, draw_table
from farfield.render.draw_tables import LAYER, OPAQUE, RECORD
from farfield.render.pools import HostPool, SheetPool
from farfield.render.render_pass import Pass
from farfield.render.vegetation import cut_outs, far_tiles, plant_levels
from farfield.render.vegetation.plant_levels import PlantLevelSelector
from farfield.render.vegetation.sights import sights_of
from farfield.render.vegetation.slice_sheets import PACKED_SIZE, packed_slices
from farfield.vk.device import Device
from farfield.vk.memory import Image, Sampling
from farfield.vk.pipelines import Texture
from farfield.vk.uploads import filled_buffer, upload

_RGBA = "R8G8B8A8_UNORM"
_SHADOW_COARSENING = 3.0
"""A shadow is seen blurred and flattened, so its caster's texels may be this much larger."""


def _drawing(level: int, shape: str, surface: str, mask: str, *, by_vertex: bool) -> Drawing:
    shape, surface, mask = (f"vegetation/{name}" for name in (shape, surface, mask))
    return Drawing(shape, surface, mask, (level,), (level,), two_sided=True, by_vertex=by_vertex)


GEOMETRY = _drawing(0, "geometry", "geometry", "leaves", by_vertex=False)
BILLBOARDS = _drawing(1, "billboard", "sheets", "leaves", by_vertex=False)
SLICES = _drawing(2, "slices", "sheets", "leaves", by_vertex=True)
CANOPY = _drawing(3, "canopy", "sheets", "canopy", by_vertex=True)


class VegetationPass(Pass[Vegetation]):
    pools = (
        HostPool(VegetationLevel.PLANTS.pool, granule=PLANT.itemsize, weight=8),
        SheetPool(VegetationLevel.SLICES.pool, PACKED_SIZE),
        SheetPool(VegetationLevel.CANOPY.pool, CANOPY_SHAPE[1::-1], weight=2),
    )
    weight = 3  # a slice's sheet is far larger than other kinds' parts
    order = 9  # after the buildings that hide plants, and before the ground that plants hide
    follows_sun = True

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        shards = [open_shard(scene, each) for each in self.entry.info["models"]]
        assets = [plant_models.read_asset(shard) for shard in shards]
        shapes = np.concatenate([asset.shape for asset in assets])
        self._sprites = ModelSprites(shapes, np.array([asset.sprites for asset in assets]))
        self._levels = PlantLevelSelector(assets)
        self.arena_bytes = min(max(self.entry.info["plants"] * 512, 1 << 18), 24 << 20)

        materials = [material for asset in assets for material in asset.materials]
        atlases = [half for asset in assets for half in cut_outs.with_whole_trunks(asset.atlas)]
        mips: Literal["nearest", "linear"] = "nearest" if device.software else "linear"
        textures = self._image(materials, plant_models.MATERIAL_SIDE, plant_models.MATERIAL_LEVELS)
        atlas = self._image(atlases, plant_models.ATLAS_SIDE, plant_models.ATLAS_LEVELS)
        self.resources = [
            Texture(textures, Sampling(mips=mips, repeat=True)),
            Texture(atlas, Sampling(mips=mips)),
        ]
        corners = np.concatenate([asset.clusters["corners"] for asset in assets])
        alphas = np.concatenate([colours[:, 3] for colours in atlases[::2]])
        table = filled_buffer(device, alphas) if device.software else None
        self._corners = Sources(filled_buffer(device, corners), 16, table=table)
        vertices = np.concatenate([asset.vertices for asset in assets])
        sizes = np.array([(len(a.vertices), len(a.indices), len(a.materials)) for a in assets])
        firsts = np.cumsum(sizes, axis=0) - sizes
        self._model_draws = draw_table(np.arange(len(assets)), sizes[:, 1] // 3, firsts[:, 1])
        vertices["material"] += np.repeat(firsts[:, 2], sizes[:, 0]).astype(np.uint16)
        starts = zip(assets, firsts[:, 0].tolist(), strict=True)
        indices = np.concatenate([asset.indices + start for asset, start in starts])
        self._models = Sources(
            filled_buffer(device, vertices),
            vertices.itemsize,
            filled_buffer(device, indices.astype(np.uint32)),
            32,
            filled_buffer(device, cut_outs.leaf_outlines(materials)) if device.software else None,
        )
        self._meshes = meshes = far_tiles.tile_meshes()
        buffers = filled_buffer(device, meshes.vertices), filled_buffer(device, meshes.indices)
        self._tile_sources = Sources(buffers[0], 4, buffers[1], 16)

    def decode(self, part: Row, data: bytes) -> Array:
        decoded = payload.decode(part, data, self._sprites)
        return packed_slices(decoded) if part["form"] == VegetationLevel.SLICES else decoded

    def rules(self) -> Rules:
        return Rules(
            error_scale=float(self.settings.uses("billboards")),
            texel_pixels=plant_levels.TEXEL_PIXELS,
            fade=(1.0, plant_levels.BAND),
            overhang_pixels=plant_levels.MERGED_PIXELS / 2,
            appearance=True,
        )

    def drawings(self) -> list[Drawing]:
        return [GEOMETRY, *[BILLBOARDS, SLICES, CANOPY] * self.settings.uses("billboards")]

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        slots = reduce(or_, chosen.choices["slots"].tolist(), 0)
        sights = sights_of(canvas)
        if slots >> VegetationLevel.PLANTS & 1:
            self._draw_plants(canvas, chosen.having(VegetationLevel.PLANTS), sights)
        for level, drawing in (VegetationLevel.SLICES, SLICES), (VegetationLevel.CANOPY, CANOPY):
            if slots >> level & 1:
                own = chosen.having(level)
                tiles, spans = self._meshes.describe(own.rows, level, sights)
                sources = self._tile_sources._replace(table=self.stores[level.pool])
                canvas.draw_spans(drawing, sources, own, canvas.keep(tiles), spans)

    def _draw_plants(self, canvas: Canvas, chosen: SelectedNodes, sights: Rows) -> None:
        pool = self.stores[VegetationLevel.PLANTS.pool]
        plants = np.frombuffer(pool, PLANT, len(pool) // PLANT.itemsize)
        threshold = _SHADOW_COARSENING if canvas.shadow else self.settings.error
        threshold *= self.settings.uses("billboards")
        cells, end = plant_levels.cells_of(chosen.rows), 0
        geometry, billboards = [], []
        for view, count in Counter(chosen.views.tolist()).items():
            own, end = cells[end : end + count], end + count
            room = int(canvas.room * 0.7)  # other layers come after this one
            instances, trimmed, plain = self._levels.choose(
                plants, own, canvas.views[view], sights[view : view + 1], threshold, room=room
            )
            if len(instances):
                draws = self._model_draws.take(instances["look"] >> 24, axis=0)
                draws[:, RECORD], draws[:, LAYER] = canvas.keep(instances), view
                geometry.append(draws)
            for corners, boards in (8, trimmed), (4, plain):
                if len(boards):
                    record = canvas.arena.keep(boards) // RECORD_BYTES
                    triangles = len(boards) * (corners - 2)
                    billboards.append((0, triangles, 0, corners, record, view, OPAQUE))
        if geometry:
            canvas.add(GEOMETRY, self._models, np.concatenate(geometry))
        if billboards:
            canvas.add(BILLBOARDS, self._corners, np.array(billboards, np.uint32))

    def _image(self, layers: list[Bytes], side: int, levels: int) -> Image:
        image = Image(self.device, _RGBA, (side, side), layers=len(layers), levels=levels)
        upload(image, [layer.ravel() for layer in layers])
        return image
