"""Gives files without a CRS that of their neighbours, or of the scene, or none."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from farfield.aliases import Box
from farfield.sources import boxes
from farfield.sources.crs import LOCAL, LON_LAT, label, unit_name
from farfield.sources.georeference import Georef, describe, placement_of, point_text, scene_bounds
from farfield.sources.placing import axis_order
from farfield.sources.placing.file import SourceFile
from farfield.sources.tiles3d.detection import FORMAT

_Placed = tuple[str, Georef, Box]
"""A dataset's name, a file's georeferencing, and its box in the scene."""


def assign(
    files: Sequence[SourceFile], known: Sequence[SourceFile], scene: str
) -> Iterator[tuple[SourceFile, str]]:
    """Yields the files that fit nowhere, each with the error."""
    groups: dict[object, list[SourceFile]] = {}
    for file in files:
        if (own := file.georef).crs is None:
            groups.setdefault((file.name, own.unit, own.origin, own.swaps), []).append(file)
    others = []
    for file in known if groups else ():
        if box := scene_bounds(placement_of(file.georef, file.bounds, scene), file.bounds):
            others.append((file.name, file.georef, box))
    for group in groups.values():
        georef, outcome = _choose(group, others, scene)
        for file in group:
            warning = file.georef.warning
            if georef:
                file.georef = replace(georef, warning=warning and f"{warning}: {outcome}")
            else:
                yield file, f"{warning or 'its CRS is a local one'}: {outcome}"


def may_be_degrees(bounds: Box) -> bool:
    small = boxes.diagonal(bounds) < 5
    return small and max(map(abs, bounds[::2])) <= 180 and max(map(abs, bounds[1::2])) <= 90


def _choose(
    group: Sequence[SourceFile], others: Sequence[_Placed], scene: str
) -> tuple[Georef | None, str]:
    bounds, own = boxes.union(file.bounds for file in group), group[0].georef
    shifted = f" at its `offset` {point_text(own.origin)}" if any(own.origin) else ""
    if scene == LOCAL:
        advice = "set `crs` to place it on Earth"
        if group[0].survey.details.get("format") == FORMAT:
            advice = "set `crs` and `offset` to place it on Earth"
        elif may_be_degrees(bounds) and not shifted:
            advice = 'if they are degrees, set `crs = "EPSG:4326"`'
        outcome = f"placed in a local frame{shifted}, with x and y in {unit_name(own.xy_unit)}"
        return replace(own, reason="a local frame"), f"{outcome}; {advice}"
    georef = _from_neighbours(own, bounds, others, scene)
    if georef and georef.crs:
        outcome = f"read as {label(georef.crs)}{shifted}, {georef.reason}"
        return georef, f"{outcome}; set `crs` to confirm"
    outcome = f"at {describe(bounds)}{shifted.replace('at', 'from', 1)} it is not with the other "
    keys = "`crs`, and `position` or `offset`" if "up" in group[0].choices else "`crs`"
    return None, f"{outcome}data in any of their CRSs; set {keys}"


def _from_neighbours(
    own: Georef, bounds: Box, others: Sequence[_Placed], scene: str
) -> Georef | None:
    """The georeferencing that puts a file near the others."""
    of_scene = replace(own, crs=scene, reason="taken from the scene")
    if not others:
        return of_scene
    options: dict[tuple[str | None, float | None], Georef] = {}
    for name, other, _ in others:
        reason, unit = f'taken from "{name}"', own.unit or other.unit
        options.setdefault((other.crs, unit), replace(own, crs=other.crs, reason=reason, unit=unit))
    options.setdefault((scene, own.unit), of_scene)
    options.setdefault((LON_LAT, None), replace(own, crs=LON_LAT, reason="guessed", unit=None))
    best = _nearest(list(options.values()), bounds, others, scene)
    if best or own.order.basis == "declared":
        return best
    reason = "only so it lies by the other data"
    swapped = [axis_order.reversed_order(option, reason) for option in options.values()]
    return _nearest(swapped, bounds, others, scene)


def _nearest(
    options: Sequence[Georef], bounds: Box, others: Sequence[_Placed], scene: str
) -> Georef | None:
    best, least = None, math.inf
    for option in options:
        if option.xy_unit is None and not option.fits(bounds):
            continue
        box = scene_bounds(placement_of(option, bounds, scene), bounds)
        if box is None:
            continue
        for _, _, theirs in others:
            apart = boxes.gap(box, theirs)
            near = min(max(boxes.diagonal(box), boxes.diagonal(theirs), 1000), 20_000)
            # Small local coordinates, taken for degrees, would cover whole countries.
            sized = option.xy_unit or boxes.diagonal(box) < 5 * boxes.diagonal(theirs) + 3e5
            if sized and apart <= near and apart < least:
                best, least = option, apart
    return best
