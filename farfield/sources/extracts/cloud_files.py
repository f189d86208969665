"""Writes the points that a format's reader yields to one LAZ file."""

import datetime
from collections.abc import Iterable, Mapping
from pathlib import Path

import laspy
import numpy as np

from farfield.aliases import Array, Box, Floats, Mask
from farfield.sources import offsets
from farfield.sources.extracts.cache import Extract
from farfield.sources.extracts.origin import Origin
from farfield.sources.offsets import Sidecars
from farfield.versions import require_installed

MOST_POINTS = 1 << 31

_FIELDS = {
    **dict.fromkeys(("red", "green", "blue", "intensity"), 65535),
    **{"classification": 255, "number_of_returns": 15, "withheld": 1},
}
"""Those that Farfield reads, with their largest values."""


def check_points(origin: Origin, count: int) -> None:
    if count > MOST_POINTS:
        raise origin.problem(
            f"more than {MOST_POINTS:,} points would be copied; cut an area with `bounds`"
        )


def sidecars_of(origin: Origin) -> Sidecars:
    return offsets.beside(origin.path) if origin.path else Sidecars()


def with_sidecars(made: Extract, stated: Sidecars) -> Extract:
    """Repeat beside an extract what the files beside its origin state."""
    if made.path and stated.crs:
        made.path.with_suffix(".prj").write_text(stated.crs, "utf-8")
    if made.path and stated.offset:
        made.path.with_name("offset.xyz").write_text(" ".join(map(str, stated.offset.xyz)))
    return made._replace(warnings=made.warnings + stated.warnings)


def new_header(low: Floats, high: Floats, step: float, crs: str | None) -> laspy.LasHeader:
    """For points in a box. They are kept to `step` if 32 bits reach across it."""
    header = laspy.LasHeader(version="1.4", point_format=7)
    header.scales = np.maximum(step, 10 ** np.ceil(np.log10(np.maximum(high - low, step) / 2**31)))
    header.offsets = np.round((low + high) / 2 / header.scales) * header.scales
    if crs:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(crs))
        header.global_encoding.wkt = True
    return header


def records(
    header: laspy.LasHeader, xyz: Floats, fields: Mapping[str, Array]
) -> laspy.ScaleAwarePointRecord:
    """Fields have laspy's names. Others are left out."""
    points = laspy.ScaleAwarePointRecord.zeros(len(xyz), header=header)
    points.x, points.y, points.z = xyz.T
    for name in _FIELDS.keys() & fields.keys():
        values = np.nan_to_num(np.asarray(fields[name], np.float64)).clip(0, _FIELDS[name])
        points[name] = values.round().astype(np.uint16 if _FIELDS[name] > 255 else np.uint8)
    return points


def write_cloud(
    target: Path,
    header: laspy.LasHeader,
    batches: Iterable[laspy.ScaleAwarePointRecord],
    box: Box | None,
) -> Extract:
    """Only the points within a box, if one is given."""
    require_installed("lazrs", Path(target.name))
    header.creation_date = datetime.date(2000, 1, 1)  # The bytes must not depend on the day.
    backend, count = laspy.LazBackend.Lazrs, 0
    with laspy.open(target, "w", header=header, laz_backend=backend, do_compress=True) as writer:
        for points in batches:
            kept = (
                points[_within(np.asarray(points.x), np.asarray(points.y), box)] if box else points
            )
            writer.write_points(kept)
            count += len(kept)
        if header.evlrs:
            writer.write_evlrs(header.evlrs)
    return Extract(target if count or not box else None)


def _within(x: Floats, y: Floats, box: Box) -> Mask:
    return (box[0] <= x) & (x <= box[2]) & (box[1] <= y) & (y <= box[3])


def node_box(cube: Box, depth: int, x: int, y: int) -> Box:
    """The plan of a node of an octree, as EPT and COPC number them."""
    width, height = (cube[2] - cube[0]) / 2**depth, (cube[3] - cube[1]) / 2**depth
    west, south = cube[0] + x * width, cube[1] + y * height
    return west, south, west + width, south + height


def is_node(depth: int, *place: int) -> bool:
    return 0 <= depth <= 31 and all(0 <= each < 1 << depth for each in place)
