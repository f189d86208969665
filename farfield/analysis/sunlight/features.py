"""Mean hours of sun on the roofs and facades of buildings, and on areas, as a table."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

import numpy as np
import shapely

from farfield.aliases import Box, Floats, Floats32, Ints, Json, Mask, PathLike, Rows
from farfield.analysis.grid import CellGrid, box_text
from farfield.analysis.subject import Subject
from farfield.analysis.sunlight.casters import Casters, Surroundings
from farfield.analysis.sunlight.exposure import TILE, SkyExposure, on_cells, sun_at
from farfield.analysis.sunlight.sun_path import Period
from farfield.analysis.tiling import OnProgress, completed
from farfield.catalog.semantics.interaction_model import (
    WHOLE,
    FeatureRef,
    FeatureTile,
    InteractionModel,
    TileAddress,
)
from farfield.catalog.semantics.payload import AREA, DRAWN, GROUND, ROOF, SURFACES, WALL
from farfield.catalog.semantics.places import seen_from_above, shape_of, touched_by, wholes
from farfield.catalog.semantics.solids import area_vectors
from farfield.catalog.semantics.terms import FACE_MARK
from farfield.errors import UsageError
from farfield.render.semantics.feature_list import models_of
from farfield.render.semantics.features import Selection, terms_of
from farfield.render.semantics.records import measures, selected
from farfield.table import Table, table_path

_CLEARANCE = 0.05
"""Metres in front of a face at which its rays start, if a mesh draws that very face."""
_STEEPEST_ROOF = 0.35
"""The upward part of the normal, for a face whose source does not say what it is: 70 degrees."""
_MOST_SAMPLES = 500_000
_SPREAD = np.array([0.7548776662466927, 0.5698402909980532])
"""The steps of Roberts's sequence, which covers a square evenly at any length."""
_OUTLOOKS = np.vstack([(0, 0, 1), SkyExposure(32).directions])
"""A sample that sees the sky in none of these directions is under the ground or in a building."""


class FeatureSurvey(NamedTuple):
    period: Period
    spacing: float
    """Metres between samples."""
    by_surface: bool
    selection: Selection
    within: Box | None


class _HoursRow(NamedTuple):
    cells: Json
    shape: shapely.Geometry


