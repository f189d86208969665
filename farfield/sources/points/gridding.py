"""Grids a point cloud into a GeoTIFF, so that an `elevation` dataset can be read from lidar.

The grid keeps the cloud's own CRS and units; a geocentric cloud is gridded in its UTM zone. Cells
are anchored to whole multiples of their size, so the grids of neighbouring tiles line up.
"""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32, Ints, Mask
from farfield.atomic import atomic_path
from farfield.catalog.datasets.elevation import Elevation
from farfield.errors import FarfieldError
from farfield.folders import cache_folder
from farfield.sources import crs as systems
from farfield.sources import offsets
from farfield.sources.crs import UNITS
from farfield.sources.file_states import file_state
from farfield.sources.placement import Placement
from farfield.sources.placing import frames
from farfield.sources.placing.heights import vertical_crs
from farfield.sources.points import canopy, reader
from farfield.sources.points.base import CloudFile, FileSpan, PointBatch, corners
from farfield.sources.survey import Survey

NOTE_TAG = "FARFIELD_NOTE"
"""The GeoTIFF tag that holds a warning for the user, if there is one."""

_VERSION = 3
_GROUND_CLASSES = (2, 8, 9, 11)  # Ground, its key points, water and road surface.
_WIDEST_BRIDGE = 60.0
"""Metres. Ground is carried across a gap without any return, such as a canal, up to this width."""
_AUTOMATIC_CELLS, _MAX_CELLS = 1 << 24, 1 << 27
_METRES_PER_DEGREE = 111_320.0


class CanopyHeights(Elevation):
    """An elevation dataset of a cloud's plant heights above its ground."""

    above_ground: Literal[True] = True


class _CloudStats(NamedTuple):
    bounds: Floats
    sample: Floats
    classes: Ints
    """The number of returns in each class."""
    outliers: int = 0
    """The number of returns outside `bounds`, which the other fields leave out."""

    @property
    def returns(self) -> int:
        return int(self.classes.sum())

    @property
    def ground_returns(self) -> int:
        return int(self.classes[list(_GROUND_CLASSES)].sum())


class _HeightGrid(NamedTuple):
    west: float
    north: float
    cell: float
    shape: tuple[int, int]

    def cells_of(self, xyz: Floats) -> Ints:
        row = ((self.north - xyz[:, 1]) / self.cell).astype(np.intp).clip(0, self.shape[0] - 1)
        column = ((xyz[:, 0] - self.west) / self.cell).astype(np.intp).clip(0, self.shape[1] - 1)
        return np.asarray(row * self.shape[1] + column)


class _InZone(CloudFile):
    """A cloud in a 3D frame, read as map coordinates."""

    def __init__(self, cloud: CloudFile, zone: str, placement: Placement) -> None:
        super().__init__(cloud.path, ())
        self.count, self.crs = cloud.count, zone
        self._cloud, self._placement = cloud, placement

    def spans(self) -> list[FileSpan]:
        return self._cloud.spans()

    def probes(self) -> list[FileSpan]:
        return self._cloud.probes()

    def _decode(self, span: FileSpan) -> PointBatch:
        batch = self._cloud.read(span)
        return batch._replace(xyz=self._placement.apply(batch.xyz))


def as_its_cloud_states(dataset: Elevation, path: Path, grid: Survey) -> Survey:
    """The survey of a cloud's grid, with what the cloud states about its place."""
    cloud = reader.survey(dataset, path)
    return replace(
        cloud,
        bounds=grid.bounds,
        heights=grid.heights,
        details=grid.details,
        warnings=grid.warnings,
        revisions=(*cloud.revisions, *grid.revisions),
    )


def is_cloud(path: Path) -> bool:
    suffixes = (".las", ".laz", ".ply", ".xyz", ".pts", ".csv")
    return path.suffix.lower() in suffixes or (path.is_file() and bool(reader.signature(path)))


def gridded(dataset: Elevation, path: Path) -> Path:
    """The cloud as a GeoTIFF of heights, which is kept in the cache until the cloud changes."""
    surface = "canopy" if isinstance(dataset, CanopyHeights) else dataset.returns
    placing = dataset.crs, dataset.xy_unit, dataset.offset, offsets.beside(path)
    settings = _VERSION, surface, dataset.resolution, placing
    name = hashlib.sha256(repr((path.resolve(), settings)).encode()).hexdigest()[:24]
    state = hashlib.sha256(repr(file_state(path)).encode()).hexdigest()[:16]
    target = cache_folder() / "grids" / f"{name}-{state}.tif"
    if not target.exists():
        cloud = _on_a_map(dataset, path)
        target.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(target) as temporary:
            _write(temporary, *_rasterise(dataset, cloud))
        for outdated in set(target.parent.glob(f"{name}-*.tif")) - {target}:
            outdated.unlink(missing_ok=True)
    return target


