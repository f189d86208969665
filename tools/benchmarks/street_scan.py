"""A generated laser scan of a quarter of facades, a LAZ file for each house."""

import math
import struct
from pathlib import Path

import numpy as np

from farfield.demo.mansion import Mansion, scan_clutter, scan_mansion
from farfield.demo.scanner import Scanner, write_las

ORIGIN = np.array([500_000.0, 5_400_000.0, 300.0])
PLOT = np.array([38.0, 30.0])
CLUTTER = 0.2
_QUARTER = np.array([470.0, 65.0, 0.0])
"""Metres that hold the first 24 houses."""
_LAS_OFFSETS = 155
"""Where a LAS header has its three offsets, followed by each axis's greatest and least value."""


def write_street(folder: Path, points: int) -> list[Path]:
    """At least so many points. Files that the folder has already are kept."""
    import laspy

    folder.mkdir(parents=True, exist_ok=True)
    files, total = [], 0
    while total < points:
        path = folder / f"house_{len(files):03}.laz"
        if not path.exists():
            _write_house(path.with_name("unfinished.laz"), len(files)).replace(path)
        with laspy.open(path) as reader:
            total += reader.header.point_count
        files.append(path)
    return files


def write_copies(folder: Path, files: list[Path], copies: int) -> list[Path]:
    """The same street again and again, side by side. Only the files' headers change."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for copy in range(copies):
        shift = _turned(_QUARTER * (copy // 5, copy % 5, 0), 0.4)
        for source in files:
            paths.append(path := folder / f"{copy}_{source.name}")
            if not (path.exists() and path.stat().st_size == source.stat().st_size):
                data = bytearray(source.read_bytes())
                values = struct.unpack_from("<9d", data, _LAS_OFFSETS)
                moved = np.add(values, [*shift, *shift.repeat(2)])
                struct.pack_into("<9d", data, _LAS_OFFSETS, *moved)
                path.write_bytes(data)
    return paths


def _write_house(path: Path, number: int) -> Path:
    random = np.random.default_rng(number)
    # Spacings span an octave and headings are arbitrary, so that no house suits the octree's grid.
    spacing = 0.03 * 2 ** (number * 0.618 % 1)
    house = Mansion((int(random.integers(6, 9)), 4), int(random.integers(3, 6)), number)
    scanner = Scanner(number, spacing)
    scan_mansion(scanner, house)
    scan_clutter(scanner, house, CLUTTER, strays=0.01)
    xyz, color, _ = scanner.points()
    xyz = _turned(xyz, random.uniform(-0.15, 0.15))
    row, column = divmod(number % 8, 4)
    block_row, block_column = divmod(number // 8, 3)
    xyz[:, :2] += PLOT * (column + 4 * block_column, row + 2 * block_row)
    write_las(path, in_scene(xyz), color, None, "EPSG:32632")
    return path


def in_scene(xyz: np.ndarray) -> np.ndarray:
    """The streets run at an angle to the CRS's axes."""
    return _turned(np.asarray(xyz, float), 0.4) + ORIGIN


def _turned(xyz: np.ndarray, angle: float) -> np.ndarray:
    cos, sin = math.cos(angle), math.sin(angle)
    return xyz @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
