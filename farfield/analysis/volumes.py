"""`farfield.volume`: what lies above and below a base within an area, as cut and fill.

Each cell of a grid has one sample at a random place in it. Samples at the centres would miss or
double a whole row of cells along every wall that runs with the grid.
"""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from farfield.aliases import Floats, Json, PathLike
from farfield.analysis.grid import CellGrid, box_text, extent_of, grid_for
from farfield.analysis.probe import HeightProbe
from farfield.analysis.raster import AnalysisRaster, Answer, Quantity
from farfield.analysis.subject import Subject
from farfield.analysis.tiling import OnProgress
from farfield.catalog.heights import SampledHeights
from farfield.catalog.legend import round_range
from farfield.catalog.problems import advice, quoted
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.layout.scale_bar import round_length
from farfield.sources.vector.areas import NamedArea, read_areas

if TYPE_CHECKING:
    from farfield.render.semantics.features import Selection

log = logging.getLogger("farfield")

_USUAL_SAMPLES, _FEWEST_SAMPLES, _MOST_CELLS = 1 << 20, 1 << 16, 1 << 34
_TILE, _RIM_SAMPLES = 512, 1024
_RASTER_SIDE = 800
_RISE = Quantity("volume", "Height over the base", colormap="RdBu_r", unit="m")
_NOTABLE_GAP = 0.005
"""Of an area. A smaller one is only listed."""

