"""`farfield volume`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.analysis import SubjectFlags, with_subject_flags
from farfield.cli.options import CatalogArgument, require_catalog
from farfield.cli.progress import build_progress
from farfield.cli.terminal import JsonFlag, show_json, show_table


@with_subject_flags
def command(
    catalog: CatalogArgument,
    area: Annotated[
        str, typer.Option(metavar="FILE|X,Y,X,Y[,...]", help="Polygons; or a box or corners.")
    ],
    base: Annotated[
        str, typer.Option(metavar="Z|LAYER|rim", help="A height, another survey, or the outline.")
    ] = "rim",
    on: Annotated[
        str | None, typer.Option(metavar="LAYER", help="The surface; by default the top.")
    ] = None,
    resolution: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="Between samples; by default a million of them."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.tif", help="Write the heights over the base."),
    ] = None,
    png: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw them over the scene.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", metavar="N", min=1, help="By default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask cluster, as tcp://HOST:PORT.")
    ] = None,
    as_json: JsonFlag = False,
    *,
    subject: SubjectFlags,
) -> None:
    """Give the volume above and below a base within an area: the cut and the fill."""
    import farfield

    require_catalog(catalog)
    with build_progress() as bars:
        progress = partial(bars.step, "volume", "tiles")
        chosen = {"on": on, "resolution": resolution, "progress": progress, **subject.keywords()}
        result = farfield.volume(catalog, area, base, jobs=jobs, scheduler=scheduler, **chosen)
    if output or png:
        raster = result.raster(output)
        if png:
            raster.save_picture(png)
    if as_json:
        show_json(result.as_json())
        return
    rows: list[tuple[str, ...]] = [("", "area m²", "above m³", "below m³", "net m³", "error m³")]
    decimals = 1 if result.above + result.below >= 100 else 3
    for each in (*result.parts, result):
        figures = each.area, each.above, each.below, each.net, each.error
        rows.append((each.name or "total", *(f"{figure:,.{decimals}f}" for figure in figures)))
    show_table(rows, "<>>>>>")
