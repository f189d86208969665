"""Paints a far tile's slice texture from its plants' sprites, when the tile is loaded.

There are three sets of slices: upright ones across x, upright ones across y, and level ones that
follow the ground (Decaudin and Neyret 2004). A plant goes whole into the nearest slice of each
set. Colour is in the left half of the texture and normals are in the right; the ground's heights,
the slices' skylines and the stands follow in the last rows. Vegetation's shaders read them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Bytes, Floats32
from farfield.catalog.vegetation.plant_models import SPRITE_LEVELS, SPRITE_SIDE
from farfield.catalog.vegetation.plots import hash32
from farfield.jit import kernel

SLICE_SIDE = 128
SET_SIDE = 2 * SLICE_SIDE
GROUND_SIDE = 9
MAX_ROWS = 32
SHEET_SHAPE = (3 * SET_SIDE + 2, 2 * SET_SIDE, 4)
LEVEL_HEIGHTS = (0.05, 0.25, 0.42, 0.6)
"""Of the level slices, as shares of the tile's tallest plant."""
_STAND_REACH = 20.0
"""Metres around a place within which plants count as its stand."""


class ModelSprites(NamedTuple):
    """What painting needs of each model."""

    shapes: Array
    texels: Bytes

    @property
    def slenderness(self) -> Floats32:
        """The area that each shows from the side over that from above, if as wide as it is high."""
        side, top = np.maximum(self.texels[:, :, -1, 3], 1).T
        return np.asarray(side / top * self.shapes["crown"] / (2 * self.shapes["reach"]), "f4")

    @property
    def opacity(self) -> Floats32:
        """The share of its crown's disc that each covers from above."""
        square = (2 * self.shapes["reach"] / self.shapes["crown"]) ** 2
        return np.asarray(self.texels[:, 1, -1, 3] / 255 * square * 4 / np.pi, "f4")

    @property
    def albedo(self) -> Floats32:
        """The mean green of each, from the side and from above."""
        return np.asarray((np.maximum(self.texels[:, :, -1, 1], 1) / 255) ** 2, "f4")


class SliceCanvas(NamedTuple):
    """Pictures of one size, with a depth buffer that keeps the nearest plant in every texel."""

    texels: Bytes
    """(pictures, rows, columns, 8)."""
    nearness: Floats32
    margin: float
    """Metres by which a picture overhangs the plot on each side."""
    span: float
    """Metres across a picture."""
    top: float
    """Metres up an upright picture, and the height that `LEVEL_HEIGHTS` refers to."""


def new_canvas(shape: tuple[int, int, int], side: float, margin: float, top: float) -> SliceCanvas:
    texels, nearness = np.zeros((*shape, 8), np.uint8), np.full(shape, -1e9, np.float32)
    return SliceCanvas(texels, nearness, float(margin), float(side + 2 * margin), float(top))


