"""`farfield.Feature` and `farfield.Pick`, and selections of features."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from farfield.aliases import Vector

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


Selection = str | int | Feature | Iterable[str | int | Feature] | None
"""Ids, which commas may join, filters, or features."""

Term = str | Feature


def terms_of(selection: Selection) -> tuple[Term, ...]:
    if selection is None:
        return ()
    single = isinstance(selection, str) or not isinstance(selection, Iterable)
    items: Iterable[object] = [selection] if single else selection  # type: ignore[assignment]
    return tuple(dict.fromkeys(each if isinstance(each, Feature) else str(each) for each in items))
