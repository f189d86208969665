"""Functions of the public API that load their machinery only when they are called."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from farfield.aliases import PathLike
from farfield.catalog.declaration import Declaration
from farfield.catalog.scene import Scene, open_scene

if TYPE_CHECKING:
    from farfield.lod.flight import Flight


def build(
    declaration: PathLike | Declaration,
    recipe: str | None = None,
    *,
    output: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Scene:
    """Build what is stale, and open the catalog.

    `declaration` is a TOML, JSON or YAML file, a built catalog, or a `Declaration`, whose paths
    start at the working folder. The catalog is written beside the file unless `output` is given.
    `scheduler` is the address of a dask cluster to build on.
    """
    from farfield.processing.supervisor import supervised_build

    report = supervised_build(declaration, recipe, output=output, jobs=jobs, scheduler=scheduler)
    return open_scene(report.catalog)


def init(
    files: Sequence[Any] | Mapping[str, Any] | Any,
    output: PathLike = "scene.toml",
    *,
    overwrite: bool = False,
    bounds: Sequence[float] | None = None,
) -> Path:
    """Recognise the files or URLs, and write a declaration that shows them all.

    Data frames, xarray rasters and arrays of points are saved in a folder beside it. In a mapping,
    their keys name them.
    """
    from farfield.processing.init import write_declaration

    return write_declaration(files, output, overwrite=overwrite, bounds=bounds)


def export(
    scene: Scene | PathLike,
    format: str,
    output: PathLike,
    **options: Any,
) -> None:
    """Write a scene for other tools. The options are the flags of `farfield export`."""
    from farfield.exporters import export_scene

    export_scene(scene, format, output, **options)


def flight_along(scene: Scene, track: PathLike, *, above: float | None = None) -> "Flight":
    """A flight that follows the line in a vector file, `above` metres higher than the ground.

    By default that is a 25th of the line's length, and the flight covers as much in a second.
    """
    from farfield.catalog.ground import GroundProbe
    from farfield.lod.chase import chase
    from farfield.sources.vector.track import read_track

    west, south, low, east, north, high = scene.bounds
    line = read_track(Path(track), scene.crs, (west, south, east, north))
    probe = GroundProbe(scene)
    return chase(line, lambda x, y: probe.height(x, y, low), high, above)


def gc(catalog: PathLike, *, dry_run: bool = False) -> int:
    """Remove the shards that nothing refers to, and return their bytes."""
    from farfield.processing.housekeeping import collect_garbage

    return collect_garbage(catalog, dry_run=dry_run).bytes


def open(path: PathLike) -> Scene:
    """Open a built catalog or a pack, by its path or its URL."""
    return open_scene(path)
