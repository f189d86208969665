"""Reads observers from coordinates, shapes and vector files, and finds their eyes."""

import logging
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from farfield.aliases import Array, Floats
from farfield.analysis.grid import box_text, extent_of
from farfield.analysis.subject import Subject
from farfield.catalog.model import library_of
from farfield.catalog.problems import quoted
from farfield.errors import FarfieldError, UsageError

if TYPE_CHECKING:
    from farfield.analysis.viewsheds.sightlines import Sightlines

log = logging.getLogger("farfield")

_ON_THE_GROUND = 0.01
"""Metres. No eye is lower, and one that is no deeper than this is not buried."""
_FARTHEST = 400_000.0
"""Metres from the data. An eye beyond that is in degrees, or in another CRS."""
_MOST = 10_000_000


class Observers(NamedTuple):
    places: Floats
    """Rows of x, y, and either the eye's z or NaN."""
    heights: Floats
    """Of each eye that has no z, above what it stands on."""
    source: str
    """The file, for messages; empty for coordinates."""


def read_observers(given: Any, crs: str, height: float | str, spacing: float) -> list[Observers]:
    """From X,Y or X,Y,Z, a vector file, shapes or a data frame, or a list of any of them.

    `height` may name an attribute. Lines and outlines get an observer every `spacing` metres.
    """
    if not 0 < spacing < math.inf:
        raise UsageError(f"the spacing must be a positive number of metres, not {spacing}")
    if library_of(given) == "pandas":
        from farfield.sources.from_frame import frame_file

        return [_from_file(frame_file(given), crs, height, spacing)._replace(source="the table")]
    if isinstance(given, str | os.PathLike):
        places = _numbers(given.split(",")) if isinstance(given, str) else None
        if places is None:
            return [_from_file(Path(given), crs, height, spacing)]
    elif hasattr(given, "geom_type"):
        places = _along(np.array([given]), spacing)[0]
    elif (places := _numbers(given)) is None and hasattr(given, "__iter__"):
        return [found for each in given for found in read_observers(each, crs, height, spacing)]
    if places is not None and not places.size:
        return []
    if places is None or places.shape[1] not in (2, 3) or not (np.abs(places) < 1e12).all():
        raise UsageError(f"an observer is X,Y or X,Y,Z or a vector file, not {quoted(given)}")
    if isinstance(height, str):
        raise UsageError(f"the height {quoted(height)} is no number, nor an attribute of a file")
    return [Observers(_with_z(places), np.full(len(places), float(height)), "")]


def eyes_of(groups: list[Observers], sight: "Sightlines") -> Floats:
    """Rows of x, y, z. Those of a file that cannot be placed are left out, unless all are."""
    eyes = []
    for places, heights, source in groups:
        own, standing = places.copy(), np.isnan(places[:, 2])
        own[standing, 2] = sight.footing(own[standing, :2]) + heights[standing]
        box = np.reshape(sight.subject.scene.bounds, (2, 3))[:, :2]
        own[np.abs(own[:, :2] - own[:, :2].clip(*box)).max(axis=1) > _FARTHEST, 2] = np.nan
        outside, buried, floor = np.isnan(own[:, 2]), heights < 0, own[:, 2] - heights
        floor[~standing] = sight.ground_under(own[~standing, :2])
        buried = np.where(standing, buried, own[:, 2] < floor - _ON_THE_GROUND) & ~outside
        if (faulty := outside | buried).any():
            first = int(np.argmax(faulty))
            fault = _fault(sight, places[first, :2], own[first, 2], floor[first])
            if not source or faulty.all():
                raise UsageError(f"{source}: {fault}" if source else fault)
            count = f"{np.count_nonzero(faulty):,} of {len(own):,}"
            log.warning("%s: %s observers are left out, as %s", source, count, fault)
        own[:, 2] = np.fmax(own[:, 2], floor + _ON_THE_GROUND)
        eyes.append(own[~faulty])
    return np.concatenate(eyes)


