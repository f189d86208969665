"""A table of the mean hours of sun or sky view on roofs, on facades and on areas."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

import numpy as np
import shapely

from farfield.aliases import Floats, Ints, Json, PathLike
from farfield.analysis.grid import CellGrid, box_text, extent_of
from farfield.analysis.subject import Subject
from farfield.analysis.sunlight.casters import Surroundings
from farfield.analysis.sunlight.exposure import TILE, on_cells
from farfield.analysis.sunlight.face_samples import (
    STEEPEST_ROOF,
    FeatureSurvey,
    face_sums,
    faces_of,
    normals_of,
    stands,
)
from farfield.analysis.tiling import OnProgress, completed
from farfield.catalog.semantics.interaction_model import (
    WHOLE,
    FeatureRef,
    InteractionModel,
    TileAddress,
)
from farfield.catalog.semantics.payload import AREA, ROOF, SURFACES, WALL
from farfield.catalog.semantics.places import seen_from_above, shape_of, touched_by, wholes
from farfield.catalog.semantics.terms import FACE_MARK
from farfield.errors import UsageError
from farfield.render.semantics.feature_list import models_of
from farfield.render.semantics.features import terms_of
from farfield.render.semantics.records import measures, selected
from farfield.table import Table, table_path


class _FeatureRow(NamedTuple):
    cells: Json
    shape: shapely.Geometry


def feature_table(
    subject: Subject,
    survey: FeatureSurvey,
    parameters: Json,
    output: PathLike | None,
    compare: bool,
    running: tuple[int | None, str | None, OnProgress | None],
) -> Table:
    target = None if output is None else table_path(output)
    with ExitStack() as stack:
        states = [stack.enter_context(closing(Surroundings(subject)))]
        if compare:
            earlier = Surroundings(subject.before(), states[0].removals)
            states.append(stack.enter_context(closing(earlier)))
        tiles = defaultdict(list)
        for match in _chosen(states, survey):
            model, root, node = match.address
            tiles[model.name, root, node].append((match.row, match.face))
        asked = survey._replace(selection=None)
        calls = [(states, asked, *tile, listed) for tile, listed in tiles.items()]
        answers = [
            each
            for _, each in sorted(completed(_tile_rows, calls, *running), key=lambda pair: pair[0])
        ]
    rows = [row for listed, _ in answers for row in listed]
    columns: Json = {
        name: [row.cells.get(name) for row in rows] for name in _names(survey, compare)
    }
    for name in (name for name in columns if survey.column in name or "area" in name):
        columns[name] = np.array(columns[name], np.float64).round(3) + 0.0
    reached = np.max([errors for _, errors in answers], axis=0).tolist()
    stated = {**subject.parameters(), **parameters, "resolution": survey.spacing}
    stated |= dict(zip(("error_m", "source_error_m", "far_error_m"), reached, strict=True))
    table = Table(columns, [row.shape for row in rows], subject.scene.crs, stated)
    if target:
        table.save(target)
    return table


def _names(survey: FeatureSurvey, compare: bool) -> list[str]:
    means = [survey.column + end for end in (("", "_before", "_change") if compare else ("",))]
    if survey.by_surface:
        return ["id", "feature", "layer", "type", "slope", "azimuth", "area", *means]
    sums = [f"{part}{name}" for part in ("", "roof_", "facade_") for name in ("area", *means)]
    return ["id", "layer", "type", *sums]


def _chosen(states: Sequence[Surroundings], survey: FeatureSurvey) -> list[FeatureRef]:
    scene = states[0].subject.scene
    models = models_of(scene)
    if survey.within:
        box = shapely.box(*survey.within)
        found = [each for model in models for each in touched_by(model, box, None)]
    if survey.selection is not None:
        named = selected(models, terms_of(survey.selection))
        inside = set(found) if survey.within else None
        found = [each for each in _outermost(named) if inside is None or _whole(each) in inside]
    elif not survey.within:
        found = [each for model in models for each in wholes(model)]
    found = [each for each in found if any(stands(each, state) for state in states)]
    if not found:
        where = f" in {box_text(survey.within)}" if survey.within else ""
        raise UsageError(f"{scene.location}: none of the chosen features stands{where}")
    return found


def _whole(match: FeatureRef) -> FeatureRef:
    return FeatureRef(match.address, match.address.tile.lineage(match.row)[-1])


def _outermost(found: Sequence[FeatureRef]) -> Iterator[FeatureRef]:
    """A filter passes a building's parts with it, which would count them twice."""
    chosen = set(found)
    for match in found:
        above = match.address.tile.lineage(match.row)[match.face == WHOLE :]
        if not any(FeatureRef(match.address, row) in chosen for row in above):
            yield match


def _tile_rows(
    states: Sequence[Surroundings],
    survey: FeatureSurvey,
    name: str,
    root: int,
    node: int,
    listed: Sequence[tuple[int, int]],
) -> tuple[list[_FeatureRow], Floats]:
    """The rows of some features of one tile, and the errors of the geometry."""
    address = TileAddress(InteractionModel(states[0].subject.scene, name), root, node)
    found = [FeatureRef(address, *each) for each in listed]
    is_area = address.tile.features["flags"] & AREA > 0
    rows, errors = list[_FeatureRow](), np.zeros(3)
    for measure, wanted in (_building_rows, False), (_area_rows, True):
        if own := [each for each in found if is_area[each.row] == wanted]:
            measured, reached = measure(states, survey, own)
            rows, errors = rows + measured, np.maximum(errors, reached)
    return rows, errors


