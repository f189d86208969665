"""Checks a declaration with its sources, or a built catalog. It needs no GPU."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from farfield.aliases import Json, PathLike
from farfield.catalog.declaration import Declaration
from farfield.catalog.document import SUFFIXES, Document, read_document
from farfield.catalog.model import Model, Representation
from farfield.catalog.problems import DeclarationError, Finding, Problem, dotted
from farfield.catalog.reading import CheckedDeclaration, inspect_declaration, inspect_document
from farfield.catalog.recipes import resolve
from farfield.catalog.remote import local_path
from farfield.errors import CatalogError, FarfieldError

if TYPE_CHECKING:
    from farfield.sources.locate import Located


@dataclass(frozen=True)
class Validation:
    """The errors and warnings that `validate` found."""

    problems: tuple[Problem, ...]

    @property
    def errors(self) -> list[Problem]:
        return [problem for problem in self.problems if problem.severity == "error"]

    @property
    def warnings(self) -> list[Problem]:
        return [problem for problem in self.problems if problem.severity == "warning"]

    @property
    def ok(self) -> bool:
        return not self.errors

    def as_json(self) -> Json:
        return {
            "ok": self.ok,
            "errors": [asdict(problem) for problem in self.errors],
            "warnings": [asdict(problem) for problem in self.warnings],
        }


def validate(source: PathLike | Declaration, *, deep: bool = False) -> Validation:
    """Find every problem, and raise for none.

    `deep` reads all of a catalog's bytes, or all of a declaration's sources, not just the headers.
    """
    if isinstance(source, Declaration):
        return _validate_declaration(inspect_declaration(source), Path.cwd(), deep)
    path = local_path(source)
    if is_catalog(path):
        return Validation(tuple(_catalog_problems(path, deep)))
    try:
        reading = inspect_document(read_document(path))
    except DeclarationError as error:
        return Validation(error.problems)
    return _validate_declaration(reading, path.absolute().parent, deep)


def is_catalog(path: Path) -> bool:
    if path.suffix.lower() in SUFFIXES:
        return False
    from farfield.catalog.container import stored_version

    return path.suffix.lower() in (".h5", ".hdf5") or stored_version(path) is not None


def _catalog_problems(path: Path, deep: bool) -> Iterator[Problem]:
    from farfield.catalog.scene import faults, open_scene
    from farfield.processing.checks import catalog_findings

    try:
        with closing(open_scene(path)) as scene:
            damage = [_about_catalog(error, path) for error in faults(scene, deep=deep)]
            yield from damage or (Document(str(path)).problem(*f) for f in catalog_findings(scene))
    except CatalogError as error:
        yield _about_catalog(error, path)


def _about_catalog(error: CatalogError, path: Path) -> Problem:
    message = str(error).removeprefix(str(path.absolute())).lstrip(": ")
    return Problem(message, str(path))


def _validate_declaration(reading: CheckedDeclaration, folder: Path, deep: bool) -> Validation:
    problems = list(reading.problems)
    if reading.declaration.datasets:
        problems += dict.fromkeys(_source_problems(reading, folder, deep))
    return Validation(tuple(sorted(problems, key=lambda problem: problem.line or 0)))


def _source_problems(reading: CheckedDeclaration, folder: Path, deep: bool) -> Iterator[Problem]:
    from farfield.processing.checks import source_findings
    from farfield.sources.locate import locate

    declaration, document = reading.declaration, reading.document
    located = locate(declaration, folder, declaration.datasets, None, _check_readable)
    errors = [Finding(key, message) for key, message in located.problems]
    errors += _read_errors(declaration, located) if deep else ()
    yield from (document.problem(*error) for error in errors)
    yield from (document.problem(key, message, "warning") for key, message in located.warnings)
    # What rests on a faulty entry would only repeat its fault.
    faulty = [problem.key or "" for problem in reading.problems if problem.severity == "error"]
    faulty += [dotted(error.key) or "" for error in errors]
    faulty += [f"datasets.{name}" for name in declaration.datasets if not located.sources.get(name)]
    sound = _without(declaration, faulty)
    checked: list[dict[str, Representation]] = []
    for recipe in (None, *sound.recipes):
        chosen = resolve(sound, recipe)
        names = [] if any(chosen.items() <= each.items() for each in checked) else list(chosen)
        checked.append(chosen)
        found = source_findings(sound, recipe, chosen, located, names, deep=deep)
        yield from (document.problem(*finding) for finding in found)


def _read_errors(declaration: Declaration, located: "Located") -> Iterator[Finding]:
    from farfield.sources.readers import READERS

    for name, sources in located.sources.items():
        dataset = declaration.datasets[name]
        read_through = READERS[dataset.kind].read_through
        if read_through is None:
            continue
        for source in sources:
            try:
                read_through.load()(dataset, source)
            except (FarfieldError, OSError) as error:
                yield Finding(("datasets", name, "path"), str(error))


def _without(declaration: Declaration, faulty: Sequence[str]) -> Declaration:
    """A declaration without the entries that hold these dotted keys, and all that need them."""
    tables: dict[str, dict[str, Model]] = {
        table: {
            name: entry
            for name, entry in getattr(declaration, table).items()
            if not any(f"{key}.".startswith(f"{table}.{name}.") for key in faulty)
        }
        for table in ("datasets", "representations", "recipes")
    }
    while orphans := [
        (entries, name)
        for entries in tables.values()
        for name, entry in entries.items()
        if any(target not in tables[mark.table] for _, mark, target in entry.references())
    ]:
        for entries, name in orphans:
            del entries[name]
    if faulty:
        tables["recipes"] = {}
    return declaration.model_copy(update=tables)


def _check_readable(files: Sequence[Path]) -> str:
    """Stands in for the hash that a build takes of a file and its companions."""
    for file in files:
        if file.is_file():
            file.open("rb").close()
    return str(files[0])
