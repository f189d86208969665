"""`farfield export`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.terminal import JsonFlag, counted, show, show_json, show_table, tell


def command(
    catalog: Annotated[Path, typer.Argument(help="A built catalog.")],
    format: Annotated[str, typer.Option("--format", help="cityjson")],
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to write.")],
    layers: Annotated[
        str | None, typer.Option(help="Representations to export, separated by commas.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a built scene for other tools."""
    from farfield.processing.export import export_scene

    names = [name.strip() for name in layers.split(",")] if layers else None
    report = export_scene(catalog, format, output, layers=names)
    if as_json:
        show_json(asdict(report))
        return
    for note in report.notes:
        tell(f"note: {note}")
    counts = ", ".join(counted(number, noun) for noun, number in report.written.items())
    show(f"Wrote {counts} to {report.output}")
    if report.skipped:
        show(f"Skipped {len(report.skipped):,}:")
        show_table(
            (
                "",
                each["layer"],
                each["id"],
                " ".join(map(str, each.get("position", ()))),
                each["reason"],
            )
            for each in report.skipped
        )
