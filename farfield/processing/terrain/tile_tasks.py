"""The terrain's build tasks: a whole subtree, or a single tile above its children's shards."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.terrain.mesh_codec import WHOLE
from farfield.catalog.terrain.payload import LAYER
from farfield.catalog.terrain.samples import store_samples
from farfield.processing.tasks import task
from farfield.processing.terrain import textures
from farfield.processing.terrain.height_pyramid import reference_grid
from farfield.processing.terrain.mixed_summary import MIXED_SUMMARY_LEVEL, Quadrant, joint_summary
from farfield.processing.terrain.nodes import TerrainNode, node_table
from farfield.processing.terrain.pyramid_codec import (
    SQUARES,
    SummaryWindow,
    load_summary,
    store_summary,
    summary_of_samples,
)
from farfield.processing.terrain.quadtree import (
    EXACT_LEVEL,
    GUTTER,
    LAST_FULL_LEVEL,
    SIDE,
    TileInputs,
    TileKey,
)
from farfield.processing.terrain.sample_block import SampleBlock
from farfield.processing.terrain.texel_filters import downsample
from farfield.processing.terrain.textures import LINEAR, SRGB, PlacedTexture, TransferCurve
from farfield.processing.terrain.tile_mesh import (
    EncodedMesh,
    HeightPatch,
    MeshOptions,
    exact_mesh,
    fitted_mesh,
)
from farfield.processing.terrain.tin.grid import cover_of
from farfield.processing.terrain.tin.simplify import Effort

DENSE = 0.06
"""If the parent has more triangles a square than this, the full grid is the cheaper leaf."""

Sides = tuple[bool, bool, bool, bool]
"""West, south, east and north."""
ChildShards = Sequence[tuple[TileKey, Shard]]


class TileTextures(NamedTuple):
    """A tile's own textures. The field names are those of the shard's arrays."""

    normals: Bytes | None
    colours: Bytes | None


class ParentState(NamedTuple):
    error: float = math.inf
    density: float = math.inf
    """Triangles a square."""
    wants_colours: bool = True


@task("terrain.shards.build_subtree")
def build_subtree(
    writer: ShardWriter, inputs: TileInputs, tile: TileKey, quantum: float | None = None
) -> None:
    """With a `quantum`, it also keeps the samples, rounded to that."""
    block = SampleBlock.read(inputs.heights, tile)
    if built := _Subtree(writer, inputs, block, tile).build(tile, ParentState()):
        node, layers = built
        writer.add_nodes(node_table(node))
        _store_for_parent(writer, layers, block.bounds(tile), block.whole_area(tile))
        if quantum and (patch := block.patch(tile).cropped()):
            store_samples(writer, patch.heights, patch.corner, patch.step, quantum)


@task("terrain.shards.build_tile")
def build_tile(
    writer: ShardWriter, inputs: TileInputs, tile: TileKey, below: ChildShards, summarise: bool
) -> None:
    """Mesh a tile from the source samples. `summarise` stores a height summary for its parent."""
    block = SampleBlock.read(inputs.heights, tile)
    patch = block.patch(tile)
    layers = _from_child_shards(below)
    if tile.level <= 0:
        layers = layers._replace(normals=block.normals(tile, inputs.sea_level))
    mesh = _mesh(inputs, tile, patch, _mesh_options(inputs, tile.level, hang_cliffs=summarise))
    _store_with_children(writer, inputs, tile, mesh, below, layers)
    if summarise:
        store_summary(writer, summary_of_samples(patch.heights), inputs.heights.spacing, tile.level)


@task("terrain.shards.build_coarse_tile")
def build_coarse_tile(
    writer: ShardWriter,
    inputs: TileInputs,
    tile: TileKey,
    below: ChildShards,
    summarise: bool,
    neighbours: Sides,
) -> None:
    """Mesh a tile from its children's height summaries."""
    windowed = load_summary(dict(below), inputs.heights.spacing)
    _mesh_summary(writer, inputs, tile, below, windowed, SQUARES, neighbours)
    if summarise:
        store_summary(writer, windowed, inputs.heights.spacing, tile.level)


