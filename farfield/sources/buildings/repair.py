"""Repairs polygons from files: cleans and triangulates them, and makes them face outwards."""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats, Floats32, Ints, Ints32, Mask
from farfield.sources.buildings.batch import (
    Objects,
    SurfaceType,
    Triangles,
    following,
    gather,
    normals,
    run_of,
    starts_of,
    surface_by_slope,
)
from farfield.sources.buildings.face_style import UNTYPED
from farfield.sources.buildings.grouping import components, label_rows
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.triangulation import triangulate

BROKEN = "broken faces, left out"

_WELD = 1e-4
_FOOT = 0.05
_WARP = 0.1
_COPLANAR = np.cos(np.radians(1.0))


class Faces(NamedTuple):
    """Polygons in scene metres, with rings as in `Prisms` and columns as in `Triangles`."""

    points: Floats
    uv: Floats32
    ring_start: Ints
    first_ring: Ints
    owner: Ints
    surface: Bytes
    """A `SurfaceType`, or `UNTYPED`."""
    color: Bytes
    texture: Ints32

    def take(self, keep: Mask) -> "Faces":
        rings, first_ring = gather(self.first_ring, np.flatnonzero(keep))
        points, ring_start = gather(self.ring_start, rings)
        columns = (column[keep] for column in self[4:])
        return Faces(self.points[points], self.uv[points], ring_start, first_ring, *columns)  # type: ignore[arg-type]

    def face_of_points(self) -> Ints:
        return run_of(self.ring_start[self.first_ring])


def repaired_triangles(faces: Faces, objects: Objects, notes: Notes, compiled: bool) -> Triangles:
    def note(cause: str, marked: Mask) -> None:
        notes.add(cause, objects.ids[np.unique(faces.owner[marked])], int(marked.sum()))

    finite = np.abs(faces.points).max(axis=1) < 1e9
    broken = _any(faces.face_of_points(), ~finite, len(faces.owner))
    note(BROKEN, broken)
    faces, repeating = _without_repeats(faces.take(~broken))
    note("faces with repeated vertices, repaired", repeating)
    broken = np.diff(faces.first_ring) == 0
    note(BROKEN, broken)
    faces = faces.take(~broken)
    if not len(faces.owner):
        return Triangles.none()

    normal, warp = _planes(faces)
    flat = _flattened(faces, normal)
    corner, face = triangulate(flat, faces.ring_start, faces.first_ring, compiled)
    size = np.linalg.norm(normal, axis=1)
    unit = normal / np.maximum(size, 1e-30)[:, None]
    covered = np.abs((normals(faces.points[corner]) * unit[face]).sum(axis=1))
    covered = np.bincount(face, covered, len(size))
    broken = (size < 1e-10) | (np.abs(covered - size) > 0.5 * size)
    note(BROKEN, broken)
    note("faces that are not planar, split into triangles", (warp > _WARP) & ~broken)

    vertex = label_rows(faces.owner[faces.face_of_points()], *np.round(faces.points / _WELD).T)
    kept = ~broken & ~_duplicates(faces, vertex)
    edges = _Edges.of(faces, vertex, kept)
    root = objects.roots()[faces.owner]
    low = _reduce(np.minimum, root[faces.face_of_points()], faces.points[:, 2], len(objects.ids))
    raised = faces.points[:, 2] > low[root[faces.face_of_points()]] + _FOOT
    flipped, closed = _orient(faces, edges, normal * kept[:, None], raised)
    note("faces that were wound the wrong way, repaired", flipped & closed & kept)

    unit[flipped] *= -1
    corner[flipped[face]] = corner[flipped[face], ::-1]
    sloped = surface_by_slope(unit)
    overhead = _any(faces.face_of_points(), raised, len(size)) & (sloped == SurfaceType.GROUND)
    sloped[overhead] = np.where(closed[overhead], SurfaceType.CEILING, SurfaceType.ROOF)
    surface = np.where(faces.surface == UNTYPED, sloped, faces.surface)
    merged = _coplanar_groups(faces._replace(surface=surface), edges, unit)
    order = np.flatnonzero(kept[face])
    order = order[np.argsort(merged[face[order]], kind="stable")]
    corner, face = corner[order], face[order]
    columns = (faces.owner, merged, surface, ~closed, faces.color, faces.texture)
    return Triangles(faces.points[corner], *(column[face] for column in columns), faces.uv[corner])  # type: ignore[arg-type, call-arg]


class _Edges(NamedTuple):
    start: Ints
    end: Ints
    face: Ints
    key: Ints
    """Shared by edges between the same two vertices."""
    forward: Mask
    pairs: Ints
    """The two rows of each edge that has exactly two."""

    @classmethod
    def of(cls, faces: Faces, vertex: Ints, kept: Mask) -> "_Edges":
        face = faces.face_of_points()
        start = np.flatnonzero(kept[face])
        end = following(faces.ring_start)[start]
        a, b = vertex[start], vertex[end]
        key = label_rows(np.minimum(a, b) * len(vertex) + np.maximum(a, b))
        twice = np.flatnonzero(np.bincount(key)[key] == 2)
        pairs = twice[np.argsort(key[twice], kind="stable")].reshape(-1, 2)
        return cls(start, end, face[start], key, a < b, pairs)


def _any(group: Ints, marked: Mask, count: int) -> Mask:
    return np.bincount(group[marked], minlength=count) > 0


def _reduce(how: np.ufunc, group: Ints, values: Floats, count: int) -> Floats:
    result = np.full(count, np.inf if how is np.minimum else -np.inf)
    how.at(result, group, values)
    return result


