"""`farfield.viewshed`."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from farfield.aliases import Floats, Json, PathLike
from farfield.analysis.grid import CellGrid, grid_for
from farfield.analysis.raster import AnalysisRaster, Answer, Quantity
from farfield.analysis.subject import Subject, terms_in
from farfield.analysis.tiling import OnProgress, gather
from farfield.analysis.viewsheds.counting import count_type, counted
from farfield.analysis.viewsheds.observers import eyes_of, read_observers, warn_of_roofs
from farfield.analysis.viewsheds.sightlines import Sightlines, SightRules, cuts_ground
from farfield.catalog.colors import hex_of, ramp_colors
from farfield.catalog.problems import quoted
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.lod.camera import EARTH_RADIUS, REFRACTION

log = logging.getLogger("farfield")

EYE_HEIGHT = 1.7
_RAMP = ["#ffe14d", "#ff9a1f", "#e8402a", "#8f1170"]
_FINEST = CellGrid(0, 0, 0.1, 1, 1)
"""Eyes are placed before the grid is known, on the finest geometry."""
_MOST_CLASSES = 6
_LISTED_EYES = 100
"""The metadata lists no more."""


def viewshed(
    scene: Scene | PathLike,
    observer: Any = None,
    *,
    of: Any = None,
    height: float | str = EYE_HEIGHT,
    target_height: float = 0.0,
    radius: float | None = None,
    curvature: bool = True,
    refraction: float = REFRACTION,
    overhangs: bool = True,
    spacing: float = 50.0,
    bounds: Sequence[float] | None = None,
    resolution: float | None = None,
    on: str | None = None,
    layers: str | Iterable[str] | None = None,
    hide: Any = None,
    look: Mapping[str, Any] | None = None,
    compare: bool = False,
    output: PathLike | None = None,
    memory: int | str = "1G",
    device: int | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
) -> AnalysisRaster:
    """How many observers see each cell. The arguments are the flags of `farfield viewshed`.

    `observer` is (x, y), (x, y, z of the eye), a vector file, a shape or a `GeoDataFrame`, or a
    list of them. With `of` in its place, a layer or features, each cell has the percentage of that
    which an eye `height` above the cell sees.
    """
    subject = Subject(scene, layers, hide, look, on, memory, device)
    if (observer is None) == (of is None):
        raise UsageError("give either observers, or what is looked at (`of`)")
    if not (isinstance(height, str) or math.isfinite(height)):
        raise UsageError(f"the height must be a number of metres, not {height}")
    if of is not None and (isinstance(height, str) or height < 0 or target_height):
        raise UsageError("with `of`, give a height of 0 or more metres and no target height")
    lift = target_height if of is None else float(height)
    rules = _rules(subject, lift, radius, refraction if curvature else 1.0, overhangs)
    chosen = terms_in(subject.scene, of)
    groups = [] if of is not None else read_observers(observer, subject.scene.crs, height, spacing)
    if not (chosen or groups):
        raise UsageError("there are no observers" if of is None else "`of` names nothing")

    def eyes_in(sight: Sightlines) -> Floats:
        if groups:
            return eyes_of(groups, sight)
        from farfield.analysis.viewsheds.landmarks import landmark_points

        return landmark_points(sight, chosen)

    with closing(Sightlines(subject, _FINEST, rules)) as placing:
        if not len(eyes := eyes_in(placing)) and not compare:
            raise UsageError(_absence(subject, chosen))
        if groups:
            warn_of_roofs(eyes, subject)
        within = None
        if radius and len(eyes):
            within = (*eyes[:, :2].min(axis=0) - radius, *eyes[:, :2].max(axis=0) + radius)
        grid = grid_for(subject.scene, bounds, resolution, subject.layers, within=within)
        asked: Json = {"of": chosen} if chosen else {"observers": len(eyes)}
        asked |= {"eyes": eyes.round(3).tolist()} if len(eyes) <= _LISTED_EYES and groups else {}
        asked |= {"height": height, "target_height": target_height, "radius": radius}
        asked |= {"curvature": curvature, "refraction": refraction, "overhangs": overhangs}

        def answers(state: Subject) -> Iterator[Answer]:
            first = state is subject
            with closing(
                Sightlines(state, grid, rules, placing.shared if first else None)
            ) as sight:
                # An observer stays put when its building goes, or the two would not compare.
                points = eyes if groups or first else eyes_in(sight)
                for answer in counted(sight, points, jobs, scheduler, progress):
                    yield _as_percent(answer, len(points)) if chosen else answer

        quantity = _share_seen() if chosen else _observers_seeing(len(eyes))
        result = gather(answers, subject, grid, quantity, asked, output=output, compare=compare)
    lowest = min((float(each.heights.min()) for each in groups), default=lift)
    if result.source_error > (harmless := max(lowest, target_height, EYE_HEIGHT) / 2):
        _warn_of_tolerances(subject, harmless)
    return result


def _warn_of_tolerances(subject: Subject, harmless: float) -> None:
    for name in subject.layers:
        entry = subject.scene.manifest.representations[name]
        meshed = entry.declaration.shows == "ground" and "sample_quantum" not in entry.info
        if meshed and entry.info["tolerance"] > harmless:
            log.warning(
                "%s is built to within %.3g m of its data, which is much for so low an eye; "
                "give it `tolerance = 0` for answers as exact as the data",
                *(name, entry.info["tolerance"]),
            )


def _rules(
    subject: Subject, target_height: float, radius: float | None, refraction: float, overhangs: bool
) -> SightRules:
    if not 0 <= target_height < 1e6:
        raise UsageError(f"the target height must be 0 or more metres, not {target_height}")
    if radius is not None and not 0 < radius < 1e9:
        raise UsageError(f"the radius must be a positive number of metres, not {radius}")
    if not -10 <= refraction <= 1:
        raise UsageError(f"the refraction must be a coefficient such as 0.13, not {refraction}")
    reach, curvature = float(radius or math.inf), (1 - refraction) / 2 / EARTH_RADIUS
    return SightRules(float(target_height), reach, curvature, overhangs, cuts_ground(subject))


def _absence(subject: Subject, chosen: list[str]) -> str:
    message = f"nothing of {', '.join(map(quoted, chosen))} is there to be seen"
    plans = subject.plans("before") if set(chosen) & subject.declarations.keys() else []
    return f"{message}; to carry out the plan, set {plans[0]}.plan=after" if plans else message


def _as_percent(answer: Answer, points: int) -> Answer:
    percent = np.ceil(np.arange(points + 1) * 100 / max(points, 1)).astype(np.uint8)
    return answer._replace(values=percent[answer.values])


def _share_seen() -> Quantity:
    return Quantity("viewshed", "Share in view", "uint8", _RAMP, unit="%", clear_below=0.5)


def _observers_seeing(count: int) -> Quantity:
    if count == 1:
        seen = {"1": {"color": _RAMP[1], "label": "Seen"}}
        return Quantity("viewshed", "Viewshed", "uint8", seen, clear_below=0.5)
    if count <= _MOST_CLASSES:
        colors = enumerate(map(hex_of, ramp_colors(_RAMP, count).tolist()), 1)
        classes = {str(number): color for number, color in reversed(list(colors))}
        return Quantity("viewshed", "Observers", "uint8", classes, clear_below=0.5)
    return Quantity("viewshed", "Observers", count_type(count), _RAMP, clear_below=1)
