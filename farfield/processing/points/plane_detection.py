"""Seeded RANSAC for the compact planes among a node's cells (Wahl, thesis, section 3.3.1).

Dense foliage has no surfaces, and planes at random angles fit it badly. So what RANSAC leaves is
then cut into layers of the grid, along the three axes in turn so that it shows from every side.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from farfield.aliases import Floats32, Ints, Ints32, Row, Rows
from farfield.catalog.points.payload import ATLAS, GRID
from farfield.jit import borrowing, inlined, kernel
from farfield.processing.points.clustering import EMPTY, Cells, VoxelGrid, grid_index

TOLERANCE = 0.55
"""How many cells the middle of a cell's points may lie off its plane."""
MIN_CELLS = 10
MAX_QUADS = 255

_CANDIDATES = 48
_SCORING_CELLS = 256
_FAILURES = 5
_TEXELS_PER_VERTEX = 8.0
"""The thesis's phi: a quad must have fewer texels than this for each vertex that it saves."""
_TEXELS_PER_LAYER_VERTEX = 6.0
_TEXELS_PER_THICK_VERTEX = 2.0
"""Phi for a slanted plane with many cells just beside it, which layers would fit better."""
_MAX_TEXELS = 0.7 * ATLAS * ATLAS
_BLOCKS = GRID // 2

PLANE = np.dtype(
    [
        # The height along `axis`, over the next two axes, which are `across`.
        ("axis", "<u4"),
        ("across", "<u4", 2),
        ("slope", "<f4", 2),
        ("offset", "<f4"),
        ("tolerance", "<f4"),
        ("flatness", "<f4"),  # distance from it for each unit of height above it
        ("first", "<i4", 2),  # the columns that hold its cells
        ("last", "<i4", 2),
        ("cells", "<i4"),
        ("spacing", "<f4"),
        ("is_surface", "<i4"),  # and not a slice through a volume
    ],
    align=True,
)
Planes = Rows


class _Pending(NamedTuple):
    """The cells that no plane has taken yet."""

    at: Floats32
    rows: Ints32
    distance: Floats32
    """From the candidate plane."""


@inlined
def height(plane: Row, u: float, v: float) -> float:
    return float(plane.offset + plane.slope[0] * u + plane.slope[1] * v)


@kernel
def find_planes(cells: Cells, grid: VoxelGrid, planes: Planes, seed: int, cut: bool) -> int:
    """Fill `planes`, set the `quad` of the cells on them, and count them.

    Only with `cut` are volumes cut into slices. `planes` has a row to spare.
    """
    total = len(cells)
    pending = _Pending(
        np.empty((3, total), np.float32), np.empty(total, np.int32), np.empty(total, np.float32)
    )
    left = 0
    for row in range(total):
        if cells[row].owned:
            for axis in range(3):
                pending.at[axis, left] = (cells[row].low[axis] + cells[row].high[axis]) / 2
            pending.rows[left] = row
            left += 1
    random = np.full(1, seed, np.int64)
    gain, near = np.empty((_BLOCKS, _BLOCKS), np.float32), np.empty(total, np.int32)
    trial = planes[MAX_QUADS]
    count: Any = np.int64(0)  # For a plain 0, numba would compile the callees twice.
    failures, texels, layers = 0, 0, 0
    while left >= MIN_CELLS and failures < _FAILURES + 3 * cut:
        failures, before = failures + 1, count
        if layers or failures > _FAILURES:
            layers += 1
            _fullest_layer(pending.at, left, layers % 3, trial)
        elif _best_candidate(pending.at, left, random, trial):
            trial.tolerance = TOLERANCE
            for _ in range(2):
                _refit(pending, near[: _gather(pending, left, trial, TOLERANCE, near)], trial)
            _quantise(trial)
        else:
            continue
        nearby = near[: _gather(pending, left, trial, 2.5 * trial.tolerance, near)]
        _accumulate_gain(cells, pending, nearby, trial, gain, layers > 0)
        while count < MAX_QUADS and _take_best_rectangle(gain, trial):
            _measure_inliers(cells, pending, nearby, trial)
            rate = _TEXELS_PER_VERTEX if trial.is_surface else _TEXELS_PER_THICK_VERTEX * cut
            if layers:
                rate, trial.is_surface = _TEXELS_PER_LAYER_VERTEX, False
            area = (trial.last[0] - trial.first[0] + 3) * (trial.last[1] - trial.first[1] + 3)
            if trial.cells < MIN_CELLS or area >= rate * (trial.cells - 4):
                break
            if texels + area < _MAX_TEXELS and _claim(cells, grid, pending, nearby, trial, count):
                planes[count] = trial
                count, texels = count + 1, texels + area
        if count > before:
            left, failures = _drop_taken(pending, left), _FAILURES if layers else 0
    return int(count)


