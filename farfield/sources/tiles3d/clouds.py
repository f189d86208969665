"""The points of a pnts or of a tile's glTF, in the tileset's frame."""

from collections.abc import Iterator

import numpy as np

from farfield import srgb
from farfield.aliases import Array, Floats
from farfield.sources.models import geometry_codecs
from farfield.sources.models.gltf import MAX_TRIANGLES, POINTS
from farfield.sources.points.base import CHANNELS, PointBatch, batch_from_columns, roles_by_name
from farfield.sources.tiles3d.formats import TileModel, TilePoints

_DRACO = "3DTILES_draco_point_compression"
_ROLES = ("class", "intensity")


def point_count(part: TileModel | TilePoints) -> int:
    if isinstance(part, TilePoints):
        return part.features.length("POINTS_LENGTH")
    uses = [use for use in part.gltf.uses if use.mode == POINTS]
    return len(part.matrices) * sum(map(part.gltf.count, uses))


def point_batches(part: TileModel | TilePoints, file: str) -> Iterator[PointBatch]:
    if (count := point_count(part)) > MAX_TRIANGLES:
        raise ValueError(f"it has more than {MAX_TRIANGLES:,} points")
    if count:
        yield from [_of_pnts(part, count, file)] if isinstance(part, TilePoints) else _of_gltf(part)


def _of_pnts(part: TilePoints, count: int, file: str) -> PointBatch:
    table, properties = part.features, part.batch_table
    unpacked: dict[str, Array] = {}
    if packed := table.json.get("extensions", {}).get(_DRACO):
        data = table.stored(packed, "UNSIGNED_BYTE", packed["byteLength"], 1).reshape(-1).data
        attributes = geometry_codecs.draco(data, file).attributes
        more = properties.json.get("extensions", {}).get(_DRACO, {}).get("properties", {})
        unpacked = {name: attributes[key] for name, key in (more | packed["properties"]).items()}

    def rows(semantic: str, component: str, width: int = 1) -> Array | None:
        if semantic in unpacked:
            return unpacked[semantic].reshape(count, width)
        return table.rows(semantic, component, count, width)

    xyz = unpacked["POSITION"] if "POSITION" in unpacked else table.positions(count)
    color = None
    if (found := rows("RGBA", "UNSIGNED_BYTE", 4)) is not None or (
        found := rows("RGB", "UNSIGNED_BYTE", 3)
    ) is not None:
        color = found[:, :3] / 255
    elif (found := rows("RGB565", "UNSIGNED_SHORT")) is not None:
        color = (found >> np.array([11, 5, 0]) & (31, 63, 31)) / (31, 63, 31)
    elif "CONSTANT_RGBA" in table.json:
        color = table.vector("CONSTANT_RGBA", "UNSIGNED_BYTE", 4)[None, :3] / 255

    names, ids, columns = properties.names(), rows("BATCH_ID", "UNSIGNED_SHORT"), {}
    for role, index in roles_by_name(names).items():
        if role in _ROLES:
            values = unpacked.get(name := names[index])
            if values is None:
                length = count if ids is None else properties.count
                values = properties.array(properties.json[name], length)
            if values.dtype.kind in "iuf" and values.size == len(values):
                columns[role] = values.ravel()[np.arange(count) if ids is None else ids[:, 0]]
    return _batch(xyz.reshape(count, 3), part.transform, color, columns)


def _of_gltf(model: TileModel) -> Iterator[PointBatch]:
    data = model.gltf.data
    for use in (use for use in model.gltf.uses if use.mode == POINTS):
        primitive, names = use.primitive, list(use.primitive["attributes"])
        indices = data.indices(primitive)
        rows = slice(None) if indices is None else indices
        material, color = model.gltf.material(primitive), None
        if material and material.color is not None:
            color = material.color[None, :3]
        if "COLOR_0" in names:
            own = data.attribute(primitive, "COLOR_0", normalized=True)[rows, :3]
            color = own if color is None else own * color
        color = None if color is None else srgb.from_linear(np.nan_to_num(color).clip(0, 1))
        columns = {
            role: data.attribute(primitive, names[index])[rows, 0]
            for role, index in roles_by_name(names).items()
            if role in _ROLES
        }
        xyz = data.attribute(primitive, "POSITION")[rows]
        for matrix in model.matrices:
            yield from (_batch(xyz, each, color, columns) for each in matrix @ use.matrices)


def _batch(xyz: Array, matrix: Floats, color: Array | None, more: dict[str, Array]) -> PointBatch:
    """`color` is sRGB from 0 to 1, in one row or in one for each point."""
    columns = dict(zip("xyz", (xyz @ matrix[:3, :3].T + matrix[:3, 3]).T, strict=True))
    columns |= {role: values.reshape(len(xyz)) for role, values in more.items()}
    if color is not None:
        columns |= zip(CHANNELS, np.round(color * 255).T, strict=True)
    return batch_from_columns(columns, 257.0)
