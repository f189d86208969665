"""Matches a baked view's mean colour to the frames that a far field takes over from.

They have a coarser mesh and coarser shadows than a bake, and their ambient occlusion is blurred
over whole houses.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from farfield.aliases import Array, Floats, Floats32, Ints, Mask
from farfield.catalog.far_field.payload import Hemisphere
from farfield.processing.far_field import bake_plan, cells
from farfield.processing.far_field.bake_plan import FRAME_TEXELS, BakeScene
from farfield.processing.far_field.lumispheres import patch_shares, to_patch
from farfield.processing.far_field.projection import BakedView, baked_view
from farfield.processing.quadtree import QuadCell

if TYPE_CHECKING:
    from farfield.render.bake_renderer import BakeRenderer

_MARGIN = 14
"""Texels: a tile's apron, and the reach of ambient occlusion."""
_BAKED_WEIGHT = 0.7
"""Of a baked direction's error, against that of one in between. Fewer views are near it."""
_TRUSTED = 300
"""Rays at which half of a difference is taken for chance."""
_MOST = 0.4


def frames_of(
    renderer: "BakeRenderer", tile: QuadCell, scene: BakeScene, directions: Floats, corner: Floats
) -> Iterator[BakedView]:
    """For places in texels from `corner`. Their shadows replace the renderer's."""
    texel = bake_plan.texel_of(tile)
    heights = scene.roofs[0] - _MARGIN * texel, scene.roofs[1] + _MARGIN * texel
    points = bake_plan.box_corners(cells.box_of(tile, _MARGIN * texel), heights)
    reach = 2.0**tile.level / 2 + scene.heights[1] - scene.heights[0]
    scene.show_as_frames_do(renderer)
    for direction in directions:
        view = bake_plan.square_view(points, direction, FRAME_TEXELS * texel, reach)
        yield baked_view(view, renderer.render_frame(view), corner, texel)


def gain(wanted: Floats, baked: Floats32, weights: Array) -> Floats32:
    """For each channel, the g with which `baked * (1 + g * weights)` has the `wanted` sum."""
    held, trust = weights.astype(float) @ baked, weights.sum() / (weights.sum() + _TRUSTED)
    found = trust * (wanted - baked.sum(axis=0, dtype=float)) / (held + 1e-6)
    return np.asarray(found.clip(-_MOST, _MOST), np.float32)


def view_scales(hemisphere: Hemisphere, sums: Floats) -> Floats:
    """For each baked view and channel, so that interpolating them fits the directions between too.

    `sums` are of frames from the hemisphere's `directions`, and then from its `between`. A town
    whose walls face few ways is not the mean of the views around.
    """
    baked, between = hemisphere.directions, hemisphere.between
    shares = patch_shares(hemisphere, np.vstack([baked, between])) @ to_patch(hemisphere)
    weights = np.repeat([_BAKED_WEIGHT, 1], [len(baked), len(between)])
    rows = (shares * each[: len(baked)] * (weights / each)[:, None] for each in sums.T + 1e-3)
    return np.column_stack([np.linalg.lstsq(each, weights)[0] for each in rows])


def sum_through(picture: BakedView, places: Floats) -> Floats:
    """Of the tone-mapped colours on their rays."""
    bits = picture.colour.reshape(-1, 4).take(_pixels_of(picture, places), axis=0)
    return np.asarray(np.ones(len(places)) @ picture.tones.take(bits))[:3]


def meets_anything(picture: BakedView, places: Floats) -> Mask:
    return picture.depth.take(_pixels_of(picture, places)) > 0


def _pixels_of(picture: BakedView, places: Floats) -> Ints:
    height, width = picture.depth.shape
    columns, rows = (picture.projection[:2, :3] @ places.T + picture.projection[:2, 3:]).astype(int)
    return np.asarray(rows.clip(0, height - 1) * width + columns.clip(0, width - 1))
