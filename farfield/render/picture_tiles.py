"""Cuts a picture into overlapping tiles, where the device or the budget is too small for it."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from farfield.lod.camera import View
from farfield.render.drapes import drape_bytes
from farfield.render.engine import Engine
from farfield.render.print_quality.printer import MEAN_BYTES, PROBE_BYTES
from farfield.render.visibility.planes import SAMPLE_BYTES
from farfield.vk.memory import largest_allocation

# Effects that look at neighbouring pixels reach no further than this.
TILE_MARGIN = 32
PIXEL_BYTES = 12
ATTACHMENT_BYTES = 12
"""For each sample, where the device's own rasteriser draws."""
LARGEST_TILE = 2048

Region = tuple[slice, slice]


def tile_size(engine: Engine) -> tuple[int, int] | None:
    """None where the picture is drawn whole."""
    settings, device = engine.settings, engine.device
    (width, height), samples = settings.size, settings.supersample
    most_side = device.limits.maxImageDimension2D // samples
    # Half of the limit leaves room for padding, and for a sprite's margins.
    in_planes = SAMPLE_BYTES + drape_bytes(engine.passes)
    most_pixels = largest_allocation(device) // 2 // (in_planes * samples**2)
    sample_bytes = in_planes + ATTACHMENT_BYTES * (engine.rasteriser_name == "indirect")
    pixel_bytes = sample_bytes * samples**2 + PIXEL_BYTES
    if settings.quality == "print":
        pixel_bytes += PROBE_BYTES * samples**2 + MEAN_BYTES
    large = max(settings.sampled_size) > LARGEST_TILE
    possible = max(width, height) <= most_side and width * height <= most_pixels
    if possible and not (large and width * height * pixel_bytes > engine.budget / 2):
        return None
    side = min(
        most_side, LARGEST_TILE, int(min(engine.budget / 4 / pixel_bytes, most_pixels) ** 0.5)
    )
    side = max(side, 4 * TILE_MARGIN)
    return min(width, side), min(height, side)


def tiles_of(view: View, size: tuple[int, int]) -> list[tuple[View, Region, Region]]:
    """Each with the pixels that are kept of it: where in the picture, and where in the tile."""
    columns, rows = (list(_spans(*pair)) for pair in zip(view.size, size, strict=True))
    return [
        (
            view.tile(across.start, down.start, *size),
            (down.in_picture, across.in_picture),
            (down.in_tile, across.in_tile),
        )
        for down, across in product(rows, columns)
    ]


class _Span(NamedTuple):
    """A tile along one side: where it starts, and the pixels that are kept of it."""

    start: int
    in_picture: slice
    in_tile: slice


def _spans(whole: int, tile: int) -> Iterator[_Span]:
    first = 0
    while first < whole:
        start = max(min(first - TILE_MARGIN, whole - tile), 0)
        end = whole if start + tile >= whole else start + tile - TILE_MARGIN
        yield _Span(start, slice(first, end), slice(first - start, end - start))
        first = end
