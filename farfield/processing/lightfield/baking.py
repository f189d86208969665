"""Samples the light field of a tile: from views, or from the tiles below (Ruiters, section 4).

Radiance is kept tone-mapped, as a frame averages its samples so. Filtering it, and compressing it,
then leave a district's brightness as it is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import ndimage, spatial

from farfield.aliases import Array, Floats, Floats32, Mask
from farfield.catalog.far_field.payload import CHANNELS, Hemisphere
from farfield.catalog.lightfield.payload import BLOCK, BLOCKS, CELL, TILE
from farfield.catalog.store import ShardWriter
from farfield.lod.camera import View
from farfield.processing.far_field import bake_plan, projection, takeover
from farfield.processing.far_field.bake_plan import BakeScene, FinerTiles
from farfield.processing.far_field.cells import box_of
from farfield.processing.far_field.lumispheres import LUMA, Lumispheres
from farfield.processing.quadtree import QuadCell
from farfield.processing.tasks import task

if TYPE_CHECKING:
    from farfield.render.bake_renderer import BakeRenderer

ZENITH = np.array([0.0, 0.0, 1.0])
# From the east, north, west and south, at the elevation that `lightfield/lightfield.glsl` assumes.
_COMPASS = np.array([[0.8, 0, 0.6], [0, 0.8, 0.6], [-0.8, 0, 0.6], [0, -0.8, 0.6]])
_NOTHING = (0, 0, 0, 1)
_REACH = 6
"""Texels around a building in which it, or its shadow, is still seen."""
_FOOTPRINT = 0.3
"""The standard deviation of a pixel, in texels."""


@dataclass(frozen=True)
class BakeOptions:
    hemisphere: Hemisphere
    samples: int
    lift: float


class GroundSamples(NamedTuple):
    radiance: Floats32
    """Of each texel. Terrain looks the same from everywhere."""
    heights: Floats
    """At the blocks' corners."""
    roughness: Floats
    """How far the terrain rises above those in each block."""


def halved(image: Array) -> Array:
    total = image[::2, ::2] + image[::2, 1::2] + image[1::2, ::2] + image[1::2, 1::2]
    return np.asarray(total / 4)


@task("lightfield.baking.bake_tile")
def bake_tile(writer: ShardWriter, tile: QuadCell, scene: BakeScene, options: BakeOptions) -> None:
    """Sample a tile of the finest level from rendered views."""
    with scene.bake_renderer() as renderer:
        TileBaker(renderer, tile, scene, options).run(writer)


