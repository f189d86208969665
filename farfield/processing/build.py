"""Runs a build in this process. One that has nothing to do opens no source and loads no reader."""

from contextlib import closing, nullcontext

from farfield.aliases import PathLike
from farfield.atomic import clear_partials
from farfield.catalog.declaration import Declaration
from farfield.catalog.scene import Scene, all_shard_names
from farfield.errors import FarfieldError, UsageError
from farfield.processing.build_job import BuildJob, build_job, previous_catalog
from farfield.processing.build_warnings import BuildWarnings
from farfield.processing.cluster import ClusterRunner
from farfield.processing.data_folder import data_folder, exclusive
from farfield.processing.intact import intact_shards
from farfield.processing.progress import BuildReport, Progress
from farfield.processing.receipt import receipt_warnings
from farfield.processing.runner import Runner
from farfield.processing.source_watch import SourceWatch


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
    job = build_job(source, recipe, output)
    if not job.representations:
        raise FarfieldError(
            f"{job.document.file or 'the declaration'}: there is no representation to build"
        )
    if scheduler is not None and jobs is not None:
        raise UsageError("--jobs counts local processes; a cluster has as many as it has workers")
    runner = ClusterRunner(scheduler, data_folder(job.catalog)) if scheduler else Runner(jobs)
    try:
        with closing(runner):
            return _build(job, runner, progress or Progress(), dry_run)
    except OSError as error:
        file = error.filename or job.catalog
        raise FarfieldError(f"{file}: {error.strerror or error}") from error


def _build(job: BuildJob, runner: Runner, progress: Progress, dry_run: bool) -> BuildReport:
    previous = previous_catalog(job.catalog)
    # All datasets, since one that a recipe leaves out may lend its CRS.
    watch = SourceWatch(job.declaration.datasets, job.folder)
    if previous and (report := _report_if_fresh(job, previous, watch, runner, dry_run)):
        for name in report.stale:
            progress.planned(name, [])
        return report

    from farfield.processing.pipeline import build_stale

    return build_stale(job, previous, watch, runner, progress, dry_run)


def _report_if_fresh(
    job: BuildJob, scene: Scene, watch: SourceWatch, runner: Runner, dry_run: bool
) -> BuildReport | None:
    if (repeated := receipt_warnings(job, scene, watch)) is None:
        return None
    folder = data_folder(job.catalog)
    with nullcontext() if dry_run else exclusive(folder):
        if scene.catalog.is_replaced():  # By the build that had the lock.
            return None
        shards = all_shard_names(scene)
        if len(intact_shards(folder, shards, runner)) < len(shards):
            return None
        if not dry_run:
            clear_partials(job.catalog)
    warnings = BuildWarnings(job.document)
    warnings.add(repeated)
    fresh: dict[str, list[str]] = {name: [] for name in job.representations}
    return BuildReport(job.catalog, fresh, 0, len(shards), warnings.texts)
