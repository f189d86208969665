"""The points of a pnts or of a tile's glTF, in the tileset's frame."""

from collections.abc import Iterator

import numpy as np

from farfield import srgb
from farfield.aliases import Array, Floats
from farfield.sources.models import geometry_codecs
from farfield.sources.models.gltf import MAX_TRIANGLES, POINTS, PrimitiveUse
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
    if count and isinstance(part, TilePoints):
        yield PntsArrays(part, file).batch()
    elif count and isinstance(part, TileModel):
        for use in (use for use in part.gltf.uses if use.mode == POINTS):
            yield from primitive_batches(part, use)


class PntsArrays:
    """The values of a pnts, whether its tables or Draco hold them."""

    def __init__(self, part: TilePoints, file: str) -> None:
        self._part, self.count, table = part, point_count(part), part.features
        self._unpacked: dict[str, Array] = {}
        if packed := table.json.get("extensions", {}).get(_DRACO):
            data = table.stored(packed, "UNSIGNED_BYTE", packed["byteLength"], 1).reshape(-1).data
            attributes = geometry_codecs.draco(data, file).attributes
            more = part.batch_table.json.get("extensions", {}).get(_DRACO, {}).get("properties", {})
            self._unpacked = {k: attributes[v] for k, v in (more | packed["properties"]).items()}

    def rows(self, semantic: str, component: str, width: int = 1) -> Array | None:
        if semantic in self._unpacked:
            return self._unpacked[semantic].reshape(self.count, width)
        return self._part.features.rows(semantic, component, self.count, width)

    def column(self, name: str, length: int | None = None) -> Array:
        """Of the batch table: a row for each point, or else `length` rows."""
        if name in self._unpacked:
            return self._unpacked[name].reshape(self.count, -1)
        table = self._part.batch_table
        return table.array(table.json[name], self.count if length is None else length)

    def batch(self) -> PointBatch:
        part, count, xyz = self._part, self.count, self._unpacked.get("POSITION")
        xyz = part.features.positions(count) if xyz is None else xyz
        names, ids = part.batch_table.names(), self.rows("BATCH_ID", "UNSIGNED_SHORT")
        columns = {}
        for role, index in roles_by_name(names).items():
            if role in _ROLES:
                values = self.column(names[index], None if ids is None else part.batch_table.count)
                if values.dtype.kind in "iuf" and values.size == len(values):
                    columns[role] = values.ravel()[np.arange(count) if ids is None else ids[:, 0]]
        return _batch(xyz.reshape(count, 3), part.transform, self._color(), columns)

    def _color(self) -> Array | None:
        for semantic in ("RGBA", "RGB"):
            if (found := self.rows(semantic, "UNSIGNED_BYTE", len(semantic))) is not None:
                return found[:, :3] / 255
        if (found := self.rows("RGB565", "UNSIGNED_SHORT")) is not None:
            return np.asarray((found >> np.array([11, 5, 0]) & (31, 63, 31)) / (31, 63, 31))
        if "CONSTANT_RGBA" in self._part.features.json:
            return self._part.features.vector("CONSTANT_RGBA", "UNSIGNED_BYTE", 4)[None, :3] / 255
        return None


def primitive_batches(model: TileModel, use: PrimitiveUse) -> Iterator[PointBatch]:
    """One for each instance."""
    data = model.gltf.data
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
