"""Decides whether a file has east or north first."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from farfield.aliases import Box, Floats
from farfield.catalog.datasets.raster import Raster
from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.sources import boxes, crs_names
from farfield.sources import crs as systems
from farfield.sources.georeference import DECLARED, Evidence, Georef
from farfield.sources.placing.file import Neighbours, SourceFile, place_on_earth
from farfield.sources.survey import Survey


def name_of(georef: Georef) -> str:
    """The value of `axis_order` that reads a file so."""
    return "north-first" if georef.swaps else "east-first"


def as_prescribed(dataset: Dataset, survey: Survey, bounds: Box, georef: Georef) -> Georef:
    """`georef` with the declared axis order, or else the format's."""
    if dataset.axis_order:
        return replace(georef, swap=dataset.axis_order == "north-first", order=DECLARED)
    name = survey.crs or dataset.crs
    try:
        crs = systems.horizontal(name) if name else None
    except FarfieldError:
        crs = None
    if not (name and crs and survey.in_crs_order and systems.lists_north_first(name)):
        return georef
    # Many files ignore the order that they name, so the CRS's area of use comes first.
    east, north = (Georef(crs, "", origin=georef.origin, swap=swap) for swap in (False, True))
    if east.in_area(bounds) != north.in_area(bounds):
        order = Evidence("stated", "the one in the CRS's area of use")
        return replace(georef, north_first=north.in_area(bounds), order=order)
    if crs_names.prescribes_axis_order(name):
        georef = replace(georef, north_first=True, order=Evidence("stated", "the CRS's"))
    else:
        order = Evidence("assumed", "usual under this name of the CRS")
        georef = replace(georef, north_first=systems.parse(crs).is_geographic, order=order)
    declared = dataset.crs or name
    if systems.parse(declared).is_geographic and not systems.lists_north_first(declared):
        return replace(georef, swap=georef.north_first, order=Evidence("declared", "the CRS's"))
    return georef


def by_area_of_use(dataset: Dataset, bounds: Box, georef: Georef) -> Georef | None:
    """`georef` with the axis order that puts the file where its CRS is used, or None."""
    fits = georef.fits(bounds)
    if fits and (georef.xy_unit or isinstance(dataset, Raster) or georef.in_area(bounds)):
        return georef
    other = reversed_order(georef, "only so do its coordinates fit the CRS")
    if _is_possible(dataset, bounds, other) or (not fits and _is_in_range(dataset, bounds, other)):
        return other
    return georef if fits else None


def reversed_order(georef: Georef, reason: str) -> Georef:
    first = "east" if georef.swaps else "north"
    warning = f"it is read with {first} first, since {reason}; "
    warning += f'set `axis_order = "{first}-first"` to confirm, or "{name_of(georef)}"'
    return replace(georef, swap=not georef.swap, order=Evidence("assumed", reason, warning))


def settle(files: Sequence[SourceFile], left_out: Callable[[], Sequence[SourceFile]]) -> None:
    """Where both orders are possible, take the one on other data, or the one with sound solids.

    `left_out` are the files that a recipe does not use. They count, or it would move the others.
    """
    ranks = {file: _doubt(file) for file in files}
    for rank in sorted(set(ranks.values()) - {0}):
        # Tiles of one region in one order agree on which coordinate is the larger.
        groups: dict[object, list[SourceFile]] = {}
        for file in (file for file in files if ranks[file] == rank):
            key = file.name, file.georef, file.bounds[0] > file.bounds[1]
            groups.setdefault(key, []).append(file)
        near = Neighbours(file for file in files if ranks[file] < rank)
        for group in groups.values():
            georef = (
                _by_neighbours(group, near)
                or _by_neighbours(group, Neighbours(f for f in left_out() if _doubt(f) < rank))
                or _by_shape(group)
            )
            for file in group:
                file.georef = georef


def _is_in_range(dataset: Dataset, bounds: Box, georef: Georef) -> bool:
    """Whether a file may be in this order although its format has the other."""
    if dataset.axis_order or georef.crs is None or georef.pipeline:
        return False
    confused = systems.parse(georef.crs).is_geographic or systems.lists_north_first(georef.crs)
    return confused and georef.fits(bounds, strictly=True)


