"""Shard names, which must outlive any renaming of the functions that make the shards."""

import dataclasses
import importlib
import pkgutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from farfield import processing
from farfield.processing import tasks
from farfield.processing.tasks import Task, Unhashed, task

RELEASE_1_NAME = "02df1143270a90d57b9452226ed4ce9b"
"""What release 1 gives for its `mesh.subtrees.region_task` and the arguments of `name_of`."""


@dataclasses.dataclass
class Area:
    cell: tuple
    tolerance: float


def name_of(function, version=7):
    array = np.arange(6, dtype="<i4").reshape(2, 3)
    call = Task(function, Area((3, -4), 0.5), array, Unhashed(Path("spill")), name="höhe")
    return call.shard_name(version)


def new_function(module="here", name="make"):
    def function(*_, **__):
        pass

    function.__module__, function.__name__, function.__qualname__ = module, name, name
    return function


def test_a_shard_name_is_release_1_s_wherever_the_function_lives(monkeypatch):
    monkeypatch.setattr(tasks, "_IDS", {})
    for place in [("here", "make"), ("some.other.module", "renamed")]:
        function = task("mesh.subtrees.region_task")(new_function(*place))
        assert name_of(function) == RELEASE_1_NAME
    assert name_of(function, version=8) != RELEASE_1_NAME
    assert name_of(task("mesh.subtrees.other")(new_function())) != RELEASE_1_NAME


def test_a_function_without_an_id_is_refused():
    with pytest.raises(TypeError, match="make needs an id"):
        Task(new_function())


def test_no_two_task_functions_share_an_id():
    for module in pkgutil.walk_packages(processing.__path__, "farfield.processing."):
        importlib.import_module(module.name)
    counts = Counter(tasks._IDS.values())
    assert "mesh.subtrees.region_task" in counts
    assert [id for id, count in counts.items() if count > 1] == []
