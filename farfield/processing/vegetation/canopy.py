"""The canopy layer: the farthest tiles, each one textured sheet draped over its plants."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from farfield.aliases import Array, Bytes, Floats32
from farfield.catalog.vegetation import slices
from farfield.catalog.vegetation.payload import CANOPY_GRID, CANOPY_QUADS, CANOPY_SIDE
from farfield.processing.vegetation.plants import mipmaps

_RAY_LENGTH = 28.0
"""Metres that a slanting ray travels between the crowns' tops and the ground."""


class Canopy(NamedTuple):
    """A tile's plants seen from above; rows go north."""

    image: Floats32
    """The rasteriser's `CHANNELS` and the height above the ground, all multiplied by coverage."""
    ground: Floats32
    """The highest in each texel; NaN where it is unknown."""


def render_top_down(
    plants: Array, sprites: slices.ModelSprites, side: float, ground: Floats32
) -> Canopy:
    """Splat the plants' top views into a canopy. `ground` is a grid from corner to corner."""
    # Mirror images stand in for the neighbouring tiles' plants that reach into this one.
    for axis in ("x", "y"):
        edge = np.where(plants[axis] < side / 2, 0, side)
        near = np.abs(plants[axis] - edge) < plants["crown"]
        mirrored = plants[near]
        mirrored[axis] = 2 * edge[near] - mirrored[axis]
        plants = np.concatenate([plants, mirrored])
    canvas = slices.new_canvas((1, 2 * CANOPY_SIDE, 2 * CANOPY_SIDE), side, 0, 1)
    slices.paint(plants, sprites, 2, canvas)
    image = np.dstack([canvas.texels[0] / np.float32(255), canvas.nearness[0]])
    image[..., :3] **= 2
    image[..., 4:7] = image[..., 4:7] * 2 - 1
    image *= image[..., 3:4].copy()
    at = (np.arange(CANOPY_SIDE) + 0.5) / CANOPY_SIDE * (len(ground) - 1)
    under = ndimage.map_coordinates(ground, np.meshgrid(at, at, indexing="ij"), order=1)
    return Canopy(mipmaps.halved(image), under)


def joined(quarters: Mapping[tuple[int, int], Canopy]) -> Canopy:
    """The parent of up to four tiles, given by their cells."""
    image = np.zeros((2 * CANOPY_SIDE, 2 * CANOPY_SIDE, 9), np.float32)
    ground = np.full(image.shape[:2], np.nan, np.float32)
    for (x, y), quarter in quarters.items():
        place = tuple(slice(n % 2 * CANOPY_SIDE, (n % 2 + 1) * CANOPY_SIDE) for n in (y, x))
        image[place], ground[place] = quarter
    rows = np.fmax(ground[0::2], ground[1::2])
    return Canopy(mipmaps.halved(image), np.fmax(rows[:, 0::2], rows[:, 1::2]))


def filled(grid: Floats32) -> Floats32:
    """Replace each NaN by the nearest number."""
    if not (unknown := np.isnan(grid)).any():
        return grid
    nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
    return np.asarray(grid[tuple(nearest)])


def draped(canopy: Canopy, texel: float) -> tuple[Floats32, int]:
    """The sheet's heights, and the fewest quads a side that follow the crowns as well as all do."""
    ground, coverage, heights = filled(canopy.ground), canopy.image[..., 3], canopy.image[..., 8]
    finest = _draped(ground, coverage, heights, CANOPY_QUADS[-1])
    centres = (np.arange(CANOPY_SIDE) + 0.5) / CANOPY_SIDE
    slack = 0.5 * texel + 0.3 * heights.sum() / max(float(coverage.sum()), 1e-6)
    wanted = _resampled(finest, centres)
    for quads in CANOPY_QUADS[:-1]:
        vertices = _draped(ground, coverage, heights, quads)
        off = np.abs(_resampled(vertices, centres) - wanted)[coverage > 0] / slack
        if np.square(off).sum() <= len(off) and (off < 3).all():
            return _resampled(vertices, np.linspace(0, 1, CANOPY_GRID)), quads
    return finest, CANOPY_QUADS[-1]


def _draped(ground: Floats32, coverage: Floats32, heights: Floats32, quads: int) -> Floats32:
    """Vertex heights near the crowns, and nowhere under planted ground."""
    step = CANOPY_SIDE // quads

    def at_vertices(grid: Floats32) -> Floats32:
        return np.pad(grid, (0, 1), mode="edge")[::step, ::step]

    covered, summed = (at_vertices(ndimage.uniform_filter(g, step)) for g in (coverage, heights))
    vertices = at_vertices(ground) + summed / np.maximum(covered, 0.01)
    sheet = _resampled(vertices, (np.arange(CANOPY_SIDE) + 0.5) / CANOPY_SIDE)
    buried = np.where(coverage > 0, np.maximum(ground + 0.5 * heights - sheet, 0), 0)
    return np.asarray(vertices + at_vertices(ndimage.maximum_filter(buried, step * 2)))


def _resampled(grid: Array, shares: Array) -> Floats32:
    """Resample bilinearly, at these shares of both sides."""
    weights = np.maximum(1 - np.abs(shares[:, None] * (len(grid) - 1) - np.arange(len(grid))), 0)
    return np.asarray(np.einsum("aj,bj->ab", np.einsum("ai,ij", weights, grid), weights), "f4")


def encode_tile(canopy: Canopy, heights: Floats32, texel: float) -> Bytes:
    """Encode a canopy tile. The channel for the share of leaf holds the coverage around a texel."""
    texels = mipmaps.texels(canopy.image[..., :8], keep_coverage=False)
    texels[..., 4:] = texels[..., 4:] & 0xF8 | 4  # Bits that no one sees do not compress.
    around = ndimage.uniform_filter(canopy.image[..., 3], int(_RAY_LENGTH / texel) | 1)
    texels[..., 7] = np.rint(around.clip(0, 1) * 255)
    return slices.with_heights(texels, heights)
