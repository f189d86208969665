"""Gathers what can shade a place: in full detail there, and coarser with distance."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import compress, islice

import numpy as np

from farfield.aliases import Box, Floats, Floats32, Ints, Mask
from farfield.analysis.grid import CellGrid
from farfield.analysis.scanned_buildings import ScannedBuildings
from farfield.analysis.subject import Subject
from farfield.analysis.sunlight.drawn import DrawnCaster, DrawnLayers
from farfield.analysis.sunlight.hiding import Removals
from farfield.analysis.sunlight.parallel_rays import RayCaster
from farfield.analysis.sunlight.seams import RAMP, seam_lifts
from farfield.analysis.sunlight.stored_triangles import StoredTriangles
from farfield.analysis.sunlight.top_heights import top_heights
from farfield.catalog.nodes import ADDITIVE
from farfield.catalog.terrain.model import Terrain
from farfield.catalog.traversal import Node
from farfield.jit import borrowing
from farfield.lod.camera import EARTH_RADIUS, REFRACTION
from farfield.render.settings import byte_count

ERROR_DEGREES = 0.2
"""The most that a distant caster is off, seen from the place. The sun moves more in a minute."""
_NEAR_ERROR, _GROUND_ERROR = 1 / 20, 1 / 100
"""Of a cell. A slope decides when the sun rises over it, so half a cell would be too coarse."""
_CURVATURE = (1 - REFRACTION) / (2 * EARTH_RADIUS)
"""The ground drops by this times the square of its distance, with the usual refraction."""
_BYTES_A_TRIANGLE = 320
"""Of the budget, which a few threads share."""
_DRAWN_BOX = 128.0
"""Cells along the boxes that tell where a drawn layer is."""
_SAMPLED_LEAVES = 256

LayerNode = tuple[str, Node]


class TooManyCastersError(Exception):
    """The place should be divided."""


class Surroundings:
    """A subject, prepared once for all places. Threads share it, and it can be pickled."""

    def __init__(self, subject: Subject, later: Removals | None = None) -> None:
        """`later` is of the state that this one is compared with."""
        self.subject, self.layers = subject, subject.layers
        self.removals, self.drawn = Removals(subject), DrawnLayers(subject)
        self.stored, self.buildings = StoredTriangles(subject), ScannedBuildings(subject)
        self.refined = later or self.removals
        """Where it takes leaves. Both states take the same, so that only the change differs."""
        self.most_triangles = byte_count(subject.memory) // _BYTES_A_TRIANGLE

    def close(self) -> None:
        self.drawn.close()
        self.buildings.close()


class Casters:
    """Those of one place, in metres from its middle, where the earth is level."""

    def __init__(
        self, around: Surroundings, box: Box, cell: float, *, divisible: bool = False
    ) -> None:
        self._around, self._stored, self._cell = around, around.stored, cell
        self.origin: Floats = np.array([(box[0] + box[2]) / 2, (box[1] + box[3]) / 2, 0.0])
        self.scene, self._box = around.subject.scene, box
        self._half = np.subtract(box[2:], box[:2]) / 2
        self._room = around.most_triangles if divisible else np.inf
        self._drawn: list[DrawnCaster] = []
        self.errors = np.zeros(3)
        """Metres, as in an `Answer`."""

    def heights(self, grid: CellGrid, on: str | None) -> Floats32:
        """Where rays start on a layer, or else on the top; NaN where there is nothing."""
        x, y = grid.x - self.origin[0], grid.y - self.origin[1]
        box = np.array([[x[0], y[-1], -1e6], [x[-1], y[0], 1e6]])
        heights, drawn = np.full(grid.shape, np.nan, np.float32), []
        for layer in [on] if on else self._around.layers:
            beside = (
                RAMP
                * max(self._tolerance(layer), _GROUND_ERROR * self._cell)
                * np.array([[-1], [1]])
            )
            nodes = list(self._nodes(layer, box + beside, np.eye(3)[None]))
            if not self._stored.has(layer):
                drawn += [layer] if nodes else []
                continue
            own = top_heights(self._triangles((layer, n) for n in nodes), x, y, grid.resolution)
            if self._shows(layer) == "ground":
                tiles = [(self._stored.read(layer, n)[0], float(n.row["error"])) for n in nodes]
                own += seam_lifts(tiles, grid.x, grid.y)
            np.fmax(heights, own, out=heights)
        if drawn:
            tops, *errors = self._around.drawn.heights(drawn, grid)
            np.fmax(heights, tops - _CURVATURE * np.add.outer(y**2, x**2), out=heights)
            self.errors[:2] = np.maximum(self.errors[:2], errors)
        return heights

    def local(self, xyz: Floats) -> Floats32:
        """From the scene's coordinates, along the last axis."""
        moved = xyz - self.origin
        moved[..., 2] -= _CURVATURE * (moved[..., 0] ** 2 + moved[..., 1] ** 2)
        return moved.astype(np.float32)

    def gather(self, points: Floats32, directions: Floats, above: Collection[str] = ()) -> None:
        """Load what rays in these directions may meet.

        `points` has rows of x, y and z. They are known to lie `above` these layers.
        """
        box = np.array([points.min(axis=1), points.max(axis=1)], np.float64)
        frames, ground, others = frame_of(directions), list[LayerNode](), list[LayerNode]()
        for layer in self._around.layers:
            nodes = list(self._nodes(layer, box, frames))
            if self._stored.has(layer):
                # A ray from above unbroken ground first meets a slope that faces it.
                here = [node.touches(self._box) for node in nodes]
                sheet = layer in above and self._is_unbroken(layer, list(compress(nodes, here)))
                for node, near in zip(nodes, here, strict=True):
                    (ground if sheet and near else others).append((layer, node))
            elif nodes:
                boxes = np.array([(node.row["low"], node.row["high"]) for node in nodes])
                sizes = self._cell / 2, self._roughness(layer)
                self._drawn.append(DrawnCaster(layer, self.origin, boxes - self.origin, *sizes))
        fronts = sum(len(self._stored.read(*each)[1]) for each in ground)
        corners = self._triangles(ground + others)
        if any(each.layer in self._around.buildings.layers for each in self._drawn):
            walls = self._around.buildings.walls(self._box, self._cell)
            corners = np.concatenate([corners, self.local(walls)])
        self._caster = RayCaster(corners, fronts)

    def clear(self, points: Floats32, direction: Floats, *, solids_only: bool = False) -> Mask:
        """Whether the ray from each point meets nothing that was gathered."""
        axes = frame_of(direction)
        clear = self._caster.clear(points, axes)
        for caster in () if solids_only else self._drawn:
            if clear.any():
                x, y, _ = open_points = points.compress(clear, axis=1)
                open_points[2] += _CURVATURE * (x * x + y * y)
                clear[clear.copy()] = self._around.drawn.clear(caster, open_points, axes)
        return clear

    def _shows(self, layer: str) -> str:
        return self._stored.tree(layer).entry.declaration.shows

    def _is_unbroken(self, layer: str, nodes: Sequence[Node]) -> bool:
        """Whether these nodes are ground with no void and no cut, and cover the place."""
        if self._shows(layer) != "ground" or any(
            self._around.removals.reach(layer, n) for n in nodes
        ):
            return False
        boxes = np.reshape([(n.row["low"][:2], n.row["high"][:2]) for n in nodes], (-1, 2, 2))
        whole = np.ptp(boxes, axis=1).prod(axis=1)
        filled = np.array([_plan_area(*self._stored.read(layer, node)) for node in nodes])
        covered = np.ptp(boxes.clip(self._box[:2], self._box[2:]), axis=1).prod(axis=1).sum()
        return bool((filled > 0.9999 * whole).all() and covered > 0.99 * 4 * self._half.prod())

    def _tolerance(self, layer: str) -> float:
        """A terrain's tiles below this error are smaller only for the sake of its imagery."""
        entry = self._stored.tree(layer).entry
        if not isinstance(entry.declaration, Terrain) or "sample_quantum" in entry.info:
            return 0.0
        finest = entry.declaration.tolerance or min(entry.info["spacing"]) / 20
        return float(min(entry.info["tolerance"], finest))

    def _roughness(self, layer: str) -> float:
        """Half a texel for leaves. For a scan, a texel and about the size of its splats."""
        if self._shows(layer) == "plants":
            return self._cell / 4
        leaves = islice(self._stored.tree(layer).cut(self._box, lambda _: False), _SAMPLED_LEAVES)
        errors = [float(node.row["error"]) for node in leaves] or [0.0]
        self.errors[1] = max(self.errors[1], *errors)
        return self._cell / 2 + float(np.median(errors))

    def _nodes(self, layer: str, box: Floats, frames: Floats) -> Iterator[Node]:
        """The coarsest that suffice, of those that rays from a box may meet."""
        exact = self._stored.has(layer)
        share = _GROUND_ERROR if self._shows(layer) == "ground" else _NEAR_ERROR
        finest = max(share * self._cell, tolerance := self._tolerance(layer))
        axes = frames.reshape(-1, 3).T
        sizes, middle, half = np.abs(axes), box.mean(axis=0), (box[1] - box[0]) / 2
        waiting = [self._stored.below(layer, None)]
        while waiting:
            rows = np.concatenate([each.boxes for each in waiting]) - self.origin
            low, high = rows[:, 0], rows[:, 1]
            farthest = np.maximum(-low, high)[:, :2]
            low[:, 2] -= _CURVATURE * (farthest**2).sum(axis=1)
            high[:, 2] -= _CURVATURE * (np.maximum(low, -high)[:, :2].clip(0) ** 2).sum(axis=1)
            offset = (((low + high) / 2 - middle) @ axes).reshape(len(rows), len(frames), 3)
            reach = (((high - low) / 2 + half + 0.01) @ sizes).reshape(offset.shape)
            across = (np.abs(offset[..., :2]) <= reach[..., :2]).all(axis=2)
            met = (across & (offset[..., 2] >= -reach[..., 2])).any(axis=1)
            distance = np.hypot(*(np.maximum(low, -high)[:, :2] - self._half).clip(0).T)
            allowed = np.maximum(distance * np.radians(ERROR_DEGREES), finest)
            level, waiting = [node for each in waiting for node in each.nodes], []
            for index in np.flatnonzero(met).tolist():
                node, error = level[index], float(level[index].row["error"])
                if exact:
                    # Above the leaves, a hidden building is merged with its neighbours.
                    fine = error <= allowed[index] and not self._around.refined.reach(layer, node)
                else:
                    side = (high[index] - low[index])[:2].max()
                    fine = side <= max(_DRAWN_BOX * self._cell, distance[index])
                if fine or not node.row["child_count"]:
                    if exact:
                        coarse = error if node.row["child_count"] and error > tolerance else 0
                        reached = (0, 0, coarse) if distance[index] else (coarse, error, 0)
                        self.errors = np.maximum(self.errors, reached)
                    yield node
                    continue
                waiting.append(self._stored.below(layer, node))
                if node.row["flags"] & ADDITIVE:
                    yield node

    def _triangles(self, meshes: Iterable[LayerNode]) -> Floats32:
        """Of these nodes, less what is hidden."""
        read, removals, count = [], self._around.removals, 0
        for layer, node in meshes:
            positions, indices = self._stored.read(layer, node)
            if removals.reach(layer, node):
                left = removals.applied(layer, node, positions[indices], self._cell / 2)
                positions, indices = left.reshape(-1, 3), np.arange(3 * len(left)).reshape(-1, 3)
            read.append((positions, indices))
            if (count := count + len(indices)) > self._room:
                raise TooManyCastersError
        corners, first = np.empty((count, 3, 3), np.float32), 0
        for positions, indices in read:
            _place(positions, indices, self.origin, corners[first:])
            first += len(indices)
        return corners


