"""`farfield.volume`: what lies above and below a base within an area, as cut and fill.

Each cell of a grid has one sample at a random place in it. Samples at the centres would miss or
double a whole row of cells along every wall that runs with the grid.
"""

import logging
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely

from farfield.aliases import Json, PathLike
from farfield.analysis.bases import RIM, Base, SurfaceOverBase, checked_base, only_objects
from farfield.analysis.grid import CellGrid, box_text, check_resolution, extent_of, grid_for
from farfield.analysis.probe import HeightProbe
from farfield.analysis.raster import AnalysisRaster, Answer, Quantity
from farfield.analysis.subject import Subject
from farfield.analysis.tiling import OnProgress, completed
from farfield.catalog.legend import round_range
from farfield.catalog.problems import quoted
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.layout.scale_bar import round_length
from farfield.sources.vector.areas import NamedArea, read_areas

if TYPE_CHECKING:
    from farfield.render.semantics.features import Selection

log = logging.getLogger("farfield")

_USUAL_SAMPLES, _FEWEST_SAMPLES, _MOST_CELLS = 1 << 20, 1 << 16, 1 << 34
_TILE = 512
_RASTER_SIDE = 800
_RISE = Quantity("volume", "Height over the base", colormap="RdBu_r", unit="m")
_NOTABLE_GAP = 0.005
"""Of an area. A smaller one is only listed."""


@dataclass(frozen=True)
class Volume:
    """In square and cubic metres."""

    area: float
    """Of the outline, seen from above."""
    above: float
    """Between the base and the surface, where that is the higher: the cut that would level it."""
    below: float
    """Where it is the lower: the fill."""
    net: float
    error: float
    """If every height were as far from the source files as it may be; plus `sampling_error`."""
    sampling_error: float
    """Two standard deviations."""
    missing_area: float
    """Where the surface or the base has no data. It counts as nothing."""
    resolution: float
    """Metres between samples."""
    name: str = ""
    parts: tuple["Volume", ...] = ()
    """One for each polygon, if there are several."""
    _raster: Callable[[PathLike | None], AnalysisRaster] | None = field(
        default=None, repr=False, compare=False
    )

    def raster(self, output: PathLike | None = None) -> AnalysisRaster:
        """The surface's height over the base in each cell, and NaN outside the area."""
        if not self._raster:
            raise UsageError("a part has no raster of its own: ask the whole for it")
        return self._raster(output)

    def as_json(self) -> Json:
        """What `farfield volume --json` prints."""
        own = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        own["parts"] = [each.as_json() for each in self.parts]
        return {key: value for key, value in own.items() if value not in ("", [])}


class _SampledArea(NamedTuple):
    """One area, as far as it can have data."""

    area: NamedArea
    within: shapely.Geometry
    base: Base
    tiles: list[CellGrid]


class _TileSums(NamedTuple):
    """Over a tile's samples, in metres and square metres."""

    inside: int = 0
    known: int = 0
    above: float = 0.0
    below: float = 0.0
    errors: float = 0.0
    variance: float = 0.0
    reach: float = 0.0
    """The greatest, and no sum."""


