"""Samples the roofs and walls of features, and sums the sun or the sky on each triangle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Box, Floats, Floats32, Ints, Mask, Rows
from farfield.analysis.grid import CellGrid
from farfield.analysis.sunlight.casters import Casters, Surroundings
from farfield.analysis.sunlight.exposure import SkyExposure, exposure_at
from farfield.analysis.sunlight.sun_path import Period
from farfield.catalog.semantics.interaction_model import (
    WHOLE,
    FeatureRef,
    FeatureTile,
)
from farfield.catalog.semantics.payload import DRAWN, GROUND
from farfield.catalog.semantics.solids import area_vectors
from farfield.render.semantics.features import Selection

_CLEARANCE = 0.05
"""Metres in front of a face at which its rays start, if a mesh draws that very face."""
STEEPEST_ROOF = 0.35
"""The upward part of the normal, for a face whose source does not say what it is: 70 degrees."""
_MOST_SAMPLES = 500_000
_SPREAD = np.array([0.7548776662466927, 0.5698402909980532])
"""The steps of Roberts's sequence, which covers a square evenly at any length."""
_OUTLOOKS = np.vstack([(0, 0, 1), SkyExposure(32).directions])
"""A sample that sees the sky in none of these directions is under the ground or in a building."""


class FeatureSurvey(NamedTuple):
    asked: Period | SkyExposure
    spacing: float
    """Metres between samples."""
    by_surface: bool
    selection: Selection
    within: Box | None

    @property
    def column(self) -> str:
        return "hours" if isinstance(self.asked, Period) else "sky_view"


def stands(match: FeatureRef, state: Surroundings) -> bool:
    mesh = match.address.model.mesh
    return not state.removals.has(match) and (mesh is None or mesh in state.layers)


def faces_of(match: FeatureRef) -> Rows:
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


def normals_of(faces: Rows) -> Floats:
    vectors = area_vectors(faces["corners"].astype(np.float64))
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12))


def face_sums(
    states: Sequence[Surroundings], survey: FeatureSurvey, tile: FeatureTile, faces: Rows
) -> tuple[Floats, Floats, Floats]:
    """For each state and each triangle: its area in the open, and that times its mean value."""
    areas, sums = np.zeros((2, len(states), len(faces)))
    if not len(faces):
        return areas, sums, np.zeros(3)
    corners, owners = tile.origin + faces["corners"], tile.features[faces["owner"]]
    sizes = np.linalg.norm(area_vectors(corners), axis=1)
    counts = np.ceil(sizes / survey.spacing**2).astype(np.int64).clip(1)
    normals, fitted = normals_of(faces), owners["flags"] & DRAWN == 0
    # A fitted solid only comes near what is drawn. Its roof's samples go onto that surface.
    draped = fitted & (normals[:, 2] > STEEPEST_ROOF)
    clearance = np.where(fitted & ~draped, owners["margin"], _CLEARANCE)
    corners += (clearance[:, None] * normals)[:, None]
    terrain = tile.address.model.declaration.terrain
    rows, of_face = np.unique(faces["owner"], return_inverse=True)
    present = np.array(
        [[stands(FeatureRef(tile.address, row), s) for row in rows.tolist()] for s in states]
    )
    ends, errors = counts.cumsum(), np.zeros(3)
    for first in range(0, int(ends[-1]), _MOST_SAMPLES):
        number = np.arange(first, min(first + _MOST_SAMPLES, ends[-1]))
        face = np.searchsorted(ends, number, "right")
        xyz = _samples(corners[face], number - (ends - counts)[face])
        lit, outside = np.zeros((len(states), len(face))), np.zeros(len(face), np.bool_)
        standing = present[:, of_face[face]]
        # One place for all states, or their texels and far casters would differ by themselves.
        box = *xyz[:, :2].min(axis=0), *xyz[:, :2].max(axis=0)
        for index, state in enumerate(states):
            if (own := standing[index]).any():
                casters, at = Casters(state, box, survey.spacing), face[own]
                is_open, lit[index, own] = _sample_values(
                    casters, survey, xyz[own], normals[at], draped[at], terrain
                )
                # A wall that a plan covers still counts, with no sun.
                outside[own] |= is_open
                errors = np.maximum(errors, casters.errors)
        weights = (sizes / counts)[face] * outside * standing
        areas += [np.bincount(face, each, len(faces)) for each in weights]
        sums += [np.bincount(face, each, len(faces)) for each in weights * lit]
    return areas, sums, errors


def _samples(corners: Floats, number: Ints) -> Floats:
    """The point of this number in each triangle. The first is its middle."""
    shares = (1 / 3 + number[:, None] * _SPREAD) % 1
    shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
    edges = corners[:, 1:] - corners[:, :1]
    return np.asarray(corners[:, 0] + (shares[..., None] * edges).sum(axis=1))


def _sample_values(
    casters: Casters,
    survey: FeatureSurvey,
    xyz: Floats,
    normals: Floats,
    draped: Mask,
    terrain: str | None,
) -> tuple[Mask, Floats32]:
    """Which points are in the open, and their values."""
    exposure = exposure_at(survey.asked, casters, normals)
    points = np.ascontiguousarray(casters.local(xyz).T)
    if draped.any():
        points[:, draped] = _on_top(casters, xyz[draped], survey.spacing, terrain).T
    casters.gather(points, np.concatenate([exposure.directions, _OUTLOOKS]))
    is_open, values = np.zeros(len(xyz), np.bool_), np.zeros(len(xyz), np.float32)
    for direction in _OUTLOOKS:
        shut = np.flatnonzero(~is_open)
        is_open[shut] = casters.clear(points.take(shut, axis=1), direction, solids_only=True)
    if is_open.any():
        exposure = exposure_at(survey.asked, casters, normals[is_open])
        values[is_open] = exposure.at(casters, points.compress(is_open, axis=1))
    return is_open, values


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