def _on_a_map(dataset: Elevation, path: Path) -> CloudFile:
    cloud, survey = reader.open_cloud(dataset, path), reader.survey(dataset, path)
    if survey.bounds:
        offset, _ = frames.offset_of(dataset, survey, survey.bounds)
        if frame := frames.frame_of(dataset, survey, survey.bounds, offset):
            return _InZone(cloud, *frame.in_zone())
    vertical, _ = vertical_crs(dataset, survey)
    cloud.crs, cloud.z_unit = survey.crs, survey.z_unit or (vertical and vertical.unit)
    return cloud


def _rasterise(dataset: Elevation, cloud: CloudFile) -> tuple[_HeightGrid, Floats32, str]:
    stats = _inlier_stats(cloud)
    if stats is None:
        return _HeightGrid(0.0, 1.0, 1.0, (1, 1)), np.full((1, 1), np.nan, np.float32), ""
    notes = [f"points far from all others, left out: {stats.outliers:,}"] * bool(stats.outliers)
    ground = dataset.returns == "ground" and stats.ground_returns > 0
    metres = _metres_per_unit(dataset, cloud)
    if isinstance(dataset, CanopyHeights) and ground:
        return *_canopy(cloud, stats, metres), "; ".join(notes)
    if isinstance(dataset, CanopyHeights):
        if abs(np.percentile(stats.sample[:, 2], 1)) > 3:
            raise cloud.problem("no point is classed as ground, so plants cannot be measured")
        notes.append("no point is classed as ground, so its heights are taken as above the ground")
    elif dataset.returns == "ground" and not ground:
        notes.append('no point is classed as ground, so `returns = "highest"` is used')
    count = stats.ground_returns if ground else stats.returns
    grid = _cell_grid(cloud, stats, count, dataset.resolution, metres)
    heights, covered = _accumulate(cloud, stats, grid, "ground" if ground else "highest")
    bridge = max(_WIDEST_BRIDGE / metres / grid.cell, 3.0) if ground else 3.0
    heights = np.where(_closed(covered, bridge / 2), _interpolated(heights), np.float32("nan"))
    return grid, heights, "; ".join(notes)


def _canopy(cloud: CloudFile, stats: _CloudStats, metres: float) -> tuple[_HeightGrid, Floats32]:
    grid = _cell_grid(cloud, stats, stats.returns, None, metres)
    if grid.cell * metres < 1:  # Trees are found at no finer step.
        grid = _cell_grid(cloud, stats, stats.returns, 1.0, metres)
    ground, covered = _accumulate(cloud, stats, grid, "ground")
    returns = canopy.Returns.none(ground.size)
    for batch in _batches(cloud, stats.bounds if stats.outliers else None):
        returns.add(batch, grid.cells_of(batch.xyz), stats.classes)
    z_unit = cloud.z_unit or (1.0 if metres == _METRES_PER_DEGREE else metres)
    heights = canopy.above_ground(
        returns, _interpolated(ground), stats.classes, grid.cell * metres, z_unit
    )
    return grid, np.where(_closed(covered, 1.5), _interpolated(heights), np.float32("nan"))


def _is_ground(batch: PointBatch) -> Mask:
    return np.isin(batch.classes, _GROUND_CLASSES)


def _batches(cloud: CloudFile, within: Floats | None) -> Iterator[PointBatch]:
    for span in cloud.spans():
        batch = cloud.read(span)
        if within is not None:
            inside = (batch.xyz[:, :2] >= within[0, :2]) & (batch.xyz[:, :2] <= within[1, :2])
            batch = batch.where(inside[:, 0] & inside[:, 1])
        if len(batch.xyz):
            yield batch


def _inlier_stats(cloud: CloudFile) -> _CloudStats | None:
    """Statistics without outliers, such as a point at 0, 0, which would make the grid coarse."""
    if (whole := _stats(cloud, None)) is None:
        return None
    low, high = np.quantile(whole.sample[:, :2], [0.001, 0.999], axis=0, method="nearest")
    size = (high - low).max()
    if not 0 < 8 * size < np.ptp(whole.bounds[:, :2], axis=0).max():
        return whole
    near = _stats(cloud, np.array([low - size, high + size])) or whole
    return near._replace(outliers=whole.returns - near.returns)


