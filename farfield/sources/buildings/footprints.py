"""Reads footprints in any vector format as prisms whose heights are above the ground."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from farfield.aliases import Array, Floats, Json
from farfield.catalog.datasets.buildings import Buildings
from farfield.errors import FarfieldError
from farfield.sources.buildings import building_tags, roof_faces
from farfield.sources.buildings.batch import BuildingBatch, Objects, Prisms
from farfield.sources.buildings.building_parts import with_parts
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.part_tables import has_parts_as_lines, rows_of, with_part_rows
from farfield.sources.buildings.polygons import prisms_of, single_parts
from farfield.sources.survey import Source, Survey
from farfield.sources.vector import quantities
from farfield.sources.vector.columns import find_column, require_column, to_numbers
from farfield.sources.vector.quantities import column_for, named_unit
from farfield.sources.vector.tables import (
    FeatureTable,
    TableInfo,
    TableLayout,
    describe_table,
    read_table,
)
from farfield.sources.vector.vocabulary import Quantity

_QUANTITIES: dict[str, Quantity] = {
    "height": "building_height",
    "storeys": "storeys",
    "min_height": "base_height",
}
"""By the key that names their column."""
_SURVEYED_ROWS = range(20_000)
_USUAL_HEIGHT = Buildings.model_fields["default_height"].default


def survey(dataset: Buildings, path: Path) -> Survey:
    info = describe_table(path, _layout(dataset))
    if info.shape != "none" and not info.has_polygons:
        raise FarfieldError(f"{path}: it holds {info.shape}s, but footprints are polygons")
    for key in (*_QUANTITIES, "id"):
        if info.count and (name := getattr(dataset, key)):
            require_column(info.columns, name, key, path)
    found = survey_of(info)
    as_lines = has_parts_as_lines(path, _layout(dataset))
    scheme = {
        "columns": list(info.columns),
        "tagged": building_tags.is_tagged(info.columns),
        "parts": as_lines or building_tags.may_have_parts(info.columns),
        "parts_as_lines": as_lines,
        "overture": building_tags.overture_type(info.columns),
    }
    return replace(
        found,
        details={**found.details, **scheme},
        warnings=(*found.warnings, *_column_warnings(dataset, info)),
        revisions=(*found.revisions, *_revisions(dataset, path, info)),
    )


def survey_of(info: TableInfo) -> Survey:
    return Survey(
        info.crs,
        info.bounds,
        companions=info.companions,
        details={"format": "footprints", "count": info.count, "seekable": info.seekable},
        warnings=info.warnings,
        revisions=info.revisions,
    )


def _layout(dataset: Buildings) -> TableLayout:
    return TableLayout(dataset.layer, encoding=dataset.encoding)


def _columns(dataset: Buildings, columns: Iterable[str]) -> dict[str, str]:
    """The column for each key that has one. A declared way to tell the height comes first."""
    guessed = {"height": not (dataset.storeys or dataset.surface), "storeys": not dataset.surface}
    found = {}
    for key, quantity in _QUANTITIES.items():
        if declared := getattr(dataset, key):
            found[key] = find_column(columns, [declared])
        elif guessed.get(key, True):
            found[key] = column_for(columns, quantity)
    return {key: column for key, column in found.items() if column}


def _column_warnings(dataset: Buildings, info: TableInfo) -> Iterable[str]:
    found = _columns(dataset, info.columns)
    for key, column in found.items():
        if not (getattr(dataset, key) or quantities.is_usual(column, _QUANTITIES[key])):
            yield f"the column '{column}' is taken for `{key}`; set that to confirm or change it"


def note_unmatched(dataset: Buildings, source: Source, notes: Notes) -> None:
    """List the columns of a table in which none was found to tell the height."""
    columns = source.survey.details.get("columns")
    declared = dataset.surface or dataset.default_height != _USUAL_HEIGHT
    if columns and not (declared or _columns(dataset, columns).keys() & {"height", "storeys"}):
        cause = quantities.unmatched_warning(columns, "a height", ["height", "storeys"])
        notes.add(f"{cause}. Such files", [source.path.name])


def _revisions(dataset: Buildings, path: Path, info: TableInfo) -> Iterable[str]:
    found = _columns(dataset, info.columns)
    for key, quantity in _QUANTITIES.items():
        if key in found or key == "storeys":  # Storeys also space the windows.
            yield from quantities.revisions(info.columns, quantity, getattr(dataset, key))
    if column_for(info.columns, "base_storey") or "osm_way_id" in info.columns:
        yield "OpenStreetMap's columns"
    if building_tags.may_have_parts(info.columns):
        yield "building parts"
    marks = find_column(info.columns, ["building"])
    if not (marks or info.has_z):
        return
    wanted = [*filter(None, [marks]), *found.values()]
    table = read_table(path, _layout(dataset), wanted, _SURVEYED_ROWS)
    count = len(table.fids)
    if not building_tags.buildings(
        table.columns, count, building_tags.is_tagged(info.columns)
    ).all():
        yield "buildings only"
    if info.has_z and np.isnan(heights(dataset, table.columns, count, 1.0)[1]).any():
        yield "roofs from z"


def read(dataset: Buildings, source: Source, rows: range, notes: Notes) -> BuildingBatch:
    table = read_table(source.path, _layout(dataset), rows=rows)
    if rows.start == 0:
        table = with_part_rows(table, source, _layout(dataset))
    keep = building_tags.buildings(table.columns, len(table.fids), source.survey.details["tagged"])
    table = table if keep.all() else rows_of(table, keep)
    records, count, placement = table.records(), len(table.fids), source.placement
    objects = Objects.of(_ids(dataset, source, table, records), "Building", records)

    bottom, top = heights(dataset, table.columns, count, placement.z_scale)
    z_first = dataset.footprint_z in ("roof", "height") and not dataset.height
    altitude = roof_faces.altitudes(dataset.footprint_z, table.columns, count)
    roofs = roof_faces.read_roofs(table.geometry, altitude, placement)
    solid = roof_faces.solid_heights(roofs, count)
    by_z = z_first | (np.isnan(top) & ((dataset.surface is None) | np.isfinite(solid)))
    blocks = np.isfinite(solid) & (~by_z | roof_faces.is_level(roofs, count))
    notes.add("3D shapes, drawn as blocks", objects.ids[blocks])
    top = np.where(np.isnan(top), solid, top)

    prisms = outlines(table.geometry, placement.apply, objects, notes)
    prisms = prisms._replace(bottom=bottom[prisms.owner], top=top[prisms.owner])
    batch = BuildingBatch(objects, prisms, roofs=roofs and roofs.take(by_z[roofs.plan.owner]))
    drawn = np.bincount(prisms.owner, minlength=count) > 0
    notes.add("rows with no polygon, left out", objects.ids[~drawn])
    batch = batch if drawn.all() else batch.take(drawn)
    if not source.survey.details["parts"]:
        return batch
    columns, count = rows_of(table, drawn).columns, int(drawn.sum())
    wholes = building_tags.stated_wholes(columns, count)
    return with_parts(batch, building_tags.parts(columns, count), wholes)


def _ids(dataset: Buildings, source: Source, table: FeatureTable, records: list[Json]) -> list[str]:
    ids = [str(fid) for fid in table.fids.tolist()]
    if dataset.id:
        names = [find_column(table.columns, [dataset.id])]
    else:  # GDAL gives `osm_id` only to the polygons that come from relations.
        names = [
            find_column(table.columns, ["osm_way_id"]),
            column_for(table.columns, "building_id"),
        ]
    if has_several_files(dataset) and not any(names):
        return [f"{source.path.stem}:{fid}" for fid in ids]
    for name in filter(None, names):
        ids = [_id_text(record[name]) or known for record, known in zip(records, ids, strict=True)]
    return ids


def heights(
    dataset: Buildings, columns: Mapping[str, Array | Sequence[object]], count: int, unit: float
) -> tuple[Floats, Floats]:
    """Each row's bottom and top above the ground. The top is NaN where no attribute tells it."""

    def numbers(name: str | None, unit: float | None = None) -> Floats:
        if name is None:
            return np.full(count, np.nan)
        values = to_numbers(columns[name], named_unit(name, unit) if unit else 1.0)
        return np.where((values > 0) & (values < roof_faces.TALLEST), values, np.nan)

    def metres(length: str | None, storeys: str | None) -> Floats:
        stated = numbers(length, unit)
        return np.where(np.isnan(stated), numbers(storeys) * dataset.storey_height, stated)

    found = _columns(dataset, columns)
    top = metres(found.get("height"), found.get("storeys"))
    bottom = metres(found.get("min_height"), column_for(columns, "base_storey"))
    return np.where(bottom < top, bottom, 0.0), top


def outlines(
    geometry: Array, place: Callable[[Floats], Floats], objects: Objects, notes: Notes
) -> Prisms:
    """The polygons of each geometry, valid and placed, as prisms with no height yet."""
    broken = ~shapely.is_valid(geometry) & ~shapely.is_missing(geometry)
    if broken.any():
        # Faces in 3D meet along their edges, which the members of a multipolygon may not.
        faces = shapely.has_z(geometry) & (shapely.get_num_geometries(geometry) > 1)
        notes.add("footprints that were not valid polygons, repaired", objects.ids[broken & ~faces])
        geometry = geometry.copy()
        geometry[broken] = [_repaired(shape) for shape in geometry[broken]]
    return prisms_of(*single_parts(geometry), place)[0]


def _repaired(shape: shapely.Geometry) -> shapely.Geometry | None:
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        return None
    return shapely.make_valid(shapely.force_2d(shape), method="structure", keep_collapsed=False)


def _id_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)


def has_several_files(dataset: Buildings) -> bool:
    """If so, row numbers alone are not unique ids."""
    paths = [dataset.path] if isinstance(dataset.path, str) else dataset.path
    return len(paths) > 1 or any(mark in paths[0] for mark in "*?")
