"""`farfield init`."""

from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.terminal import show, show_message, show_table
from farfield.shell import command_line


def command(
    files: Annotated[list[Path], typer.Argument(help="Source files, folders or globs.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The declaration to write.")
    ] = Path("scene.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace it if it exists.")] = False,
) -> None:
    """Recognise files and write a declaration that shows them all."""
    from farfield.catalog.document import read_document
    from farfield.processing.init import write_declaration
    from farfield.processing.validate import validate

    written = write_declaration(files, output, overwrite=force)
    declared = read_document(written).data.get("representations", {})
    show_table(
        (name, keys.pop("kind"), ", ".join(f"{key} = {value}" for key, value in keys.items()))
        for name, keys in declared.items()
    )
    result = validate(written)
    for problem in result.problems:
        show_message(f"{problem.severity}: {problem}")
    if not result.ok:
        show(f"Wrote {written}. Settle the errors in it before you build.")
        raise typer.Exit(1)
    show(f"Wrote {written}. Next: {command_line('farfield', 'build', written)}")
