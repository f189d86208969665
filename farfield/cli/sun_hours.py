"""`farfield sun-hours`."""

from functools import partial
from typing import Annotated

import typer

import farfield
from farfield.cli.analysis import AnalysisFlags, FeaturesFlag, PerFlag, with_analysis_flags
from farfield.cli.options import CatalogArgument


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
    per: PerFlag = None,
    features: FeaturesFlag = None,
    *,
    analysis: AnalysisFlags,
) -> None:
    """Write the hours of direct sun on each cell, or on each roof and facade."""
    hours = partial(farfield.sun_hours, date=date, until=until, step=step)
    analysis.raster_or_table(hours, catalog, "sun-hours", per, features)
