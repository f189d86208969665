"""Estimates the ground plane and the height of what stands on it, in and around footprints."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import shapely

from farfield.aliases import Array, Floats, Ints, Mask
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.model import Dataset
from farfield.sources.points.reader import open_cloud
from farfield.sources.raster import mosaic
from farfield.sources.raster.ground_around import GroundAround
from farfield.sources.survey import Source

_RINGS = np.array([2.0, 4.5, 9.0, 16.0, 28.0])
"""Metres out from the outline. In a dense town the nearest ground is past the neighbours."""
REACH = float(_RINGS[-1]) + 2.0
_DIRECTIONS = 16
_GRID = 6
_BANDS = (20.0, 8.0, 5.0, 3.0, 3.0, 2.0, 2.0, 1.5, 1.0, 1.0, 0.6, 0.6, 0.4)
"""How far above the plane a sample still counts, step by step. The wide ones find a slope."""
_LOWEST_BUILDING = 1.6
_COARSEST_SURFACE_MODEL = 5.0


@dataclass(frozen=True)
class DemHeights:
    dataset: Elevation
    sources: tuple[Source, ...]
    grid: mosaic.SampleGrid

    @property
    def spacing(self) -> float:
        return max(self.grid.dx, self.grid.dy)

    def at(self, xy: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest height at each place; NaN where there is none."""
        z = mosaic.heights_at(self.dataset, self.sources, self.grid, xy[..., 0], xy[..., 1])
        return z, z

    def around(self, xy: Floats) -> GroundAround:
        return GroundAround.of(self.dataset, self.sources, self.grid, xy)