def _is_possible(dataset: Dataset, bounds: Box, georef: Georef) -> bool:
    """Degrees are in range anywhere on Earth, so for them the area of use is checked as well."""
    return _is_in_range(dataset, bounds, georef) and bool(georef.xy_unit or georef.in_area(bounds))


def _doubt(file: SourceFile) -> int:
    """0 where the order is certain, 1 where the format has one, 2 where writers use both."""
    if isinstance(file.dataset, Raster):
        return 0
    other = replace(file.georef, swap=not file.georef.swap)
    if not _is_possible(file.dataset, file.bounds, other):
        return 0
    return 1 if file.survey.solids is None else 2


def _by_neighbours(group: Sequence[SourceFile], neighbours: Neighbours) -> Georef | None:
    georef, bounds = group[0].georef, boxes.union(file.bounds for file in group)
    here = place_on_earth(georef, bounds)
    there = place_on_earth(replace(georef, swap=not georef.swap), bounds)
    if name := neighbours.beside_only(here, there):
        return _confirmed(georef, f'so it lies on "{name}"')
    if name := neighbours.beside_only(there, here):
        return reversed_order(georef, f'only so it lies on "{name}"')
    return None


def _by_shape(group: Sequence[SourceFile]) -> Georef:
    georef = group[0].georef
    samples = [file.survey.solids for file in group if file.survey.solids]
    if not samples or georef.order.basis == "declared":
        return georef
    # Whole files are wound inwards now and then, but none is skewed, so corners go first.
    if georef.xy_unit is None:
        corners = np.concatenate([sample.corners for sample in samples])
        square = [_right_angles(corners, group[0].bounds, at) for at in (1, 0)]
        here, there = square[::-1] if georef.swaps else square
        if here > max(2 * there, len(corners) / 3):
            return _confirmed(georef, "so its corners are square")
        if there > max(2 * here, len(corners) / 3):
            return reversed_order(georef, "only so its corners are square")
    outwards, inwards = sum(s.outwards for s in samples), sum(s.inwards for s in samples)
    if georef.swaps:  # Exchanging two axes turns a solid inside out.
        outwards, inwards = inwards, outwards
    if outwards > 2 * inwards:
        return _confirmed(georef, "so its solids are wound outwards")
    is_stated = group[0].survey.in_crs_order and georef.order.basis == "stated"
    if inwards > 2 * outwards:
        other = reversed_order(georef, "only so its solids are wound outwards")
        west, south, east, north = bounds = boxes.union(file.bounds for file in group)
        if not is_stated or boxes.gap(bounds, (south, west, north, east)) > 0:
            return other
        # Where it lies is not in doubt, and the winding alone is too little to overrule the file.
        warning = "in its CRS's axis order its solids are wound inwards; if it is mirrored, "
        warning += f'set `axis_order = "{name_of(other)}"`'
        return replace(georef, order=georef.order._replace(warning=warning))
    if is_stated:
        return georef
    warning = f'both orders of its axes are possible, and `axis_order = "{name_of(georef)}"` is '
    warning += "assumed; set it to confirm or change that"
    return replace(georef, order=Evidence("assumed", "usual for the format", warning))


def _right_angles(corners: Floats, bounds: Box, latitude_axis: int) -> int:
    """How many corners in degrees are square to about half a degree, if that axis is latitude."""
    scale = np.ones(2)
    scale[1 - latitude_axis] = np.cos(np.radians(bounds[latitude_axis]))
    before, after = corners[:, :2] * scale, corners[:, 2:] * scale
    lengths = np.hypot(*before.T) * np.hypot(*after.T)
    return int(np.count_nonzero(np.abs((before * after).sum(axis=1)) < 0.01 * lengths))


def _confirmed(georef: Georef, reason: str) -> Georef:
    if georef.order.basis != "assumed":
        return georef
    return replace(georef, order=georef.order._replace(reason=reason))
