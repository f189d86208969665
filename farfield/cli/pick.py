"""`farfield pick`."""

from dataclasses import asdict
from typing import Annotated

import typer

from farfield.cli.options import (
    CatalogArgument,
    DrawingFlags,
    EyeFlag,
    TargetFlag,
    numbers,
    with_drawing_flags,
)
from farfield.cli.terminal import show_json


@with_drawing_flags
def command(
    catalog: CatalogArgument,
    pixel: Annotated[
        str | None,
        typer.Option(metavar="X,Y", help="Counted from the top left; by default the middle."),
    ] = None,
    eye: EyeFlag = None,
    target: TargetFlag = None,
    level: Annotated[
        str, typer.Option(metavar="NAME", help="building, part, surface, roof or wall.")
    ] = "building",
    *,
    drawing: DrawingFlags,
) -> None:
    """Print the point and the feature that a pixel shows, as JSON."""
    width, height = drawing.keywords()["size"]
    x, y = numbers("--pixel", pixel, "X,Y", 2) if pixel else (width // 2, height // 2)
    camera = drawing.camera(eye, target)
    with drawing.renderer(catalog, unlit=True) as renderer:
        frame = renderer.render(drawing.start(renderer, camera))
        show_json(asdict(frame.pick(x, y, level)))
    drawing.report([frame.stats])