def _without_repeats(faces: Faces) -> tuple[Faces, Mask]:
    """Rings lose repeated points and faces lose empty rings: all, if the outline is empty."""
    gap = np.abs(faces.points - faces.points[following(faces.ring_start)]).max(axis=1, initial=0)
    distinct = gap > _WELD / 2
    ring, face_of_ring = run_of(faces.ring_start), run_of(faces.first_ring)
    counts = np.bincount(ring[distinct], minlength=len(face_of_ring))
    rings = (counts >= 3) & (counts[faces.first_ring[face_of_ring]] >= 3)
    keep = distinct & rings[ring]
    closing = np.arange(len(ring)) == faces.ring_start[ring + 1] - 1
    repeating = _any(face_of_ring[ring], ~distinct & ~closing & rings[ring], len(faces.owner))
    cleaned = faces._replace(
        points=faces.points[keep],
        uv=faces.uv[keep],
        ring_start=starts_of(counts[rings]),
        first_ring=starts_of(rings)[faces.first_ring],
    )
    return cleaned, repeating


def _planes(faces: Faces) -> tuple[Floats, Floats]:
    """Newell's normal of each face, as long as twice its area, and how far it is from flat."""
    face, first = faces.face_of_points(), faces.ring_start[faces.first_ring[:-1]]
    local = faces.points - faces.points[first][face]
    cross = np.cross(local, local[following(faces.ring_start)])
    rings = np.add.reduceat(cross, faces.ring_start[:-1])
    outline = rings[faces.first_ring[:-1]]
    unit = outline / np.maximum(np.linalg.norm(outline, axis=1), 1e-30)[:, None]
    # Holes take area away whichever way they are wound.
    areas = np.abs((rings * unit[run_of(faces.first_ring)]).sum(axis=1))
    area = 2 * areas[faces.first_ring[:-1]] - np.add.reduceat(areas, faces.first_ring[:-1])
    depth = (local * unit[face]).sum(axis=1)
    warp = np.maximum.reduceat(depth, first) - np.minimum.reduceat(depth, first)
    return unit * np.maximum(area, 0)[:, None], warp


def _flattened(faces: Faces, normal: Floats) -> Floats:
    """Each face seen along the axis nearest its normal, from the front."""
    axis = np.abs(normal).argmax(axis=1)
    behind = normal[np.arange(len(axis)), axis] < 0
    across = np.column_stack([axis + 1 + behind, axis + 2 - behind]) % 3
    return np.take_along_axis(faces.points, across[faces.face_of_points()], axis=1)


def _duplicates(faces: Faces, vertex: Ints) -> Mask:
    """Faces that have the same directed edges as an earlier one."""
    mixed = vertex.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    mixed ^= mixed >> np.uint64(29)
    edge = mixed * (mixed[following(faces.ring_start)] >> np.uint64(7))
    signature = np.add.reduceat(edge, faces.ring_start[faces.first_ring[:-1]])
    duplicate = np.ones(len(signature), np.bool_)
    duplicate[np.unique(signature, return_index=True)[1]] = False
    return duplicate


def _orient(faces: Faces, edges: _Edges, normal: Floats, raised: Mask) -> tuple[Mask, Mask]:
    """Which faces to turn so that each shell faces outwards, and which are in closed shells."""
    count = len(faces.owner)
    a, b = edges.face[edges.pairs].T
    # Every face is in the graph twice, as it is and turned; each shell then shows up twice.
    clash = count * np.equal(*edges.forward[edges.pairs].T)
    label = components(np.append(a, a + count), np.append(b + clash, b + count - clash), 2 * count)
    flipped, shell = label[:count] > label[count:], np.minimum(label[:count], label[count:])
    normal = np.where(flipped[:, None], -normal, normal)

    of_point = shell[faces.face_of_points()]
    low = np.column_stack([_reduce(np.minimum, of_point, x, 2 * count) for x in faces.points.T])
    high = np.column_stack([_reduce(np.maximum, of_point, x, 2 * count) for x in faces.points.T])
    foot = np.column_stack([(low[shell, :2] + high[shell, :2]) / 2, low[shell, 2]])
    reach = faces.points[faces.ring_start[faces.first_ring[:-1]]] - foot
    volume = np.bincount(shell, (normal * reach).sum(axis=1))[shell]
    hollow = np.abs(volume) > 1e-3 * np.bincount(shell, np.linalg.norm(normal, axis=1))[shell]
    upward = np.bincount(shell, normal[:, 2])[shell]
    given = np.bincount(shell, np.where(flipped, -1.0, 1.0))[shell]
    flipped ^= np.where(hollow, volume, np.where(np.abs(upward) > 1e-3, upward, given)) < 0

    seam = label_rows(shell[edges.face], edges.key)
    balance = np.bincount(seam, np.where(edges.forward ^ flipped[edges.face], 1.0, -1.0))
    rim = (balance[seam] != 0) & (raised[edges.start] | raised[edges.end])
    return flipped, hollow & ~_any(shell[edges.face], rim, 2 * count)[shell]


def _coplanar_groups(faces: Faces, edges: _Edges, unit: Floats) -> Ints:
    """Joins a wall that a file has as triangles, so that its windows line up."""
    a, b = edges.face[edges.pairs].T
    alike = (unit[a] * unit[b]).sum(axis=1) > _COPLANAR
    alike &= (faces.surface[a] == faces.surface[b]) & (faces.texture[a] == faces.texture[b])
    alike &= (faces.color[a] == faces.color[b]).all(axis=1)
    return components(a[alike], b[alike], len(unit))
