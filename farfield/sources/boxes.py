"""Arithmetic on rectangles given as west, south, east, north."""

import math
from collections.abc import Iterable

import numpy as np

from farfield.aliases import Box, Floats


def union(boxes: Iterable[Box]) -> Box:
    west, south, east, north = zip(*boxes, strict=True)
    return min(west), min(south), max(east), max(north)


def intersection(a: Box, b: Box) -> Box | None:
    box = max(a[0], b[0]), max(a[1], b[1]), min(a[2], b[2]), min(a[3], b[3])
    return box if box[0] <= box[2] and box[1] <= box[3] else None


def grown(box: Box, margin: float) -> Box:
    return box[0] - margin, box[1] - margin, box[2] + margin, box[3] + margin


def gap(a: Box, b: Box) -> float:
    """The shortest distance between two boxes."""
    return math.hypot(max(a[0] - b[2], b[0] - a[2], 0), max(a[1] - b[3], b[1] - a[3], 0))


def diagonal(box: Box) -> float:
    return math.hypot(box[2] - box[0], box[3] - box[1])


def area(box: Box) -> float:
    return (box[2] - box[0]) * (box[3] - box[1])


def spread(box: Box, count: int) -> tuple[Floats, Floats]:
    """x and y of `count` by `count` points over a box, its edges included."""
    x, y = np.linspace(box[0], box[2], count), np.linspace(box[1], box[3], count)
    return np.tile(x, count), np.repeat(y, count)


def around(x: Floats, y: Floats) -> Box | None:
    """The box of some points; None if one of them is not finite."""
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return None
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def outermost_rows(points: Floats) -> list[int]:
    """Those that lie furthest out in plan, towards each of 16 points of the compass."""
    turns = (np.arange(16) + 0.5) * np.pi / 8
    reaches = (points[:, :2] @ (np.cos(turn), np.sin(turn)) for turn in turns)
    return sorted({int(each.argmax()) for each in reaches})
