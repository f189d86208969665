"""`farfield build`."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from farfield.cli.progress import build_progress
from farfield.cli.terminal import JsonFlag, counted, show, show_json


def command(
    file: Annotated[Path, typer.Argument(help="A declaration, or a catalog to build again.")],
    recipe: Annotated[str | None, typer.Argument(help="A recipe; by default all is built.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The catalog; by default beside FILE.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", min=1, help="Processes; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask cluster, as tcp://HOST:PORT.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what is stale and why, and write nothing.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Build a catalog, redoing only what is stale."""
    from farfield.processing.supervisor import supervised_build

    start = time.perf_counter()
    with build_progress() as progress:
        report = supervised_build(
            file,
            recipe,
            output=output,
            jobs=jobs,
            scheduler=scheduler,
            dry_run=dry_run,
            progress=progress,
        )
    seconds = time.perf_counter() - start
    if as_json:
        show_json({**asdict(report), "dry_run": dry_run, "seconds": round(seconds, 2)})
    elif dry_run:
        stale = [name for name, reasons in report.stale.items() if reasons]
        show(f"Would build {', '.join(stale)}." if stale else "Nothing to build.")
    else:
        shards = f"{counted(report.shards_built, 'shard')} built, {report.shards_reused:,} reused"
        show(f"{report.catalog}: {shards}, in {seconds:.1f} s")
