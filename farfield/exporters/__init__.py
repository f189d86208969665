"""Writes a built scene in the formats of other tools."""

import logging
import math
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from farfield.aliases import Box, PathLike
from farfield.catalog.scene import Scene, open_scene
from farfield.errors import FarfieldError, UsageError
from farfield.exporters.job import ExportJob, Report
from farfield.exporters.omissions import ignored_looks, omissions_of
from farfield.kinds import registry
from farfield.lazy import Lazy


class Format(NamedTuple):
    write: Lazy[Callable[[ExportJob], Report]]
    options: tuple[str, ...] = ()
    """The export options that apply to it."""
    any_geometry: bool = False
    """Whether it holds every kind that has an `export_reader`."""


FORMATS = {
    "3dtiles": Format(Lazy("farfield.exporters.tiles3d:write"), ("region", "error", "geoid"), True),
    "quantized-mesh": Format(
        Lazy("farfield.exporters.quantized_mesh:write"), ("region", "error", "geoid")
    ),
    "gltf": Format(Lazy("farfield.exporters.gltf:write"), ("region", "error"), True),
    "cityjson": Format(Lazy("farfield.exporters.cityjson:write")),
    "web": Format(
        Lazy("farfield.exporters.web.site:write"), ("region", "error", "offline", "cesium"), True
    ),
}


def export_scene(
    scene: Scene | PathLike,
    format: str,
    output: PathLike,
    *,
    layers: Sequence[str] | None = None,
    region: Sequence[float] | None = None,
    error: float | None = None,
    geoid: float | PathLike | None = None,
    offline: bool = False,
    cesium: PathLike | None = None,
) -> Report:
    """Export the representations named by `layers`, or all that the format can hold."""
    if format not in FORMATS:
        near = get_close_matches(format.lower(), FORMATS, 1)
        hint = f"did you mean {near[0]!r}?" if near else f"use one of {', '.join(FORMATS)}"
        raise UsageError(f"unknown format {format!r}; {hint}")
    options = {"region": region, "error": error, "geoid": geoid, "cesium": cesium}
    for name, value in (options | {"offline": offline or None}).items():
        if value is not None and name not in FORMATS[format].options:
            raise UsageError(f"--{name} does not apply to {format}")
    if error is not None and not 0 <= error < math.inf:
        raise UsageError(f"the error is {error}; expected metres, 0 or more")
    box = None if region is None else _box(region)
    opened = scene if isinstance(scene, Scene) else open_scene(scene)
    try:
        target = Path(output)
        _refuse_own_files(opened, target)
        omissions = omissions_of(opened)
        chosen = _chosen(opened, format, layers)
        if not layers:
            shown = [name for name in chosen if not any(name in each.layers for each in omissions)]
            chosen = shown or chosen
        job = ExportJob(
            opened, target, chosen, box, error or 0.0, geoid, omissions, offline, cesium
        )
        return _with_remarks(FORMATS[format].write.load()(job), job)
    except OSError as cause:
        raise FarfieldError(f"cannot write {output}: {cause.strerror or cause}") from cause
    finally:
        if opened is not scene:
            opened.close()


def _with_remarks(report: Report, job: ExportJob) -> Report:
    """Say how the keys that decide what a picture shows were followed."""
    for each in job.omissions:
        report.notes += each.notes(job.layers)
        report.warnings += each.warnings(job.layers)
    report.notes += ignored_looks(job.scene, job.layers, job.followed)
    for warning in report.warnings:
        logging.getLogger("farfield").warning("%s", warning)
    return report


def _box(region: Sequence[float]) -> Box:
    if len(region) == 4 and all(map(math.isfinite, region)):
        west, south, east, north = map(float, region)
        if west < east and south < north:
            return west, south, east, north
    raise UsageError("a region is WEST,SOUTH,EAST,NORTH, with west < east and south < north")


def _refuse_own_files(scene: Scene, output: Path) -> None:
    data = (scene.path.parent / scene.manifest.data_folder).resolve()
    if output.resolve() == scene.path.resolve() or output.resolve().is_relative_to(data):
        raise UsageError(f"{output} belongs to the catalog; name another output")


def _chosen(scene: Scene, format: str, layers: Sequence[str] | None) -> list[str]:
    kinds = [
        kind.name
        for kind in registry().values()
        if format in kind.export_formats or (FORMATS[format].any_geometry and kind.export_reader)
    ]
    built = {name: e.declaration.kind for name, e in scene.manifest.representations.items()}
    holds = f"{format} holds {' and '.join(kinds)} representations"
    for name in layers or ():
        if name not in built:
            raise UsageError(f"{scene.path} has no layer {name!r}; it has {', '.join(built)}")
        if built[name] not in kinds:
            raise UsageError(f"the layer {name!r} is of kind {built[name]}, but {holds}")
    chosen = [name for name in built if name in (layers or built) and built[name] in kinds]
    if not chosen:
        raise FarfieldError(f"{scene.path}: has nothing to export; {holds}")
    return chosen
