"""Picking by depth read-back: the pixel's point becomes a query of the proxies (Wahl, 6.3.3).

`feature_index.py` applies the same rules to a whole picture.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.ground import GroundProbe
from farfield.catalog.problems import advice
from farfield.catalog.scene import Scene
from farfield.catalog.semantics.interaction_model import (
    WHOLE,
    FeatureMasks,
    FeatureRef,
    FeatureTile,
    InteractionModel,
)
from farfield.catalog.semantics.payload import (
    ABOVE_GROUND,
    AREA,
    DRAWN,
    ROOF,
    SURFACES,
    UNBOUNDED,
    WALL,
)
from farfield.catalog.semantics.solids import crossings, distances
from farfield.catalog.semantics.standing import Areas
from farfield.errors import UsageError
from farfield.kinds import kind_of
from farfield.lod.camera import Camera, View, axes_towards, corners
from farfield.render.semantics.features import LEVELS, Feature, MarkPicker, Pick
from farfield.render.semantics.records import feature_of

_UP = np.array([0.0, 0.0, 1.0])
NEAREST_FAR_FIELD_PIXEL = 0.5
"""Metres that a pixel covers, at least, where a light field or voxels may have drawn it."""
FAR_FIELD_HEIGHT = 60.0
LEAST_DESCENT = 0.05
"""A ray is followed past a stand-in as though it fell at least so steeply."""
LEAST_SLACK = 0.01
PROBED_SLACKS = 3
"""How far before and behind its point a pixel's ray is cast at the proxies."""
_MOST_GROUND_PROBES = 128


class _Hit(NamedTuple):
    tile: FeatureTile
    row: int
    triangle: int
    distance: float