def feature_hours(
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
    columns = {name: [row.cells.get(name) for row in rows] for name in _names(survey, compare)}
    for name in (name for name in columns if "hours" in name or "area" in name):
        columns[name] = np.array(columns[name], np.float64).round(3) + 0.0
    reached = np.max([errors for _, errors in answers], axis=0).tolist()
    stated = {**subject.parameters(), **parameters, "resolution": survey.spacing}
    stated |= dict(zip(("error_m", "source_error_m"), reached, strict=True))
    table = Table(columns, [row.shape for row in rows], subject.scene.crs, stated)
    if target:
        table.save(target)
    return table


def _names(survey: FeatureSurvey, compare: bool) -> list[str]:
    hours = ["hours", "hours_before", "hours_change"] if compare else ["hours"]
    if survey.by_surface:
        return ["id", "feature", "layer", "type", "slope", "azimuth", "area", *hours]
    sums = [f"{part}{name}" for part in ("", "roof_", "facade_") for name in ("area", *hours)]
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
    found = [each for each in found if any(_stands(each, state) for state in states)]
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


def _stands(match: FeatureRef, state: Surroundings) -> bool:
    mesh = match.address.model.mesh
    return not state.removals.has(match) and (mesh is None or mesh in state.layers)


def _tile_rows(
    states: Sequence[Surroundings],
    survey: FeatureSurvey,
    name: str,
    root: int,
    node: int,
    listed: Sequence[tuple[int, int]],
) -> tuple[list[_HoursRow], Floats]:
    """The rows of some features of one tile, and the errors of the geometry."""
    address = TileAddress(InteractionModel(states[0].subject.scene, name), root, node)
    found = [FeatureRef(address, *each) for each in listed]
    is_area = address.tile.features["flags"] & AREA > 0
    rows, errors = [], np.zeros(2)
    for measure, wanted in (_building_rows, False), (_area_rows, True):
        if own := [each for each in found if is_area[each.row] == wanted]:
            measured, reached = measure(states, survey, own)
            rows, errors = rows + measured, np.maximum(errors, reached)
    return rows, errors


def _area_rows(
    states: Sequence[Surroundings], survey: FeatureSurvey, found: Sequence[FeatureRef]
) -> tuple[list[_HoursRow], Floats]:
    """The mean of the cells whose centres lie in each. A small one takes the cell that it is in."""
    shapes = np.array([shape_of(each) for each in found])
    shapely.prepare(shapes)
    lattice, errors = CellGrid(0.0, 0.0, survey.spacing, 1, 1), np.zeros(2)
    sums, counts = np.zeros((2, len(states), len(found)))
    for grid in lattice.covering(shapely.total_bounds(shapes)).tiles(TILE):
        members = {
            index: _cells_in(shapes[index], grid)
            for index in np.flatnonzero(shapely.intersects(shapes, shapely.box(*grid.box))).tolist()
        }
        wanted = np.zeros(grid.shape, np.bool_)
        for cells in members.values():
            wanted[cells] = True
        for number, state in enumerate(states if members else ()):
            values, reached = on_cells(state, survey.period, grid, wanted)
            errors = np.maximum(errors, reached)
            for index, cells in members.items():
                sums[number, index] += np.nansum(values[cells], dtype=np.float64)
                counts[number, index] += np.isfinite(values[cells]).sum()
    rows = []
    for index, (match, shape) in enumerate(zip(found, shapes, strict=True)):
        # Hiding an area clears it, and leaves the land.
        means = _means("", sums[:, index], counts[:, index])
        cells = _identity(match) | means | {"area": shape.area}
        rows.append(_HoursRow(cells | {"feature": cells["id"]}, shape))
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
) -> tuple[list[_HoursRow], Floats]:
    tile, owned = found[0].address.tile, [_faces(each) for each in found]
    faces = np.concatenate(owned)
    areas, hours, errors = _face_hours(states, survey, tile, faces)
    upwards = _normals(faces)[:, 2] > _STEEPEST_ROOF
    is_roof = (faces["surface"] == ROOF) | (upwards & (faces["surface"] != WALL))
    rows, first = [], 0
    for match, own in zip(found, owned, strict=True):
        span, identity = np.arange(first, first + len(own)), _identity(match)
        first += len(own)
        if not survey.by_surface:
            parts = {"": span, "roof_": span[is_roof[span]], "facade_": span[~is_roof[span]]}
            for prefix, part in parts.items():
                identity |= _means(prefix, hours[:, part].sum(axis=1), areas[:, part].sum(axis=1))
            rows.append(_HoursRow(identity, shape_of(match)))
            continue
        for owner, face in np.unique(np.c_[own["owner"], own["face"]], axis=0).tolist():
            part = span[(own["owner"] == owner) & (own["face"] == face)]
            corners = tile.origin + faces["corners"][part]
            if areas[:, part].any():
                cells = _identity(FeatureRef(match.address, owner, face)) | measures(corners)
                cells |= _means("", hours[:, part].sum(axis=1), areas[:, part].sum(axis=1))
                kind = SURFACES[min(faces["surface"][part[0]], len(SURFACES) - 1)]
                cells |= {"feature": _identity(match._replace(face=WHOLE))["id"], "type": kind}
                rows.append(_HoursRow(cells, seen_from_above(corners)))
    return rows, errors


def _faces(match: FeatureRef) -> Rows:
    """The triangles of a feature and of its parts, less those that it stands on."""
    tile, parts = match.address.tile, []
    whole = match.face == WHOLE
    for row in np.flatnonzero(tile.with_parts([match.row])).tolist() if whole else [match.row]:
        faces = tile.faces(row)
        parts.append(faces[(faces["surface"] != GROUND) & (whole | (faces["face"] == match.face))])
        if not tile.features["flags"][row] & DRAWN:  # A fitted solid may have no ends.
            heights = parts[-1]["corners"][..., 2]
            heights[:] = heights.clip(*tile.extent(row)[:, 2])
    return np.concatenate(parts)


def _normals(faces: Rows) -> Floats:
    vectors = area_vectors(faces["corners"].astype(np.float64))
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12))