def _stats(cloud: CloudFile, within: Floats | None) -> _CloudStats | None:
    boxes, sample, classes = [], [], np.zeros(256, np.int64)
    for batch in _batches(cloud, within):
        boxes.append(corners(batch.xyz))
        sample.append(batch.xyz[:: cloud.count // 200_000 + 1].copy())
        classes += np.bincount(batch.classes, minlength=256)
    if not boxes:
        return None
    return _CloudStats(corners(np.concatenate(boxes)), np.concatenate(sample), classes)


def _metres_per_unit(dataset: Elevation, cloud: CloudFile) -> float:
    if dataset.xy_unit:
        return UNITS[dataset.xy_unit]
    try:
        crs = systems.parse(dataset.crs or cloud.crs or "")
    except FarfieldError:
        return 1.0
    return _METRES_PER_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor


def _cell_grid(
    cloud: CloudFile, stats: _CloudStats, count: int, declared: float | None, metres: float
) -> _HeightGrid:
    low, high = stats.bounds[:, :2]
    anchor = np.zeros(2)
    if declared:
        cell = declared / metres
    elif step := _regular_step(stats):
        cell, anchor = step, low - step / 2
    else:
        area = max(float(np.prod(high - low)), float(max(high - low)) ** 2 / count)
        spacing = math.sqrt(area * _occupied_share(stats) / count)
        # About three returns a cell leave few cells empty.
        wanted = max(1.25 * spacing, math.sqrt(area / _AUTOMATIC_CELLS)) * metres
        cell = 2.0 ** math.ceil(math.log2(wanted or 1.0)) / metres
    first, last = np.floor((low - anchor) / cell), np.floor((high - anchor) / cell)
    columns, rows = (int(extent) for extent in last - first + 1)
    if columns * rows > _MAX_CELLS:
        raise cloud.problem(
            f"its grid would be {columns:,} x {rows:,}; declare a larger `resolution`"
        )
    west, north = anchor[0] + first[0] * cell, anchor[1] + (last[1] + 1) * cell
    return _HeightGrid(float(west), float(north), cell, (rows, columns))


def _regular_step(stats: _CloudStats) -> float | None:
    """The spacing of points that are the nodes of a square grid already, as many XYZ files are."""
    offsets = stats.sample[:, :2] - stats.bounds[0, :2]
    gaps = np.concatenate([np.diff(np.unique(axis)) for axis in offsets.T])
    if not len(gaps):
        return None
    extent = stats.bounds[1, :2] - stats.bounds[0, :2]
    step = float(extent.max() / round(extent.max() / gaps.min()))
    on_nodes = np.abs(offsets / step - np.round(offsets / step)).max() < 0.01
    nodes = np.prod(extent / step + 1)
    return step if on_nodes and 0.25 * nodes <= stats.returns <= 1.01 * nodes else None


def _occupied_share(stats: _CloudStats) -> float:
    """How much of its bounding box the cloud covers."""
    bins = max(round(math.sqrt(len(stats.sample) / 16)), 1)
    counts = np.histogram2d(stats.sample[:, 0], stats.sample[:, 1], bins)[0]
    return float(np.mean(counts > 0))


def _accumulate(
    cloud: CloudFile, stats: _CloudStats, grid: _HeightGrid, returns: Literal["ground", "highest"]
) -> tuple[Floats32, Mask]:
    """Each cell's mean ground height or highest return, and whether it has any return."""
    size = math.prod(grid.shape)
    covered, counts = np.zeros(size, bool), np.zeros(size, np.float32)
    values = np.zeros(size) if returns == "ground" else np.full(size, -np.inf)
    for batch in _batches(cloud, stats.bounds if stats.outliers else None):
        index, z = grid.cells_of(batch.xyz), batch.xyz[:, 2]
        covered[index] = True
        if returns == "ground":
            ground = _is_ground(batch)
            np.add.at(values, index[ground], z[ground])
            np.add.at(counts, index[ground], np.float32(1))
        else:
            np.maximum.at(values, index, z)
            counts[index] = 1
    heights = np.full(size, np.nan, np.float32)
    np.divide(values, counts, out=heights, where=counts > 0)
    return heights.reshape(grid.shape), covered.reshape(grid.shape)


def _closed(covered: Mask, radius: float) -> Mask:
    """Morphological closing of the covered cells with a square of this radius."""
    from scipy import ndimage

    width = 2 * int(radius) + 1
    grown = ndimage.maximum_filter(covered, width, mode="nearest")
    return np.asarray(ndimage.minimum_filter(grown, width, mode="nearest"))


def _interpolated(heights: Floats32) -> Floats32:
    """Fill empty cells by Laplace interpolation: start from a coarser grid, then relax."""
    from scipy import ndimage

    empty = np.isnan(heights)
    if not empty.any():
        return heights
    rows, columns = heights.shape
    even = np.pad(heights, ((0, rows % 2), (0, columns % 2)), constant_values=np.nan)
    quarters = [even[row::2, column::2] for row in (0, 1) for column in (0, 1)]
    with np.errstate(invalid="ignore"):
        coarse = np.nansum(quarters, axis=0) / (~np.isnan(quarters)).sum(axis=0, dtype=np.float32)
    guess = _interpolated(coarse).repeat(2, axis=0).repeat(2, axis=1)[:rows, :columns]
    filled = np.where(empty, guess, heights)
    for _ in range(12):
        np.copyto(filled, ndimage.uniform_filter(filled, 3, mode="nearest"), where=empty)
    return filled


def _write(target: Path, grid: _HeightGrid, heights: Floats32, note: str) -> None:
    import rasterio

    with rasterio.open(
        target,
        "w",
        driver="GTiff",
        width=grid.shape[1],
        height=grid.shape[0],
        count=1,
        dtype="float32",
        nodata=np.nan,
        transform=rasterio.Affine(grid.cell, 0, grid.west, 0, -grid.cell, grid.north),
        tiled=True,
        compress="deflate",
        predictor=3,
    ) as raster:
        raster.write(heights, 1)
        raster.update_tags(**{NOTE_TAG: note})
