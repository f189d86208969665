"""`farfield sun-hours`."""

from pathlib import Path
from typing import Annotated

import typer

import farfield
from farfield.cli.analysis import AnalysisFlags, with_analysis_flags
from farfield.cli.options import CatalogArgument
from farfield.cli.terminal import show
from farfield.errors import UsageError


@with_analysis_flags
def command(
    catalog: CatalogArgument,
    date: Annotated[
        str, typer.Option(metavar="YYYY-MM-DD", help="The day, or the first of a period.")
    ],
    until: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="The last day, for the mean a day.")
    ] = None,
    step: Annotated[
        float, typer.Option(metavar="MINUTES", help="Between the sun's positions.")
    ] = 10.0,
    per: Annotated[
        str | None,
        typer.Option(
            metavar="cell|feature|surface",
            help="A raster, or a table in .csv, .gpkg or .geojson. By default as -o ends.",
        ),
    ] = None,
    features: Annotated[
        list[str] | None, typer.Option(metavar="ID|FILTER", help="For a table; by default all.")
    ] = None,
    *,
    analysis: AnalysisFlags,
) -> None:
    """Write the hours of direct sun on each cell, or on each roof and facade."""
    from farfield.table import TABLE_SUFFIXES, Table

    named = analysis.output
    tabular = named.suffix.lower() in TABLE_SUFFIXES if named else bool(features)
    per = per or ("feature" if tabular else "cell")
    if per != "cell" and analysis.png:
        raise UsageError("--png draws a raster, so it does not go with a table")
    with analysis.running(catalog, "sun-hours") as keywords:
        if per != "cell" and not named:
            keywords["output"] = Path(keywords["output"]).with_suffix(".csv")
        keywords |= {"step": step, "per": per, "features": features or None}
        result = farfield.sun_hours(catalog, date, until, **keywords)
    if isinstance(result, Table):
        show(keywords["output"])
    else:
        analysis.finish(result)
