"""`farfield validate`."""

from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.terminal import JsonFlag, counted, show, show_json


def command(
    file: Annotated[Path, typer.Argument(help="A declaration or a built catalog.")],
    deep: Annotated[
        bool, typer.Option("--deep", help="Read every payload or source, not just the headers.")
    ] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Fail on warnings too.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check a declaration with its sources, or a built catalog."""
    from farfield.processing.validate import validate

    result = validate(file, deep=deep)
    passed = result.ok and not (strict and result.warnings)
    if as_json:
        show_json({"file": file, **result.as_json(), "ok": passed})
    else:
        for problem in result.problems:
            show(f"{problem.severity}: {problem}")
        verdict = "valid" if result.ok else counted(len(result.errors), "error")
        doubts = f", {counted(len(result.warnings), 'warning')}" if result.warnings else ""
        show(f"{file}: {verdict}{doubts}")
    if not passed:
        raise typer.Exit(1)
