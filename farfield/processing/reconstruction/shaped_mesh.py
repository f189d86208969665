"""Regularises the roofs, detects the facades, and makes the mesh with its shape map."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from farfield.aliases import Floats, Floats32, Ints32, Mask
from farfield.processing.reconstruction.oriented_points import estimate_slopes, facade_points
from farfield.processing.reconstruction.primitives import PLANE, heights_on
from farfield.processing.reconstruction.ransac import detect_shapes
from farfield.processing.reconstruction.roof_detection import NO_BUILDING, UNSHAPED, Roofs
from farfield.processing.reconstruction.settings import STEP, FitSettings
from farfield.processing.reconstruction.simplification import half_edges
from farfield.processing.reconstruction.simplification.edge_collapse import (
    CollapseLimits,
    Simplifier,
)
from farfield.processing.reconstruction.simplification.half_edges import HalfEdgeMesh
from farfield.processing.reconstruction.simplification.shape_map import ShapeMap, shape_map

CURVE_TOLERANCE = 0.75
"""Borders do not pin a curved shape down, so its samples keep a bound of their own."""


class ShapePoints(NamedTuple):
    points: Floats
    """As `shape_map` takes them."""
    shapes: Floats
    first_facade: int


class ShapedMesh(NamedTuple):
    mesh: HalfEdgeMesh
    shape_map: ShapeMap
    tolerances: Floats32

    def simplify(self, limits: CollapseLimits, locked: Mask | None = None) -> Simplifier:
        tolerances = self.tolerances if limits.constraints else None
        simplifier = Simplifier(self.mesh, self.shape_map, limits, locked, tolerances)
        simplifier.simplify()
        return simplifier


def regularise_roofs(
    heights: Floats32, roofs: Roofs, settings: FitSettings
) -> tuple[Floats32, Roofs]:
    """Project samples onto their shapes, which also absorb details too small to be a shape."""
    labels = roofs.labels
    if not (labels >= 0).any():
        return heights, roofs
    distance, nearest = ndimage.distance_transform_edt(labels < 0, return_indices=True)
    reach = settings.roofs.area**0.5 * 0.75
    # Whatever is wider than that keeps its measured heights, up to its rim.
    wide = (labels == UNSHAPED) & (distance > reach)
    kept = ndimage.binary_dilation(wide, iterations=max(int(reach), 1), mask=labels == UNSHAPED)
    absorbed = (labels == UNSHAPED) & ~(kept & np.isfinite(heights))
    labels = _remove_strands(np.where(absorbed, labels[tuple(nearest)], labels))
    ideal = heights_on(labels, roofs.shapes)
    # A steep plane must not shoot past the heights around it.
    beside = heights[tuple(nearest)]
    known = np.where((roofs.labels != NO_BUILDING) & np.isfinite(heights), heights, beside)
    low, high = ndimage.minimum_filter(known, 3), ndimage.maximum_filter(known, 3)
    ideal = np.clip(ideal, np.fmin(low, beside) - 1, np.fmax(high, beside) + 1)
    return np.where(np.isfinite(ideal), ideal, heights), Roofs(labels, roofs.shapes)


def _remove_strands(labels: Ints32) -> Ints32:
    """Give strands one sample wide, which hold no triangle, to the shape beside them."""
    a, b, c, d = labels[:-1, :-1], labels[1:, :-1], labels[:-1, 1:], labels[1:, 1:]
    firm = half_edges.samples_of((a == b) & (a == c) & (a == d) & (a != NO_BUILDING))
    if not firm.any():
        return labels
    nearest = ndimage.distance_transform_edt(~firm, return_distances=False, return_indices=True)
    return np.where(labels == NO_BUILDING, labels, labels[tuple(nearest)])


def with_facades(heights: Floats32, roofs: Roofs, settings: FitSettings) -> ShapePoints:
    """Detect the facades. Beside the roofs, `heights` must be the ground's."""
    labels, shapes = roofs
    covered = labels != NO_BUILDING
    slopes, _ = estimate_slopes(np.where(covered, heights, np.float32(np.nan)))
    planar = np.append(shapes[:, 0] == PLANE, False)[np.maximum(labels, -1)]
    normals = shapes[labels[planar], 4:7]
    slopes[planar] = -normals[:, :2] / normals[:, 2:]
    cloud, spans = facade_points(heights, slopes, covered, STEP)
    facades, walls = detect_shapes(cloud, settings.facades)
    columns = np.column_stack([cloud.points[:, :2], spans, facades + len(shapes)])[facades >= 0]
    points = np.concatenate([labelled_points(heights, labels), columns])
    return ShapePoints(points, np.concatenate([shapes, walls]), len(shapes))


def labelled_points(heights: Floats32, labels: Ints32) -> Floats:
    y, x = np.nonzero(labels >= 0)
    return np.column_stack([x, y, heights[y, x], heights[y, x], labels[y, x]])


def shape_mesh(
    heights: Floats32, squares: Mask, found: ShapePoints, settings: FitSettings
) -> ShapedMesh:
    """Triangulate `squares`, and write their shape map."""
    mesh, vertices = half_edges.grid_mesh(heights, squares)
    sets = shape_map(heights, vertices, found.points, settings.limits.epsilon)
    curved = np.append(found.shapes[:, 0] > PLANE, False)[sets].any(axis=1)
    tolerances = np.where(curved, CURVE_TOLERANCE * settings.facades.distance, np.inf)
    shapes = ShapeMap(sets, found.shapes, found.first_facade)
    return ShapedMesh(mesh, shapes, tolerances.astype(np.float32))