@borrowing
def _place(positions: Floats, indices: Ints, origin: Floats, corners: Floats32) -> None:
    """As `Casters.local`, for the corners of triangles."""
    for triangle in range(len(indices)):
        for corner in range(3):
            vertex = indices[triangle, corner]
            x, y = positions[vertex, 0] - origin[0], positions[vertex, 1] - origin[1]
            corners[triangle, corner, 0], corners[triangle, corner, 1] = x, y
            corners[triangle, corner, 2] = positions[vertex, 2] - _CURVATURE * (x * x + y * y)


@borrowing
def _plan_area(positions: Floats, indices: Ints) -> float:
    area = 0.0
    for triangle in indices:
        a, b, c = positions[triangle[0]], positions[triangle[1]], positions[triangle[2]]
        area += (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1])
    return area / 2


def frame_of(direction: Floats) -> Floats:
    """For one direction or for rows of them: right and up as seen from there, and itself."""
    x, y, z = direction.T
    turn, up = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east, north, level, rise = np.cos(turn), np.sin(turn), np.cos(up), np.sin(up)
    axes = (
        -north,
        east,
        0 * east,
        -rise * east,
        -rise * north,
        level,
        level * east,
        level * north,
        rise,
    )
    return np.array(axes).T.reshape(*direction.shape, 3)
