"""Fills the voids of a terrain where buildings or trees stand in them."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from farfield.aliases import Box, Floats
from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.plants import Plants
from farfield.errors import FarfieldError
from farfield.sources.buildings.reader import read_batches
from farfield.sources.plants.reader import form_of
from farfield.sources.plants.register import read_register
from farfield.sources.raster import mosaic
from farfield.sources.raster.ground_around import GroundAround
from farfield.sources.recognition.datasets import model_of
from farfield.sources.recognition.draft import Draft, DraftDataset

_FILES = 3
_ROWS = 2000
_PLACES = 2000
"""So many of each dataset's files, of a file's rows and of its places are looked at."""
_SPARE = 30.0
"""Metres more than the widest hole that was seen, for those that were not."""
_MOST_SAMPLES = 1000


def fill_occupied_voids(draft: Draft, ground: DraftDataset) -> None:
    """Set `fill_voids` to reach across the holes under the draft's buildings and listed trees."""
    dataset, sources = model_of(ground), ground.sources
    assert isinstance(dataset, Elevation)
    if not sources or any("transform" not in source.survey.details for source in sources):
        return
    with suppress(FarfieldError):  # the build reports a broken file
        grid = mosaic.grid_of(dataset, sources)
        xy = np.concatenate([np.zeros((0, 2)), *_places(draft, ground)])
        xy = xy[np.isnan(mosaic.heights_at(dataset, sources, grid, *xy.T))]
        around = GroundAround.of(dataset, sources, grid, xy)
        if around.in_hole.any():
            width = np.nanmin(around.widths[around.in_hole], axis=1).max()
            samples = min(math.ceil((width + _SPARE) / min(grid.dx, grid.dy)), _MOST_SAMPLES)
            ground.keys["fill_voids"] = samples
            ground.warn(f"Buildings or trees stand in its voids: `fill_voids = {samples}` is set.")


def _places(draft: Draft, ground: DraftDataset) -> Iterator[Floats]:
    for each in draft.data("buildings") + draft.data("plants"):
        dataset = model_of(each)
        near = [source for source in each.sources if mosaic.touching(ground.sources, source.bounds)]
        for source in near[:: math.ceil(len(near) / _FILES) or 1]:
            if isinstance(dataset, Plants):
                if form_of(source) == "register":
                    yield _some(read_register(dataset, source).xy)
            elif isinstance(dataset, Buildings) and source.survey.details["format"] == "footprints":
                for batch in read_batches(dataset, source, piece=(0, _ROWS)):
                    yield _some(batch.bounds()[:, :, :2].mean(axis=1))
                    yield _some(batch.prisms.xy)
            else:  # Reading a city model would take about as long as building it.
                yield _lattice(source.bounds)


def _some(xy: Floats) -> Floats:
    return xy[:: math.ceil(len(xy) / _PLACES) or 1]


def _lattice(box: Box) -> Floats:
    steps = np.linspace(box[:2], box[2:], math.isqrt(_PLACES))
    return np.stack(np.meshgrid(*steps.T), axis=-1).reshape(-1, 2)
