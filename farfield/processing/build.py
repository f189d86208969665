"""Runs a build: plans it, runs the stale stages, and publishes the catalog last."""

import logging
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from itertools import accumulate, count
from pathlib import Path

import filelock

from farfield.aliases import PathLike
from farfield.atomic import TEMPORARY_SUFFIX, clear_partials
from farfield.catalog.container import FORMAT_VERSION, stored_version
from farfield.catalog.declaration import Declaration
from farfield.catalog.document import Document, read_document
from farfield.catalog.manifest import Manifest, Place
from farfield.catalog.model import Representation, datasets_of
from farfield.catalog.problems import DeclarationError
from farfield.catalog.reading import check, read_declaration
from farfield.catalog.recipes import resolve
from farfield.catalog.remote import local_path
from farfield.catalog.scene import MissingKindError, Scene, open_scene
from farfield.catalog.shard import Shard
from farfield.errors import CatalogError, FarfieldError, UsageError
from farfield.kinds import kind_of
from farfield.processing.cluster import ClusterRunner
from farfield.processing.digests import Digests
from farfield.processing.plan import stage_inputs, stale_reasons
from farfield.processing.progress import Progress
from farfield.processing.publish import read_built, write_catalog
from farfield.processing.runner import Runner
from farfield.processing.stage import BuildContext, BuiltRepresentation, Stage, StageResult
from farfield.sources.locate import Located, locate
from farfield.sources.paths import expand
from farfield.sources.raster.file import close_files

log = logging.getLogger("farfield")

# Bytes of sources from which a build is likely to need its workers.
LARGE_SOURCE_BYTES = 4 << 20
CATALOG_SUFFIXES = ".h5", ".hdf5"


@dataclass(frozen=True)
class BuildReport:
    catalog: Path
    stale: Mapping[str, list[str]]
    """For each representation, why it had to be built; no reasons if it was fresh."""
    shards_built: int
    shards_reused: int
    warnings: list[str]


@dataclass(frozen=True)
class _BuildJob:
    declaration: Declaration
    folder: Path
    """Where the declaration's paths start."""
    catalog: Path
    recipe: str | None
    document: Document
    """For the file and line of a problem."""


