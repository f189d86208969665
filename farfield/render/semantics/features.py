"""`farfield.Feature` and `farfield.Pick`, and selections of features."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

import shapely

from farfield.aliases import Floats, Vector
from farfield.lod.camera import View

LEVELS = ("building", "part", "surface", "roof", "wall")


@dataclass(frozen=True)
class Feature:
    """A building, a part or a surface of one, an area or a plant."""

    id: str
    type: str
    attributes: dict[str, Any] = field(hash=False)
    layer: str
    """The representation that it belongs to."""
    parents: tuple[str, ...] = ()
    """The ids of what it is a part of, from the nearest up."""
    bounds: tuple[float, ...] | None = None
    """The least x, y, z and the greatest."""
    position: Vector | None = None
    """Its middle, on the ground: where a model that replaces it goes."""


@dataclass(frozen=True)
class Pick:
    """What a pixel shows."""

    xyz: Vector | None
    """None for the sky."""
    feature: Feature | None
    values: dict[str, float] = field(default_factory=dict, hash=False)
    """The value there of each shown overlay that has one."""


class Mark(NamedTuple):
    """A feature that a layer of marks shows at a pixel."""

    feature: Feature
    xyz: Vector
    is_area: bool
    """If so, what stands on it comes first."""


class MarkPicker(Protocol):
    @property
    def layer(self) -> str: ...

    def __call__(self, view: View, point: Floats) -> Mark | None:
        """From a view, and the point that one of its pixels shows."""


@dataclass(frozen=True)
class MapShape:
    """Stands for the features that it touches, seen from above."""

    shape: shapely.Geometry
    crs: str | None = None
    """By default the scene's."""

    def __str__(self) -> str:
        return str(shapely.to_wkt(self.shape, 7))


Term = str | Feature | MapShape

Selection: TypeAlias = (
    Term | int | shapely.Geometry | Iterable[Term | int | shapely.Geometry] | None
)
"""Ids, which commas may join, filters, features, shapely geometries or a GeoDataFrame's."""


def terms_of(selection: Selection) -> tuple[Term, ...]:
    if selection is None:
        return ()
    if hasattr(selection, "total_bounds") and hasattr(selection, "crs"):
        frame: Any = selection
        shapes = shapely.GeometryCollection([each for each in frame.geometry if each is not None])
        return (MapShape(shapes, frame.crs and frame.crs.to_wkt()),)
    single = isinstance(selection, str) or not isinstance(selection, Iterable)
    items: Any = [selection] if single else selection
    return tuple(dict.fromkeys(map(_term, items)))


def _term(item: object) -> Term:
    if isinstance(item, shapely.Geometry):
        return MapShape(item)
    return item if isinstance(item, Feature | MapShape) else str(item)
