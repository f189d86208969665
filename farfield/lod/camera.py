"""Cameras, and their projections onto pixels. docs/architecture.md fixes the conventions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from farfield.aliases import Array, Floats, Floats32, Vector
from farfield.catalog.problems import quoted
from farfield.errors import UsageError
from farfield.lod.lens import Lens, finite, picture_size, rotation_of

NEAR = 0.01
EARTH_RADIUS = 6_371_000.0
REFRACTION = 0.13
"""The share of the earth's bend that the air usually takes back from a line of sight."""
_STRIP_PIXELS = 1 << 17
_REACH = 100.0
"""Metres to the target of a camera that is given by its axes."""
_CLIP_PLANES = np.array(
    [[1, 0, 0, 1], [-1, 0, 0, 1], [0, 1, 0, 1], [0, -1, 0, 1], [0, 0, 1, 0], [0, 0, -1, 1.0]]
)
_CORNERS = np.array(list(product((False, True), repeat=3)))


@dataclass(frozen=True, init=False)
class Camera:
    """An eye and what it looks at, in the scene's CRS with z up. `fov` is vertical, in degrees."""

    eye: Vector
    target: Vector
    fov: float
    ortho: float | None
    """Makes it orthographic: the picture's height in metres."""
    roll: float
    """Degrees that it is turned about the view axis, clockwise as seen from behind."""
    lens: Lens | None
    """Takes the place of `fov`, and gives its frames their size."""

    def __init__(
        self,
        eye: Sequence[float],
        target: Sequence[float],
        fov: float = 60.0,
        *,
        ortho: float | None = None,
        roll: float = 0.0,
        lens: Lens | None = None,
    ) -> None:
        object.__setattr__(self, "ortho", ortho)
        object.__setattr__(self, "roll", float(finite("the roll", roll)))
        object.__setattr__(self, "lens", lens)
        if lens and ortho is not None:
            raise UsageError("an orthographic camera can have no lens")
        if ortho is not None and not 0 < ortho < 1e12:
            raise UsageError(f"an orthographic height must be positive metres, not {ortho}")
        object.__setattr__(self, "eye", _point("eye", eye))
        object.__setattr__(self, "target", _point("target", target))
        object.__setattr__(self, "fov", float(fov))
        if self.eye == self.target:
            raise UsageError("the camera's eye and target are the same point")
        if not 0 < self.fov < 180:
            raise UsageError(f"the field of view must be between 0 and 180 degrees, not {fov}")

    @classmethod
    def from_opencv(
        cls,
        K: ArrayLike,
        R: ArrayLike,
        t: ArrayLike,
        size: tuple[int, int],
        distortion: ArrayLike | None = None,
        *,
        fisheye: bool = False,
    ) -> Self:
        """The camera with `x_cam = R @ x_scene + t`, in OpenCV's axes and pixels.

        `R` may be a Rodrigues vector. `distortion` has 4, 5, 8, 12 or 14 coefficients, or with
        `fisheye` the 4 of `cv2.fisheye`.
        """
        lens, rotation = Lens.from_opencv(K, size, distortion, fisheye=fisheye), rotation_of(R)
        # Millions of metres from the origin, only the matrix as it was given leads back to the eye.
        given = finite("R", R, (3, 3)) if np.size(R) == 9 else rotation
        eye = np.linalg.solve(given, -finite("t", t, (3,))).astype(np.float64)
        return cls._from_axes(eye, rotation, lens)

    @classmethod
    def _from_axes(cls, eye: Floats, rotation: Floats, lens: Lens | None, fov: float = 60) -> Self:
        """The rotation's rows are right, down and ahead."""
        target = eye + _REACH * rotation[2]
        if lens:
            fov = math.degrees(2 * math.atan(lens.size[1] / 2 / lens.focal[1]))
        roll = roll_of(rotation[0], target - eye)
        return cls(eye.tolist(), target.tolist(), fov, roll=math.degrees(roll), lens=lens)

    @classmethod
    def panorama(
        cls, eye: Sequence[float], size: tuple[int, int] = (2048, 1024), *, heading: float = 0.0
    ) -> Self:
        """All directions, equirectangular. Its middle is `heading` degrees clockwise from +y."""
        angle = math.radians(finite("the heading", heading))
        target = np.add(
            _point("eye", eye), _REACH * np.array([math.sin(angle), math.cos(angle), 0])
        )
        return cls(eye, target.tolist(), lens=Lens.panorama(size))

    @property
    def size(self) -> tuple[int, int] | None:
        """Of its frames. None if that is left to the renderer."""
        return self.lens.size if self.lens else None

    def resized(self, size: tuple[int, int]) -> Self:
        """The same view in another number of pixels."""
        lens = self.lens or self._pinhole(size)
        return replace(self, lens=lens.resized(size))

    def to_opencv(
        self, size: tuple[int, int] | None = None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """`K`, `R`, `t` and the distortion. A camera with no `size` of its own needs one."""
        if not (lens := self.resized(size).lens if size else self.lens):
            raise UsageError("this camera has no size of its own: give `to_opencv` one")
        if lens.mapping == "panorama":
            raise UsageError("OpenCV has no model of a panorama")
        rotation = self._axes(np.ones(3)) * [[1], [-1], [1]]
        return lens.matrix, rotation, -rotation @ self.eye, np.array(lens.distortion or [0.0] * 4)

    def _axes(self, stretch: Floats) -> Floats:
        axes = axes_towards(np.subtract(self.target, self.eye) * stretch)
        if self.roll:
            cos, sin = math.cos(math.radians(self.roll)), math.sin(math.radians(self.roll))
            axes[:2] = np.array([[cos, -sin], [sin, cos]]) @ axes[:2]
        return axes * stretch

    def _pinhole(self, size: tuple[int, int]) -> Lens:
        if self.ortho is not None:
            raise UsageError("an orthographic camera has no focal length")
        width, height = picture_size(size)
        focal = height / 2 / math.tan(math.radians(self.fov) / 2)
        return Lens((width, height), (focal, focal), ((width - 1) / 2, (height - 1) / 2))


@dataclass(frozen=True, eq=False)
class View:
    """A perspective, off-axis or orthographic projection onto a number of pixels."""

    eye: Floats
    axes: Floats
    """Rows that give metres right, up and ahead for a step in the scene."""
    size: tuple[int, int]
    window: tuple[float, float, float, float]
    """Left, right, bottom, top: tangents, or metres if orthographic."""
    depth_range: float | None = None
    """Makes it orthographic: how far it sees from the eye's plane."""

    exaggeration: float = 1.0
    """Of heights. `axes` includes it."""
    curvature: float = 0.0
    """The ground drops by this times the square of its level distance from the eye."""
    tile_of: "tuple[View, int, int] | None" = None
    """The view that this one is a tile of, and its left and top in that."""

    @property
    def whole(self) -> "View":
        return self.tile_of[0] if self.tile_of else self

    @property
    def orthographic(self) -> bool:
        return self.depth_range is not None

    @property
    def roll(self) -> float:
        """As a camera's, in radians."""
        rightward, _, forward = self.axes / (1, 1, self.exaggeration)
        return round(roll_of(rightward, forward), 12)

    @property
    def focal(self) -> float:
        """Pixels for one unit of the window."""
        left, right, bottom, top = self.window
        return max(self.size[0] / (right - left), self.size[1] / (top - bottom))

    @property
    def parallel_ray(self) -> Vector | None:
        """The direction of all rays, if it is orthographic."""
        x, y, z = self.axes[2].tolist()
        return (x, y, z / self.exaggeration**2) if self.orthographic else None

    @property
    def corner_cosine(self) -> float:
        """Of the angle between the widest ray and straight ahead; 0 if orthographic."""
        left, right, bottom, top = self.whole.window
        return 0.0 if self.orthographic else 1 / math.hypot(1, max(-left, right), max(-bottom, top))

    @cached_property
    def matrix(self) -> Floats:
        """From eye-relative metres to clip space: y down, depth 1 nearest and 0 farthest."""
        left, right, bottom, top = self.window
        x_scale, x_shift = 2 / (right - left), -(right + left) / (right - left)
        y_scale, y_shift = -2 / (top - bottom), (top + bottom) / (top - bottom)
        rightward, up, forward = self.axes.tolist()
        if self.depth_range is None:
            rows = [
                [x_scale * a + x_shift * b for a, b in zip(rightward, forward, strict=True)] + [0],
                [y_scale * a + y_shift * b for a, b in zip(up, forward, strict=True)] + [0],
                [0, 0, 0, NEAR],
                [*forward, 0],
            ]
        else:
            rows = [
                [x_scale * each for each in rightward] + [x_shift],
                [y_scale * each for each in up] + [y_shift],
                [-1 / self.depth_range * each for each in forward] + [1],
                [0, 0, 0, 1],
            ]
        return np.array(rows, np.float64)

    @cached_property
    def inverse(self) -> Floats:
        return np.linalg.inv(self.matrix).astype(np.float64)

    @cached_property
    def planes(self) -> Floats:
        """Six rows (a, b, c, d): what is seen has a x + b y + c z + d >= 0, from the eye."""
        planes: Floats = _CLIP_PLANES.dot(self.matrix)
        return planes

    def rays(self, x: float | Array, y: float | Array) -> tuple[Floats, Floats]:
        """Origins and directions through pixel coordinates; a direction advances one metre."""
        left, right, bottom, top = self.window
        across = np.asarray(left + (right - left) * x / self.size[0])[..., None]
        upward = np.asarray(top - (top - bottom) * y / self.size[1])[..., None]
        rightward, up, forward = self.axes / (1, 1, self.exaggeration**2)
        offset = across * rightward + upward * up
        return (self.eye + offset, forward) if self.orthographic else (self.eye, offset + forward)

    def unproject(self, x: float | Array, y: float | Array, depth: Floats32) -> Floats:
        """Scene positions from depth-buffer values; NaN where nothing was drawn."""
        drawn = np.where(depth > 0, depth.astype(np.float64), np.nan)
        distance = NEAR / drawn if self.depth_range is None else (1 - drawn) * self.depth_range
        origins, directions = self.rays(x, y)
        positions: Floats = origins + directions * distance[..., None]
        if self.curvature:
            positions[..., 2] += self._drop(positions - self.eye)
        return positions

    def positions(self, depth: Floats32) -> Floats:
        """The scene position at each pixel's centre."""
        positions = np.empty((*depth.shape, 3))
        for rows, strip in self.position_strips(depth):
            positions[rows] = strip
        return positions

    def position_strips(
        self, depth: Floats32, first_row: int = 0
    ) -> Iterator[tuple[slice, Floats]]:
        """`positions` a few rows at a time, which bounds the memory of the steps in between."""
        height, width = depth.shape
        step = max(_STRIP_PIXELS // width, 1)
        for top in range(0, height, step):
            strip = slice(top, min(top + step, height))
            rows, columns = np.ogrid[strip, :width]
            yield strip, self.unproject(columns + 0.5, rows + (first_row + 0.5), depth[strip])

    def project(self, points: Floats) -> Floats:
        """Pixel x, pixel y and metres ahead, for scene positions."""
        relative = points - self.eye
        if self.curvature:
            relative[..., 2] -= self._drop(relative)
        clip = relative @ self.matrix[:, :3].T + self.matrix[:, 3]
        pixels = (clip[..., :2] / clip[..., 3:] + 1) / 2 * self.size
        return np.concatenate([pixels, relative @ self.axes[2][:, None]], axis=-1)

    def moved(self, eye: Floats) -> "View":
        """The same from another eye. It shares the matrix and the planes."""
        view = object.__new__(View)
        vars(view).update(vars(self), eye=eye, matrix=self.matrix, planes=self.planes)
        return view

    def tile(self, left: int, top: int, width: int, height: int) -> "View":
        """A crop that is drawn just as that part of the whole would be."""
        return replace(self.cropped(left, top, width, height), tile_of=(self, left, top))

    def cropped(self, left: float, top: float, width: int, height: int) -> "View":
        """The same pixels over another rectangle, which may reach past the edges."""
        west, east, south, north = self.window
        dx, dy = (east - west) / self.size[0], (north - south) / self.size[1]
        window = (
            west + left * dx,
            west + (left + width) * dx,
            north - (top + height) * dy,
            north - top * dy,
        )
        return replace(self, size=(width, height), window=window)

    def _drop(self, relative: Floats) -> Floats:
        return self.curvature * (relative[..., 0] ** 2 + relative[..., 1] ** 2)


def perspective(camera: Camera, size: tuple[int, int], exaggeration: float = 1.0) -> View:
    """A lens's own size comes before `size`. Its distortion is left out."""
    top = math.tan(math.radians(camera.fov) / 2)
    right, lens = top * size[0] / size[1], camera.lens
    size, window = (lens.size, lens.window) if lens else (size, (-right, right, -top, top))
    axes = camera._axes(np.array([1, 1, exaggeration], np.float64))
    return View(np.array(camera.eye), axes, size, window, exaggeration=exaggeration)


def view_of(
    camera: Camera,
    size: tuple[int, int],
    bounds: Sequence[float],
    *,
    exaggeration: float = 1.0,
    curvature: bool = False,
) -> View:
    """A camera's projection. An orthographic one gets a depth range that holds the bounds."""
    view = perspective(camera, size, exaggeration)
    if camera.ortho is None:
        return replace(view, curvature=0.5 / EARTH_RADIUS) if curvature else view
    top = camera.ortho / 2
    right = top * size[0] / size[1]
    ahead = (corners(np.array(bounds[:3]), np.array(bounds[3:])) - view.eye) @ view.axes[2]
    # A parallel view has no eye to speak of, so it starts in front of everything. Coarse levels
    # overhang the bounds by their error, which is some pixels however flat the scene is.
    margin = 0.01 * float(np.ptp(ahead)) + 1 + camera.ortho / 16
    eye = view.eye + view.rays(size[0] / 2, size[1] / 2)[1] * (ahead.min() - margin)
    depth_range = float(np.ptp(ahead)) + 2 * margin
    return replace(view, eye=eye, window=(-right, right, -top, top), depth_range=depth_range)


def orthographic(points: Floats, forward: Floats, size: tuple[int, int]) -> View:
    """The smallest parallel projection along `forward` that holds all the points."""
    axes = axes_towards(forward)
    local = (points - points[0]) @ axes.T
    low, high = local.min(0), local.max(0)
    half = np.maximum((high - low) / 2, 1e-6)
    margin = 0.01 * half[2] + 1e-3
    eye = points[0] + np.array([*(low + half)[:2], low[2] - margin]) @ axes
    return View(eye, axes, size, (-half[0], half[0], -half[1], half[1]), 2 * (half[2] + margin))


def axes_towards(forward: Floats) -> Floats:
    """Right, up and forward with a level horizon. Looking straight down, north is up."""
    x, y, z = (forward / math.hypot(*forward)).tolist()
    level = math.hypot(x, y)
    east, north = (y / level, -x / level) if level > 1e-12 else (1.0, 0.0)
    return np.array([[east, north, 0.0], [north * z, -east * z, east * y - north * x], [x, y, z]])


def roll_of(rightward: Floats, forward: Floats) -> float:
    """In radians, from the level axes of `axes_towards`."""
    along, up = axes_towards(forward)[:2] @ rightward
    return math.atan2(-up, along)


def corners(low: Floats, high: Floats) -> Floats:
    """The eight corners of each box."""
    return np.where(_CORNERS, high[..., None, :], low[..., None, :])


def overview(bounds: Sequence[float], aspect: float, fov: float = 60.0) -> Camera:
    """A camera as near as shows all of a box: the flatter that is, the more from above.

    It stands in the south, or in the east of a strip that runs north.
    """
    low, high = np.array(bounds[:3], np.float64), np.array(bounds[3:], np.float64)
    target = (low + high) / 2 - (0, 0, 0.2 * (high[2] - low[2]))
    east, north, height = np.maximum(high - low, 1e-9).tolist()
    slope = np.interp(height / max(east, north), (0.05, 0.8), (0.95, 0.35))
    level = (-1.0, 0.15) if north > 2 * east * max(1 / aspect, 1) ** 2 else (0.15, 1.0)
    axes = axes_towards(np.array([*level, -slope]))
    top = math.tan(math.radians(Camera((0, 0, 1), (0, 0, 0), fov).fov) / 2)
    reach = np.array([top * aspect, top]) * 0.97
    for _ in range(8):  # perspective enlarges the near side, so recentre and fit again
        local = (corners(low, high) - target) @ axes.T
        distance = max(float((np.abs(local[:, :2]) / reach - local[:, 2:]).max()), 1.0)
        seen = local[:, :2] / (local[:, 2:] + distance)
        eye = target - axes[2] * distance
        target = target + (seen.min(0) + seen.max(0)) / 2 * distance / 2 @ axes[:2]
    return Camera(eye.tolist(), (eye + axes[2] * distance).tolist(), fov)


def _point(name: str, value: Sequence[float]) -> Vector:
    try:
        x, y, z = map(float, value)
    except (TypeError, ValueError):
        x = y = z = math.nan
    if not all(abs(coordinate) < 1e12 for coordinate in (x, y, z)):
        raise UsageError(f"the camera's {name} must be three finite numbers, not {quoted(value)}")
    return x, y, z