Base = Callable[[Floats, Floats], SampledHeights]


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
    progress: OnProgress | None = None,
) -> Volume:
    """The volume between a base and the topmost surface, or that of the layer `on`.

    `area` is a vector file, a shapely polygon, its corners or a box. `base` is a height, a layer,
    or `"rim"`: the smooth surface that the heights around the outline span. A layer that is the
    base is no part of the surface, so a later survey can lie both above and below it.
    """
    subject = Subject(scene, layers, hide, look, on, memory, device)
    level = _level(base, subject)
    surface = [on] if on else [name for name in subject.layers if level is not None or name != base]
    if not surface or (level is None and on == base != "rim"):
        raise UsageError(f"the base {quoted(base)} is the only surface: there is nothing over it")
    if resolution is not None and not 0 < resolution < math.inf:
        raise UsageError(f"the resolution must be a positive number of metres, not {resolution}")
    areas = read_areas(area, subject.scene.crs)
    extent = extent_of(subject.scene, surface)
    samples = max(_USUAL_SAMPLES * 4 // (len(areas) + 3), _FEWEST_SAMPLES)
    plans = [_plan(each, extent, resolution, samples) for each in areas]
    done, total, parts = 0, sum(len(tiles) for _, tiles in plans), []

    def advance() -> None:
        nonlocal done
        done += 1
        if progress:
            progress(done, total)

    # The base of each area, where it is no layer. A rim that is beside the data has none.
    floors: list[Base | None] = []
    reach = 0.01
    with HeightProbe(subject) as probe:
        for named, (within, tiles) in zip(areas, plans, strict=True):
            cell = tiles[0].resolution / 2 if tiles else 1.0
            top = partial(probe.tops, layers=surface, cell=cell)
            floor = _flat(level) if level is not None else None
            floors.append(_rim(named.shape, top) if base == "rim" else floor)
            floor = floors[-1] or partial(probe.tops, layers=[str(base)], cell=cell)
            taken = tiles if floors[-1] or base != "rim" else []
            part, own = _measured(named, within, taken, top, floor, advance)
            parts.append(part)
            reach = max(reach, own)
    known = [
        (within, floor)
        for (within, _), floor, part in zip(plans, floors, parts, strict=True)
        if part.missing_area < part.area
    ]
    total = _total(parts, box_text(extent), base if level is None else level)
    shown = replace(_RISE, range=(-(end := round_range(0, reach)[1]), end))
    raster = partial(_raster, subject, surface, base, known, resolution, shown)
    return replace(total, _raster=raster)


def _raster(
    subject: Subject,
    surface: list[str],
    base: float | str,
    areas: list[tuple[shapely.Geometry, Base | None]],
    resolution: float | None,
    shown: Quantity,
    output: PathLike | None,
) -> AnalysisRaster:
    box = shapely.total_bounds([shape for shape, _ in areas]).tolist()
    usual = round_length(max(box[2] - box[0], box[3] - box[1]) / _RASTER_SIDE)[0]
    grid = grid_for(subject.scene, box, resolution or usual)

    def answers(_: Subject) -> Iterator[Answer]:
        with HeightProbe(subject) as probe:
            tops = partial(probe.tops, cell=grid.resolution / 2)
            for tile in grid.tiles(_TILE):
                (x, y), values = np.meshgrid(tile.x, tile.y), np.full(tile.shape, np.nan, "f4")
                error = 0.0
                for shape, floor in areas:
                    if shape.intersects(shapely.box(*tile.box)):
                        places = x[inside := shapely.contains_xy(shape, x, y)], y[inside]
                        upper = tops(*places, surface)
                        lower = floor(*places) if floor else tops(*places, [str(base)])
                        values[inside] = upper.heights - lower.heights
                        error = max(error, float((upper.errors + lower.errors).max(initial=0)))
                yield Answer(tile, values, error)

    return AnalysisRaster(grid, shown, subject, {**subject.parameters(), "base": base})._filled(
        answers(subject), output
    )


def _level(base: float | str, subject: Subject) -> float | None:
    """None for the rim or a layer."""
    if isinstance(base, str) and (base == "rim" or base in subject.declarations):
        if base != "rim":
            Subject(subject.scene, on=base)
        return None
    try:
        if math.isfinite(level := float(base)):
            return level
    except (TypeError, ValueError):
        pass
    hint = advice(str(base), ["rim", *subject.layers])
    raise UsageError(f"the base must be a height, a layer or rim, not {quoted(base)}; {hint}")


def _plan(
    area: NamedArea, extent: tuple[float, ...], resolution: float | None, samples: int
) -> tuple[shapely.Geometry, list[CellGrid]]:
    """The part that can have data, and the tiles that cover that."""
    within = area.shape.intersection(shapely.box(*extent))
    if not within.area:
        return within, []
    step = resolution or math.sqrt(max(within.area, within.envelope.area / 256) / samples)
    west, _, _, north = box = within.bounds
    grid = CellGrid(west, north, step, 1, 1).covering(box)
    if grid.width * grid.height > _MOST_CELLS:
        raise UsageError(f"a resolution of {step:g} m gives {grid.width:,} x {grid.height:,} cells")
    if within.area < 16 * step**2:
        raise UsageError(f"a resolution of {step:g} m is too coarse for {within.area:.3g} m²")
    shapely.prepare(within)
    return within, [each for each in grid.tiles(_TILE) if within.intersects(shapely.box(*each.box))]


def _measured(
    area: NamedArea,
    within: shapely.Geometry,
    tiles: list[CellGrid],
    top: Base,
    base: Base,
    advance: Callable[[], None],
) -> tuple[Volume, float]:
    """With the most metres between the surface and the base."""
    random, whole = np.random.default_rng(0), float(area.shape.area)
    inside = known = 0
    above = below = errors = variance = reach = 0.0
    for tile in tiles:
        east, south = (random.random((2, *tile.shape)) - 0.5) * tile.resolution
        x, y = tile.x + east, tile.y[:, None] - south
        taken = shapely.contains_xy(within, x, y)
        upper, lower = top(x[taken], y[taken]), base(x[taken], y[taken])
        found, rises = ~np.isnan(upper.heights - lower.heights), np.zeros(tile.shape)
        rises[taken] = np.where(found, upper.heights - lower.heights, 0)
        inside, known = inside + len(found), known + int(found.sum())
        above, below = above + rises[rises > 0].sum(), below - rises[rises < 0].sum()
        errors += (upper.errors + lower.errors)[found].sum()
        # Neighbours stand in for a second sample of each cell.
        variance += sum((np.diff(rises, axis=axis) ** 2).sum() for axis in range(2)) / 4
        reach = max(reach, float(np.abs(rises).max()))
        advance()
    cell = within.area / max(inside, 1)
    sampling = 2 * math.sqrt(variance) * cell
    figures = above * cell, below * cell, (above - below) * cell, errors * cell + sampling, sampling
    missing = round(max(whole - known * cell, 0.0), 6) if known else whole
    step = tiles[0].resolution if tiles else 0.0
    return Volume(whole, *map(float, figures), missing, step, area.name), reach


def _flat(level: float) -> Base:
    return lambda x, _: SampledHeights(np.full(len(x), level), np.zeros(len(x)))


def _rim(shape: shapely.Geometry, top: Base) -> Base | None:
    """None if no part of the outline is on the data."""
    from scipy import ndimage
    from scipy.interpolate import RBFInterpolator

    outline = shape.boundary
    shares = (np.arange(_RIM_SAMPLES) + 0.5) / _RIM_SAMPLES
    places = shapely.get_coordinates(
        shapely.line_interpolate_point(outline, shares, normalized=True)
    )
    heights, errors = top(places[:, 0].copy(), places[:, 1].copy())
    known = ~np.isnan(heights)
    if not shapely.convex_hull(shapely.multipoints(places[known])).area > 1e-3 * shape.area:
        return None
    if not known.all():
        log.warning("%.0f%% of the rim is beside the data, and left out", 100 * (1 - known.mean()))
    low, size = np.array(shape.bounds[:2]), np.subtract(shape.bounds[2:], shape.bounds[:2])
    # Linear splines keep a plane, and do not swing out where the rim crosses a wall or a bush.
    spline = RBFInterpolator(
        places[known] - low, heights[known], kernel="linear", degree=1, smoothing=1e-9
    )
    side = 129
    nodes = np.indices((side, side)).reshape(2, -1).T * size / (side - 1)
    table, error = spline(nodes).reshape(side, side), float(errors[known].mean())

    def at(x: Floats, y: Floats) -> SampledHeights:
        where = (np.array([x, y]) - low[:, None]) * (side - 1) / size[:, None]
        return SampledHeights(
            ndimage.map_coordinates(table, where, order=1, mode="nearest"), np.full(len(x), error)
        )

    return at


def _total(parts: list[Volume], covered: str, base: float | str) -> Volume:
    sums = {
        key: sum(getattr(each, key) for each in parts)
        for key in ("area", "above", "below", "net", "error", "missing_area")
    }
    if sums["missing_area"] >= sums["area"]:
        lacking = "the area's rim" if base == "rim" else "the area"
        both = f" of both the surface and {base}" * (isinstance(base, str) and base != "rim")
        raise UsageError(f"{lacking} has no data{both}: the surface covers {covered}")
    if (share := sums["missing_area"] / sums["area"]) > _NOTABLE_GAP:
        log.warning("%.1f%% of the area has no data, and counts as nothing", 100 * share)
    return Volume(
        **sums,
        sampling_error=math.hypot(*(each.sampling_error for each in parts)),
        resolution=max(each.resolution for each in parts),
        parts=tuple(parts) if len(parts) > 1 else (),
    )