@task("terrain.shards.build_mixed_tile")
def build_mixed_tile(
    writer: ShardWriter,
    inputs: TileInputs,
    tile: TileKey,
    below: Sequence[Quadrant],
    neighbours: Sides,
) -> None:
    """Mesh a tile whose children are on different levels of the grid. Its own level is 0."""
    windowed = SummaryWindow(joint_summary(below), 0, 0)
    shards = [(child.tile, child.shard) for child in below]
    _mesh_summary(writer, inputs, tile, shards, windowed, 2 * SIDE, neighbours)
    store_summary(writer, windowed, inputs.heights.spacing, MIXED_SUMMARY_LEVEL)


def _mesh_summary(
    writer: ShardWriter,
    inputs: TileInputs,
    tile: TileKey,
    below: ChildShards,
    windowed: SummaryWindow,
    squares: int,
    neighbours: Sides,
) -> None:
    """`squares` is the width of the summary if the whole tile has data."""
    heights, (summary, column, row) = inputs.heights, windowed
    reduction = tile.squares / squares
    step = heights.grid.dx * reduction, heights.grid.dy * reduction
    cover = cover_of(summary.heights)
    reference, base_error = reference_grid(summary, cover, math.hypot(*step))
    padded = np.pad(cover, 1)
    ends = column == 0, row == 0, column + cover.shape[1] == squares, row + len(cover) == squares
    padded[:, 0], padded[0], padded[:, -1], padded[-1] = WHOLE * np.logical_and(ends, neighbours)
    west, south, _, _ = heights.box(tile)
    corner = west + column * step[0], south + row * step[1]
    patch = HeightPatch(reference, padded, corner, step, base_error)
    mesh = _mesh(inputs, tile, patch, _mesh_options(inputs, tile.level, hang_cliffs=True))
    _store_with_children(writer, inputs, tile, mesh, below, _from_child_shards(below))


def _mesh_options(inputs: TileInputs, level: int, hang_cliffs: bool = False) -> MeshOptions:
    """Simplify coarse levels hardest: most of a frame is in them, most of a build in the fine."""
    sweeps = 0 if level < -1 else 1 if level < 0 else 3 if level <= LAST_FULL_LEVEL else 5
    return MeshOptions(Effort(sweeps, inputs.walls), inputs.constraints, hang_cliffs)


def _from_child_shards(below: ChildShards) -> TileTextures:
    halves = (
        {tile: shard.array(key) for tile, shard in below if shard.container.has_array(key)}
        for key in TileTextures._fields
    )
    return TileTextures(*(textures.join_quadrants(found) if found else None for found in halves))


def _store_for_parent(
    writer: ShardWriter, layers: TileTextures, bounds: Sequence[float], area: float
) -> None:
    """Store what the parent's task reads: the halved textures, the bounds and the area."""
    for key, layer, curve in zip(TileTextures._fields, layers, (LINEAR, SRGB), strict=True):
        if layer is not None and layer.shape[0] == LAYER:
            writer.add_array(key, downsample(layer, *curve))
    writer.meta.update(bounds=list(bounds), area=float(area))


def joint_bounds(shards: Sequence[Shard]) -> list[float]:
    """The bounds of the shards' samples, which a coarse mesh overhangs by a part of its error."""
    bounds = np.array([shard.meta["bounds"] for shard in shards])
    return [*bounds[:, :3].min(0).tolist(), *bounds[:, 3:].max(0).tolist()]


def _store_with_children(
    writer: ShardWriter,
    inputs: TileInputs,
    tile: TileKey,
    mesh: EncodedMesh,
    below: ChildShards,
    layers: TileTextures,
) -> None:
    node = TerrainNode.stored(writer, mesh, tile.squares * inputs.heights.spacing)
    _drape(writer, inputs, tile, node, layers)
    node.texel = inputs.heights.spacing * 2.0**tile.level
    children = np.concatenate([writer.graft(shard) for _, shard in below])
    for child in children:
        node.enclose(child["low"].tolist(), child["high"].tolist(), float(child["error"]))
    row = node_table(node)
    row["first_child"], row["child_count"] = 1, len(children)
    writer.add_nodes(np.concatenate([row, children]))
    shards = [shard for _, shard in below]
    area = sum(shard.meta["area"] for shard in shards)
    _store_for_parent(writer, layers, joint_bounds(shards), area)


