"""The two kinds of terrain task: a whole subtree, and one tile above other shards."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.terrain.mesh_codec import WHOLE
from farfield.catalog.terrain.payload import LAYER
from farfield.processing.tasks import task
from farfield.processing.terrain import textures
from farfield.processing.terrain.blocks import Block
from farfield.processing.terrain.height_pyramid import reference_of
from farfield.processing.terrain.meshes import Method, Patch, TileMesh, exact_mesh, fitted_mesh
from farfield.processing.terrain.nodes import Node, table_of
from farfield.processing.terrain.summaries import (
    SQUARES,
    load_summary,
    store_summary,
    summary_of_samples,
)
from farfield.processing.terrain.textures import PLAIN, SRGB, Texture
from farfield.processing.terrain.tiles import EXACT_LEVEL, GUTTER, LAST_FULL_LEVEL, Inputs, Tile
from farfield.processing.terrain.tin.grid import cover_of
from farfield.processing.terrain.tin.simplify import Effort

DENSE = 0.06
"""Under a mesh with more triangles a square than this, the exact grid is the cheaper leaf."""

Sides = tuple[bool, bool, bool, bool]
"""West, south, east and north."""
Below = Sequence[tuple[Tile, Shard]]


class Layers(NamedTuple):
    """The textures that a tile has of its own."""

    normals: Bytes | None
    colours: Bytes | None


class Parent(NamedTuple):
    error: float = math.inf
    density: float = math.inf
    """Triangles a square."""
    wants_colours: bool = True


@task("terrain.shards.build_subtree")
def build_subtree(writer: ShardWriter, inputs: Inputs, tile: Tile) -> None:
    block = Block.read(inputs.heights, tile)
    if built := _Subtree(writer, inputs, block, tile).build(tile, Parent()):
        node, layers = built
        writer.add_nodes(table_of(node))
        _hand_up(writer, layers, block.bounds(tile), block.whole_area(tile))


@task("terrain.shards.build_tile")
def build_tile(
    writer: ShardWriter, inputs: Inputs, tile: Tile, below: Below, summarise: bool
) -> None:
    """A tile that is measured against the samples. `summarise` is for a parent that is not."""
    block = Block.read(inputs.heights, tile)
    patch = block.patch(tile)
    layers = _layers_from(below)
    if tile.level <= 0:
        layers = layers._replace(normals=block.normals(tile, inputs.sea_level))
    mesh = _mesh(inputs, tile, patch, _method(inputs, tile.level, hang_cliffs=summarise))
    _add_above(writer, inputs, tile, mesh, below, layers)
    if summarise:
        store_summary(writer, summary_of_samples(patch.heights), inputs.heights.spacing, tile.level)


@task("terrain.shards.build_coarse_tile")
def build_coarse_tile(
    writer: ShardWriter,
    inputs: Inputs,
    tile: Tile,
    below: Below,
    summarise: bool,
    neighbours: Sides,
) -> None:
    """A tile that is measured against its children's summaries."""
    heights = inputs.heights
    placed = load_summary(dict(below), heights.spacing)
    summary, column, row = placed
    reduction = 2.0 ** (tile.level - LAST_FULL_LEVEL)
    step = heights.grid.dx * reduction, heights.grid.dy * reduction
    cover = cover_of(summary.heights)
    reference, slack = reference_of(summary, cover, math.hypot(*step))
    rimmed = np.pad(cover, 1)
    ends = column == 0, row == 0, column + cover.shape[1] == SQUARES, row + len(cover) == SQUARES
    rimmed[:, 0], rimmed[0], rimmed[:, -1], rimmed[-1] = WHOLE * np.logical_and(ends, neighbours)
    west, south, _, _ = heights.box(tile)
    patch = Patch(reference, rimmed, (west + column * step[0], south + row * step[1]), step, slack)
    mesh = _mesh(inputs, tile, patch, _method(inputs, tile.level, hang_cliffs=True))
    _add_above(writer, inputs, tile, mesh, below, _layers_from(below))
    if summarise:
        store_summary(writer, placed, heights.spacing, tile.level)


def _method(inputs: Inputs, level: int, hang_cliffs: bool = False) -> Method:
    """Most triangles of a frame are in the coarse levels, and most of a build in the fine."""
    sweeps = 0 if level < -1 else 1 if level < 0 else 3 if level <= LAST_FULL_LEVEL else 5
    return Method(Effort(sweeps, inputs.walls), inputs.constraints, hang_cliffs)


def _layers_from(below: Below) -> Layers:
    halves = (
        {tile: shard.array(key) for tile, shard in below if shard.container.has_array(key)}
        for key in Layers._fields
    )
    return Layers(*(textures.assembled(found) if found else None for found in halves))


