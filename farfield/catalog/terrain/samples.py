"""The source's own heights, which a subtree's shard keeps for analysis. No frame reads them.

They are in named arrays of `BLOCK` x `BLOCK` samples, whose rows run north. Each holds a varint a
sample: its height in quanta, less the plane of three earlier ones.
"""

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from farfield.aliases import Box, Bytes, Floats, Floats32, Ints
from farfield.catalog.compression import zigzag
from farfield.catalog.container import Container
from farfield.catalog.nodes import NONE
from farfield.catalog.scene import Scene
from farfield.catalog.terrain.mesh_codec import to_varints
from farfield.catalog.traversal import Node, StoredTree
from farfield.jit import borrowing, inlined

if TYPE_CHECKING:
    from farfield.catalog.store import ShardWriter

BLOCK = 256
_VOID = -(1 << 30)
_MOST_SAMPLES = 4 * BLOCK
"""Along a subtree's side."""
_LEAF_SQUARES = 31
"""Along the smallest tiles that differ in geometry. Those below exist for finer imagery."""
_OF_SAMPLES = -1
"""The `first_child` of a node whose child is its samples, and of that child."""
_ON_EDGE = 1e-6

Pair = tuple[float, float]


def sample_quantum(spacing: float) -> float:
    """Metres: far less than an eye's height, and than any slope that matters over one square."""
    return 2.0 ** min(math.floor(math.log2(spacing / 256)), -5)


def store_samples(
    writer: "ShardWriter", heights: Floats32, corner: Pair, step: Pair, quantum: float
) -> None:
    """`corner` is the place of the first. Heights that are rounded already keep their own steps."""
    known = heights[~np.isnan(heights)].astype(np.float64)
    quantum = max(quantum, 2.0 ** math.ceil(math.log2(1 + np.abs(known).max()) - 29))
    bits = int(np.bitwise_or.reduce(np.rint(known / quantum).astype(np.int64)))
    quantum *= max(bits & -bits, 1)
    for row in range(0, len(heights), BLOCK):
        for column in range(0, heights.shape[1], BLOCK):
            own = np.rint(heights[row : row + BLOCK, column : column + BLOCK] / quantum)
            levels = np.where(np.isnan(own), _VOID, own).astype(np.int64)
            residuals = np.diff(np.diff(levels, axis=0, prepend=0), axis=1, prepend=0)
            name = f"samples/{row // BLOCK}/{column // BLOCK}"
            writer.add_array(name, to_varints(zigzag(residuals).ravel()))
    error = float(np.abs(np.rint(known / quantum) * quantum - known).max())
    error += float(np.spacing(np.float32(np.abs(known).max())))  # what reading them rounded
    writer.meta["samples"] = [*heights.shape, *corner, *step, quantum, error]