def run_build(
    source: PathLike | Declaration,
    recipe: str | None = None,
    *,
    output: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> BuildReport:
    """Build a declaration, or the one stored in a catalog, redoing only what is stale."""
    if jobs is not None and jobs < 1:
        raise UsageError(f"jobs must be at least 1, not {jobs}")
    job = _job(source, recipe, output)
    representations = resolve(job.declaration, job.recipe)
    if not representations:
        raise FarfieldError(
            f"{job.document.file or 'the declaration'}: there is no representation to build"
        )
    if scheduler is not None and jobs is not None:
        raise UsageError("--jobs counts local processes; a cluster has as many as it has workers")
    runner = ClusterRunner(scheduler, data_folder(job.catalog)) if scheduler else Runner(jobs)
    try:
        return _build(job, representations, runner, progress or Progress(), dry_run)
    except OSError as error:
        file = error.filename or job.catalog
        raise FarfieldError(f"{file}: {error.strerror or error}") from error
    finally:
        runner.close()
        close_files()


def data_folder(catalog: Path) -> Path:
    return catalog.with_suffix(".data")


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Lock a data folder against other builds, and clear what a killed one left."""
    lock = filelock.FileLock(folder / "lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        log.warning("waiting for another build of %s", folder)
        lock.acquire()
    except OSError as error:
        raise FarfieldError(f"cannot write in {folder}: {error.strerror or error}") from error
    try:
        shutil.rmtree(folder / "scratch", ignore_errors=True)
        for partial in folder.glob(f".*{TEMPORARY_SUFFIX}"):
            partial.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def _job(source: PathLike | Declaration, recipe: str | None, output: PathLike | None) -> _BuildJob:
    chosen = Path(output).absolute() if output is not None else None
    if isinstance(source, Declaration):
        check(source)
        return _BuildJob(
            source, Path.cwd(), chosen or Path.cwd() / "scene.h5", recipe, Document(None)
        )
    file = local_path(source)
    folder = file.absolute().parent
    if file.suffix.lower() in CATALOG_SUFFIXES or stored_version(file) is not None:
        manifest = _manifest_of(file)
        folder = (folder / manifest.source_folder).resolve()
        return _BuildJob(
            manifest.declaration, folder, chosen or file.absolute(), recipe, Document(str(file))
        )
    catalog = chosen or file.absolute().with_suffix(".h5")
    return _BuildJob(read_declaration(file), folder, catalog, recipe, read_document(file))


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


def _previous(catalog: Path) -> Scene | None:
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


def _prepare_output(catalog: Path) -> None:
    """Clear what a killed build left beside a catalog, and keep a file that may be no catalog."""
    clear_partials(catalog)
    if catalog.exists() and stored_version(catalog) is None:
        names = (catalog.with_name(f"{catalog.name}.damaged-{number}") for number in count(1))
        kept = catalog.rename(next(name for name in names if not name.exists()))
        log.warning("the unreadable %s is kept as %s", catalog.name, kept)


def _build(
    job: _BuildJob,
    representations: Mapping[str, Representation],
    runner: Runner,
    progress: Progress,
    dry_run: bool,
) -> BuildReport:
    folder = data_folder(job.catalog)
    digests = Digests(folder / "sources.json")
    datasets = {
        name: None
        for representation in representations.values()
        for name in datasets_of(representation, job.declaration.datasets)
    }
    previous = _previous(job.catalog)
    large = _is_large(job, datasets)
    if large and not (previous or dry_run):
        runner.warm([kind_of(each).stage.module for each in representations.values()])
    previous_crs = previous.crs if previous else None
    located = locate(job.declaration, job.folder, datasets, previous_crs, digests)
    warnings = _warnings(located, job)
    context = BuildContext(
        job.declaration, located.crs, _place(located), located.sources, folder, runner, progress
    )
    with nullcontext() if dry_run else exclusive(folder):
        previous = _previous(job.catalog) if previous else None  # another build may have finished
        inputs: dict[str, dict[str, str]] = {}
        stale: dict[str, list[str]] = {}
        for name, representation in representations.items():
            inputs[name] = stage_inputs(representation, context, inputs)
            stale[name] = stale_reasons(name, inputs[name], previous, context)
            progress.planned(name, stale[name])
        if dry_run:
            return BuildReport(job.catalog, stale, 0, len(context.intact), warnings)
        digests.save()
        if large and previous and (names := [name for name in stale if stale[name]]):
            runner.warm([kind_of(representations[name]).stage.module for name in names])
        for name, representation in representations.items():
            if previous and not stale[name]:
                tree, shards = read_built(previous, name, folder)
            else:
                tree, shards = _run_stage(name, representation, context)
            context.built[name] = BuiltRepresentation(representation, tree, shards, inputs[name])
            for warning in tree.warnings:
                log.warning("%s: %s", name, warning)
                warnings.append(f"{name}: {warning}")
        _prepare_output(job.catalog)
        write_catalog(
            job.catalog,
            context,
            source_folder=job.folder,
            recipe=job.recipe,
            provenance=located.provenance,
        )
    used = {shard.name for built in context.built.values() for shard in built.shards}
    return BuildReport(job.catalog, stale, len(context.made), len(used - context.made), warnings)


def _is_large(job: _BuildJob, datasets: Iterable[str]) -> bool:
    paths = (job.declaration.datasets[name].path for name in datasets)
    patterns = (each for path in paths for each in ([path] if isinstance(path, str) else path))
    sizes = (file.stat().st_size for pattern in patterns for file in expand(pattern, job.folder))
    return any(total > LARGE_SOURCE_BYTES for total in accumulate(sizes))


def _warnings(located: Located, job: _BuildJob) -> list[str]:
    """Raise the sources' errors, and log and return their warnings."""
    if located.problems:
        raise DeclarationError(job.document.problem(*finding) for finding in located.problems)
    warnings = [str(job.document.problem(*finding)) for finding in located.warnings]
    for warning in warnings:
        log.warning("%s", warning)
    return warnings


def _place(located: Located) -> Place | None:
    if located.centre is None:
        return None
    longitude, latitude = located.centre
    return Place(longitude=longitude, latitude=latitude, north=-(located.convergence or 0.0))


def _run_stage(
    name: str, representation: Representation, context: BuildContext
) -> tuple[StageResult, list[Shard]]:
    kind = kind_of(representation)
    scratch = context.folder / "scratch"
    scratch.mkdir(exist_ok=True)
    stage = Stage(name, representation, kind.version, context, scratch)
    try:
        return kind.stage.load()(stage), list(stage.shards.values())
    except BaseException:
        context.runner.close()  # nothing may still be writing when the scratch folder goes
        raise
    finally:
        context.ranges.close()
        shutil.rmtree(scratch, ignore_errors=True)
