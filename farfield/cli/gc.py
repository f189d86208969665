"""`farfield gc`."""

from dataclasses import asdict
from typing import Annotated

import typer

from farfield.cli.options import CatalogArgument
from farfield.cli.terminal import JsonFlag, byte_size, counted, show, show_json


def command(
    catalog: CatalogArgument,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count them.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Remove the unused shards that earlier builds left."""
    from farfield.processing.housekeeping import collect_garbage

    collected = collect_garbage(catalog, dry_run=dry_run)
    if as_json:
        show_json({**asdict(collected), "dry_run": dry_run})
    else:
        what = f"{counted(collected.shards, 'shard')}, {byte_size(collected.bytes)}"
        show(f"Would remove {what}." if dry_run else f"Removed {what}.")