class ShardSamples:
    """Their surface has each square cut along its flatter diagonal, as the meshes' reference."""

    def __init__(self, shard: Container, tree: "SampledTree") -> None:
        self._shard, self._blocks = shard, tree.block
        try:
            rows, columns, x, y, dx, dy, quantum, error = map(float, shard.meta["samples"])
        except (TypeError, ValueError):
            raise shard.damaged("its samples are malformed") from None
        sound = all(map(math.isfinite, (x, y, dx, dy, quantum, error))) and min(dx, dy) > 0
        if not (sound and 2 <= rows <= _MOST_SAMPLES and 2 <= columns <= _MOST_SAMPLES):
            raise shard.damaged("its samples are malformed")
        self._shape, self._corner, self._quantum = (int(rows), int(columns)), (x, y), quantum
        self.step, self.error = (dx, dy), error

    def raise_grid(self, x: Floats, y: Floats, heights: Floats32) -> None:
        """Raise the heights to the surface, at these columns and rows of a grid."""
        across, up = (x - self._corner[0]) / self.step[0], (y - self._corner[1]) / self.step[1]
        window, left, bottom = self._window((across[0], up[-1], across[-1], up[0]))
        _interpolate(window, across - left, up - bottom, heights)

    def triangles(self, box: Box) -> tuple[Floats, Ints]:
        """Positions in the scene and indices, of the squares within a box."""
        ends = ((np.reshape(box, (2, 2)) - self._corner) / self.step).round().ravel()
        window, left, bottom = self._window(tuple(ends))
        rows, columns = np.arange(len(window)), np.arange(window.shape[1])
        if (window == window[0, 0]).all():
            window, rows, columns = window[:2, :2].copy(), rows[[0, -1]], columns[[0, -1]]
        positions = np.empty((*window.shape, 3))
        positions[..., 0] = self._corner[0] + (left + columns) * self.step[0]
        positions[..., 1] = self._corner[1] + (bottom + rows[:, None]) * self.step[1]
        positions[..., 2] = np.nan_to_num(window)
        indices = np.empty((2 * window.size, 3), np.int64)
        count = _triangulate(window.ravel(), window.shape[1], indices)
        return positions.reshape(-1, 3), indices[:count]

    def decoded(self, row: int, column: int) -> Floats32:
        sides = (
            min(n - BLOCK * at, BLOCK) for n, at in zip(self._shape, (row, column), strict=True)
        )
        heights = np.empty(tuple(sides), np.float32)
        stored = self._shard.array(f"samples/{row}/{column}")
        above = np.zeros(heights.shape[1], np.int64)
        sound = stored.dtype == np.uint8 and stored.ndim == 1
        if not (sound and _decode(stored, self._quantum, above, heights)):
            raise self._shard.damaged("its samples are malformed")
        return heights

    def _window(self, box: tuple[float, ...]) -> tuple[Floats32, int, int]:
        """The samples of the squares in a box of columns and rows, and where they start."""
        spans = []
        for first, last, count in zip(box[:2], box[2:], self._shape[::-1], strict=True):
            start = min(max(math.floor(first), 0), count - 2)
            spans.append((start, min(max(math.ceil(last), start + 1), count - 1) + 1))
        (left, right), (bottom, top) = spans
        window = np.empty((top - bottom, right - left), np.float32)
        for row in range(bottom // BLOCK, (top - 1) // BLOCK + 1):
            for column in range(left // BLOCK, (right - 1) // BLOCK + 1):
                y, x = row * BLOCK - bottom, column * BLOCK - left
                part = window[max(y, 0) : y + BLOCK, max(x, 0) : x + BLOCK]
                block = self._blocks(self, row, column)[max(-y, 0) :, max(-x, 0) :]
                part[:] = block[: len(part), : part.shape[1]]
        return window, left, bottom


class SampledTree(StoredTree):
    """A terrain's tree with one more level: below each leaf, the samples of its tile."""

    def __init__(self, scene: Scene, layer: str, blocks: int = 64) -> None:
        """It keeps so many decoded `blocks`."""
        super().__init__(scene, layer)
        self.block = lru_cache(blocks)(ShardSamples.decoded)
        self._samples = lru_cache(64)(lambda shard: ShardSamples(shard, self))

    def samples(self, shard: Container) -> ShardSamples | None:
        return self._samples(shard) if "samples" in shard.meta else None

    def children(self, node: Node, box: Box | None) -> list[Node]:
        if node.row["first_child"] != _OF_SAMPLES or not node.row["child_count"]:
            return super().children(node, box)
        row, shard = node.row.copy(), self._linked(node.container, node.record(0))
        row["child_count"], row["parts"], row["error"] = 0, NONE, self._samples(shard).error
        return [Node(shard, row, node.depth + 1)]

    def sampled_triangles(self, node: Node) -> tuple[Floats, Ints] | None:
        """None for a node that is stored."""
        if node.row["first_child"] != _OF_SAMPLES or node.row["child_count"]:
            return None
        (west, south, _), (east, north, _) = node.row["low"].tolist(), node.row["high"].tolist()
        return self._samples(node.container).triangles((west, south, east, north))

    def _nodes(
        self, container: Container, first: int, count: int, depth: int, box: Box | None
    ) -> list[Node]:
        return [self._continued(n) for n in super()._nodes(container, first, count, depth, box)]

    def _continued(self, node: Node) -> Node:
        row = node.row.copy()
        # The samples can lie beyond a mesh by its error.
        margin = min(float(row["error"]), self.entry.info["tolerance"])
        row["low"][2] -= margin
        row["high"][2] += margin
        squares = ((row["high"] - row["low"]) / row["scale"])[:2].max()
        last = not row["child_count"] or squares < _LEAF_SQUARES + 0.5
        if last and (part := node.record(0)) is not None:
            samples = self.samples(self._linked(node.container, part))
            if samples and samples.error < row["error"]:
                row["first_child"], row["child_count"] = _OF_SAMPLES, 1
        return node._replace(row=row)


def finest_tree(scene: Scene, layer: str) -> StoredTree:
    """Of any layer. A terrain's ends in its samples, if it has kept them."""
    kept = "sample_quantum" in scene.manifest.representations[layer].info
    return (SampledTree if kept else StoredTree)(scene, layer)


@borrowing
def _decode(stored: Bytes, quantum: float, above: Ints, heights: Floats32) -> bool:
    at = 0
    for row in range(len(heights)):
        rise = np.int64(0)
        for column in range(heights.shape[1]):
            number, shift = np.int64(0), 0
            while True:
                if at == len(stored):
                    return False
                byte = np.int64(stored[np.uint64(at)])
                number, shift, at = number | (byte & 127) << shift, min(shift + 7, 28), at + 1
                if byte < 128:
                    break
            rise += (number >> 1) ^ -(number & 1)
            above[column] = level = above[column] + rise
            heights[row, column] = np.nan if level == _VOID else level * quantum
    return at == len(stored)


@inlined
def _falls(south_west: float, south_east: float, north_west: float, north_east: float) -> bool:
    """Whether a square is cut from north-west to south-east. The cut spares a missing corner."""
    rising = abs(south_west - north_east)
    return abs(north_west - south_east) < rising or rising != rising


@inlined
def _in_square(window: Floats32, row: int, column: int, east: float, north: float) -> float:
    a, b = window[row, column], window[row, column + 1]
    c, d = window[row + 1, column], window[row + 1, column + 1]
    if _falls(a, b, c, d):
        a, b, c, d, east = b, a, d, c, 1 - east
    side = b if east > north else c
    if abs(east - north) < _ON_EDGE and side != side:
        side = c if east > north else b
    return float(a + (side - a) * max(east, north) + (d - side) * min(east, north))


@borrowing
def _interpolate(window: Floats32, across: Floats, up: Floats, heights: Floats32) -> None:
    rows, columns = len(window) - 1, window.shape[1] - 1
    for line in range(len(up)):
        if not -_ON_EDGE <= up[line] <= rows + _ON_EDGE:
            continue
        row = min(int(up[line] + _ON_EDGE), rows - 1)
        north = up[line] - row
        for cell in range(len(across)):
            if not -_ON_EDGE <= across[cell] <= columns + _ON_EDGE:
                continue
            column = min(int(across[cell] + _ON_EDGE), columns - 1)
            east = across[cell] - column
            if max(east, north) < _ON_EDGE:
                z = float(window[row, column])
            else:
                z = _in_square(window, row, column, east, north)
                # A place on the edge of a void belongs to the square beside it.
                if z != z and east < _ON_EDGE and column:
                    z = _in_square(window, row, column - 1, 1.0, north)
                if z != z and north < _ON_EDGE and row:
                    z = _in_square(window, row - 1, column, east, 1.0)
            if z == z and not heights[line, cell] >= z:
                heights[line, cell] = z


@borrowing
def _triangulate(z: Floats32, pitch: int, indices: Ints) -> int:
    """Counter-clockwise from above. Returns how many."""
    count = 0
    for row in range(len(z) // pitch - 1):
        for a in range(row * pitch, (row + 1) * pitch - 1):
            b, c, d = a + 1, a + pitch, a + pitch + 1
            falls = _falls(z[a], z[b], z[c], z[d])
            for i, j, k in ((a, b, c), (b, d, c)) if falls else ((a, b, d), (a, d, c)):
                indices[count, 0], indices[count, 1], indices[count, 2] = i, j, k
                count += not np.isnan(z[i] + z[j] + z[k])
    return count
