"""Write a built scene in the formats of other tools.

A format is one line in `FORMATS` and a module here with `KINDS`, the kinds of representation that
it can hold, `OPTIONS`, those of the job that it heeds if any, and `write(job) -> Report`.
"""

import math
import os
from collections.abc import Sequence
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path

from farfield.catalog.scene import Scene, open_scene
from farfield.errors import FarfieldError, UsageError
from farfield.processing.export.job import Job, Report

FORMATS = {
    "3dtiles": "tiles",
    "quantized-mesh": "quantized_mesh",
    "gltf": "gltf",
    "cityjson": "cityjson",
}
"""The module of each format."""


def export_scene(
    scene: Scene | str | os.PathLike[str],
    format: str,
    output: str | os.PathLike[str],
    *,
    layers: Sequence[str] | None = None,
    region: Sequence[float] | None = None,
    error: float | None = None,
    geoid: float | str | os.PathLike[str] | None = None,
) -> Report:
    """Export the representations named by `layers`, or all that the format can hold."""
    if format not in FORMATS:
        near = get_close_matches(format.lower(), FORMATS, 1)
        hint = f"did you mean {near[0]!r}?" if near else f"use one of {', '.join(FORMATS)}"
        raise UsageError(f"unknown format {format!r}; {hint}")
    module = import_module(f"{__name__}.{FORMATS[format]}")
    for name, value in {"region": region, "error": error, "geoid": geoid}.items():
        if value is not None and name not in getattr(module, "OPTIONS", ()):
            raise UsageError(f"--{name} does not apply to {format}")
    if error is not None and not 0 <= error < math.inf:
        raise UsageError(f"the error is {error}; expected metres, 0 or more")
    box = None if region is None else _box(region)
    opened = scene if isinstance(scene, Scene) else open_scene(scene)
    try:
        target = Path(output)
        _refuse_own_files(opened, target)
        chosen = _chosen(opened, format, module.KINDS, layers)
        report: Report = module.write(Job(opened, target, chosen, box, error or 0.0, geoid))
        return report
    except OSError as cause:
        raise FarfieldError(f"cannot write {output}: {cause.strerror or cause}") from cause
    finally:
        if opened is not scene:
            opened.close()


def _box(region: Sequence[float]) -> tuple[float, float, float, float]:
    if len(region) == 4 and all(map(math.isfinite, region)):
        west, south, east, north = map(float, region)
        if west < east and south < north:
            return west, south, east, north
    raise UsageError("a region is WEST,SOUTH,EAST,NORTH, with west < east and south < north")


def _refuse_own_files(scene: Scene, output: Path) -> None:
    data = (scene.path.parent / scene.manifest.data_folder).resolve()
    if output.resolve() == scene.path.resolve() or output.resolve().is_relative_to(data):
        raise UsageError(f"{output} belongs to the catalog; name another output")


def _chosen(
    scene: Scene, format: str, kinds: Sequence[str], layers: Sequence[str] | None
) -> list[str]:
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
