"""Settles what a build is asked for: the declaration, the catalog, and the one that it replaces."""

import logging
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path

from farfield.aliases import PathLike
from farfield.atomic import clear_partials
from farfield.catalog.container import FORMAT_VERSION, stored_version
from farfield.catalog.declaration import Declaration
from farfield.catalog.document import Document, read_document
from farfield.catalog.manifest import Manifest
from farfield.catalog.model import Representation
from farfield.catalog.reading import check, read_declaration
from farfield.catalog.recipes import resolve
from farfield.catalog.remote import local_path
from farfield.catalog.scene import MissingKindError, Scene, open_scene
from farfield.catalog.source_urls import source_urls
from farfield.errors import CatalogError, FarfieldError, UsageError
from farfield.processing.data_folder import data_folder

log = logging.getLogger("farfield")

CATALOG_SUFFIXES = ".h5", ".hdf5"


@dataclass(frozen=True)
class BuildJob:
    declaration: Declaration
    folder: Path
    """Where the declaration's paths start."""
    catalog: Path
    recipe: str | None
    document: Document
    """For the file and line of a problem."""

    @cached_property
    def representations(self) -> Mapping[str, Representation]:
        """What to build, in order, with the recipe applied."""
        return resolve(self.declaration, self.recipe)


def build_job(
    source: PathLike | Declaration, recipe: str | None, output: PathLike | None
) -> BuildJob:
    chosen = Path(output).absolute() if output is not None else None
    if isinstance(source, Declaration):
        check(source)
        return BuildJob(
            source, Path.cwd(), chosen or Path.cwd() / "scene.h5", recipe, Document(None)
        )
    file = local_path(source)
    folder = file.absolute().parent
    if file.suffix.lower() in CATALOG_SUFFIXES or stored_version(file) is not None:
        manifest = _manifest_of(file)
        if urls := source_urls(manifest.declaration):  # Someone else may have chosen them.
            raise FarfieldError(
                f"{file}: it was built from {urls[0]!r}, and a URL is fetched only where you "
                "declare it; build from the declaration's own file"
            )
        folder = (folder / manifest.source_folder).resolve()
        return BuildJob(
            manifest.declaration, folder, chosen or file.absolute(), recipe, Document(str(file))
        )
    catalog = chosen or file.absolute().with_suffix(".h5")
    return BuildJob(read_declaration(file), folder, catalog, recipe, read_document(file))


def _manifest_of(catalog: Path) -> Manifest:
    try:
        return open_scene(catalog).manifest
    except CatalogError as error:
        too_new = (stored_version(catalog) or 0) > FORMAT_VERSION
        if too_new or isinstance(error, MissingKindError) or not catalog.is_file():
            raise
        raise CatalogError(
            f"{error}\nBuild from the declaration's own file: no copy of it can be read here."
        ) from error


def previous_catalog(catalog: Path) -> Scene | None:
    if not catalog.exists():
        return None
    version = stored_version(catalog)
    # A declaration or a source can have the catalog's stem, and so seem to own its data folder.
    was_built = (data_folder(catalog) / "sources.json").exists()
    if version is None and not (was_built and catalog.suffix.lower() in CATALOG_SUFFIXES):
        raise FarfieldError(
            f"{catalog} is not a Farfield catalog; move it or choose another output"
        )
    try:
        previous = open_scene(catalog)
        if previous.pack:
            raise UsageError(
                f"{catalog} is a pack, which is never rewritten; name another --output"
            )
        with closing(previous.catalog.ranges):
            previous.catalog.check_every_byte()
    except MissingKindError as error:
        raise MissingKindError(
            f"{error}. To build without it, remove the catalog or name another --output"
        ) from error
    except CatalogError as error:
        if version is not None and version > FORMAT_VERSION:
            raise
        log.warning("%s", error)
        return None
    return previous


def prepare_output(catalog: Path) -> None:
    """Clear what a killed build left beside a catalog, and keep a file that may be no catalog."""
    clear_partials(catalog)
    if catalog.exists() and stored_version(catalog) is None:
        names = (catalog.with_name(f"{catalog.name}.damaged-{number}") for number in count(1))
        kept = catalog.rename(next(name for name in names if not name.exists()))
        log.warning("the unreadable %s is kept as %s", catalog.name, kept)
