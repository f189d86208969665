"""The tasks that bake a tile's voxels from views, merge finer tiles, and encode them as nodes."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from farfield.aliases import Array, Floats, Floats32, Ints, Mask
from farfield.catalog.far_field.payload import Hemisphere
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.voxels import payload
from farfield.catalog.voxels.payload import APRON, CELL
from farfield.processing.far_field import bake_plan, cells
from farfield.processing.far_field.bake_plan import BakeScene, FinerTiles
from farfield.processing.far_field.cells import Family
from farfield.processing.far_field.lumispheres import Lumispheres
from farfield.processing.far_field.pcf import fit_pcf
from farfield.processing.far_field.projection import (
    BakedView,
    baked_view,
    draw_splats,
    inverse_tone_map,
    openness,
    tone_mapped,
)
from farfield.processing.far_field.takeover import frames_of, gain, meets_anything, sum_through
from farfield.processing.far_field.towers import add_towers
from farfield.processing.quadtree import QuadCell
from farfield.processing.tasks import task

if TYPE_CHECKING:
    from farfield.render.bake_renderer import BakeRenderer

VoxelCoordinates = Ints
"""(n, 3): x and y from the corner of the tile's apron, and z from the scene's 0, in voxels."""

SAMPLES = 1.87
"""Pixels along the side of a voxel. A whole number would round every splat's edge alike."""
_SIDE = 2 * (CELL + APRON)
_AMBIENT_BLUR, _NEAR = 7, 9  # pixels
_MADE_UP = 0.6
"""Of what the ground lacks. A frame blurs the rest onto it, from the voxels' own occlusion."""
_SPLAT = 1.25 * SAMPLES
"""A splat's side in pixels, as in `include/shape.glsl`."""
_LEAST_SHOWN = 0.08
"""The least visible share of a voxel's side, in the mean view. Less would bloat its building."""
_GUESSED_RANK, _GUESSES = 6, 2
_STEP = 0.025


@task("voxels.tiles.bake_tile")
def bake_tile(
    writer: ShardWriter, tile: QuadCell, scene: BakeScene, hemisphere: Hemisphere
) -> None:
    """Find a tile's voxels, and give each the colour of all that its splat hides, ground included.

    A splat is larger than its part of a building, so its own colour would give the roofs too much
    of the picture.
    """
    with scene.bake_renderer() as renderer:
        picture = partial(_picture, renderer, tile, scene)
        renderer.clear_shadows()
        scene.show(renderer, city="ordinary", ground=False, detail=SAMPLES)
        places, sums = _shown_voxels(map(picture, hemisphere.directions)), []
        frames = list(frames_of(renderer, tile, scene, hemisphere.directions, _corner_of(tile)))
        scene.cast_shadows(renderer, tile)
        for direction, frame in zip(hemisphere.directions, frames, strict=True):
            scene.show(renderer, city="ordinary", ground=True, detail=SAMPLES)
            truth = picture(direction)
            scene.show(renderer, city=None, ground=True, detail=SAMPLES)
            ground = picture(direction)
            light = _as_framed(frame, truth, ground)
            sums.append(_hidden_colours(places, light, truth.depth, ground, _shaded(ground)))
    _store(writer, places, np.stack(sums, axis=1), hemisphere)


@task("voxels.tiles.merge_tile")
def merge_tile(
    writer: ShardWriter, tile: QuadCell, scene: BakeScene, hemisphere: Hemisphere, finer: FinerTiles
) -> None:
    """Likewise, from views of the finer tiles' splats over the ground."""
    halves, radiance = [], []
    for cell, shard in finer:
        if shard.meta["voxels"]:
            offset = 2 * CELL * np.array([cell.x - 2 * tile.x, cell.y - 2 * tile.y, 0])
            places = shard.array("places") + offset + (APRON, APRON, 0)
            inside, child = _inside(places >> 1), Lumispheres.load(shard)
            halves.append(places[inside])
            radiance.append(child.radiance(child.coefficients[inside], hemisphere)[..., :3])
    if not sum(map(len, halves)):
        writer.meta["voxels"] = 0
        return
    children, tones = np.concatenate(halves), tone_mapped(np.concatenate(radiance))
    places, sums = _places(np.unique(_keys(children >> 1))), []
    with scene.bake_renderer() as renderer:
        scene.cast_shadows(renderer, tile)
        scene.show(renderer, city=None, ground=True, detail=SAMPLES)
        for index, direction in enumerate(hemisphere.directions):
            ground = _picture(renderer, tile, scene, direction)
            depth = ground.depth.copy()
            owner = draw_splats(ground, (children + 0.5) / 2, _SPLAT / 2, depth)
            bare = _shaded(ground)
            light = bare.copy()
            light[owner >= 0] = tones[owner[owner >= 0], index]
            sums.append(_hidden_colours(places, light, depth, ground, bare))
    _store(writer, places, np.stack(sums, axis=1), hemisphere)


