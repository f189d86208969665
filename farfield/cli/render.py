"""`farfield render`."""

import io
from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.options import Catalog, Drawing, Eye, Target, with_drawing_flags, write_file
from farfield.cli.terminal import show
from farfield.errors import UsageError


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
    ortho: Annotated[
        float | None, typer.Option(metavar="METRES", help="Orthographic, this high a picture.")
    ] = None,
    as_map: Annotated[
        bool, typer.Option("--map", help="The whole scene from above; a .tif is a GeoTIFF.")
    ] = False,
    *,
    drawing: Drawing,
) -> None:
    """Draw one complete frame. No display is needed."""
    import numpy as np

    from farfield.lod.camera import Camera

    camera = drawing.camera(eye, target)
    if as_map and (camera or drawing.at or drawing.focus):
        raise UsageError("--map places the camera itself; for a part, look down with --ortho")
    output = output or Path(Path(catalog).with_suffix(".png").name)
    with drawing.renderer(catalog) as renderer:
        camera = camera or (renderer.map() if as_map else drawing.start(renderer))
        if ortho is not None:
            camera = Camera(camera.eye, camera.target, ortho=ortho)
        frame = renderer.render(camera)
        frame.save(output)
        if xyz:
            np.save(stored := io.BytesIO(), frame.xyz)
            write_file(xyz, stored.getbuffer())
    show(output)
    drawing.report([frame.stats])
