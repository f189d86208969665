"""What farfield/jit.py needs of numba's private API, on the version that is installed."""

import tomllib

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
