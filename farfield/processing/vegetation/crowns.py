"""Sums up the crowns of a node's plants, for its `extra` values from the cover on."""

from typing import TypeAlias

import numpy as np

from farfield.aliases import Array, Floats, Row
from farfield.catalog.vegetation.payload import Extra
from farfield.catalog.vegetation.slices import ModelSprites

Crowns: TypeAlias = Floats
"""Their area from above, and then each later `Extra` times that area. They can be added up."""


def crowns_in_cells(plants: Array, sprites: ModelSprites, cell: float, cells: int) -> Floats:
    """`Crowns` for each row and column of a square grid."""
    home = (plants["y"] / cell).astype(int) * cells + (plants["x"] / cell).astype(int)
    model, height = plants["model"], plants["height"].astype(np.float64)
    areas = np.square(plants["crown"], dtype=np.float64) * (np.pi / 4)
    area = np.bincount(home, areas, cells**2)

    def mean(values: Array) -> Floats:
        return np.asarray(np.bincount(home, areas * values, cells**2) / (area + 1e-30) + 1e-30)

    slender = sprites.slenderness[model] * height / plants["crown"]
    side, top = sprites.albedo[model].T
    slenderness, mean_height, tone = mean(slender), mean(height), mean(top)
    traits = {
        Extra.COVER: np.ones(cells**2),
        Extra.SLENDERNESS: slenderness,
        Extra.HEIGHT: mean_height,
        Extra.CROWDING: area / cell**2,
        Extra.OPACITY: mean(sprites.opacity[model]),
        Extra.SPREAD: np.sqrt(np.maximum(mean(height**2) / mean_height**2 - 1, 1e-4)),
        Extra.SIDE_TONE: mean(slender * side) / (slenderness * tone) - 1,
        Extra.TALL_TONE: mean(height * top) / (mean_height * tone) - 1,
    }
    return np.reshape(np.column_stack([*traits.values()]) * area[:, None], (cells, cells, -1))


def traits_of(crowns: Crowns, side: float) -> list[float]:
    area, *sums = crowns.tolist()
    return [area / side**2, *(each / area for each in sums)]


def crowns_of(node: Row) -> Crowns:
    extra = node["extra"].astype(np.float64)
    area = extra[Extra.COVER] * extra[Extra.SIDE] ** 2
    return np.asarray(area * np.append(1, extra[Extra.COVER + 1 : len(Extra)]))
