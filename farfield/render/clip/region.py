"""The part of a scene that a picture is cut to: a polygon, between two heights."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from farfield.aliases import Floats, Floats32, Mask, Rows
from farfield.catalog.cover import segments_of
from farfield.catalog.heights import LayerHeights, can_sample
from farfield.catalog.problems import quoted
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.kinds import is_ground
from farfield.lazy import Lazy
from farfield.render.base import shown_bounds

_READ_AREAS: Lazy[Callable[[Any, str], list[tuple[str, shapely.Geometry]]]] = Lazy(
    "farfield.sources.vector.areas:read_areas"
)
_DEPTH = 0.05
"""Of the block under the lowest ground, as a share of the root of its area."""
_FAR = 1e9
_SAMPLES = 48
_MOST_BANDS, _MOST_BOXES = 4096, 128


@dataclass(frozen=True)
class ClipRegion:
    shape: shapely.Geometry
    """Its inside is on the left of its rings."""
    low: float
    high: float
    """As they were asked for: infinite if not."""
    foot: float
    """Where the block ends below."""
    bounds: tuple[float, ...]
    """Roughly, of what is left."""

    @cached_property
    def edges(self) -> Floats:
        """The start and the end of each."""
        return segments_of(shapely.get_rings(shapely.get_parts(self.shape)))[0]

    @property
    def origin(self) -> Floats:
        return np.array([*self.shape.bounds[:2], 0.0])

    @cached_property
    def cut_boxes(self) -> Floats:
        """A few rows of west, south, east and north, which hold every place that is cut."""
        if math.isfinite(self.low) or math.isfinite(self.high):
            return np.array([self.shape.bounds])
        dense = shapely.segmentize(self.shape.boundary, self.shape.length / _MOST_BOXES)
        runs = [shapely.get_coordinates(ring) for ring in shapely.get_parts(dense)]
        ends = np.concatenate([np.stack([run[:-1], run[1:]], axis=1) for run in runs])
        groups = np.array_split(ends, min(_MOST_BOXES, len(ends)))
        return np.array([(*each.min(axis=(0, 1)), *each.max(axis=(0, 1))) for each in groups])

    def holds(self, positions: Floats) -> Mask:
        """A z of NaN is at any height."""
        x, y, z = positions.T
        return np.asarray(
            shapely.intersects_xy(self.shape, x, y) & ~(z < self.low) & ~(z > self.high)
        )

    def ceiling(self, x: float, y: float) -> float:
        """Over which nothing is left."""
        return self.high if shapely.intersects_xy(self.shape, x, y) else -math.inf

    def cuts(self, nodes: Rows, margins: Floats) -> Mask:
        """Which nodes, grown by so many metres, do not lie wholly inside."""
        low, high = nodes["low"] - margins[:, None], nodes["high"] + margins[:, None]
        inside = shapely.contains(self.shape, shapely.box(*low.T[:2], *high.T[:2]))
        return np.asarray(~inside | (low[:, 2] < self.low) | (high[:, 2] > self.high))

    def bands(self) -> tuple[Floats32, float]:
        """The table of `spirv/include/clip.glsl`, and its number of bands for a metre."""
        return band_table(self.edges - self.origin[:2])

    def describe(self, blocks: Rows, eyes: Floats) -> None:
        """Fill in where it lies, in the shaders' `View` of each eye."""
        blocks["region_origin"][:, :2] = (self.origin - eyes)[:, :2]
        heights = np.clip([self.foot, self.high], -_FAR, _FAR)
        blocks["region_origin"][:, 2:] = heights - eyes[:, 2:]

    def flags(self) -> list[tuple[str, str]]:
        """Those of the command line that give it."""
        boxed = self.shape.equals(self.shape.envelope)
        shape = ",".join(map(str, self.shape.bounds)) if boxed else self.shape.wkt
        heights = ",".join(str(z) if math.isfinite(z) else "" for z in (self.low, self.high))
        return [("clip", shape), *[("clip-heights", heights)] * (heights != ",")]