def volume(
    scene: Scene | PathLike,
    area: Any,
    base: float | str = "rim",
    *,
    on: str | None = None,
    resolution: float | None = None,
    layers: str | Iterable[str] | None = None,
    hide: "Selection" = None,
    look: Mapping[str, Any] | None = None,
    memory: int | str = "1G",
    device: int | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
) -> Volume:
    """The volume between a base and the topmost surface, or that of the layer `on`.

    `area` is a vector file, a shapely polygon, its corners or a box. `base` is a height, a layer,
    or `"rim"`: the smooth surface that the heights around the outline span. A layer that is the
    base is no part of the surface, so a later survey can lie both above and below it.
    """
    subject = Subject(scene, layers, hide, look, on, memory, device)
    base = checked_base(base, subject)
    surface = [name for name in ([on] if on else subject.layers) if name != base or base == RIM]
    if not surface:
        raise UsageError(f"the base {quoted(base)} is the only surface: there is nothing over it")
    check_resolution(resolution)
    bare = isinstance(base, str) and base != RIM and only_objects(subject, surface)
    areas = read_areas(area, subject.scene.crs)
    extent = extent_of(subject.scene, [str(base)] if bare else surface)
    samples = max(_USUAL_SAMPLES * 4 // (len(areas) + 3), _FEWEST_SAMPLES)
    with HeightProbe(subject) as probe:
        survey = SurfaceOverBase(probe, surface)
        plots = [_plot(survey, each, base, extent, resolution, samples) for each in areas]
        # Each tile has its own piece of the outline, since threads cannot share a prepared one.
        calls = [
            (survey, plot.base, plot.within.intersection(shapely.box(*tile.box)), tile, seed)
            for plot in plots
            for seed, tile in enumerate(plot.tiles)
        ]
        found = dict(completed(_sampled, calls, jobs, scheduler, progress)) if calls else {}
    sums = map(found.__getitem__, range(len(calls)))
    parts = [_measured(plot, [*islice(sums, len(plot.tiles))]) for plot in plots]
    total = _total(parts, box_text(extent), base)
    end = round_range(0, max(0.01, *(each.reach for each in found.values())))[1]
    shown, asked = replace(_RISE, range=(-end, end)), {**subject.parameters(), "base": base}
    plots = [plot for plot in plots if plot.tiles]

    def raster(output: PathLike | None) -> AnalysisRaster:
        box = shapely.total_bounds([plot.within for plot in plots]).tolist()
        usual = round_length(max(box[2] - box[0], box[3] - box[1]) / _RASTER_SIDE)[0]
        grid = grid_for(subject.scene, box, resolution or usual)
        with HeightProbe(subject) as probe:
            answers = map(
                partial(_at_centres, SurfaceOverBase(probe, surface), plots), grid.tiles(_TILE)
            )
            return AnalysisRaster(grid, shown, subject, asked)._filled(answers, output)

    return replace(total, _raster=raster)


def _plot(
    survey: SurfaceOverBase,
    area: NamedArea,
    base: float | str,
    extent: tuple[float, ...],
    resolution: float | None,
    samples: int,
) -> _SampledArea:
    within = area.shape.intersection(shapely.box(*extent))
    if not within.area:
        return _SampledArea(area, within, base, [])
    step = resolution or math.sqrt(max(within.area, within.envelope.area / 256) / samples)
    west, _, _, north = box = within.bounds
    grid = CellGrid(west, north, step, 1, 1).covering(box)
    if grid.width * grid.height > _MOST_CELLS:
        raise UsageError(f"a resolution of {step:g} m gives {grid.width:,} x {grid.height:,} cells")
    if within.area < 16 * step**2:
        raise UsageError(f"a resolution of {step:g} m is too coarse for {within.area:.3g} m²")
    shapely.prepare(within)
    floor = survey.rim(area.shape, step / 2) if base == RIM else base
    if floor is None:
        return _SampledArea(area, within, base, [])
    tiles = [each for each in grid.tiles(_TILE) if within.intersects(shapely.box(*each.box))]
    return _SampledArea(area, within, floor, tiles)


def _sampled(
    survey: SurfaceOverBase, base: Base, shape: shapely.Geometry, tile: CellGrid, seed: int
) -> _TileSums:
    east, south = (np.random.default_rng(seed).random((2, *tile.shape)) - 0.5) * tile.resolution
    x, y = tile.x + east, tile.y[:, None] - south
    taken = shapely.contains_xy(_polygons(shape), x, y)
    heights, errors = survey.rises(base, x[taken], y[taken], tile.resolution / 2)
    known, rises = ~np.isnan(heights), np.zeros(tile.shape)
    rises[taken] = np.where(known, heights, 0)
    return _TileSums(
        inside=len(known),
        known=int(known.sum()),
        above=float(rises.clip(min=0).sum()),
        below=float((-rises).clip(min=0).sum()),
        errors=float(errors[known].sum()),
        # Neighbours stand in for a second sample of each cell.
        variance=sum(float((np.diff(rises, axis=axis) ** 2).sum()) for axis in range(2)) / 4,
        reach=float(np.abs(rises).max()),
    )


def _polygons(shape: shapely.Geometry) -> shapely.Geometry:
    """Without the lines and points that are left where two shapes only touch."""
    parts = shapely.get_parts(shape)
    shapely.prepare(polygons := shapely.MultiPolygon([each for each in parts if each.area]))
    return polygons


def _measured(plot: _SampledArea, tiles: list[_TileSums]) -> Volume:
    inside, known, above, below, errors, variance, _ = np.sum([_TileSums(), *tiles], 0).tolist()
    whole, cell = plot.area.shape.area, plot.within.area / max(inside, 1)
    sampling = 2 * math.sqrt(variance) * cell
    return Volume(
        area=whole,
        above=above * cell,
        below=below * cell,
        net=(above - below) * cell,
        error=errors * cell + sampling,
        sampling_error=sampling,
        missing_area=round(max(whole - known * cell, 0.0), 6) if known else whole,
        resolution=plot.tiles[0].resolution if plot.tiles else 0.0,
        name=plot.area.name,
    )


def _at_centres(survey: SurfaceOverBase, plots: list[_SampledArea], tile: CellGrid) -> Answer:
    (x, y), error = np.meshgrid(tile.x, tile.y), 0.0
    values = np.full(tile.shape, np.nan, np.float32)
    for plot in plots:
        if plot.within.intersects(shapely.box(*tile.box)):
            inside = shapely.contains_xy(plot.within, x, y)
            found = survey.rises(plot.base, x[inside], y[inside], tile.resolution / 2)
            values[inside], error = found.heights, max(error, float(found.errors.max(initial=0)))
    return Answer(tile, values, 0.0, error)


def _total(parts: list[Volume], covered: str, base: float | str) -> Volume:
    sums: dict[str, Any] = {
        key: sum(getattr(each, key) for each in parts)
        for key in ("area", "above", "below", "net", "error", "missing_area")
    }
    if sums["missing_area"] >= sums["area"]:
        lacking = "the area's rim" if base == RIM else "the area"
        both = f" of both the surface and {base}" * (isinstance(base, str) and base != RIM)
        raise UsageError(f"{lacking} has no data{both}: the surface covers {covered}")
    if (share := sums["missing_area"] / sums["area"]) > _NOTABLE_GAP:
        log.warning("%.1f%% of the area has no data, and counts as nothing", 100 * share)
    return Volume(
        **sums,
        sampling_error=math.hypot(*(each.sampling_error for each in parts)),
        resolution=max(each.resolution for each in parts),
        parts=tuple(parts) if len(parts) > 1 else (),
    )
