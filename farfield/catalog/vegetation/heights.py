"""The heights of plants' own geometry, from a height map of each model."""

import math

import numpy as np

from farfield.aliases import Bytes, Floats, Floats32, Ints, Rows
from farfield.catalog.place_bins import PlaceBins, bins_in
from farfield.catalog.scene import open_shard
from farfield.catalog.traversal import Node, StoredTree
from farfield.catalog.vegetation import payload
from farfield.catalog.vegetation.model import Vegetation
from farfield.catalog.vegetation.payload import VegetationLevel
from farfield.catalog.vegetation.plant_models import MATERIAL_SIDE, PlantAsset, read_asset
from farfield.catalog.vegetation.slices import ModelSprites
from farfield.jit import borrowing

MAP_SIDE = 256
"""Texels across a model's reach: some centimetres each for a tree."""


class PlantSampler:
    """For `Kind.height_sampler`."""

    def __init__(self, tree: StoredTree, _: Vegetation) -> None:
        assets = [read_asset(open_shard(tree.scene, name)) for name in tree.entry.info["models"]]
        self._shapes = np.concatenate([asset.shape for asset in assets])
        sprites = ModelSprites(self._shapes, np.array([asset.sprites for asset in assets]))
        self._tree = StoredTree(
            tree.scene, tree.layer, lambda part, data: payload.decode(part, data, sprites)
        )
        self._maps = np.array([_height_map(asset) for asset in assets])

    def __call__(self, node: Node, bins: PlaceBins) -> tuple[Floats, Floats]:
        tops = np.full(len(bins.x), -np.inf)
        if node.record(VegetationLevel.PLANTS) is not None:
            plants, origin = (
                self._tree.part(node, VegetationLevel.PLANTS),
                node.row["origin"].copy(),
            )
            _raise_to_plants(bins, plants, origin, self._shapes, self._maps, tops)
        return tops, tops


def _height_map(asset: PlantAsset) -> Floats32:
    vertices, reach = asset.vertices, float(asset.shape["reach"][0])
    texels = (vertices["position"][:, :2] / reach + 1) * (MAP_SIDE / 2) - 0.5
    corners = np.column_stack([texels, vertices["position"][:, 2], vertices["uv"] * MATERIAL_SIDE])
    triangles = asset.indices.astype(np.int64).reshape(-1, 3)
    alphas = asset.materials[:, : MATERIAL_SIDE**2, 3].reshape(-1, MATERIAL_SIDE, MATERIAL_SIDE)
    tops = np.full((MAP_SIDE, MAP_SIDE), -np.inf, np.float32)
    materials = vertices["material"][triangles[:, 0]].astype(np.int64)
    _draw_leaves(np.nan_to_num(corners.astype(np.float64)), triangles, materials, alphas, tops)
    return tops


@borrowing
def _draw_leaves(
    corners: Floats, triangles: Ints, materials: Ints, alphas: Bytes, tops: Floats32
) -> None:
    """A corner has its place in the map, its height, and its place in its material."""
    last = MAP_SIDE - 1.0
    for index in range(len(triangles)):
        a, b, c = (
            corners[triangles[index, 0]],
            corners[triangles[index, 1]],
            corners[triangles[index, 2]],
        )
        bx, by, cx, cy = b[0] - a[0], b[1] - a[1], c[0] - a[0], c[1] - a[1]
        area = bx * cy - by * cx
        if abs(area) < 1e-9:
            continue
        west, east = max(min(a[0], b[0], c[0]), 0.0), min(max(a[0], b[0], c[0]), last)
        south, north = max(min(a[1], b[1], c[1]), 0.0), min(max(a[1], b[1], c[1]), last)
        for row in range(math.ceil(south), math.floor(north) + 1):
            for column in range(math.ceil(west), math.floor(east) + 1):
                x, y = column - a[0], row - a[1]
                u, v = (x * cy - y * cx) / area, (y * bx - x * by) / area
                w = 1 - u - v
                if min(u, v, w) >= 0:
                    across = math.floor(w * a[3] + u * b[3] + v * c[3]) % MATERIAL_SIDE
                    down = math.floor(w * a[4] + u * b[4] + v * c[4]) % MATERIAL_SIDE
                    if alphas[materials[index], down, across] > 127:
                        tops[row, column] = max(tops[row, column], w * a[2] + u * b[2] + v * c[2])


@borrowing
def _raise_to_plants(
    bins: PlaceBins, plants: Rows, origin: Floats, shapes: Rows, maps: Floats32, tops: Floats
) -> None:
    for plant in plants:
        shape = shapes[plant.model]
        x, y, reach = (
            origin[0] + plant.x,
            origin[1] + plant.y,
            shape.reach * plant.crown / shape.crown,
        )
        first, end, step, count = bins_in(bins, x - reach, y - reach, x + reach, y + reach)
        if not (count and reach > 0):
            continue
        scale = MAP_SIDE / 2 / reach
        cos, sin = math.cos(plant.turn) * scale, math.sin(plant.turn) * scale
        for row in range(first, end, step):
            for slot in range(bins.starts[row], bins.starts[row + count]):
                place = bins.order[slot]
                east, north = bins.x[place] - x, bins.y[place] - y
                u, v = (
                    east * cos + north * sin + MAP_SIDE / 2,
                    north * cos - east * sin + MAP_SIDE / 2,
                )
                if 0 <= u < MAP_SIDE and 0 <= v < MAP_SIDE:
                    top = origin[2] + plant.z + plant.height * maps[plant.model, int(v), int(u)]
                    if top > tops[place]:
                        tops[place] = top
