"""Fits features to the terrain, surface model or points that are drawn in their place."""

import numpy as np
import shapely

from farfield.aliases import Array, Floats, Ints, Rows
from farfield.catalog.semantics.payload import AREA, OPENS, RIM, UNBOUNDED
from farfield.processing.semantics.ground_estimation import (
    CloudHeights,
    HeightSource,
    Sites,
    measure_sites,
)
from farfield.processing.semantics.proxies import Proxies, roof_pieces
from farfield.sources.buildings.batch import (
    BuildingBatch,
    Objects,
    Prisms,
    Triangles,
    normals,
    run_of,
)
from farfield.sources.buildings.footprints import outlines
from farfield.sources.buildings.grounding import FOUNDATION
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.polygons import grown, outline_of, polygons_of
from farfield.sources.buildings.roof_heights import Ground, with_roofs

LEAST_MARGIN = 1.0
"""Eaves overhang a surveyed footprint by about so much."""
BUILDING_COVER = 0.3
_BUILT = ("Building", "BuildingPart", "Model")
_SAMPLES_OF_MARGIN = 2.0
_AT_ONCE = 10_000
_LARGE_FACE = 2000
_UNDER_POINTS = 0.15
"""Where a cloud has points on the ground, they should show and not the floor."""


def fit_proxies(
    batch: BuildingBatch, heights: HeightSource | None, margin: float | None, notes: Notes
) -> Proxies:
    """Make proxies with absolute heights. One whose top is unknown is unbounded above."""
    objects = batch.objects
    count = len(objects.ids)
    site = Sites(
        np.zeros((count, 2)),
        np.full((count, 3), np.nan),
        np.full(count, np.nan),
        np.full(count, np.nan),
        np.zeros(count, np.bool_),
    )
    polygons = _footprints(batch) if heights else np.full(count, None)
    outlined = np.flatnonzero(shapely.area(polygons) > 0)
    built = np.isin(objects.types, _BUILT)
    cover = np.where(built, BUILDING_COVER, 0.6)
    if heights:
        # Each call reads a cloud whole.
        step = len(outlined) if isinstance(heights, CloudHeights) else _AT_ONCE
        for start in range(0, len(outlined), step or 1):
            rows = outlined[start : start + step]
            measured = measure_sites(polygons[rows], heights, cover[rows])
            for column, values in zip(site, measured, strict=True):
                column[rows] = values
    # Other features are buildings only if most of them stand out: some roads run under trees.
    others = ~built & np.isfinite(site.highest)
    if 2 * site.raised[others].sum() <= others.sum():
        site.raised[others] = False
    site.raised[~built & (objects.types != "Feature")] = False
    if isinstance(
        heights, CloudHeights
    ):  # what it has there may be all roof, with no ground to go by
        site.plane[built & ~site.raised] = site.lowest[built & ~site.raised] = np.nan
    if heights and batch.roofs:
        # A surface model or a cloud that shows the building tells its height better.
        level = np.where(site.raised, np.nan, site.plane[:, 0])
        under = Ground(level, site.lowest - FOUNDATION, np.fmax(level, 2 * level - site.lowest))
        batch = with_roofs(batch, under, 0.0, Notes())
        objects = batch.objects
    loose = np.isnan(objects.ground)
    ground = np.where(loose | site.raised, site.plane[:, 0], objects.ground)
    opens = site.raised & (not isinstance(heights, CloudHeights))
    spacing = heights.spacing if heights and opens.any() else 0.0
    margins = np.full(count, max(LEAST_MARGIN, _SAMPLES_OF_MARGIN * spacing))

    batch = _outgrown_blocks_as_prisms(batch, polygons, site, margins)
    prisms = batch.prisms
    owner = prisms.owner
    level = np.where(loose, ground, 0.0)[owner]
    stated = prisms.top + level
    area = np.zeros(count, np.bool_)
    area[owner] = ~built[owner] & np.isnan(prisms.top) & ~site.raised[owner]
    on_ground = loose[owner] & (prisms.bottom <= 0)
    bottom = np.where(on_ground, site.lowest[owner] - FOUNDATION, prisms.bottom + level)
    outgrown = on_ground & built[owner] & site.raised[owner]
    prisms = prisms._replace(
        bottom=np.where(np.isnan(bottom) | area[owner], -UNBOUNDED, bottom),
        top=np.where(np.isnan(stated) | outgrown, UNBOUNDED, np.minimum(stated, UNBOUNDED)),
    )
    top = site.highest.copy()
    np.fmax.at(top, owner, stated)
    corners = batch.triangles.corners.copy()
    lift = np.where(loose, np.nan_to_num(ground[objects.roots()]), 0.0)
    corners[..., 2] += lift[batch.triangles.owner, None]
    margins[area] = 0.0
    if margin is not None:
        margins[:] = margin

    triangles = batch.triangles._replace(corners=corners)
    stood = BuildingBatch(objects._replace(ground=ground), prisms, triangles)
    proxies = Proxies.of(stood, margins, AREA * area + OPENS * opens, top)
    shapeless = objects.ids[~np.isfinite(stood.bounds()[:, 0, 0])]
    notes.add("features with no geometry, left out", shapeless)
    if not site.raised.any():
        return proxies
    rows = np.flatnonzero(site.raised)
    wider = grown(polygons[rows], margins[rows], mitred=True)
    proxies = proxies._replace(floors=_floors(wider, rows, site, proxies.origin))
    if heights and not isinstance(heights, CloudHeights):
        return proxies._replace(rims=_rims(wider, rows, site, proxies.origin, heights))
    proxies.floors["corners"][..., 2] -= _UNDER_POINTS
    return proxies


