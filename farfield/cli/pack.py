"""`farfield pack`."""

from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.options import CatalogArgument
from farfield.cli.terminal import byte_size, show


def command(
    catalog: CatalogArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="By default NAME.packed.h5, here.")
    ] = None,
) -> None:
    """Write a catalog and its shards as one self-contained HDF5 file."""
    import farfield

    scene = farfield.open(catalog)
    output = output or Path(f"{scene.path.stem}.packed.h5")
    farfield.pack(scene, output)
    show(f"{output}: {byte_size(output.stat().st_size)}")
