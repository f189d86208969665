"""The interface between the build and a kind's `build(stage)` function."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

from farfield.catalog.declaration import Declaration
from farfield.catalog.manifest import Place
from farfield.catalog.model import Dataset, Representation
from farfield.catalog.ranges import FolderRanges
from farfield.catalog.shard import Shard
from farfield.processing.intact import intact_shards
from farfield.processing.pending import PendingShards
from farfield.processing.progress import Progress
from farfield.processing.runner import Runner
from farfield.processing.tasks import Task, make_shard
from farfield.sources.survey import Source

RepresentationT = TypeVar("RepresentationT", bound=Representation)
DatasetT = TypeVar("DatasetT", bound=Dataset)
Result = TypeVar("Result")


@dataclass(frozen=True)
class StageResult:
    """What a stage returns: the roots of its node tree, with metadata."""

    roots: Sequence[tuple[Shard, int]]
    """Each root's shard and row."""
    info: Mapping[str, Any] = field(default_factory=dict)
    """JSON metadata that `info` shows and the pass reads."""
    warnings: Sequence[str] = ()
    bounds: Sequence[float] | None = None
    """The data's bounds, where they are tighter than the roots' boxes."""


@dataclass(frozen=True)
class BuiltRepresentation:
    """A finished representation, as later stages see it."""

    declaration: Representation
    tree: StageResult
    shards: Sequence[Shard]
    """Every shard that its tasks made, in their order."""
    inputs: Mapping[str, str]


@dataclass
class BuildContext:
    """What all the stages of one build share."""

    declaration: Declaration
    crs: str
    place: Place | None
    sources: Mapping[str, Sequence[Source]]
    folder: Path
    runner: Runner
    progress: Progress
    built: dict[str, BuiltRepresentation] = field(default_factory=dict)
    made: set[str] = field(default_factory=set)
    intact: set[str] = field(default_factory=set)

    @cached_property
    def ranges(self) -> FolderRanges:
        """Shared by all tasks, so that the number of open files does not grow with them."""
        return FolderRanges(self.folder)

    def missing_shards(self, shards: Iterable[str]) -> set[str]:
        """The missing or damaged ones. Every byte of the others is read, once a build."""
        unknown = set(shards) - self.intact
        self.intact |= intact_shards(self.folder, unknown, self.runner)
        return unknown - self.intact


@dataclass
class Stage(Generic[RepresentationT]):
    """The build of one representation: its inputs, and methods that run its tasks."""

    name: str
    declaration: RepresentationT
    version: int
    context: BuildContext
    scratch: Path
    """An empty folder that workers can reach. It is removed after the stage."""
    check_sources: Callable[[], None]
    """Raises if a file of its datasets has changed since the build began."""
    shards: dict[str, Shard] = field(default_factory=dict)

    def dataset(self, name: str, kind: type[DatasetT]) -> DatasetT:
        dataset: Dataset = self.context.declaration.datasets[name]
        if not isinstance(dataset, kind):
            raise TypeError(f"the dataset {name!r} is not of type {kind.__name__}")
        return dataset

    def sources(self, dataset: str) -> Sequence[Source]:
        return self.context.sources[dataset]

    def built(self, representation: str) -> BuiltRepresentation:
        """A representation that this one refers to."""
        return self.context.built[representation]

    def is_fresh(self, task: Task) -> bool:
        """Whether `run` would reuse its shard, so that preparing for it can be skipped."""
        return not self.context.missing_shards([task.shard_name(self.version)])

    def run(self, label: str, tasks: Sequence[Task]) -> list[Shard]:
        """The tasks' shards, in order: reused where fresh, else made in parallel."""
        context = self.context
        names = [task.shard_name(self.version) for task in tasks]
        missing = context.missing_shards(names)
        stale = {name: task for name, task in zip(names, tasks, strict=True) if name in missing}
        if stale:
            pending = PendingShards(self.scratch, context.folder, self.check_sources)
            calls = [(task, pending.folder, name) for name, task in stale.items()]
            try:
                for _ in self._completed(label, make_shard, calls):
                    pending.release_if_due()
            finally:
                pending.release()
        context.made.update(stale)
        context.intact.update(stale)
        self.shards.update((name, Shard.open(context.ranges, name)) for name in names)
        return [self.shards[name] for name in names]

    def map(
        self, label: str, function: Callable[..., Result], calls: Sequence[tuple[object, ...]]
    ) -> list[Result]:
        """`function(*call)` for each call, in parallel: for work that makes no shard."""
        results = dict(self._completed(label, function, calls)) if calls else {}
        return [results[index] for index in range(len(calls))]

    def _completed(
        self, label: str, function: Callable[..., Result], calls: Sequence[tuple[object, ...]]
    ) -> Iterator[tuple[int, Result]]:
        progress = self.context.progress
        progress.step(self.name, label, 0, len(calls))
        for done, outcome in enumerate(self.context.runner.completed(function, calls), 1):
            yield outcome
            progress.step(self.name, label, done, len(calls))
