"""Billboard clouds of one plant at several budgets, in one atlas (Colditz et al. 2005)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.catalog.payloads.plant_library import ATLAS_LEVELS, ATLAS_SIDE, CLUSTER
from farfield.processing.plants import mips
from farfield.processing.plants.boxes import OrientedBox, fit_box
from farfield.processing.plants.clusters import cluster
from farfield.processing.plants.model import PlantModel
from farfield.processing.plants.portrait import Frame, Portraitist

_FLAT = 0.15
"""A box whose least side is below this share of the next one gets a single billboard."""
_COARSEST_TEXELS = 56
"""Across the whole plant, when it is one cluster."""
_GUTTER = 1.5


class Cloud(NamedTuple):
    clusters: NDArray[np.void]
    texel: float


@dataclass
class _Billboard:
    """One side of one plane of a cluster. Seen from the back, its picture is mirrored."""

    cloud: int
    cluster: int
    axis: int
    back: bool
    box: OrientedBox
    triangles: NDArray[np.intp]
    levels: int
    """The mip levels in which it keeps to texels of its own."""
    size: tuple[int, int] = (0, 0)
    corner: tuple[int, int] = (0, 0)

    @property
    def plane(self) -> list[int]:
        return [(self.axis + 1) % 3, (self.axis + 2) % 3]


def bake_clouds(
    model: PlantModel, budgets: Sequence[int], method: str
) -> tuple[list[Cloud], list[NDArray[np.uint8]]]:
    """The clouds, finest first, and the atlas's levels with colour and normal as 8 channels."""
    counts = sorted({max(1, budget // 3) for budget in budgets}, reverse=True)
    tables, billboards = [], []
    for cloud, count in enumerate(counts):
        labels = cluster(model, count, method)
        tables.append(np.zeros(labels.max() + 1, CLUSTER))
        levels = ATLAS_LEVELS if count == counts[-1] and count <= 8 else 3
        for index, row in enumerate(tables[-1]):
            triangles = np.flatnonzero(labels == index)
            points = model.positions[np.unique(model.triangles[triangles])].astype(np.float64)
            box = fit_box(points, upright=count == 1)
            row["centre"], row["axes"] = box.centre, box.axes * box.half[:, None]
            least, middle, _ = np.sort(box.half)
            for axis in [int(box.half.argmin())] if least < _FLAT * middle else range(3):
                billboards += [
                    _Billboard(cloud, index, axis, back, box, triangles, levels)
                    for back in (False, True)
                ]

    texels = max(model.height, model.crown) / _COARSEST_TEXELS / np.array(counts) ** 0.5
    while not _pack(billboards, texels):
        texels[0] *= 1.04
        texels = np.maximum.accumulate(texels)

    atlas = np.zeros((ATLAS_SIDE, ATLAS_SIDE, 8), np.uint8)
    chain = [atlas[:: 1 << level, :: 1 << level].copy() for level in range(ATLAS_LEVELS)]
    portraitist = Portraitist(model)
    for billboard in billboards:
        row = tables[billboard.cloud][billboard.cluster]
        _bake(portraitist, billboard, 2 if billboard.cloud == 0 else 3, row, chain)
    return [Cloud(*pair) for pair in zip(tables, texels.tolist(), strict=True)], chain


def _pack(billboards: list[_Billboard], texels: NDArray[np.float64]) -> bool:
    """Give each its size and its place on a shelf, or say that they do not fit."""
    for billboard in billboards:
        step = 1 << (billboard.levels - 1)
        needed = 2 * billboard.box.half[billboard.plane] / texels[billboard.cloud] + 2 * _GUTTER
        width, height = (np.ceil(needed / step) * step).astype(int).tolist()
        billboard.size = (width, height)
    shelves: list[list[int]] = []
    top = 0
    for billboard in sorted(billboards, key=lambda b: (-b.levels, -b.size[1])):
        width, height = billboard.size
        fitting = (s for s in shelves if s[0] + width <= ATLAS_SIDE and height <= s[2])
        if (shelf := next(fitting, None)) is None:
            shelves.append(shelf := [0, top, height])
            top += height
        billboard.corner = (shelf[0], shelf[1])
        shelf[0] += width
    return top <= ATLAS_SIDE and all(shelf[0] <= ATLAS_SIDE for shelf in shelves)


def _bake(
    portraitist: Portraitist,
    billboard: _Billboard,
    samples: int,
    row: np.void,
    atlas: list[NDArray[np.uint8]],
) -> None:
    box, size = billboard.box, np.array(billboard.size)
    inner = size - 2 * _GUTTER
    half = box.half[billboard.plane] * size / inner
    right, up = box.axes[billboard.plane] * half[:, None]
    frame = Frame(box.centre, -right if billboard.back else right, up)
    image = portraitist.picture(frame, billboard.size[::-1], samples, billboard.triangles)
    area = image[..., 3].mean() * 4 * half.prod()
    row["facing"][billboard.axis] = box.axes[billboard.axis] * area
    start = np.array(billboard.corner) + _GUTTER
    rectangle = np.append(start, start + inner) / ATLAS_SIDE
    row["rectangles"][billboard.axis, int(billboard.back)] = np.rint(rectangle * 65535)

    x, y = billboard.corner
    for level, target in enumerate(atlas):
        piece = mips.texels(image)
        top, left = y >> level, x >> level
        target[top : top + piece.shape[0], left : left + piece.shape[1]] = piece
        if min(image.shape[:2]) < 2:
            break
        # Past its own levels a billboard is only sampled when it is seen edge-on.
        image = mips.halved(image[: image.shape[0] & ~1, : image.shape[1] & ~1])
