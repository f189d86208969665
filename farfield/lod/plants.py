"""Chooses a rung for each plant of the selected cells (Colditz et al. 2005, section 4).

A plant is geometry while the texels of its finest billboard cloud would look too large, and then
the coarsest cloud whose texels do not. Of a cluster's crossed billboards only the one that faces
the eye best is drawn, widened to the cluster's outline: overdraw is what billboards cost.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.catalog.nodes import Rows
from farfield.jit import borrowing

BAND = 1.2
"""Two rungs are both drawn while a plant's size on screen changes by this factor."""
_SWAP = 0.88
"""A second billboard fades in once it shows this share of the first one's area."""
_OVERLAP = 1.6
"""How much faster than the band billboards come in, and how much later the geometry thins."""
_BUCKETS = 1024

CELL = np.dtype([("first", "i8"), ("count", "i8"), ("origin", "f8", 3), ("fade", "f8", 2)])
"""`origin` counts from the eye."""

LOOKING = np.dtype(
    [
        ("planes", "f8", (6, 4)),  # of unit length
        ("forward", "f8", 3),
        ("orthographic", "i8"),
        ("sharpness", "f8"),  # pixels for a metre at a distance of 1, over those a texel may take
        ("band", "f8"),
    ]
)

BILLBOARD = np.dtype(
    [
        ("centre", "f4", 3),
        ("right", "f4", 3),
        ("up", "f4", 3),
        ("rectangle", "u2", 4),
        ("look", "u4"),  # the tint, and the model in the top byte
        ("turn", "u1"),
        ("fade", "u1", 2),
        ("threshold", "u1"),
    ]
)

INSTANCE = np.dtype(
    [
        ("foot", "f4", 3),
        ("height", "f4"),
        ("spread", "f4", 2),  # the horizontal scale, times the cosine and the sine of the turn
        ("look", "u4"),
        ("kept", "u1"),  # the share of the geometry that is left by thinning
        ("fade", "u1", 2),
        ("unused", "u1"),
    ]
)

BILLBOARDS, INSTANCES = range(2)


class Library(NamedTuple):
    shapes: Rows
    first_clouds: NDArray[np.int64]
    """Where each model's clouds start, and where the last one's end."""
    clouds: Rows
    clusters: Rows


class Drawing(NamedTuple):
    billboards: Rows
    depths: NDArray[np.uint16]
    """A bucket for each billboard, nearest first."""
    instances: Rows
    counts: NDArray[np.int64]
    """How many were wanted, which may be more than fit."""


class _Placed(NamedTuple):
    x: float
    y: float
    z: float
    height: float
    width: float
    cos: float
    sin: float
    look: int
    turn: int


@borrowing
def choose(plants: Rows, cells: Rows, library: Library, looking: Rows, out: Drawing) -> None:
    view = looking[0]
    for cell in cells:
        for index in range(cell.first, cell.first + cell.count):
            plant = plants[index]
            shape = library.shapes[plant.model]
            x, y, z = cell.origin[0] + plant.x, cell.origin[1] + plant.y, cell.origin[2] + plant.z
            height, width = float(plant.height), float(plant.crown / shape.crown)
            reach, middle = shape.reach * width, z + height / 2
            seen = True
            for plane in view.planes:
                slack = reach * 1.3 + abs(plane[2]) * height * 0.6
                seen &= plane[0] * x + plane[1] * y + plane[2] * middle + plane[3] > -slack
            if not seen:
                continue
            look, turn = plant.tint & 0xFFFFFF | plant.model << 24, plant.turn
            at = _Placed(
                x,
                y,
                z,
                height,
                width,
                math.cos(turn),
                math.sin(turn),
                look,
                round(turn / math.pi * 128) & 255,
            )
            size = max(height, width) * view.sharpness
            if not view.orthographic:
                size /= math.sqrt(x * x + y * y + max(abs(middle) - height / 4, 0.0) ** 2) + 1e-6

            start, end = cell.fade[0], cell.fade[1]
            finest = library.first_clouds[plant.model]
            for level in range(library.first_clouds[plant.model + 1] - 1, finest - 1, -1):
                cloud = library.clouds[level]
                share = min(max((view.band - cloud.texel * size) / (view.band - 1), 0.0), 1.0)
                if level == finest and share < 1:
                    _add_instance(at, min(1.0, _OVERLAP * (1 - share)), start, end, out)
                    share = min(1.0, _OVERLAP * share)
                if share > 0:
                    split = end - share * (end - start)
                    threshold = 1 - share / 2 if level == finest else 0.5
                    for row in range(cloud.first, cloud.first + cloud.count):
                        _add_cluster(at, library.clusters[row], view, (split, end, threshold), out)
                    end = split
                if share >= 1:
                    break


