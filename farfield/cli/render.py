"""`farfield render`: draws one frame to a file."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.options import (
    CatalogArgument,
    DrawingFlags,
    EyeFlag,
    TargetFlag,
    with_drawing_flags,
)
from farfield.cli.terminal import show
from farfield.errors import UsageError


@with_drawing_flags
def command(
    catalog: CatalogArgument,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The picture; by default a PNG named as the catalog."),
    ] = None,
    eye: EyeFlag = None,
    target: TargetFlag = None,
    xyz: Annotated[
        Path | None, typer.Option(help="Write the point seen through each pixel, as .npy.")
    ] = None,
    arrays: Annotated[
        Path | None,
        typer.Option(help="Write each pixel's depth, normal, layer and feature, as .npz."),
    ] = None,
    ortho: Annotated[
        float | None, typer.Option(metavar="METRES", help="Orthographic, this high a picture.")
    ] = None,
    as_map: Annotated[
        bool, typer.Option("--map", help="The whole scene from above; a .tif is a GeoTIFF.")
    ] = False,
    *,
    drawing: DrawingFlags,
) -> None:
    """Draw one complete frame. No display is needed."""
    from farfield.cli.progress import build_progress
    from farfield.lod.camera import Camera
    from farfield.render.camera_checks import CameraChecks

    camera = drawing.camera(eye, target)
    if as_map and (camera or drawing.at or drawing.focus):
        raise UsageError("--map places the camera itself; for a part, look down with --ortho")
    output = output or Path(Path(catalog).with_suffix(".png").name)
    with drawing.renderer(catalog) as renderer:
        camera = camera or (renderer.map() if as_map else drawing.start(renderer))
        if ortho is not None:
            camera = Camera(camera.eye, camera.target, ortho=ortho)
        with build_progress() as bars:
            progress = partial(bars.step, "poster", "tiles")
            stats = renderer.render_to(output, camera, xyz=xyz, arrays=arrays, progress=progress)
        checks = CameraChecks(renderer.scene, renderer._settings)
        checks.add(camera.eye, stats)
        checks.warn()
    show(output)
    drawing.report([stats])