def with_heights(colour_and_normal: Bytes, heights: Array) -> Bytes:
    """A texture: the 8 channels side by side, then rows whose texels are the bytes of floats."""
    rows, columns, _ = colour_and_normal.shape
    words = np.zeros((rows - (-heights.size // (2 * columns)), 2, columns), np.uint32)
    words[:rows] = np.ascontiguousarray(colour_and_normal).view(np.uint32).transpose(0, 2, 1)
    words[rows:].reshape(-1).view("<f4")[: heights.size] = heights.ravel()
    return words.view(np.uint8).reshape(len(words), -1, 4)


def paint_slices(
    plants: Array, sprites: ModelSprites, side: float, margin: float, top: float, rows: int
) -> Bytes:
    """The three sets, one above the other, each with its slices in two columns."""
    sets = []
    for axis in range(3):
        count = rows if axis < 2 else len(LEVEL_HEIGHTS)
        canvas = new_canvas((count, 2 * SET_SIDE // count, SLICE_SIDE), side, margin, top)
        paint(plants, sprites, axis, canvas)
        dilate(canvas.texels.view(np.uint64)[..., 0])
        sets.append(np.hstack(list(canvas.texels.reshape(2, SET_SIDE, SLICE_SIDE, 8))))
    return np.vstack(sets)


def skylines(sets: Bytes, rows: int, side: float, margin: float) -> Floats32:
    """For each upright slice and each end of a segment: the share of its height that is needed."""
    opaque = sets[: 2 * SET_SIDE, :, 3].reshape(2, rows // 2, -1, 2, SLICE_SIDE) > 0
    steps = np.arange(1, opaque.shape[2] + 1, dtype=np.uint8)[:, None, None]
    tops = (opaque * steps).max(axis=2).transpose(0, 2, 1, 3).reshape(2, rows, SLICE_SIDE)
    metres = (np.arange(SLICE_SIDE) + 0.5) / SLICE_SIDE * (side + 2 * margin) - margin
    places = np.clip(metres / side, 0, 1) * (GROUND_SIDE - 1)
    near = np.abs(places - np.arange(GROUND_SIDE)[:, None]) < 1.1
    lines = np.zeros((2, MAX_ROWS, GROUND_SIDE), np.float32)
    lines[:, :rows] = np.minimum((tops[:, :, None] * near).max(axis=3) / (len(steps) - 1), 1)
    return lines


@kernel
def stands(
    sets: Bytes, plants: Array, ground: Floats32, side: float, margin: float, top: float
) -> Floats32:
    """What shades the plants over each cell of the ground's grid, as a whole number.

    From the lowest, 6 bits each: the share of the ground that crowns cover nearby, their height as
    a share of `top`, and x and y of the ground's normal. All run from 0 to 62.
    """
    cells = GROUND_SIDE - 1
    step, sums = side / cells, np.zeros((cells, cells, 4))
    first = int(margin / (side + 2 * margin) * SLICE_SIDE + 0.5)
    count = SLICE_SIDE - 2 * first
    for row in range(count):
        for column in range(count):
            y, x = 2 * SET_SIDE + first + row, first + column
            lower = sets[y, x, 3] | sets[y + SLICE_SIDE, x, 3]
            upper = sets[y, x + SLICE_SIDE, 3] | sets[y + SLICE_SIDE, x + SLICE_SIDE, 3]
            sums[row * cells // count, column * cells // count, 0] += 1
            sums[row * cells // count, column * cells // count, 1] += (lower | upper) > 0
    for index in range(len(plants)):
        plant = plants[index]
        y = min(max(int(plant["y"] / step), 0), cells - 1)
        x = min(max(int(plant["x"] / step), 0), cells - 1)
        sums[y, x, 2] += plant["crown"] ** 2 * plant["height"]
        sums[y, x, 3] += plant["crown"] ** 2 * plant["height"] ** 2
    words = np.zeros((cells, cells), np.float32)
    for row in range(cells):
        for column in range(cells):
            area = covered = bulk = tall = 1e-9
            for y in range(cells):
                for x in range(cells):
                    weight = max(1 - math.hypot(y - row, x - column) * step / _STAND_REACH, 0.0)
                    area, covered = area + weight * sums[y, x, 0], covered + weight * sums[y, x, 1]
                    bulk, tall = bulk + weight * sums[y, x, 2], tall + weight * sums[y, x, 3]
            rising = ground[row + 1, column + 1] - ground[row, column]
            crossing = ground[row, column + 1] - ground[row + 1, column]
            east, north = rising + crossing, rising - crossing
            length = 2 * math.sqrt(east * east + north * north + 4 * step * step)
            fields = covered / area, tall / bulk / top, 0.5 - east / length, 0.5 - north / length
            for place in range(4):
                words[row, column] += int(min(max(fields[place], 0.0), 1.0) * 62 + 0.5) << 6 * place
    return words


@kernel
def paint(plants: Array, sprites: ModelSprites, axis: int, canvas: SliceCanvas) -> None:
    """Upright pictures are seen from the south or the east; level ones (axis 2) from above."""
    texels, nearness, margin, span, top = canvas
    shapes, sprite_texels = sprites
    pictures, rows, columns = nearness.shape
    spacing = (span - 2 * margin) / pictures
    for index in range(len(plants)):
        plant = plants[index]
        shape = shapes[plant["model"]]
        reach = plant["crown"] / shape["crown"] * shape["reach"]
        along, across = (plant["y"], plant["x"]) if axis == 0 else (plant["x"], plant["y"])
        left, width = (along + margin - reach) / span * columns, 2 * reach / span * columns
        if axis < 2:
            picture = min(max(int(across / spacing), 0), pictures - 1)
            bottom, height = 0.0, plant["height"] / top * (rows - 1)
        else:
            bottom, height = (across + margin - reach) / span * rows, 2 * reach / span * rows
            waist, picture = plant["height"] * shape["waist"] / top, 0
            while (
                picture < pictures - 1
                and 2 * waist > LEVEL_HEIGHTS[picture] + LEVEL_HEIGHTS[picture + 1]
            ):
                picture += 1
        first, size = 0, SPRITE_SIDE
        for _ in range(SPRITE_LEVELS - 1):
            if size > 1.6 * max(width, height):
                first, size = first + size * size, size // 2
        key = hash32(plant["tint"] + int(plant["turn"] * 65536))
        tint = plant["tint"]
        # Textures hold the root of the colour, which is close to linear in so small a tint.
        gains = 128 + (tint & 255), 128 + (tint >> 8 & 255), 128 + (tint >> 16 & 255)
        # A plant of a few texels covers each with the chance of its alpha, so that on the whole it
        # covers what it should. A larger one can afford a cleaner outline.
        dither = min(1.0, 4 / max(width, height))
        model, side, across_step, up_step = plant["model"], axis // 2, 1 / width, 1 / height
        for row in range(max(int(bottom + 0.5), 0), min(int(bottom + height + 0.5), rows)):
            v = (row + 0.5 - bottom) * up_step
            line = first + min(max(int(v * size), 0), size - 1) * size
            for column in range(max(int(left + 0.5), 0), min(int(left + width + 0.5), columns)):
                u = (column + 0.5 - left) * across_step
                bulge = 4 * u * (1 - u)
                if axis < 2:
                    near = bulge * reach + (key & 255) * spacing / 255
                else:
                    bulge = max(0.0, bulge - (2 * v - 1) ** 2)
                    near = plant["height"] * (shape["waist"] + (1 - shape["waist"]) * bulge**2)
                if near <= nearness[picture, row, column]:
                    continue
                at = line + min(max(int(u * size), 0), size - 1)
                # One draw for all of a trunk's height, or it would be dashed.
                trunk = axis < 2 and sprite_texels[model, side, at, 7] < 64
                noise = hash32(key + (0 if trunk else row * 4099) + column) & 255
                if sprite_texels[model, side, at, 3] <= 127 + (noise - 127) * dither:
                    continue
                nearness[picture, row, column] = near
                for k in range(3):
                    tinted = sprite_texels[model, side, at, k] * gains[k] >> 8
                    texels[picture, row, column, k] = min(255, tinted)
                texels[picture, row, column, 3] = 255
                for k in range(4, 8):
                    texels[picture, row, column, k] = sprite_texels[model, side, at, k]


@kernel
def dilate(texels: NDArray[np.uint64]) -> None:
    """Give empty texels beside a plant its colour, so that filtering leaves no dark fringe."""
    (pictures, rows, columns), alpha = texels.shape, np.uint64(255 << 24)
    for picture in range(pictures):
        for row in range(rows):
            for column in range(columns):
                own = texels[picture, row, column]
                if own & alpha:
                    for y in range(max(row - 1, 0), min(row + 2, rows)):
                        for x in range(max(column - 1, 0), min(column + 2, columns)):
                            other = texels[picture, y, x]
                            texels[picture, y, x] = other if other & alpha else own & ~alpha
