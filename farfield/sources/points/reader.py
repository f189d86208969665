"""Reads the `points` dataset: detects a file's format, and surveys it from a sample."""

from pathlib import Path

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.datasets.points import NOISE_CLASSES, PointCloud
from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.sources import archives, geocentric, offsets
from farfield.sources.points.base import CloudFile, FileSpan, corners
from farfield.sources.points.ply import open_ply, read_header
from farfield.sources.points.text import TextFile
from farfield.sources.survey import Source, Suggestion, Survey
from farfield.sources.tiles3d.detection import holds_tiled_points

TEXT_SUFFIXES = (".xyz", ".pts", ".xyzrgb", ".xyzn", ".txt", ".csv")
_BINARY_SUFFIXES = {".las": "LAS", ".laz": "LAZ", ".ply": "PLY"}
_SURVEYED_WHOLE = 120_000
"""A file of at most this many points is read, not sampled."""


def signature(path: Path) -> str | None:
    """`las` or `ply` if the file begins like one."""
    try:
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise FarfieldError(f"{path}: {error.strerror}") from error
    return {b"LASF": "las", b"ply\n": "ply", b"ply\r": "ply"}.get(magic)


def open_cloud(dataset: Dataset, path: Path, *, georeference: bool = False) -> CloudFile:
    """The reader for a file, chosen by its content."""
    declared = dataset if isinstance(dataset, PointCloud) else None
    ignored = declared.ignore_classes if declared else NOISE_CLASSES
    if holds_tiled_points(path):
        from farfield.sources.tiles3d.points import TiledCloud

        return TiledCloud(dataset, path, ignored)
    match signature(path):
        case "las":
            from farfield.sources.points.las import LasFile

            cloud = LasFile(path, ignored)
            if georeference:
                cloud.read_georeference()
            return cloud
        case "ply":
            return open_ply(path, ignored)
    if archives.is_zip(path) or archives.is_gzip(path):
        raise FarfieldError(f"{path}: a point cloud is read in pieces, so unpack it first")
    if (promised := _BINARY_SUFFIXES.get(path.suffix.lower())) and path.stat().st_size:
        raise FarfieldError(f"{path}: it does not begin as a {promised} file does")
    columns, encoding = (declared.columns, declared.encoding) if declared else (None, None)
    return TextFile(path, ignored, columns, encoding)


def survey(dataset: Dataset, path: Path) -> Survey:
    """A large file without a header gets the bounds of a sample; the build measures them."""
    if holds_tiled_points(path):
        from farfield.sources.tiles3d import points

        return points.survey(dataset, path)
    cloud = open_cloud(dataset, path, georeference=True)
    sidecars = offsets.Sidecars() if cloud.crs else offsets.beside(path)
    whole = cloud.count <= _SURVEYED_WHOLE
    bounds, sample = _extent(cloud, cloud.spans() if whole else cloud.probes())
    stated, warnings = cloud.stated_bounds, cloud.warnings
    if not whole and stated is not None and bounds is not None and _plausible(stated, bounds):
        bounds = stated
    elif not whole and (stated is not None or bounds is None):
        bounds, sample = _extent(cloud, cloud.spans())
    if bounds is None:
        return Survey(cloud.crs, None, warnings=warnings)
    if stated is not None and not _contains(stated, bounds):
        warnings += ("the bounds in its header are wrong; they were recomputed",)
    (west, south, _), (east, north, _) = bounds.tolist()
    low, high = np.percentile(sample[:, 2], [2, 98]).tolist()
    origin = sidecars.origin(dataset)
    outermost = geocentric.outermost(sample, origin)
    if outermost is not None and whole:  # As exact as the bounds of any other small file.
        xyz = np.concatenate([cloud.read(span).xyz for span in cloud.spans()])
        outermost = geocentric.outermost(xyz, origin)
    found = Survey(
        crs=cloud.crs,
        bounds=(west, south, east, north),
        heights=(low, high),
        z_unit=cloud.z_unit,
        details={"count": cloud.count},
        warnings=warnings,
        revisions=cloud.revisions,
        vertical=cloud.vertical,
        outermost=outermost,
    )
    return sidecars.added_to(dataset, found)


def read_through(dataset: Dataset, source: Source) -> None:
    cloud = open_cloud(dataset, source.path)
    for span in cloud.spans():
        cloud.read(span)


def recognise(path: Path) -> Suggestion | None:
    form, suffix = signature(path), path.suffix.lower()
    if form is None and suffix not in (*TEXT_SUFFIXES, *_BINARY_SUFFIXES):
        return None
    # Meshes and tables can be read as points too, but other kinds make more of them.
    is_table = form is None and suffix in (".txt", ".csv")
    is_mesh = form == "ply" and read_header(path).rows("face") > 0
    try:
        cloud = open_cloud(PointCloud.model_validate({"path": path}), path)
    except FarfieldError:
        if is_table:
            return None
        raise
    if is_table and not cloud.count:
        return None
    return Suggestion(
        comment=f"{'' if form else 'about '}{cloud.count:,} points",
        confidence=0.3 if is_table or is_mesh else 1.0,
        count=cloud.count,
    )


def _extent(cloud: CloudFile, spans: list[FileSpan]) -> tuple[Floats | None, Floats]:
    """The corners of the points in these spans, and a sample of them."""
    boxes, sample = [], [np.empty((0, 3))]
    for span in spans:
        xyz = cloud.read(span).xyz
        if len(xyz):
            boxes.append(corners(xyz))
            sample.append(xyz[:: len(xyz) // 2000 + 1].copy())
    return corners(np.concatenate(boxes)) if boxes else None, np.concatenate(sample)


def _contains(stated: Floats, seen: Floats) -> bool:
    slack = 0.01 * (seen[1] - seen[0]) + 1e-7 * np.abs(seen).max(axis=0) + 1e-7
    return bool(((stated[0] <= seen[0] + slack) & (stated[1] >= seen[1] - slack))[:2].all())


def _plausible(stated: Floats, sampled: Floats) -> bool:
    """Whether a header's bounds hold the sample, and are not far larger either."""
    spread = (sampled[1] - sampled[0])[:2].max()
    return _contains(stated, sampled) and bool((stated[1] - stated[0])[:2].max() <= 4 * spread)
