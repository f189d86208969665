"""What jit.py and linking.py need of numba's private API, on the version that is installed."""

import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
from packaging.requirements import Requirement

from tests.support.commands import ROOT, python

HELPER = """
from farfield.jit import borrowing

@borrowing
def first(values):
    return values[0] * {factor}
"""
CALLER = """
import numpy as np
from farfield.jit import kernel
from helper import first

@kernel
def doubled(values):
    return np.full(2, first(values)).sum()

print(doubled(np.arange(1, 4)), "loaded" if doubled.stats.cache_hits else "compiled")
"""
MIXED = """
import numba
import numpy as np
from farfield.jit import compile_for, is_compiled, kernel
from helper import first

@numba.njit(cache=True)
def length():
    return 3

@kernel
def checked(value):
    if value < 0:
        raise ValueError(value)
    return np.full(length(), value)

@kernel
def order(values):
    return np.argsort(values + checked(first(values)), kind="mergesort")

print(is_compiled(order))
compile_for(order, np.zeros(1, np.int64))
print(is_compiled(order))
(inner,) = checked._twin.overloads.values()
print(inner.library._compiled)
print(order(np.array([5, 1, 1])))
try:
    order(np.array([-5, 1, 1]))
except ValueError as error:
    print(error)
print(length())
print(numba.njit(lambda: np.full(2, 7))(), numba.njit(lambda each: first(each))(np.array([3])))
"""


def test_numba_is_bounded_to_versions_that_these_tests_have_met():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (versions,) = (
        each.specifier
        for each in map(Requirement, project["dependencies"])
        if each.name == "numba" and not each.marker
    )
    assert numba.__version__ in versions
    assert "0.69.0" not in versions, "run these tests on that version, then raise both bounds"


def test_kernels_are_cached_until_a_kernel_that_they_call_changes(tmp_path):
    def run(factor):
        helper, source = tmp_path / "helper.py", HELPER.format(factor=factor)
        if not helper.exists() or helper.read_text() != source:
            helper.write_text(source)
        outcome = python("-B", tmp_path / "caller.py", FARFIELD_CACHE=tmp_path / "cache")
        assert outcome.status == 0, outcome.err
        return outcome.out.split()

    (tmp_path / "caller.py").write_text(CALLER)
    assert run(3) == ["6", "compiled"]
    assert run(3) == ["6", "loaded"]
    assert run(50) == ["100", "compiled"]


def _script(folder, source):
    (folder / "helper.py").write_text(HELPER.format(factor=3))
    (folder / "script.py").write_text(source)
    return partial(python, "-B", folder / "script.py", FARFIELD_CACHE=folder / "cache")


def test_processes_that_start_together_compile_a_kernel_once(tmp_path):
    run = _script(tmp_path, CALLER)
    with ThreadPoolExecutor(2) as threads:
        outcomes = list(threads.map(lambda _: run(), range(2)))
    assert sorted(each.out.strip() for each in outcomes) == ["6 compiled", "6 loaded"]


def test_only_the_outer_kernel_gets_machine_code_and_other_numba_code_still_works(tmp_path):
    run = _script(tmp_path, MIXED)
    for _ in range(2):  # The second time, `length` is loaded in the middle of compiling.
        shutil.rmtree(tmp_path / "cache", ignore_errors=True)
        outcome = run()
        assert outcome.status == 0, outcome.err
        lines = ["False", "True", "False", "[1 2 0]", "-15", "3", "[7 7] 9"]
        assert outcome.out.splitlines() == lines
