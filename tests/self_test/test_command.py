"""`farfield doctor --self-test` passes a sound driver, and reports one that is not."""

import re
import sys
from pathlib import Path

import pytest
from PIL import Image

from farfield.cli import self_test
from farfield.self_test import runner
from farfield.self_test.cases import CASES, SIZE
from tests.support.commands import farfield, python

# A worker whose compute rasteriser goes wrong in a different way for each case.
FAULTY = """
import ctypes, os, sys
from farfield.errors import DeviceError
from farfield.self_test import worker
from farfield.self_test.cases import CASES

def draw(case, device, sound=worker.draw):
    print("a driver's chatter, with no end of line", end="")
    name = next(name for name in CASES if CASES[name] is case)
    if os.environ["FARFIELD_RASTERISER"] == "compute":
        if name == "mesh":
            ctypes.string_at(0)
        if name == "hide":
            raise DeviceError("the device was lost")
        if name == "shadows":
            case = case._replace(options=case.options | {"without": "shadows"})
        if name == "sprites":
            case = case._replace(frames=1)
    return sound(case, device)

worker.draw = draw
worker.main(*sys.argv[1:])
"""
# One that draws nothing.
STUCK = """
import sys, time
from farfield.self_test.verdict import CaseVerdict

for name in sys.argv[4:]:
    if name == "hangs":
        time.sleep(3600)
    if name == "exits":
        sys.exit("no such device")
    print(CaseVerdict(name, sys.argv[1], "ok").line(), flush=True)
"""


def use_worker(monkeypatch, program):
    monkeypatch.setattr(runner, "WORKER", (sys.executable, "-X", "faulthandler", "-c", program))


def test_every_case_is_right_by_both_rasterisers():
    done = python("-m", "farfield", "doctor", "--self-test", "--json")
    report = done.json["self_test"]
    assert [each for each in report["cases"] if each["status"] != "ok"] == []
    assert done.status == 0
    drawn = [(each["case"], each["rasteriser"]) for each in report["cases"]]
    assert drawn == [(name, way) for way in ("compute", "indirect") for name in CASES]
    assert all(0 < each["frame_ms"] < each["first_ms"] for each in report["cases"])
    assert report["driver"] in [device["driver"] for device in done.json["devices"]]


def test_the_table_names_each_failure_and_the_way_around_it(monkeypatch, tmp_path):
    use_worker(monkeypatch, FAULTY)
    monkeypatch.setattr(self_test, "CASES", ["mesh", "hide", "shadows", "sprites", "terrain"])
    monkeypatch.setattr(self_test, "cache_folder", lambda: tmp_path)
    monkeypatch.setenv("FARFIELD_RASTERISER", "compute")
    (tmp_path / "self-test").mkdir()
    (tmp_path / "self-test" / "terrain-compute.png").write_text("of an earlier run")
    done = farfield("doctor", "--self-test")
    assert done.status == 1
    assert re.search(r"^Self-test of llvmpipe .*Mesa \d+", done.out, re.M)
    rows = re.findall(r"^(\w+) +(ok|[A-Z]+) [ \d.]+(ok) [ \d.]+$", done.out, re.M)
    assert [status for _, status, _ in rows] == ["CRASHED", "ERROR", "WRONG", "WRONG", "ok"]
    assert re.search(r"mesh, compute: Segmentation fault\n.* in string_at", done.out)
    assert "hide, compute: DeviceError: the device was lost" in done.out
    assert "sprites, compute: its technique was not used" in done.out
    assert "4 of 10 failed" in done.out
    assert "set FARFIELD_RASTERISER=indirect" in done.out
    saved = sorted((tmp_path / "self-test").iterdir())
    assert [path.name for path in saved] == ["shadows-compute.png", "sprites-compute.png"]
    assert f"it differs from its reference; see {saved[0]}" in done.out
    assert Image.open(saved[0]).size == (3 * SIZE[0], SIZE[1])


@pytest.mark.parametrize(
    ("names", "statuses"),
    [
        ("a hangs b exits c", ["ok", "hung", "ok", "crashed", "ok"]),
        ("exits exits a exits exits b", ["crashed", "crashed", "ok"] * 2),
        ("exits exits exits a", [*["crashed"] * 3, "not run"]),
    ],
)
def test_a_lost_worker_costs_one_case_until_none_gets_anywhere(monkeypatch, names, statuses):
    use_worker(monkeypatch, STUCK)
    monkeypatch.setattr(runner, "PATIENCE_SECONDS", 8)
    verdicts = list(runner.run_cases(names.split(), "compute", "0", Path("unused")))
    assert [each.case for each in verdicts] == names.split()
    assert [each.status for each in verdicts] == statuses
    assert "exit status 1\nno such device" in [each.detail for each in verdicts]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [(["--device", "cpu"], "needs --self-test"), (["--self-test", "--device", "zz"], "matches")],
)
def test_a_device_that_cannot_be_tested_is_bad_usage(arguments, said):
    done = farfield("doctor", *arguments)
    assert (done.status, said in done.err) == (2, True)
