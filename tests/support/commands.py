"""Runs `farfield` commands, in this process or in a fresh one."""

import contextlib
import io
import json
import logging
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from farfield.cli.main import main

ROOT = Path(__file__).resolve().parents[2]


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def farfield(*arguments) -> Outcome:
    out, err = io.StringIO(), io.StringIO()
    log = logging.getLogger("farfield")
    handlers, level = log.handlers[:], log.level
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            main(list(map(str, arguments)))
    except SystemExit as stop:
        return Outcome(stop.code, out.getvalue(), err.getvalue())
    finally:
        log.handlers[:] = handlers
        log.setLevel(level)


def python(*arguments, cwd=None, **variables) -> Outcome:
    """A fresh interpreter, with more environment variables."""
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | {k: str(v) for k, v in variables.items()},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=600,
    )
    return Outcome(result.returncode, result.stdout, result.stderr)
