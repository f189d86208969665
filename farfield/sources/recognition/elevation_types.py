"""Tells ground models from the surface models over them, by their heights."""

import itertools
import logging

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.datasets.elevation import Elevation
from farfield.errors import FarfieldError
from farfield.sources import boxes
from farfield.sources.raster import mosaic
from farfield.sources.recognition.datasets import model_of
from farfield.sources.recognition.draft import Draft, DraftDataset


def sort_elevations(draft: Draft) -> list[DraftDataset]:
    """The datasets to draw as terrain. Surface models over them go to `draft.surfaces`."""
    found = [dataset for dataset in draft.data("elevation") if not dataset.holds]
    lies_on = {}
    for one, other in itertools.combinations(found, 2):
        if one.overlap(other):
            rise = np.subtract(*_sample(one, other))
            lies_on[one, other], lies_on[other, one] = _is_surface(rise), _is_surface(-rise)
    grounds = sorted(found, key=lambda dataset: -dataset.area)
    for one in list(grounds):
        # A survey of one town does not make the elevation of its whole region a surface model.
        if under := [g for g in grounds if lies_on.get((one, g)) and one.area < 4 * g.area]:
            one.notes.append(f"A surface model: it lies on or above {under[0].name}.")
            draft.surfaces.append((one, under[0]))
            grounds.remove(one)
    return grounds


def _sample(one: DraftDataset, other: DraftDataset) -> list[Floats]:
    """The heights of both at the same places: patches spread over what they share."""
    assert one.bounds and other.bounds
    shared = boxes.intersection(one.bounds, other.bounds) or one.bounds
    finest = min(mosaic.resolution_of(dataset.sources) for dataset in (one, other))
    reach = min(100 * finest, (shared[2] - shared[0]) / 6, (shared[3] - shared[1]) / 6)
    centres = boxes.spread(boxes.grown(shared, -reach), 3)
    offsets = boxes.spread((-reach, -reach, reach, reach), 24)
    x, y = (np.add.outer(c, o).ravel() for c, o in zip(centres, offsets, strict=True))
    heights = []
    for dataset in (one, other):
        model = model_of(dataset)
        assert isinstance(model, Elevation)
        try:
            grid = mosaic.grid_of(model, dataset.sources)
            heights.append(mosaic.heights_at(model, dataset.sources, grid, x, y))
        except FarfieldError as error:
            logging.getLogger("farfield").warning("%s", error)
            heights.append(np.full(x.shape, np.nan))
    return heights


def _is_surface(rise: Floats) -> bool:
    """Whether a raster that is this much higher than another lies on or above it."""
    rise = rise[np.isfinite(rise)]
    # A survey in another height datum is higher everywhere, with nothing standing on it.
    base = np.percentile(rise, 1).clip(0) if len(rise) else 0
    higher, lower = np.sum(rise > base + 2), np.sum(rise < -2)
    return bool(higher > 0.02 * len(rise) and lower < higher / 5)
