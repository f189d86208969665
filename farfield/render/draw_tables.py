"""Tables of draws, and what the kernels that describe a layer's nodes read.

The device's work empties the processor's caches in every frame, and a numpy call on a few rows then
costs as much as a whole kernel.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Floats, Ints, Mask, Rows
from farfield.jit import borrowing

Draws = NDArray[np.uint32]

START, COUNT, FIRST, VERTEX, RECORD, LAYER, FADE = range(7)
"""The words of a `Draw` in `spirv/include/shape.glsl`."""
OPAQUE = 0xFFFF0000
_FULL = np.float32(65535)
SPAN = np.dtype([("count", np.int64), ("first", np.int64), ("vertex", np.int64)])
"""What a node draws: see `Canvas.draw`."""


class NodeRows(NamedTuple):
    """`SelectedNodes` for a kernel. The last three are the whole table's."""

    choices: Rows
    views: Ints
    eyes: Floats
    nodes: Rows
    parts: Rows
    part_state: Rows


@borrowing
def tabulate(
    chosen: NodeRows,
    records: Ints,
    spans: Rows,
    clipped: Mask,
    fades_cut: bool,
    apart: bool,
    draws: Draws,
) -> tuple[int, int]:
    """A draw for each span that is not empty. With `apart`, those that are cut come last.

    Returns the number of all draws, and of those that are cut.
    """
    count = cut_ones = 0
    for late in range(1 + apart):
        for index in range(len(spans)):
            span, interval = spans[index], chosen.choices[index].fade
            fade = round(interval[0] * _FULL) | round(interval[1] * _FULL) << 16
            cut = clipped[index] or (fades_cut and fade != OPAQUE)
            if span.count > 0 and (not apart or cut == late):
                draw = draws[count]
                draw[COUNT], draw[FIRST], draw[VERTEX] = span.count, span.first, span.vertex
                draw[RECORD], draw[LAYER], draw[FADE] = records[index], chosen.views[index], fade
                count, cut_ones = count + 1, cut_ones + cut
    return count, cut_ones


@borrowing
def pack(draws: Draws) -> tuple[int, int]:
    """Move the draws that are not empty to the front, and number their primitives.

    Returns how many there are of each.
    """
    count = primitives = 0
    for draw in draws:
        size = draw[COUNT]
        if size:
            for word in range(COUNT, FADE + 1):
                draws[count, word] = draw[word]
            draws[count, START] = primitives
            count, primitives = count + 1, primitives + size
    return count, primitives


@borrowing
def indirect_commands(draws: Draws, corners: int, commands: Draws, ends: Ints) -> None:
    """Vulkan's, which are indexed if they have five words; and where each layer's draws end."""
    for index, draw in enumerate(draws):
        command = commands[index]
        command[0], command[1], command[2], command[-1] = draw[COUNT] * corners, 1, 0, index
        if len(command) == 5:
            command[2], command[3] = draw[FIRST], draw[VERTEX]
    end = 0
    for layer in range(len(ends)):
        while end < len(draws) and draws[end, LAYER] <= layer:
            end += 1
        ends[layer] = end


@borrowing
def sort_by_layer(choices: Rows, order: Ints, ends: Ints, errors: Floats) -> None:
    """Finds a stable order, where each layer ends in it, and each one's largest error."""
    count = 0
    for layer in range(len(ends)):
        errors[layer] = 0
        for index, choice in enumerate(choices):
            if choice.layer == layer:
                order[count], errors[layer] = index, max(errors[layer], choice.error_pixels)
                count += 1
        ends[layer] = count
