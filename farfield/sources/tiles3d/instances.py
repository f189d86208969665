"""The place, turn and scale of each instance of an i3dm."""

import numpy as np

from farfield.aliases import Array, Floats
from farfield.sources import geocentric
from farfield.sources.placement import convert
from farfield.sources.tiles3d.tables import TileFeatureTable


def instance_matrices(table: TileFeatureTable, count: int, transform: Floats) -> Floats:
    """Into the tile's frame, from which `transform` leads to the tileset's."""
    positions = table.positions(count)
    matrices = np.tile(np.eye(4), (count, 1, 1))
    matrices[:, :3, 3] = positions
    right, up = (_direction(table, f"NORMAL_{name}", count) for name in ("RIGHT", "UP"))
    if right is None and table.json.get("EAST_NORTH_UP"):
        placed = positions @ transform[:3, :3].T + transform[:3, 3]
        back = np.linalg.inv(transform[:3, :3])
        lon, lat, _ = convert(geocentric.pipeline(geocentric.WGS84), placed).T
        east, north, _ = geocentric.local_axes(lon, lat).swapaxes(0, 1)
        right, up = _unit(east @ back.T), _unit(north @ back.T)
    if right is not None and up is not None:
        matrices[:, :3, :3] = np.stack([right, up, np.cross(right, up)], axis=-1)
    for semantic, width in (("SCALE", 1), ("SCALE_NON_UNIFORM", 3)):
        if (scale := table.rows(semantic, "FLOAT", count, width)) is not None:
            matrices[:, :3, :3] *= scale[:, None, :]
    return matrices


def _direction(table: TileFeatureTable, semantic: str, count: int) -> Floats | None:
    if (plain := table.rows(semantic, "FLOAT", count, 3)) is not None:
        return plain.astype(np.float64)
    packed = table.rows(f"{semantic}_OCT32P", "UNSIGNED_SHORT", count, 2)
    return None if packed is None else _from_octahedron(packed)


def _from_octahedron(packed: Array) -> Floats:
    xy = packed / 65535 * 2 - 1
    z = 1 - np.abs(xy).sum(axis=1, keepdims=True)
    return _unit(np.hstack([xy + np.copysign(1, xy) * np.minimum(z, 0), z]))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
