"""Draws plants: instanced geometry, billboards, slices and canopy tiles (Colditz et al. 2005)."""

from typing import Literal

import numpy as np

from farfield.aliases import Array, Bytes, Row
from farfield.catalog.scene import Scene, open_shard
from farfield.catalog.vegetation import payload, plant_models
from farfield.catalog.vegetation.model import Vegetation
from farfield.catalog.vegetation.payload import CANOPY_SHAPE, Extra, VegetationLevel
from farfield.catalog.vegetation.plots import PLANT
from farfield.catalog.vegetation.slices import SHEET_SHAPE, ModelSprites
from farfield.lod.records import ALL_SLOTS, Rules
from farfield.render.arena import RECORD_BYTES
from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources, draw_table
from farfield.render.pools import HostPool, SheetPool
from farfield.render.render_pass import Pass
from farfield.render.vegetation import far_tiles, plant_levels
from farfield.render.vegetation.plant_levels import PlantDraws, PlantLevelSelector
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
        SheetPool(VegetationLevel.SLICES.pool, SHEET_SHAPE[1::-1]),
        SheetPool(VegetationLevel.CANOPY.pool, CANOPY_SHAPE[1::-1], weight=2),
    )
    weight = 3  # a slice's sheet is far larger than other kinds' parts
    order = 9  # after the buildings that hide plants, and before the ground that plants hide

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        super().__init__(name, scene, device)
        shards = [open_shard(scene, each) for each in self.entry.info["models"]]
        assets = [plant_models.read_asset(shard) for shard in shards]
        shapes = np.concatenate([asset.shape for asset in assets])
        self._sprites = ModelSprites(shapes, np.array([asset.sprites for asset in assets]))
        self._levels = PlantLevelSelector(assets)
        self.arena_bytes = min(max(self.entry.info["plants"] * 512, 1 << 18), 24 << 20)

        materials = [material for asset in assets for material in asset.materials]
        atlases = [half for asset in assets for half in asset.atlas]
        mips: Literal["nearest", "linear"] = "nearest" if device.software else "linear"
        textures = self._image(materials, plant_models.MATERIAL_SIDE, plant_models.MATERIAL_LEVELS)
        atlas = self._image(atlases, plant_models.ATLAS_SIDE, plant_models.ATLAS_LEVELS)
        self.resources = [
            Texture(textures, Sampling(mips=mips, repeat=True)),
            Texture(atlas, Sampling(mips=mips)),
        ]
        corners = np.concatenate([asset.clusters["corners"] for asset in assets])
        alphas = np.concatenate([asset.atlas[0][:, 3] for asset in assets])
        table = filled_buffer(device, alphas) if device.software else None
        self._corners = Sources(filled_buffer(device, corners), 16, table=table)
        vertices = np.concatenate([asset.vertices for asset in assets])
        sizes = np.array([(len(a.vertices), len(a.indices), len(a.materials)) for a in assets])
        self._index_counts, self._starts = sizes[:, 1], np.cumsum(sizes, axis=0) - sizes
        vertices["material"] += np.repeat(self._starts[:, 2], sizes[:, 0]).astype(np.uint16)
        starts = zip(assets, self._starts[:, 0].tolist(), strict=True)
        indices = np.concatenate([asset.indices + start for asset, start in starts])
        self._models = Sources(
            filled_buffer(device, vertices),
            vertices.itemsize,
            filled_buffer(device, indices.astype(np.uint32)),
            32,
        )
        self._meshes = meshes = far_tiles.tile_meshes()
        buffers = filled_buffer(device, meshes.vertices), filled_buffer(device, meshes.indices)
        self._tile_sources = Sources(buffers[0], 4, buffers[1], 16)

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

    def drawings(self) -> list[Drawing]:
        return [GEOMETRY, *[BILLBOARDS, SLICES, CANOPY] * self.settings.uses("billboards")]

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        self._draw_plants(canvas, chosen.having(VegetationLevel.PLANTS))
        for level in VegetationLevel.SLICES, VegetationLevel.CANOPY:
            if len(tiles := chosen.having(level)):
                self._draw_tiles(canvas, tiles, level)

    def _draw_plants(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        geometry, billboards = [], []
        for view in dict.fromkeys(chosen.views.tolist()):
            instances, trimmed, plain = self._plants(canvas, chosen[chosen.views == view], view)
            if len(instances):
                models = instances["look"] >> 24
                count, first = self._index_counts[models] // 3, self._starts[models, 1]
                geometry.append(draw_table(canvas.keep(instances), count, first, views=view))
            for corners, boards in (8, trimmed), (4, plain):
                if len(boards):
                    record = np.array([canvas.arena.keep(boards) // RECORD_BYTES])
                    triangles = len(boards) * (corners - 2)
                    billboards.append(draw_table(record, triangles, 0, corners, view))
        if geometry:
            canvas.add(GEOMETRY, self._models, np.concatenate(geometry))
        if billboards:
            canvas.add(BILLBOARDS, self._corners, np.concatenate(billboards))

    def _plants(self, canvas: Canvas, chosen: SelectedNodes, view: int) -> PlantDraws:
        cells = np.empty(len(chosen), plant_levels.CELL)
        cells["first"] = chosen.places(VegetationLevel.PLANTS) // PLANT.itemsize
        cells["count"] = chosen.parts(VegetationLevel.PLANTS)["decoded_size"] // PLANT.itemsize
        cells["origin"], cells["fade"] = chosen.origins, chosen.choices["fade"]
        pool = self.stores[VegetationLevel.PLANTS.pool]
        plants = pool[: len(pool) // PLANT.itemsize * PLANT.itemsize].view(PLANT)
        threshold = _SHADOW_COARSENING if canvas.shadow else self.settings.error
        threshold *= self.settings.uses("billboards")
        room = int(canvas.room * 0.7)  # other layers come after this one
        return self._levels.choose(
            plants, cells, canvas.views[view], threshold, room=room, fading=not canvas.shadow
        )

    def _draw_tiles(self, canvas: Canvas, chosen: SelectedNodes, level: VegetationLevel) -> None:
        nodes = chosen.nodes
        tiles = np.zeros((len(chosen), 12), np.float32)
        tiles[:, 0:3], tiles[:, 3] = chosen.origins, chosen.places(level)
        tiles[:, 4:8] = nodes["extra"][:, :4]
        if level == VegetationLevel.CANOPY:
            tiles[:, 5], tiles[:, 8:12], first, count = self._meshes.canopy(nodes)
            tiles[:, 6] = not canvas.shadow
        else:
            centres, cover = (nodes["low"] + nodes["high"]) / 2, nodes["extra"][:, Extra.COVER]
            tiles[:, 8:11] = far_tiles.set_shares(canvas.view, centres, cover)
            tiles[:, 11] = cover
            rows, drawn = nodes["extra"][:, Extra.ROWS], tiles[:, 8:11] > 0
            tiles[:, 7], first, count = self._meshes.slices(rows, drawn)
        drawing = CANOPY if level == VegetationLevel.CANOPY else SLICES
        sources = self._tile_sources._replace(table=self.stores[level.pool])
        canvas.draw(drawing, sources, chosen, tiles, count=count // 3, first=first)

    def _image(self, layers: list[Bytes], side: int, levels: int) -> Image:
        image = Image(self.device, _RGBA, (side, side), layers=len(layers), levels=levels)
        upload(image, [layer.ravel() for layer in layers])
        return image
