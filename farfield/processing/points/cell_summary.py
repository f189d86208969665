"""Writes and reads a shard's summary: its root's cells, merged to the parent node's grid."""

import numpy as np

from farfield.aliases import Array, Ints
from farfield.catalog.points import column_codec
from farfield.catalog.points.payload import GRID
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.points.clustering import CELL, EMPTY, Cells

_STEPS = 16
SLACK = 2 * 3**0.5 / (2 * _STEPS)
"""In cells: how far rounding, here and at all levels below, may have moved a cell's witness."""

_HALF = GRID // 2
_BOX = tuple(f"{key} {axis}" for key in ("low", "high", "witness") for axis in range(3))
_SECTIONS = (
    *("count", "gaps", "wide gaps", *_BOX, "r", "g", "b", "distinct"),
    *("intensity scale", "intensity", "label", "labels"),
)


def write(writer: ShardWriter, cells: Cells) -> None:
    cells = cells[cells["owned"] > 0]
    keys = np.ravel_multi_index(tuple(cells["index"].T // 2), (_HALF,) * 3)
    order = np.lexsort((-cells["weight"], keys))
    cells = cells.take(order)
    keys, starts, owner = np.unique(keys[order], return_index=True, return_inverse=True)
    corner, weight = cells["index"] // 2, cells["weight"]
    total = np.add.reduceat(weight, starts)

    def mean(values: Array) -> Array:
        return np.asarray(np.add.reduceat(values * weight, starts) / total)

    low, high, witness = ((cells[key] / 2 - corner) * _STEPS for key in ("low", "high", "witness"))
    central = np.lexsort((np.square(witness - _STEPS / 2).sum(axis=1), owner))[starts]
    box = [
        *np.floor(np.minimum.reduceat(low, starts)).T,
        *np.ceil(np.maximum.reduceat(high, starts)).T,
        *np.floor(witness[central]).clip(0, _STEPS - 1).T,
    ]
    red, green, blue = (np.rint(np.sqrt(mean(squares))).astype(int) for squares in cells["color"].T)
    sections = {
        "count": np.array([len(keys)], "<u4"),
        "r": column_codec.differences(red - green),
        "g": column_codec.differences(green),
        "b": column_codec.differences(blue - green),
        "distinct": np.rint(np.log2(np.add.reduceat(cells["distinct"], starts))).astype(np.uint8),
        "label": cells["label"][starts].astype(np.uint8),
        "labels": column_codec.byte_planes(np.bitwise_or.reduceat(cells["labels"], starts)),
    }
    sections |= {name: column.astype(np.uint8) for name, column in zip(_BOX, box, strict=True)}
    sections |= column_codec.escaped("gaps", np.diff(keys, prepend=0))
    sections |= column_codec.intensity_sections(mean(cells["intensity"]))
    packed = column_codec.pack(sections, _SECTIONS)
    writer.add_array("summary", np.frombuffer(packed, np.uint8), effort=0)


def read(shard: Shard, shift: Ints) -> Cells:
    """The cells, moved by `shift` into the grid of the node that reads them."""
    sections = column_codec.SectionReader(shard.array("summary").tobytes(), _SECTIONS)
    count = int(sections.words("count", 1)[0])
    cells = np.zeros(count, CELL)
    keys = np.cumsum(sections.gaps("gaps", count), dtype=np.int64)
    cells["index"] = index = np.stack(np.unravel_index(keys, (_HALF,) * 3), axis=1) + shift
    for name in _BOX:
        key, axis = name.split()
        steps = sections.read(name, count) + 0.5 * (key == "witness")
        cells[key][:, int(axis)] = index[:, int(axis)] + steps / _STEPS
    green = sections.summed("g", count)
    shades = [green + sections.summed("r", count), green, green + sections.summed("b", count)]
    cells["color"] = np.square(shades, dtype=np.float32).T
    cells["weight"] = cells["distinct"] = 2.0 ** sections.read("distinct", count)
    cells["intensity"] = sections.intensities(sections.summed("intensity", count))
    cells["label"], cells["labels"] = sections.read("label", count), sections.words("labels", count)
    cells["quad"], cells["owned"] = EMPTY, ((index >= 0) & (index < GRID)).all(axis=1)
    return cells