@dataclass(frozen=True)
class CloudHeights:
    dataset: Dataset
    sources: tuple[Source, ...]
    spacing: float = 1.0

    def at(self, xy: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest point in the cell of each place, by one pass over all."""
        wanted, cell = np.unique(self._cells(xy).ravel(), return_inverse=True)
        low, high = np.full((2, len(wanted)), np.nan)
        for source in self.sources:
            cloud = open_cloud(self.dataset, source.path)
            for span in cloud.spans():
                xyz = source.placement.apply(cloud.read(span).xyz)
                keys = self._cells(xyz[:, :2])
                found = np.minimum(np.searchsorted(wanted, keys), len(wanted) - 1)
                asked = wanted[found] == keys
                np.fmin.at(low, found[asked], xyz[asked, 2])
                np.fmax.at(high, found[asked], xyz[asked, 2])
        return low[cell].reshape(xy.shape[:-1]), high[cell].reshape(xy.shape[:-1])

    def _cells(self, xy: Floats) -> Ints:
        cells = np.floor(np.nan_to_num(xy, posinf=0, neginf=0) / self.spacing).astype(np.int64)
        return np.asarray((cells[..., 1] << 32) + cells[..., 0])


class HeightSource(Protocol):
    @property
    def spacing(self) -> float: ...

    def at(self, xy: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest height at each place; NaN where there is none."""


class Sites(NamedTuple):
    """One row for each footprint. Heights are NaN where there is no data."""

    middle: Floats
    plane: Floats
    """The ground's height at the middle, and its rise to the east and to the north."""
    lowest: Floats
    """Of the ground."""
    highest: Floats
    """Of all that is inside."""
    raised: Mask
    """Whether the heights include the feature itself, as those of a surface model do."""

    def ground_at(self, xy: Floats, rows: Ints) -> Floats:
        rise = ((xy - self.middle[rows]) * self.plane[rows, 1:]).sum(axis=-1)
        return np.asarray(self.plane[rows, 0] + rise)


def measure_sites(polygons: Array, heights: HeightSource, cover: Floats | float) -> Sites:
    """Measure footprints. One is raised if the share `cover` of it stands above the ground."""
    box = shapely.bounds(polygons)
    middle = (box[:, :2] + box[:, 2:]) / 2
    inner = _points_inside(polygons, box)
    fine = heights.spacing <= _COARSEST_SURFACE_MODEL
    around = _points_around(polygons, _RINGS if fine else np.zeros(1))
    lows, highs = heights.at(np.concatenate([inner, around], axis=1))
    inside, outside = np.split(lows, [inner.shape[1]], axis=1)
    highest = np.fmax.reduce(highs[:, : inner.shape[1]], axis=1)
    plane = np.column_stack([_quantile(inside, 0.5), np.zeros((len(box), 2))])
    lowest = np.fmin.reduce(lows[:, : inner.shape[1] + _DIRECTIONS], axis=1)
    raised = np.zeros(len(box), np.bool_)
    if fine:
        beneath = _lower_planes(around - middle[:, None], outside)
        expected = beneath[:, :1] + ((inner - middle[:, None]) * beneath[:, None, 1:]).sum(axis=2)
        above = _quantile(inside - expected, 1 - cover)
        raised = above > _LOWEST_BUILDING
        # A hilltop rises above its surroundings too, but not in a step beside its outline.
        near = outside[:, :_DIRECTIONS]
        offsets = around[:, :_DIRECTIONS] - middle[:, None]
        beside = beneath[:, :1] + (offsets * beneath[:, None, 1:]).sum(axis=2)
        stepped = np.fmin.reduce(near - beside, axis=1) < 0.25 * above
        across = (near + np.roll(near, _DIRECTIONS // 2, axis=1)) / 2  # the same on any slope
        stepped &= np.fmin.reduce(across, axis=1) < plane[:, 0] - _LOWEST_BUILDING / 2
        raised &= (stepped & raised).sum() >= 0.4 * raised.sum()
        plane = np.where((raised | np.isnan(plane[:, 0]))[:, None], beneath, plane)
        fall = (np.abs(plane[:, 1:]) * (box[:, 2:] - middle)).sum(axis=1)
        lowest = np.fmin(lowest, plane[:, 0] - fall)
    if isinstance(heights, DemHeights) and (void := np.isnan(inside).all(axis=1)).any():
        corners = box[void][:, [(0, 1), (2, 1), (2, 3), (0, 3)]].reshape(-1, 2)
        z = heights.around(corners).nearby().reshape(-1, 4)
        # Rings that reach the ground on one side only say little about its slope.
        lost = np.isnan(plane[void, 0]) | (np.isnan(outside[void]).mean(axis=1) > 0.5)
        rows, z = np.flatnonzero(void)[lost], z[lost]
        rows, z = (values[np.isfinite(z).all(axis=1)] for values in (rows, z))
        plane[rows] = z.mean(axis=1)[:, None] * (1, 0, 0)
        lowest[rows] = z.min(axis=1)
    return Sites(middle, plane, lowest, highest, raised)


def _points_inside(polygons: Array, box: Floats) -> Floats:
    steps = (np.mgrid[:_GRID, :_GRID].reshape(2, -1).T + 0.5) / _GRID
    xy = box[:, None, :2] + steps * (box[:, None, 2:] - box[:, None, :2])
    shapely.prepare(polygons)
    inside = shapely.contains_xy(polygons[:, None], xy[..., 0], xy[..., 1])
    shapely.destroy_prepared(polygons)
    xy[~inside] = np.nan
    xy[:, 0] = shapely.get_coordinates(shapely.point_on_surface(polygons))
    return np.asarray(xy)


def _points_around(polygons: Array, distances: Floats) -> Floats:
    """Sample points in rings, out from the corner that lies farthest in each direction."""
    xy, owner = shapely.get_coordinates(polygons, return_index=True)
    starts = np.searchsorted(owner, np.arange(len(polygons)))
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False) + 0.1
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    farthest = np.empty((len(polygons), _DIRECTIONS, 2))
    for index, direction in enumerate(directions):
        along = xy[:, 0] * direction[0] + xy[:, 1] * direction[1]
        extreme = along == np.maximum.reduceat(along, starts)[owner]
        farthest[owner[extreme], index] = xy[extreme]
    rings = farthest[:, None] + distances[:, None, None] * directions
    return np.asarray(rings.reshape(len(polygons), -1, 2))


def _quantile(values: Floats, share: Floats | float) -> Floats:
    rank = np.round((np.isfinite(values).sum(axis=1) - 1) * share).astype(np.int64)
    return np.asarray(np.sort(values, axis=1)[np.arange(len(values)), rank])


def _lower_planes(offsets: Floats, z: Floats) -> Floats:
    """Robustly fit a plane to each row's low samples: roofs, trees and cars are above it."""
    start = _quantile(z, 0.15)
    known = np.isfinite(z)
    z = np.where(known, z - start[:, None], 0.0)
    terms = np.concatenate([np.ones((*z.shape, 1)), offsets], axis=2)
    nearness = np.repeat(_RINGS**-0.7, _DIRECTIONS) * known
    plane = np.zeros((len(z), 3, 1))
    for band in _BANDS:
        above = z - (terms @ plane)[..., 0]
        weight = nearness * np.where(
            above > 0, np.exp(-((above / band) ** 2)), 1 / (1 - 0.3 * np.minimum(above, 0))
        )
        weighted = (terms * weight[..., None]).transpose(0, 2, 1)
        # Ground that is seen on one side only must not tilt the plane.
        stiffness = np.diag([1e-6, 12.0, 12.0])
        plane = np.linalg.solve(weighted @ terms + stiffness, weighted @ z[..., None])
    plane[:, 0, 0] += start
    return plane[..., 0]
