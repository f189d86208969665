"""Procedural colours and facade patterns for buildings with no material, by size and position."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Bytes, Floats, Ints, Mask
from farfield.catalog.mesh.payload import Pattern


def rgb(codes: str) -> Bytes:
    return np.frombuffer(bytes.fromhex(codes), np.uint8).reshape(-1, 3)


SURFACE_COLORS = rgb("e8e2d4 c0463a 6b6b6b 5b9bd5 8a5a2b b7a6d9 e0b040 69a86b 9a9a9a")
"""Indexed by `Surface`."""
WINDOW, DOOR = rgb("3d4c5a 5a4232")

# A colour that is listed twice is twice as common.
_WALLS = {
    Pattern.HOUSE: rgb("dad4c6 d4cab4 cecbc5 dfdbd3 c2b398 b8ae9e cbb998 aca49a 98785f 87685a"),
    Pattern.FLATS: rgb("d8d4cb cdc8bb c5baa6 bcbbb8 dedbd3 b2a189 cdc3ae a3a09a 9a7f6b 836a5c"),
    Pattern.RIBBONS: rgb("d2d2ce c0c1c2 d6d2c7 acaeb0 c5bdae 989ca1 b0a390 dbdad5"),
    Pattern.CURTAIN: rgb("aab4bc 8794a0 c5cace 6f7d8a 9aa7a6 b9b2a4"),
    Pattern.SHED: rgb("cfd0cc bfc3c4 d9d4c6 a9b1b5 b8b0a0"),
}
_BRICK = rgb("85604f 8f6d5a 76584b 9c8268 d6d0c2 cfc2a3 c9b48e ddd8cc ab9880 b9b8ac c4a898 d2ccba")
_TILES = rgb("8f5a45 96644c 80503f 85604f 9c6e54 8a5642 5c5e63 686562 53555a 6f584c")
_HOUSE_ROOFS = rgb("6d7076 7d7f82 5e636b 8d8b86 9b9a96 77706a 806a5c 85604f 62707d 6f7d74")
_FLAT_ROOFS = rgb("9c9c9a 8e9092 a9a8a2 b4b2aa 7f8285 96928a a3a6a8 86948a 74787c c0beb6")
_GROUND_COLORS = {
    ("Road", "Square", "Track", "TransportSquare"): "7c7b7a",
    ("Railway",): "766c62",
    ("WaterBody", "Waterway"): "3f5f72",
    ("PlantCover", "SolitaryVegetationObject"): "5f7c45",
    ("LandUse",): "a39c88",
    ("TINRelief", "ReliefFeature"): "8a9068",
}
_STRUCTURE = rgb("b3b0a8")[0]
_STOREYS = {Pattern.HOUSE: 2.9, Pattern.FLATS: 3.0, Pattern.RIBBONS: 3.7}
_STOREYS |= {Pattern.CURTAIN: 4.0, Pattern.SHED: 5.0}


class BuildingStyles(NamedTuple):
    pattern: Bytes
    wall: Bytes
    flat_roof: Bytes
    tiles: Bytes
    storey: Floats
    seed: Ints


def choose_styles(place: Floats, height: Floats, area: Floats, pitched: Mask) -> BuildingStyles:
    """Style buildings by their centres, heights and ground areas. The centre is the seed."""
    keys = np.round(place * 4).astype(np.int64).view(np.uint64)
    mixed = keys[:, 0] * np.uint64(0x9E3779B97F4A7C15) + keys[:, 1]

    def chance() -> Floats:
        nonlocal mixed
        mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9) + np.uint64(1)
        return np.asarray((mixed >> np.uint64(40)) / 2.0**24)

    def pick(colors: Bytes) -> Bytes:
        return colors[(chance() * len(colors)).astype(np.int64)]

    def weathered(colors: Bytes) -> Bytes:
        shade = 0.92 + 0.12 * chance()[:, None] + (chance()[:, None] - 0.5) * (0.03, 0, -0.03)
        return np.clip(colors * shade, 0, 255).astype(np.uint8)

    luck = chance()
    office = np.clip((height - 14) / 45, 0, 0.75) + np.clip(area / 6000, 0, 0.3)
    sorts = {
        Pattern.HOUSE: ((height < 11) & (area < 220)) | pitched,
        Pattern.SHED: (height < 11) & (area > 700),
        Pattern.CURTAIN: luck < np.clip((height - 25) / 130, 0, 0.6),
        Pattern.RIBBONS: luck < office,
    }
    pattern = np.select(list(sorts.values()), list(sorts), Pattern.FLATS).astype(np.uint8)
    wall, storey = np.zeros((len(height), 3), np.uint8), np.zeros(len(height))
    for sort, colors in _WALLS.items():
        wall[pattern == sort] = pick(colors)[pattern == sort]
        storey[pattern == sort] = _STOREYS[sort]
    storey[pitched & (height > 32)] = 7.5  # a church or a hall
    wall[pitched] = pick(_BRICK)[pitched]
    flat_roof = np.where((pattern == Pattern.HOUSE)[:, None], pick(_HOUSE_ROOFS), pick(_FLAT_ROOFS))
    seed = (chance() * 65536).astype(np.int64)
    return BuildingStyles(
        pattern, weathered(wall), weathered(flat_roof), weathered(pick(_TILES)), storey, seed
    )


def other_colors(types: NDArray[np.object_]) -> Bytes:
    """Colours by type for objects that are not buildings."""
    colors = np.tile(_STRUCTURE, (len(types), 1))
    for names, code in _GROUND_COLORS.items():
        colors[np.isin(types, names)] = rgb(code)[0]
    return colors