@borrowing
def _random_below(random: Ints, below: int) -> int:
    """A random integer under `below`, from a linear congruential generator."""
    random[0] = random[0] * 6364136223846793005 + 1442695040888963407
    return int((random[0] >> 33 & 0x7FFFFFFF) * below >> 31)


@kernel
def _best_candidate(at: Floats32, left: int, random: Ints, plane: Row) -> bool:
    """The plane through three random cells that most of a sample of the cells lie on."""
    size = min(left, _SCORING_CELLS)
    x, y, z = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size, np.float32)
    for scored in range(size):
        chosen = scored if size == left else _random_below(random, left)
        x[scored], y[scored], z[scored] = at[0, chosen], at[1, chosen], at[2, chosen]
    best = 0
    for candidate in range(_CANDIDATES):
        a = _random_below(random, size)
        # Cells near each other are far more often on one plane, but fix it less exactly.
        tries = 1 + 5 * (candidate % 3)
        b, c = _neighbour(x, y, z, a, tries, random), _neighbour(x, y, z, a, tries, random)
        bx, by, bz = x[b] - x[a], y[b] - y[a], z[b] - z[a]
        cx, cy, cz = x[c] - x[a], y[c] - y[a], z[c] - z[a]
        normal = (by * cz - bz * cy, bz * cx - bx * cz, bx * cy - by * cx)
        nx, ny, nz = normal
        margin = np.float32(TOLERANCE * math.sqrt(nx * nx + ny * ny + nz * nz))
        level = nx * x[a] + ny * y[a] + nz * z[a]
        inliers = 0
        for scored in range(size):
            inliers += abs(nx * x[scored] + ny * y[scored] + nz * z[scored] - level) < margin
        if inliers > best and margin > 0.1:
            best = inliers
            axis = 2 if abs(nz) >= max(abs(nx), abs(ny)) else int(abs(ny) > abs(nx))
            plane.axis, plane.offset = axis, level / normal[axis]
            for side in range(2):
                plane.across[side] = (axis + 1 + side) % 3
                plane.slope[side] = -normal[(axis + 1 + side) % 3] / normal[axis]
            if inliers > 0.9 * size:
                break
    return best > 0


@kernel
def _fullest_layer(at: Floats32, left: int, axis: int, plane: Row) -> None:
    """The plane through the middle of the layer that holds most cells."""
    counts, fullest = np.zeros(GRID + 1, np.int64), 0
    for item in range(left):
        counts[int(at[axis, item])] += 1
    for layer in range(GRID):
        fullest = layer if counts[layer] > counts[fullest] else fullest
    plane.axis, plane.offset, plane.tolerance = axis, fullest + 0.5, 0.5
    for side in range(2):
        plane.across[side], plane.slope[side] = (axis + 1 + side) % 3, 0.0


@borrowing
def _neighbour(x: Floats32, y: Floats32, z: Floats32, of: int, tries: int, random: Ints) -> int:
    nearest, least = of, np.inf
    for _ in range(tries):
        other = _random_below(random, len(x))
        distance = (x[other] - x[of]) ** 2 + (y[other] - y[of]) ** 2 + (z[other] - z[of]) ** 2
        if 2 < distance < least:
            nearest, least = other, distance
    return nearest