def _hand_up(writer: ShardWriter, layers: Layers, bounds: Sequence[float], area: float) -> None:
    for key, layer, curve in zip(Layers._fields, layers, (PLAIN, SRGB), strict=True):
        if layer is not None and layer.shape[0] == LAYER:
            writer.add_array(key, textures.halved(layer, curve))
    writer.meta.update(bounds=list(bounds), area=float(area))


def joint_bounds(shards: Sequence[Shard]) -> list[float]:
    """Those of the samples themselves, which a coarse mesh overhangs by a part of its error."""
    bounds = np.array([shard.meta["bounds"] for shard in shards])
    return [*bounds[:, :3].min(0).tolist(), *bounds[:, 3:].max(0).tolist()]


def _add_above(
    writer: ShardWriter,
    inputs: Inputs,
    tile: Tile,
    mesh: TileMesh,
    below: Below,
    layers: Layers,
) -> None:
    node = Node.stored(writer, mesh, tile.squares * inputs.heights.spacing)
    _drape(writer, inputs, tile, node, layers)
    node.texel = inputs.heights.spacing * 2.0**tile.level
    children = np.concatenate([writer.graft(shard) for _, shard in below])
    for child in children:
        node.enclose(child["low"].tolist(), child["high"].tolist(), float(child["error"]))
    row = table_of(node)
    row["first_child"], row["child_count"] = 1, len(children)
    writer.add_nodes(np.concatenate([row, children]))
    shards = [shard for _, shard in below]
    _hand_up(writer, layers, joint_bounds(shards), sum(shard.meta["area"] for shard in shards))


def _mesh(inputs: Inputs, tile: Tile, patch: Patch, method: Method) -> TileMesh:
    cropped = patch.cropped()
    assert cropped, "its children hold some surface"
    return fitted_mesh(cropped, inputs.limit(tile.level), method)


def _drape(writer: ShardWriter, inputs: Inputs, tile: Tile, node: Node, layers: Layers) -> None:
    heights = inputs.heights
    if layers.normals is not None:
        part = textures.store_normals(writer, layers.normals)
        node.normals = textures.texture_over(part, heights, tile, (0.0, 0.0))
        if tile.level < 0:  # a corner of a layer, whose texels are whole squares
            block = tile.ancestor(max(tile.level, EXACT_LEVEL))
            corner = heights.box(block, GUTTER * 2.0**-block.level)[:2]
            node.normals = Texture(part, corner, (LAYER * heights.grid.dx, LAYER * heights.grid.dy))
    if layers.colours is not None and inputs.colours:
        ground = layers.normals if tile.level >= 0 else None
        part = textures.store_colours(writer, layers.colours, ground)
        node.colours = textures.texture_over(part, heights, tile, inputs.colours.shift)


class _Subtree(NamedTuple):
    writer: ShardWriter
    inputs: Inputs
    block: Block
    root: Tile

    def build(self, tile: Tile, parent: Parent) -> tuple[Node, Layers] | None:
        inputs, patch = self.inputs, self.block.patch(tile).cropped()
        if patch is None:
            return None
        limit = inputs.limit(tile.level, parent.error)
        if tile.level == EXACT_LEVEL and parent.density > DENSE:
            mesh = exact_mesh(patch, limit)
        else:
            mesh = fitted_mesh(patch, limit, _method(inputs, tile.level))
        node = Node.stored(self.writer, mesh, tile.squares * inputs.heights.spacing)
        colour_level = inputs.colour_level(tile) if parent.wants_colours else None
        finer_colours = colour_level is not None and tile.level > colour_level
        finer_normals = tile.level > 0 and not self.block.is_level(tile)
        finer_mesh = tile.level > EXACT_LEVEL and mesh.error > inputs.tolerance
        below: dict[Tile, Layers] = {}
        if finer_colours or finer_normals or finer_mesh:
            this = Parent(mesh.error, mesh.counts[1] / 3 / patch.heights.size, finer_colours)
            for child in tile.children():
                if built := self.build(child, this):
                    node.children.append(built[0])
                    node.enclose(built[0].low, built[0].high, built[0].error)
                    below[child] = built[1]
        if finer_colours or finer_normals:
            node.texel = inputs.heights.spacing * 2.0**tile.level
        normals = colours = None
        if tile.level > 0 and below:
            normals = _gathered({at: own.normals for at, own in below.items()}, PLAIN)
        elif tile.level >= 0 or tile == self.root:
            normals = self.block.normals(tile, inputs.sea_level)
        if finer_colours:
            colours = _gathered({at: own.colours for at, own in below.items()}, SRGB)
        elif colour_level is not None and inputs.colours:
            colours = textures.read_colours(inputs.colours, inputs.heights, tile)
        layers = Layers(normals, colours)
        _drape(self.writer, inputs, tile, node, layers)
        return node, layers


def _gathered(layers: dict[Tile, Bytes | None], curve: textures.Curve) -> Bytes | None:
    halves = {at: textures.halved(own, curve) for at, own in layers.items() if own is not None}
    return textures.assembled(halves) if halves else None
