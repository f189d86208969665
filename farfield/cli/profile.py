"""`farfield profile`."""

from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.analysis import SubjectFlags, with_subject_flags
from farfield.cli.options import CatalogArgument, numbers, require_catalog
from farfield.cli.terminal import show


@with_subject_flags
def command(
    catalog: CatalogArgument,
    line: Annotated[
        str, typer.Option(metavar="X,Y,X,Y[,...]|FILE", help="Its corners, or a vector file.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A table or a plot; by default CSV is printed."),
    ] = None,
    resolution: Annotated[
        float | None, typer.Option(metavar="METRES", help="Between samples; by default some 2,000.")
    ] = None,
    size: Annotated[str, typer.Option(metavar="WxH", help="Of a plot, in pixels.")] = "1600x640",
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="Of a plot.")] = None,
    *,
    subject: SubjectFlags,
) -> None:
    """Give the height of every layer along a line, as a table or a plot."""
    import farfield

    require_catalog(catalog)
    width, height = numbers("--size", size.lower().replace("x", ","), "WIDTHxHEIGHT", 2, int)
    result = farfield.profile(catalog, line, resolution=resolution, **subject.keywords())
    if output:
        result.save(output, (width, height), title)
    show(output or result.csv_text().removesuffix("\n"))
