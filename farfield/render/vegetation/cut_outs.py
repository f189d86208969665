"""Prepares the alpha of plants' textures for the masks, when a model is loaded."""

import numpy as np

from farfield.aliases import Bytes, Floats32
from farfield.catalog.vegetation.plant_models import (
    ATLAS_LEVELS,
    ATLAS_SIDE,
    MATERIAL_LEVELS,
    MATERIAL_SIDE,
)

_BARK = 64
"""A texel whose share of leaf is less, out of 255."""
_THINNEST = 0.22
"""The share of a texel's width from which a trunk is drawn. A thinner one would grow too fat."""


def leaf_outlines(materials: list[Bytes]) -> Bytes:
    """For each texel of each level: two bits of alpha for each of the 2 x 2 from it on."""
    packed = []
    for material in materials:
        for alpha in _levels(material[:, 3] >> np.uint8(6), MATERIAL_SIDE, MATERIAL_LEVELS):
            pairs = alpha | np.roll(alpha, -1, axis=1) << 2
            packed.append(pairs | np.roll(pairs, -1, axis=0) << 4)
    return np.concatenate(packed, axis=None)


def with_whole_trunks(atlas: Bytes) -> Bytes:
    """A copy with other alpha for bark. Mip levels are dithered, which suits only leaves."""
    atlas = atlas.copy()
    alphas, leaves = (_levels(half[:, 3], ATLAS_SIDE, ATLAS_LEVELS) for half in atlas)
    # In the first two, a trunk is several texels wide.
    cover = _halved((alphas[0] > 127).astype(np.float32))
    for alpha, leaf in zip(alphas[2:], leaves[2:], strict=True):
        cover = _halved(cover)
        solid = (cover > 0.5) | (_ridges(cover, 0) | _ridges(cover, 1))
        np.copyto(alpha, solid * np.uint8(255), where=leaf < _BARK)
    return atlas


def _halved(cover: Floats32) -> Floats32:
    rows = cover[0::2] + cover[1::2]
    return np.asarray((rows[:, 0::2] + rows[:, 1::2]) / 4, np.float32)


def _ridges(cover: Floats32, axis: int) -> Bytes:
    """Where a line crosses the axis. Of two texels that share it equally, the second has it."""
    before, after = np.roll(cover, 1, axis), np.roll(cover, -1, axis)
    prominent = cover - np.minimum(before, after) > _THINNEST
    return np.asarray((cover >= before) & (cover > after) & prominent, np.uint8)


def _levels(texels: Bytes, side: int, count: int) -> list[Bytes]:
    """A square view of each mip level."""
    sides = side >> np.arange(count)
    levels = np.split(texels, np.cumsum(sides**2)[:-1])
    return [level.reshape(each, each) for level, each in zip(levels, sides, strict=True)]
