"""Features that were found, as a list and as a table."""

from collections.abc import Sequence
from typing import Any

import shapely

from farfield.catalog.scene import Scene
from farfield.catalog.semantics.interaction_model import FeatureRef, InteractionModel
from farfield.catalog.semantics.model import Semantics
from farfield.catalog.semantics.places import shape_of, wholes
from farfield.errors import UsageError
from farfield.render.semantics.features import Feature, Selection, terms_of
from farfield.render.semantics.records import feature_of, selected
from farfield.table import Table, unused


class FeatureList(list[Feature]):
    """A list of `Feature`s that also gives them as a table."""

    def __init__(self, found: Sequence[FeatureRef], crs: str) -> None:
        super().__init__(map(feature_of, found))
        self._found, self._crs = dict(zip(self, found, strict=True)), crs

    def table(self) -> Table:
        """`id`, `type`, `layer`, `parent` and a column for each attribute, with the outlines."""
        columns: dict[str, list[Any]] = {
            "id": [each.id for each in self],
            "type": [each.type for each in self],
            "layer": [each.layer for each in self],
            "parent": [each.parents[0] if each.parents else None for each in self],
        }
        for name in dict.fromkeys(name for each in self for name in each.attributes):
            values = [each.attributes.get(name) for each in self]
            if name != "id" or list(map(str, values)) != columns["id"]:
                columns[unused(name, [*columns, "geometry"])] = values
        shapes: list[shapely.Geometry] = [shape_of(self._found[each]) for each in self]
        return Table(columns, shapes, self._crs)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def find(scene: Scene, selection: Selection = None) -> FeatureList:
    """The features with these ids, that pass a filter, or that a shapely geometry touches.

    With no selection, all that are no part of another. It needs no device.
    """
    models = models_of(scene)
    if selection is None:
        return FeatureList([each for model in models for each in wholes(model)], scene.crs)
    return FeatureList(selected(models, terms_of(selection)), scene.crs)


def models_of(scene: Scene) -> list[InteractionModel]:
    """All the scene's, of which there must be one."""
    entries = scene.manifest.representations.items()
    names = [name for name, entry in entries if isinstance(entry.declaration, Semantics)]
    if not names:
        raise UsageError(
            f"{scene.path} has no features to select: declare a representation "
            'with kind = "semantics", and build again'
        )
    return [InteractionModel(scene, name) for name in names]
