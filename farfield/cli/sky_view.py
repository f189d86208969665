"""`farfield sky-view`."""

from functools import partial
from typing import Annotated

import typer

import farfield
from farfield.cli.analysis import AnalysisFlags, FeaturesFlag, PerFlag, with_analysis_flags
from farfield.cli.options import CatalogArgument


@with_analysis_flags
def command(
    catalog: CatalogArgument,
    rays: Annotated[int, typer.Option(metavar="N", help="From each cell.")] = 256,
    per: PerFlag = None,
    features: FeaturesFlag = None,
    *,
    analysis: AnalysisFlags,
) -> None:
    """Write the share of the sky that each cell sees, or each roof and facade."""
    sky = partial(farfield.sky_view, rays=rays)
    analysis.raster_or_table(sky, catalog, "sky-view", per, features)
