"""Where the data ends: how deep a block reaches, and maps of the ground's footprint."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats, Mask
from farfield.catalog.scene import Scene
from farfield.lod.records import FOOTPRINT_CELLS, Foot
from farfield.render.canvas import NO_LAYER, Drawing, Material
from farfield.render.layouts import material_bits
from farfield.vk.commands import Commands
from farfield.vk.pipelines import Kernel

if TYPE_CHECKING:
    from farfield.render.visibility.buffer import VisibilityBuffer

SIDES = Drawing("base/side", "base/side", by_vertex=False)
"""They are no data: a frame's depth, arrays and picks have nothing there."""
SECTION = Drawing("clip/section", "clip/section", "clip/section", two_sided=True, by_vertex=False)
"""It closes a clip. It belongs to the layer that is cut, but nothing is draped on it."""
ERASE, RESTORE = (Kernel("base/erase.comp", (undo,)) for undo in range(2))
KEPT_HAZE = {"solid": 0.62, "fade": 1.0, "none": 0.0}
"""How bright it stays under the horizon, around ground with each base."""
THICKNESS = 0.018
"""Of a block under the lowest point, as a share of the ground's mean side."""
FADE_CELLS = 256
FADE_WIDTH = 0.3
"""As a share of the way from the edge to the innermost place."""


class FadeMap(NamedTuple):
    """Rows run north."""

    opacity: Bytes
    low: Floats
    size: Floats


def takes_drapes(material: Material) -> bool:
    return material.layer != NO_LAYER and material.kernel != SECTION.shading


def shown_bounds(scene: Scene) -> tuple[float, ...]:
    """The scene's bounds, down to the foot of its block."""
    west, south, low, *high = scene.bounds
    areas = [
        (box[3] - box[0]) * (box[4] - box[1]) * (1 - entry.info["void_share"])
        for entry in scene.manifest.representations.values()
        if "void_share" in entry.info and (box := entry.bounds)
    ]
    return west, south, low - THICKNESS * max([0.0, *areas]) ** 0.5, *high


def erase_sides(
    commands: Commands, buffer: "VisibilityBuffer", step: Kernel = ERASE, *, surveyed: bool = False
) -> None:
    """Leave a finished buffer's depth to the data; or `RESTORE` it, to light it again."""
    sides = [False, *(each.kernel == SIDES.shading for each in buffer.materials.values())]
    if any(sides):
        bits = material_bits(number for number, side in enumerate(sides) if side)
        table = buffer.arena.address + buffer.arena.keep(np.array(sides, np.uint32))
        commands.order()
        buffer.run(commands, step, buffer.job()._replace(pool_0=table, first=bits * surveyed))
        commands.order()


def box_outline(low: Sequence[float], high: Sequence[float]) -> Floats:
    (west, south), (east, north) = low[:2], high[:2]
    corners = np.array([(west, south), (east, south), (east, north), (west, north)])
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)


def foot_under(outline: Floats, height: float) -> Foot:
    """For selection. A cell is inner if it and a rim around it lie within the outline."""
    low, size, fine = outline.min(axis=(0, 1)), _size_of(outline), 4
    inside = np.pad(_within(outline, low, size, fine * FOOTPRINT_CELLS), fine // 2)
    windows = np.lib.stride_tricks.sliding_window_view(inside, (2 * fine, 2 * fine))
    inner = np.packbits(windows[::fine, ::fine].all(axis=(2, 3)), axis=1, bitorder="little")
    rows = tuple(inner.view("<i8").ravel().tolist())
    return Foot(height, (*low.tolist(), *(FOOTPRINT_CELLS / size).tolist()), rows)


def fade_map(outline: Floats) -> FadeMap:
    """Nothing is left at the outline. Holes do not fade, nor does what stands well outside."""
    from scipy import ndimage

    size = _size_of(outline) * FADE_CELLS / (FADE_CELLS - 12)
    cell = size / FADE_CELLS
    low = outline.min(axis=(0, 1)) - 6 * cell
    inside = ndimage.binary_fill_holes(_within(outline, low, size, FADE_CELLS))
    metres = ndimage.distance_transform_edt(inside, cell[::-1])
    width = max(FADE_WIDTH * metres.max(), 1e-9)
    # The lesser of the two has round corners, and still ends at the outline.
    rounded = 2 * ndimage.gaussian_filter(inside * 1.0, width / 2 / cell[::-1], mode="constant") - 1
    share = np.minimum(1.05 * rounded, 1.5 * (metres - min(1.5 * cell.max(), width / 2)) / width)
    share = share.clip(0, 1)
    opacity = share**2 * (3 - 2 * share)
    opacity[~ndimage.binary_dilation(inside, np.ones((3, 3)), iterations=4)] = 1
    return FadeMap(np.rint(255 * opacity).astype(np.uint8), low, size)


def _size_of(outline: Floats) -> Floats:
    size: Floats = np.maximum(np.ptp(outline, axis=(0, 1)), 1e-6)
    return size


def _within(outline: Floats, low: Floats, size: Floats, cells: int) -> Mask:
    """Which cells' middles the loops wind around."""
    (x0, y0), (x1, y1) = ((outline - low) / size * cells - 0.5).transpose(1, 2, 0)
    first = np.ceil(np.minimum(y0, y1)).clip(0, cells).astype(int)
    counts = np.ceil(np.maximum(y0, y1)).clip(0, cells).astype(int) - first
    edge = np.repeat(np.arange(len(outline)), counts)
    row = first[edge] + np.arange(len(edge)) - (counts.cumsum() - counts)[edge]
    column = x0[edge] + (row - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    steps = np.zeros((cells, cells + 1))
    np.add.at(steps, (row, np.ceil(column).clip(0, cells).astype(int)), np.sign(y0 - y1)[edge])
    inside: Mask = steps.cumsum(axis=1)[:, :-1] > 0
    return inside
