"""Height-contour maps (Wahl, 6.3.4): over each place, the spans of height that a volume takes up.

A map is sparse. Its first rows are a table of square pages, each of which names a block of texels
further down; a texel of each layer holds two spans. `spirv/include/contours.glsl` reads it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Floats, Floats32, Ints, Mask
from farfield.jit import borrowing, inlined, kernel

ADD, REMOVE, EXACT = range(3)
"""What a stroke does. `EXACT` adds, without growing to cover every texel that it touches."""

STROKE = np.dtype(
    [
        ("first", np.int64),  # its triangles
        ("end", np.int64),
        ("reach", np.float64),  # metres that they are inflated by
        ("floor", np.float64),  # nothing under this height is touched
        ("action", np.int64),
    ]
)

TEXEL_BYTES = 8
MAX_LAYERS = 4
COARSEST_EVEN_TEXEL = 0.25
_TOP = 65535
_PREFERRED_TEXELS = 1 << 20
_SMALLEST_PAGE = 4.0


class CsgVolume(NamedTuple):
    """Solids to add and to remove, in order. Positions count from `origin`."""

    origin: Floats
    corners: Floats32
    bases: Floats32
    """How far down the solid reaches under each triangle; infinite where it does not."""
    strokes: Array


def least_reach(texel: Floats) -> Floats:
    """What a solid must be inflated by to cover every texel that its surface touches."""
    return 0.71 * texel + 0.02


class ContourPages:
    """Where a volume needs texels, and how fine they can be within a budget."""

    def __init__(self, volume: CsgVolume, heights: tuple[float, float], texels: int, finest: float):
        self.volume, self.budget = volume, texels
        self.width = 2 ** math.ceil(math.log2(texels) / 2)
        boxes = _stroke_boxes(volume.corners, volume.strokes)
        added = boxes[volume.strokes["action"] != REMOVE]
        low, high = added[:, :3].min(axis=0), added[:, 3:].max(axis=0)
        self.page = _power_above(max(_SMALLEST_PAGE, (high - low)[:2].max() / (self.width / 4)))
        spare = np.array([1, 1, 0]) * (0.25 + self.page / 16) + (0, 0, 1 + self.page)
        self.low, self.high = low - spare, high + spare
        self.low[2] = np.clip(self.low[2], heights[0] - 1, heights[1])
        self.high[2] = np.clip(self.high[2], self.low[2] + 1, heights[1] + 2)
        self.box: Floats = volume.origin + np.array([self.low, self.high])
        self._boxes = boxes
        self._used = self._touched(added[:, :2] - spare[:2], added[:, 3:5] + spare[:2])
        self._finest, self._even = finest, self._even_texel(finest)

    def anchor(self, eye: Floats) -> tuple[float, ...]:
        """The eye's place and its tolerance, rounded so as to change seldom; () if none matters."""
        if self._even:
            return ()
        local = eye - self.volume.origin
        away = np.linalg.norm(local - local.clip(self.low, self.high))
        step = _power_above(max(64.0, float(away) / 4))
        return (*(np.round(local / step) * step).tolist(), step)

    def sizes(self, anchor: tuple[float, ...]) -> Ints:
        """Texels along each page, 0 if it is empty: alike if they fit, else fewer far away."""
        if self._even:
            return self._used * max(round(self.page / self._even), 1)
        rows, columns = np.nonzero(self._used)
        middles = self.low[:2] + (np.column_stack([columns, rows]) + 0.5) * self.page
        level = np.linalg.norm(middles - anchor[:2], axis=1) - 0.7 * self.page
        above = anchor[2] - np.clip(anchor[2], self.low[2], self.high[2])
        away = np.maximum(np.hypot(np.maximum(level, 0), above), anchor[3] / 2)
        most = min(self.page / (2 * self._finest), self.width / 4)
        sharpness = 2000.0
        while True:
            sides = 2 ** np.floor(np.log2(np.clip(self.page * sharpness / away, 1, max(most, 1))))
            if (sides**2).sum() <= 0.75 * self.budget or sides.max() == 1:
                break
            sharpness /= 1.2
        sizes = np.zeros(self._used.shape, np.int64)
        sizes[rows, columns] = sides
        return sizes

    def texel_at(self, sizes: Ints, xy: Floats) -> Floats:
        """Metres, at places that count from the volume's origin."""
        last = np.array(sizes.shape[::-1]) - 1
        column, row = np.clip((xy - self.low[:2]) // self.page, 0, last).astype(np.int64).T
        side = sizes[row, column]
        return np.asarray(self.page / np.where(side > 0, side, sizes.max()))

    def draw(self, sizes: Ints) -> tuple[NDArray[np.uint16], Floats]:
        """The texels by layer, row and column, and the eight numbers that the shader takes."""
        table, height = _pack_shelves(sizes, self.width)
        span = self.high[2] - self.low[2]
        frame = np.array([*self.low, self.page, _TOP / span])
        volume, layers = self.volume, 1
        while True:
            texels = np.zeros((layers, height, self.width, 4), np.uint16)
            merged = _paint(volume[1:], self._boxes, table, frame, texels)
            roomy = 2 * layers * height * self.width <= 2 * self.budget
            if not merged or layers == MAX_LAYERS or not roomy:
                break
            layers *= 2
        texels[0, : len(table), : table.shape[1], :3] = table
        margin = max(volume.strokes["reach"].max(), (volume.strokes["action"] == EXACT).any())
        values = [1 / self.page, 1 / span, layers, 0, table.shape[1], len(table), margin, 0]
        return texels, np.array(values)

    def _touched(self, low: Floats, high: Floats) -> Mask:
        first, last = (
            ((each - self.low[:2]) // self.page).astype(np.int64) for each in (low, high)
        )
        first = np.maximum(first, 0)
        steps = np.zeros(last.max(axis=0)[::-1] + 2, np.int64)
        for columns, east in ((first[:, 0], 1), (last[:, 0] + 1, -1)):
            for rows, north in ((first[:, 1], 1), (last[:, 1] + 1, -1)):
                np.add.at(steps, (rows, columns), east * north)
        return np.asarray(steps.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] > 0)

    def _even_texel(self, texel: float) -> float | None:
        while texel <= COARSEST_EVEN_TEXEL:
            side, last = self.page / texel, texel > COARSEST_EVEN_TEXEL / 4
            room = 0.75 * self.budget if last else min(0.75 * self.budget, _PREFERRED_TEXELS)
            if side <= self.width / 4 and self._used.sum() * side**2 <= room:
                return texel
            texel *= 2
        return None


def _power_above(value: float) -> float:
    return 2.0 ** math.ceil(math.log2(value))


def _pack_shelves(sizes: Ints, width: int) -> tuple[Ints, int]:
    """For each page the column, row and side of its block; and the rows that all of them take."""
    table, top = np.zeros((*sizes.shape, 3), np.int64), len(sizes)
    for side in np.unique(sizes[sizes > 0]).tolist():
        alike = sizes == side
        shelf, place = np.divmod(np.arange(alike.sum()), width // side)
        table[alike] = np.column_stack(
            [place * side, top + shelf * side, np.full_like(place, side)]
        )
        top += int(shelf[-1] + 1) * side
    return table, top


@kernel
def _stroke_boxes(corners: Floats32, strokes: Array) -> Floats:
    """Their lowest and highest corners. Under a triangle a solid may reach down to its floor."""
    boxes = np.empty((len(strokes), 6))
    for index in range(len(strokes)):
        stroke = strokes[index]
        for axis in range(3):
            low, high = np.inf, -np.inf
            for triangle in range(stroke.first, stroke.end):
                for corner in range(3):
                    value = corners[triangle, corner, axis]
                    low, high = min(low, value), max(high, value)
            boxes[index, axis], boxes[index, axis + 3] = low - stroke.reach, high + stroke.reach
        boxes[index, 2] = stroke.floor
    return boxes


@kernel
def _paint(
    volume: tuple[Array, ...], boxes: Floats, table: Ints, frame: Floats, texels: NDArray[np.uint16]
) -> int:
    """Returns how often spans had to be merged for lack of room."""
    corners, bases, strokes = volume
    page, merged, largest = frame[3], 0, 1
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            largest = max(largest, table[row, column, 2])
    spans, triangle = np.empty((largest, largest, 2), np.float32), np.empty((3, 3))
    for index in range(len(strokes)):
        stroke = strokes[index]
        west, east = (boxes[index, 0] - frame[0]) / page, (boxes[index, 3] - frame[0]) / page
        south, north = (boxes[index, 1] - frame[1]) / page, (boxes[index, 4] - frame[1]) / page
        for row in range(*_cells(south - 0.25, north + 0.25, table.shape[0])):
            for column in range(*_cells(west - 0.25, east + 0.25, table.shape[1])):
                left, top = table[row, column, 0], table[row, column, 1]
                side = table[row, column, 2]
                x0, x1 = _cells((west - column) * side - 2, (east - column) * side + 2, side)
                y0, y1 = _cells((south - row) * side - 2, (north - row) * side + 2, side)
                if x0 >= x1 or y0 >= y1:
                    continue
                texel = page / side
                reach = stroke.reach
                if stroke.action != EXACT:
                    reach = max(reach, 0.71 * texel + 0.02)  # least_reach
                for y in range(y0, y1):
                    for x in range(x0, x1):
                        spans[y, x, 0], spans[y, x, 1] = np.inf, -np.inf
                for each in range(stroke.first, stroke.end):
                    for i in range(3):  # in texels, whose centres are whole numbers
                        triangle[i, 0] = (
                            (corners[each, i, 0] - frame[0]) / texel - column * side - 0.5
                        )
                        triangle[i, 1] = (corners[each, i, 1] - frame[1]) / texel - row * side - 0.5
                        triangle[i, 2] = corners[each, i, 2]
                    _cover(spans, (x0, x1, y0, y1), triangle, bases[each], reach / texel, texel)
                for y in range(y0, y1):
                    for x in range(x0, x1):
                        low = max(spans[y, x, 0] - reach, stroke.floor)
                        high = spans[y, x, 1] + reach
                        if low < high:
                            start = int(min(max((low - frame[2]) * frame[4], 0.0), _TOP - 2.0))
                            end = int(min(max((high - frame[2]) * frame[4] + 1, 2.0), _TOP))
                            merged += _mark(texels, top + y, left + x, start, end, stroke.action)
    return merged


@borrowing
def _cells(low: float, high: float, count: int) -> tuple[int, int]:
    return int(min(max(low, 0.0), count)), int(min(max(high + 1, 0.0), count))


@borrowing
def _cover(
    spans: Floats32, window: tuple[int, ...], t: Floats, base: float, reach: float, texel: float
) -> None:
    """Widen the spans to the heights that a triangle has within `reach` texels of each."""
    ux, uy, uz = t[1, 0] - t[0, 0], t[1, 1] - t[0, 1], t[1, 2] - t[0, 2]
    vx, vy, vz = t[2, 0] - t[0, 0], t[2, 1] - t[0, 1], t[2, 2] - t[0, 2]
    nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
    lean = math.hypot(nx, ny)
    steep = abs(nz) * texel * 4 <= lean or nz == 0
    along_x, along_y = (-ny / lean, nx / lean) if lean > 0 else (1.0, 0.0)
    lowest, highest = min(t[0, 2], t[1, 2], t[2, 2]), max(t[0, 2], t[1, 2], t[2, 2])
    south, north = min(t[0, 1], t[1, 1], t[2, 1]), max(t[0, 1], t[1, 1], t[2, 1])
    y0, y1 = _cells(south - reach, north + reach, window[3])
    for y in range(max(y0, window[2]), y1):
        west, east = _within(t, 0.0, 1.0, y - reach, y + reach, 0)
        first, last = _within(t, 0.0, 1.0, float(y), float(y), 0)
        x0, x1 = _cells(west - reach, east + reach, window[1])
        for x in range(max(x0, window[0]), x1):
            if not first <= x <= last and _squared_distance(t, x, y) > reach * reach:
                continue
            low, high = lowest, highest
            if steep:
                along = x * along_x + y * along_y
                low, high = _within(t, along_x, along_y, along - reach, along + reach, 2)
            if abs(nz) > 1e-6 * lean:
                z = t[0, 2] - (nx * (x - t[0, 0]) + ny * (y - t[0, 1])) / nz
                rise = reach * lean / abs(nz)
                low, high = max(low, z - rise), min(high, z + rise)
            if low <= high + 1e-6:
                spans[y, x, 0] = min(spans[y, x, 0], low, base)
                spans[y, x, 1] = max(spans[y, x, 1], high)


@borrowing
def _within(
    t: Floats, x: float, y: float, start: float, end: float, axis: int
) -> tuple[float, float]:
    """The range of one coordinate over a triangle's part between two lines across (x, y)."""
    low, high = np.inf, -np.inf
    for i in range(3):
        j = (i + 1) % 3
        here, there = t[i, 0] * x + t[i, 1] * y, t[j, 0] * x + t[j, 1] * y
        if max(here, there) < start or min(here, there) > end:
            continue
        one, other = 0.0, 1.0
        if here != there:
            one = min(max((start - here) / (there - here), 0.0), 1.0)
            other = min(max((end - here) / (there - here), 0.0), 1.0)
        step = t[j, axis] - t[i, axis]
        low = min(low, t[i, axis] + min(one * step, other * step))
        high = max(high, t[i, axis] + max(one * step, other * step))
    return low, high


@borrowing
def _squared_distance(t: Floats, x: int, y: int) -> float:
    """To the triangle's edges, from above."""
    least = np.inf
    for i in range(3):
        j = (i + 1) % 3
        ex, ey, px, py = t[j, 0] - t[i, 0], t[j, 1] - t[i, 1], x - t[i, 0], y - t[i, 1]
        along = min(max((px * ex + py * ey) / max(ex * ex + ey * ey, 1e-30), 0.0), 1.0)
        least = min(least, (px - along * ex) ** 2 + (py - along * ey) ** 2)
    return least


@inlined
def _span(texels: Array, layer: int, y: int, x: int, at: int) -> tuple[Any, Any]:
    return np.int64(texels[layer, y, x, at]), np.int64(texels[layer, y, x, at + 1])


@borrowing
def _mark(texels: Array, y: int, x: int, start: int, end: int, action: int) -> int:
    """Add a span to a texel or remove it. Returns 1 if that could not be done exactly."""
    free, nearest, gap, rest_start, rest_end = -1, 0, _TOP, 0, 0
    for slot in range(2 * texels.shape[0]):
        layer, at = slot // 2, slot % 2 * 2
        low, high = _span(texels, layer, y, x, at)
        if low < high and low <= end and start <= high:
            if action != REMOVE:
                start, end, high = min(start, low), max(end, high), low
            elif low < start:
                if end < high:
                    rest_start, rest_end = end, high
                high = start
            else:
                low = min(end, high)
            texels[layer, y, x, at], texels[layer, y, x, at + 1] = low, high
        if low >= high:
            free = slot if free < 0 else free
        elif max(low - end, start - high) < gap:
            nearest, gap = slot, max(low - end, start - high)
    if action == REMOVE:
        start, end = rest_start, rest_end
    if start >= end:
        return 0
    slot = nearest if free < 0 else free
    layer, at = slot // 2, slot % 2 * 2
    if free < 0:
        low, high = _span(texels, layer, y, x, at)
        start, end = min(start, low), max(end, high)
    texels[layer, y, x, at], texels[layer, y, x, at + 1] = start, end
    return int(free < 0)