@dataclass(frozen=True)
class Picker:
    """Picks in one frame. It needs no device, and later selections do not change it."""

    scene: Scene
    models: Sequence[InteractionModel] = ()
    hidden: FeatureMasks = field(default_factory=dict)
    layers: Collection[str] = ()
    """Those that were shown. Some kinds pick their own objects."""
    error: float = 1.0
    far_field: bool = False
    """Whether distant pixels may hold the depth of a stand-in, which is that of no building."""
    ground: GroundProbe | None = None
    """Of the shown layers. Rays end there."""
    marks: Sequence[MarkPicker] = ()
    """Of the shown layers of lines, areas and markers, from the top down."""

    def pick(self, view: View, x: int, y: int, depth: float, level: str = "building") -> Pick:
        found = self._with_marks(view, self._pick(view, x, y, depth, level), level)
        return replace(found, values=self._values(np.array(found.xyz))) if found.xyz else found

    def _with_marks(self, view: View, found: Pick, level: str) -> Pick:
        if found.xyz is None or level in ("roof", "wall"):
            return found
        marks = list(filter(None, (each(view, np.array(found.xyz)) for each in self.marks)))
        if stroke := next((mark for mark in marks if not mark.is_area), None):
            return Pick(stroke.xyz, stroke.feature)
        return Pick(found.xyz, marks[0].feature) if marks and not found.feature else found

    def _values(self, point: Floats) -> dict[str, float]:
        entries = self.scene.manifest.representations
        hooks = {layer: kind_of(entries[layer].declaration).value_at for layer in self.layers}
        found = {n: hook.load()(self.scene, n, point) for n, hook in hooks.items() if hook}
        return {layer: value for layer, value in found.items() if value is not None}

    def _pick(self, view: View, x: int, y: int, depth: float, level: str) -> Pick:
        if level not in LEVELS:
            raise UsageError(f"no level {level!r}; {advice(level, LEVELS)}")
        point = view.unproject(x + 0.5, y + 0.5, np.array(depth, np.float32))
        if not np.isfinite(point).all():
            return Pick(None, None)
        eye, direction = view.rays(x + 0.5, y + 0.5)
        direction = direction / np.linalg.norm(direction)
        pixel = (1.0 if view.orthographic else float((point - eye) @ view.axes[2])) / view.focal
        slack = LEAST_SLACK + self.error * pixel
        if distant := self.far_field and pixel >= NEAREST_FAR_FIELD_PIXEL:
            end = point + direction * FAR_FIELD_HEIGHT / max(-direction[2], LEAST_DESCENT)
            if hit := self._cast(self._near(eye, end, 0.0), eye, end):
                met = eye + direction * hit.distance
                beyond = float((met - point) @ direction)
                if not self._meets_ground(point, direction, beyond, slack):
                    return self._result(met, hit, level)
        start, end = (point + way * PROBED_SLACKS * slack * direction for way in (-1, 1))
        near = self._near(start, end, slack)
        if distant:  # the ray has missed the drawn solids, however near the depth puts it
            near = [(tile, row) for tile, row in near if not tile.features["flags"][row] & DRAWN]
        hit = self._cast(near, start, end)
        if hit and not self._is_buried(hit.tile, start + direction * hit.distance, 0.0):
            return self._result(point, hit, level)
        # The ground at a wall's foot is not the building, though its margin holds it.
        near = [(tile, row) for tile, row in near if not self._is_buried(tile, point, slack)]
        # A tree may stand in the margin of a building, and on any area.
        if own := self._own_object(point, PROBED_SLACKS * slack):
            return Pick(tuple(point.tolist()), own)
        hits = filter(None, (_holding(tile, row, point, slack) for tile, row in near))
        ranked = (
            h for h in sorted(hits, key=_precedence) if not self._is_stranger(h, point, slack)
        )
        return self._result(point, next(ranked, None), level)

    def camera_on(self, box: Floats, aspect: float, fov: float, own: FeatureMasks) -> Camera:
        """A camera that frames a box, from the side where other proxies hide the least of it."""
        middle, half = box.mean(axis=0), np.maximum((box[1] - box[0]) / 2, 2.0)
        top = np.tan(np.radians(Camera((0, 0, 1), (0, 0, 0), fov).fov) / 2)
        reach = np.array([top * aspect, top]) * 0.7
        marks = middle + half * np.array([[0, 0, 0.9], [0, 0, 0], [0, 0, -0.6]])
        views: list[tuple[int, Floats]] = []
        for pitch in np.radians([28, 45, 65]):
            for bearing in np.radians([20, -35, 65, -80, 110, -125, 155, -170]):
                axes = axes_towards(np.array([np.sin(bearing), np.cos(bearing), -np.tan(pitch)]))
                local = corners(-half, half) @ axes.T
                eye = middle - axes[2] * (np.abs(local[:, :2]) / reach - local[:, 2:]).max()
                blocked = sum(
                    self._cast(self._near(eye, mark, 0.0, own), eye, mark, 0) is not None
                    for mark in marks
                )
                if not blocked:
                    return Camera(eye.tolist(), middle.tolist(), fov)
                views.append((blocked, eye))
        return Camera(min(views, key=lambda each: each[0])[1].tolist(), middle.tolist(), fov)

    def _near(
        self, start: Floats, end: Floats, reach: float, ignored: FeatureMasks | None = None
    ) -> list[tuple[FeatureTile, int]]:
        hidden = self.hidden, ignored or {}
        return [
            (tile, row)
            for model in self.models
            for tile, row in model.along(start, end, reach)
            if not any(tile.address in marks and marks[tile.address][row] for marks in hidden)
        ]

    @staticmethod
    def _cast(
        near: Iterable[tuple[FeatureTile, int]], start: Floats, end: Floats, flags: int = DRAWN
    ) -> _Hit | None:
        """The first face that a segment meets, of the solids that have these flags."""
        length = float(np.linalg.norm(end - start))
        hits = []
        for tile, row in near:
            feature = tile.features[row]
            if feature["flags"] & (flags | AREA) == flags:
                triangles = tile.faces(row)["corners"] + (tile.origin - start)
                if feature["high"][2] >= UNBOUNDED:
                    triangles[..., 2] = np.fmin(triangles[..., 2], feature["top"] - start[2])
                steps = crossings(triangles, end - start)
                steps[~((steps >= 0) & (steps <= 1))] = np.inf
                if np.isfinite(steps[first := int(steps.argmin())]):
                    hits.append(_Hit(tile, row, first, float(steps[first]) * length))
        return min(hits, key=lambda hit: hit.distance, default=None)

    def _meets_ground(self, start: Floats, direction: Floats, length: float, slack: float) -> bool:
        """Whether a ray passes under the ground, short of the slack around its end."""
        length -= PROBED_SLACKS * slack
        if self.ground is None or length <= 0:
            return False
        steps = np.linspace(0, length, min(int(length / slack) + 2, _MOST_GROUND_PROBES))
        places = (start + steps[:, None] * direction).tolist()
        return any(z < self.ground.height(x, y, z) for x, y, z in places)

    def _is_buried(self, tile: FeatureTile, point: Floats, slack: float) -> bool:
        """Whether a mesh shows the tile's solids, and the point is no higher than the terrain.

        With stand-ins it cannot tell: their feet spread over the ground.
        """
        if self.far_field or self.ground is None or tile.address.model.mesh not in self.layers:
            return False
        x, y, z = point.tolist()
        return bool(z < self.ground.height(x, y, z) + slack)

    def _is_stranger(self, hit: _Hit, point: Floats, slack: float) -> bool:
        """Whether the hit is an area, and the point is on a building that does not stand on it."""
        if not hit.tile.features["flags"][hit.row] & AREA:
            return False
        areas, (x, y, z) = Areas(self.scene, [hit.tile.outline(hit.row)]), point.tolist()
        if z < areas.ground.height(x, y, z) + ABOVE_GROUND + slack:
            return False
        strangers = areas.strangers_in(self.layers, (x - slack, y - slack, x + slack, y + slack))
        return any(distances(corners - point).min() <= slack for corners in strangers)

    def _own_object(self, point: Floats, slack: float) -> Feature | None:
        for layer in self.layers:
            kind = kind_of(self.scene.manifest.representations[layer].declaration)
            if kind.feature_at and (found := kind.feature_at.load()(self.scene, layer, point)):
                return found
            near = kind.feature_near
            if near and (found := near.load()(self.scene, layer, point, slack)):
                return found
        return None

    @staticmethod
    def _result(point: Floats, hit: _Hit | None, level: str) -> Pick:
        xyz = tuple(point.tolist())
        if hit is None:
            return Pick(xyz, None)
        row = hit.tile.lineage(hit.row)[-1] if level == "building" else hit.row
        whole = level in ("building", "part")
        face = WHOLE if whole else int(hit.tile.faces(row)["face"][hit.triangle])
        feature = feature_of(FeatureRef(hit.tile.address, row, face))
        wanted = {"roof": SURFACES[ROOF], "wall": SURFACES[WALL]}.get(level, feature.type)
        return Pick(xyz, feature if feature.type == wanted else None)


