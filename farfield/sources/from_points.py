"""Makes a point cloud from arrays or a table, through a cached LAS file named by its content."""

import math
import os
from pathlib import Path
from typing import Any

import laspy
import numpy as np
import pyproj
import shapely
from numpy.typing import ArrayLike, NDArray

from farfield.aliases import Array
from farfield.atomic import atomic_file
from farfield.catalog.datasets.points import PointCloud
from farfield.errors import UsageError
from farfield.sources.from_array import cached_path, crs_text
from farfield.sources.points.base import CHANNELS, roles_by_name


def from_points(
    xyz: ArrayLike,
    colors: ArrayLike | None = None,
    crs: Any = None,
    *,
    intensity: ArrayLike | None = None,
    classes: ArrayLike | None = None,
    **keys: Any,
) -> PointCloud:
    """A `points` dataset for a `Declaration`, from rows of x, y, z.

    `colors` has rows of red, green and blue: from 0 to 1, to 255 or to 65535. They may also be
    three more columns of `xyz`. A table or a structured array is read by its columns' names.
    """
    given = {"colors": colors, "intensity": intensity, "classes": classes}
    return PointCloud(path=os.fspath(points_file(xyz, crs, **given)), **keys)


def points_file(points: Any, crs: Any = None, **given: ArrayLike | None) -> Path:
    columns = _columns(points) | {
        name: _numbers(name, values) for name, values in given.items() if values is not None
    }
    _check(columns)
    placed = np.isfinite(columns["xyz"]).all(axis=1)
    if not placed.any():
        raise UsageError("there is no point with a finite x, y and z")
    columns = {name: values[placed] for name, values in columns.items()}
    system = crs_text(getattr(points, "crs", None) if crs is None else crs)
    path = cached_path([columns, system], ".las")
    if not path.exists():
        cloud = _as_las(columns, system)
        with atomic_file(path) as file:
            cloud.write(file, do_compress=False)
    return path


def _numbers(name: str, values: Any) -> Array:
    try:
        array = np.asarray(values)
        return array if array.dtype.kind in "iuf" else array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"the points' {name} must be numbers: {error}") from error


def _columns(points: Any) -> dict[str, Array]:
    names = getattr(getattr(points, "dtype", None), "names", None)
    names = list(getattr(points, "columns", names or ()))
    if all(isinstance(name, int) for name in names) and not hasattr(points, "geometry"):
        rows = _numbers("coordinates", points)
        if rows.ndim != 2 or rows.shape[1] not in (3, 6):
            raise UsageError(
                f"points must be rows of x, y, z, or of x, y, z, red, green, blue, not {rows.shape}"
            )
        return {"xyz": rows[:, :3]} | ({"colors": rows[:, 3:]} if rows.shape[1] == 6 else {})
    found = {role: points[names[index]] for role, index in roles_by_name(map(str, names)).items()}
    if hasattr(points, "geometry"):
        shapes = np.asarray(points.geometry)
        found |= {"x": shapely.get_x(shapes), "y": shapely.get_y(shapes)}
        found |= {"z": shapely.get_z(shapes)} if shapely.has_z(shapes).any() else {}
    if not {"x", "y", "z"} <= found.keys():
        raise UsageError(f"the points have no x, y and z among their columns {names}")
    groups = {"xyz": ("x", "y", "z"), "colors": CHANNELS}
    singles = {"intensity": "intensity", "classes": "class"}
    return {
        name: np.column_stack([_numbers(role, found[role]) for role in roles])
        for name, roles in groups.items()
        if found.keys() >= set(roles)
    } | {name: _numbers(name, found[role]) for name, role in singles.items() if role in found}


def _check(columns: dict[str, Array]) -> None:
    count = len(columns["xyz"])
    for name, values in columns.items():
        shapes = [(count, 3), (count, 4)] if name in ("xyz", "colors") else [(count,)]
        if values.shape not in shapes:
            raise UsageError(f"the points' {name} must be shaped {shapes[0]}, not {values.shape}")
    for name, most in (("colors", 65535), ("classes", 255)):
        if name in columns and ((columns[name] < 0) | (columns[name] > most)).any():
            raise UsageError(f"the points' {name} must lie between 0 and {most}")


def _as_las(columns: dict[str, Array], crs: str | None) -> laspy.LasData:
    xyz = columns["xyz"].astype(np.float64)
    header = laspy.LasHeader(version="1.4", point_format=7 if "colors" in columns else 6)
    header.offsets = np.floor(xyz.min(axis=0))
    # The finest decimal step at which 31 bits reach across, in metres or in degrees alike.
    spans = xyz.max(axis=0) - header.offsets + 1
    header.scales = np.array([10.0 ** math.ceil(math.log10(span / 2e9)) for span in spans])
    if crs:
        try:
            header.add_crs(pyproj.CRS(crs))
        except pyproj.exceptions.CRSError as error:
            raise UsageError(f"the points cannot be placed in the CRS {crs!r}: {error}") from error
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = xyz.T
    cloud.return_number[:] = cloud.number_of_returns[:] = 1
    if "colors" in columns:
        cloud.red, cloud.green, cloud.blue = _sixteen_bits(columns["colors"][:, :3]).T
    if "intensity" in columns:
        strength = np.nan_to_num(columns["intensity"].astype(np.float64))
        if strength.min() < 0 or strength.max() > 65535:
            strength = (strength - strength.min()) / (np.ptp(strength) or 1)
        cloud.intensity = np.rint(strength * (65535 if strength.max() <= 1 else 1)).astype("u2")
    if "classes" in columns:
        cloud.classification = np.nan_to_num(columns["classes"]).astype(np.uint8)
    return cloud


def _sixteen_bits(colors: Array) -> NDArray[np.uint16]:
    values = np.nan_to_num(colors.astype(np.float64))
    fractions = colors.dtype.kind == "f" and values.max() <= 1
    scale = 65535 if fractions else 257 if values.max() <= 255 else 1
    return np.asarray(np.rint(values * scale), np.uint16)
