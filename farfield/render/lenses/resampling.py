"""Covers a lens's rays with perspective pictures, its *faces*, and takes its pixels from those."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from farfield.aliases import Array, Bytes, Floats, Floats32, Ints32
from farfield.errors import UsageError
from farfield.jit import borrowing
from farfield.lod.camera import View
from farfield.lod.lens import Lens
from farfield.render.host_memory import require_memory
from farfield.render.lenses.optics import Optics, direction_at, directions_of, optics_of

NO_RAY = -1
SEAM_MARGIN = 32
"""Pixels by which a cube's faces overlap. Effects that look at neighbours reach no further."""
PIXEL_BYTES = 20
_RIM = 2
_SIZE_STEP = 32
"""Lenses that differ a little get faces of one size, and so share their render targets."""
_WIDEST_FACE = 2.5
"""As a tangent. Beyond it, a cube has fewer pixels."""
_SAME_SURFACE = 0.04
_GRID = 65
_CUBE = np.array(
    [
        *([[c, 0, -s], [0, 1, 0], [s, 0, c]] for c, s in ((1, 0), (0, 1), (-1, 0), (0, -1))),
        *([[1, 0, 0], [0, 0, -s], [0, s, 0]] for s in (1, -1)),
    ],
    np.float64,
)
"""Each face's right, up and ahead, in the camera's."""


@dataclass(frozen=True, eq=False)
class LensFaces:
    """All have one size and one window."""

    turns: Floats
    size: tuple[int, int]
    focal: float
    corner: tuple[float, float]
    """The tangents of the left and the top edge."""

    def views(self, view: View) -> list[View]:
        (left, top), (width, height) = self.corner, self.size
        window = left, left + width / self.focal, top - height / self.focal, top
        first = View(
            view.eye, view.axes, self.size, window, None, view.exaggeration, view.curvature
        )
        return [replace(first, axes=turn @ view.axes) for turn in self.turns]


class Resampling:
    """Where each of a lens's pixels lies in its faces, which are stacked one below the other."""

    def __init__(self, lens: Lens) -> None:
        width, height = lens.size
        self.faces = faces = _faces_of(lens)
        sampled = len(faces.turns) * math.prod(faces.size)
        needed = PIXEL_BYTES * (width * height + sampled)
        require_memory(needed, f"a picture of {width}x{height} through a lens", "lower the size")
        self.nearest: Ints32 = np.empty((height, width), np.int32)
        """The number of the nearest pixel, or `NO_RAY`."""
        self._offsets = np.empty((height, width, 2), np.float32)
        self._face_cosines = np.empty((height, width), np.float32)
        self.cosines = np.empty((height, width), np.float32)
        """Of each ray's angle from the camera's axis."""
        tables = self.nearest, self._offsets, self._face_cosines, self.cosines
        _locate(optics_of(lens), faces.turns, faces.size, faces.focal, faces.corner, *tables)

    def source(self, column: int, row: int) -> tuple[int, int, int] | None:
        """The face, the column and the row of a pixel's nearest."""
        if (nearest := int(self.nearest[row, column])) == NO_RAY:
            return None
        face, pixel = divmod(nearest, math.prod(self.faces.size))
        return face, pixel % self.faces.size[0], pixel // self.faces.size[0]

    def taken(self, faces: Sequence[Array], blank: float) -> Any:
        """Each pixel's nearest value; `blank` where it has no ray."""
        stacked = _stacked(faces)
        result = stacked.reshape(-1, *stacked.shape[2:]).take(self.nearest, axis=0)
        result[self._without_ray] = blank
        return result

    def depth(self, faces: Sequence[Floats32]) -> Floats32:
        """Reversed, along each pixel's own ray. It is exact on planes, and mixes no surfaces."""
        depth, stacked = np.empty(self.nearest.shape, np.float32), _stacked(faces)
        tables = self.nearest.ravel(), self._offsets.reshape(-1, 2), self._face_cosines.ravel()
        _resample_depth(stacked.ravel(), stacked.shape[1], *tables, depth.reshape(-1))
        return depth

    def colors(self, faces: Sequence[Bytes], depths: Sequence[Floats32] | None) -> Bytes:
        """Bilinear. With `depths`, a pixel has the colour of only the surface that it lies on."""
        stacked = _stacked(faces)
        channels, width = stacked.shape[2], stacked.shape[1]
        colors = np.zeros((*self.nearest.shape, channels), np.uint8)
        depth = _stacked(depths).ravel() if depths else np.zeros(0, np.float32)
        tables = self.nearest.ravel(), self._offsets.reshape(-1, 2)
        source, target = stacked.reshape(-1, channels), colors.reshape(-1, channels)
        _resample_colors(source, depth, width, *tables, target)
        return colors

    @cached_property
    def _without_ray(self) -> tuple[Array, ...]:
        return np.nonzero(self.nearest == NO_RAY)


resampling_of = lru_cache(2)(Resampling)


def _stacked(faces: Sequence[Array]) -> Array:
    return np.ascontiguousarray(faces[0]) if len(faces) == 1 else np.concatenate(faces)


