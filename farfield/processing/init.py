"""Writes a commented declaration for some source files (`init`)."""

import glob
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from farfield.aliases import Json, PathLike
from farfield.catalog.datasets.bounded import Bounded
from farfield.errors import FarfieldError, UsageError
from farfield.kinds import registry
from farfield.shell import command_line
from farfield.sources import paths
from farfield.sources.from_memory import files_beside
from farfield.sources.recognition.datasets import find_datasets
from farfield.sources.recognition.draft import Draft, DraftDataset, stem_of, toml_table
from farfield.sources.recognition.questions import Ask, nobody
from farfield.sources.recognition.stand_ins import StandIns
from farfield.sources.tile_folders import files_of_set, place_of
from farfield.sources.tiles3d.detection import is_tiles

log = logging.getLogger("farfield")

_HEADER = """\
# A Farfield scene. Paths start at this file's folder.
# `farfield validate` checks it, `farfield build` builds it and `farfield view` shows it."""


def write_declaration(
    files: object,
    output: PathLike = "scene.toml",
    *,
    overwrite: bool = False,
    ask: Ask = nobody,
    bounds: Sequence[float] | None = None,
) -> Path:
    """Recognise files, folders, globs or data in memory, and declare them in a new TOML file."""
    target = Path(output)
    if target.suffix.lower() != ".toml":
        raise UsageError(f"{target}: the declaration is written as TOML; end its name in .toml")
    arguments = files_beside(files, target, overwrite)
    if not arguments:
        raise UsageError("name at least one file")
    scene: Json = {}
    stand_ins = StandIns(_checked(bounds))
    datasets, crs = find_datasets(arguments, ask, scene, stand_ins)
    draft = Draft(target.absolute(), crs, datasets, origins=stand_ins.origins)
    for kind in registry().values():
        if kind.init_rule:
            kind.init_rule.load()(draft)
    _note_unused(draft)
    for dataset in draft.datasets:
        if stand_ins.bounds and any(f in draft.origins or is_tiles(f) for f in dataset.files):
            dataset.keys["bounds"] = stand_ins.bounds
        elif bounds and not draft.new_files.keys() & set(dataset.files):
            log.warning("%s: --bounds does not cut its format, so all is read", dataset.name)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        text = "\n\n".join(_tables(draft, scene)) + "\n"
        # Without a UTF-8 locale, Python holds the bytes of a file's name as surrogates.
        contents = {
            path: content.encode(errors="surrogateescape")
            for path, content in {**draft.new_files, target: text}.items()
        }
        for path in reversed(contents):
            if not overwrite and path.exists() and path.read_bytes() != contents[path]:
                raise FarfieldError(f"{path} exists; choose another output, or add --force")
        for path, content in contents.items():
            path.write_bytes(content)
    except OSError as error:
        raise FarfieldError(f"cannot write {target}: {error.strerror}") from error
    return target


def _checked(bounds: Sequence[float] | None) -> list[float] | None:
    try:
        return Bounded.model_validate({"kind": "", "path": ".", "bounds": bounds}).bounds
    except ValueError:
        raise UsageError(f"bounds are west, south, east and north, not {bounds}") from None


def _note_unused(draft: Draft) -> None:
    tables = [*draft.datasets, *(each for each in draft.representations if each.active)]
    values = [value for table in tables for value in table.keys.values()]
    for dataset in draft.datasets:
        if dataset.name not in values:
            log.info("%s is declared, but nothing uses it; see its comment", dataset.name)
            dataset.notes.append("Nothing below uses it yet.")


def _tables(draft: Draft, scene: Json) -> Iterator[str]:
    yield _HEADER
    first = draft.datasets[0].files[0]
    given = [each for each in draft.datasets if each.files[0] not in draft.new_files]
    place = draft.origins.get(first, first)
    alone = len(given) == 1 or {each.files[0] for each in given} == {first} != {place}
    name = stem_of(first) if alone or isinstance(place, str) else place.parent.name
    chosen = "No file states a CRS." if draft.crs is None else "`crs` is chosen from the data."
    notes = [chosen, *(["Heights are converted to one datum."] if scene else [])]
    if grids := [draft.relative(Path(path)) for path in scene.get("geoid", ())]:
        scene = scene | {"geoid": grids if grids[1:] else grids[0]}
    yield toml_table("scene", {"name": name or "Scene", **scene}, notes)
    for dataset in draft.datasets:
        keys = {"kind": dataset.kind, "path": _path_key(dataset, draft)}
        notes = dataset.notes
        if len(dataset.files) > 1 and notes:
            notes = [f"{len(dataset.files)} files. The first: {notes[0]}", *notes[1:]]
        yield toml_table(f"datasets.{dataset.name}", keys | dataset.keys, notes)
    for each in draft.representations:
        keys = {"kind": each.kind, **each.keys}
        yield toml_table(f"representations.{each.name}", keys, each.notes, each.active)
    active = [each for each in draft.representations if each.active]
    if any(each.slow for each in active):
        quick = {"representations": [each.name for each in active if not each.slow]}
        command = command_line("farfield", "build", draft.output.name, "quick")
        note = f"`{command}` leaves out what takes longest."
        yield toml_table("recipes.quick", quick, [note])


def _path_key(dataset: DraftDataset, draft: Draft) -> str | list[str]:
    """One path, or a glob if it names exactly these files, or else a list."""
    names = sorted(draft.relative(path) for path in dataset.files)
    if len(names) == 1:
        return names[0]
    if place_of(first := dataset.files[0]) and files_of_set(first.parents[2]) == sorted(
        dataset.files
    ):
        return draft.relative(first.parents[2])
    start = os.path.commonprefix(names)  # noqa: RUF071
    end = os.path.commonprefix([name[len(start) :][::-1] for name in names])[::-1]  # noqa: RUF071
    pattern = f"{start}*{end[end.find('.') :] if '.' in end else ''}"
    matches = sorted(draft.relative(path) for path in paths.expand(pattern, draft.output.parent))
    return pattern if matches == names and not glob.has_magic(start) else names
