"""Reads a tree register (an inventory): one plant for each point."""

import json
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import shapely

from farfield.aliases import Floats
from farfield.catalog.datasets.plants import TALLEST, Plants
from farfield.sources.plants.reader import layout_of
from farfield.sources.survey import Source
from farfield.sources.vector import tables
from farfield.sources.vector.columns import named_unit, to_numbers


class PlantRegister(NamedTuple):
    xy: Floats
    species: list[str]
    heights: Floats
    """Metres, and NaN where unknown, like `crowns`."""
    crowns: Floats
    records: list[bytes]
    """Each plant's id and attributes, as JSON."""
    warnings: list[str]


def read_register(dataset: Plants, source: Source) -> PlantRegister:
    table = tables.read_table(source.path, layout_of(dataset))
    columns = source.survey.details["columns"]
    points = np.where(shapely.get_dimensions(table.geometry) == 0, table.geometry, np.array(None))
    xy, rows = shapely.get_coordinates(points, return_index=True)
    xy = np.column_stack(source.placement.apply_xy(*xy.T))
    placed = np.isfinite(xy).all(axis=1)
    xy, rows = xy[placed], rows[placed]
    warnings = []
    if skipped := len(points) - len(np.unique(rows)):
        warnings.append(f"{source.path.name}: {skipped:,} rows have no point and are left out")

    def sizes(key: str) -> Floats:
        if key not in columns:
            return np.full(len(rows), np.nan)
        unit = named_unit(columns[key], source.placement.z_scale)
        metres = to_numbers(table.columns[columns[key]], unit)[rows]
        if absurd := np.count_nonzero(metres > TALLEST):
            warnings.append(
                f"{source.path.name}: {absurd:,} values of '{columns[key]}' are over "
                f"{TALLEST:.0f} m and are taken as unknown; `z_unit` sets their unit"
            )
        return np.where((metres >= 0.05) & (metres <= TALLEST), metres, np.nan)

    records = table.records()
    species, encoded = [], []
    for row in rows.tolist():
        record = records[row]
        name, key = (record.get(columns.get(column, "")) for column in ("species", "id"))
        species.append(as_key(name))
        feature = {"id": int(table.fids[row]) if key is None else key, "attributes": record}
        encoded.append(json.dumps(feature, separators=(",", ":")).encode())
    return PlantRegister(xy, species, sizes("height"), sizes("crown"), encoded, warnings)


def as_key(value: object) -> str:
    """An attribute's value as it is typed in a declaration, whatever its case."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else " ".join(normalize("NFKC", str(value)).casefold().split())
