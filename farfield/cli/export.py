"""`farfield export`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.options import numbers
from farfield.cli.terminal import JsonFlag, counted, show, show_json, show_message, show_table


def command(
    catalog: Annotated[str, typer.Argument(help="A built catalog, or its URL.")],
    format: Annotated[
        str, typer.Option("--format", help="web, 3dtiles, quantized-mesh, gltf or cityjson.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A folder for a site or tiles, else a file.")
    ],
    layers: Annotated[
        str | None, typer.Option(help="Representations to export, separated by commas.")
    ] = None,
    region: Annotated[
        str | None, typer.Option(metavar="W,S,E,N", help="Only this box, in the scene's CRS.")
    ] = None,
    error: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="The error at which detail stops; by default none."),
    ] = None,
    geoid: Annotated[
        str | None,
        typer.Option(
            metavar="METRES|GRID",
            help="The geoid's height above the ellipsoid, which is added to heights.",
        ),
    ] = None,
    offline: Annotated[
        bool, typer.Option("--offline", help="Copy CesiumJS into a web site; npm fetches it.")
    ] = False,
    cesium: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Copy it from this folder, ZIP or npm package instead."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a built scene as a web site, or for other tools."""
    from farfield.exporters import export_scene

    names = [name.strip() for name in layers.split(",")] if layers else None
    box = None if region is None else numbers("--region", region, "WEST,SOUTH,EAST,NORTH", 4)
    report = export_scene(
        catalog,
        format,
        output,
        layers=names,
        region=box,
        error=error,
        geoid=geoid,
        offline=offline,
        cesium=cesium,
    )
    if as_json:
        show_json(asdict(report))
        return
    for note in report.notes:
        show_message(f"note: {note}")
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
