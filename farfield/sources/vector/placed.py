"""Reads a vector file that is no dataset, such as a track or a list of observers."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from farfield.catalog.datasets.features import Features
from farfield.errors import FarfieldError
from farfield.sources.georeference import placement_of
from farfield.sources.placing.stated import by_itself
from farfield.sources.vector.features import survey
from farfield.sources.vector.tables import (
    FeatureTable,
    TableLayout,
    has_layers,
    layers_of,
    read_table,
)


def placed_tables(path: Path, crs: str, *, attributes: bool = False) -> Iterator[FeatureTable]:
    """Each layer that has shapes, with their x and y in `crs`.

    A file that states no CRS is taken to be in that one.
    """
    if not path.exists():
        raise FarfieldError(f"{path}: no such file")
    for layer in layers_of(path) if has_layers(path) else [None]:
        if table := _placed(path, layer, crs, attributes):
            yield table


def _placed(path: Path, layer: str | None, crs: str, attributes: bool) -> FeatureTable | None:
    dataset = Features(path=str(path), layer=layer)
    if not (found := survey(dataset, path)).bounds:
        return None
    file = by_itself(path.stem, dataset, path, found)
    placement = placement_of(file.georef, file.bounds, crs)
    table = read_table(path, TableLayout(layer), columns=None if attributes else [])
    shapes = shapely.transform(
        table.geometry, lambda xy: np.column_stack(placement.apply_xy(*xy.T))
    )
    return replace(table, geometry=shapes)
