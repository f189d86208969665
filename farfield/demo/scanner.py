"""A simulated laser scanner with a camera, which samples surfaces as noisy coloured points."""

from collections.abc import Callable, Sequence
from pathlib import Path

import laspy
import numpy as np
import pyproj
from numpy.typing import ArrayLike

from farfield.aliases import Array
from farfield.demo.noise import fractal

Albedo = Callable[[Array, Array], Array]
"""sRGB from 0 to 255 at metres along a surface's two sides."""

RANGE_NOISE = 0.004
COLOR_NOISE = 2.5
UNCLASSIFIED, GROUND, VEGETATION, BUILDING = 1, 2, 5, 6

_SUN = np.array([-0.36, -0.78, 0.51])
_GRAIN = 512


class Scanner:
    """Samples surfaces in jittered rows, `spacing` metres apart."""

    def __init__(self, seed: int, spacing: float) -> None:
        self.random = np.random.default_rng(seed)
        self.spacing = spacing
        self.count = 0
        self._grain = fractal(seed, _GRAIN, 8, 0.75)
        self._pieces: list[tuple[Array, Array, Array]] = []

    def grain(self, u: Array, v: Array, metres: float) -> Array:
        """Fractal noise of unit deviation whose finest detail has this size."""
        row, column = (np.abs((at / metres).astype(int) % 1022 - 511) for at in (v, u))
        return np.asarray(self._grain[row, column])

    def rectangle(
        self,
        corner: ArrayLike,
        sides: tuple[ArrayLike, ArrayLike],
        paint: Albedo,
        keep: Callable[[Array, Array], Array] | None = None,
        label: int = BUILDING,
    ) -> None:
        """Its front is where the cross product of its sides points."""
        lengths = np.linalg.norm(np.array(sides), axis=1)
        directions = np.array(sides) / lengths[:, None]
        u, v = self._rows(*lengths)
        if keep is not None:
            kept = keep(u, v)
            u, v = u[kept], v[kept]
        xyz = np.add(corner, np.stack([u, v], axis=1) @ directions)
        self.add(xyz, paint(u, v) * _daylight(np.cross(*directions)), label)

    def rounded(
        self, centre: ArrayLike, radii: Sequence[float], color: ArrayLike, boxy: float = 2.0
    ) -> None:
        """A superellipsoid: an egg at `boxy` 2, and nearer to a box above that."""
        faces = []
        for axis in range(3):  # Rows on the faces of a box, drawn in to the surface.
            sides = np.roll(radii, -axis)[1:] * (1.5 if boxy == 2 else 1.8)
            u, v = self._rows(*sides)
            face = np.stack([np.ones_like(u), 2 * u / sides[0] - 1, 2 * v / sides[1] - 1], axis=1)
            faces += [np.roll(face, axis, axis=1), -np.roll(face, axis, axis=1)]
        unit = np.concatenate(faces)
        unit /= (np.abs(unit) ** boxy).sum(axis=1, keepdims=True) ** (1 / boxy)
        normal = np.sign(unit) * np.abs(unit) ** (boxy - 1) / radii
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        self.add(np.add(centre, unit * radii), np.multiply(color, _daylight(normal)), UNCLASSIFIED)

    def pole(
        self, foot: ArrayLike, height: float, radius: float, color: ArrayLike, label: int
    ) -> None:
        around, up = self._rows(2 * np.pi * radius, height)
        normal = np.stack([np.cos(around / radius), np.sin(around / radius), 0 * up], axis=1)
        xyz = np.add(foot, radius * normal + np.outer(up, [0, 0, 1]))
        shade = _daylight(normal) * (1 + 0.07 * self.grain(around * 3, up, 0.02))[:, None]
        self.add(xyz, np.multiply(color, shade), label)

    def crown(self, centre: ArrayLike, radius: float, count: int) -> None:
        """Leaves fill clumps, so there is no surface to find in them."""
        random = self.random
        clumps = random.normal(size=(70, 3))
        clumps *= random.uniform(0.45, 0.9, (70, 1)) / np.linalg.norm(clumps, axis=1)[:, None]
        clump = random.integers(70, size=count)
        within = random.normal(size=(count, 3))
        outward = within / np.linalg.norm(within, axis=1, keepdims=True)
        leaves = clumps[clump] + 0.23 * outward * random.random((count, 1)) ** 0.2 * [1, 1, 0.75]
        open_sky = 0.5 + 0.42 * np.linalg.norm(leaves, axis=1) + 0.16 * (leaves @ _SUN)
        shade = _daylight(outward) * (open_sky * random.normal(1, 0.09, count))[:, None]
        green = np.array([104, 136, 58]) + random.normal(0, 7, (70, 1)) * [1.4, 1, 0.3]
        self.add(np.add(centre, radius * leaves), green[clump] * shade, VEGETATION)

    def add(self, xyz: Array, color: Array, label: int) -> None:
        xyz = xyz + RANGE_NOISE * self.random.standard_normal(xyz.shape, np.float32)
        color = color + COLOR_NOISE * self.random.standard_normal(xyz.shape, np.float32)
        labels = np.full(len(xyz), label, np.uint8)
        self._pieces.append((xyz, color.clip(0, 255).astype(np.uint8), labels))
        self.count += len(xyz)

    def points(self) -> tuple[Array, Array, Array]:
        """Positions, 8-bit colours and classes."""
        xyz, color, labels = (np.concatenate(column) for column in zip(*self._pieces, strict=True))
        return xyz, color, labels

    def _rows(self, width: float, height: float) -> tuple[Array, Array]:
        columns, rows = (max(round(side / self.spacing), 1) for side in (width, height))
        row, column = np.divmod(np.arange(columns * rows, dtype=np.float32), columns)
        jitter = 0.2 + 0.6 * self.random.random((2, len(row)), np.float32)
        return (column + jitter[0]) * (width / columns), (row + jitter[1]) * (height / rows)


def _daylight(normal: Array) -> Array:
    """How the photographs show a surface that faces this way: warm sun, and blue sky."""
    sun, sky = np.maximum(normal @ _SUN, 0)[..., None], 0.62 + 0.12 * normal[..., 2:]
    return np.asarray(sky * [0.96, 1.0, 1.08] + sun * [0.47, 0.42, 0.32])


def write_las(path: Path, xyz: Array, color: Array, labels: Array | None, crs: str) -> None:
    header = laspy.LasHeader(point_format=2, version="1.2")
    header.scales, header.offsets = np.full(3, 0.001), np.round(xyz[0])
    header.add_crs(pyproj.CRS(crs))
    cloud = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(xyz), header=header))
    cloud.x, cloud.y, cloud.z = xyz.T
    cloud.red, cloud.green, cloud.blue = color.T.astype(np.uint16) * 257
    if labels is not None:
        cloud.classification = labels
    cloud.write(path)
