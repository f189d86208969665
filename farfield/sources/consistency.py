"""Warns of datasets that do not overlap, or whose heights disagree."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from farfield.aliases import Box, Floats
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.sources import boxes
from farfield.sources.raster import elevation
from farfield.sources.raster.grid import sample_counts
from farfield.sources.survey import Source

_MAX_OFFSET = 5.0
"""Metres of height. Less can be a basement, a river or a coarse ground model."""

_Inputs = tuple[Dataset, Sequence[Source]]


def disagreements(
    datasets: Mapping[str, Dataset], sources: Mapping[str, Sequence[Source]]
) -> Iterator[tuple[str, str, str]]:
    """Warnings, each as a dataset's name, its key, and the message."""
    names = [name for name in datasets if sources.get(name)]
    names.sort(key=lambda name: datasets[name].kind != "elevation")
    extents = {name: boxes.union(source.bounds for source in sources[name]) for name in names}
    for name in names[1:]:
        gaps = {other: boxes.gap(extents[name], extents[other]) for other in names if other != name}
        nearest = min(gaps, key=lambda other: gaps[other])
        grounds = [other for other in gaps if datasets[other].kind == "elevation"]
        if grounds and datasets[name].kind != "elevation":
            nearest = min(grounds, key=lambda other: gaps[other])
        if (apart := gaps[nearest]) > 0:
            distance = f"{apart / 1000:,.1f} km" if apart >= 1000 else f"{apart:.3g} m"
            yield name, "path", f'"{name}" does not overlap "{nearest}": they are {distance} apart'

    for name in names:
        if isinstance(dataset := datasets[name], Elevation):
            samples, pixels = sample_counts(dataset, sources[name])
            if samples > max(1e9, 50 * pixels):
                message = f"its {pixels:,} pixels become {samples:.1e} samples, which takes long"
                yield name, "resolution", f"{message} to build; set a coarser `resolution`"

    warned = set()
    for first, second in combinations(names, 2):
        if second in warned or boxes.gap(extents[first], extents[second]) > 0:
            continue
        lower, upper = (datasets[first], sources[first]), (datasets[second], sources[second])
        if disagreement := _height_disagreement(first, lower, second, upper):
            warned.add(second)
            yield second, "z_offset", disagreement


def _height_disagreement(first: str, base: _Inputs, second: str, other: _Inputs) -> str | None:
    try:
        offset = _offset(base, other)
        if offset and _meets_at_its_edge(base, other):
            return None
    except FarfieldError:
        offset = None  # A damaged file is reported by whoever reads all of it.
    if offset:
        side = "above" if offset > 0 else "below"
        return (
            f'"{second}" lies about {abs(offset):.1f} m {side} "{first}". If their height datums '
            f"differ, set `vertical_crs` or `z_offset = {other[0].z_offset - offset:.1f}`; "
            "if their units, `z_unit`"
        )
    return None


def _offset(base: _Inputs, other: _Inputs) -> float | None:
    """How far `other` lies above `base`, if that is more than the ground's own relief explains."""
    with_heights = [[s for s in placed[1] if s.survey.heights] for placed in (base, other)]
    overlaps = (
        (a, b, box)
        for b in with_heights[1][:50]
        for a in with_heights[0]
        if (box := boxes.intersection(a.bounds, b.bounds))
    )
    largest = max(overlaps, key=lambda overlap: boxes.area(overlap[2]), default=None)
    if largest is None:
        return None
    a, b, box = largest
    under, over = _probe(base[0], a, box), _probe(other[0], b, box)
    if under is not None and over is not None:
        differences = (over - under)[np.isfinite(over - under)]
        if len(differences) < 10:
            return None
        # A surface model meets its ground model somewhere; two datums never meet.
        low, high = np.percentile(differences, [10, 90])
        return float(np.median(differences)) if low > _MAX_OFFSET or high < -_MAX_OFFSET else None

    (a_low, a_high), (b_low, b_high) = _range(a, under), _range(b, over)
    if b_low > a_high + _MAX_OFFSET or b_high < a_low - _MAX_OFFSET:
        return b_low - a_low
    # Over the same ground the lowest parts must agree, however tall the things on it are.
    same_ground = all(
        probed is not None or boxes.area(box) >= 0.8 * boxes.area(source.bounds)
        for source, probed in ((a, under), (b, over))
    )
    slack = _MAX_OFFSET + (a_high - a_low) / (2 if under is not None else 4)
    return b_low - a_low if same_ground and abs(b_low - a_low) > slack else None


def _meets_at_its_edge(base: _Inputs, other: _Inputs) -> bool:
    """Whether a mesh's edge lies on the ground, as around a pit of any depth."""
    edges = [
        source.placement.apply(np.array(edge))
        for source in other[1]
        if (edge := source.survey.details.get("edge"))
    ]
    if not (edges and isinstance(dataset := base[0], Elevation)):
        return False
    x, y, z = (points := np.concatenate(edges))[boxes.outermost_rows(points)].T
    box = boxes.union(source.bounds for source in other[1])
    under = [source for source in base[1] if boxes.intersection(source.bounds, box)]
    apart = np.abs([z - elevation.probe(dataset, source, x, y) for source in under]).ravel()
    return bool(2 * (apart < _MAX_OFFSET).sum() > np.isfinite(apart).sum())


def _range(source: Source, probed: Floats | None) -> tuple[float, float]:
    if probed is not None:
        low, high = np.nanpercentile(probed, [2, 98])
    else:
        ends = np.array(source.survey.heights) * source.placement.z_scale
        low, high = np.sort(ends) + np.mean(source.placement.lift(*boxes.spread(source.bounds, 2)))
    return float(low), float(high)


def _probe(dataset: Dataset, source: Source, box: Box) -> Floats | None:
    """A raster's heights at points spread over a box; None for other sources."""
    if not isinstance(dataset, Elevation):
        return None
    probed = elevation.probe(dataset, source, *boxes.spread(box, 9))
    return probed if np.isfinite(probed).any() else None
