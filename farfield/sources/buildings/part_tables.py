"""Adds to a table of buildings the parts that are kept in another layer or file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from farfield.aliases import Array
from farfield.sources.buildings import building_tags
from farfield.sources.survey import Source
from farfield.sources.vector.tables import (
    FeatureTable,
    TableLayout,
    describe_table,
    layers_of,
    read_table,
)

AREAS, _LINES = "multipolygons", "lines"
"""GDAL's layers for OpenStreetMap. A closed way with only `building:part` is among the lines."""


def has_parts_as_lines(path: Path, layout: TableLayout) -> bool:
    if layout.layer != AREAS or _LINES not in layers_of(path, layout.encoding):
        return False
    return building_tags.may_have_parts(describe_table(path, replace(layout, layer=_LINES)).columns)


def with_part_rows(table: FeatureTable, source: Source, layout: TableLayout) -> FeatureTable:
    details = source.survey.details
    more = [read_table(Path(path), layout) for path in details.get("part_files", ())]
    if details["parts_as_lines"]:
        more.append(_closed_parts(read_table(source.path, replace(layout, layer=_LINES))))
    return _joined(table, *more) if more else table


def rows_of(table: FeatureTable, keep: Array) -> FeatureTable:
    columns = {name: values[keep] for name, values in table.columns.items()}
    return FeatureTable(table.geometry[keep], columns, table.fids[keep])


def _closed_parts(lines: FeatureTable) -> FeatureTable:
    rings = shapely.is_closed(lines.geometry) & (shapely.get_num_coordinates(lines.geometry) > 3)
    parts = rows_of(lines, rings & building_tags.parts(lines.columns, len(rings)))
    return replace(parts, geometry=shapely.build_area(shapely.node(parts.geometry)))


def _joined(*tables: FeatureTable) -> FeatureTable:
    def cells(table: FeatureTable, name: str) -> Array:
        return table.columns.get(name, np.full(len(table.fids), None))

    names = dict.fromkeys(name for table in tables for name in table.columns)
    return FeatureTable(
        np.concatenate([table.geometry for table in tables]),
        {name: np.concatenate([cells(table, name) for table in tables]) for name in names},
        np.concatenate([table.fids for table in tables]),
    )
