"""Vegetation's parts: a plot's plants, its slices, and a canopy layer."""

from enum import IntEnum

import numpy as np

from farfield.aliases import Array, Row
from farfield.catalog.vegetation import slices
from farfield.catalog.vegetation.plots import decode_plot, plants_of, window

CANOPY_SIDE = 128
CANOPY_GRID = 17
CANOPY_QUADS = (2, 4, 8, 16)
"""Along a canopy tile's side: smooth ones leave out some of their grid's lines."""
CANOPY_SHAPE = (CANOPY_SIDE + 2, 2 * CANOPY_SIDE, 4)


class VegetationLevel(IntEnum):
    """How a node draws its plants. It is the node's `tag`, and its part's `form` and slot."""

    PLANTS = 0
    SLICES = 1
    CANOPY = 2

    @property
    def pool(self) -> str:
        return self.name.lower()


class Extra(IntEnum):
    """What a node's `extra` holds. Plant cells have only the side, and all from the cover on."""

    SIDE = 0
    MARGIN = 1
    """For a canopy, its `CANOPY_QUADS`."""
    TOP = 2
    ROWS = 3
    COVER = 4
    """The area of its plants' crowns over its own."""
    SLENDERNESS = 5
    """The area that they show from the side, over that from above."""
    HEIGHT = 6
    """Their mean, by the area of their crowns. The rest are such means too, of the finest cells."""
    CROWDING = 7
    """The cover. So it is greater where plants stand in patches."""
    OPACITY = 8
    """The share of a crown's disc that hides the ground."""
    SPREAD = 9
    """The heights' standard deviation, over their mean."""
    SIDE_TONE = 10
    """By what share the plants are brighter from the side than from above."""
    TALL_TONE = 11
    """Likewise when tall ones count for more, as they do where crowns hide each other."""


USUAL_SLENDERNESS, USUAL_HEIGHT, USUAL_OPACITY = 1.3, 17.0, 0.7
"""For nodes of earlier stage versions, which have 0."""


SLICE_ROWS = {1: 8, 2: 16, 4: 32}
"""Upright slices in each set, by the cells along a tile's side."""


def decode(part: Row, data: bytes, sprites: slices.ModelSprites) -> Array:
    """Tiles share the bytes of a plot, and a part's `shape` tells which of its cells are meant.

    That is the first cell's number and the cells a side, then slices' margin and top in decimetres.
    """
    if part["form"] == VegetationLevel.CANOPY:
        texture = np.frombuffer(data, np.uint8).reshape(CANOPY_SHAPE)
        if not np.isfinite(texture[CANOPY_SIDE:].view("<f4")).all():
            raise ValueError("a canopy's height is not a number")
        return texture
    first, cells, margin, top = part["shape"].tolist()
    plot = decode_plot(data, len(sprites.shapes))
    plot = window(plot, first % plot.cells, first // plot.cells, cells)
    plants = plants_of(plot)
    if part["form"] == VegetationLevel.PLANTS:
        if plants.nbytes != part["decoded_size"]:
            raise ValueError("a plot does not have its stated number of plants")
        return plants
    stride, rest = divmod(len(plot.ground) - 1, slices.GROUND_SIDE - 1)
    if cells not in SLICE_ROWS or not top or rest:
        raise ValueError("a far tile's slices are out of range")
    side, rows = plot.cell * cells, SLICE_ROWS[cells]
    sets = slices.paint_slices(plants, sprites, side, margin / 10, top / 10, rows)
    skylines = slices.skylines(sets, rows, side, margin / 10)
    ground = plot.ground[::stride, ::stride]
    stands = slices.stands(sets, plants, ground, side, margin / 10, top / 10)
    return slices.with_heights(sets, np.concatenate([ground, skylines, stands], axis=None))