def _faces_of(lens: Lens) -> LensFaces:
    """One face where that is not too wide, and else those of a cube that some ray meets."""
    x, y = (np.linspace(-0.5, side - 0.5, _GRID) for side in lens.size)
    rays, focal = directions_of(lens, x, y[:, None]) * (1, -1, 1), max(lens.focal)
    if np.isnan(rays).all():
        raise UsageError(f"no ray reaches the picture through the distortion {lens.distortion}")
    if lens.mapping == "pinhole":
        tangents = rays[..., :2] / rays[..., 2:]
        low, high = np.nanmin(tangents, axis=(0, 1)), np.nanmax(tangents, axis=(0, 1))
        if np.isnan(rays).any():  # the rays end somewhere between the grid's
            limit = optics_of(lens).limit
            low, high = np.maximum(low - limit / 4, -limit), np.minimum(high + limit / 4, limit)
        if max(-low.min(), high.max()) < _WIDEST_FACE:
            # Where the lens magnifies, the error must still hold in its own pixels.
            steps = np.linalg.norm(np.diff(tangents, axis=1), axis=2)
            magnified = np.fmax.reduce((x[1] - x[0]) / steps.ravel(), initial=focal)
            focal = float(min(magnified, 2 * focal))
            sides = (high - low) * focal + 4 * _RIM
            width, height = (_SIZE_STEP * math.ceil(side / _SIZE_STEP) for side in sides)
            middle = (low + high) / 2
            corner = float(middle[0] - width / 2 / focal), float(middle[1] + height / 2 / focal)
            return LensFaces(_CUBE[:1], (width, height), focal, corner)
    ahead = rays[~np.isnan(rays[..., 0])] @ _CUBE[:, 2].T
    met = (ahead > ahead.max(axis=1, keepdims=True) - 0.15).any(axis=0)
    half = math.ceil(focal) + SEAM_MARGIN
    return LensFaces(_CUBE[met], (2 * half, 2 * half), focal, (-half / focal, half / focal))


@borrowing
def _locate(
    optics: Optics,
    turns: Floats,
    size: tuple[int, int],
    focal: float,
    corner: tuple[float, float],
    nearest: Ints32,
    offsets: Floats32,
    face_cosines: Floats32,
    cosines: Floats32,
) -> None:
    for row in range(nearest.shape[0]):
        for column in range(nearest.shape[1]):
            x, y, z = direction_at(optics, float(column), float(row))
            face, ahead = 0, 0.0
            for each in range(len(turns)):
                own = turns[each, 2, 0] * x - turns[each, 2, 1] * y + turns[each, 2, 2] * z
                if own > ahead:
                    face, ahead = each, own
            right = (turns[face, 0, 0] * x - turns[face, 0, 1] * y + turns[face, 0, 2] * z) / ahead
            up = (turns[face, 1, 0] * x - turns[face, 1, 1] * y + turns[face, 1, 2] * z) / ahead
            across, down = (right - corner[0]) * focal, (corner[1] - up) * focal
            nearest[row, column], cosines[row, column] = NO_RAY, z
            if _RIM <= across < size[0] - _RIM and _RIM <= down < size[1] - _RIM:
                nearest[row, column] = (face * size[1] + int(down)) * size[0] + int(across)
                offsets[row, column, 0] = across - int(across) - 0.5
                offsets[row, column, 1] = down - int(down) - 0.5
                face_cosines[row, column] = ahead


@borrowing
def _slope(depth: Floats32, at: int, step: int) -> float:
    """Towards the side where three pixels are straighter. Reversed depth is linear on a plane."""
    before, after = depth[at] - depth[at - step], depth[at + step] - depth[at]
    bent_before = abs(depth[at - step] - depth[at - 2 * step] - before)
    bent_after = abs(depth[at + 2 * step] - depth[at + step] - after)
    slope, bent = (before, bent_before) if bent_before < bent_after else (after, bent_after)
    return float(slope) if bent <= abs(slope) / 2 else 0.0


@borrowing
def _resample_depth(
    depth: Floats32,
    width: int,
    nearest: Ints32,
    offsets: Floats32,
    cosines: Floats32,
    out: Floats32,
) -> None:
    for i in range(len(out)):
        at, out[i] = int(nearest[i]), 0.0
        if at != NO_RAY and depth[at] > 0:
            change = offsets[i, 0] * _slope(depth, at, 1) + offsets[i, 1] * _slope(depth, at, width)
            out[i] = max(depth[at] + change, depth[at] / 2) * cosines[i]


@borrowing
def _weight(colors: Bytes, depth: Floats32, at: int, other: int, share: float) -> np.float32:
    if len(depth) and abs(depth[other] - depth[at]) > _SAME_SURFACE * depth[at]:
        return np.float32(0)
    return np.float32(share * (colors[other, 3] / 255 if colors.shape[1] == 4 else 1.0))


@borrowing
def _resample_colors(
    colors: Bytes, depth: Floats32, width: int, nearest: Ints32, offsets: Floats32, out: Bytes
) -> None:
    for i in range(len(out)):
        a = int(nearest[i])
        if a == NO_RAY:
            continue
        b, c = a + (1 if offsets[i, 0] > 0 else -1), a + (width if offsets[i, 1] > 0 else -width)
        d, x, y = b + c - a, abs(offsets[i, 0]), abs(offsets[i, 1])
        of_a = _weight(colors, depth, a, a, (1 - x) * (1 - y))
        of_b, of_c = (
            _weight(colors, depth, a, b, x - x * y),
            _weight(colors, depth, a, c, y - x * y),
        )
        of_d = _weight(colors, depth, a, d, x * y)
        total = of_a + of_b + of_c + of_d
        scale = np.float32(1) / max(total, np.float32(1e-9))
        for k in range(3):
            mixed = of_a * colors[a, k] + of_b * colors[b, k] + of_c * colors[c, k]
            out[i, k] = np.int32((mixed + of_d * colors[d, k]) * scale + np.float32(0.5))
        if colors.shape[1] == 4:
            out[i, 3] = colors[a, 3] if len(depth) else np.int32(255 * total + 0.5)
