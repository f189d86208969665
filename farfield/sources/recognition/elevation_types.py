"""Tells ground models, surface models and heights above ground apart, by their values."""

import itertools
import logging
from typing import Literal

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.datasets.elevation import Elevation
from farfield.errors import FarfieldError
from farfield.sources import boxes
from farfield.sources.raster import mosaic
from farfield.sources.recognition.datasets import model_of
from farfield.sources.recognition.draft import Draft, DraftDataset

Relation = Literal["classes", "above ground", "surface", "same"]


def sort_elevations(draft: Draft) -> list[DraftDataset]:
    """The datasets to draw as terrain. The others go to `draft.surfaces` and `.above_ground`."""
    found = draft.data("elevation")
    relations = {}
    for one, other in itertools.combinations(found, 2):
        if one.overlap(other):
            heights = _sample(one, other)
            relations[one.name, other.name] = _relation(heights[0], heights[1])
            relations[other.name, one.name] = _relation(heights[1], heights[0])

    def related(one: DraftDataset, how: Relation, among: list[DraftDataset]) -> list[DraftDataset]:
        return [other for other in among if relations.get((one.name, other.name)) == how]

    grounds = sorted(found, key=lambda dataset: -dataset.area)
    for one in found:
        if related(one, "classes", grounds):
            one.notes.append(
                "These look like classes, not heights; a `plants` dataset can use them."
            )
            grounds.remove(one)
    for one in list(grounds):
        if related(one, "above ground", grounds):
            one.notes.append("These are heights above the ground, not above the sea.")
            draft.above_ground.append(one)
            grounds.remove(one)
    for one in list(grounds):
        # A survey of one town does not make the elevation of its whole region a surface model.
        if under := [g for g in related(one, "surface", grounds) if one.area < 4 * g.area]:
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


def _relation(heights: Floats, other: Floats) -> Relation:
    """What `heights` is to `other`."""
    both = np.isfinite(heights + other)
    if not both.any():
        return "same"
    heights, rise = heights[both], (heights - other)[both]
    values, counts = np.unique(heights.round(3), return_counts=True)
    common = counts > len(heights) / 200
    # Heights in whole metres take every value between their extremes; codes skip some.
    codes = values[common & (values % 1 == 0) & (values > 0)]
    if np.isin(heights.round(3), codes).mean() > 0.7 and (np.diff(codes) > 1).any():
        return "classes"
    bare = np.abs(heights) < 0.05
    # Open ground is zero in such a file, wherever it lies; the sea is zero in the other file too.
    if bare.mean() > 0.2 and np.mean(np.abs(rise[bare]) < 0.3) < 0.5:
        return "above ground"
    if np.percentile(heights, 90) < 60 and np.percentile(rise, 90) < -100:
        return "above ground"  # Likewise, with voids for open ground.
    higher, lower = np.mean(rise > 2), np.mean(rise < -2)
    return "surface" if higher > 0.02 and lower < higher / 5 else "same"
