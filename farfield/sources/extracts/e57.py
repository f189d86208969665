"""Copies the scans of an E57 file to one LAZ file, each moved by its pose."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from farfield.aliases import Array, Floats
from farfield.catalog.datasets.bounded import area_of
from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.sources import crs as systems
from farfield.sources.archives import gdal_spelling
from farfield.sources.extracts import cloud_files
from farfield.sources.extracts.area import area_in
from farfield.sources.extracts.cache import Extract, cached, file_name
from farfield.sources.extracts.origin import LocalFile
from farfield.sources.points.base import RUN_POINTS, corners
from farfield.versions import require_installed

_CARTESIAN = "cartesianX", "cartesianY", "cartesianZ"
_SPHERICAL = "sphericalRange", "sphericalAzimuth", "sphericalElevation"
_VALUES = {
    "red": ("colorRed", "colorLimits", "isColorInvalid"),
    "green": ("colorGreen", "colorLimits", "isColorInvalid"),
    "blue": ("colorBlue", "colorLimits", "isColorInvalid"),
    "intensity": ("intensity", "intensityLimits", "isIntensityInvalid"),
}
"""For each field of LAS: E57's, the structure that states its range, and its flag of no value."""
_GREY = 40_000
_STEP = 1e-6


def extract(dataset: Dataset, origin: LocalFile) -> Extract:
    def write(folder: Path) -> Extract:
        require_installed("pye57", origin.path)
        from pye57 import libe57

        with origin.parsing("E57"):
            file = libe57.ImageFile(gdal_spelling(origin.path), "r")
            try:
                made = _copy(dataset, origin, file, folder / file_name(origin, ".laz"))
            finally:
                file.close()
        return cloud_files.with_sidecars(made, beside)

    beside = cloud_files.sidecars_of(origin)
    return cached(origin, ("e57", area_of(dataset), dataset.crs, beside), write)


def _copy(dataset: Dataset, origin: LocalFile, file: Any, target: Path) -> Extract:
    root = file.root()
    count = root["data3D"].childCount() if root.isDefined("data3D") else 0
    scans = [_PosedScan(file, root["data3D"][index]) for index in range(count)]
    cloud_files.check_points(origin, sum(scan.count for scan in scans))
    # Stated bounds are optional, and writers differ on whether the pose applies to them.
    extents = [corners(xyz) for scan in scans for xyz, _ in scan.batches(values=False)]
    low, high = corners(np.concatenate(extents)) if extents else np.zeros((2, 3))
    crs = _crs(root)
    header = cloud_files.new_header(low, high, _STEP, crs)
    has_colour = any("colorRed" in scan.fields for scan in scans)
    batches = (
        cloud_files.records(header, xyz, _coloured(fields, len(xyz)) if has_colour else fields)
        for scan in scans
        for xyz, fields in scan.batches(values=True)
    )
    box = area_in(dataset, crs, (*low[:2], *high[:2]))
    return cloud_files.write_cloud(target, header, batches, box)


def _coloured(fields: dict[str, Array], count: int) -> dict[str, Array]:
    """Points without colour among those with are grey, or they would be black."""
    grey = np.nan_to_num(fields.get("intensity", np.full(count, _GREY)), nan=_GREY)
    channels = {name: fields.get(name, grey) for name in ("red", "green", "blue")}
    return fields | {name: np.where(np.isnan(own), grey, own) for name, own in channels.items()}


def _crs(root: Any) -> str | None:
    """Many writers put a note in its place."""
    try:
        stated = root.isDefined("coordinateMetadata") and root["coordinateMetadata"].value()
        return systems.parse(stated).to_wkt() if stated and systems.horizontal(stated) else None
    except FarfieldError:
        return None


class _PosedScan:
    def __init__(self, file: Any, node: Any) -> None:
        from pye57 import ScanHeader

        self._file, self._node = file, node
        self.count: int = node["points"].childCount()
        self.fields = set(ScanHeader(node).point_fields)
        self._axes = _CARTESIAN if self.fields.issuperset(_CARTESIAN) else _SPHERICAL

    def batches(self, values: bool) -> Iterator[tuple[Floats, dict[str, Array]]]:
        """Valid points in the file's frame, with colours and intensity over 16 bits, or NaN."""
        from pye57 import libe57

        if not self.count:
            return
        state = "cartesianInvalidState" if self._axes == _CARTESIAN else "sphericalInvalidState"
        named = {each for name, _, flag in _VALUES.values() for each in (name, flag) if values}
        wanted = {state, *named} & self.fields
        size, buffers = min(self.count, RUN_POINTS), libe57.VectorSourceDestBuffer()
        arrays = {name: np.empty(size) for name in (*self._axes, *sorted(wanted))}
        for name, array in arrays.items():
            buffers.append(libe57.SourceDestBuffer(self._file, name, array, size, True, True))
        reader, limits = self._node["points"].reader(buffers), dict[str, tuple[float, float]]()
        try:
            while count := reader.read():
                xyz = self._posed(*(arrays[axis][:count] for axis in self._axes))
                valid = (np.abs(xyz) < 1e9).all(axis=1)
                valid &= arrays[state][:count] == 0 if state in arrays else True
                fields = {}
                for field, (name, group, flag) in _VALUES.items():
                    if name in arrays:
                        stored = np.where(arrays.get(flag, 0), np.nan, arrays[name])[:count]
                        low, high = limits.get(name) or self._limits(name, group, stored)
                        if not np.isnan(stored).all():
                            limits[name] = low, high
                        fields[field] = (stored[valid] - low) / (high - low) * 65535
                if valid.any():
                    yield xyz[valid], fields
        finally:
            reader.close()

    def _posed(self, a: Floats, b: Floats, c: Floats) -> Floats:
        from scipy.spatial.transform import Rotation

        if self._axes == _SPHERICAL:
            a, b, c = a * np.cos(c) * np.cos(b), a * np.cos(c) * np.sin(b), a * np.sin(c)
        turn = [self._number(f"pose/rotation/{part}") or 0.0 for part in "xyzw"]
        shift = [self._number(f"pose/translation/{axis}") or 0.0 for axis in "xyz"]
        xyz = np.column_stack([a, b, c])
        return np.asarray((Rotation.from_quat(turn).apply(xyz) if any(turn) else xyz) + shift)

    def _limits(self, name: str, group: str, sample: Floats) -> tuple[float, float]:
        """The stated range of a field, or else the usual one that holds its values."""
        low, high = (self._number(f"{group}/{name}{end}") for end in ("Minimum", "Maximum"))
        if low is not None and high is not None and 0 < high - low < 1e9:
            return low, high
        low, high = np.nan_to_num(sample).min(), np.nan_to_num(sample).max()
        return min(low, 0), next((top for top in (1, 255, 65535) if high <= top), high)

    def _number(self, path: str) -> float | None:
        from pye57 import libe57

        node = self._node
        for name in path.split("/"):
            if not node.isDefined(name):
                return None
            node = node[name]
        is_scaled = isinstance(node, libe57.ScaledIntegerNode)
        return float(node.scaledValue() if is_scaled else node.value())
