"""`farfield.sun_hours` and `farfield.sky_view`."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from farfield.aliases import Json, PathLike
from farfield.analysis.grid import CellGrid, box_text, grid_for
from farfield.analysis.raster import AnalysisRaster, Answer, Quantity
from farfield.analysis.subject import Subject
from farfield.analysis.sunlight.casters import ERROR_DEGREES, Surroundings
from farfield.analysis.sunlight.exposure import TILE, SkyExposure, on_cells
from farfield.analysis.sunlight.face_samples import FeatureSurvey
from farfield.analysis.sunlight.features import feature_table
from farfield.analysis.sunlight.hiding import Removals
from farfield.analysis.sunlight.sun_path import Date, Period, period_of, place_at
from farfield.analysis.tiling import OnProgress, completed, gather
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.render.semantics.features import Selection
from farfield.table import Table

log = logging.getLogger("farfield")


def sun_hours(
    scene: Scene | PathLike,
    date: Date,
    until: Date | None = None,
    *,
    step: float = 10.0,
    per: str = "cell",
    features: Selection = None,
    bounds: Sequence[float] | None = None,
    resolution: float | None = None,
    on: str | None = None,
    layers: str | Iterable[str] | None = None,
    hide: Selection = None,
    look: Mapping[str, Any] | None = None,
    compare: bool = False,
    output: PathLike | None = None,
    memory: int | str = "1G",
    device: int | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
) -> AnalysisRaster | Table:
    """Hours of direct sun on a date, or their mean a day from that date `until` another.

    `step` is in minutes. `per="feature"` or `"surface"` gives a table in place of a raster, of all
    `features` or of some, sampled every `resolution` metres.
    """
    subject = Subject(scene, layers, hide, look, on, memory, device)
    period = period_of(date, until, step)
    _check_rows(per, features)
    grid = grid_for(subject.scene, bounds, resolution, subject.layers)
    west, south, east, north = grid.box
    place = place_at(subject.scene, (west + east) / 2, (south + north) / 2)
    if not (daylight := period.daylight(place)):
        log.warning(
            "the sun does not rise at latitude %.1f on %s: it is polar night",
            place.latitude,
            period,
        )
    parameters = {"date": str(period.first), "until": str(period.last), "step_minutes": period.step}
    parameters |= {"daylight_hours": round(daylight, 3), "far_error_degrees": ERROR_DEGREES}
    running = jobs, scheduler, progress
    if per != "cell":
        within = None if bounds is None else grid.box
        survey = FeatureSurvey(period, resolution or 1.0, per == "surface", features, within)
        return feature_table(subject, survey, parameters, output, compare, running)
    title = f"Hours of sun{' a day' * (until is not None)}, {period}"
    most = max(math.ceil(daylight - 0.05), 1)
    quantity = Quantity("sun-hours", title, colormap="inferno", range=(0, most), unit="h")
    return _raster(subject, grid, period, quantity, parameters, output, compare, running)


def sky_view(
    scene: Scene | PathLike,
    *,
    rays: int = 256,
    per: str = "cell",
    features: Selection = None,
    bounds: Sequence[float] | None = None,
    resolution: float | None = None,
    on: str | None = None,
    layers: str | Iterable[str] | None = None,
    hide: Selection = None,
    look: Mapping[str, Any] | None = None,
    compare: bool = False,
    output: PathLike | None = None,
    memory: int | str = "1G",
    device: int | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
) -> AnalysisRaster | Table:
    """The cosine-weighted share of the sky that a level surface sees, from so many rays a cell.

    `per` and `features` give a table as for `sun_hours`. There, roofs and walls keep their tilt.
    """
    subject = Subject(scene, layers, hide, look, on, memory, device)
    if not 1 <= rays <= 10_000:
        raise UsageError(f"a cell takes from 1 to 10,000 rays, not {rays}")
    _check_rows(per, features)
    grid = grid_for(subject.scene, bounds, resolution, subject.layers)
    quantity = Quantity("sky-view", "Sky view factor", colormap="cividis", range=(0, 1))
    parameters = {"rays": int(rays), "far_error_degrees": ERROR_DEGREES}
    sky, running = SkyExposure(int(rays)), (jobs, scheduler, progress)
    if per != "cell":
        within = None if bounds is None else grid.box
        survey = FeatureSurvey(sky, resolution or 1.0, per == "surface", features, within)
        return feature_table(subject, survey, parameters, output, compare, running)
    return _raster(subject, grid, sky, quantity, parameters, output, compare, running)


def _check_rows(per: str, features: Selection) -> None:
    if per not in ("cell", "feature", "surface"):
        raise UsageError(f"an answer is per cell, feature or surface, not per {per!r}")
    if per == "cell" and features is not None:
        raise UsageError("features can be chosen only for a table, per feature or per surface")


def _raster(
    subject: Subject,
    grid: CellGrid,
    asked: Period | SkyExposure,
    quantity: Quantity,
    parameters: Json,
    output: PathLike | None,
    compare: bool,
    running: tuple[int | None, str | None, OnProgress | None],
) -> AnalysisRaster:
    tiles = list(grid.tiles(TILE if grid.width * grid.height > 2 * TILE**2 else TILE // 2))

    later = Removals(subject) if compare else None

    def answers(subject: Subject) -> Iterator[Answer]:
        empty = True
        with closing(Surroundings(subject, later)) as around:
            calls = [(around, asked, tile) for tile in tiles]
            for index, (values, errors) in completed(on_cells, calls, *running):
                empty = empty and bool(np.isnan(values).all())
                yield Answer(tiles[index], values, *errors.tolist())
        if empty:
            log.warning("no cell in %s has a surface, so all are void", box_text(grid.box))

    return gather(answers, subject, grid, quantity, parameters, output=output, compare=compare)
