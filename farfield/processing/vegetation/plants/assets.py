"""Bakes a plant model into its asset: mesh, materials, billboard clouds and sprites."""

from collections.abc import Sequence

import numpy as np

from farfield.aliases import Array, Bytes, Ints32
from farfield.catalog.vegetation import plant_models as library
from farfield.processing.vegetation.plants import mipmaps
from farfield.processing.vegetation.plants.billboard_clouds import bake_clouds
from farfield.processing.vegetation.plants.ortho_views import OrthoRenderer, ViewRectangle, linear
from farfield.sources.plants.plant_model import PlantMaterial, PlantModel, component_labels


def bake_asset(model: PlantModel, budgets: Sequence[int], clustering: str) -> library.PlantAsset:
    model = model.of_unit_height()
    clouds, atlas = bake_clouds(model, budgets, clustering)
    counts = [len(cloud.clusters) for cloud in clouds]
    table = np.zeros(len(clouds), library.CLOUD)
    table["first"], table["count"] = np.cumsum([0, *counts[:-1]]), counts
    table["texel"] = [cloud.texel for cloud in clouds]

    reach = float(np.hypot(*model.positions[:, :2].T).max())
    heights = model.positions[model.triangles, 2].mean(axis=1)
    waist = float(np.average(heights, weights=model.opaque_areas + 1e-12))
    texels = _flat(atlas)
    return library.PlantAsset(
        shape=np.array([(model.crown, reach, waist)], library.SHAPE),
        vertices=_vertices(model),
        indices=_outside_first(model).ravel().astype(np.uint32),
        materials=np.array([_material(material) for material in model.materials]),
        clouds=table,
        clusters=np.concatenate([cloud.clusters for cloud in clouds]),
        atlas=np.array([texels[:, :4], texels[:, 4:]]),
        sprites=_sprites(model, reach),
    )


def _flat(levels: list[Bytes]) -> Bytes:
    return np.concatenate([level.reshape(-1, level.shape[-1]) for level in levels])


def _material(material: PlantMaterial) -> Bytes:
    alpha = (material.texture[..., 3:] > 127).astype(np.float32)
    image = np.dstack([linear(material.texture[..., :3]) * alpha, alpha])
    return _flat(mipmaps.chain(image, library.MATERIAL_LEVELS))


def _outside_first(model: PlantModel) -> Ints32:
    """Order triangles from the crown's outside in, so that the early depth test rejects more."""
    piece = component_labels(model.triangles, len(model.positions))
    light = np.bincount(piece, model.openness[:, 3]) / np.bincount(piece)
    return model.triangles[np.argsort(-light[piece[model.triangles[:, 0]]], kind="stable")]


def _vertices(model: PlantModel) -> Array:
    vertices = np.zeros(len(model.positions), library.VERTEX)
    vertices["position"], vertices["uv"] = model.positions, model.uvs
    vertices["normal"] = np.rint(np.column_stack([model.normals, model.is_leaf]) * 127)
    vertices["openness"] = np.rint(model.openness * 127)
    vertices["material"] = model.vertex_material
    # Whole cards and twigs go in random order, and the large branches last.
    piece = component_labels(model.triangles, len(model.positions))
    areas = np.bincount(piece[model.triangles[:, 0]], model.opaque_areas, piece.max() + 1)
    ranks = np.random.default_rng(0).random(len(areas))
    ranks *= np.minimum(1, 3 * np.median(areas) / np.maximum(areas, 1e-12))
    vertices["rank"] = ranks[piece] * 65535
    return vertices


def _sprites(model: PlantModel, reach: float) -> Bytes:
    x, y, z = np.eye(3)
    renderer = OrthoRenderer(model)
    shape = (library.SPRITE_SIDE, library.SPRITE_SIDE)
    sprites = []
    for up in (z / 2, y * reach):
        image = renderer.picture(ViewRectangle(z / 2, x * reach, up), shape, 6)
        sprites.append(_flat(mipmaps.chain(image, library.SPRITE_LEVELS, keep_coverage=False)))
    return np.array(sprites)
