"""A task makes one shard, which is named by the hash of the task's id and arguments."""

import dataclasses
import sys
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Concatenate, Generic, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

from farfield.catalog.container import FORMAT_VERSION, shard_file
from farfield.catalog.fingerprint import fingerprint
from farfield.catalog.store import ShardWriter

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., None])

# Part of every shard name of format 1. It is text to hash, and names no module.
_ID_PREFIX = "farfield.processing.stages."
_IDS: dict[Callable[..., None], str] = {}


def task(id: str) -> Callable[[Function], Function]:
    """Give a task function its id, which starts with the kind's name.

    Shard names hash the id. Keep it when the function is renamed or moved, so that existing
    shards are reused. They also hash dataclass arguments by the order of their fields.
    """

    def register(function: Function) -> Function:
        _IDS[function] = id
        return function

    return register


@dataclasses.dataclass(frozen=True)
class Unhashed(Generic[Value]):
    """An argument that does not decide the result, such as the path of a spill file."""

    value: Value = dataclasses.field(compare=False)


class Task:
    """A call of a top-level `@task` function, which fills a `ShardWriter`."""

    def __init__(
        self,
        function: Callable[Concatenate[ShardWriter, Arguments], None],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> None:
        if function not in _IDS:
            raise TypeError(f"{function.__qualname__} needs an id: decorate it with @task")
        self.id = _IDS[function]
        self.function: Callable[..., None] = function
        self.arguments, self.keywords = arguments, keywords

    def shard_name(self, stage_version: int) -> str:
        call = [_ID_PREFIX + self.id, self.arguments, self.keywords]
        return fingerprint([FORMAT_VERSION, stage_version, *call])


def make_shard(task: Task, folder: Path, name: str) -> None:
    """Run a task and publish its shard. This is what workers do."""
    writer = ShardWriter()
    # BLAS rounds differently with more threads, and a shard must not depend on who made it.
    with _thread_pools(len(sys.modules)).limit(limits=1):
        task.function(writer, *task.arguments, **task.keywords)
    writer.publish(folder / shard_file(name), named=True)


@lru_cache(1)
def _thread_pools(_modules: int) -> ThreadpoolController:
    """Cached by the number of modules: finding thread pools is slow, and only imports add any."""
    return ThreadpoolController()
