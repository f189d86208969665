"""The intrinsics of a calibrated camera, in OpenCV's terms."""

import math
import operator
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from farfield.aliases import Floats
from farfield.catalog.problems import quoted
from farfield.errors import UsageError

COEFFICIENT_COUNTS = 4, 5, 8, 12, 14
ROTATION_TOLERANCE = 2e-3
"""A rotation that was printed with three decimals passes."""
_MOST_SKEW_PIXELS = 0.01

LensMapping = Literal["pinhole", "fisheye", "panorama"]


@dataclass(frozen=True)
class Lens:
    """Pixels' centres are at whole numbers."""

    size: tuple[int, int]
    focal: tuple[float, float]
    """Pixels for a tangent of 1; in a fisheye or a panorama, for a radian."""
    centre: tuple[float, float]
    distortion: tuple[float, ...] = ()
    """In OpenCV's order. Empty where all are 0."""
    mapping: LensMapping = "pinhole"

    @classmethod
    def from_opencv(
        cls, matrix: ArrayLike, size: ArrayLike, distortion: ArrayLike | None, *, fisheye: bool
    ) -> Self:
        width, height = picture_size(size)
        form = "K must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]"
        (fx, skew, cx), (zero, fy, cy), last = finite("K", matrix, (3, 3)).tolist()
        if not np.allclose([zero / max(abs(fy), 1), *last], (0, 0, 0, 1), atol=1e-9):
            hint = "; this one may be transposed" * bool(last[0] and last[1] and not (cx or cy))
            raise UsageError(f"{form}, not {quoted(np.asarray(matrix).tolist())}{hint}")
        if min(fx, fy) <= 0:
            raise UsageError(f"{form} with positive focal lengths, not {fx:g} and {fy:g}")
        if abs(skew) * height / fy > _MOST_SKEW_PIXELS:
            raise UsageError(f"{form}: OpenCV's model has no skew, and K[0][1] is {skew:g}")
        widest = max(abs(cx) / fx, abs(width - cx) / fx, abs(cy) / fy, abs(height - cy) / fy)
        if widest > 30 or max(fx, fy) > 1e9:
            raise UsageError(
                f"K must be in pixels: focal lengths of {fx:g} and {fy:g} with the principal "
                f"point {cx:g},{cy:g} do not fit a picture of {width}x{height}"
            )
        terms = finite("the distortion", () if distortion is None else distortion).ravel()
        counts = (4,) if fisheye else COEFFICIENT_COUNTS
        if len(terms) not in (0, *counts):
            order = "k1, k2, k3, k4" if fisheye else "k1, k2, p1, p2, k3, ..."
            raise UsageError(
                f"the distortion must have {' or '.join(map(str, counts))} coefficients "
                f"({order}), not {len(terms)}"
            )
        kept = tuple(terms.tolist()) if terms.any() else ()
        return cls((width, height), (fx, fy), (cx, cy), kept, "fisheye" if fisheye else "pinhole")

    @classmethod
    def panorama(cls, size: ArrayLike) -> Self:
        width, height = picture_size(size)
        focal, centre = (width / math.tau, height / math.pi), ((width - 1) / 2, (height - 1) / 2)
        return cls((width, height), focal, centre, mapping="panorama")

    @property
    def bends(self) -> bool:
        """Whether straight lines come out curved, so that no rasteriser can draw through it."""
        return self.mapping != "pinhole" or bool(self.distortion)

    @property
    def matrix(self) -> Floats:
        (fx, fy), (cx, cy) = self.focal, self.centre
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1.0]])

    @property
    def window(self) -> tuple[float, float, float, float]:
        """As a `View`'s, if the lens did not bend."""
        (width, height), (fx, fy), (cx, cy) = self.size, self.focal, self.centre
        return -(cx + 0.5) / fx, (width - 0.5 - cx) / fx, (cy + 0.5 - height) / fy, (cy + 0.5) / fy

    def resized(self, size: ArrayLike) -> Self:
        width, height = picture_size(size)
        x, y = width / self.size[0], height / self.size[1]
        (fx, fy), (cx, cy) = self.focal, self.centre
        centre = (cx + 0.5) * x - 0.5, (cy + 0.5) * y - 0.5
        return replace(self, size=(width, height), focal=(fx * x, fy * y), centre=centre)


def picture_size(size: ArrayLike) -> tuple[int, int]:
    sides = finite("the size", size).ravel()
    if len(sides) != 2 or (sides < 1).any() or (sides % 1).any():
        raise UsageError(f"the size must be two positive whole numbers, not {quoted(size)}")
    width, height = map(operator.index, sides.astype(np.int64))
    return width, height


def rotation_of(given: ArrayLike) -> Floats:
    """The rotation nearest to a matrix that is one but for rounding; or a Rodrigues vector's."""
    from scipy.spatial.transform import Rotation

    if (matrix := finite("R", given)).size == 3:
        return np.array(Rotation.from_rotvec(matrix.ravel()).as_matrix())
    matrix = finite("R", matrix, (3, 3))
    left, scales, right = np.linalg.svd(matrix)
    if np.abs(scales - 1).max() > ROTATION_TOLERANCE:
        raise UsageError(
            "R is no rotation: its rows must be unit vectors at right angles, but it scales by "
            f"{scales.min():.4g} to {scales.max():.4g}"
        )
    if np.linalg.det(matrix) < 0:
        raise UsageError(
            "R is no rotation but a mirror image; OpenCV's axes are x right, y down and z ahead"
        )
    return np.array(left @ right)


def finite(name: str, given: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    """An argument as numbers. A vector may be given as a row or a column."""
    try:
        numbers = np.array(given, np.float64)
    except (TypeError, ValueError):
        raise UsageError(f"{name} must be numbers, not {quoted(given)}") from None
    if shape and numbers.squeeze().shape != shape:
        wanted, found = (" x ".join(map(str, each)) or "1" for each in (shape, numbers.shape))
        raise UsageError(f"{name} must be {wanted} numbers, not {found}")
    if not np.isfinite(numbers).all():
        raise UsageError(f"{name} must be finite numbers, not {quoted(numbers.tolist())}")
    return numbers.reshape(shape or numbers.shape)
