"""Constrained simplification of a whole surface model, trees and ground too, for terrain tiles."""

from itertools import pairwise, product

import numpy as np

from farfield.aliases import Floats32, Ints, Mask
from farfield.catalog.reconstruction import Reconstruction
from farfield.processing.reconstruction import shaped_mesh
from farfield.processing.reconstruction.ground_filter import estimate_ground
from farfield.processing.reconstruction.primitives import PLANE
from farfield.processing.reconstruction.roof_detection import NO_BUILDING, Roofs, find_roofs
from farfield.processing.reconstruction.settings import FitSettings, settings_for
from farfield.processing.reconstruction.shaped_mesh import ShapedMesh
from farfield.processing.reconstruction.simplification.half_edges import (
    samples_of,
    triangles_of,
    whole_squares,
)
from farfield.processing.reconstruction.simplification.hausdorff import GRID_MARGIN

MIN_ERROR = 2.0
"""In samples. Below it no wall can lean far, and the bound leaves the constraints no room."""
BLOCK = 704
"""Larger grids are simplified block by block, which bounds the memory."""
GROUND = (PLANE, *[np.nan] * 7)
"""A shape that has its points, but no equation."""


def shape_surface(heights: Floats32, settings: FitSettings) -> ShapedMesh:
    """The whole grid as a mesh, with its roofs, its facades and the ground as shapes."""
    ground = estimate_ground(
        heights, settings.spacing, settings.min_height, settings.max_building_width
    )
    ideal, roofs = shaped_mesh.regularise_roofs(
        heights, find_roofs(heights, ground, settings), settings
    )
    bare = roofs.labels == NO_BUILDING
    with_ground = Roofs(roofs.labels, np.vstack([roofs.shapes, GROUND]))
    found = shaped_mesh.with_facades(np.where(bare, ground, ideal), with_ground, settings)
    low = bare & (heights - ground < settings.min_height / 2)
    on_ground = shaped_mesh.labelled_points(heights, np.where(low, len(roofs.shapes), -1))
    found = found._replace(points=np.concatenate([found.points, on_ground]))
    return shaped_mesh.shape_mesh(heights, whole_squares(np.isfinite(heights)), found, settings)


def constrained_triangles(
    heights: Floats32,
    spacing: tuple[float, float],
    max_error: float,
    side_error: float | None = None,
) -> Ints:
    """Anticlockwise triangles of flat sample indices, for heights in metres with rows going north.

    They lie within `max_error`, at least `MIN_ERROR` samples, of the grid's surface and back, and
    on the grid's sides within `side_error` vertically, which is by default the same.
    """
    step = max(spacing)
    if max_error < MIN_ERROR * step:
        raise ValueError("the error is too small for shape constraints")
    settings = settings_for(Reconstruction(surface="terrain"), step)
    errors = (max_error / step, (max_error if side_error is None else side_error) / step)
    index = np.arange(heights.size).reshape(heights.shape)
    cuts = [np.linspace(0, n - 1, -(-(n - 1) // BLOCK) + 1).astype(int) for n in heights.shape]
    triangles = [np.empty((0, 3), np.int64)]
    for (south, north), (west, east) in product(*map(pairwise, cuts)):
        block = np.s_[south : north + 1, west : east + 1]
        seams = np.zeros(heights[block].shape, np.bool_)
        seams[0], seams[-1] = south > 0, north < cuts[0][-1]
        seams[:, 0] |= west > 0
        seams[:, -1] |= east < cuts[1][-1]
        own = _simplify_block(heights[block], seams, settings, errors)
        triangles.append(index[block].ravel()[own])
    return np.concatenate(triangles)


def _simplify_block(
    metres: Floats32, seams: Mask, settings: FitSettings, errors: tuple[float, float]
) -> Ints:
    error, side_error = errors
    heights = (metres / settings.spacing).astype(np.float32)
    squares = whole_squares(np.isfinite(heights))
    meshed = samples_of(squares)
    loose = _loose_triangles(metres, squares)
    # A level one between vertices is within the margin of them, and can be left out.
    inner = np.pad(np.ones(np.subtract(heights.shape, 2), np.bool_), 1)
    loose = loose[~(meshed & inner).flat[loose].all(axis=1) | (np.ptp(heights.flat[loose], 1) > 1)]
    if not squares.any():
        return np.asarray(loose)
    locked = seams.copy()
    locked.flat[loose] = True
    for side in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        # Whichever other vertices stay, the side is then within twice this of its samples.
        profile = np.where(meshed[side], heights[side], np.nan)
        locked[side] |= _douglas_peucker(profile, squares[side], side_error / 2)
    shaped = shape_surface(heights, settings)
    shaped.simplify(settings.limits._replace(error=error - GRID_MARGIN), locked[meshed])
    return np.concatenate([np.flatnonzero(meshed)[triangles_of(shaped.mesh)], loose])


def _loose_triangles(heights: Floats32, squares: Mask) -> Ints:
    """The grid's triangles at the edges of voids, outside the whole squares."""
    y, x = np.nonzero(~squares)
    width = heights.shape[1]
    corners = (y * width + x)[:, None] + [0, 1, width + 1, width]
    z = heights.flat[corners]
    rising, falling = np.abs(z[:, 2] - z[:, 0]), np.abs(z[:, 3] - z[:, 1])
    turned = np.isnan(rising) | (falling < rising)
    corners[turned] = np.roll(corners[turned], 1, axis=1)
    triangles = corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return np.asarray(triangles[np.isfinite(heights.flat[triangles]).all(axis=1)])


def _douglas_peucker(profile: Floats32, joined: Mask, tolerance: float) -> Mask:
    """The ends of each run of joined samples, and the points that Douglas and Peucker keep."""
    keep = np.zeros(len(profile), np.bool_)
    ends = np.flatnonzero(np.diff(joined, prepend=False, append=False))
    runs = list(zip(ends[::2], ends[1::2], strict=True))
    while runs:
        first, last = runs.pop()
        keep[[first, last]] = True
        line = np.linspace(profile[first], profile[last], last - first + 1)
        off = np.abs(profile[first : last + 1] - line)
        if off.max() > tolerance:
            runs += [(first, first + off.argmax()), (first + off.argmax(), last)]
    return keep
