"""Places the sources, plans a build, runs the stale stages, and publishes the catalog last."""

import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import pyproj.datadir

from farfield.catalog.manifest import Place
from farfield.catalog.model import Representation, datasets_of
from farfield.catalog.problems import DeclarationError
from farfield.catalog.scene import Scene, open_scene
from farfield.catalog.shard import Shard
from farfield.kinds import kind_of
from farfield.processing.build_checks import built_findings, refuse_errors
from farfield.processing.build_job import BuildJob, prepare_output, previous_catalog
from farfield.processing.build_warnings import BuildWarnings
from farfield.processing.capture import close_bake_devices
from farfield.processing.checks import source_findings
from farfield.processing.data_folder import SCRATCH, data_folder, exclusive
from farfield.processing.digests import Digests
from farfield.processing.plan import stage_inputs, stale_reasons
from farfield.processing.progress import BuildReport, Progress
from farfield.processing.publish import read_built, write_catalog
from farfield.processing.receipt import write_receipt
from farfield.processing.runner import Runner
from farfield.processing.source_watch import SourceWatch
from farfield.processing.stage import BuildContext, BuiltRepresentation, Stage, StageResult
from farfield.sources.file_states import noted_lookups
from farfield.sources.locate import Located, locate
from farfield.sources.raster.file import close_files
from farfield.sources.survey import Source

# Bytes of sources from which a build is likely to need its workers.
LARGE_SOURCE_BYTES = 4 << 20


def build_stale(
    job: BuildJob,
    previous: Scene | None,
    watch: SourceWatch,
    runner: Runner,
    progress: Progress,
    dry_run: bool,
) -> BuildReport:
    folder, representations = data_folder(job.catalog), job.representations
    digests = Digests(folder / "sources.json")
    datasets = {
        name: None
        for representation in representations.values()
        for name in datasets_of(representation, job.declaration.datasets)
    }
    large = watch.size_of(datasets) > LARGE_SOURCE_BYTES
    if large and not (previous or dry_run):
        runner.warm([kind_of(each).stage.module for each in representations.values()])
    located = _locate(job, datasets, previous, digests, watch)
    warnings = BuildWarnings(job.document)
    warnings.add(located.warnings)
    context = BuildContext(
        job.declaration, located.crs, _place(located), located.sources, folder, runner, progress
    )
    with nullcontext() if dry_run else exclusive(folder):
        previous = previous_catalog(job.catalog) if previous else None  # Another may have finished.
        inputs: dict[str, dict[str, str]] = {}
        stale: dict[str, list[str]] = {}
        for name, representation in representations.items():
            inputs[name] = stage_inputs(representation, context, inputs)
            stale[name] = stale_reasons(name, inputs[name], previous, context)
            progress.planned(name, stale[name])
        names = [name for name in stale if stale[name]]
        doubts = [*source_findings(job.declaration, job.recipe, representations, located, names)]
        refuse_errors(job.document, doubts)
        if dry_run:
            return BuildReport(job.catalog, stale, 0, len(context.intact), warnings.texts)
        progress.writing(folder)
        digests.save()
        if large and previous and names:
            runner.warm([kind_of(representations[name]).stage.module for name in names])
        for name, representation in representations.items():
            if previous and not stale[name]:
                tree, shards = read_built(previous, name, folder)
            else:
                tree, shards = _run_stage(name, representation, context, watch)
            context.built[name] = BuiltRepresentation(representation, tree, shards, inputs[name])
            warnings.add((None, f"{name}: {warning}") for warning in tree.warnings)
        doubts += built_findings(context, job.recipe)
        refuse_errors(job.document, doubts)
        warnings.add((doubt.key, doubt.message) for doubt in dict.fromkeys(doubts))
        prepare_output(job.catalog)
        write_catalog(
            job.catalog,
            context,
            source_folder=job.folder,
            recipe=job.recipe,
            provenance=located.provenance,
        )
        write_receipt(job, open_scene(job.catalog), watch, warnings.entries)
    used = {shard.name for built in context.built.values() for shard in built.shards}
    made = context.made
    return BuildReport(job.catalog, stale, len(made), len(used - made), warnings.texts)


def _locate(
    job: BuildJob,
    datasets: Iterable[str],
    previous: Scene | None,
    digests: Digests,
    watch: SourceWatch,
) -> Located:
    """Place the sources or raise their errors, and watch every file that had a say."""
    with noted_lookups() as lookups:
        crs, provenance = (previous.crs, previous.info()["datasets"]) if previous else (None, None)
        located = locate(job.declaration, job.folder, datasets, crs, digests, provenance)
    if located.problems:
        raise DeclarationError(job.document.problem(*finding) for finding in located.problems)
    files = list(_files_of(located.sources.values()))
    # PROJ's grids: installing one changes how data are placed.
    grids = pyproj.datadir.get_data_dir().split(os.pathsep)
    grids.append(pyproj.datadir.get_user_data_dir())  # type: ignore[attr-defined]
    watch.add([*files, *lookups, *(Path(folder, "*") for folder in grids)])
    watch.check(files)
    return located


def _files_of(datasets: Iterable[Sequence[Source]]) -> Iterator[Path]:
    for sources in datasets:
        for source in sources:
            yield from (source.path, *source.survey.companions)


def _place(located: Located) -> Place | None:
    if located.centre is None:
        return None
    longitude, latitude = located.centre
    return Place(longitude=longitude, latitude=latitude, north=-(located.convergence or 0.0))


def _run_stage(
    name: str, representation: Representation, context: BuildContext, watch: SourceWatch
) -> tuple[StageResult, list[Shard]]:
    kind = kind_of(representation)
    datasets = datasets_of(representation, context.declaration.datasets)
    check = partial(watch.check, list(_files_of(context.sources[each] for each in datasets)))
    scratch = context.folder / SCRATCH
    scratch.mkdir(exist_ok=True)
    stage = Stage(name, representation, kind.version, context, scratch, check)
    try:
        tree = kind.stage.load()(stage)
    except BaseException as error:
        context.runner.close()  # nothing may still be writing when the scratch folder goes
        if isinstance(error, Exception):
            check()  # A file that is being rewritten looks damaged.
        raise
    finally:
        context.ranges.close()
        close_files()
        close_bake_devices()
        shutil.rmtree(scratch, ignore_errors=True)
    check()
    return tree, list(stage.shards.values())
