"""Copies the towers of a cell out of the mesh, so that the skyline stays geometry."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Ints, Mask, Row
from farfield.catalog.far_field.payload import TOWER_LAYERS
from farfield.catalog.mesh import payload
from farfield.catalog.store import ShardWriter
from farfield.processing.far_field.cells import Sibling, StoredNode, enclose


class _Towers(NamedTuple):
    source: StoredNode
    vertices: Array
    indices: Ints
    textured: Mask

    @property
    def layers(self) -> Array:
        return np.unique(self.vertices["rows"][self.textured])


def add_towers(writer: ShardWriter, row: Row, member: Sibling) -> bool:
    """Add a cell's towers to its row. False if their textures need more slots than there are.

    They come from the next finer level, since a far field is drawn nearer than its mesh node.
    """
    for sources in (member.finer_mesh or [member.mesh], [member.mesh]):
        found = [towers for towers in map(_towers_of, sources) if towers]
        if sum(len(towers.layers) for towers in found) <= TOWER_LAYERS:
            if found:
                _write(writer, row, found, member.mesh.node)
            return True
    return False


def _towers_of(source: StoredNode) -> _Towers | None:
    node, shard = source.node, source.shard
    first = int(node["extra"][payload.FIRST_TOWER])
    if first >= node["extra"][payload.INDEX_COUNT]:
        return None
    vertices, indices = (
        payload.decode(shard.parts[part], shard.part(part)) for part in node["parts"][:2]
    )
    used, renumbered = np.unique(indices[first:], return_inverse=True)
    vertices = vertices[used]
    textured = vertices["style"] & payload.RAISED - 1 == payload.Pattern.TEXTURED
    return _Towers(source, vertices, renumbered, textured)


def _write(writer: ShardWriter, row: Row, found: Sequence[_Towers], frame: Row) -> None:
    """Write the towers as one mesh, quantised over `frame`, whose bounds hold its children's."""
    step = 2.0 ** np.ceil(np.log2(max(np.max(frame["high"] - frame["low"]), 1.0) / 65533))
    origin = np.floor(frame["low"] / step) * step
    slot, count, indices = payload.FIRST_LAYER_SLOT, 0, []
    for towers in found:
        node, vertices, layers = towers.source.node, towers.vertices, towers.layers
        pitched = vertices["style"] & payload.PITCHED > 0
        pitches = vertices["base"][pitched]
        for key, axis in (("x", 0), ("y", 1), ("z", 2), ("base", 2)):
            metres = node["origin"][axis] - origin[axis] + node["scale"][0] * vertices[key]
            vertices[key] = np.clip(np.round(metres / step), 0, 65535)
        vertices["base"][pitched] = pitches
        own = np.searchsorted(layers, vertices["rows"][towers.textured])
        vertices["rows"][towers.textured] = own + slot - payload.FIRST_LAYER_SLOT
        for part in node["parts"][payload.FIRST_LAYER_SLOT + layers.astype(int)].tolist():
            shard = towers.source.shard
            row["parts"][slot] = writer.add_part(
                payload.ATLAS, shard.part(part), decoded_size=payload.LAYER_BYTES
            )
            slot += 1
        indices.append(towers.indices + count)
        count += len(vertices)
        row["error"] = max(row["error"], node["error"] + step * np.sqrt(3) / 2)
    vertices, joined = np.concatenate([t.vertices for t in found]), np.concatenate(indices)
    row["parts"][payload.VERTEX_SLOT] = writer.add_part(
        payload.VERTICES,
        payload.encode_vertices(vertices),
        decoded_size=vertices.nbytes,
        shape=(count,),
    )
    row["parts"][payload.INDEX_SLOT] = writer.add_part(
        payload.INDICES,
        payload.encode_indices(joined),
        decoded_size=4 * len(joined),
        shape=(len(joined), count),
    )
    row["origin"], row["scale"] = origin, step
    row["extra"][payload.INDEX_COUNT] = len(joined)
    enclose(row, origin, frame["high"] + step)
