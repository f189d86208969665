"""The tasks that bake a tile's voxels from views, merge finer tiles, and encode them as nodes."""

import numpy as np

from farfield.aliases import Array, Floats32, Ints, Mask
from farfield.catalog.far_field.payload import CHANNELS, Hemisphere
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.voxels import payload
from farfield.catalog.voxels.payload import APRON, CELL
from farfield.processing.far_field import bake_plan, cells
from farfield.processing.far_field.bake_plan import BakeScene, FinerTiles
from farfield.processing.far_field.cells import Family
from farfield.processing.far_field.lumispheres import Lumispheres
from farfield.processing.far_field.pcf import fit_pcf
from farfield.processing.far_field.projection import baked_view, inverse_tone_map, tone_map_table
from farfield.processing.far_field.towers import add_towers
from farfield.processing.quadtree import QuadCell
from farfield.processing.tasks import task

VoxelCoordinates = Ints
"""(n, 3): x and y from the corner of the tile's apron, and z from the scene's 0, in voxels."""

SAMPLES = 2
"""Pixels along the side of a voxel."""
_SIDE = 2 * (CELL + APRON)
_LEAST_SHOWN = 0.12
"""The least visible share of a voxel's side, in the mean view. Less would bloat its building."""
_GUESSED_RANK, _GUESSES = 4, 2
_STEP = 0.025


@task("voxels.tiles.bake_tile")
def bake_tile(
    writer: ShardWriter, tile: QuadCell, scene: BakeScene, hemisphere: Hemisphere
) -> None:
    size, directions = bake_plan.texel_of(tile), hemisphere.directions
    box = cells.box_of(tile, APRON * size)
    points, corner = bake_plan.box_corners(box, scene.roofs), np.array([*box[:2], 0.0])
    views = [
        bake_plan.oblique_view(points, each, size / SAMPLES, CELL * size) for each in directions
    ]
    keys, colours = [], []
    with scene.bake_renderer() as renderer:
        scene.cast_shadows(renderer, tile)
        scene.show(renderer, city="ordinary", ground=False, detail=SAMPLES)
        for view, shot in zip(views, renderer.iter_views(views, SAMPLES), strict=True):
            picture = baked_view(view, shot, corner, size)
            rows, columns = np.nonzero(shot.depth)
            pixels = np.column_stack([columns + 0.5, rows + 0.5, shot.depth[rows, columns]])
            inverse = np.linalg.inv(picture.projection[:, :3]).T
            places = np.floor((pixels - picture.projection[:, 3]) @ inverse).astype(np.int64)
            inside = _inside(places)
            keys.append(_keys(places[inside]))
            colours.append(tone_map_table()[picture.colour[rows[inside], columns[inside], :3]])
    found, voxel = np.unique(np.concatenate(keys), return_inverse=True)
    shape = len(found), len(views)
    sample = voxel * len(views) + np.repeat(np.arange(len(views)), list(map(len, keys)))
    hits = np.bincount(sample, minlength=np.prod(shape)).reshape(shape)
    radiance = np.zeros((*shape, CHANNELS), np.float32)
    for channel, values in enumerate(np.concatenate(colours).T):
        sums = np.bincount(sample, values, hits.size).reshape(shape)
        radiance[..., channel] = inverse_tone_map((sums / np.maximum(hits, 1)).astype(np.float32))
    shown = hits @ directions[:, 2] / (len(views) * SAMPLES**2)
    kept = shown >= _LEAST_SHOWN
    radiance = _fill_unseen_views(radiance[kept], hits[kept] > 0)
    _store(writer, found[kept], shown[kept], radiance, hemisphere)


@task("voxels.tiles.merge_tile")
def merge_tile(
    writer: ShardWriter, tile: QuadCell, hemisphere: Hemisphere, finer: FinerTiles
) -> None:
    """Make each voxel the mean of its children, weighted by their visible area."""
    keys, areas, colours = [], [], []
    for cell, shard in finer:
        if shard.meta["voxels"]:
            offset = 2 * CELL * np.array([cell.x - 2 * tile.x, cell.y - 2 * tile.y, 0])
            places = shard.array("places") + offset + (APRON, APRON, 0) >> 1
            inside, child = _inside(places), Lumispheres.load(shard)
            keys.append(_keys(places[inside]))
            areas.append(shard.array("shown")[inside])
            colours.append(child.radiance(child.coefficients[inside], hemisphere))
    if not sum(map(len, keys)):
        writer.meta["voxels"] = 0
        return
    order = np.argsort(np.concatenate(keys), kind="stable")
    found, starts = np.unique(np.concatenate(keys)[order], return_index=True)
    area = np.concatenate(areas)[order]
    shown = np.add.reduceat(area, starts)
    radiance = np.add.reduceat(np.concatenate(colours)[order] * area[:, None, None], starts)
    kept = shown >= min(4 * _LEAST_SHOWN, shown.max())
    radiance = (radiance / shown[:, None, None])[kept].astype(np.float32)
    _store(writer, found[kept], shown[kept] / 4, radiance, hemisphere)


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
        clusters, weights = fit_pcf(tile_samples, hemisphere, _STEP)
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
        corner = np.array([*cells.box_of(tile, APRON * size)[:2], 0.0])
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


def _fill_unseen_views(radiance: Floats32, seen: Mask) -> Floats32:
    """Fill in the views that did not see a voxel with a low-rank guess, which compresses best."""
    if not len(radiance):
        return radiance
    mean = radiance.sum(axis=1) / seen.sum(axis=1, keepdims=True, dtype=np.float32)
    guess = np.broadcast_to(mean[:, None], radiance.shape)
    for _ in range(_GUESSES):
        rows = np.where(seen[..., None], radiance, guess).reshape(len(radiance), -1)
        basis = np.linalg.eigh(rows.T @ rows)[1][:, -_GUESSED_RANK:]
        guess = (rows @ basis @ basis.T).reshape(radiance.shape)
    return np.where(seen[..., None], radiance, guess)


def _inside(places: VoxelCoordinates) -> Mask:
    return np.asarray(((places[:, :2] >= 0) & (places[:, :2] < _SIDE)).all(axis=1))


def _keys(places: VoxelCoordinates) -> Ints:
    return np.asarray((places[:, 1] * _SIDE + places[:, 0] << 32) + places[:, 2] + (1 << 31))


def _store(
    writer: ShardWriter, keys: Ints, shown: Array, radiance: Floats32, hemisphere: Hemisphere
) -> None:
    writer.meta["voxels"] = len(keys)
    if len(keys):
        y, x = np.divmod(keys >> 32, _SIDE)
        z = (keys & 0xFFFFFFFF) - (1 << 31)
        writer.add_array("places", np.column_stack([x, y, z]).astype(np.int32))
        writer.add_array("shown", shown.astype(np.float16).astype(np.float32))
        Lumispheres.of(radiance, hemisphere).store(writer)
