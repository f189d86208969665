"""`farfield fly`."""

from pathlib import Path
from statistics import median
from typing import Annotated

import typer

from farfield.cli.options import Catalog, Drawing, with_drawing_flags
from farfield.cli.terminal import counted, show


@with_drawing_flags
def command(
    catalog: Catalog,
    path: Annotated[
        Path, typer.Argument(metavar="PATH.toml", help="Keys with time, eye and target.")
    ],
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
    *,
    drawing: Drawing,
) -> None:
    """Fly a smooth camera through the keys of a path."""
    import farfield
    from farfield.cli.bars import build_progress

    flight = farfield.Flight.read(path)
    with drawing.renderer(catalog, moving=True) as renderer, build_progress() as bars:
        stats = farfield.fly(
            renderer,
            flight,
            output,
            frames=frames,
            fps=fps,
            fov=drawing.fov,
            realtime=realtime,
            progress=lambda done, total: bars.step(path.name, "frames", done, total),
        )
    typical = median(frame["frame_ms"] for frame in stats)
    written = f"{output}: " if output else ""
    show(f"{written}{counted(len(stats), 'frame')}, median {typical:.1f} ms, {stats[0]['device']}")
    drawing.report(stats)
