"""Reads a tree register (an inventory): one plant for each point."""

import json
from typing import NamedTuple

import numpy as np
import shapely

from farfield.aliases import Floats
from farfield.catalog.datasets.plants import TALLEST, Plants
from farfield.sources.plants.reader import layout_of
from farfield.sources.plants.sizes import height_from_trunk, to_sizes
from farfield.sources.plants.taxa import as_key
from farfield.sources.survey import Source
from farfield.sources.vector import osm_tags, tables
from farfield.sources.vector.quantities import has_meaning, named_unit

_TALL_FOR_A_TOWN = 35.0
_THICKEST = 12.0
"""Metres. A thicker trunk stands for "unknown"."""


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
    details, blank = source.survey.details, np.full(len(table.fids), np.nan)
    columns = details["columns"]
    points = np.where(shapely.get_dimensions(table.geometry) == 0, table.geometry, np.array(None))
    xy, rows = shapely.get_coordinates(points, return_index=True)
    xy = np.column_stack(source.placement.apply_xy(*xy.T))
    placed = np.isfinite(xy).all(axis=1)
    xy, rows = xy[placed], rows[placed]
    warnings = []
    if skipped := len(points) - len(np.unique(rows)):
        warnings.append(f"{source.path.name}: {skipped:,} rows have no point and are left out")
    if (trees := osm_tags.tagged(table.columns, {"natural": ("tree", "shrub")})) is not None:
        if others := np.count_nonzero(~trees[rows]):
            warnings.append(f"{source.path.name}: {others:,} points are not trees and are left out")
        xy, rows = xy[trees[rows]], rows[trees[rows]]

    def sizes(key: str, unit: float) -> Floats:
        metres = to_sizes(table.columns.get(columns.get(key, ""), blank), unit)[rows]
        return np.where(metres > 0, metres, np.nan)

    def extents(key: str) -> Floats:
        name = columns.get(key, "")
        metres = sizes(key, named_unit(name, source.placement.z_scale))
        metres *= 2 if has_meaning(name, "radius") else 1
        if absurd := np.count_nonzero(metres > TALLEST):
            warnings.append(
                f"{source.path.name}: {absurd:,} values of '{name}' are over "
                f"{TALLEST:.0f} m and are taken as unknown; `z_unit` sets their unit"
            )
        return np.where((metres >= 0.05) & (metres <= TALLEST), metres, np.nan)

    heights, crowns = extents("height"), extents("crown")
    is_bare = not (dataset.z_unit or named_unit(columns.get("height", ""), 0.0))
    known = heights[heights > 0]
    if is_bare and len(known) >= 10 and (usual := np.median(known)) > _TALL_FOR_A_TOWN:
        warnings.append(
            f"{source.path.name}: half of its trees are {usual:.0f} m or taller; "
            'if the sizes are in feet, set `z_unit = "ft"`'
        )
    unit = details["trunk_unit"]
    trunks = sizes("trunk", unit) if "trunk" in columns else sizes("girth", unit) / np.pi
    unsized = np.isnan(heights) & np.isnan(crowns) & (trunks <= _THICKEST)
    heights[unsized] = height_from_trunk(trunks[unsized])

    records = table.records()
    named_by = [columns.get("species", ""), *details["other_species"]]
    species, encoded = [], []
    for row in rows.tolist():
        record = records[row]
        species.append(next(filter(None, (as_key(record.get(name)) for name in named_by)), ""))
        key = record.get(columns.get("id", ""))
        feature = {"id": int(table.fids[row]) if key is None else key, "attributes": record}
        encoded.append(json.dumps(feature, separators=(",", ":")).encode())
    return PlantRegister(xy, species, heights, crowns, encoded, warnings)
