"""Small networks that keep each sort of sheet as dense and as bright as the plants it stands for.

A sheet shows the leaves that face its own plane, and hides and shades its neighbours unlike a
crown. What that does to a wood depends on too much for a formula, so tools/fit_plants.py
measures it in pictures and fits the weights.
"""

from enum import IntEnum
from functools import cache
from pathlib import Path

import numpy as np

from farfield.aliases import Floats32, Rows
from farfield.jit import borrowing
from farfield.render.vegetation.sights import INPUTS, UNLIT_INPUTS

WEIGHTS = Path(__file__).with_name("matching.npy")
HIDDEN, OUTPUTS = 64, 16
THICKENING = 8
"""A column of `gains`."""

NETWORK = np.dtype(
    [
        ("first", "<f4", (INPUTS + 1, HIDDEN)),  # the last row of each is its bias
        ("second", "<f4", (HIDDEN + 1, HIDDEN)),
        ("last", "<f4", (HIDDEN + 1, OUTPUTS)),  # unused columns fill up a vector
    ]
)


class Purpose(IntEnum):
    """The rows of `networks`. Its columns are the sorts, by `VegetationLevel`."""

    SEEN = 0
    """Gives a sheet's density for an eye, from -1 to 1."""
    CASTING = 1
    """Likewise for the sun."""
    LIGHT = 2
    """Gives the roots of its gains, less 1: for red, green, blue and the sunlight. The next four
    say how those change on a slope: see vegetation/matching.glsl. `THICKENING` is added to the
    density: coarse shadows do not stay behind their trees, so the ground that is seen is darker or
    brighter than it should be, and less or more of it must show."""


@cache
def networks() -> Rows:
    weights: Rows = np.load(WEIGHTS)
    return weights


def densities(sort: int, sight: Rows, inputs: Floats32) -> Floats32:
    """For rows from `sights.describe`."""
    purpose = Purpose.CASTING if sight["shadow"][0] else Purpose.SEEN
    return np.tanh(_outputs(purpose, sort, inputs, UNLIT_INPUTS)[:, 0])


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
    """The bend is squareplus (Barron 2021), lowered so that its values centre on 0."""
    for index in range(len(sums)):
        sums[index] = weights[-1, index]
    for row in range(0, used, 4):
        a, b, c, d = values[row], values[row + 1], values[row + 2], values[row + 3]
        for index in range(len(sums)):
            first = a * weights[row, index] + b * weights[row + 1, index]
            sums[index] += first + (c * weights[row + 2, index] + d * weights[row + 3, index])
    for index in range(len(sums) * bent):
        sums[index] += np.sqrt(sums[index] * sums[index] + np.float32(0.25)) - np.float32(0.9)