@borrowing
def _add_instance(at: _Placed, kept: float, start: float, end: float, out: Drawing) -> None:
    out.counts[INSTANCES] += 1
    if out.counts[INSTANCES] <= len(out.instances):
        instance = out.instances[out.counts[INSTANCES] - 1]
        instance.foot[0], instance.foot[1], instance.foot[2] = at.x, at.y, at.z
        instance.height, instance.look, instance.kept = at.height, at.look, round(kept * 255)
        instance.spread[0], instance.spread[1] = at.width * at.cos, at.width * at.sin
        instance.fade[0], instance.fade[1] = round(start * 255), round(end * 255)


Vector = tuple[float, float, float]


@borrowing
def _in_scene(at: _Placed, vector: Any) -> Vector:
    x, y = vector[0] * at.width, vector[1] * at.width
    return x * at.cos - y * at.sin, x * at.sin + y * at.cos, vector[2] * at.height


@borrowing
def _add_cluster(at: _Placed, cluster: Any, view: Any, fade: Vector, out: Drawing) -> None:
    """`fade` is its interval and its alpha threshold."""
    x, y, z = _in_scene(at, cluster.centre)
    centre = x + at.x, y + at.y, z + at.z
    x, y, z = (view.forward[0], view.forward[1], view.forward[2]) if view.orthographic else centre
    depth = centre[0] * view.forward[0] + centre[1] * view.forward[1] + centre[2] * view.forward[2]
    # Towards the eye in the model's space, and then the area that each billboard shows.
    x, y = -(x * at.cos + y * at.sin) / at.width, (x * at.sin - y * at.cos) / at.width
    z = -z / at.height
    facing = cluster.facing
    shown = (
        x * facing[0, 0] + y * facing[0, 1] + z * facing[0, 2],
        x * facing[1, 0] + y * facing[1, 1] + z * facing[1, 2],
        x * facing[2, 0] + y * facing[2, 1] + z * facing[2, 2],
    )
    best = max(abs(shown[0]), abs(shown[1]), abs(shown[2]))
    if not best > 0:
        return
    least = _SWAP * best if view.band > 1.01 else 0.9999 * best
    total = 0.0
    for axis in range(3):
        total += max(abs(shown[axis]) - least, 0.0)
    start = fade[0]
    for axis in range(3):
        if abs(shown[axis]) <= least:
            continue
        end = start + (fade[1] - fade[0]) * (abs(shown[axis]) - least) / total
        out.counts[BILLBOARDS] += 1
        if out.counts[BILLBOARDS] > len(out.billboards):
            return
        board = out.billboards[out.counts[BILLBOARDS] - 1]
        bucket = depth / 4 if view.orthographic else math.sqrt(max(depth, 0.0)) * 24
        out.depths[out.counts[BILLBOARDS] - 1] = min(max(int(bucket), 0), _BUCKETS - 1)

        # Seen at a slant, an ellipsoid is wider than its cross-section by this much.
        second, third = (axis + 1) % 3, (axis + 2) % 3
        a, b, own = shown[second], shown[third], abs(shown[axis])
        widening = 1 / (own * (math.sqrt(a * a + b * b + own * own) + own))
        right, up = _in_scene(at, cluster.axes[second]), _in_scene(at, cluster.axes[third])
        back = int(shown[axis] < 0)
        for k in range(3):
            slant = (a * right[k] + b * up[k]) * widening
            board.centre[k] = centre[k]
            board.right[k] = (right[k] + a * slant) * (1 - 2 * back)
            board.up[k] = up[k] + b * slant
        for k in range(4):
            board.rectangle[k] = cluster.rectangles[axis, back, k]
        board.look, board.turn, board.threshold = at.look, at.turn, round(fade[2] * 255)
        board.fade[0], board.fade[1] = round(start * 255), round(end * 255)
        start = end


@borrowing
def nearest_first(drawing: Drawing, starts: NDArray[np.int64], ordered: Rows) -> None:
    """A counting sort. The picture does not depend on it, but hidden texels then cost less."""
    for bucket in range(len(starts)):
        starts[bucket] = 0
    for index in range(len(ordered)):
        starts[drawing.depths[index] + 1] += 1
    for bucket in range(1, len(starts)):
        starts[bucket] += starts[bucket - 1]
    for index in range(len(ordered)):
        ordered[starts[drawing.depths[index]]] = drawing.billboards[index]
        starts[drawing.depths[index]] += 1