def _hidden_colours(
    places: VoxelCoordinates, light: Floats32, depth: Floats32, ground: BakedView, bare: Floats32
) -> Floats32:
    """For each voxel, the sum of the true `light` that its splat hides, and the pixels' number.

    The voxels also make up for the ambient occlusion that the ground between them lacks. `bare` is
    that ground's own light.
    """
    # A neighbouring tile's buildings hide these too.
    front = np.maximum(ground.depth, depth - np.float32(2 / np.linalg.norm(ground.ray)))
    owner = draw_splats(ground, np.add(places, 0.5), _SPLAT, front)
    covered, gaps = (owner >= 0) & (depth > 0), (owner < 0) & (ground.depth > 0)
    lacking = (light - bare)[gaps]
    lacking = lacking[_inside(_voxels_at(ground, depth, gaps))].sum(axis=0, dtype=np.float64)
    colours = light[covered] + _MADE_UP * lacking / max(covered.sum(), 1)
    columns = [np.bincount(owner[covered], each, len(places)) for each in (*colours.T, None)]
    return np.column_stack(columns).astype(np.float32)


def _as_framed(frame: BakedView, truth: BakedView, ground: BakedView) -> Floats32:
    """The true picture's light, with the mean colour that frames have among its buildings."""
    light = _shaded(truth)
    built = truth.depth > ground.depth + np.float32(0.1 / np.linalg.norm(ground.ray))
    near = ndimage.maximum_filter(built, _NEAR) & (truth.depth > 0)
    places = _places_at(truth, truth.depth, near)
    # With no terrain, the frame's coarser outlines let some of these rays pass.
    own = _inside(places) & meets_anything(frame, places)
    light[near] *= 1 + gain(sum_through(frame, places[own]), light[near][own], np.ones(own.sum()))
    return light


def _corner_of(tile: QuadCell) -> Floats:
    return np.array([*cells.box_of(tile, APRON * bake_plan.texel_of(tile))[:2], 0.0])


def _shaded(picture: BakedView) -> Floats32:
    """Tone-mapped, with its ambient occlusion blurred as a frame's is."""
    lit = ndimage.uniform_filter(openness(picture), _AMBIENT_BLUR)
    return np.asarray(picture.tones[picture.colour[..., :3]] * lit[..., None])


def _picture(
    renderer: "BakeRenderer", tile: QuadCell, scene: BakeScene, direction: Floats
) -> BakedView:
    size = bake_plan.texel_of(tile)
    box = cells.box_of(tile, APRON * size)
    points = bake_plan.box_corners(box, scene.roofs)
    view = bake_plan.square_view(points, direction, size / SAMPLES, CELL * size)
    (shot,) = renderer.render_views([view], SAMPLES)
    return baked_view(view, shot, _corner_of(tile), size, renderer.ambient_reach)


def _shown_voxels(pictures: Iterable[BakedView]) -> VoxelCoordinates:
    keys = []
    for picture in pictures:
        places = _voxels_at(picture, picture.depth, picture.depth > 0)
        keys.append(_keys(places[_inside(places)]))
    found, hits = np.unique(np.concatenate(keys), return_counts=True)
    return _places(found[hits >= _LEAST_SHOWN * len(keys) * SAMPLES**2])


def _places_at(picture: BakedView, depth: Floats32, chosen: Mask) -> Floats:
    rows, columns = np.nonzero(chosen)
    pixels = np.column_stack([columns + 0.5, rows + 0.5, depth[chosen]])
    inverse = np.linalg.inv(picture.projection[:, :3]).T
    return np.asarray((pixels - picture.projection[:, 3]) @ inverse)


def _voxels_at(picture: BakedView, depth: Floats32, chosen: Mask) -> VoxelCoordinates:
    return np.floor(_places_at(picture, depth, chosen)).astype(np.int64)


