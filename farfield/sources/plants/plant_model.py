"""A plant as a triangle mesh, with bent normals and ambient occlusion for its vertices."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from farfield.aliases import Bytes, Floats, Floats32, Ints32, Mask

_VOXELS = 20
_SKY_DIRECTIONS = 24
_DEEPEST_SHADE = 0.14
"""What is left of the light in the heart of a crown: leaves scatter it inwards."""


@dataclass(frozen=True)
class PlantMaterial:
    texture: Bytes
    """Square sRGB with alpha, first row at v = 0."""
    leaf: bool


@dataclass(frozen=True)
class PlantModel:
    """Z is up and the stem meets the ground at the origin."""

    positions: Floats32
    normals: Floats32
    uvs: Floats32
    vertex_material: Ints32
    triangles: Ints32
    materials: tuple[PlantMaterial, ...]
    triangle_branch: Ints32 | None = None
    """The branch that a triangle belongs to or grows on, if the model has a hierarchy."""
    branch_parent: Ints32 | None = None
    """-1 for a stem. Parents come before their children."""

    @property
    def height(self) -> float:
        return float(self.positions[:, 2].max())

    @property
    def crown(self) -> float:
        """The crown's diameter, without its few longest shoots."""
        return 2 * float(np.quantile(np.hypot(*self.positions[:, :2].T), 0.97))

    @cached_property
    def is_leaf(self) -> Mask:
        """For each vertex."""
        return np.array([material.leaf for material in self.materials])[self.vertex_material]

    @cached_property
    def opaque_areas(self) -> Floats32:
        """Each triangle's area, less what its alpha mask cuts away."""
        a, b, c = self.positions[self.triangles].transpose(1, 0, 2)
        opacity = np.array([(m.texture[..., 3] > 127).mean() for m in self.materials])
        areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
        return np.asarray(areas * opacity[self.vertex_material[self.triangles[:, 0]]], np.float32)

    @cached_property
    def openness(self) -> Floats32:
        """For each vertex: the bent normal (where the crown is thinnest), and the light left."""
        return _openness(self)

    def of_unit_height(self) -> "PlantModel":
        return replace(self, positions=self.positions / np.float32(self.height))


def unit(vectors: NDArray[np.floating]) -> Floats:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.maximum(lengths, 1e-12), np.float64)


def component_labels(triangles: Ints32, vertex_count: int) -> Ints32:
    """For each vertex, the label of its connected component."""
    edges = (triangles[:, :2].ravel(), triangles[:, 1:].ravel())
    graph = sparse.coo_array((np.ones(len(edges[0]), bool), edges), (vertex_count, vertex_count))
    return np.asarray(sparse.csgraph.connected_components(graph, directed=False)[1], np.int32)


def sphere_directions(count: int) -> Floats:
    """A Fibonacci sphere: unit vectors spread evenly, from straight down to straight up."""
    z = (np.arange(count) + 0.5) / count * 2 - 1
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - z * z)
    return np.stack([ring * np.cos(turn), ring * np.sin(turn), z], axis=1)


def _openness(model: PlantModel) -> Floats32:
    """March rays through a coarse grid of leaf area, as through a cloud."""
    low, high = model.positions.min(axis=0), model.positions.max(axis=0)
    voxel = float((high - low).max()) / _VOXELS
    shape = np.floor((high - low) / voxel).astype(int) + 2
    centres = model.positions[model.triangles].mean(axis=1)
    area = np.zeros(shape, np.float32)
    np.add.at(area, tuple(np.rint((centres - low) / voxel).astype(int).T), model.opaque_areas)
    # A leaf at a random angle shows half its area.
    depth_per_step = np.pad(ndimage.gaussian_filter(area, 0.6) / (2 * voxel**2), _VOXELS)

    light = np.zeros((*shape, 4), np.float32)
    total = 0.0
    for direction in sphere_directions(_SKY_DIRECTIONS):
        depth = np.zeros(shape, np.float32)
        for step in range(1, _VOXELS):
            corner = np.rint(direction * step).astype(int) + _VOXELS
            depth += depth_per_step[tuple(map(slice, corner, corner + shape))]
        weight = 1 + 0.75 * direction[2]  # Less light comes from the ground than from the sky.
        light += weight * np.exp(-depth)[..., None] * np.append(direction, 1)
        total += weight
    at = ((model.positions - low) / voxel).T
    *towards, seen = (ndimage.map_coordinates(light[..., i], at, order=1) for i in range(4))
    bent = np.stack(towards, axis=1) / np.maximum(seen, 1e-6)[:, None]
    bent /= np.maximum(np.linalg.norm(bent, axis=1, keepdims=True), 0.35)
    left = _DEEPEST_SHADE + (1 - _DEEPEST_SHADE) * np.clip(seen / total / 0.75, 0, 1) ** 1.2
    return np.column_stack([bent, left]).astype(np.float32)
