"""The functions behind `farfield.build` and `farfield.open`."""

import os

from farfield.catalog.declaration import Declaration
from farfield.catalog.scene import Scene, open_scene


def build(
    declaration: str | os.PathLike[str] | Declaration,
    recipe: str | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
) -> Scene:
    """Build what is stale, and open the catalog.

    `declaration` is a TOML, JSON or YAML file, a built catalog, or a `Declaration`, whose paths
    start at the working folder. The catalog is written beside the file unless `output` is given.
    """
    from farfield.processing.build import run_build

    return open_scene(run_build(declaration, recipe, output=output, jobs=jobs).catalog)


def open(path: str | os.PathLike[str]) -> Scene:
    """Open a built catalog."""
    return open_scene(path)
