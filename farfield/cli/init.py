"""`farfield init`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.options import numbers
from farfield.cli.terminal import show, show_message, show_table
from farfield.shell import command_line
from farfield.sources.recognition.questions import Question, nobody


def command(
    files: Annotated[list[str], typer.Argument(help="Source files, folders, globs or URLs.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The declaration to write.")
    ] = Path("scene.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace it if it exists.")] = False,
    guess: Annotated[
        bool, typer.Option("--guess", help="Ask nothing, as where there is no terminal.")
    ] = False,
    bounds: Annotated[
        str | None,
        typer.Option(
            "--bounds",
            metavar="W,S,E,N",
            help="The area to read of URLs, tiles, OpenStreetMap, GeoTIFF and lidar.",
        ),
    ] = None,
) -> None:
    """Recognise files and write a declaration that shows them all."""
    from farfield.catalog.document import read_document
    from farfield.processing.init import write_declaration
    from farfield.processing.validate import validate

    attended = not guess and all(each and each.isatty() for each in (sys.stdin, sys.stdout))
    area = None if bounds is None else numbers("--bounds", bounds, "WEST,SOUTH,EAST,NORTH", 4)
    ask = _ask if attended else nobody
    written = write_declaration(files, output, overwrite=force, ask=ask, bounds=area)
    declared = read_document(written).data.get("representations", {})
    show_table(
        (
            name,
            keys.pop("kind"),
            ", ".join(f"{key} = {_brief(value)}" for key, value in keys.items()),
        )
        for name, keys in declared.items()
    )
    result = validate(written)
    for problem in result.problems:
        show_message(f"{problem.severity}: {problem}")
    if not result.ok:
        show(f"Wrote {written}. Settle the errors in it before you build.")
        raise typer.Exit(1)
    show(f"Wrote {written}. Next: {command_line('farfield', 'build', written)}")


def _brief(value: object) -> object:
    return f"{len(value)} entries" if isinstance(value, dict) and len(str(value)) > 60 else value


def _ask(question: Question) -> str:
    show(question.text)
    answers = list(question.choices)
    show_table((f"  {n}", question.choices[each]) for n, each in enumerate(answers, 1))
    while True:
        number: int = typer.prompt("Which", answers.index(question.guess) + 1, type=int)
        if 1 <= number <= len(answers):
            return answers[number - 1]