def warn_of_roofs(eyes: Floats, subject: Subject) -> None:
    """With `on`, an observer stands under whatever else is there, and perhaps in a house."""
    declared = subject.declarations
    solids = [name for name in subject.layers if declared[name].shows == "solids"]
    if not (subject.on and (others := [name for name in solids if name != subject.on])):
        return
    from farfield.analysis.probe import HeightProbe

    with HeightProbe(subject) as probe:
        x, y = eyes[:, :2].T.copy()
        covered = eyes[probe.tops(x, y, others).heights > eyes[:, 2]]
    if len(covered):
        more = f" and {len(covered) - 1:,} more" * (len(covered) > 1)
        where = box_text(covered[0, :2].tolist())
        log.warning("the eye at %s%s is in a building, or under a roof or a bridge", where, more)


def _fault(sight: "Sightlines", place: Floats, eye: float, ground: float) -> str:
    who = f"the observer at {box_text(place.tolist())}"
    if not math.isnan(eye):
        return f"{who} is under the ground: its eye is at {eye:.2f} m, the ground at {ground:.2f} m"
    subject = sight.subject
    box = extent_of(subject.scene, [subject.on] if subject.on else subject.layers)
    if box[0] <= place[0] <= box[2] and box[1] <= place[1] <= box[3]:
        return f"{who} is over a gap in the data; give its eye as X,Y,Z"
    crs = subject.scene.crs if len(subject.scene.crs) < 30 else "the scene's CRS"
    return f"{who} is outside the data, which covers {box_text(box)} in {crs}"


def _numbers(given: Any) -> Floats | None:
    try:
        numbers = np.atleast_2d(np.asarray(given, np.float64))
    except (TypeError, ValueError):
        return None
    return numbers if numbers.ndim == 2 else None


def _with_z(places: Floats) -> Floats:
    return np.column_stack([places, np.full(len(places), np.nan)])[:, :3]


def _from_file(path: Path, crs: str, height: float | str, spacing: float) -> Observers:
    from farfield.sources.vector.columns import require_column, to_numbers
    from farfield.sources.vector.placed import placed_tables

    if not path.exists():
        raise UsageError(f"the observer {quoted(str(path))} is neither X,Y nor a file")
    places, heights = [np.empty((0, 2))], [np.empty(0)]
    for table in placed_tables(path, crs, attributes=isinstance(height, str)):
        found, rows = _along(table.geometry, spacing)
        places.append(found)
        if isinstance(height, str):
            column = require_column(list(table.columns), height, "height", path)
            heights.append(to_numbers(table.columns[column])[rows])
            for row in rows[np.isnan(heights[-1])]:
                raise FarfieldError(
                    f"{path}: feature {table.fids[row]} has no number in {column!r}"
                )
        else:
            heights.append(np.full(len(found), float(height)))
    if not sum(map(len, places)):
        raise FarfieldError(f"{path}: it has no shapes to take observers from")
    return Observers(_with_z(np.concatenate(places)), np.concatenate(heights), str(path))


def _along(shapes: Array, spacing: float) -> tuple[Floats, Array]:
    """The points, and points along the lines and outlines, each with the index of its shape."""
    import shapely

    rows = np.arange(len(shapes))
    for _ in range(2):  # a collection can hold multi-points
        shapes, owners = shapely.get_parts(shapes, return_index=True)
        rows = rows[owners]
    dimensions = np.where(shapely.is_empty(shapes), -1, shapely.get_dimensions(shapes))
    lines = np.where(dimensions == 2, shapely.get_exterior_ring(shapes), shapes)
    lengths = np.nan_to_num(shapely.length(lines), posinf=0)
    if lengths.sum() / spacing > _MOST:
        raise UsageError(f"a spacing of {spacing:g} m gives over {_MOST:,} observers")
    counts = np.maximum(np.round(lengths / spacing), 1).astype(np.int64) * (dimensions >= 0)
    part = np.repeat(np.arange(len(shapes)), counts)
    share = (np.arange(len(part)) - (counts.cumsum() - counts)[part] + 0.5) / counts[part]
    points, walked = lines[part], dimensions[part] > 0
    points[walked] = shapely.line_interpolate_point(points[walked], share[walked], normalized=True)
    places = shapely.get_coordinates(points)
    finite = np.isfinite(places).all(axis=1)
    return places[finite], rows[part][finite]
