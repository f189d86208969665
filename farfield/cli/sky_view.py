"""`farfield sky-view`."""

from typing import Annotated

import typer

import farfield
from farfield.cli.analysis import AnalysisFlags, with_analysis_flags
from farfield.cli.options import CatalogArgument


@with_analysis_flags
def command(
    catalog: CatalogArgument,
    rays: Annotated[int, typer.Option(metavar="N", help="From each cell.")] = 256,
    *,
    analysis: AnalysisFlags,
) -> None:
    """Write the share of the sky that a level surface sees at each cell."""
    with analysis.running(catalog, "sky-view") as keywords:
        result = farfield.sky_view(catalog, rays=rays, **keywords)
    analysis.finish(result)
