"""Features as flat arrays of segments and pieces of polygons, and how a cell's are divided."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from farfield.aliases import Array, Ints, Rows
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.quadtree import QuadCell

SEGMENT = np.dtype(
    [
        ("a", "<f8", 3),
        ("b", "<f8", 3),  # equal to `a` for a point
        ("along", "<f8"),  # metres from the feature's start to `a`
        ("owner", "<i4"),  # its feature's row
        ("role", "<i4"),
    ]
)
_POLYGON = shapely.GeometryType.POLYGON


@dataclass(frozen=True)
class ShapeSet:
    """A segment belongs to the cell of its middle. Polygons are cut at the cells' edges."""

    segments: Rows
    polygons: Array
    polygon_owners: Ints
    features: Rows
    columns: dict[str, Array]
    """JSON values, by feature."""

    @property
    def weight(self) -> int:
        """About how many primitives it makes."""
        return len(self.segments) + int(shapely.get_num_coordinates(self.polygons).sum())

    def compacted(self) -> "ShapeSet":
        """Without the features that have nothing left."""
        used = np.zeros(len(self.features), np.bool_)
        used[self.segments["owner"]] = used[self.polygon_owners] = True
        return self._renumbered(np.flatnonzero(used), np.cumsum(used) - 1)

    def quarters(self, cell: QuadCell) -> Iterator[tuple[QuadCell, "ShapeSet"]]:
        """Those that are not empty."""
        segments = halved(self.segments, cell.side / 2)
        middle = np.add(cell.box[:2], cell.side / 2)
        beyond = (segments["a"][:, :2] + segments["b"][:, :2]) / 2 >= middle
        places = beyond[:, 0] + 2 * beyond[:, 1]
        for place, quarter in enumerate(cell.quarters()):
            if part := self.within(quarter, segments.compress(places == place)):
                yield quarter, part

    def within(self, cell: QuadCell, segments: Rows) -> "ShapeSet | None":
        """These segments, and what lies in the cell of its polygons."""
        polygons, rows = clipped(self.polygons, cell.box)
        if not (len(segments) or len(polygons)):
            return None
        owners = self.polygon_owners[rows]
        return ShapeSet(segments, polygons, owners, self.features, self.columns).compacted()

    def _renumbered(self, kept: Ints, new_rows: Ints) -> "ShapeSet":
        segments = self.segments.copy()
        segments["owner"] = new_rows[segments["owner"]]
        columns = {name: values[kept] for name, values in self.columns.items()}
        owners = new_rows[self.polygon_owners]
        return ShapeSet(segments, self.polygons, owners, self.features.take(kept), columns)

    @staticmethod
    def join(parts: Sequence["ShapeSet"]) -> "ShapeSet":
        """Each feature appears once, in the order of the keys."""
        starts = np.cumsum([0, *(len(each.features) for each in parts)])[:-1]
        segments = np.concatenate([each.segments for each in parts])
        segments["owner"] += np.repeat(starts, [len(each.segments) for each in parts])
        owners = [each.polygon_owners + start for each, start in zip(parts, starts, strict=True)]
        columns = {
            name: np.concatenate(
                [each.columns.get(name, np.full(len(each.features), None)) for each in parts]
            )
            for name in dict.fromkeys(name for each in parts for name in each.columns)
        }
        polygons = np.concatenate([each.polygons for each in parts])
        features = np.concatenate([each.features for each in parts])
        _, kept, new_rows = np.unique(features["key"], return_index=True, return_inverse=True)
        joined = ShapeSet(segments, polygons, np.concatenate(owners), features, columns)
        return joined._renumbered(kept, new_rows)

    def store(self, writer: ShardWriter, name: str) -> None:
        texts = json.dumps({key: values.tolist() for key, values in self.columns.items()})
        outlines = shapely.to_wkb(shapely.GeometryCollection(self.polygons.tolist()))
        writer.add_array(f"{name}/segments", self.segments)
        writer.add_array(f"{name}/polygons", np.frombuffer(outlines, np.uint8))
        writer.add_array(f"{name}/owners", self.polygon_owners)
        writer.add_array(f"{name}/features", self.features)
        writer.add_array(f"{name}/columns", np.frombuffer(texts.encode(), np.uint8))

    @staticmethod
    def load(shard: Shard, name: str) -> "ShapeSet":
        columns = json.loads(shard.array(f"{name}/columns").tobytes())
        return ShapeSet(
            shard.array(f"{name}/segments"),
            shapely.get_parts(shapely.from_wkb(shard.array(f"{name}/polygons").tobytes())),
            shard.array(f"{name}/owners"),
            shard.array(f"{name}/features"),
            {key: as_objects(values) for key, values in columns.items()},
        )

    def with_polygons(self, polygons: Array, owners: Ints) -> "ShapeSet":
        return replace(self, polygons=polygons, polygon_owners=owners)


def as_objects(values: Sequence[object]) -> Array:
    """One element for each value, even for a list."""
    return np.fromiter(values, object, len(values))


def halved(segments: Rows, longest: float) -> Rows:
    """Cut in two until none spans more than `longest` in x or y. The order changes."""
    done = []
    while (long := np.abs(segments["b"] - segments["a"])[:, :2].max(axis=1) > longest).any():
        done.append(segments.compress(~long))
        first, second = segments.compress(long), segments.compress(long)
        first["b"] = second["a"] = (first["a"] + first["b"]) / 2
        second["along"] += np.linalg.norm(first["b"] - first["a"], axis=1)
        segments = np.concatenate([first, second])
    return np.concatenate([*done, segments]) if done else segments


def single_parts(geometry: Array) -> tuple[Array, Ints]:
    """The points, lines and polygons in any collections, each with its row."""
    rows = np.arange(len(geometry))
    while (shapely.get_type_id(geometry) > _POLYGON).any():
        geometry, owners = shapely.get_parts(geometry, return_index=True)
        rows = rows[owners]
    filled = shapely.get_num_coordinates(geometry) > 0
    return geometry[filled], rows[filled]


def polygons_in(geometry: Array) -> tuple[Array, Ints]:
    parts, rows = single_parts(geometry)
    areas = shapely.get_type_id(parts) == _POLYGON
    return parts[areas], rows[areas]


def repaired(polygons: Array) -> tuple[Array, Ints]:
    """Valid polygons, each with the row that it comes from."""
    broken, polygons = ~shapely.is_valid(polygons), polygons.copy()
    polygons[broken] = shapely.make_valid(polygons[broken], method="structure")
    return polygons_in(polygons)


def clipped(polygons: Array, box: Sequence[float]) -> tuple[Array, Ints]:
    """The pieces of valid polygons in a box, each with the row that it comes from."""
    low, high = np.split(shapely.bounds(polygons), 2, axis=1)
    rows = np.flatnonzero(((low < box[2:]) & (high > box[:2])).all(axis=1))
    crossing = ((low[rows] < box[:2]) | (high[rows] > box[2:])).any(axis=1)
    near = polygons[rows]
    near[crossing] = shapely.intersection(near[crossing], shapely.box(*box))
    pieces, kept = polygons_in(near)
    return pieces, rows[kept]
