"""The triangles of a tile's model in the tileset's frame, with instances multiplied out."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Ints, Mask
from farfield.sources.models.gltf import MAX_TRIANGLES, PrimitiveUse
from farfield.sources.models.mesh import ModelMesh
from farfield.sources.tiles3d.features import FeatureSet, ModelFeatures
from farfield.sources.tiles3d.formats import TileModel
from farfield.sources.tiles3d.stores import TilesetStore

GROUP = 100_000
"""About how many triangles of instances are in memory at once."""


class TileImage(NamedTuple):
    name: str
    """Unique in the tileset."""
    content: Callable[[], memoryview | None]


class ContentMesh(NamedTuple):
    """Triangles with one material."""

    positions: Floats
    triangles: Ints
    uv: Floats | None
    """For each position, if it has an image."""
    image: TileImage | None
    color: Floats | None
    """The material's, in linear RGB."""
    colors: Array | None
    """Likewise for each position."""
    feature_set: FeatureSet
    features: Ints
    """For each triangle its number in the set, or -1."""

    def take(self, keep: Mask) -> "ContentMesh":
        if keep.all():
            return self
        used, triangles = np.unique(self.triangles[keep], return_inverse=True)
        return self._replace(
            positions=self.positions[used],
            triangles=triangles.reshape(-1, 3),
            uv=None if self.uv is None else self.uv[used],
            colors=None if self.colors is None else self.colors[used],
            features=self.features[keep],
        )


def mesh_groups(store: TilesetStore, model: TileModel) -> Iterator[list[ContentMesh]]:
    """No feature is split between groups, unless instances share it."""
    gltf, features = model.gltf, ModelFeatures(store, model)
    uses = [use for use in gltf.uses if use.has_triangles]
    if len(model.matrices) * sum(map(gltf.count, uses)) > MAX_TRIANGLES:
        raise ValueError(f"it has more than {MAX_TRIANGLES:,} triangles")
    by_node: defaultdict[object, list[PrimitiveUse]] = defaultdict(list)
    for use in uses:
        by_node[use.node_path if len(use.matrices) != 1 else None].append(use)
    for together in by_node.values():
        own = [_own_mesh(store, model, features, use) for use in together]
        instances = [features.of_instances(use) for use in together]
        inner = len(together[0].matrices)
        size = sum(max(len(mesh.triangles), len(mesh.positions) // 3) for mesh in own)
        total, step = len(model.matrices) * inner, max(GROUP // max(size, 1), 1)
        for start in range(0, total if size else 0, step):
            outer, within = np.divmod(np.arange(start, min(start + step, total)), inner)
            group = []
            for use, mesh, marked in zip(together, own, instances, strict=True):
                placed = _instanced(mesh, model.matrices[outer] @ use.matrices[within])
                if marked:
                    ids = np.repeat(marked[1][outer, within], len(mesh.triangles))
                    placed = placed._replace(feature_set=marked[0], features=ids)
                group.append(placed)
            yield [mesh for mesh in group if len(mesh.triangles)]


def _own_mesh(
    store: TilesetStore, model: TileModel, features: ModelFeatures, use: PrimitiveUse
) -> ContentMesh:
    mesh: ModelMesh = model.gltf.mesh(use.primitive)
    count, material = len(mesh.positions), mesh.material
    triangles, uv, image = mesh.corners[:, 0].reshape(-1, 3), None, None
    if material and material.image and mesh.uv is not None:
        name, content = material.image
        name = store.resolve(model.base, name) if content is None else f"{model.label}, {name}"
        uv = mesh.uv.reshape(count, 2)
        image = TileImage(name, partial(features.image, *material.image))
    color = None if material is None or material.color is None else material.color[:3]
    colors = None if mesh.colors is None else mesh.colors[:, :3].reshape(count, 3)
    marked = features.of_triangles(use.primitive, triangles)
    return ContentMesh(
        mesh.positions.reshape(count, 3), triangles, uv, image, color, colors, *marked
    )


def _instanced(mesh: ContentMesh, matrices: Floats) -> ContentMesh:
    count = len(matrices)
    positions = mesh.positions @ matrices[:, :3, :3].swapaxes(1, 2) + matrices[:, None, :3, 3]
    triangles = mesh.triangles + len(mesh.positions) * np.arange(count)[:, None, None]
    mirrored = np.linalg.det(matrices[:, :3, :3]) < 0
    triangles[mirrored] = triangles[mirrored, :, ::-1]
    return mesh._replace(
        positions=positions.reshape(-1, 3),
        triangles=triangles.reshape(-1, 3),
        uv=None if mesh.uv is None else np.tile(mesh.uv, (count, 1)),
        colors=None if mesh.colors is None else np.tile(mesh.colors, (count, 1)),
        features=np.tile(mesh.features, count),
    )
