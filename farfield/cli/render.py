"""`farfield render`: draws one frame to a file."""

import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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

if TYPE_CHECKING:
    from farfield.aliases import Json
    from farfield.catalog.scene import Scene
    from farfield.lod.camera import Camera

log = logging.getLogger("farfield")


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
            stats = renderer.render_to(output, camera, xyz=xyz, progress=progress)
        _warn_if_misplaced(renderer.scene, camera, stats)
    show(output)
    drawing.report([stats])


def _warn_if_misplaced(scene: "Scene", camera: "Camera", stats: "Json") -> None:
    """A camera in another CRS, or with a height above the ground, gives a puzzling picture."""
    from farfield.viewer.ground import GroundProbe

    west, south, low, east, north, high = scene.bounds
    x, y, z = camera.eye
    declared = (entry.declaration for entry in scene.manifest.representations.values())
    seen = any(each.shows == "ground" and each.kind in stats["nodes"] for each in declared)
    over_ground = seen and west <= x <= east and south <= y <= north
    if over_ground and z < high and z < (ground := GroundProbe(scene)(x, y, z)) and ground > low:
        log.warning("the eye is at a height of %.1f m, under the ground at %.1f m", z, ground)
    elif not any(stats[key] for key in ("nodes", "triangles", "points")):
        log.warning(
            "nothing is in view: the eye is at %.0f,%.0f,%.0f, and the scene reaches from "
            "%.0f,%.0f,%.0f to %.0f,%.0f,%.0f",
            *(x, y, z, *scene.bounds),
        )
