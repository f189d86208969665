"""Builds the volume that highlights or hides selected features, and finds the faces to cap.

A proxy's margin stops at its neighbours, so one house of a terrace takes nothing of the next.
An area takes in what stands on it, but no building that only borders it or passes over it.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from farfield.aliases import Array, Floats, Floats32, Ints, Mask, Rows
from farfield.catalog.scene import Scene
from farfield.catalog.semantics import payload
from farfield.catalog.semantics.interaction_model import (
    WHOLE,
    FeatureMasks,
    FeatureRef,
    FeatureTile,
    TileAddress,
)
from farfield.catalog.semantics.payload import ABOVE_GROUND, AREA, DRAWN, OPENS, PIECE, UNBOUNDED
from farfield.catalog.semantics.solids import extruded
from farfield.catalog.semantics.standing import Areas
from farfield.render.semantics.contours import ADD, EXACT, REMOVE, STROKE, CsgVolume

_FACE_MARGIN = 0.1
_STRANGER_MARGIN = 0.1
_UNDER_A_FLOOR = 2.0


class Cut(NamedTuple):
    """The geometry that hiding lays open. Positions count from the volume's origin."""

    neighbours: Floats32
    """The faces of drawn solids beside it, whose shared walls go with the hidden ones."""
    floors: Floats32
    rims: Rows


class MarkedFeatures:
    """The tables of the tiles that hold marked features or their neighbours, joined."""

    def __init__(self, marks: FeatureMasks, scene: Scene, layers: Collection[str]) -> None:
        """`layers` are those of the scene that are drawn."""
        self._scene, self._layers = scene, layers
        self.origin: Floats = next(iter(marks)).tile.origin
        self._tiles: list[tuple[TileAddress, int]] = []
        features, model = [], []
        tables: dict[int, list[Rows]] = {payload.PIECES: [], payload.FLOORS: [], payload.RIMS: []}
        count = 0
        for number, tile in _tiles_near(marks):
            shift = (tile.origin - self.origin).astype(np.float32)
            features.append(_moved(tile.features, shift, "low", "high"))
            self._tiles.append((tile.address, len(tile.features)))
            model.append(np.full(len(tile.features), number))
            for slot, listed in tables.items():
                listed.append(
                    _moved(tile.table(slot), shift, "ends" if slot == payload.RIMS else "corners")
                )
                listed[-1]["owner"] += count
            count += len(tile.features)
        self.features, self._model = np.concatenate(features), np.concatenate(model)
        self._pieces, self._floors, self._rims = map(np.concatenate, tables.values())
        self._starts = np.cumsum([0, *(size for _, size in self._tiles)])
        self._first = np.searchsorted(self._pieces["owner"], np.arange(count + 1))
        self._marked = np.concatenate([_marked(marks, *tile) for tile in self._tiles])
        self.rows = np.flatnonzero(self._marked & (np.diff(self._first) > 0))

    def boxes(self) -> Floats:
        """West, south, east and north of each marked feature, in the scene."""
        return self._boxes(self.rows) + np.tile(self.origin[:2], 2)

    def highlighted(self, whole: FeatureMasks, faces: Sequence[FeatureRef]) -> CsgVolume:
        """Of the marked features, those that are lit as a whole, and single faces of others."""
        self._marked = np.concatenate([_marked(whole, *tile) for tile in self._tiles])
        rows = self.rows[self._marked[self.rows]]
        tables, strokes, _ = self._solids(rows, self.features["low"][rows, 2] - ABOVE_GROUND)
        end = sum(map(len, tables))
        for match in faces:
            assert match.face != WHOLE
            tile = match.address.tile
            own = tile.faces(match.row)[tile.faces(match.row)["face"] == match.face]
            tables.append(_moved(own, tile.origin - self.origin, "corners"))
            tables[-1]["base"] = np.inf
            feature = tile.features[match.row]
            reach = _FACE_MARGIN if feature["flags"] & DRAWN else feature["margin"]
            floor = np.fmax(own["corners"][..., 2].min() - reach, feature["ground"])
            if feature["high"][2] >= UNBOUNDED and own["surface"][0] == payload.ROOF:
                tables[-1]["base"] = floor = np.fmax(feature["ground"] + 2.0, feature["low"][2])
            strokes.append(np.array([(end, end + len(own), reach, floor, ADD)], STROKE))
            end += len(own)
        return self._volume(tables, strokes)

    def hidden(self, *, over_points: bool) -> tuple[CsgVolume, Cut]:
        """`over_points` leaves the ground, which among points is in the same layer as the rest."""
        opens = self.features["flags"][self.rows] & OPENS > 0
        rows, own = self.rows[~opens], self.features[self.rows[~opens]]
        floor = own["low"][:, 2] - ABOVE_GROUND
        if over_points or opens.any():
            ground = np.where((own["flags"] & AREA > 0) & opens.any(), own["top"], own["ground"])
            floor = np.where(own["flags"] & DRAWN, floor, np.fmax(floor, ground + ABOVE_GROUND))
        tables, strokes, neighbours = self._solids(rows, floor)
        floors = self._floors[self._marked[self._floors["owner"]]]
        columns = floors[self.features["flags"][floors["owner"]] & OPENS > 0]
        columns["corners"][..., 2], columns["base"] = UNBOUNDED, -UNBOUNDED
        owners, first = np.unique(columns["owner"], return_index=True)
        ends = np.append(first, len(columns)) + sum(map(len, tables))
        lowest = self.features["low"][owners, 2] - _UNDER_A_FLOOR
        strokes.append(_strokes(ends[:-1], ends[1:], 0.0, lowest, EXACT))
        beside = np.zeros(len(self.features), np.bool_)
        beside[neighbours] = True
        beside &= self.features["flags"] & DRAWN > 0
        walls = extruded(self._pieces[beside[self._pieces["owner"]]])
        rims = self._rims[self._marked[self._rims["owner"]]]
        cut = Cut(walls["corners"], floors["corners"], rims)
        return self._volume([*tables, columns], strokes), cut

    def _solids(self, rows: Ints, floor: Floats) -> tuple[list[Rows], list[Rows], Ints]:
        """Pieces, strokes, and the neighbouring features that the strokes spare.

        The areas come first, less the strangers to them. Then come the inflated solids, less their
        neighbours, and the solids themselves once more.
        """
        first, is_area = self._first, self.features["flags"][rows] & AREA > 0
        land, solid = rows[is_area], rows[~is_area]
        beside = self._neighbours(solid)
        strangers = [np.zeros((0, 3, 3))]
        if len(land):
            areas = Areas(self._scene, [self._outline(row) for row in land])
            strangers += areas.strangers_in(self._layers)
            middles = self._boxes(beside).reshape(-1, 2, 2).mean(axis=1) + self.origin[:2]
            beside = beside[~areas.hold(middles)]
        ends = len(self._pieces) + np.cumsum([len(each) for each in strangers])
        spared = np.zeros(ends[-1] - ends[0], PIECE)
        spared["corners"] = np.concatenate(strangers) - self.origin
        # Most buildings have no floor, so each is solid down to its lowest point.
        lowest = [each[..., 2].min() for each in strangers[1:]]
        spared["base"] = np.repeat(lowest, np.diff(ends))
        margin = self.features["margin"]
        above = np.fmax(floor[~is_area], self.features["ground"][solid] + ABOVE_GROUND)
        strokes = [
            _strokes(first[land], first[land + 1], margin[land], floor[is_area], ADD),
            _strokes(ends[:-1], ends[1:], _STRANGER_MARGIN, -UNBOUNDED, REMOVE),
            _strokes(first[solid], first[solid + 1], margin[solid], above, ADD),
            _strokes(first[beside], first[beside + 1], 0.0, -UNBOUNDED, REMOVE),
            _strokes(first[solid], first[solid + 1], 0.0, floor[~is_area], ADD),
        ]
        return [self._pieces, spared], strokes, beside

    def _outline(self, row: int) -> shapely.Geometry:
        number = int(np.searchsorted(self._starts, row, "right")) - 1
        return self._tiles[number][0].tile.outline(row - self._starts[number])

    def _neighbours(self, rows: Ints) -> Ints:
        solid = (np.diff(self._first) > 0) & (self.features["flags"] & AREA == 0)
        others = np.flatnonzero(solid & ~self._marked)
        tree = shapely.STRtree(shapely.box(*self._boxes(others).T))
        own, other = tree.query(shapely.box(*self._boxes(rows).T))
        return np.unique(others[other][self._model[rows[own]] == self._model[others[other]]])

    def _boxes(self, rows: Ints) -> Floats:
        own = self.features[rows]
        margin = own["margin"][:, None].astype(np.float64)
        return np.hstack([own["low"][:, :2] - margin, own["high"][:, :2] + margin])

    def _volume(self, tables: list[Rows], strokes: list[Rows]) -> CsgVolume:
        pieces = np.concatenate(tables, dtype=PIECE)
        corners, bases = (np.ascontiguousarray(pieces[key]) for key in ("corners", "base"))
        return CsgVolume(self.origin, corners, bases, np.concatenate(strokes))


