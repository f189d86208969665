"""`farfield render`."""

import io
from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.options import Catalog, Drawing, Eye, Target, with_drawing_flags, write_file
from farfield.cli.terminal import show


@with_drawing_flags
def command(
    catalog: Catalog,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The picture; by default a PNG named as the catalog."),
    ] = None,
    eye: Eye = None,
    target: Target = None,
    xyz: Annotated[
        Path | None, typer.Option(help="Write the point seen through each pixel, as .npy.")
    ] = None,
    *,
    drawing: Drawing,
) -> None:
    """Draw one complete frame. No display is needed."""
    import numpy as np

    camera = drawing.camera(eye, target)
    output = output or Path(Path(catalog).with_suffix(".png").name)
    with drawing.renderer(catalog) as renderer:
        frame = renderer.render(camera or drawing.start(renderer))
        frame.save(output)
        if xyz:
            np.save(stored := io.BytesIO(), frame.xyz)
            write_file(xyz, stored.getbuffer())
    show(output)
    drawing.report([frame.stats])
