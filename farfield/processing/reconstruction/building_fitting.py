"""Fits solids to the buildings in a patch of a surface model whose roof shapes are known."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from farfield.aliases import Floats32, Ints32, Mask
from farfield.processing.reconstruction import shaped_mesh
from farfield.processing.reconstruction.roof_detection import NO_BUILDING, Roofs
from farfield.processing.reconstruction.roof_filter import SURE_SIZE
from farfield.processing.reconstruction.roof_merging import merge_roofs
from farfield.processing.reconstruction.settings import FitSettings
from farfield.processing.reconstruction.shaped_mesh import ShapedMesh
from farfield.processing.reconstruction.simplification.half_edges import samples_of, whole_squares
from farfield.processing.reconstruction.solids import Solid, solids_of, top_heights

MIN_WALLED_SHARE = 0.3
"""Of the outline. A mound or an embankment has less."""


class RoofPatch(NamedTuple):
    """Whole buildings, with a margin of two samples or more."""

    heights: Floats32
    ground: Floats32
    roofs: Roofs


@dataclass(frozen=True)
class Building:
    solid: Solid
    sample: tuple[int, int]
    """The column and the row of its first sample, which no other building has."""
    median_error: float
    rms_error: float
    max_error: float
    """The errors are vertical, from the surface model's samples to the solid's top."""
    roof_shapes: int


@dataclass(frozen=True)
class Skipped:
    sample: tuple[int, int]
    area: float
    reason: str


def _reason_to_skip(piece: RoofPatch, own: Mask, settings: FitSettings) -> str | None:
    if np.count_nonzero(own) < settings.min_building_area:
        return "smaller than min_building_area"
    if not (piece.roofs.labels[own] >= 0).any():
        return "no roof shape: vegetation or clutter"
    rim = own & ~ndimage.binary_erosion(own)
    outside = np.where(np.isnan(piece.heights), piece.ground, piece.heights)
    lowest = ndimage.minimum_filter(np.where(own | np.isnan(outside), np.inf, outside), 5)
    drops = piece.heights[rim] - lowest[rim]
    if np.mean(drops > 0.75 * settings.min_height) < MIN_WALLED_SHARE:
        return "no walls: part of the terrain"
    if np.count_nonzero(own) < SURE_SIZE * settings.roofs.area:
        above = outside - piece.ground
        around = above[ndimage.binary_dilation(own, iterations=2) & ~own]
        top = np.median(above[own])
        # A shed stands among hedges, but a patch of leaves is high up among other leaves.
        if np.mean(around > 0.6 * top) > (0.3 if top > 2 * settings.min_height else 0.7):
            return "a patch of a tree's crown"
    return None


def prepare_mesh(
    piece: RoofPatch, settings: FitSettings
) -> tuple[ShapedMesh, Ints32, list[Skipped]]:
    """The unsimplified mesh, the building number of each sample, and the rejected candidates."""
    squares = whole_squares(piece.roofs.labels != NO_BUILDING)
    numbered, _ = ndimage.label(squares)
    parts = ndimage.maximum_filter(np.pad(numbered, [(0, 1), (0, 1)]), 2, mode="constant")
    skipped = []
    for part, box in enumerate(ndimage.find_objects(parts), 1):
        near = tuple(slice(max(side.start - 2, 0), side.stop + 2) for side in box)
        roofs = Roofs(piece.roofs.labels[near], piece.roofs.shapes)
        own = parts[near] == part
        around = RoofPatch(piece.heights[near], piece.ground[near], roofs)
        if reason := _reason_to_skip(around, own, settings):
            y, x = np.nonzero(own)
            place = (int(x[0]) + near[1].start, int(y[0]) + near[0].start)
            skipped.append(Skipped(place, len(x), reason))
            parts[near][own] = 0
    squares &= parts[:-1, :-1] > 0
    covered = samples_of(squares)
    roofs = Roofs(np.where(covered, piece.roofs.labels, NO_BUILDING), piece.roofs.shapes)
    roofs = merge_roofs(roofs, piece.heights, settings.roofs.distance)
    heights, roofs = shaped_mesh.regularise_roofs(piece.heights, roofs, settings)
    lowest = piece.ground + np.float32(0.25 * settings.min_height)
    heights = np.where(covered, np.fmax(heights, lowest), piece.ground)
    found = shaped_mesh.with_facades(heights, roofs, settings)
    return shaped_mesh.shape_mesh(heights, squares, found, settings), parts, skipped


def model_buildings(
    piece: RoofPatch, settings: FitSettings
) -> tuple[list[Building], list[Skipped]]:
    shaped, parts, skipped = prepare_mesh(piece, settings)
    mesh, shape_map, _ = shaped
    if not len(mesh.xyz):
        return [], skipped
    x, y = mesh.xyz[:, :2].T.astype(np.intp)
    simplifier = shaped.simplify(settings.limits)
    if settings.limits.constraints:
        simplifier.sharpen()
    owners = parts[y, x]
    members = {int(part): at for part, (at,) in ndimage.value_indices(owners).items()}
    floors = {part: float(piece.ground[y[at], x[at]].min()) for part, at in members.items()}
    buildings = []
    for part, solid in solids_of(mesh, owners, floors).items():
        at = members[part]
        sample = int(x[at[0]]), int(y[at[0]])
        errors = np.abs(top_heights(solid, x[at], y[at]) - piece.heights[y[at], x[at]])
        if not len(errors := errors[np.isfinite(errors)]):
            skipped.append(Skipped(sample, len(at), "simplified away"))
            continue
        shapes = np.unique(shape_map.sets[at[mesh.outgoing[at] >= 0]])
        roofs = int(np.count_nonzero((shapes >= 0) & (shapes < shape_map.first_facade)))
        median, rms = float(np.median(errors)), float(np.sqrt(np.mean(errors**2)))
        buildings.append(Building(solid, sample, median, rms, float(errors.max()), roofs))
    return buildings, skipped
