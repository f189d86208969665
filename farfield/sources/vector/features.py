"""Reads the `features` dataset: any vector file, as prisms whose heights are above the ground."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from farfield.aliases import Floats
from farfield.catalog.datasets.features import Features
from farfield.errors import FarfieldError
from farfield.sources.buildings.batch import BuildingBatch, Objects
from farfield.sources.buildings.footprints import outlines, survey_of
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.polygons import widened
from farfield.sources.buildings.reader import row_ranges as row_spans
from farfield.sources.survey import Source, Suggestion, Survey
from farfield.sources.vector.quantities import column_for, named_unit, revisions
from farfield.sources.vector.tables import (
    FeatureTable,
    TableInfo,
    TableLayout,
    describe_table,
    find_column,
    is_text,
    is_vector,
    read_table,
    require_column,
    to_numbers,
)


def survey(dataset: Features, path: Path) -> Survey:
    info = describe(dataset, path)
    heights = {"height": dataset.height, "min_height": dataset.min_height}
    for key, name in {"id": dataset.id, "parent": dataset.parent, **heights}.items():
        if info.count and name:
            require_column(info.columns, name, key, path)
    found = survey_of(info)
    changed = () if dataset.id else revisions(info.columns, "feature_id")
    for name in filter(None, heights.values()):
        changed += revisions(info.columns, "building_height", name)
    return replace(found, revisions=found.revisions + changed)


def describe(dataset: Features, path: Path) -> TableInfo:
    return describe_table(path, _layout(dataset))


def _layout(dataset: Features) -> TableLayout:
    return TableLayout(dataset.layer, encoding=dataset.encoding)


def recognise(path: Path, layer: str | None = None) -> Suggestion | None:
    """Any table with geometry can be features, so every other kind is surer."""
    if not (is_vector(path) or is_text(path)):
        return None
    try:
        info = describe_table(path, TableLayout(layer))
    except FarfieldError:
        return None  # the reader of buildings says why
    if info.shape == "none":
        return None
    comment = f"{info.count:,} {info.shape}{'s' * (info.count != 1)}"
    return Suggestion({"layer": layer} if layer else {}, comment, 0.05, info.count)


def read_through(dataset: Features, source: Source) -> None:
    for span in pieces(dataset, source):
        read(dataset, source, span, Notes())


def pieces(dataset: Features, source: Source) -> list[tuple[int, int]]:
    """Spans of rows that can be read apart. A parent may be anywhere in its file."""
    spans = row_spans(source)
    return [(0, spans[-1][1])] if dataset.parent and spans else spans


def read_rows(dataset: Features, source: Source, span: tuple[int, int]) -> FeatureTable:
    return read_table(source.path, _layout(dataset), rows=range(*span))


def id_prefix(dataset: Features, source: Source) -> str:
    """What comes before a row's number where that is its id: the file's name, among several."""
    several = not isinstance(dataset.path, str) or bool(re.search(r"[*?]", dataset.path))
    return f"{source.path.stem}:" if several else ""


def ids_of(dataset: Features, table: FeatureTable, prefix: str) -> list[str]:
    declared = dataset.id and find_column(table.columns, [dataset.id])
    stated = _texts(table, declared if dataset.id else column_for(table.columns, "feature_id"))
    return [text or f"{prefix}{fid}" for text, fid in zip(stated, table.fids.tolist(), strict=True)]


def _texts(table: FeatureTable, name: str | None) -> list[str]:
    if not name:
        return [""] * len(table.fids)
    values = replace(table, columns={name: table.columns[name]}).json_columns()[name]
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in values)
    return ["" if value is None else str(value) for value in whole]


def read(dataset: Features, source: Source, span: tuple[int, int], notes: Notes) -> BuildingBatch:
    table = read_rows(dataset, source, span)
    ids = ids_of(dataset, table, id_prefix(dataset, source))
    objects = Objects.of(ids, "Feature", table.records())
    prisms = outlines(_as_polygons(table, source, dataset.radius), lambda xyz: xyz, objects, notes)
    top, bottom = (_metres(table, key, source) for key in (dataset.height, dataset.min_height))
    bottom = np.where(bottom < top, bottom, 0.0)
    prisms = prisms._replace(bottom=bottom[prisms.owner], top=top[prisms.owner])
    if not dataset.parent:
        return BuildingBatch(objects, prisms)
    parents = _texts(table, find_column(table.columns, [dataset.parent]))
    return _with_parents(BuildingBatch(objects, prisms), parents, notes)


def _as_polygons(table: FeatureTable, source: Source, radius: float) -> NDArray[np.object_]:
    def place(xy: Floats) -> Floats:
        return source.placement.apply(np.column_stack([xy, np.zeros(len(xy))]))[:, :2]

    shapes: NDArray[np.object_] = shapely.transform(table.geometry, place)
    placed = np.isfinite(shapely.bounds(shapes)).all(axis=1)
    thin = placed & (shapely.get_dimensions(shapes) < 2)
    shapes[thin] = widened(shapes[thin], radius)
    shapes[~placed] = None
    return shapes


def _metres(table: FeatureTable, key: str | None, source: Source) -> Floats:
    name = find_column(table.columns, [key] if key else [])
    if name is None:
        return np.full(len(table.fids), np.nan)
    values = to_numbers(table.columns[name], named_unit(name, source.placement.z_scale))
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def _with_parents(batch: BuildingBatch, parent_ids: list[str], notes: Notes) -> BuildingBatch:
    """Parents first. An id that no row has becomes a group of the rows that name it."""
    row_of = {each: row for row, each in enumerate(batch.objects.ids)}
    groups = [each for each in dict.fromkeys(parent_ids) if each and each not in row_of]
    row_of |= {each: row for row, each in enumerate(groups, len(parent_ids))}
    batch = BuildingBatch.join([batch, BuildingBatch(Objects.of(groups, "Group"))])
    parent = np.array([row_of.get(each, -1) for each in parent_ids] + [-1] * len(groups), np.int64)
    parent[parent == np.arange(len(parent))] = -1
    depth = np.where(parent < 0, 0, -1)
    while (next_level := (depth < 0) & (depth[parent] >= 0)).any():
        depth[next_level] = depth.max() + 1
    notes.add("features whose parents form a circle, given none", batch.objects.ids[depth < 0])
    parent[depth < 0] = -1
    order = np.argsort(depth, kind="stable")
    new_row = np.append(np.argsort(order), -1)
    objects = Objects._make(column[order] for column in batch.objects)
    return BuildingBatch(
        objects._replace(parent=new_row[parent[order]]),
        batch.prisms._replace(owner=new_row[batch.prisms.owner]),
    )