def _footprints(batch: BuildingBatch) -> Array:
    """Each object's footprint polygon, from its own geometry; None if it has none."""
    parts, owner = _seen_from_above(batch.triangles)
    if len(batch.prisms.owner):
        parts = np.concatenate([parts, polygons_of(batch.prisms)])
    owner = np.concatenate([owner, batch.prisms.owner])
    order = np.argsort(owner, kind="stable")
    rows, starts, counts = np.unique(owner[order], return_index=True, return_counts=True)
    polygons = np.full(len(batch.objects.ids), None)
    polygons[rows] = parts[order[starts]]
    for row, start, count in np.column_stack([rows, starts, counts])[counts > 1].tolist():
        own = shapely.make_valid(parts[order[start : start + count]])
        # Snapping to a grid takes quadratic time along a very detailed outline.
        detailed = shapely.get_num_coordinates(own).max() > _LARGE_FACE
        polygons[row] = shapely.union_all(own, grid_size=None if detailed else 1e-3)
    return polygons


def _seen_from_above(triangles: Triangles) -> tuple[Array, Ints]:
    """Polygons for the triangles that are not upright, and the owner of each."""
    flat = np.abs(normals(triangles.corners)[:, 2]) > 1e-4
    wholes, owners = [], []
    # Overlaying so many slivers would take far longer than dropping the edges between them.
    for face in np.flatnonzero(np.bincount(triangles.face[flat]) > _LARGE_FACE):
        rows = np.flatnonzero(triangles.face == face)
        if whole := outline_of(triangles.corners[rows]):
            wholes.append(whole)
            owners.append(rows[0])
            flat[rows] = False
    parts = shapely.polygons(triangles.corners[flat][..., :2]) if flat.any() else []
    owner = np.append(triangles.owner[flat], triangles.owner[owners])
    return np.append(np.asarray(parts, object), wholes), owner


def _outgrown_blocks_as_prisms(
    batch: BuildingBatch, polygons: Array, site: Sites, margins: Floats
) -> BuildingBatch:
    """Replace flat-topped models that end under the measured roof by prisms with no top."""
    objects, triangles, bounds = batch.objects, batch.triangles, batch.bounds()
    normal, top = normals(triangles.corners), bounds[:, 1, 2]
    upright = np.abs(normal[:, 2]) / np.maximum(np.linalg.norm(normal, axis=1), 1e-12)
    sloped = np.bincount(triangles.owner, (upright > 0.1) & (upright < 0.98), len(top)) > 0
    outgrown = site.raised & ~sloped & (site.highest > top + margins) & ~np.isnan(objects.ground)
    outgrown &= np.isin(objects.types, _BUILT) & (top >= top[objects.roots()])
    if not len(rows := np.flatnonzero(outgrown)):
        return batch
    prisms = _outlined(polygons[rows], rows)
    prisms = prisms._replace(bottom=bounds[prisms.owner, 0, 2], top=prisms.top + np.nan)
    return batch._replace(
        prisms=Prisms.join([batch.prisms, prisms]),
        triangles=triangles.take(~outgrown[triangles.owner]),
    )


def _outlined(polygons: Array, rows: Ints) -> Prisms:
    prisms = outlines(polygons, lambda xyz: xyz, Objects.of([""] * len(rows)), Notes())
    return prisms._replace(owner=rows[prisms.owner])


def _floors(polygons: Array, rows: Ints, site: Sites, origin: Floats) -> Rows:
    """Ground to show under hidden buildings, on the plane of the ground around them."""
    floors = roof_pieces(_outlined(polygons, rows), origin)
    corners, owner = floors["corners"], floors["owner"][:, None]
    corners[..., 2] = site.ground_at(corners[..., :2] + origin[owner], owner)
    return floors


def _rims(polygons: Array, rows: Ints, site: Sites, origin: Floats, surface: HeightSource) -> Rows:
    """The wall from each floor up to where the surface model is cut."""
    rim = _outlined(shapely.segmentize(polygons, surface.spacing / 2), rows)
    owner, after = rim.owner[run_of(rim.first_point())], rim.following()
    ground = site.ground_at(rim.xy, owner)
    top = surface.at(rim.xy)[0]
    top = np.where(np.isnan(top), ground, top)
    # The terrain's triangles bulge past the samples at a step, and would leave a slit there.
    top = np.maximum(top, np.maximum(top[after], top[np.argsort(after)]))
    points = np.column_stack([rim.xy - origin[owner], ground])
    rims = np.zeros(len(owner), RIM)
    rims["ends"] = np.stack([points, points[after]], axis=1)
    rims["tops"], rims["owner"] = np.column_stack([top, top[after]]), owner
    return rims
