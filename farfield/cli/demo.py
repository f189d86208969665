"""`farfield demo`."""

from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.progress import build_progress
from farfield.cli.terminal import show


def command(
    folder: Annotated[Path, typer.Argument(help="Where the sample files go.")] = Path(
        "farfield-demo"
    ),
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a picture instead of viewing.")
    ] = None,
) -> None:
    """Generate sample data, build it, and show it."""
    from farfield.cli.demo_runner import run_demo

    with build_progress() as progress:
        picture = run_demo(folder, output, progress=progress)
    if picture:
        show(picture)
