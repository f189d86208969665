"""Checks a `reconstruction` against the headers of its rasters."""

from collections.abc import Iterator

from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.mesh.model import BY_SURFACE
from farfield.catalog.problems import Finding
from farfield.catalog.reconstruction import ATTRIBUTES, Reconstruction
from farfield.processing.checks import Preflight
from farfield.processing.mesh.checks import no_colours
from farfield.processing.reconstruction.grid import CELL, spacing_of, working_grid
from farfield.sources import boxes
from farfield.sources.vector.tables import find_column

MAX_CELLS = 1_000_000


def check_sources(preflight: Preflight[Reconstruction]) -> Iterator[Finding]:
    keys = preflight.declaration
    surface = preflight.sources[keys.surface]
    grid = working_grid(preflight.dataset(keys.surface, Elevation), surface, keys)
    windows = (grid.window(source.bounds) for source in surface)
    if sum(cols * rows for _, _, cols, rows in windows) > MAX_CELLS * CELL**2:
        message = f"{surface[0].path}: has too many samples at {spacing_of(grid):g} m"
        yield Finding(("resolution",), f"{message}; raise `resolution`")
    if keys.above_ground and keys.ground:
        ground = preflight.sources[keys.ground]
        covered = boxes.union(source.bounds for source in ground)
        if all(boxes.gap(covered, source.bounds) > 0 for source in surface):
            yield Finding(("ground",), f"{ground[0].path}: lies beside the surface model")
    attribute = keys.color_by or BY_SURFACE
    if attribute not in (BY_SURFACE, "height") and not find_column(ATTRIBUTES, [attribute]):
        yield no_colours(attribute, ATTRIBUTES)