class TileBaker:
    def __init__(
        self, renderer: "BakeRenderer", tile: QuadCell, scene: BakeScene, options: BakeOptions
    ) -> None:
        self.renderer, self.tile, self.scene, self.options = renderer, tile, scene, options
        self._texel = bake_plan.texel_of(tile)
        # Shadows allow for the error of a pixel in the frames that will show this level, as the
        # geometry's do there. The geometry is as fine as the samples.
        self.error = float(options.samples)
        self._covered = self._coverage()
        scene.cast_shadows(renderer, tile)
        self._ground = sample_ground(renderer, tile, scene)
        self._crop = _crop_around(self._covered, _REACH + 2 * BLOCK)
        self._sheet = _at_texels(self._ground.heights)[self._crop] + options.lift
        west, south, _, _ = box_of(tile, BLOCK * self._texel)
        west += self._texel * self._crop[1].start
        south += self._texel * self._crop[0].start
        self._corner = np.array([west, south, 0.0])

    def prepare_light(self) -> None:
        """Set up the shadows and layers for the views of the buildings on their ground."""
        self.scene.cast_shadows(self.renderer, self.tile)
        self.scene.show(self.renderer, city="ordinary", ground=True, detail=self.error)

    def views(self, directions: Floats) -> list[View]:
        rows, columns = self._sheet.shape
        box = np.tile(self._corner[:2], 2) + np.array([0, 0, columns, rows]) * self._texel
        points = bake_plan.box_corners(box.tolist(), (self._sheet.min(), self._sheet.max()))
        reach = CELL * self._texel + self.scene.heights[1] - self.scene.heights[0]
        pixel = self._texel / self.options.samples
        return [bake_plan.oblique_view(points, direction, pixel, reach) for direction in directions]

    def run(self, writer: ShardWriter) -> None:
        directions = self.options.hemisphere.directions
        radiance = np.empty((TILE, TILE, len(directions), CHANNELS), np.float32)
        radiance[:] = self._ground.radiance[:, :, None]
        summary = np.zeros((TILE, TILE, 5), np.float32)
        summary[..., 4] = self._covered
        if self._covered.any():
            for index, texels in enumerate(self._matched_views()):
                radiance[self._crop][:, :, index] = _foreshortened(texels, directions[index])
            nearest = (_COMPASS @ directions.T).argmax(axis=1)
            self.renderer.clear_shadows()
            for index, texels in enumerate(self._projected(directions[nearest])):
                shaded = radiance[self._crop][:, :, nearest[index]]
                summary[self._crop][..., index] = (_filled(texels) - shaded)[..., :3] @ LUMA
        _store(writer, Lumispheres.of(radiance, self.options.hemisphere), self._ground, summary)

    def _coverage(self) -> Mask:
        self.scene.show(self.renderer, city="ordinary", ground=False)
        view = _map_view(self.tile, self.scene, self._texel / 2, BLOCK)
        drawn = self.renderer.render_views([view])[0].depth[::-1] > 0
        return np.asarray(drawn.reshape(TILE, 2, TILE, 2).any(axis=(1, 3)))

    def _matched_views(self) -> Iterator[Floats32]:
        """With their holes filled, and the mean colours that frames have among the buildings."""
        covered, hemisphere = self._covered[self._crop], self.options.hemisphere
        weights = ndimage.gaussian_filter(ndimage.maximum_filter(covered, 3).astype("f4"), 1.5)
        near = ndimage.maximum_filter(covered, 2 * _REACH + 1)
        places = np.dstack([*np.indices(near.shape)[::-1] + 0.5, self._sheet / self._texel])
        frames_of = partial(takeover.frames_of, self.renderer, self.tile, self.scene)
        frames, streets = list(frames_of(hemisphere.directions, self._corner)), places[near]
        everywhere = chain(frames, frames_of(hemisphere.between, self._corner))
        sums = np.array([takeover.sum_through(frame, streets) for frame in everywhere])
        scales = takeover.view_scales(hemisphere, sums)
        self.prepare_light()
        views = self._projected(hemisphere.directions)
        for texels, frame, scale in zip(views, frames, scales, strict=True):
            seen = near & (texels[..., 3] >= 0)
            wanted = scale * takeover.sum_through(frame, places[seen])
            gain = takeover.gain(wanted, texels[seen][:, :3], weights[seen])
            texels[..., :3] *= 1 + gain * weights[..., None]
            yield _filled(texels)

    def _projected(self, directions: Floats) -> Iterator[Floats32]:
        views, texel = self.views(directions), self._texel
        sheet = self._sheet / texel
        for view, shot in zip(views, self.renderer.iter_views(views, self.error), strict=True):
            texels = np.empty((*sheet.shape, CHANNELS), np.float32)
            picture = projection.baked_view(
                view, shot, self._corner, texel, self.renderer.ambient_reach
            )
            projection.project_onto_sheet(picture, sheet, self.options.lift / texel, texels)
            yield texels