@task("voxels.tiles.encode_family")
def encode_family(
    writer: ShardWriter, members: Family, samples: Shard, occupied: Mask, hemisphere: Hemisphere
) -> None:
    rows, tile = cells.start_family(writer, members), members[0].cell.parent
    size = rows["texel"] = bake_plan.texel_of(tile)
    drawable = np.array([add_towers(writer, *pair) for pair in zip(rows, members, strict=True)])
    places = samples.array("places") if samples.meta["voxels"] else np.zeros((0, 3), np.int64)
    owner = _owners(places, members, occupied)
    order = np.argsort(owner, kind="stable")
    order = order[(owner[order] >= 0) & drawable[owner[order]]]
    if len(order):
        places, owner, tile_samples = places[order], owner[order], Lumispheres.load(samples)
        tile_samples = tile_samples._replace(coefficients=tile_samples.coefficients[order])
        hits = samples.array("hits")[order].astype(np.float32)
        clusters, weights = fit_pcf(tile_samples, hemisphere, _STEP, hits)
        floor = int(places[:, 2].min())
        voxels = writer.add_part(
            payload.VOXELS,
            payload.pack_voxels(places - (0, 0, floor), weights),
            decoded_size=len(places) * payload.VOXEL.itemsize,
            shape=(len(places),),
            effort=0,
        )
        shared = writer.add_part(
            payload.CLUSTERS, clusters.pack(), shape=(hemisphere.side,), effort=0
        )
        corner = _corner_of(tile)
        for index, first, count in zip(*np.unique(owner, True, False, True), strict=True):
            row, own = rows[index], places[first : first + count]
            row["parts"][[payload.VOXELS_SLOT, payload.CLUSTERS_SLOT]] = voxels, shared
            row["extra"][[payload.FIRST, payload.COUNT, payload.FLOOR]] = first, count, floor
            cells.enclose(
                row, corner + size * own.min(axis=0), corner + size * (own.max(axis=0) + 1)
            )
    cells.finish_family(writer, rows)


def _owners(places: VoxelCoordinates, members: Family, occupied: Mask) -> Array:
    """Each voxel's member: its own cell's, or the nearest if its cell has no node; else -1."""
    middles = np.array([(m.cell.x & 1, m.cell.y & 1) for m in members]) * CELL + APRON + CELL / 2
    distances = np.abs(places[:, None, :2] + 0.5 - middles).max(axis=2)
    x, y = ((places[:, :2] - APRON) // CELL + 1).T
    reach = CELL / 2 + np.where(occupied[y, x], 0, APRON)
    return np.where(distances.min(axis=1) < reach, distances.argmin(axis=1), -1)


def _fill_unseen_views(radiance: Floats32, hits: Floats32) -> Floats32:
    """Fill in the views that did not see a voxel with a low-rank guess, which compresses best."""
    seen = hits > 0
    usual = (radiance * hits).sum(axis=0) / np.maximum(hits.sum(axis=0), 1)
    guess = usual * radiance.sum(axis=1, keepdims=True)
    guess /= (usual * seen).sum(axis=1, keepdims=True) + np.float32(1e-3)
    for _ in range(_GUESSES):
        rows = np.where(seen, radiance, guess).reshape(len(radiance), -1)
        basis = np.linalg.eigh(rows.T @ rows)[1][:, -_GUESSED_RANK:]
        guess = (rows @ basis @ basis.T).reshape(radiance.shape)
    return np.where(seen, radiance, guess)


def _inside(places: Array) -> Mask:
    return np.asarray(((places[:, :2] >= 0) & (places[:, :2] < _SIDE)).all(axis=1))


def _keys(places: VoxelCoordinates) -> Ints:
    return np.asarray((places[:, 1] * _SIDE + places[:, 0] << 32) + places[:, 2] + (1 << 31))


def _places(keys: Ints) -> VoxelCoordinates:
    y, x = np.divmod(keys >> 32, _SIDE)
    return np.column_stack([x, y, (keys & 0xFFFFFFFF) - (1 << 31)])


def _store(
    writer: ShardWriter, places: VoxelCoordinates, sums: Floats32, hemisphere: Hemisphere
) -> None:
    """`sums` is `_hidden_colours` for each voxel and view. Unseen voxels are left out."""
    kept = sums[..., 3].any(axis=1)
    writer.meta["voxels"] = int(kept.sum())
    if kept.any():
        hits = sums[kept, :, 3:]
        radiance = inverse_tone_map(np.divide(sums[kept], np.maximum(hits, 1)))
        radiance[..., 3] = 0
        writer.add_array("places", places[kept].astype(np.int32))
        writer.add_array("hits", hits[..., 0].astype(np.uint8))
        # A low view shows few voxels, so the components do little for its colour.
        means = (radiance * hits).sum(axis=0) / np.maximum(hits.sum(axis=0), 1)
        fitted = Lumispheres.of(_fill_unseen_views(radiance, hits), hemisphere)
        fitted.with_view_means(means, hits[..., 0], hemisphere).store(writer)
