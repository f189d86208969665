"""Other drivers draw the same pictures: the system's Mesa, and SwiftShader."""

import sys
from pathlib import Path

import pytest

from farfield.self_test.cases import CASES
from farfield.self_test.verdict import verdict_in
from tests.support.commands import python
from tools.system_tools import SWIFTSHADER

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Debian's drivers")

MESA = next(Path("/usr/share/vulkan/icd.d").glob("lvp_icd*.json"), Path("/absent"))
WORKER = """
import sys, pytest
from farfield.self_test import worker
from tests.support.gpus import pretend_gpu
if sys.argv.pop(1) == "gpu":
    pretend_gpu(pytest.MonkeyPatch())
worker.main(*sys.argv[1:])
"""
# An old Mesa takes the indirect path. The other is tried with triangles, splats and masks.
SOME = ["points-and-planes", "billboards"]
# SwiftShader's anisotropic filter, which drew no reference, stands in for a GPU's.
TEXTURED = ["textured-mesh", "relief", "lightfield-lta"]


def only(manifest):
    if not manifest.exists():
        pytest.skip(f"{manifest} is absent; tools/test installs it")
    names = "VK_DRIVER_FILES", "VK_ICD_FILENAMES"
    return dict.fromkeys(names, manifest) | {"FARFIELD_DRIVER": "system"}


@pytest.mark.parametrize(
    ("manifest", "device", "paths", "rasteriser", "names"),
    [
        pytest.param(MESA, "llvmpipe", "software", "indirect", CASES, id="mesa"),
        pytest.param(MESA, "llvmpipe", "software", "compute", SOME, id="mesa by compute"),
        pytest.param(SWIFTSHADER, "swift", "software", "indirect", CASES, id="swiftshader"),
        pytest.param(SWIFTSHADER, "swift", "gpu", "indirect", TEXTURED, id="swiftshader as a gpu"),
    ],
)
def test_a_driver_passes_the_self_test(manifest, device, paths, rasteriser, names, tmp_path):
    arguments = paths, rasteriser, device, tmp_path, *names
    done = python("-c", WORKER, *arguments, **only(manifest))
    verdicts = list(filter(None, map(verdict_in, done.out.splitlines())))
    assert [each for each in verdicts if each.status != "ok"] == []
    assert [each.case for each in verdicts] == list(names), done.err


def test_swiftshader_is_not_asked_for_what_it_would_draw_wrongly():
    one_case = "from farfield.cli import main, self_test; self_test.CASES = ['mesh']; main.main()"
    arguments = "-c", one_case, "doctor", "--self-test"
    done = python(*arguments, FARFIELD_RASTERISER="auto", **only(SWIFTSHADER))
    assert (done.status, "indirect" in done.out, "compute" in done.out) == (0, True, False)
    done = python(*arguments, FARFIELD_RASTERISER="compute", **only(SWIFTSHADER))
    assert (done.status, "cannot draw with" in done.err) == (2, True)