@task("lightfield.baking.merge_tile")
def merge_tile(
    writer: ShardWriter, tile: QuadCell, scene: BakeScene, hemisphere: Hemisphere, finer: FinerTiles
) -> None:
    """Downsample a coarser tile from the finer ones that overlap it. Only the ground is drawn."""
    with scene.bake_renderer() as renderer:
        scene.cast_shadows(renderer, tile)
        ground = sample_ground(renderer, tile, scene)
    radiance = np.empty((TILE, TILE, len(hemisphere.directions), CHANNELS), np.float32)
    radiance[:] = ground.radiance[:, :, None]
    summary = np.zeros((TILE, TILE, 5), np.float32)
    # The tile's own children come last, and so prevail over their neighbours' aprons.
    for cell, shard in sorted(finer, key=lambda pair: pair[0].parent == tile):
        offsets = (cell.y - 2 * tile.y, cell.x - 2 * tile.x)
        starts = [BLOCK // 2 + CELL * offset for offset in offsets]
        here = tuple(slice(max(start, 0), min(start + TILE // 2, TILE)) for start in starts)
        there = tuple(slice(s.start - at, s.stop - at) for s, at in zip(here, starts, strict=True))
        child = Lumispheres.load(shard)
        radiance[here] = child.radiance(halved(child.coefficients)[there], hemisphere)
        summary[here] = shard.array("summary")[there] / 255
    crop = _crop_around(summary[..., 4] > 0, _REACH + 2 * BLOCK)
    for index, direction in enumerate(hemisphere.directions):
        # The finer level's blur is half as long here, and so a quarter of the variance.
        radiance[crop][:, :, index] = _foreshortened(radiance[crop][:, :, index], direction, 0.75)
    _store(writer, Lumispheres.of(radiance, hemisphere), ground, summary)


def sample_ground(renderer: "BakeRenderer", tile: QuadCell, scene: BakeScene) -> GroundSamples:
    texel, rim = bake_plan.texel_of(tile), BLOCK // 2
    scene.show(renderer, city=None, ground=True)
    view = _map_view(tile, scene, texel, BLOCK + rim)
    shot = renderer.render_views([view])[0]
    depth, inner = shot.depth[::-1], np.s_[rim:-rim, rim:-rim]
    heights = view.eye[2] - (1 - depth.astype(np.float64)) * (view.depth_range or 0.0)
    around = (BLOCKS + 1, BLOCK, BLOCKS + 1, BLOCK)
    counts = (depth > 0).reshape(around).sum(axis=(1, 3))
    corners = (heights * (depth > 0)).reshape(around).sum(axis=(1, 3)) / np.maximum(counts, 1)
    if not counts.all():
        places = np.argwhere(counts == 0)[:, ::-1] * BLOCK * texel + box_of(tile, BLOCK * texel)[:2]
        nearest = spatial.KDTree(scene.floors[:, :2]).query(places)[1]
        corners[counts == 0] = scene.floors[nearest, 2]
    rise = np.where(depth[inner] > 0, heights[inner] - _at_texels(corners), 0)
    tones = projection.tone_mapped(shot.colour[::-1].astype(np.float32))
    radiance = np.where(depth[..., None] > 0, tones * (1, 1, 1, 0), _NOTHING)
    roughness = rise.reshape(BLOCKS, BLOCK, BLOCKS, BLOCK).max(axis=(1, 3))
    return GroundSamples(radiance[inner].astype(np.float32), corners, roughness)


def _store(
    writer: ShardWriter, lumispheres: Lumispheres, ground: GroundSamples, summary: Floats32
) -> None:
    """`summary` has the sunlight lost to shadows from four sides, and the buildings' coverage."""
    lumispheres.store(writer)
    writer.add_array("heights", ground.heights)
    writer.add_array("roughness", ground.roughness)
    near = ndimage.maximum_filter(summary[..., 4] > 0, 2 * _REACH + 1)
    writer.add_array("blocks", near.reshape(BLOCKS, BLOCK, BLOCKS, BLOCK).any(axis=(1, 3)))
    stored = halved(summary) * 255
    stored[..., 4] = np.ceil(stored[..., 4])  # the smallest building keeps its block at every level
    writer.add_array("summary", np.clip(stored.round(), 0, 255).astype(np.uint8))


def _map_view(tile: QuadCell, scene: BakeScene, pixel: float, margin: int) -> View:
    points = bake_plan.box_corners(box_of(tile, margin * bake_plan.texel_of(tile)), scene.heights)
    return bake_plan.oblique_view(points, ZENITH, pixel, bake_plan.texel_of(tile))


def _at_texels(corners: Floats) -> Floats:
    middles = (np.arange(TILE) + 0.5) / BLOCK
    weights = np.maximum(1 - np.abs(middles[:, None] - np.arange(BLOCKS + 1)), 0)
    return np.asarray(weights @ corners @ weights.T)


def _crop_around(mask: Mask, margin: int) -> tuple[slice, slice]:
    low, high = np.zeros(2, int), np.full(2, TILE)
    if mask.any():
        low, high = np.argwhere(mask).min(axis=0) - margin, np.argwhere(mask).max(axis=0) + margin
    return slice(max(low[0], 0), high[0] + 1), slice(max(low[1], 0), high[1] + 1)


def _foreshortened(texels: Floats32, direction: Floats, share: float = 1.0) -> Floats32:
    """Blur a view along its bearing, as far as a pixel reaches on the ground.

    No frame can show more from there. One tap then does for an anisotropic filter, and the codecs
    spend nothing on it. `share` is of the variance.
    """
    lean = direction[1::-1] / direction[2]
    length = float(np.hypot(*lean))
    spread = _FOOTPRINT * length * share**0.5
    if spread < 0.3:
        return texels
    reach, along = math.ceil(2 * spread), np.linspace(-2, 2, 33)
    offsets = np.arange(-reach, reach + 1)[:, None, None] - np.outer(lean / length, along * spread)
    tents = np.maximum(1 - np.abs(offsets), 0)
    taps = (tents[:, 0] * np.exp(-0.5 * along**2)) @ tents[:, 1].T
    taps[taps < 0.1 * taps.max()] = 0
    return np.asarray(ndimage.correlate(texels, taps[..., None] / taps.sum(), mode="nearest"))


def _filled(texels: Floats32) -> Floats32:
    """Fill each hole from the nearest texel that was seen."""
    holes = texels[..., 3] < 0
    if holes.any() and not holes.all():
        nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
        texels[holes] = texels[nearest[0][holes], nearest[1][holes]]
    return texels.clip(0, 1)
