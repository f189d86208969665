"""Billboard clouds of one plant at several budgets, in one atlas (Colditz et al. 2005)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats, Ints, Row, Rows
from farfield.catalog.vegetation.plant_models import ATLAS_LEVELS, ATLAS_SIDE, CLUSTER
from farfield.processing.vegetation.plants import mipmaps
from farfield.processing.vegetation.plants.clusters import cluster
from farfield.processing.vegetation.plants.oriented_boxes import OrientedBox, fit_box
from farfield.processing.vegetation.plants.ortho_views import OrthoRenderer, ViewRectangle
from farfield.processing.vegetation.plants.trimming import outlines
from farfield.sources.plants.plant_model import PlantModel, unit

_FLAT = 0.15
"""A box whose least side is below this share of the next one gets a single billboard."""
_COARSEST_TEXELS = 104
"""Across the whole plant, when it is one cluster."""
_WORTH_TILTING = 0.75
"""A tilted box must be under this share of an upright one's volume: views are mostly level."""
_GUTTER = 1.5
_SAMPLES = 2


class BillboardCloud(NamedTuple):
    clusters: Rows
    texel: float


@dataclass
class _Billboard:
    """One side of one plane of a cluster. Seen from the back, its picture is mirrored."""

    cloud: int
    cluster: int
    axis: int
    back: bool
    box: OrientedBox
    triangles: Ints
    levels: int
    """The mip levels in which it shares no texel with its neighbours."""
    size: tuple[int, int] = (0, 0)
    corner: tuple[int, int] = (0, 0)

    @property
    def plane(self) -> list[int]:
        return [(self.axis + 1) % 3, (self.axis + 2) % 3]


def bake_clouds(
    model: PlantModel, budgets: Sequence[int], method: str
) -> tuple[list[BillboardCloud], list[Bytes]]:
    """The clouds, finest first, and the atlas's levels with colour and normal as 8 channels."""
    counts = sorted({max(1, budget // 3) for budget in budgets}, reverse=True)
    renderer = OrthoRenderer(model)
    tables, billboards = [], []
    for cloud, count in enumerate(counts):
        labels = cluster(model, count, method)
        tables.append(np.zeros(labels.max() + 1, CLUSTER))
        levels = ATLAS_LEVELS if count == counts[-1] and count <= 8 else 3
        for index, row in enumerate(tables[-1]):
            triangles = np.flatnonzero(labels == index)
            points = model.positions[np.unique(model.triangles[triangles])].astype(np.float64)
            box, tilted = fit_box(points, upright=True), fit_box(points)
            if count > 1 and tilted.half.prod() < _WORTH_TILTING * box.half.prod():
                box = tilted
            row["centre"], row["axes"] = box.centre, box.axes * box.half[:, None]
            row["bulk"] = _projected_area_form(renderer, box, triangles)
            least, middle, _ = np.sort(box.half)
            for axis in [int(box.half.argmin())] if least < _FLAT * middle else range(3):
                billboards += [
                    _Billboard(cloud, index, axis, back, box, triangles, levels)
                    for back in (False, True)
                ]

    texels = max(model.height, model.crown) / _COARSEST_TEXELS / np.array(counts) ** 0.42
    while not _pack(billboards, texels):
        texels *= np.array(counts) ** 0.01 * 1.01

    atlas = np.zeros((ATLAS_SIDE, ATLAS_SIDE, 8), np.uint8)
    chain = [atlas[:: 1 << level, :: 1 << level].copy() for level in range(ATLAS_LEVELS)]
    for billboard in billboards:
        row = tables[billboard.cloud][billboard.cluster]
        _bake(renderer, billboard, row, chain)
    return [BillboardCloud(*pair) for pair in zip(tables, texels.tolist(), strict=True)], chain


def _projected_area_form(renderer: OrthoRenderer, box: OrientedBox, triangles: Ints) -> Floats:
    """Fit a quadratic form that gives a cluster's squared projected area from any direction."""
    ring = [(np.cos(turn), np.sin(turn), 0.1) for turn in np.arange(6) * np.pi / 6]
    directions = unit(np.array([*ring, (1, 0, 1), (-0.5, 0.87, 1), (-0.5, -0.87, 1), (0.01, 0, 1)]))
    areas = []
    for direction in directions:
        right = unit(np.cross((0, 0, 1), direction))
        sides = np.array([right, np.cross(direction, right)])
        half = np.abs(sides @ box.axes.T) @ box.half
        frame = ViewRectangle(box.centre, *(sides * half[:, None]))
        areas.append(renderer.picture(frame, (1, 1), 96, triangles)[0, 0, 3] * 4 * half.prod())
    squares = np.square(areas)
    weights = 1 / (squares + 0.05 * squares.max() + 1e-18)
    terms = (directions[:, :, None] * directions[:, None]).reshape(-1, 9)
    form = np.linalg.lstsq(terms * weights[:, None], squares * weights)[0]
    return np.asarray(form, np.float64).reshape(3, 3)


def _pack(billboards: list[_Billboard], texels: Floats) -> bool:
    """Shelf-pack the billboards into the atlas. False if they do not fit."""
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


def _bake(renderer: OrthoRenderer, billboard: _Billboard, row: Row, atlas: list[Bytes]) -> None:
    box, size = billboard.box, np.array(billboard.size)
    inner = size - 2 * _GUTTER
    half = box.half[billboard.plane] * size / inner
    right, up = box.axes[billboard.plane] * half[:, None]
    frame = ViewRectangle(box.centre, -right if billboard.back else right, up)
    image = renderer.picture(frame, billboard.size[::-1], _SAMPLES, billboard.triangles)
    area = image[..., 3].mean() * 4 * half.prod()
    row["facing"][billboard.axis] = box.axes[billboard.axis] * area
    corners = outlines(mipmaps.covering_alpha(image[..., 3]) > 0.5)
    places = (2 * corners - size) / inner * (-1 if billboard.back else 1, 1)
    in_atlas = (corners.clip(0.5, size - 0.5) + billboard.corner) / ATLAS_SIDE
    row["corners"][billboard.axis, int(billboard.back)] = np.hstack([places, in_atlas])

    x, y = billboard.corner
    for level, target in enumerate(atlas):
        piece = mipmaps.texels(image)
        top, left = y >> level, x >> level
        target[top : top + piece.shape[0], left : left + piece.shape[1]] = piece
        if min(image.shape[:2]) < 2:
            break
        # Past its own levels a billboard is only sampled when it is seen edge-on.
        image = mipmaps.halved(image[: image.shape[0] & ~1, : image.shape[1] & ~1])
