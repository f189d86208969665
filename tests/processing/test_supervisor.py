"""A build stops on a signal even inside a C call, and otherwise acts as if it ran in its caller."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from farfield.catalog.problems import DeclarationError
from farfield.processing import supervisor
from farfield.processing.messages import BuildRequest
from farfield.processing.progress import Progress
from tests.support.commands import ROOT, python
from tests.support.patches import DECLARATION, write_patch

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals")

PLUG_IN = """
import os
from typing import Literal
from farfield.catalog.model import Representation
from farfield.kinds import Kind
from farfield.lazy import Lazy

class Endless(Representation):
    kind: Literal["endless"] = "endless"

def stick(how):
    if how:
        os.write(2, b"stuck\\n")  # In one piece, since the parent writes there too.
        # One C call that keeps the interpreter's lock and looks at no signal.
        os.abort() if how == "abort" else sum(range(1 << 62))

def fill(writer):
    writer.meta = {"made": True}

def build(stage):
    from farfield.processing.stage import StageResult
    from farfield.processing.tasks import Task, task

    stage.run("first", [Task(task("endless.fill")(fill))])
    stage.map("second", stick, [(os.environ.get("STICK"),)] * 2)
    return StageResult([])

KIND = Kind(
    name="endless", model=Lazy("endless:Endless"), stage=Lazy("endless:build"),
    version=int(os.environ.get("VERSION", 1)), decode=Lazy("os:none"), render_pass=Lazy("os:none"),
)
"""
COMMAND = "-m", "farfield", "build", "scene.toml", "--json", "--jobs"
SCRIPT = """
import farfield, os, sys
try:
    farfield.build("scene.toml", jobs=1)
except KeyboardInterrupt:
    del os.environ["STICK"]
    print(*farfield.build("scene.toml", jobs=1).manifest.representations)
"""


@pytest.fixture
def folder(tmp_path):
    (info := tmp_path / "endless-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: endless\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[farfield.kinds]\nendless = endless:KIND\n")
    (tmp_path / "endless.py").write_text(PLUG_IN)
    (tmp_path / "scene.toml").write_text('representations.wait = { kind = "endless" }')
    return tmp_path


def signalled(folder, number, *words):
    """Status, output and messages of a process that gets a signal once its build is stuck."""
    with subprocess.Popen(
        [sys.executable, *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT), "STICK": "loop"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any("stuck" in line for line in process.stderr)
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        try:
            out, err = process.communicate(timeout=60)  # Until no process holds the pipes.
        except subprocess.TimeoutExpired:
            for member in (process, *filter(psutil.Process.is_running, family)):
                member.kill()
            raise
    return process.returncode, out, err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_command_stops_inside_a_c_call_and_keeps_its_shards(folder, number):
    status, out, err = signalled(folder, number, *COMMAND, "1")
    assert (status, out, err.removeprefix("wait: second 0/2\n")) == (130, "", "Interrupted.\n")
    left = {path.suffix or path.name for path in (folder / "scene.data").iterdir()}
    assert left - {"lock", ".json"} == {".h5"}


def test_python_gets_a_keyboard_interrupt_and_can_build_again(folder):
    assert signalled(folder, signal.SIGINT, "-c", SCRIPT)[:2] == (0, "wait\n")


def test_stuck_workers_end_with_a_killed_command(folder):
    status, _, err = signalled(folder, signal.SIGKILL, *COMMAND, "2")
    assert (status, "Warning" in err) == (-signal.SIGKILL, False)


def test_a_crash_is_an_error_and_a_plug_in_s_raised_version_rebuilds(folder):
    crashed = python(*COMMAND, 1, cwd=folder, STICK="abort")
    assert (crashed.status, "error: the build died" in crashed.err) == (1, True)
    assert python(*COMMAND, 1, cwd=folder).json["shards_reused"] == 1
    raised = python(*COMMAND, 1, cwd=folder, VERSION=2).json
    assert raised["stale"] == {"wait": ["the stage's version changed"]}
    assert (raised["shards_built"], raised["shards_reused"]) == (1, 0)


def test_one_child_serves_builds_with_the_caller_s_folder_log_and_errors(
    tmp_path, monkeypatch, caplog
):
    def plan(name):
        request = BuildRequest(name, None, None, 1, None, dry_run=True)
        return supervisor.build_in_child(request, Progress())

    children = set()
    for place in (tmp_path / "here", tmp_path / "there"):
        write_patch(place, 0, crs=None)
        (place / "scene.toml").write_text(DECLARATION)
        monkeypatch.chdir(place)
        caplog.clear()
        report = plan("scene.toml")
        assert report.catalog == place / "scene.h5"
        assert caplog.messages == report.warnings != []
        children.update(child.process for child in supervisor._idle)
    (place / "dtm_0.tif").unlink()
    with pytest.raises(DeclarationError) as refusal:
        plan("scene.toml")
    assert [problem.key for problem in refusal.value.problems] == ["datasets.dtm.path"]
    assert [child.poll() is None for child in children] == [False]


def test_a_child_is_replaced_once_the_caller_s_umask_or_environment_differs(monkeypatch):
    before = supervisor._inheritance()
    mask = os.umask(0o167)
    masked = supervisor._inheritance()
    os.umask(mask)
    assert masked != before == supervisor._inheritance()
    monkeypatch.setenv("PROJ_NETWORK", "elsewhere")
    assert supervisor._inheritance() != before


def test_what_python_prints_as_it_starts_is_no_reply(folder):
    (folder / "sitecustomize.py").write_text("import os; os.write(1, b'Welcome')")
    done = python(*COMMAND, 1, "--dry-run", cwd=folder, PYTHONPATH=f"{folder}{os.pathsep}{ROOT}")
    assert (done.status, done.out.count("Welcome"), "not in the" in done.out) == (0, 1, True)


IN_MEMORY = """
import farfield, os, pyproj, rasterio
from farfield.processing import supervisor

class Mine(farfield.Declaration): ...

def stays(source="scene.toml", scheduler=None):
    request = supervisor.BuildRequest(source, None, None, 1, scheduler, False)
    print(int(supervisor._stays_in_process(request)), end="")

stays(), stays(farfield.Declaration()), stays(scheduler="tcp://127.0.0.1:1")
stays(Mine())
with rasterio.Env(GDAL_PAM_ENABLED=False):
    stays()
import dask
stays(scheduler="tcp://127.0.0.1:1")
stays()
pyproj.datadir.append_data_dir(os.curdir)
stays()
"""


def test_a_build_stays_with_settings_and_classes_that_a_child_would_lack(tmp_path):
    pytest.importorskip("dask")
    assert python("-c", IN_MEMORY, cwd=tmp_path).out == "00011101"
