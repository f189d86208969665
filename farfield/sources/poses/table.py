"""Tables of poses: a position with omega, phi and kappa, or with roll, pitch and yaw."""

import csv
import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from farfield.aliases import Floats
from farfield.errors import FarfieldError
from farfield.sources import crs as crs_text
from farfield.sources.crs import LON_LAT
from farfield.sources.poses.pose import PhotoPose

log = logging.getLogger("farfield")

_SPELLINGS = {
    "name": "name filename file image imagename imageid photo photoid label id sourcefile",
    "camera": "camera cameraid cameraname sensor",
    "x": "x x0 xs e east easting xeasting",
    "y": "y y0 ys n north northing ynorthing",
    "z": "z z0 zs h height alt altitude elevation zaltitude gpsaltitude absolutealtitude",
    "longitude": "longitude lon long lng xlongitude gpslongitude",
    "latitude": "latitude lat ylatitude gpslatitude",
    "omega": "omega o ω",
    "phi": "phi p φ",
    "kappa": "kappa k κ",
    "roll": "roll",
    "pitch": "pitch",
    "yaw": "yaw heading",
    **{f"gimbal {a}": f"gimbal{a} gimbal{a}degree" for a in ("roll", "pitch", "yaw")},
}
_COLUMNS = {word: column for column, words in _SPELLINGS.items() for word in words.split()}
_OPK, _RPY = ("omega", "phi", "kappa"), ("roll", "pitch", "yaw")
_GIMBAL = tuple(f"gimbal {each}" for each in _RPY)
_WITHOUT_HEADER = "name", "x", "y", "z", *_OPK
_UNIT = re.compile(r"[\[(].*?[\])]|[\s_/](deg|degrees|rad|radians|gon|grad|m)$")
_ESTIMATE = "_est"
"""Ends the titles of Metashape's adjusted values. The plain ones are the drone's own."""
_STATED_CRS = re.compile(r"^#\s*CoordinateSystem:(?:\s*LOCAL_CS.*|(.*))", re.MULTILINE)
_FROM_NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1.0]])


def read_poses(text: str, crs: str | None) -> Iterator[PhotoPose]:
    """The header may be a comment, and need not have the rows' delimiter, as in Metashape's."""
    stated, text = _STATED_CRS.search(text), _STATED_CRS.sub("", text)
    crs = crs or (stated and (stated[1] or "").strip()) or None
    lines = [(number, line.strip(" \r")) for number, line in enumerate(text.splitlines(), 1)]
    lines = [(number, line) for number, line in lines if line.strip(" \t,;")]
    headers = (_cells(line.lstrip("#/ "), lambda c: bool(_column(c))) for _, line in lines[:50])
    found = ((i, row) for i, row in enumerate(headers) if len({*map(_column, row)} - {""}) > 3)
    start, header = next(found, (-1, list(_WITHOUT_HEADER)))
    estimated = {_column(title) for title in header if title.lower().endswith(_ESTIMATE)} - {""}
    columns = [
        "" if name in estimated and not title.lower().endswith(_ESTIMATE) else name
        for title, name in zip(header, map(_column, header), strict=True)
    ]
    place = ("x", "y", "z") if {"x", "y"} <= {*columns} else ("longitude", "latitude", "z")
    # Metashape's estimates are X and Y even in degrees.
    in_degrees = "longitude" in (columns if "x" in estimated else place)
    if in_degrees and not (crs and crs_text.parse(crs).is_geographic):
        crs = LON_LAT
    angles = max((_OPK, _GIMBAL, _RPY), key=lambda names: len({*names} & {*columns}))
    if lacking := [name for name in (*place, *angles) if name not in columns]:
        raise FarfieldError(
            f"no column is named {' or '.join(lacking)}; a table needs x, y, z or longitude, "
            "latitude, altitude, and omega, phi, kappa or roll, pitch, yaw"
        )
    units = [_radians(header[columns.index(name)]) for name in angles]
    rows = ((number, line) for number, line in lines[start + 1 :] if not line.startswith("#"))
    unaligned = 0
    for count, (number, line) in enumerate(rows):
        cells = _cells(line, lambda cell: math.isfinite(_number(cell)))
        row = dict(reversed(list(zip(columns, cells, strict=False))))
        if estimated and not any(row.get(name) for name in estimated):
            unaligned += 1
            continue
        values = np.array([_number(row.get(name, "")) for name in (*place, *angles)])
        for name in np.array([*place, *angles])[~np.isfinite(values)]:
            hint = "; with no header, rows are name, x, y, z, omega, phi, kappa" * (start < 0)
            raise FarfieldError(f"line {number}: {name} is {row.get(name, '')!r}, no number{hint}")
        yield PhotoPose(
            row.get("name") or f"{count:05}",
            values[:3],
            _rotation(angles, values[3:] * units),
            row.get("camera") or None,
            crs,
            true_north=angles != _OPK,
        )
    if unaligned:
        log.warning("photographs that were not aligned are left out: %d", unaligned)


def _rotation(names: Sequence[str], angles: Floats) -> Floats:
    if names == _OPK:  # of a camera with x right, y up and z backwards
        return np.array(Rotation.from_euler("XYZ", angles).as_matrix().T * [[1], [-1], [-1]])
    # Nose, right wing and belly, turned from north, east and down (Bäumker and Heimes, 2001).
    nose, wing, belly = (_FROM_NED @ Rotation.from_euler("ZYX", angles[::-1]).as_matrix()).T
    return np.array([wing, belly, nose] if names == _GIMBAL else [wing, -nose, belly])


def _cells(line: str, counts: Callable[[str], bool]) -> list[str]:
    """Split in the way that gives the most cells which count."""
    quote = "'" if line.startswith("'") or re.search(r"[\s,;]'", line) else '"'
    ways = [(line, by) for by in "\t;|,"] + [(line.replace("\t", " ").strip(), " ")]
    rows = (
        next(csv.reader([text], delimiter=by, quotechar=quote, skipinitialspace=True), [])
        for text, by in ways
    )
    return max(([cell.strip() for cell in row] for row in rows), key=lambda r: sum(map(counts, r)))


def _column(title: str) -> str:
    return _COLUMNS.get(
        re.sub(r"[\W_]", "", _UNIT.sub("", title.lower().removesuffix(_ESTIMATE))), ""
    )


def _radians(title: str) -> float:
    """In one of a column's units."""
    unit = match[0] if (match := _UNIT.search(title.lower())) else ""
    return math.pi / 200 if re.search("gon|grad", unit) else 1.0 if "rad" in unit else math.pi / 180


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-").replace("_", " "))
    except ValueError:
        return math.nan
