"""`farfield viewshed`."""

from contextlib import suppress
from typing import Annotated

import typer

from farfield.cli.analysis import AnalysisFlags, with_analysis_flags
from farfield.cli.options import CatalogArgument
from farfield.errors import UsageError


@with_analysis_flags
def command(
    catalog: CatalogArgument,
    observer: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y[,Z]|FILE", help="A place, an eye, or a vector file. It repeats."),
    ] = None,
    of: Annotated[
        list[str] | None,
        typer.Option(metavar="ID|FILTER|LAYER", help="The reverse: from where this is seen."),
    ] = None,
    height: Annotated[
        str, typer.Option(metavar="METRES|COLUMN", help="Of an eye above what it stands on.")
    ] = "1.7",
    target_height: Annotated[
        float, typer.Option(metavar="METRES", help="Of what is looked at, above each cell.")
    ] = 0.0,
    radius: Annotated[
        float | None, typer.Option(metavar="METRES", help="How far an observer sees.")
    ] = None,
    curvature: Annotated[bool, typer.Option(help="Bend the earth.")] = True,
    refraction: Annotated[
        float, typer.Option(metavar="K", help="How much of that bend the air takes back.")
    ] = 0.13,
    overhangs: Annotated[
        bool, typer.Option(help="See under crowns and bridges. Without, it is much faster.")
    ] = True,
    spacing: Annotated[
        float, typer.Option(metavar="METRES", help="Between observers along a file's lines.")
    ] = 50.0,
    *,
    analysis: AnalysisFlags,
) -> None:
    """Count the observers that see each cell, or find from where a feature is seen."""
    import farfield

    if bool(observer) == bool(of):
        raise UsageError("give either --observer or --of")
    above: float | str = height
    with suppress(ValueError):
        above = float(height)
    with analysis.running(catalog, "viewshed") as keywords:
        result = farfield.viewshed(
            catalog,
            observer or None,
            of=of or None,
            height=above,
            target_height=target_height,
            radius=radius,
            curvature=curvature,
            refraction=refraction,
            overhangs=overhangs,
            spacing=spacing,
            **keywords,
        )
    analysis.finish(result)