def _face_hours(
    states: Sequence[Surroundings], survey: FeatureSurvey, tile: FeatureTile, faces: Rows
) -> tuple[Floats, Floats, Floats]:
    """For each state and each triangle: its area in the open, and that times its mean hours."""
    areas, hours = np.zeros((2, len(states), len(faces)))
    if not len(faces):
        return areas, hours, np.zeros(2)
    corners, owners = tile.origin + faces["corners"], tile.features[faces["owner"]]
    sizes = np.linalg.norm(area_vectors(corners), axis=1)
    counts = np.ceil(sizes / survey.spacing**2).astype(np.int64).clip(1)
    normals, fitted = _normals(faces), owners["flags"] & DRAWN == 0
    # A fitted solid only comes near what is drawn. Its roof's samples go onto that surface.
    draped = fitted & (normals[:, 2] > _STEEPEST_ROOF)
    clearance = np.where(fitted & ~draped, owners["margin"], _CLEARANCE)
    corners += (clearance[:, None] * normals)[:, None]
    terrain = tile.address.model.declaration.terrain
    rows, of_face = np.unique(faces["owner"], return_inverse=True)
    stands = np.array(
        [[_stands(FeatureRef(tile.address, row), s) for row in rows.tolist()] for s in states]
    )
    ends, errors = counts.cumsum(), np.zeros(2)
    for first in range(0, int(ends[-1]), _MOST_SAMPLES):
        number = np.arange(first, min(first + _MOST_SAMPLES, ends[-1]))
        face = np.searchsorted(ends, number, "right")
        xyz = _samples(corners[face], number - (ends - counts)[face])
        lit, outside = np.zeros((len(states), len(face))), np.zeros(len(face), np.bool_)
        standing = stands[:, of_face[face]]
        for index, state in enumerate(states):
            if (own := standing[index]).any():
                is_open, lit[index, own], reached = _sample_hours(
                    state, survey, xyz[own], draped[face[own]], terrain
                )
                # A wall that a plan covers still counts, with no sun.
                outside[own] |= is_open
                errors = np.maximum(errors, reached)
        weights = (sizes / counts)[face] * outside * standing
        areas += [np.bincount(face, each, len(faces)) for each in weights]
        hours += [np.bincount(face, each, len(faces)) for each in weights * lit]
    return areas, hours, errors


def _samples(corners: Floats, number: Ints) -> Floats:
    """The point of this number in each triangle. The first is its middle."""
    shares = (1 / 3 + number[:, None] * _SPREAD) % 1
    shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
    edges = corners[:, 1:] - corners[:, :1]
    return np.asarray(corners[:, 0] + (shares[..., None] * edges).sum(axis=1))


def _sample_hours(
    state: Surroundings, survey: FeatureSurvey, xyz: Floats, draped: Mask, terrain: str | None
) -> tuple[Mask, Floats32, Floats]:
    """Which points are in the open, their hours, and the errors of the geometry."""
    (west, south, _), (east, north, _) = xyz.min(axis=0), xyz.max(axis=0)
    casters = Casters(state, (west, south, east, north), survey.spacing)
    exposure = sun_at(survey.period, state.subject.scene, *casters.origin[:2])
    points = np.ascontiguousarray(casters.local(xyz).T)
    if draped.any():
        points[:, draped] = _on_top(casters, xyz[draped], survey.spacing, terrain).T
    casters.gather(points, np.concatenate([exposure.directions, _OUTLOOKS]))
    is_open, hours = np.zeros(len(xyz), np.bool_), np.zeros(len(xyz), np.float32)
    for direction in _OUTLOOKS:
        shut = np.flatnonzero(~is_open)
        is_open[shut] = casters.clear(points.take(shut, axis=1), direction, solids_only=True)
    if is_open.any():
        hours[is_open] = exposure.at(casters, points.compress(is_open, axis=1))
    return is_open, hours, casters.errors


def _on_top(casters: Casters, xyz: Floats, spacing: float, layer: str | None) -> Floats32:
    """Each point moved to the centre of its cell, and onto the surface there if there is one."""
    box = *xyz[:, :2].min(axis=0) - spacing, *xyz[:, :2].max(axis=0) + spacing
    grid = CellGrid(0.0, 0.0, spacing, 1, 1).covering(box)
    columns = ((xyz[:, 0] - grid.west) / spacing).astype(np.int64)
    rows = ((grid.north - xyz[:, 1]) / spacing).astype(np.int64)
    points = casters.local(np.column_stack([grid.x[columns], grid.y[rows], xyz[:, 2]]))
    tops = casters.heights(grid, layer)[rows, columns] + _CLEARANCE
    points[:, 2] = np.where(np.isnan(tops), points[:, 2], tops)
    return points


def _identity(match: FeatureRef) -> Json:
    name, kind, _ = match.address.tile.records(slice(match.row, match.row + 1))[0]
    name += "" if match.face == WHOLE else f"{FACE_MARK}{match.face}"
    return {"id": name, "layer": match.address.model.name, "type": kind}


def _means(prefix: str, sums: Floats, areas: Floats) -> Json:
    """From a sum and an area for the state after, and perhaps for that before."""
    after, *before = (sums / np.where(areas > 0, areas, np.nan)).tolist()
    cells: dict[str, Any] = {"area": float(areas.max()), "hours": after}
    if before:
        cells |= {"hours_before": before[0], "hours_change": after - before[0]}
    return {prefix + name: value for name, value in cells.items()}
