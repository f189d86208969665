"""Reads and checks the shard of a plant model and its billboard clouds. The model is 1 high."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Bytes
from farfield.catalog.shard import Shard

ATLAS_SIDE = 1024
ATLAS_LEVELS = 5
MATERIAL_SIDE = 512
MATERIAL_LEVELS = 8
SPRITE_SIDE = 32
SPRITE_LEVELS = 6
SPRITE_TEXELS = sum((SPRITE_SIDE >> level) ** 2 for level in range(SPRITE_LEVELS))
MAX_CLOUDS = 6
MAX_CLUSTERS = 128

VERTEX = np.dtype(
    [
        ("position", "<f4", 3),
        ("uv", "<f4", 2),
        ("normal", "i1", 4),  # and 127 for a leaf
        ("openness", "i1", 4),  # the way out of the crown, and the light left
        ("material", "<u2"),
        ("rank", "<u2"),  # thinning drops the highest first
    ]
)

CLUSTER = np.dtype(
    [
        ("centre", "<f4", 3),
        ("axes", "<f4", (3, 3)),  # from the box's centre to its faces
        # Each axis's direction times the opaque area of the billboard across it, if there is one.
        ("facing", "<f4", (3, 3)),
        # The square of its opaque area, as a quadratic form of the direction it is seen from.
        ("bulk", "<f4", (3, 3)),
        # For each axis, front and back: a rectangle's corners, then a tighter outline's eight.
        # Each is its place on the billboard, from -1 to 1, and its place in the atlas.
        ("corners", "<f4", (3, 2, 12, 4)),
    ]
)

CLOUD = np.dtype([("first", "<i4"), ("count", "<i4"), ("texel", "<f4")])

SHAPE = np.dtype(
    [
        ("crown", "<f4"),  # the diameter that a plant's crown is measured against
        ("reach", "<f4"),  # how far from the stem anything lies
        ("waist", "<f4"),  # the height at which the foliage is seen from above
    ]
)


class PlantAsset(NamedTuple):
    shape: Array
    """One `SHAPE`."""
    vertices: Array
    indices: NDArray[np.uint32]
    materials: Bytes
    """For each: the texels of all levels, as the root of the colour and alpha."""
    clouds: Array
    """Finest first."""
    clusters: Array
    atlas: Bytes
    """The texels of all levels: first colour and alpha, then normal and the share of leaf."""
    sprites: Bytes
    """The whole plant from the side and from above, all levels, with the atlas's 8 channels."""


def _texels(side: int, levels: int) -> int:
    return sum((side >> level) ** 2 for level in range(levels))


def read_asset(shard: Shard) -> PlantAsset:
    asset = PlantAsset(*map(shard.array, PlantAsset._fields))
    if fault := asset_fault(asset):
        raise shard.container.damaged(fault)
    return asset


def asset_fault(asset: PlantAsset) -> str | None:
    """What makes it unsafe for kernels and the GPU, if anything."""
    shape, vertices, indices, materials, clouds, clusters, atlas, sprites = asset
    arrays: tuple[Array, ...] = asset
    types = (SHAPE, VERTEX, np.uint32, np.uint8, CLOUD, CLUSTER, np.uint8, np.uint8)
    if not (
        all(array.dtype == kind and array.size for array, kind in zip(arrays, types, strict=True))
        and all(array.ndim == 1 for array in (vertices, indices, clouds, clusters))
        and shape.shape == (1,)
        and materials.shape[1:] == (_texels(MATERIAL_SIDE, MATERIAL_LEVELS), 4)
        and atlas.shape == (2, _texels(ATLAS_SIDE, ATLAS_LEVELS), 4)
        and sprites.shape == (2, SPRITE_TEXELS, 8)
    ):
        return "a plant's arrays are of the wrong type or size"
    first, count = clouds["first"].astype(np.int64), clouds["count"]
    if not (
        len(indices) % 3 == 0
        and indices.max() < len(vertices)
        and vertices["material"].max() < len(materials)
        and len(clouds) <= MAX_CLOUDS
        and ((first >= 0) & (first + count <= len(clusters))).all()
        and ((count > 0) & (count <= MAX_CLUSTERS)).all()
    ):
        return "a plant's index is out of range"
    numbers = [shape.view("<f4"), vertices["position"], clouds["texel"]]
    numbers += [clusters[key] for key in ("centre", "axes", "facing", "bulk", "corners")]
    if not (all(np.isfinite(array).all() for array in numbers) and shape["crown"][0] > 0):
        return "a plant's measure is not a number"
    return None
