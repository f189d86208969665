"""Runs a raster analysis tile by tile, on this machine's cores or on a cluster."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from itertools import islice
from typing import TypeVar

import loky

from farfield.aliases import Json, PathLike
from farfield.analysis.grid import CellGrid
from farfield.analysis.raster import AnalysisRaster, Answer, Quantity, beside
from farfield.analysis.subject import Subject
from farfield.errors import UsageError

log = logging.getLogger("farfield")

Result = TypeVar("Result")
OnProgress = Callable[[int, int], None]
"""Takes the number of tasks that are done, and of all."""


def gather(
    answers: Callable[[Subject], Iterable[Answer]],
    subject: Subject,
    grid: CellGrid,
    quantity: Quantity,
    parameters: Json,
    *,
    output: PathLike | None = None,
    compare: bool = False,
) -> AnalysisRaster:
    """The raster of these answers. With an `output`, it is never whole in memory."""

    def raster(subject: Subject, path: PathLike | None) -> AnalysisRaster:
        cells = {"bounds": list(grid.box), "resolution": grid.resolution}
        asked = {**subject.parameters(), **cells, **parameters}
        return AnalysisRaster(grid, quantity, subject, asked)._filled(answers(subject), path)

    earlier = subject.before() if compare else None
    result = raster(subject, output)
    if earlier:
        result.before = raster(earlier, output and beside(output, "before"))
        result.difference = result._less(result.before, output and beside(output, "difference"))
    if (error := (result.difference or result).error) > grid.resolution / 2:
        log.warning(
            "the scene's geometry is known only to %.3g m, which is more than half a cell of %g m",
            *(error, grid.resolution),
        )
    return result


def job_count(jobs: int | None) -> int:
    if jobs is not None and jobs < 1:
        raise UsageError(f"jobs must be 1 or more, not {jobs}")
    return int(jobs or loky.cpu_count())


def completed(
    function: Callable[..., Result],
    calls: Sequence[tuple[object, ...]],
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
) -> Iterator[tuple[int, Result]]:
    """Each call's index and result, as they finish."""
    report = progress or (lambda done, total: None)
    report(0, len(calls))
    if scheduler:
        results = _on_cluster(function, calls, scheduler)
    else:
        results = _in_threads(function, calls, job_count(jobs))
    for done, result in enumerate(results, 1):
        report(done, len(calls))
        yield result


def _on_cluster(
    function: Callable[..., Result], calls: Sequence[tuple[object, ...]], scheduler: str
) -> Iterator[tuple[int, Result]]:
    from farfield.processing.cluster import ClusterRunner

    with closing(ClusterRunner(scheduler, None)) as runner:
        yield from runner.completed(function, calls)


def _in_threads(
    function: Callable[..., Result], calls: Sequence[tuple[object, ...]], jobs: int
) -> Iterator[tuple[int, Result]]:
    """Kernels and the driver release the GIL, and threads start at once and share what is read."""
    if jobs == 1 or len(calls) == 1:
        yield from enumerate(function(*call) for call in calls)
        return
    waiting, running = enumerate(calls), dict[Future[Result], int]()
    threads = ThreadPoolExecutor(jobs)
    try:
        while True:
            for index, call in islice(waiting, 2 * jobs - len(running)):
                running[threads.submit(function, *call)] = index
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        threads.shutdown(cancel_futures=True)
