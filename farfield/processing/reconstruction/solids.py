"""Makes a closed solid of each connected part of a simplified roof mesh."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from farfield.aliases import Floats, Ints, Ints32, Mask
from farfield.processing.reconstruction.simplification import half_edges
from farfield.processing.reconstruction.simplification.half_edges import HalfEdgeMesh

WALL_STEEPNESS = 0.2
"""A triangle whose normal rises less than this is a wall."""


@dataclass(frozen=True)
class Solid:
    """A height field whose outline drops straight to a level floor."""

    vertices: Floats
    """Those of the outline come first, ring after ring."""
    top_faces: Ints32
    """Triangles of the roofs and of the walls between them, anticlockwise from above."""
    ring_ends: Ints32
    """The outer ring is first and runs anticlockwise; courtyards run clockwise."""
    floor: float

    def corners(self) -> Floats:
        """The vertices, and after them the foot of each one on the outline."""
        feet = self.vertices[: self.ring_ends[-1]].copy()
        feet[:, 2] = self.floor
        return np.concatenate([self.vertices, feet])

    def rings(self) -> list[Ints]:
        return np.split(np.arange(self.ring_ends[-1]), self.ring_ends[:-1])

    def walls(self) -> Ints:
        """The outer walls, as quadrilaterals of `corners`."""
        start = np.arange(self.ring_ends[-1])
        end = np.concatenate([np.roll(ring, -1) for ring in self.rings()])
        return np.column_stack([start + len(self.vertices), end + len(self.vertices), end, start])

    def steep(self) -> Mask:
        """Which of `top_faces` are walls."""
        a, b, c = self.vertices[self.top_faces].transpose(1, 0, 2)
        normals = np.cross(b - a, c - a)
        return np.asarray(normals[:, 2] < WALL_STEEPNESS * np.linalg.norm(normals, axis=1))

    def visible_triangles(self) -> Ints:
        """The top and the outer walls, as indices of `corners`."""
        return np.concatenate([self.top_faces, self.walls()[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)])

    def floor_triangles(self) -> Ints:
        """By constrained Delaunay: ear clipping drops collinear vertices, and so leaves gaps."""
        pieces = shapely.constrained_delaunay_triangles(self.footprint())
        corners = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3] @ (1, 1j)
        # They all turn the same way, and a sliver by itself could not tell which.
        sides = corners[:, 1:] - corners[:, :1]
        if (sides[:, 0].conj() * sides[:, 1]).imag.sum() > 0:
            corners = corners[:, ::-1]
        outline = self.vertices[: self.ring_ends[-1], :2] @ (1, 1j)
        order = np.argsort(outline)
        found: Ints = order[np.searchsorted(outline, corners, sorter=order)]
        return found + len(self.vertices)

    def footprint(self) -> shapely.Polygon:
        outer, *courtyards = (self.vertices[ring, :2] for ring in self.rings())
        return shapely.Polygon(outer, courtyards)


def _outline_rings(mesh: HalfEdgeMesh) -> Iterator[list[int]]:
    starts = np.flatnonzero(mesh.outline_next >= 0)
    outline_next = dict(zip(starts.tolist(), mesh.outline_next[starts].tolist(), strict=True))
    while outline_next:
        ring = [next(iter(outline_next))]
        while (vertex := outline_next.pop(ring[-1])) != ring[0]:
            ring.append(vertex)
        yield ring


def solids_of(mesh: HalfEdgeMesh, parts: Ints32, floors: dict[int, float]) -> dict[int, Solid]:
    """A solid for each connected part; `parts` gives that of each vertex."""
    triangles = half_edges.triangles_of(mesh)
    rings: dict[int, list[list[int]]] = {}
    for ring in _outline_rings(mesh):
        rings.setdefault(int(parts[ring[0]]), []).append(ring)
    solids = {}
    renumbered = np.empty(len(parts), np.int32)
    for part, outline in rings.items():
        outline.sort(key=lambda ring: not shapely.LinearRing(mesh.xyz[ring, :2]).is_ccw)
        top_faces = triangles[parts[triangles[:, 0]] == part]
        rim = np.concatenate(outline)
        order = np.concatenate([rim, np.setdiff1d(top_faces, rim)])
        renumbered[order] = np.arange(len(order))
        ends = np.cumsum([len(ring) for ring in outline], dtype=np.int32)
        floor = min(floors[part], float(mesh.xyz[order, 2].min()) - 0.1)
        solids[part] = Solid(mesh.xyz[order], renumbered[top_faces], ends, floor)
    return solids


def top_heights(solid: Solid, x: Ints, y: Ints) -> Floats:
    """The height of the solid's top at some samples; NaN outside it."""
    west, south = x.min(), y.min()
    heights = np.full((y.max() - south + 1, x.max() - west + 1), np.nan)
    half_edges.rasterize_heights(solid.vertices - [west, south, 0], solid.top_faces, heights)
    return np.asarray(heights[y - south, x - west])