def _holding(tile: FeatureTile, row: int, point: Floats, slack: float) -> _Hit | None:
    """The nearest face of a feature whose inflated proxy holds the point."""
    feature, faces = tile.features[row], tile.faces(row)
    triangles = faces["corners"] + (tile.origin - point)
    steps = crossings(triangles, _UP)
    lowest = np.fmin.reduce(
        np.where(np.isnan(steps), np.nan, np.fmin(steps, faces["base"] - point[2]))
    )
    inside = lowest <= 0 <= np.fmax.reduce(steps)
    away = distances(triangles)
    nearest, margin = int(away.argmin()), float(feature["margin"])
    if not inside:
        reach = 0.0 if point[2] < feature["ground"] + ABOVE_GROUND else max(margin, slack)
        if away[nearest] > (margin if feature["flags"] & AREA else reach):
            return None
        return _Hit(tile, row, nearest, float(away[nearest]))
    # A proxy with no top has no roof to be near to.
    endless = feature["high"][2] >= UNBOUNDED
    if endless and (away[nearest] > margin / 2 or point[2] > feature["top"] - ABOVE_GROUND):
        nearest = int(np.nanargmax(steps))
    return _Hit(tile, row, nearest, 0.0)


def _precedence(hit: _Hit) -> tuple[bool, float, float]:
    """A building comes before the area that it stands on, and a small one before a large one."""
    feature = hit.tile.features[hit.row]
    size = float(np.prod((feature["high"] - feature["low"])[:2]))
    return bool(feature["flags"] & AREA), hit.distance, size