def band_table(edges: Floats) -> tuple[Floats32, float]:
    """As `ClipRegion.bands`, for an outline whose lowest y is 0."""
    (x0, y0), (x1, y1) = edges.transpose(1, 2, 0)
    x0, y0, x1, y1 = (each[y0 != y1] for each in (x0, y0, x1, y1))
    length, rises = max(y0.max(), y1.max()), np.abs(y1 - y0)
    # Each edge is listed in every band that it crosses, which is some eight on average.
    count = int(np.clip(8 * length / rises.mean(), 1, _MOST_BANDS))
    first, last = (
        (each * count / length + slack).clip(0, count - 1).astype(np.int64)
        for each, slack in ((np.minimum(y0, y1), -0.01), (np.maximum(y0, y1), 0.01))
    )
    edge, band = spread(first, last + 1)
    edge, ends = edge[band.argsort(kind="stable")], np.bincount(band, minlength=count).cumsum()
    heads = np.zeros((count, 4))
    heads[:, 0], heads[:, 1] = count + np.append(0, ends[:-1]), count + ends
    lines = np.column_stack([x0, y0, y1, (x1 - x0) / (y1 - y0)])[edge]
    return np.concatenate([heads, lines]).astype(np.float32), count / length


def spread(starts: Any, ends: Any) -> tuple[Any, Any]:
    """For every number in every range: which range it is in, and the number."""
    counts = ends - starts
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - counts.cumsum() + counts)[owner]


def clip_region(scene: Scene, clip: Any, heights: Any = None) -> ClipRegion:
    """`clip` is None, six numbers, or an area as `read_areas` takes it."""
    west, south, lowest, east, north, highest = scene.bounds
    room = 1 + 0.01 * max(east - west, north - south)
    whole = shapely.box(west - room, south - room, east + room, north + room)
    if (box := _numbers(clip, 6)) is not None:
        if heights is not None:
            raise UsageError("a clip box of six numbers has its own heights")
        clip, heights = [box[0], box[1], box[3], box[4]], (box[2], box[5])
    low, high = _heights(heights)
    shape = whole
    if clip is not None:
        shape = shapely.union_all([each for _, each in _READ_AREAS.load()(clip, scene.crs)])
    if (
        not shape.intersects(shapely.box(west, south, east, north))
        or low > highest
        or high < lowest
    ):
        covered = ",".join(f"{edge:.12g}" for edge in np.round(scene.bounds, 2))
        raise UsageError(f"the clip leaves nothing: the scene covers {covered}")
    # Far corners would cost the shaders their precision.
    parts = shapely.get_parts(shape.intersection(whole))
    oriented = [shapely.geometry.polygon.orient(each) for each in parts if each.area > 0]
    shape = shapely.MultiPolygon(oriented)
    shapely.prepare(shape)
    ground, top = _surveyed(scene, shape)
    foot = low
    if math.isinf(low) and math.isfinite(ground):
        foot = min(ground, high) - _DEPTH * math.sqrt(shape.area)
        if (own := shown_bounds(scene)[2]) < lowest:  # the sides of its own block end there
            foot = max(foot, own)
    x0, y0, x1, y1 = np.clip(shape.bounds, (west, south) * 2, (east, north) * 2).tolist()
    bottom = foot if math.isfinite(ground) else max(foot, lowest)
    top = min(high, top if math.isfinite(top) else highest)
    return ClipRegion(shape, low, high, foot, (x0, y0, bottom, x1, y1, max(top, bottom)))


def _surveyed(scene: Scene, shape: shapely.Geometry) -> tuple[float, float]:
    """The lowest ground and the highest surface in a shape, from samples."""
    west, south, east, north = shape.bounds
    x, y = np.reshape(np.meshgrid(*np.linspace((west, south), (east, north), _SAMPLES).T), (2, -1))
    inside = shapely.contains_xy(shape, x, y)
    rim = shapely.get_coordinates(shapely.segmentize(shape, shape.length / (4 * _SAMPLES)))
    x, y = np.concatenate([[x[inside], y[inside]], rim.T], axis=1)
    ground, top = math.inf, -math.inf
    for name, entry in scene.manifest.representations.items():
        if can_sample(entry.declaration):
            found = LayerHeights(scene, name).at(x, y, math.sqrt(shape.area) / 200).heights
            top = float(np.fmax.reduce(found, initial=top))
            if is_ground(entry.declaration):
                ground = float(np.fmin.reduce(found, initial=ground))
    return ground, top


def _numbers(given: Any, count: int) -> list[float] | None:
    try:
        numbers = np.asarray(given.split(",") if isinstance(given, str) else given, np.float64)
    except (TypeError, ValueError):
        return None
    return list(numbers.tolist()) if numbers.shape == (count,) else None


def _heights(given: Any) -> tuple[float, float]:
    try:
        low, high = (
            given.split(",") if isinstance(given, str) else (None, None) if given is None else given
        )
        low = -math.inf if low in (None, "") else float(low)
        high = math.inf if high in (None, "") else float(high)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise UsageError(f"the clip's heights must be LOW,HIGH or one of them, not {quoted(given)}")
    return low, high
