"""Small networks that keep each sort of sheet as dense and as bright as the plants it stands for.

A sheet shows the leaves that face its own plane, and hides and shades its neighbours unlike a
crown. What that does to a wood depends on too much for a formula, so tools/fit_plants.py
measures it in pictures and fits the weights.
"""

import math
from enum import IntEnum
from functools import cache
from pathlib import Path

import numpy as np

from farfield.aliases import Floats32, Row, Rows, Vector
from farfield.catalog.vegetation.payload import (
    USUAL_HEIGHT,
    USUAL_OPACITY,
    USUAL_SLENDERNESS,
    Extra,
)
from farfield.jit import borrowing
from farfield.render.canvas import Canvas
from farfield.render.shadows.pages import TEXEL_PIXELS

WEIGHTS = Path(__file__).with_name("matching.npy")
INPUTS, HIDDEN, OUTPUTS = 32, 48, 8
OWN, UNLIT_INPUTS = 11, 16
"""The first column that each sort fills in itself, and the first that is of the light."""
CROWDING, DENSITY = 6, INPUTS - 1
"""Two more columns. In the last, the light's network is told the density."""

NETWORK = np.dtype(
    [
        ("first", "<f4", (INPUTS + 1, HIDDEN)),  # the last row of each is its bias
        ("second", "<f4", (HIDDEN + 1, HIDDEN)),
        ("last", "<f4", (HIDDEN + 1, OUTPUTS)),
    ]
)

SIGHT = np.dtype(
    [
        ("forward", "f8", 3),
        ("orthographic", "i8"),
        ("focal", "f8"),  # in samples, which shadow pages follow
        ("samples", "f8"),
        ("sun", "f8", 3),
        ("ambient", "f8"),
        ("shadow", "?"),
        ("lit", "?"),
    ],
    align=True,
)

_COVER, _SLENDERNESS, _HEIGHT, _CROWDING, _OPACITY, _SPREAD, _SIDE_TONE, _TALL_TONE = range(
    Extra.COVER, len(Extra)
)


class Purpose(IntEnum):
    """The rows of `networks`. Its columns are the sorts, by `VegetationLevel`."""

    SEEN = 0
    """Gives a sheet's density for an eye, from -1 to 1."""
    CASTING = 1
    """Likewise for the sun."""
    LIGHT = 2
    """Gives the roots of its gains, less 1: for red, green, blue and the sunlight. The other four
    say how those change on a slope: see vegetation/matching.glsl."""


@cache
def networks() -> Rows:
    weights: Rows = np.load(WEIGHTS)
    return weights


def sights_of(canvas: Canvas) -> Rows:
    """A `SIGHT` for each of its views, which all look the same way."""
    view, sun = canvas.view, canvas.sun
    way = view.parallel_ray or view.axes[2], view.orthographic
    light = (0, 0, 1) if sun is None else sun, canvas.ambient, canvas.shadow, sun is not None
    sights = np.array([(*way, 0, canvas.samples, *light)], SIGHT).repeat(len(canvas.views))
    sights["focal"] = [each.focal * canvas.samples for each in canvas.views]
    return sights


def densities(sort: int, sight: Rows, inputs: Floats32) -> Floats32:
    """For rows from `describe`, which also keep it for `gains`."""
    purpose = Purpose.CASTING if sight["shadow"][0] else Purpose.SEEN
    found = _outputs(purpose, sort, inputs, UNLIT_INPUTS)[:, 0]
    return np.tanh(found, out=inputs[:, DENSITY])


def gains(sort: int, sight: Rows, inputs: Floats32) -> Floats32:
    """See `Purpose.LIGHT`. Without shadows, all are 0."""
    if not sight["lit"][0]:
        return np.zeros((len(inputs), OUTPUTS), np.float32)
    return _outputs(Purpose.LIGHT, sort, inputs, INPUTS)


def _outputs(purpose: int, sort: int, inputs: Floats32, used: int) -> Floats32:
    outputs = np.empty((len(inputs), OUTPUTS), np.float32)
    hidden = np.empty((2, HIDDEN), np.float32)
    _evaluate(networks()[purpose], int(sort), inputs, used, hidden, outputs)
    return outputs


