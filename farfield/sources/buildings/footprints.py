"""Reads footprints in any vector format as prisms whose heights are above the ground."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from farfield.aliases import Floats, Ints
from farfield.catalog.datasets.buildings import Buildings
from farfield.errors import FarfieldError
from farfield.sources.buildings.batch import (
    BuildingBatch,
    Objects,
    Prisms,
    following,
    run_of,
    starts_of,
)
from farfield.sources.buildings.notes import Notes
from farfield.sources.survey import Source, Survey
from farfield.sources.vector.columns import named_unit
from farfield.sources.vector.tables import (
    TableInfo,
    TableLayout,
    describe_table,
    find_column,
    read_table,
    require_column,
    to_numbers,
)

HEIGHTS: tuple[str, ...] = ("height", "measuredHeight", "building:height", "bldg_height")
HEIGHTS += ("render_height", "height_m", "heightroof", "hoehe", "höhe", "hoogte", "hauteur")
HEIGHTS += ("altura", "altezza", "measuredHe", "bldg_ht", "bldg_hgt", "hgt", "height_agl", "agl")
HEIGHTS += ("relh", "gebhoehe")
STOREYS: tuple[str, ...] = ("storeys", "storeysAboveGround", "building:levels", "levels", "floors")
STOREYS += ("num_floors", "stories", "geschosse", "bouwlagen", "etages", "storeysAbo", "nb_etages")
_MIN_HEIGHTS = ("min_height", "render_min_height")
_IDS = ("id", "gml_id", "building_id", "osm_id", "uuid")
_HIGHEST = 2000.0
"""No building is taller: such a value stands for "unknown"."""


def survey(dataset: Buildings, path: Path) -> Survey:
    info = describe_table(path, TableLayout(dataset.layer))
    if info.shape != "none" and not info.has_polygons:
        raise FarfieldError(f"{path}: it holds {info.shape}s, but footprints are polygons")
    for key in ("height", "storeys", "min_height", "id"):
        if info.count and (name := getattr(dataset, key)):
            require_column(info.columns, name, key, path)
    return survey_of(info)


def survey_of(info: TableInfo) -> Survey:
    details = {"format": "footprints", "count": info.count, "seekable": info.seekable}
    return Survey(
        info.crs, info.bounds, companions=info.companions, details=details, warnings=info.warnings
    )


def read(dataset: Buildings, source: Source, rows: range, notes: Notes) -> BuildingBatch:
    table = read_table(source.path, TableLayout(dataset.layer), rows=rows)
    records = table.records()
    ids = [str(fid) for fid in table.fids.tolist()]
    if column := find_column(table.columns, [dataset.id] if dataset.id else _IDS):
        ids = [_id_text(record[column]) or fid for record, fid in zip(records, ids, strict=True)]
    if has_several_files(dataset) and not column:
        ids = [f"{source.path.stem}:{fid}" for fid in ids]
    objects = Objects.of(ids, "Building", records)
    prisms = outlines(table.geometry, source.placement.apply, objects, notes)
    bottom, top = heights(dataset, table.columns, len(ids), source.placement.z_scale)
    solid = _solid_heights(table.geometry) * source.placement.z_scale
    notes.add("3D shapes, drawn as blocks", objects.ids[~np.isnan(solid)])
    top = np.where(np.isnan(top), solid, top)
    prisms = prisms._replace(bottom=bottom[prisms.owner], top=top[prisms.owner])
    drawn = np.bincount(prisms.owner, minlength=len(ids)) > 0
    notes.add("rows with no polygon, left out", objects.ids[~drawn])
    batch = BuildingBatch(objects, prisms)
    return batch if drawn.all() else batch.take(drawn)


def heights(
    dataset: Buildings, columns: Mapping[str, Any], count: int, unit: float
) -> tuple[Floats, Floats]:
    """Each row's bottom and top above the ground. The top is NaN where no attribute tells it."""

    def numbers(declared: str | None, usual: tuple[str, ...], unit: float) -> Floats:
        name = find_column(columns, [declared] if declared else usual)
        if name is None:
            return np.full(count, np.nan)
        values = to_numbers(columns[name], named_unit(name, unit))
        return np.where((values > 0) & (values < _HIGHEST), values, np.nan)

    # A declared way to tell the height comes before a guessed one.
    guess_height = not (dataset.storeys or dataset.surface)
    top = numbers(dataset.height, HEIGHTS if guess_height else (), unit)
    storeys = numbers(dataset.storeys, () if dataset.surface else STOREYS, 1.0)
    top = np.where(np.isnan(top), storeys * dataset.storey_height, top)
    bottom = numbers(dataset.min_height, _MIN_HEIGHTS, unit)
    return np.where(bottom < top, bottom, 0.0), top


