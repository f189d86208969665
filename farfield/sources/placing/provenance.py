"""Records how each dataset was placed, and on what evidence, for `info`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from farfield.aliases import Json
from farfield.catalog.remote import is_url
from farfield.sources import boxes
from farfield.sources.crs import unit_name
from farfield.sources.georeference import DECLARED, OF_THE_FORMAT, Evidence
from farfield.sources.placing import axis_order, heights
from farfield.sources.placing.file import SourceFile
from farfield.sources.survey import Source

_MOVED = "moved"


def choices_of(file: SourceFile) -> dict[str, tuple[object, Evidence]]:
    """Each thing that was decided about a file, with its value and the evidence."""
    dataset, georef = file.dataset, file.georef
    vertical, of_vertical = heights.vertical_crs(dataset, file.survey)
    z_scale, of_z_unit = heights.height_unit(dataset, file.survey, georef)
    of_xy_unit = Evidence(georef.basis, "the CRS's" if georef.crs else "assumed")
    of_order = georef.order
    if georef.crs is None and of_order.basis == "stated":
        of_order = Evidence("assumed", "assumed")
    return {
        "crs": (georef.crs, georef.evidence),
        "vertical_crs": (vertical and vertical.name, of_vertical),
        "axis_order": (axis_order.name_of(georef), of_order),
        "xy_unit": (
            unit_name(1.0 if georef.pipeline else georef.xy_unit),
            DECLARED if dataset.xy_unit else of_xy_unit,
        ),
        "z_unit": (unit_name(z_scale), of_z_unit),
        "up": ("z", OF_THE_FORMAT),
        **file.choices,
    }


def with_moves(
    pairs: Sequence[tuple[SourceFile, Source]], earlier: Mapping[str, Json]
) -> Iterator[tuple[SourceFile, Source]]:
    """Hash the place of each tile that was renamed, by the provenance of an earlier build.

    The shard names of format 1 do not cover a place that only a path gives.
    """
    records = [(name, file) for name, dataset in earlier.items() for file in dataset["files"]]
    contents = {(name, file["digest"]) for name, file in records}
    unmoved = {
        (name, file["digest"], *map(round, file["bounds"]))
        for name, file in records
        if not file.get(_MOVED)
    }
    for file, source in pairs:
        by_path = "tile_scheme" in file.choices or ".hgt" in file.path.name.lower()
        content = file.name, source.digest
        if (
            by_path
            and content in contents
            and (*content, *map(round, source.bounds)) not in unmoved
        ):
            yield file, replace(source, revisions=(*source.revisions, _MOVED, str(file.bounds)))
        else:
            yield file, source


def of_dataset(pairs: Sequence[tuple[SourceFile, Source]], folder: Path) -> Json:
    """The first file stands for the dataset; a file that differs has its own entries."""
    entries = []
    common = _entries(pairs[0][0])
    for file, source in pairs:
        own = {key: value for key, value in _entries(file).items() if value != common.get(key)}
        entry = {
            "path": _as_declared(file, folder),
            "digest": source.digest,
            "bounds": list(source.bounds),
        }
        entries.append(entry | own | ({_MOVED: True} if _MOVED in source.revisions else {}))
    return {
        "kind": pairs[0][0].dataset.kind,
        **common,
        "reprojected": any(not source.placement.linear for _, source in pairs),
        "bounds": list(boxes.union(source.bounds for _, source in pairs)),
        "files": entries,
    }


def _as_declared(file: SourceFile, folder: Path) -> str:
    named = str(file.origin or file.path)
    try:
        return named if is_url(named) else Path(os.path.relpath(named, folder)).as_posix()
    except ValueError:  # On another drive.
        return Path(named).as_posix()


def _entries(file: SourceFile) -> Json:
    entries: Json = {}
    for key, (value, evidence) in choices_of(file).items():
        entries |= {key: value, f"{key}_basis": evidence.basis, f"{key}_reason": evidence.reason}
    return entries | {"north_first": file.georef.swaps, "z_offset": file.dataset.z_offset}
