"""Checks a declaration with its sources, or a built catalog. It needs no GPU."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path

from farfield.aliases import Json, PathLike
from farfield.catalog.declaration import Declaration
from farfield.catalog.document import SUFFIXES, read_document
from farfield.catalog.problems import DeclarationError, Problem
from farfield.catalog.reading import CheckedDeclaration, inspect_declaration, inspect_document
from farfield.catalog.remote import local_path
from farfield.errors import CatalogError, FarfieldError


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

    try:
        with closing(open_scene(path)) as scene:
            yield from (_about_catalog(error, path) for error in faults(scene, deep=deep))
    except CatalogError as error:
        yield _about_catalog(error, path)


def _about_catalog(error: CatalogError, path: Path) -> Problem:
    message = str(error).removeprefix(str(path.absolute())).lstrip(": ")
    return Problem(message, str(path))


def _validate_declaration(reading: CheckedDeclaration, folder: Path, deep: bool) -> Validation:
    problems = list(reading.problems)
    if reading.declaration.datasets:
        problems += _source_problems(reading, folder, deep)
    return Validation(tuple(sorted(problems, key=lambda problem: problem.line or 0)))


def _source_problems(reading: CheckedDeclaration, folder: Path, deep: bool) -> Iterator[Problem]:
    from farfield.sources.locate import locate
    from farfield.sources.readers import READERS

    declaration, document = reading.declaration, reading.document
    located = locate(declaration, folder, declaration.datasets, None, _check_readable)
    yield from (document.problem(key, message) for key, message in located.problems)
    yield from (document.problem(key, message, "warning") for key, message in located.warnings)
    for name, sources in located.sources.items() if deep else ():
        dataset = declaration.datasets[name]
        read_through = READERS[dataset.kind].read_through
        if read_through is None:
            continue
        for source in sources:
            try:
                read_through.load()(dataset, source)
            except (FarfieldError, OSError) as error:
                yield document.problem(("datasets", name, "path"), str(error))


def _check_readable(files: Sequence[Path]) -> str:
    """Stands in for the hash that a build takes of a file and its companions."""
    for file in files:
        if file.is_file():
            file.open("rb").close()
    return str(files[0])
