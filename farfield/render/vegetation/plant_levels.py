"""Chooses a level of detail for each plant of the selected cells (Colditz et al. 2005, section 4).

A plant is geometry while the texels of its finest billboard cloud would look too large, and then
the coarsest cloud whose texels do not. Of a cluster's crossed billboards only the one that faces
the eye best is drawn, widened to the cluster's outline: overdraw is what billboards cost.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Floats32, Ints, Ints32, Row, Rows, Vector
from farfield.catalog.vegetation.payload import Extra, VegetationLevel
from farfield.catalog.vegetation.plant_models import PlantAsset
from farfield.catalog.vegetation.plots import PLANT
from farfield.jit import borrowing
from farfield.lod.camera import View
from farfield.render.draw_tables import NodeRows
from farfield.render.vegetation import billboard_matching
from farfield.render.vegetation.slice_sets import between

TEXEL_PIXELS = 1.5
"""How large a texel may look, as a multiple of the threshold."""
BAND = 1.2
"""Two levels are both drawn while a plant's size on screen changes by this factor."""
_SWAP = 0.92
"""A second billboard fades in once it shows this share of the first one's area."""
_OVERLAP = 1.6
"""How much faster than the band billboards come in, and how much later the geometry thins."""
_CROWDED = 800
"""Plants in one cell, from which on the smallest are merged."""
MERGED_PIXELS = 8.0
_GEOMETRY_ONLY = 1e12
_MAX_STRETCH = 2.1
_ASLANT, _CONE_ASLANT = 0.13, 0.26
"""A whole plant's squared outline, from 45° up, exceeds its fitted `bulk` by the first share. A
cone, whose waist is low, adds the second."""
_BUCKETS = 1024
_TRIMMED_PIXELS = 1200
"""From this area on, four more triangles cost less than the empty corners that they cut off."""

CELL = np.dtype(
    [
        ("first", "i8"),
        ("count", "i8"),
        ("origin", "f8", 3),
        ("fade", "f8", 2),
        ("extra", "f4", len(Extra)),
    ]
)
"""`origin` counts from the eye."""

PLANT_VIEW = np.dtype(
    [
        ("planes", "f8", (6, 4)),
        ("forward", "f8", 3),
        ("orthographic", "i8"),
        ("sharpness", "f8"),  # pixels for a metre at a distance of 1, over those a texel may take
        ("band", "f8"),
        ("focal", "f8"),
    ]
)

BILLBOARD = np.dtype(
    [
        ("centre", "f4", 3),
        ("scale", "f4"),  # of `right` and `up`, which are fractions of 32767
        ("right", "i2", 3),
        ("up", "i2", 3),
        # Bytes: 32 times the radius's root, the sunlight in per cent, none, its cloud's clusters.
        ("crown", "u4"),
        ("corners", "u4"),  # the row of its first one, among those of all clusters
        ("facing", "u4"),  # its unit normal as three bytes; its cluster's reach along that, in dm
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
        ("radius", "f4"),
        ("look", "u4"),
        ("kept", "u1"),  # the share of the geometry that is left by thinning
        ("fade", "u1", 2),
        ("unused", "u1", 13),
    ]
)

BILLBOARDS, INSTANCES = range(2)
_BILLBOARD_BYTES, _INSTANCE_BYTES = BILLBOARD.itemsize, 2 * INSTANCE.itemsize  # with its draw
_SLOT, _PLANT_BYTES = int(VegetationLevel.PLANTS), PLANT.itemsize
_ATTEMPTS = 3


class PlantLibrary(NamedTuple):
    shapes: Rows
    first_clouds: Ints
    """Where each model's clouds start, and where the last one's end."""
    clouds: Rows
    clusters: Rows


class PlantBuffers(NamedTuple):
    billboards: Rows
    depths: NDArray[np.uint16]
    """A bucket for each billboard, nearest first."""
    homes: Ints32
    """The cell of each."""
    instances: Rows
    counts: Ints
    """How many were wanted, which may be more than fit."""
    buckets: Ints32


class PlantDraws(NamedTuple):
    instances: Rows
    """Of geometry, nearest first."""
    trimmed: Rows
    """Billboards with eight corners, nearest first."""
    plain: Rows
    """Those with four."""