def _solid_heights(geometry: NDArray[np.object_]) -> Floats:
    """Heights of shapes with walls, such as multipatches; NaN for outlines, even sloping ones."""
    found: Floats = np.full(len(geometry), np.nan)
    for row in np.flatnonzero(shapely.has_z(geometry) & (shapely.get_num_geometries(geometry) > 3)):
        faces = shapely.get_parts(geometry[row])
        rise = np.ptp(shapely.get_coordinates(faces, include_z=True)[:, 2])
        if 0 < rise < _HIGHEST and (shapely.area(faces) < 1e-3 * shapely.length(faces) ** 2).any():
            found[row] = rise
    return found


def outlines(
    geometry: NDArray[np.object_], place: Callable[[Floats], Floats], objects: Objects, notes: Notes
) -> Prisms:
    """The polygons of each geometry, valid and placed, as prisms with no height yet."""
    owner = np.arange(len(geometry))
    broken = ~shapely.is_valid(geometry) & ~shapely.is_missing(geometry)
    if broken.any():
        geometry = geometry.copy()
        geometry[broken] = [_repaired(shape) for shape in geometry[broken]]
        notes.add("footprints that were not valid polygons, repaired", objects.ids[broken])
    while (several := shapely.get_type_id(geometry) > shapely.GeometryType.POLYGON).any():
        parts, index = shapely.get_parts(geometry[several], return_index=True)
        owner = np.append(owner[~several], owner[several][index])
        order = np.argsort(owner, kind="stable")
        geometry, owner = np.append(geometry[~several], parts)[order], owner[order]
    solid = shapely.area(geometry) > 0
    if not solid.any():
        return Prisms.none()
    xy, closed_start, first_ring = _rings(geometry[solid])
    xy = place(np.column_stack([xy, np.zeros(len(xy))]))[:, :2]
    distinct = (xy != xy[following(closed_start)]).any(axis=1)
    ring_start = starts_of(distinct)[closed_start]
    flat = np.zeros(len(first_ring) - 1)
    xy = _oriented(xy[distinct], ring_start, first_ring)
    prisms = Prisms(xy, ring_start, first_ring, owner[solid], flat, flat)
    unplaced = run_of(prisms.first_point())[~np.isfinite(xy).all(axis=1)]
    collapsed = run_of(first_ring)[np.diff(ring_start) < 3]
    return prisms.take(np.setdiff1d(np.arange(len(flat)), np.append(unplaced, collapsed)))


def ring_areas(xy: Floats, ring_start: Ints) -> Floats:
    """Positive for anticlockwise rings."""
    ring = run_of(ring_start)
    local = xy - xy[ring_start[ring]]
    after = local[following(ring_start)]
    cross = local[:, 0] * after[:, 1] - local[:, 1] * after[:, 0]
    return np.bincount(ring, cross, len(ring_start) - 1) / 2.0


def _rings(polygons: NDArray[np.object_]) -> tuple[Floats, Ints, Ints]:
    """As `shapely.to_ragged_array`, but copying only the few polygons that have holes."""
    holes = shapely.get_num_interior_rings(polygons)
    counts = np.repeat(shapely.get_num_coordinates(polygons), holes + 1)
    rings = shapely.get_rings(polygons[holes > 0])
    counts[np.repeat(holes > 0, holes + 1)] = shapely.get_num_coordinates(rings)
    return shapely.get_coordinates(polygons), starts_of(counts), starts_of(holes + 1)


def _oriented(xy: Floats, ring_start: Ints, first_ring: Ints) -> Floats:
    outer = np.zeros(len(ring_start) - 1, np.bool_)
    outer[first_ring[:-1]] = True
    ring, index = run_of(ring_start), np.arange(len(xy))
    wrong = ((ring_areas(xy, ring_start) > 0) != outer)[ring]
    return xy[np.where(wrong, ring_start[ring] + ring_start[ring + 1] - 1 - index, index)]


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
