"""The demo's town: an old centre and suburbs as CityJSON, and a new quarter as footprints."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Json
from farfield.demo.landscape import Landscape

_DECLARATION = """
[datasets.buildings]
kind = "buildings"
path = ["old_town.city.json", "new_quarter.geojson"]
height = "height"  # for the footprints

[representations.city]
kind = "mesh"
buildings = "buildings"
terrain = "ground"
# color_by = "built"  # or "use", "height" or "surface"
"""

_STOREY = 3.05


class _TownHouse(NamedTuple):
    corners: Floats
    """Four, anticlockwise. The ridge runs along the first side."""
    eaves: float
    rise: float
    hip: float = 0.0
    """How far each end of the ridge is drawn in, as a share of its length."""


def write(folder: Path, landscape: Landscape) -> str:
    random = np.random.default_rng(4)
    town = landscape.town
    middles = landscape.blocks.mean(axis=1)
    size = np.array([town.east - town.west, town.north - town.south])
    places = (middles - town.centre) / size
    from_market = np.hypot(*(places - (-0.14, 0.0)).T)
    from_station = np.hypot(*(places - (0.2, 0.08)).T)
    model, footprints = _CityModel(landscape), list[Json]()
    for index, block in enumerate(landscape.blocks):
        if index == from_market.argmin():
            model.add(_church(block), {"name": "Church", "use": "church", "built": 1412})
        elif from_station[index] < 0.2:
            for outline, attributes in _offices(block, 1 - from_station[index] / 0.2, random):
                footprints.append(_feature(f"office-{len(footprints) + 1}", outline, attributes))
        else:
            central = from_market[index] < 0.33
            built = 1650 + 650 * min(from_market[index], 0.5)
            houses = (
                _terraces(block, from_market[index], random) if central else _villas(block, random)
            )
            for house in houses:
                use = "shop" if central and random.random() < 0.3 else "home"
                model.add([house], {"use": use, "built": int(built + random.uniform(-40, 40))})
    crs = {"type": "name", "properties": {"name": landscape.crs}}
    collection = {"type": "FeatureCollection", "crs": crs, "features": footprints}
    files = {"old_town.city.json": model.document(), "new_quarter.geojson": collection}
    for name, content in files.items():
        (folder / name).write_text(json.dumps(content, separators=(",", ":")), encoding="utf-8")
    return _DECLARATION


def _lot(block: Floats, west: float, south: float, east: float, north: float) -> Floats:
    """The corners of a part of a block, given in shares of its sides."""
    u, v = np.array([[west, east, east, west], [south, south, north, north]])[..., None]
    front, back = (1 - u) * block[0] + u * block[1], (1 - u) * block[3] + u * block[2]
    return np.asarray((1 - v) * front + v * back)


def _sides(block: Floats) -> tuple[float, float]:
    return float(np.hypot(*(block[1] - block[0]))), float(np.hypot(*(block[3] - block[0])))


def _terraces(
    block: Floats, remoteness: float, random: np.random.Generator
) -> Iterator[_TownHouse]:
    """Houses wall to wall around a yard, lower away from the market."""
    depth = 12.0
    for side in range(4):
        turned = np.roll(block, -side, axis=0)
        length, across = _sides(turned)
        widths = random.uniform(0.7, 1.5, round((length - depth) / 11))
        edges = np.append(0, np.cumsum(widths)) / widths.sum() * (1 - depth / length)
        for start, end in pairwise(edges):
            storeys = round(4.7 - 6 * remoteness + random.uniform(-0.9, 0.9))
            eaves = max(storeys, 2) * _STOREY + random.uniform(0.2, 0.9)
            deep = depth if start == 0 else random.uniform(9.5, depth)
            corners = _lot(turned, start, 0, end, deep / across)
            if start > 0 and (end - start) * length < 9.5:  # a narrow house shows its gable
                yield _TownHouse(np.roll(corners, -1, axis=0), eaves, random.uniform(3.8, 5.2))
            else:
                yield _TownHouse(corners, eaves, random.uniform(3.5, 5), 0.25 * (start == 0))


def _villas(block: Floats, random: np.random.Generator) -> Iterator[_TownHouse]:
    """Detached houses in their gardens."""
    for side in (0, 2):
        turned = np.roll(block, -side, axis=0)
        length, across = _sides(turned)
        count = max(round(length / 19), 1)
        for plot in range(count):
            middle = (plot + random.uniform(0.42, 0.58)) / count
            half, front = random.uniform(4.8, 6.8) / length, random.uniform(3, 7) / across
            back = front + random.uniform(8, 11) / across
            corners = _lot(turned, middle - half, front, middle + half, back)
            corners = np.roll(corners, int(random.random() < 0.3), axis=0)
            eaves = random.choice([1, 2, 2, 2]) * _STOREY + 0.4
            if random.random() < 0.92:
                yield _TownHouse(corners, eaves, random.uniform(2.6, 4), random.choice([0, 0, 0.3]))


def _church(block: Floats) -> list[_TownHouse]:
    length, across = _sides(block)
    half, side = 9 / across, 9 / length
    transept = _lot(block, 0.6, 0.5 - 2 * half, 0.6 + 1.4 * side, 0.5 + 2 * half)
    return [
        _TownHouse(_lot(block, 0.15 + side, 0.5 - half, 0.85, 0.5 + half), 16, 10),
        _TownHouse(_lot(block, 0.15, 0.5 - half / 2, 0.15 + side, 0.5 + half / 2), 36, 22, 0.5),
        _TownHouse(np.roll(transept, 1, axis=0), 15.5, 8),
    ]


def _offices(
    block: Floats, centrality: float, random: np.random.Generator
) -> Iterator[tuple[Floats, Json]]:
    """A tower with its neighbours, or slabs around a court."""
    cut, other = random.uniform(0.42, 0.55, 2)
    if random.random() < 0.25 + centrality:
        tower = _lot(block, 0.04, 0.04, cut - 0.04, other - 0.02)
        after, before = np.roll(tower, -1, axis=0), np.roll(tower, 1, axis=0)
        cuts = [tower + 0.14 * (neighbour - tower) for neighbour in (before, after)]
        chamfered = np.stack(cuts, axis=1)
        outlines = [chamfered.reshape(-1, 2), _lot(block, cut + 0.08, 0, 1, other)]
        outlines.append(_lot(block, 0, 0.74, 1, 1))
        heights = [38 + 75 * centrality * random.uniform(0.6, 1.2), *random.uniform(13, 30, 2)]
    else:
        wing, back = _lot(block, 0, 0, cut + 0.2, 0.24), _lot(block, 0, 0.24, 0.22, 1)
        outlines = [np.vstack([wing[:3], back[1:]]), _lot(block, 0.34, 0.74, 1, 1)]
        outlines.append(_lot(block, 0.8, 0.05, 1, 0.6))
        heights = list(random.uniform(12, 26, 3))
    for outline, height in zip(outlines, heights, strict=True):
        use = "office" if height > 24 else "flats"
        built = int(random.integers(1962, 2024))
        yield outline, {"use": use, "built": built, "height": round(height, 1)}


def _feature(name: str, outline: Floats, attributes: Json) -> Json:
    ring = np.round([*outline, outline[0]], 2).tolist()
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "properties": {"id": name, **attributes}, "geometry": geometry}


class _CityModel:
    # Corners 0 to 3 are at the foot, 4 to 7 at the eaves, and 8 and 9 end the ridge.
    _FLOOR_AND_WALLS = ((3, 2, 1, 0), (0, 1, 5, 4), (2, 3, 7, 6))
    _GABLED = ((1, 2, 6, 9, 5), (3, 0, 4, 8, 7), (4, 5, 9, 8), (6, 7, 8, 9))
    _HIPPED = ((1, 2, 6, 5), (3, 0, 4, 7), (4, 5, 9, 8), (6, 7, 8, 9), (5, 6, 9), (7, 4, 8))
    _POINTED = ((1, 2, 6, 5), (3, 0, 4, 7), (4, 5, 8), (6, 7, 8), (5, 6, 8), (7, 4, 8))

    def __init__(self, landscape: Landscape) -> None:
        self._landscape = landscape
        self._origin = np.array([*landscape.town.centre, 0.0])
        self._objects: Json = {}
        self._vertices: list[list[int]] = []

    def add(self, parts: list[_TownHouse], attributes: Json) -> None:
        name = attributes.get("name", f"house-{len(self._objects) + 1}").lower()
        height = round(float(max(part.eaves + part.rise for part in parts)), 1)
        building: Json = {"type": "Building", "attributes": {**attributes, "height": height}}
        self._objects[name] = building
        if len(parts) == 1:
            building["geometry"] = [self._solid(parts[0])]
            return
        building["children"] = [f"{name}-{number + 1}" for number in range(len(parts))]
        for child, part in zip(building["children"], parts, strict=True):
            geometry = [self._solid(part)]
            self._objects[child] = {"type": "BuildingPart", "parents": [name], "geometry": geometry}

    def document(self) -> Json:
        code = self._landscape.crs.removeprefix("EPSG:")
        return {
            "type": "CityJSON",
            "version": "2.0",
            "metadata": {"referenceSystem": f"https://www.opengis.net/def/crs/EPSG/0/{code}"},
            "transform": {"scale": [0.001] * 3, "translate": self._origin.tolist()},
            "CityObjects": self._objects,
            "vertices": self._vertices,
        }

    def _solid(self, house: _TownHouse) -> Json:
        corners = house.corners
        foot = float(self._landscape.height_at(*corners.T).min()) - 0.2
        ends = np.array([corners[0] + corners[3], corners[1] + corners[2]]) / 2
        ridge = ends + house.hip * (ends[::-1] - ends)
        heights = foot + np.repeat([0, house.eaves, house.eaves + house.rise], [4, 4, 2])
        points = np.column_stack([np.vstack([corners, corners, ridge]), heights])
        first = len(self._vertices)
        self._vertices += np.round((points - self._origin) * 1000).astype(int).tolist()
        hipped = self._HIPPED if house.hip < 0.5 else self._POINTED
        upper = hipped if house.hip else self._GABLED
        faces = [[[first + corner for corner in face]] for face in self._FLOOR_AND_WALLS + upper]
        surfaces = [{"type": f"{kind}Surface"} for kind in ("Ground", "Wall", "Roof")]
        values = [0, 1, 1, 1, 1] + [2] * (len(faces) - 5)
        semantics = {"surfaces": surfaces, "values": [values]}
        return {"type": "Solid", "lod": "2", "boundaries": [faces], "semantics": semantics}