@borrowing
def _gather(pending: _Pending, left: int, plane: Row, reach: float, near: Ints32) -> int:
    """List the pending cells within `reach` of the plane, which may have just changed."""
    plane.flatness = 1.0 / math.sqrt(1.0 + plane.slope[0] ** 2 + plane.slope[1] ** 2)
    w, u, v = pending.at[plane.axis], pending.at[plane.across[0]], pending.at[plane.across[1]]
    offset, along_u, along_v = plane.offset, plane.slope[0], plane.slope[1]
    scale, distance = plane.flatness, pending.distance
    for item in range(left):
        distance[item] = abs(w[item] - offset - along_u * u[item] - along_v * v[item]) * scale
    count = 0
    for item in range(left):
        near[count] = item
        count += distance[item] < reach
    return count


@borrowing
def _refit(pending: _Pending, near: Ints32, plane: Row) -> None:
    """Least squares, damped so that cells in a row leave the other slope as it is."""
    ws, us, vs = pending.at[plane.axis], pending.at[plane.across[0]], pending.at[plane.across[1]]
    n = su = sv = sw = uu = uv = vv = uw = vw = 0.0
    for item in near[:: len(near) // 512 + 1]:
        u, v = np.float64(us[item]), np.float64(vs[item])
        w = ws[item] - height(plane, u, v)
        n, su, sv, sw = n + 1, su + u, sv + v, sw + w
        uu, uv, vv, uw, vw = uu + u * u, uv + u * v, vv + v * v, uw + u * w, vw + v * w
    if n < 3:
        return
    uu, uv, vv = uu - su * su / n + 0.2 * n, uv - su * sv / n, vv - sv * sv / n + 0.2 * n
    uw, vw, determinant = uw - su * sw / n, vw - sv * sw / n, uu * vv - uv * uv
    along_u, along_v = (uw * vv - vw * uv) / determinant, (vw * uu - uw * uv) / determinant
    if max(abs(plane.slope[0] + along_u), abs(plane.slope[1] + along_v)) < 1.25:
        plane.slope[0] += along_u
        plane.slope[1] += along_v
        plane.offset += (sw - along_u * su - along_v * sv) / n


@borrowing
def _quantise(plane: Row) -> None:
    """Quantise a plane: bits that move it by under a fiftieth of a cell are not worth storing."""
    for side in range(2):
        plane.slope[side] = math.floor(plane.slope[side] * 4096 + 0.5) / 4096
    plane.offset = math.floor(plane.offset * 128 + 0.5) / 128


@inlined
def _column(cell: Row, plane: Row) -> tuple[int, int]:
    return cell.index[plane.across[0]], cell.index[plane.across[1]]


@inlined
def _within(plane: Row, u: int, v: int) -> bool:
    return bool(plane.first[0] <= u <= plane.last[0] and plane.first[1] <= v <= plane.last[1])


@borrowing
def _accumulate_gain(
    cells: Cells, pending: _Pending, near: Ints32, plane: Row, gain: Floats32, is_layer: bool
) -> None:
    """What covering each 2 x 2 columns saves in points, less what it costs in texels.

    The points of a sparse surface are drawn larger, and save more.
    """
    gain.fill(-4.0)
    for item in near:
        if pending.distance[item] < plane.tolerance:
            cell = cells[pending.rows[item]]
            u, v = _column(cell, plane)
            gain[u // 2, v // 2] += 5.5 if is_layer else 4.0 * min(max(cell.spacing**2, 1.0), 2.5)


@kernel
def _take_best_rectangle(gain: Floats32, plane: Row) -> bool:
    """Find the rectangle that gains most (Kadane's algorithm), and remove it from `gain`."""
    worthwhile = np.zeros(_BLOCKS, np.bool_)
    for u in range(_BLOCKS):
        for v in range(_BLOCKS):
            worthwhile[u] |= gain[u, v] > 0
    best, sums = np.float32(MIN_CELLS), np.empty(_BLOCKS, np.float32)
    found = (-1, 0, 0, 0)
    for top in range(_BLOCKS):
        sums.fill(0.0)
        for bottom in range(top, _BLOCKS if worthwhile[top] else 0):
            for v in range(_BLOCKS):
                sums[v] += gain[bottom, v]
            run, start = np.float32(0), 0
            for v in range(_BLOCKS if worthwhile[bottom] else 0):
                start = start if run > 0 else v
                run = max(run, np.float32(0)) + sums[v]
                if run > best:
                    best, found = run, (top, bottom, start, v)
    top, bottom, start, end = found
    if top < 0:
        return False
    plane.first[0], plane.last[0] = 2 * top, 2 * bottom + 1
    plane.first[1], plane.last[1] = 2 * start, 2 * end + 1
    # Rather one somewhat larger quad than scraps along its edges.
    for side in range(2):
        plane.first[side] -= 2
        plane.last[side] += 2
    for u in range(max(top - 1, 0), min(bottom + 2, _BLOCKS)):
        for v in range(max(start - 1, 0), min(end + 2, _BLOCKS)):
            gain[u, v] = -4.0
    return True


@borrowing
def _measure_inliers(cells: Cells, pending: _Pending, near: Ints32, plane: Row) -> None:
    """Shrink the rectangle to the plane's inliers, and record their count and spacing."""
    first_u = first_v = GRID
    last_u = last_v = inside = beside = 0
    density = 0.0
    for item in near:
        if pending.rows[item] == EMPTY:
            continue
        cell = cells[pending.rows[item]]
        u, v = _column(cell, plane)
        if not _within(plane, u, v):
            continue
        if pending.distance[item] < plane.tolerance:
            first_u, last_u = min(first_u, u), max(last_u, u)
            first_v, last_v = min(first_v, v), max(last_v, v)
            inside, density = inside + 1, density + min(1 / cell.spacing**2, 16.0)
        else:
            beside += 1
    plane.first[0], plane.first[1], plane.last[0], plane.last[1] = first_u, first_v, last_u, last_v
    plane.cells, plane.is_surface = inside, beside < 0.6 * inside
    plane.spacing = math.sqrt(inside / density) if inside else 1.0


@kernel
def _claim(
    cells: Cells, grid: VoxelGrid, pending: _Pending, near: Ints32, plane: Row, quad: int
) -> bool:
    """Give the quad its cells, unless it is a lone strip: a pole would vanish when seen edge-on."""
    is_strip = min(plane.last[0] - plane.first[0], plane.last[1] - plane.first[1]) < 3
    members, count, attached = np.empty(plane.cells, np.int32), 0, 0
    for item in near:
        if pending.rows[item] != EMPTY and pending.distance[item] < plane.tolerance:
            cell = cells[pending.rows[item]]
            u, v = _column(cell, plane)
            if _within(plane, u, v):
                members[count] = item
                count += 1
                attached += is_strip and _touches_quad(cells, grid, cell)
    if is_strip and attached < 0.3 * count:
        return False
    for item in members:
        cells[pending.rows[item]].quad = quad
        pending.rows[item] = EMPTY
    return True


@borrowing
def _touches_quad(cells: Cells, grid: VoxelGrid, cell: Row) -> bool:
    x, y, z = cell.index[0], cell.index[1], cell.index[2]
    for step in range(27):
        row = grid[grid_index(x + step % 3 - 1, y + step // 3 % 3 - 1, z + step // 9 - 1)]
        if row != EMPTY and cells[row].quad != EMPTY:
            return True
    return False


@borrowing
def _drop_taken(pending: _Pending, left: int) -> int:
    at, rows, kept = pending.at, pending.rows, 0
    for item in range(left):
        rows[kept] = rows[item]
        for axis in range(3):
            at[axis, kept] = at[axis, item]
        kept += rows[item] != EMPTY
    return kept
