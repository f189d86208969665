"""`farfield serve`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.terminal import show


def command(
    folder: Annotated[Path, typer.Argument(help="A site that `export --format web` wrote.")],
    port: Annotated[int, typer.Option(help="By default a free one.")] = 0,
) -> None:
    """Show an exported site to this machine's browser."""
    from farfield.exporters.web.server import serve

    with serve(folder, port) as server, suppress(KeyboardInterrupt):
        show(f"Open {server.url} in a browser. Ctrl-C stops it.")
        sys.stdout.flush()
        server.wait()
