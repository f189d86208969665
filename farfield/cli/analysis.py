"""The flags that the analyses share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from farfield.cli.options import look_key, numbers, require_catalog, with_flags
from farfield.cli.progress import build_progress
from farfield.cli.terminal import show
from farfield.errors import UsageError

if TYPE_CHECKING:
    from farfield.analysis.raster import AnalysisRaster
    from farfield.table import Table

PerFlag = Annotated[
    str | None,
    typer.Option(
        metavar="cell|feature|surface",
        help="A raster, or a table in .csv, .gpkg or .geojson. By default as -o ends.",
    ),
]
FeaturesFlag = Annotated[
    list[str] | None, typer.Option(metavar="ID|FILTER", help="For a table; by default all.")
]


def _flag(*flags: str, metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, **more)


@dataclass(frozen=True)
class SubjectFlags:
    """Of every analysis."""

    layers: Annotated[str | None, _flag(metavar="A,B", help="Only these count.")] = None
    hide: Annotated[list[str] | None, _flag(metavar="ID|FILTER", help="Features to leave out.")] = (
        None
    )
    look: Annotated[
        list[str] | None,
        _flag("--set", metavar="LAYER.KEY=VALUE", help="Change a key that needs no rebuild."),
    ] = None
    memory: Annotated[str, _flag(metavar="BYTES", help="The budget for geometry.")] = "1G"
    device: Annotated[
        str | None, _flag(metavar="NAME", help="An index, part of a name, gpu or cpu.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """For the function of the command's name."""
        chosen = {"layers": self.layers, "hide": self.hide, "memory": self.memory}
        return {**chosen, "look": dict(map(look_key, self.look or ())), "device": self.device}


@dataclass(frozen=True)
class AnalysisFlags(SubjectFlags):
    """Of those that give a raster."""

    output: Annotated[
        Path | None,
        _flag("--output", "-o", metavar="FILE.tif", help="By default named as the catalog."),
    ] = None
    png: Annotated[
        Path | None, _flag(metavar="FILE.png", help="Also draw it over the scene, with its legend.")
    ] = None
    bounds: Annotated[
        str | None, _flag(metavar="XMIN,YMIN,XMAX,YMAX", help="By default all the data.")
    ] = None
    resolution: Annotated[
        float | None, _flag(metavar="METRES", help="Of a cell; by default to suit the data.")
    ] = None
    on: Annotated[
        str | None, _flag(metavar="LAYER", help="The surface to answer for; by default the top.")
    ] = None
    compare: Annotated[
        bool,
        typer.Option(
            "--compare", help="Also write the result before --hide or `replace`, and the change."
        ),
    ] = False
    jobs: Annotated[
        int | None, _flag("--jobs", "-j", metavar="N", min=1, help="By default one a core.")
    ] = None
    scheduler: Annotated[
        str | None, _flag(metavar="ADDRESS", help="A dask cluster, as tcp://HOST:PORT.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        bounds = None
        if self.bounds is not None:
            bounds = numbers("--bounds", self.bounds, "XMIN,YMIN,XMAX,YMAX", 4)
        cells = {"bounds": bounds, "resolution": self.resolution, "on": self.on}
        running = {"compare": self.compare, "jobs": self.jobs, "scheduler": self.scheduler}
        return {**super().keywords(), **cells, **running}

    @contextmanager
    def running(self, catalog: str, command: str) -> Iterator[dict[str, Any]]:
        """All keywords, with the output and with a progress bar that lasts for the block."""
        from farfield.analysis.raster import PICTURE, prepare_output

        require_catalog(catalog)
        if self.png:
            prepare_output(self.png, *PICTURE)
        output = self.output or Path(f"{Path(catalog).stem}_{command.replace('-', '_')}.tif")
        keywords = self.keywords()
        with build_progress() as bars:
            yield {**keywords, "output": output, "progress": partial(bars.step, command, "tasks")}

    def raster_or_table(
        self,
        function: Callable[..., "AnalysisRaster | Table"],
        catalog: str,
        command: str,
        per: str | None,
        features: list[str] | None,
    ) -> None:
        """Run an analysis that takes `per` and `features`, and finish it."""
        from farfield.table import TABLE_SUFFIXES, Table

        tabular = self.output.suffix.lower() in TABLE_SUFFIXES if self.output else bool(features)
        per = per or ("feature" if tabular else "cell")
        if per != "cell" and self.png:
            raise UsageError("--png draws a raster, so it does not go with a table")
        with self.running(catalog, command) as keywords:
            if per != "cell" and not self.output:
                keywords["output"] = keywords["output"].with_suffix(".csv")
            result = function(catalog, per=per, features=features or None, **keywords)
        if isinstance(result, Table):
            show(keywords["output"])
        else:
            self.finish(result)

    def finish(self, result: "AnalysisRaster") -> None:
        """Draw the pictures, and print the names of the files."""
        for each in filter(None, (result, result.before, result.difference)):
            show(each.path)
        if self.png:
            result.save_picture(self.png)
            for name in result._named(self.png):
                show(name)


def with_analysis_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's keyword `analysis` by one flag for each field of `AnalysisFlags`."""
    return with_flags(command, "analysis", AnalysisFlags)


def with_subject_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's keyword `subject` by one flag for each field of `SubjectFlags`."""
    return with_flags(command, "subject", SubjectFlags)
