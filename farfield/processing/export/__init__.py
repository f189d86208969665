"""Write a built scene in the formats of other tools.

A format is one line in `FORMATS` and a module here with `KINDS`, the kinds of representation that
it can hold, and `write(job) -> Report`.
"""

import os
from collections.abc import Sequence
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path

from farfield.catalog.scene import Scene, open_scene
from farfield.errors import FarfieldError, UsageError
from farfield.processing.export.job import Job, Report

FORMATS = {"cityjson": "cityjson"}
"""The module of each format."""


def export_scene(
    scene: Scene | str | os.PathLike[str],
    format: str,
    output: str | os.PathLike[str],
    *,
    layers: Sequence[str] | None = None,
) -> Report:
    """Export the representations named by `layers`, or all that the format can hold."""
    if format not in FORMATS:
        near = get_close_matches(format.lower(), FORMATS, 1)
        hint = f"did you mean {near[0]!r}?" if near else f"use one of {', '.join(FORMATS)}"
        raise UsageError(f"unknown format {format!r}; {hint}")
    module = import_module(f"{__name__}.{FORMATS[format]}")
    opened = scene if isinstance(scene, Scene) else open_scene(scene)
    try:
        target = Path(output)
        _refuse_own_files(opened, target)
        job = Job(opened, target, _chosen(opened, format, module.KINDS, layers))
        report: Report = module.write(job)
        return report
    except OSError as error:
        raise FarfieldError(f"cannot write {output}: {error.strerror or error}") from error
    finally:
        if opened is not scene:
            opened.close()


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
