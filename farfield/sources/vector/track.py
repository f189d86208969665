"""Reads a track: the longest unbroken run of a vector file's lines, or else its points in order."""

import logging
from pathlib import Path

import numpy as np
import shapely

from farfield.aliases import Box, Floats
from farfield.errors import FarfieldError
from farfield.sources.georeference import describe
from farfield.sources.vector.placed import placed_tables

log = logging.getLogger("farfield")

_GAP = 0.1
"""A line goes on from the last if it starts within this share of their length: a logger's pause."""


def read_track(path: Path, crs: str, box: Box) -> Floats:
    """Its x and y in `crs`, from where it first enters `box` to where it last leaves it.

    A file that states no CRS is taken to be in that one.
    """
    lines: list[Floats] = []
    points: list[Floats] = []
    for table in placed_tables(path, crs):
        parts = shapely.get_parts(shapely.get_parts(table.geometry))  # collections hold multi-lines
        dimensions = shapely.get_dimensions(parts)
        outlines = shapely.get_exterior_ring(parts[dimensions == 2])
        lines += [shapely.get_coordinates(each) for each in (*parts[dimensions == 1], *outlines)]
        points.append(shapely.get_coordinates(parts[dimensions == 0]))
    finite = (line[np.isfinite(line).all(axis=1)] for line in lines or points)
    runs = _joined([line for line in finite if _length(line)])
    if not runs:
        raise FarfieldError(f"{path}: it has no line to follow")
    if not (runs := [cut for run in runs if _length(cut := _within(run, box))]):
        raise FarfieldError(f"{path}: no line of it crosses the scene ({describe(box)} in {crs})")
    longest = max(runs, key=_length)
    if len(runs) > 1:
        message = "%s: it has %d separate lines; following the longest, of %.0f m"
        log.warning(message, path, len(runs), _length(longest))
    return longest


def _joined(lines: list[Floats]) -> list[Floats]:
    runs: list[list[Floats]] = []
    length = 0.0
    for line in lines:
        length += _length(line)
        if runs and np.hypot(*(line[0] - runs[-1][-1][-1])) <= _GAP * length:
            runs[-1].append(line)
        else:
            runs.append([line])
            length = _length(line)
    return [np.vstack(run) for run in runs]


def _within(line: Floats, box: Box) -> Floats:
    step = max(box[2] - box[0], box[3] - box[1], _length(line), 1) / 4096
    dense = shapely.get_coordinates(shapely.segmentize(shapely.linestrings(line), step))
    inside = np.flatnonzero(((box[:2] <= dense) & (dense <= box[2:])).all(axis=1))
    return np.asarray(dense[inside[0] : inside[-1] + 1] if len(inside) else dense[:0])


def _length(line: Floats) -> float:
    return float(np.hypot(*np.diff(line, axis=0).T).sum())