def _tiles_near(marks: FeatureMasks) -> Iterable[tuple[int, FeatureTile]]:
    """Each with the number of its model."""
    for number, model in enumerate(dict.fromkeys(address.model for address in marks)):
        own = [(a.tile.boxes, rows) for a, rows in marks.items() if a.model is model and rows.any()]
        west_south = np.array([low[rows, :2].min(axis=0) for (low, _), rows in own]).reshape(-1, 2)
        east_north = np.array([high[rows, :2].max(axis=0) for (_, high), rows in own]).reshape(
            -1, 2
        )

        def touched(
            low: Floats, high: Floats, a: Floats = west_south, b: Floats = east_north
        ) -> Ints:
            meets = (low[:, None, :2] <= b) & (high[:, None, :2] >= a)
            return np.flatnonzero(np.any(meets.all(axis=2), axis=1))

        yield from ((number, tile) for tile in model.tiles(touched))


def _marked(marks: FeatureMasks, address: TileAddress, count: int) -> Mask:
    return marks.get(address, np.zeros(count, np.bool_))


def _moved(rows: Rows, shift: NDArray[np.floating], *keys: str) -> Rows:
    moved = rows.copy()
    for key in keys:
        moved[key] += shift
    return moved


def _strokes(first: Ints, *columns: Array | float) -> Rows:
    strokes = np.zeros(len(first), STROKE)
    for name, values in zip(STROKE.names or (), (first, *columns), strict=True):
        strokes[name] = values
    return strokes
