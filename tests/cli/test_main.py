import importlib
import inspect
import logging
import re

import jsonschema
import pytest

from farfield.cli.main import application
from farfield.cli.terminal import byte_size
from farfield.errors import FarfieldError, UsageError
from tests.catalog.test_reading import DATA
from tests.support.commands import ROOT, farfield

COMMANDS = [command.name for command in application().registered_commands]


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help_and_a_place_in_the_manual(name):
    module = name.replace("-", "_")
    summary = inspect.getdoc(importlib.import_module(f"farfield.cli.{module}").command)
    assert summary.split()[0] in farfield("--help").out
    done = farfield(name, "--help")
    assert done.status == 0
    manual = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/**/*.md"))
    assert f"farfield {name}" in manual
    options = set(re.findall(r"^  (?:-\w, )?(--[\w-]+)", done.out, re.MULTILINE))
    assert not [option for option in options if option not in manual]


@pytest.mark.parametrize(
    "words", [[], ["biuld"], ["terminal"], ["build"], ["build", "a.toml", "--jobs", "0"]]
)
def test_bad_usage_exits_with_2(words):
    done = farfield(*words)
    assert done.status == 2
    assert "Usage:" in done.out + done.err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (FarfieldError("a.tif: [red]\x1b[2J"), 1, r"error: a.tif: [red]\x1b[2J"),
        (UsageError("no"), 2, "error: no"),
        (PermissionError(13, "Permission denied", "a.h5"), 1, "error: a.h5: Permission denied"),
        (MemoryError(), 1, "out of memory"),
        (KeyError("x"), 1, "FARFIELD_DEBUG"),
        (KeyboardInterrupt(), 130, "Interrupted."),
    ],
)
def test_a_failure_is_a_message_and_a_status(monkeypatch, error, status, message):
    def fail():
        logging.getLogger("farfield").warning("%s", "[bold]\x07")
        raise error

    monkeypatch.delenv("FARFIELD_DEBUG", raising=False)
    monkeypatch.setattr("farfield.catalog.schema.json_schema", fail)
    done = farfield("schema")
    assert (done.status, done.out) == (status, "")
    assert done.err.startswith("warning: [bold]\\x07\n")
    assert message in done.err


def test_the_schema_agrees_with_the_reader():
    schema = farfield("schema").json
    jsonschema.Draft202012Validator.check_schema(schema)
    judge = jsonschema.Draft202012Validator(schema)
    judge.validate(DATA | {"$schema": "scene.schema.json"})
    assert not judge.is_valid(DATA | {"datasets": {"dtm": {"path": "a.tif"}}})
    assert not judge.is_valid(DATA | {"scene": {"nmae": "x"}})


def test_sizes_have_three_digits():
    assert [byte_size(n) for n in (0, 999, 999_600, 12_345_678)] == [
        "0 B",
        "999 B",
        "1 MB",
        "12.3 MB",
    ]
