"""Places footprints on the terrain, and gives a height to those that have none."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import shapely

from farfield.aliases import Floats, Ints, Mask
from farfield.catalog.datasets.buildings import Buildings
from farfield.sources.buildings.batch import BuildingBatch, Prisms, run_of, starts_of
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.polygons import polygons_of
from farfield.sources.buildings.roof_heights import Ground, with_roofs
from farfield.sources.raster.ground_around import GroundAround

HeightSampler = Callable[[Floats], Floats]
"""Heights at rows of x and y; NaN where there is no data."""

FOUNDATION = 1.5
"""How far walls reach below their lowest ground, so that coarser terrain opens no gap."""

NO_HEIGHT = "footprints with no height"

_IN_A_VOID = (
    "buildings in voids of the terrain (`fill_voids` closes those), stood on the ground around"
)
_ALTITUDES = (
    "footprints whose `height` looks like an altitude, but counts from the ground "
    "(name another column, or use `storeys`, `surface` or `footprint_z`)"
)
_USUAL_HEIGHT = 50.0
"""Metres that most buildings of any town stay below."""
_SPACING = 4.0
_LOWEST = 1.0
_ROOF_PERCENTILE = 0.7
_ROOF_GRID = 8


class GroundSampler(Protocol):
    """A `HeightSampler` that can also look out of its voids."""

    def __call__(self, xy: Floats) -> Floats: ...

    def around(self, xy: Floats) -> GroundAround: ...


def place_on_ground(
    batch: BuildingBatch,
    dataset: Buildings,
    notes: Notes,
    ground: GroundSampler | None = None,
    surface: HeightSampler | None = None,
    foundation: float = FOUNDATION,
) -> BuildingBatch:
    """The batch with absolute heights everywhere. With no `ground`, the ground is at 0.

    A height counts from the mean ground along the outline; walls reach below the lowest.
    """
    under = None
    if ground is not None and np.isnan(batch.objects.ground).any():
        under = _ground_under(batch, ground, foundation, notes)
    batch = with_roofs(batch, under, dataset.default_height, notes)
    objects, prisms, triangles = batch.objects, batch.prisms, batch.triangles
    loose = np.isnan(objects.ground)
    level, lowest, highest = under or np.zeros((3, len(loose)))
    level, lowest, highest = (np.where(loose, z, objects.ground) for z in (level, lowest, highest))

    owner = prisms.owner
    unknown = np.isnan(prisms.top)
    stated = np.flatnonzero(loose[owner] & ~unknown)
    if _are_altitudes(prisms.top[stated], level[owner[stated]]):
        notes.add(_ALTITUDES, objects.ids[np.unique(owner[stated])])
    top = prisms.top + np.where(loose, level, 0.0)[owner]
    if surface is not None and unknown.any():
        measured = _roof_heights(prisms.take(np.flatnonzero(unknown)), surface)
        top[unknown] = measured + (level[owner[unknown]] if dataset.surface_above_ground else 0.0)
    unknown = np.isnan(top)
    cause = f"{NO_HEIGHT}, given `default_height` ({dataset.default_height:g} m)"
    notes.add(cause, objects.ids[np.unique(owner[unknown])])
    top[unknown] = level[owner[unknown]] + dataset.default_height
    buried = top <= highest[owner]
    top[buried] = highest[owner[buried]] + _LOWEST
    bottom = np.where(prisms.bottom > 0, prisms.bottom + level[owner], lowest[owner])
    prisms = prisms._replace(bottom=np.where(loose[owner], bottom, prisms.bottom), top=top)

    if loose[triangles.owner].any():
        corners = triangles.corners.copy()
        corners[..., 2] += np.where(loose, level, 0.0)[triangles.owner, None]
        triangles = triangles._replace(corners=corners)
    return BuildingBatch(objects._replace(ground=level), prisms, triangles, batch.textures)


def _are_altitudes(heights: Floats, ground: Floats) -> bool:
    """Whether the heights are each a little more than the altitude of high ground."""
    if len(heights) < 2 or np.median(ground) < _USUAL_HEIGHT:
        return False
    return bool(np.mean(heights > ground) > 0.9 and np.median(heights - ground) < _USUAL_HEIGHT)


def _ground_under(
    batch: BuildingBatch, terrain: GroundSampler, foundation: float, notes: Notes
) -> Ground:
    objects, count, root = batch.objects, len(batch.objects.ids), batch.objects.roots()
    loose = np.isnan(objects.ground)
    xy, owner = _along_outlines(batch.prisms)
    models = np.flatnonzero(loose & (np.bincount(batch.triangles.owner, minlength=count) > 0))
    if len(models):
        # The parts of one model rise together, by the ground at its middle.
        middle = batch.bounds()[root[models], :, :2].mean(axis=1)
        xy, owner = np.concatenate([xy, middle]), np.concatenate([owner, models])
    group = root if batch.shared_ground else np.arange(count)
    level, lowest, highest = _statistics(terrain(xy), group[owner], count)
    outside = np.isnan(level) & loose & (np.bincount(group[owner], minlength=count) > 0)
    if len(rows := np.flatnonzero(outside)):
        corners = batch.bounds()[root[rows]][:, [(0, 0), (1, 0), (1, 1), (0, 1)], (0, 1)]
        around = terrain.around(corners.reshape(-1, 2))
        found = _statistics(around.nearby(), np.repeat(np.arange(len(rows)), 4), len(rows))
        level[rows], lowest[rows], highest[rows] = found
        notes.add(_IN_A_VOID, objects.ids[outside & np.isfinite(level)])
    outside &= np.isnan(level)
    notes.add("buildings off the terrain, stood at their neighbours' level", objects.ids[outside])
    if outside.any():
        _copy_nearest_level(batch, outside, level)
    level = np.nan_to_num(level)
    lowest, highest = np.fmin(lowest, level) - foundation, np.fmax(highest, level)
    return Ground(level[group], lowest[group], highest[group])


def _along_outlines(prisms: Prisms) -> tuple[Floats, Ints]:
    step = prisms.xy[prisms.following()] - prisms.xy
    counts = np.clip(np.ceil(np.hypot(*step.T) / _SPACING), 1, 256).astype(np.int64)
    starts = starts_of(counts)
    edge = run_of(starts)
    along = (np.arange(len(edge)) - starts[edge]) / counts[edge]
    owner = prisms.owner[run_of(prisms.first_point())]
    return prisms.xy[edge] + step[edge] * along[:, None], owner[edge]


def _statistics(z: Floats, owner: Ints, count: int) -> tuple[Floats, Floats, Floats]:
    known = np.isfinite(z)
    z, owner = z[known].astype(np.float64), owner[known]
    lowest, highest = np.full((2, count), np.nan)
    np.fmin.at(lowest, owner, z)
    np.fmax.at(highest, owner, z)
    samples = np.bincount(owner, minlength=count)
    mean = np.bincount(owner, z, count) / np.where(samples > 0, samples, np.nan)
    return mean, lowest, highest


def _copy_nearest_level(batch: BuildingBatch, outside: Mask, level: Floats) -> None:
    from scipy.spatial import KDTree

    known = np.isfinite(level)
    if known.any():
        bounds = batch.bounds()
        middle = bounds[known | outside, :, :2].mean(axis=1)
        among = known[known | outside]
        level[outside] = level[known][KDTree(middle[among]).query(middle[~among])[1]]


def _roof_heights(prisms: Prisms, surface: HeightSampler) -> Floats:
    """A percentile of the surface inside each footprint, which ignores chimneys and eaves."""
    polygons = polygons_of(prisms)
    bounds = shapely.bounds(polygons)
    steps = (np.mgrid[:_ROOF_GRID, :_ROOF_GRID].reshape(2, -1).T + 0.5) / _ROOF_GRID
    xy = bounds[:, None, :2] + steps * (bounds[:, None, 2:] - bounds[:, None, :2])
    xy[:, 0] = shapely.get_coordinates(shapely.point_on_surface(polygons))
    shapely.prepare(polygons)
    inside = shapely.contains_xy(polygons[:, None], xy[..., 0], xy[..., 1])
    z = np.full(inside.shape, np.nan)
    z[inside] = surface(xy[inside])
    z.sort(axis=1)
    rank = np.round((np.isfinite(z).sum(axis=1) - 1) * _ROOF_PERCENTILE).astype(np.int64)
    return np.asarray(z[np.arange(len(z)), rank])
