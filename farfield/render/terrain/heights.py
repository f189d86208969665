"""The height of a terrain under a point, read from the catalog with no GPU."""

from functools import lru_cache

import numpy as np

from farfield.aliases import Array, Row, Vector
from farfield.catalog.container import Container, shard_file
from farfield.catalog.nodes import NONE
from farfield.catalog.scene import Scene
from farfield.catalog.terrain.payload import decode
from farfield.errors import CatalogError

# From above a node, its mesh will do once its error is this share of the way down to it.
_ACCURACY = 0.1
_DEEPEST = 64


class TerrainHeight:
    def __init__(self, scene: Scene, name: str) -> None:
        self._catalog, self._entry = scene.catalog, scene.manifest.representations[name]
        self._open = lru_cache(16)(lambda name: Container(scene.shards, shard_file(name)))
        self._mesh = lru_cache(8)(self._read_mesh)

    def __call__(self, point: Vector) -> float:
        """The more exact the nearer the point is to the ground."""
        roots = self._entry.first_root, self._entry.root_count
        return self._among(self._catalog, *roots, point, _DEEPEST)

    def _among(self, file: Container, first: int, count: int, point: Vector, depth: int) -> float:
        nodes = file.page.nodes[first : first + count]
        over = (nodes["low"][:, :2] <= point[:2]) & (point[:2] <= nodes["high"][:, :2])
        rows = (first + np.flatnonzero(over.all(axis=1))).tolist()
        return max((self._within(file, row, point, depth) for row in rows), default=-np.inf)

    def _within(self, file: Container, row: int, point: Vector, depth: int) -> float:
        node = file.page.nodes[row]
        meshed = node["parts"][0] != NONE
        near = node["error"] > _ACCURACY * (point[2] - node["high"][2])
        try:
            if node["child_count"] and depth and (near or not meshed):
                holder = file if node["link"] == NONE else self._open(file.page.links[node["link"]])
                children = int(node["first_child"]), int(node["child_count"])
                return self._among(holder, *children, point, depth - 1)
        except CatalogError:
            pass  # this node is drawn in place of a damaged shard, which the viewer reports
        if not meshed:
            return -np.inf
        x, y = (point[:2] - node["origin"][:2]) / node["scale"][:2]
        mesh = self._mesh(file, int(node["parts"][0]))
        if mesh is None:
            return float(node["high"][2])
        return float(node["origin"][2] + node["scale"][2] * mesh.height(x, y))

    def _read_mesh(self, file: Container, index: int) -> "_TileTriangles | None":
        part = file.page.parts[index]
        try:
            holder = file if part["link"] == NONE else self._open(file.page.links[part["link"]])
            return _TileTriangles(part, holder.read_part(part))
        except (CatalogError, ValueError):
            return None


class _TileTriangles:
    """In a node's stored coordinates."""

    def __init__(self, part: Row, data: bytes) -> None:
        vertices, surface = part["shape"][:2].tolist()
        words = decode(part, data).view(np.uint16)
        self._points = words[: 4 * vertices].reshape(-1, 4)[:, :3]
        self._triangles = words[4 * vertices :][:surface].reshape(-1, 3)
        a, b, c = (self._points[corner, :2].T for corner in self._triangles.T)
        self._low = np.ascontiguousarray(np.minimum(np.minimum(a, b), c))
        self._high = np.ascontiguousarray(np.maximum(np.maximum(a, b), c))

    def height(self, x: float, y: float) -> float:
        low, high, column, row = self._low, self._high, int(x), int(y)
        near = (low[0] <= column) & (column <= high[0]) & (low[1] <= row) & (row <= high[1])
        corners: Array = self._points[self._triangles[near]] - np.array([x, y, 0.0])
        after, last = corners[:, (1, 2, 0)], corners[:, (2, 0, 1)]
        weights = after[..., 0] * last[..., 1] - after[..., 1] * last[..., 0]
        areas = weights.sum(axis=1)
        inside = (weights >= -1e-6).all(axis=1) & (areas > 0)
        heights = (weights * corners[..., 2]).sum(axis=1)[inside] / areas[inside]
        return float(heights.max(initial=-np.inf))
