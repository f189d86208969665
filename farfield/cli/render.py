"""`farfield render`: draws one frame to a file, or those of a file of poses to a folder."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, count
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Annotated, Any

import typer

from farfield.cli.options import (
    CatalogArgument,
    DrawingFlags,
    EyeFlag,
    TargetFlag,
    numbers,
    with_drawing_flags,
)
from farfield.cli.terminal import counted, show
from farfield.errors import UsageError

if TYPE_CHECKING:
    from farfield.catalog.scene import Scene
    from farfield.lod.camera import Camera
    from farfield.render.renderer import Renderer

_PHOTOS = ".jpg", ".jpeg", ".png", ".tif", ".tiff", ".dng", ".webp", ".bmp", ".iiq", ".heic"


@with_drawing_flags
def command(
    context: typer.Context,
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
    panorama: Annotated[
        bool, typer.Option("--panorama", help="All directions from the eye; by default 2048x1024.")
    ] = False,
    cameras: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Poses of COLMAP, OpenDroneMap or a CSV file. The outputs are then folders.",
        ),
    ] = None,
    intrinsics: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --cameras: a table's lenses.")
    ] = None,
    cameras_crs: Annotated[
        str | None, typer.Option(metavar="CRS", help="With --cameras: if it is not the scene's.")
    ] = None,
    *,
    drawing: DrawingFlags,
) -> None:
    """Draw one complete frame, or one for each pose in a file. No display is needed."""
    import farfield
    from farfield.cli.progress import build_progress
    from farfield.render.camera_checks import CameraChecks

    if panorama and eye and not target:
        x, y, z = numbers("--eye", eye, "X,Y,Z", 3)
        target = f"{x},{y + 1},{z}"
    camera = drawing.camera(eye, target)
    placed = camera or drawing.at or drawing.focus
    if as_map and placed:
        raise UsageError("--map places the camera itself; for a part, look down with --ortho")
    if cameras and (placed or as_map or panorama or ortho is not None or drawing.roll):
        raise UsageError("--cameras has its own cameras: leave the flags of a single one out")
    if drawing.above_ground and not (cameras or camera or drawing.at):
        raise UsageError("--above-ground goes with --eye, --at or --cameras")
    if not cameras and (intrinsics or cameras_crs):
        raise UsageError("--intrinsics and --cameras-crs go with --cameras")
    if panorama and (as_map or ortho is not None or drawing.roll):
        raise UsageError("--panorama goes with none of --map, --ortho and --roll")
    source = context.get_parameter_source("size")
    size = drawing.keywords()["size"] if source and source.name != "DEFAULT" else None
    output = output or Path(Path(catalog).with_suffix("" if cameras else ".png").name)
    with drawing.renderer(catalog) as renderer, build_progress() as bars:
        checks, scene = CameraChecks(renderer.scene, renderer._settings), renderer.scene
        if cameras:
            poses = farfield.read_cameras(
                cameras, scene, intrinsics=intrinsics, crs=cameras_crs, fov=drawing.fov
            )
            listed = [_as_flagged(each, scene, size, drawing) for each in poses.values()]
            progress = partial(bars.step, "cameras", "frames")
            stats = _draw_all(renderer, listed, _stems(poses), (output, xyz, arrays), progress)
        else:
            camera = drawing.start(renderer, renderer.map() if as_map else camera)
            if ortho is not None:
                camera = replace(camera, ortho=ortho)
            if panorama:
                east, north, _ = (b - a for a, b in zip(camera.eye, camera.target, strict=True))
                heading = math.degrees(math.atan2(east, north))
                camera = farfield.Camera.panorama(
                    camera.eye, *filter(None, [size]), heading=heading
                )
            listed, progress = [camera], partial(bars.step, "poster", "tiles")
            stats = [renderer.render_to(output, camera, xyz=xyz, arrays=arrays, progress=progress)]
    for each, figures in zip(listed, stats, strict=True):
        checks.add(each.eye, figures)
    checks.warn()
    show(f"{output}: {counted(len(stats), 'picture')}" if cameras else output)
    drawing.report(stats)


def _as_flagged(
    camera: "Camera", scene: "Scene", size: tuple[int, int] | None, drawing: DrawingFlags
) -> "Camera":
    from farfield.lod.map_camera import above_ground

    camera = camera.resized(size or camera.size or drawing.keywords()["size"])
    return above_ground(scene, camera) if drawing.above_ground else camera


def _draw_all(
    renderer: "Renderer",
    cameras: Sequence["Camera"],
    stems: Sequence[str],
    folders: tuple[Path, Path | None, Path | None],
    progress: Callable[[int, int], None],
) -> list[dict[str, Any]]:
    pictures, xyz, arrays = folders
    for folder in folders:
        if folder and folder.suffix.lower() in (*_PHOTOS, ".npy", ".npz") and not folder.is_dir():
            raise UsageError(f"{folder}: with --cameras, name a folder")
    stats = []
    for stem, frame in zip(stems, renderer.render_many(cameras), strict=True):
        frame.save(
            pictures / f"{stem}.png",
            xyz=xyz and xyz / f"{stem}.npy",
            arrays=arrays and arrays / f"{stem}.npz",
        )
        stats.append(frame.stats)
        progress(len(stats), len(cameras))
    return stats


def _stems(names: Iterable[str]) -> list[str]:
    """A distinct one for each photograph. Its folders stay, unless they lead out of the output."""
    stems: dict[str, str] = {}
    for name in names:
        path = PureWindowsPath(name)  # which takes either slash
        parts = (path.name,) if path.anchor or ".." in path.parts else path.parts
        whole = re.sub(r'[<>:"|?*\x00-\x1f]', "_", "/".join(parts)) or "_"
        stem = whole.removesuffix(path.suffix) if path.suffix.lower() in _PHOTOS else whole
        choices = chain([stem, whole], (f"{stem}-{number}" for number in count(2)))
        stem = next(each for each in choices if each.casefold() not in stems)
        stems[stem.casefold()] = stem
    return list(stems.values())