@borrowing
def _evaluate(
    sorts: Rows, sort: int, inputs: Floats32, used: int, hidden: Floats32, outputs: Floats32
) -> None:
    network, first, second = sorts[sort], hidden[0], hidden[1]
    for row in range(len(inputs)):
        _layer(inputs[row], used, network.first, first, True)
        _layer(first, HIDDEN, network.second, second, True)
        _layer(second, HIDDEN, network.last, outputs[row], False)


@borrowing
def _layer(values: Floats32, used: int, weights: Floats32, sums: Floats32, bent: bool) -> None:
    """The bend is squareplus (Barron 2021)."""
    for index in range(len(sums)):
        sums[index] = weights[-1, index]
    for row in range(0, used, 4):
        a, b, c, d = values[row], values[row + 1], values[row + 2], values[row + 3]
        for index in range(len(sums)):
            first = a * weights[row, index] + b * weights[row + 1, index]
            sums[index] += first + (c * weights[row + 2, index] + d * weights[row + 3, index])
    for index in range(len(sums) * bent):
        sums[index] += np.sqrt(sums[index] * sums[index] + np.float32(0.25))


@borrowing
def octaves(value: float, least: float, most: float) -> float:
    """Its logarithm, from -1.5 to 1.5 over the range of the fit, which it does not leave."""
    power = min(max(math.log2(max(value, 1e-9)), least), most)
    return (3 * power - 1.5 * (least + most)) / (most - least)


@borrowing
def slenderness_of(extra: Floats32) -> float:
    return float(extra[_SLENDERNESS] or USUAL_SLENDERNESS)


@borrowing
def height_of(extra: Floats32) -> float:
    return float(extra[_HEIGHT] or USUAL_HEIGHT)


@borrowing
def describe(extra: Floats32, place: Vector, sight: Row, row: Floats32) -> float:
    """Fill in all but a sort's own inputs, for a node's plants at a place that counts from the eye.

    Returns the metres across a sample there.
    """
    forward, sun, height = sight.forward, sight.sun, height_of(extra)
    x, y, z = (forward[0], forward[1], forward[2]) if sight.orthographic else place
    distance = math.sqrt(x * x + y * y + z * z) + 1e-9
    x, y, z = -x / distance, -y / distance, -z / distance
    pixel = (1.0 if sight.orthographic else distance) / sight.focal
    row[0], row[1], row[2] = _bearing(x, y, z)
    # Ambient occlusion reaches so many whole pixels, however many samples each has.
    row[3] = octaves(pixel * sight.samples / height, -11, 0)
    row[4] = octaves(height, -1, 5)
    row[5] = octaves(extra[_COVER] or 1.0, -5, 3)
    row[CROWDING] = octaves(extra[_CROWDING] or extra[_COVER] or 1.0, -4, 3)
    row[7] = octaves(slenderness_of(extra), -0.7, 1.8)
    row[8] = octaves(extra[_OPACITY] or USUAL_OPACITY, -1.2, 0.3)
    row[9] = 6 * min(extra[_SPREAD] or 0.17, 0.45) - 1
    row[10] = octaves(extra[0], 4, 11)
    if sight.lit:
        row[16], row[17], row[18] = _bearing(sun[0], sun[1], sun[2])
        along = x * sun[0] + y * sun[1] + z * sun[2]
        row[19], row[20] = 1.5 * along, 2 * math.sqrt(max(1 - along, 0.0)) - 1.5
        row[21] = 2 * sight.ambient - 1
        row[22] = 5 * min(max(extra[_SIDE_TONE], -0.4), 0.2)
        row[23] = 25 * min(max(extra[_TALL_TONE], -0.06), 0.06)
        ahead = max(-(x * forward[0] + y * forward[1] + z * forward[2]), 0.4)
        wanted = TEXEL_PIXELS * pixel * (1.0 if sight.orthographic else ahead)
        level = math.floor(math.log2(wanted)) + 1
        row[24] = octaves(2.0**level / pixel, -0.6, 0.6)
        # Casters change their level, and lookups their rules, from one page's level to the next.
        for step in range(6):
            row[25 + step] = level > step - 4
    return float(pixel)


@borrowing
def _bearing(x: float, y: float, z: float) -> Vector:
    """How steep a direction is, in two ways, and how far it lies from both axes of the slices."""
    z = max(z, 0.05)
    return 3 * z - 1.5, octaves(z, -4, 0), 4 * abs(x * y) / (x * x + y * y + 0.02) - 1
