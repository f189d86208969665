"""Surveys a tileset from a sample of its contents and the bounding volumes of the rest."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.model import Dataset
from farfield.sources import boxes, geocentric
from farfield.sources.buildings.extent import SurveyBounds
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.placement import convert
from farfield.sources.survey import Survey
from farfield.sources.tiles3d.detection import FORMAT, GLTF_SUFFIXES
from farfield.sources.tiles3d.tileset import Sort, Tileset, open_tileset
from farfield.sources.tiles3d.traversal import TileContent

_SAMPLED = 500_000
"""About how many points or triangles are decoded."""
_ADVICE = {
    "points": 'points (`kind = "points"`)',
    "objects": 'objects (`kind = "buildings"`)',
    "surfaces": 'surfaces (`kind = "photogrammetry"`)',
}


def survey_tileset(
    dataset: Dataset, path: Path, sorts: Sequence[Sort], **details: object
) -> Survey:
    tileset = open_tileset(dataset, path)
    counts, inventory = tileset.count(sorts), tileset.inventory
    filled = [tile for tile, count in zip(tileset.contents, counts, strict=True) if count]
    extent, step = SurveyBounds(dataset.offset), sum(counts) // _SAMPLED + 1
    unsampled, middle = [], None
    for number, tile in enumerate(filled):
        stated = tileset.options.area.extent(tile.volume, tile.transform) if step > 1 else None
        if stated and number % step and middle is not None:
            unsampled.append(stated)
            continue
        for xyz in _vertices(tileset, tile, sorts):
            extent.add(xyz)
            middle = np.median(xyz, axis=0, keepdims=True) if len(xyz) else middle
    if unsampled and middle is not None:
        # The heights of a volume are too loose to tell datums apart by.
        area = tileset.options.area
        level, on_globe = area.plan(middle)
        within = (boxes.intersection(each.box, area.bounds or each.box) for each in unsampled)
        xy = np.reshape([box for box in within if box], (-1, 4))[:, [0, 1, 2, 3, 0, 3, 2, 1]]
        xyz = np.column_stack([xy.reshape(-1, 2), np.full(xy.size // 2, level[0, 2])])
        steps = geocentric.pipeline(geocentric.WGS84)
        extent.add(convert(steps, xyz, inverse=True) if on_globe and len(xyz) else xyz)

    found = extent.survey(None, FileFinder(path, "."), (), format=FORMAT, **details)
    warnings = inventory.notes.messages()
    others = [_ADVICE[sort] for sort, each in inventory.counts.items() if any(each)]
    if not filled and others:
        warnings.append(f"it holds only {' and '.join(others)}")
    elif found.bounds is None and tileset.options.area.bounds:
        warnings.append("nothing lies within `bounds`, which are degrees for a tileset on Earth")
    on_earth = found.outermost is not None and tileset.options.area.may_be_geocentric
    return Survey(
        geocentric.WGS84 if on_earth else None,
        found.bounds,
        found.heights,
        companions=tileset.store.companions(),
        details=found.details,
        warnings=tuple(warnings),
        revisions=("as a tile",) * (path.suffix.lower() in GLTF_SUFFIXES),
        outermost=found.outermost,
    )


def _vertices(tileset: Tileset, tile: TileContent, sorts: Sequence[Sort]) -> Iterator[Floats]:
    if "points" in sorts:
        return (batch.xyz for batch in tileset.points(tile))
    groups = tileset.meshes(tile, sorts, whole_features="objects" in sorts)
    return (np.concatenate([mesh.positions for mesh in group]) for group in groups)