def _area_rows(
    states: Sequence[Surroundings], survey: FeatureSurvey, found: Sequence[FeatureRef]
) -> tuple[list[_FeatureRow], Floats]:
    """The mean of the cells whose centres lie in each. A small one takes the cell that it is in."""
    shapes = np.array([shape_of(each) for each in found])
    shapely.prepare(shapes)
    lattice, errors = CellGrid(0.0, 0.0, survey.spacing, 1, 1), np.zeros(3)
    sums, counts = np.zeros((2, len(states), len(found)))
    data = lattice.covering(extent_of(states[0].subject.scene, states[0].layers))
    reached_cells = data.overlap(lattice.covering(shapely.total_bounds(shapes)))
    for grid in reached_cells.tiles(TILE) if reached_cells else ():
        members = {
            index: _cells_in(shapes[index], grid)
            for index in np.flatnonzero(shapely.intersects(shapes, shapely.box(*grid.box))).tolist()
        }
        wanted = np.zeros(grid.shape, np.bool_)
        for cells in members.values():
            wanted[cells] = True
        for number, state in enumerate(states if members else ()):
            values, reached = on_cells(state, survey.asked, grid, wanted)
            errors = np.maximum(errors, reached)
            for index, cells in members.items():
                sums[number, index] += np.nansum(values[cells], dtype=np.float64)
                counts[number, index] += np.isfinite(values[cells]).sum()
    rows = []
    for index, (match, shape) in enumerate(zip(found, shapes, strict=True)):
        # Hiding an area clears it, and leaves the land.
        means = _means(survey, "", sums[:, index], counts[:, index])
        named = _identity(match) | means | {"area": shape.area}
        rows.append(_FeatureRow(named | {"feature": named["id"]}, shape))
    return rows, errors


def _cells_in(shape: shapely.Geometry, grid: CellGrid) -> tuple[Ints, Ints]:
    part = grid.overlap(grid.covering(shape.bounds)) or grid
    inside = shapely.intersects_xy(shape, part.x, part.y[:, None])
    point = shape.representative_point()
    near = part.resolution / 2
    inside |= (np.abs(part.x - point.x) <= near) & (np.abs(part.y[:, None] - point.y) <= near)
    (rows, columns), (down, across) = np.nonzero(inside), grid.slices(part)
    return rows + down.start, columns + across.start


def _building_rows(
    states: Sequence[Surroundings], survey: FeatureSurvey, found: Sequence[FeatureRef]
) -> tuple[list[_FeatureRow], Floats]:
    tile, owned = found[0].address.tile, [faces_of(each) for each in found]
    faces = np.concatenate(owned)
    areas, sums, errors = face_sums(states, survey, tile, faces)
    upwards = normals_of(faces)[:, 2] > STEEPEST_ROOF
    is_roof = (faces["surface"] == ROOF) | (upwards & (faces["surface"] != WALL))
    rows, first = [], 0
    for match, own in zip(found, owned, strict=True):
        span, identity = np.arange(first, first + len(own)), _identity(match)
        first += len(own)
        if not survey.by_surface:
            parts = {"": span, "roof_": span[is_roof[span]], "facade_": span[~is_roof[span]]}
            for prefix, part in parts.items():
                identity |= _means(
                    survey, prefix, sums[:, part].sum(axis=1), areas[:, part].sum(axis=1)
                )
            rows.append(_FeatureRow(identity, shape_of(match)))
            continue
        for owner, face in np.unique(np.c_[own["owner"], own["face"]], axis=0).tolist():
            part = span[(own["owner"] == owner) & (own["face"] == face)]
            corners = tile.origin + faces["corners"][part]
            if areas[:, part].any():
                cells = _identity(FeatureRef(match.address, owner, face)) | measures(corners)
                cells |= _means(survey, "", sums[:, part].sum(axis=1), areas[:, part].sum(axis=1))
                kind = SURFACES[min(faces["surface"][part[0]], len(SURFACES) - 1)]
                cells |= {"feature": _identity(match._replace(face=WHOLE))["id"], "type": kind}
                rows.append(_FeatureRow(cells, seen_from_above(corners)))
    return rows, errors


def _identity(match: FeatureRef) -> Json:
    name, kind, _ = match.address.tile.records(slice(match.row, match.row + 1))[0]
    name += "" if match.face == WHOLE else f"{FACE_MARK}{match.face}"
    return {"id": name, "layer": match.address.model.name, "type": kind}


def _means(survey: FeatureSurvey, prefix: str, sums: Floats, areas: Floats) -> Json:
    """From a sum and an area for the state after, and perhaps for that before."""
    after, *before = (sums / np.where(areas > 0, areas, np.nan)).tolist()
    name = survey.column
    cells: dict[str, Any] = {"area": float(areas.max()), name: after}
    if before:
        cells |= {f"{name}_before": before[0], f"{name}_change": after - before[0]}
    return {prefix + key: value for key, value in cells.items()}
