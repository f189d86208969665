"""What other systems and file systems do differently, as far as it can be played here."""

import errno
import os
import shlex
import stat
import sys
from types import SimpleNamespace

import pytest

from farfield import shell
from farfield.errors import FarfieldError
from farfield.processing import orphans
from farfield.processing.build import run_build
from farfield.processing.runner import Runner
from tests.support.patches import DECLARATION, write_patch


@pytest.mark.skipif(os.name != "posix", reason="folders are synced only there")
@pytest.mark.parametrize("code", [errno.EINVAL, errno.ENOTSUP, errno.EIO])
def test_only_a_real_failure_to_sync_a_folder_fails_a_build(tmp_path, monkeypatch, code):
    def refuse_folders(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    write_patch(tmp_path, 0)
    (declaration := tmp_path / "scene.toml").write_text(DECLARATION)
    monkeypatch.setattr(os, "fsync", refuse_folders)
    if code == errno.EIO:
        with pytest.raises(FarfieldError, match=os.strerror(code)):
            run_build(declaration, jobs=1)
    else:
        assert run_build(declaration, jobs=1).catalog.exists()


def test_on_windows_a_child_waits_on_its_parent_s_handle_and_then_exits(monkeypatch):
    calls = []
    windows = SimpleNamespace(
        SYNCHRONIZE="synchronize",
        INFINITE="for ever",
        OpenProcess=lambda access, _inherit, process: (access, process),
        WaitForSingleObject=lambda *given: calls.append(given),
    )
    monkeypatch.setitem(sys.modules, "_winapi", windows)
    monkeypatch.setattr(orphans, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(orphans, "os", SimpleNamespace(_exit=calls.append))
    orphans._exit_after(77)
    assert calls == [(("synchronize", 77), "for ever"), 1]


def test_workers_limit_the_threads_of_accelerate(monkeypatch):
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "8")
    runner = Runner(2)
    seen = dict(runner.completed(os.getenv, [("VECLIB_MAXIMUM_THREADS",)] * 2))
    runner.close()
    assert seen == {0: "1", 1: "1"}


@pytest.mark.parametrize(
    ("word", "on_windows"),
    [
        (r"C:\Höhen\scene.h5", r"C:\Höhen\scene.h5"),
        (r"C:\My Maps\it's.h5", r'''"C:\My Maps\it's.h5"'''),
        ("My Maps\\", '"My Maps\\\\"'),
        ("--eye=1,-2,3", '"--eye=1,-2,3"'),
        ("--hide=height>20", '"--hide=height>20"'),
        ("R&D", '"R&D"'),
        ('--set=city.color="red"', '"--set=city.color=""red"""'),
        ("", '""'),
    ],
)
def test_a_printed_command_is_quoted_for_the_system_s_shell(monkeypatch, word, on_windows):
    monkeypatch.setattr(shell, "sys", SimpleNamespace(platform="linux"))
    assert shlex.split(shell.command_line("farfield", word)) == ["farfield", word]
    monkeypatch.setattr(shell, "sys", SimpleNamespace(platform="win32"))
    assert shell.command_line("farfield", word) == f"farfield {on_windows}"
