"""`farfield fly`."""

from pathlib import Path
from statistics import mean, median
from typing import Annotated

import typer

from farfield.cli.options import (
    CatalogArgument,
    DrawingFlags,
    EyeFlag,
    TargetFlag,
    with_drawing_flags,
)
from farfield.cli.terminal import counted, show
from farfield.errors import UsageError


@with_drawing_flags
def command(
    catalog: CatalogArgument,
    path: Annotated[
        Path | None, typer.Argument(metavar="[PATH.toml]", help="Keys with time, eye and target.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A folder for 00000.png and on, or an .mp4 file."),
    ] = None,
    frames: Annotated[
        int | None, typer.Option(min=1, help="How many; by default as --fps gives.")
    ] = None,
    fps: Annotated[float, typer.Option(help="Frames a second.")] = 30.0,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Stream as the viewer does: never wait for data.")
    ] = False,
    orbit: Annotated[
        bool, typer.Option("--orbit", help="With no path: once round the camera's target.")
    ] = False,
    along: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="With no path: follow a track, such as a GPX file's."),
    ] = None,
    above: Annotated[
        float | None,
        typer.Option(help="With --along: the eye's height over the ground, in metres."),
    ] = None,
    eye: EyeFlag = None,
    target: TargetFlag = None,
    *,
    drawing: DrawingFlags,
) -> None:
    """Fly a smooth camera through the keys of a path, or along a track."""
    import farfield
    from farfield.cli.progress import build_progress

    camera = drawing.camera(eye, target)
    if sum(map(bool, (path, orbit, along))) != 1:
        raise UsageError("give either a path file or --orbit, or a track with --along")
    if above is not None and not along:
        raise UsageError("--above goes with --along")
    if not orbit and (camera or drawing.at or drawing.focus):
        raise UsageError("a path has its own cameras: --eye, --at and --focus go with --orbit")
    if not orbit and (drawing.roll or drawing.above_ground):
        raise UsageError("--roll and --above-ground go with --orbit; a path's keys take `roll`")
    flight = farfield.Flight.read(path) if path else None
    with drawing.renderer(catalog, moving=True) as renderer, build_progress() as bars:
        if along:
            flight = farfield.flight_along(renderer.scene, along, above=above)
        stats = farfield.fly(
            renderer,
            flight or farfield.Flight.orbit(drawing.start(renderer, camera)),
            output,
            frames=frames,
            fps=fps,
            fov=drawing.fov,
            realtime=realtime,
            progress=lambda done, total: bars.step("flight", "frames", done, total),
        )
    typical = median(frame["frame_ms"] for frame in stats)
    written = f"{output}: " if output else ""
    show(f"{written}{counted(len(stats), 'frame')}, median {typical:.1f} ms, {stats[0]['device']}")
    if errors := [frame["reuse_error_px"] for frame in stats if frame["reused"]]:
        share = mean(frame["reused"] for frame in stats)
        show(
            f"{share:.0%} of the pixels came from earlier frames, displaced by "
            f"{mean(errors):.2f} px (RMS; {max(errors):.2f} px in the worst frame)"
        )
    drawing.report(stats)