def _mesh(
    inputs: TileInputs, tile: TileKey, patch: HeightPatch, options: MeshOptions
) -> EncodedMesh:
    cropped = patch.cropped()
    assert cropped, "its children hold some surface"
    return fitted_mesh(cropped, inputs.limit(tile.level), options)


def _drape(
    writer: ShardWriter, inputs: TileInputs, tile: TileKey, node: TerrainNode, layers: TileTextures
) -> None:
    heights = inputs.heights
    if layers.normals is not None:
        part = textures.store_normals(writer, layers.normals)
        node.normals = textures.texture_over(part, heights, tile, (0.0, 0.0))
        if tile.level < 0:  # a corner of a layer, whose texels are whole squares
            block = tile.ancestor(max(tile.level, EXACT_LEVEL))
            corner = heights.box(block, GUTTER * 2.0**-block.level)[:2]
            size = LAYER * heights.grid.dx, LAYER * heights.grid.dy
            node.normals = PlacedTexture(part, corner, size)
    if layers.colours is not None and inputs.colours:
        ground = layers.normals if tile.level >= 0 else None
        part = textures.store_colours(writer, layers.colours, ground)
        node.colours = textures.texture_over(part, heights, tile, inputs.colours.shift)


class _Subtree(NamedTuple):
    writer: ShardWriter
    inputs: TileInputs
    block: SampleBlock
    root: TileKey

    def build(self, tile: TileKey, parent: ParentState) -> tuple[TerrainNode, TileTextures] | None:
        inputs, patch = self.inputs, self.block.patch(tile).cropped()
        if patch is None:
            return None
        is_sparse = inputs.heights.is_sparse(tile)
        limit = inputs.tolerance if is_sparse else inputs.limit(tile.level, parent.error)
        if tile.level == EXACT_LEVEL and parent.density > DENSE and not is_sparse:
            mesh = exact_mesh(patch, limit)
        else:
            mesh = fitted_mesh(patch, limit, _mesh_options(inputs, tile.level))
        node = TerrainNode.stored(self.writer, mesh, tile.squares * inputs.heights.spacing)
        colour_level = inputs.colour_level(tile) if parent.wants_colours else None
        finer_colours = colour_level is not None and tile.level > colour_level
        finer_normals = tile.level > 0 and not self.block.is_flat(tile)
        finer_mesh = tile.level > EXACT_LEVEL and mesh.error > inputs.tolerance
        below: dict[TileKey, TileTextures] = {}
        if finer_colours or finer_normals or finer_mesh:
            this = ParentState(mesh.error, mesh.counts[1] / 3 / patch.heights.size, finer_colours)
            for child in tile.children():
                if built := self.build(child, this):
                    node.children.append(built[0])
                    node.enclose(built[0].low, built[0].high, built[0].error)
                    below[child] = built[1]
        if finer_colours or finer_normals:
            node.texel = inputs.heights.spacing * 2.0**tile.level
        normals = colours = None
        if tile.level > 0 and below:
            normals = _from_children({at: own.normals for at, own in below.items()}, LINEAR)
        elif tile.level >= 0 or tile == self.root:
            normals = self.block.normals(tile, inputs.sea_level)
        if finer_colours:
            colours = _from_children({at: own.colours for at, own in below.items()}, SRGB)
        elif colour_level is not None and inputs.colours:
            colours = textures.read_colours(inputs.colours, inputs.heights, tile)
        layers = TileTextures(normals, colours)
        _drape(self.writer, inputs, tile, node, layers)
        return node, layers


def _from_children(layers: dict[TileKey, Bytes | None], curve: TransferCurve) -> Bytes | None:
    halves = {at: downsample(own, *curve) for at, own in layers.items() if own is not None}
    return textures.join_quadrants(halves) if halves else None