class _PlantPose(NamedTuple):
    x: float
    y: float
    z: float
    height: float
    width: float
    radius: float
    aslant: float
    cos: float
    sin: float
    look: int
    turn: int
    home: int


class PlantLevelSelector:
    def __init__(self, assets: Sequence[PlantAsset]) -> None:
        clouds = np.concatenate([asset.clouds for asset in assets])
        counts = np.array([(len(asset.clouds), len(asset.clusters)) for asset in assets])
        clouds["first"] += np.repeat(np.cumsum(counts[:, 1]) - counts[:, 1], counts[:, 0])
        self._library = PlantLibrary(
            np.concatenate([asset.shape for asset in assets]),
            np.append(0, np.cumsum(counts[:, 0])).astype(np.int64),
            clouds,
            np.concatenate([asset.clusters for asset in assets]),
        )
        self._out, self._view = _buffers(1024, 64), np.zeros(1, PLANT_VIEW)

    def choose(
        self, plants: Rows, cells: Rows, view: View, sight: Rows, threshold: float, *, room: int
    ) -> PlantDraws:
        """What to draw, in `room` bytes.

        A `threshold` of 0 asks for geometry alone. What does not fit is made coarser, and as a
        last resort the farthest plants are left out.
        """
        forward, band = sight["forward"][0], 1.0001 if sight["shadow"][0] else BAND
        sharpness = view.focal / (TEXEL_PIXELS * threshold) if threshold else _GEOMETRY_ONLY
        for attempt in range(_ATTEMPTS):
            self._view[0] = view.planes, forward, view.orthographic, sharpness, band, view.focal
            boards, models = self._run(plants, cells, room)
            if boards * _BILLBOARD_BYTES + models * _INSTANCE_BYTES <= room or not threshold:
                break
            sharpness /= 2 << attempt
        out = self._out
        instances = out.instances[: min(models, room // _INSTANCE_BYTES)]
        room -= len(instances) * _INSTANCE_BYTES
        if len(instances):
            instances = instances.take(instances["foot"].dot(forward).argsort(kind="stable"))
        # The picture does not depend on the order, but hidden texels then cost less.
        billboards = np.empty(min(boards, room // _BILLBOARD_BYTES), BILLBOARD)
        if not (count := len(billboards)):
            return PlantDraws(instances, billboards, billboards)
        billboard_matching.match(out.billboards[:count], out.homes, cells, sight, threshold)
        large = _sort(out, billboards)
        return PlantDraws(instances, billboards[:large], billboards[large:])

    def _run(self, plants: Rows, cells: Rows, room: int) -> tuple[int, int]:
        """How many billboards and instances are wanted. Those that fit are in the buffers."""
        most_boards, most_models = room // _BILLBOARD_BYTES, room // _INSTANCE_BYTES
        while True:
            out = self._out
            boards, models = _choose(plants, cells, self._library, self._view, out)
            held = len(out.billboards), len(out.instances)
            if min(boards, most_boards) <= held[0] and min(models, most_models) <= held[1]:
                return boards, models
            self._out = _buffers(
                max(held[0], min(2 * boards, most_boards)),
                max(held[1], min(2 * models, most_models)),
            )


def cells_of(chosen: NodeRows) -> Rows:
    """Of nodes that hold single plants."""
    cells = np.empty(len(chosen.choices), CELL)
    _find_cells(chosen, cells)
    return cells


@borrowing
def _find_cells(chosen: NodeRows, cells: Rows) -> None:
    for index, choice in enumerate(chosen.choices):
        node, cell = chosen.nodes[choice.row], cells[index]
        cell.first = chosen.part_state[node.parts[_SLOT]].place // _PLANT_BYTES
        cell.count = chosen.parts[node.parts[_SLOT]].decoded_size // _PLANT_BYTES
        cell.fade[0], cell.fade[1] = choice.fade[0], choice.fade[1]
        for word in range(len(cell.extra)):
            cell.extra[word] = node.extra[word]
        for axis in range(3):
            cell.origin[axis] = node.origin[axis] - chosen.eyes[chosen.views[index], axis]


@borrowing
def _sort(out: PlantBuffers, billboards: Rows) -> int:
    """Fill `billboards` with the first so many, by their buckets. Returns how many are large."""
    starts, start = out.buckets, 0
    for bucket in range(len(starts)):
        starts[bucket] = 0
    for index in range(len(billboards)):
        starts[out.depths[index]] += 1
    for bucket in range(len(starts)):
        starts[bucket], start = start, start + starts[bucket]
    large = int(starts[_BUCKETS])
    for index in range(len(billboards)):
        billboards[starts[out.depths[index]]] = out.billboards[index]
        starts[out.depths[index]] += 1
    return large


def _buffers(billboards: int, instances: int) -> PlantBuffers:
    return PlantBuffers(
        np.zeros(billboards, BILLBOARD),
        np.zeros(billboards, np.uint16),
        np.zeros(billboards, np.int32),
        np.zeros(instances, INSTANCE),
        np.zeros(2, np.int64),
        np.zeros(2 * _BUCKETS, np.int32),
    )


@borrowing
def _choose(
    plants: Rows, cells: Rows, library: PlantLibrary, views: Rows, out: PlantBuffers
) -> tuple[int, int]:
    view = views[0]
    out.counts[BILLBOARDS] = out.counts[INSTANCES] = 0
    for plane in view.planes:
        length = max(math.sqrt(plane[0] ** 2 + plane[1] ** 2 + plane[2] ** 2), 1e-12)
        for axis in range(4):
            plane[axis] /= length
    for home, cell in enumerate(cells):
        for index in range(cell.first, cell.first + cell.count):
            plant = plants[index]
            shape = library.shapes[plant.model]
            x, y, z = cell.origin[0] + plant.x, cell.origin[1] + plant.y, cell.origin[2] + plant.z
            height, width = float(plant.height), float(plant.crown / shape.crown)
            if cell.count > _CROWDED and view.sharpness < _GEOMETRY_ONLY:
                distance = 1.0 if view.orthographic else math.sqrt(x * x + y * y + z * z) + 1e-6
                growth = _merged(max(height, plant.crown) * view.focal / distance, plant.turn)
                if growth == 0:
                    continue
                height, width = height * growth, width * growth
            reach, middle = shape.reach * width, z + height / 2
            seen = True
            for plane in view.planes:
                slack = reach * 1.3 + abs(plane[2]) * height * 0.6
                seen &= plane[0] * x + plane[1] * y + plane[2] * middle + plane[3] > -slack
            if not seen:
                continue
            at = _PlantPose(
                x=x,
                y=y,
                z=z,
                height=height,
                width=width,
                radius=plant.crown / 2,
                aslant=_ASLANT + _CONE_ASLANT * between(shape.waist, 0.5, 0.38),
                cos=math.cos(plant.turn),
                sin=math.sin(plant.turn),
                look=plant.tint & 0xFFFFFF | plant.model << 24,
                turn=int(plant.turn / math.pi * 128 + 0.5) & 255,
                home=home,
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
                    fade = split, end, threshold
                    for row in range(cloud.first, cloud.first + cloud.count):
                        _add_cluster(at, library.clusters, row, cloud.count, view, fade, out)
                    end = split
                if share >= 1:
                    break
    return out.counts[BILLBOARDS], out.counts[INSTANCES]


@borrowing
def _merged(pixels: float, turn: float) -> float:
    """Some tiny plants shrink away while the rest grow to cover as much (Cook et al. 2007)."""
    kept = max((pixels / MERGED_PIXELS) ** 2, 0.25)
    if kept >= 1:
        return 1.0
    rank = turn * 41.0 - math.floor(turn * 41.0)
    left = (kept - rank) / (0.5 * min(kept, 1 - kept)) + 0.5
    return math.sqrt(min(max(left, 0.0), 1.0) / kept)


@borrowing
def _add_instance(at: _PlantPose, kept: float, start: float, end: float, out: PlantBuffers) -> None:
    out.counts[INSTANCES] += 1
    if out.counts[INSTANCES] <= len(out.instances):
        instance = out.instances[out.counts[INSTANCES] - 1]
        instance.foot[0], instance.foot[1], instance.foot[2] = at.x, at.y, at.z
        instance.height, instance.look, instance.kept = at.height, at.look, round(kept * 255)
        instance.radius = at.radius
        instance.spread[0], instance.spread[1] = at.width * at.cos, at.width * at.sin
        instance.fade[0], instance.fade[1] = round(start * 255), round(end * 255)


@borrowing
def _in_scene(at: _PlantPose, vector: Floats32) -> Vector:
    x, y = vector[0] * at.width, vector[1] * at.width
    return x * at.cos - y * at.sin, x * at.sin + y * at.cos, vector[2] * at.height


@borrowing
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@borrowing
def _longest(vector: Vector) -> float:
    return max(abs(vector[0]), abs(vector[1]), abs(vector[2]), 1e-9)


@borrowing
def _add_cluster(
    at: _PlantPose,
    clusters: Rows,
    row: int,
    count: int,
    view: Row,
    fade: Vector,
    out: PlantBuffers,
) -> None:
    """It is one of `count` in its cloud. `fade` is its interval and its alpha threshold."""
    cluster = clusters[row]
    x, y, z = _in_scene(at, cluster.centre)
    centre = x + at.x, y + at.y, z + at.z
    x, y, z = (view.forward[0], view.forward[1], view.forward[2]) if view.orthographic else centre
    depth = centre[0] * view.forward[0] + centre[1] * view.forward[1] + centre[2] * view.forward[2]
    steep = z * z / (x * x + y * y + z * z + 1e-12)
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
    bulk = 0.0
    for k in range(3):
        along = cluster.bulk[k, 0] * x + cluster.bulk[k, 1] * y + cluster.bulk[k, 2] * z
        bulk += (x, y, z)[k] * along
    bulk *= 1 + (count == 1) * at.aslant * 4 * steep * (1 - steep) * between(steep, 0.05, 0.25)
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

        # Seen at a slant a billboard is narrower than its cluster, so it is stretched to match.
        second, third = (axis + 1) % 3, (axis + 2) % 3
        a, b, own = shown[second], shown[third], abs(shown[axis])
        stretch = min(math.sqrt(max(bulk, own * own)) / own, _MAX_STRETCH)
        widening = (stretch - 1) / (a * a + b * b + 0.02 * own * own)
        right, up = _in_scene(at, cluster.axes[second]), _in_scene(at, cluster.axes[third])
        back = int(shown[axis] < 0)
        scale = 2.5 * max(_longest(right), _longest(up))
        for k in range(3):
            slant = (a * right[k] + b * up[k]) * widening
            board.centre[k] = centre[k]
            board.right[k] = (right[k] + a * slant) * (32767 / scale)
            board.up[k] = (up[k] + b * slant) * (32767 / scale)
        board.scale, board.crown = scale, min(int(32 * math.sqrt(at.radius) + 1), 255) | count << 24
        x, y, z = _cross(right, up)
        area = math.sqrt(x * x + y * y + z * z) + 1e-12
        unit = 127 * (1 - 2 * back) / area
        east, north, zenith = int(x * unit) & 255, int(y * unit) & 255, int(z * unit) & 255
        thickness = min(int(10 * _longest(_in_scene(at, cluster.axes[axis]))), 255)
        board.facing = east | north << 8 | zenith << 16 | thickness << 24
        pixels = 4 * area * (view.focal / (1.0 if view.orthographic else max(depth, 0.1))) ** 2
        small = int(pixels < _TRIMMED_PIXELS)
        board.corners = ((row * 3 + axis) * 2 + back) * 12 + 4 * (1 - small)
        bucket = depth / 4 if view.orthographic else math.sqrt(max(depth, 0.0)) * 24
        bucket = min(max(int(bucket), 0), _BUCKETS - 1)
        out.depths[out.counts[BILLBOARDS] - 1] = bucket + small * _BUCKETS
        out.homes[out.counts[BILLBOARDS] - 1] = at.home
        board.look, board.turn, board.threshold = at.look, at.turn, round(fade[2] * 255)
        board.fade[0], board.fade[1] = round(start * 255), round(end * 255)
        start = end
