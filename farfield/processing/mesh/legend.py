"""Thematic colours for `color_by`: classes for numbers, and categories for other values."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Bytes, Floats, Json
from farfield.catalog.mesh.model import BY_SURFACE
from farfield.catalog.shard import Shard
from farfield.errors import FarfieldError
from farfield.processing.mesh.checks import no_colours
from farfield.processing.mesh.palette import SURFACE_COLORS, rgb
from farfield.processing.mesh.reading import batches_in
from farfield.processing.stage import Stage
from farfield.sources.buildings.batch import BuildingBatch, SurfaceType
from farfield.sources.vector.tables import find_column, to_numbers

_RAMP = rgb("3b5b9a 3f8fb5 62b8a6 b5d67f f4d35e ee8f3f c8372d")
_CATEGORIES = rgb("4e79a7 f28e2b e15759 76b7b2 59a14f edc948 b07aa1 ff9da7 9c755f 2f4b5c")
_OTHER, _NO_VALUE = rgb("8c8c8c dcdcdc")
_SAMPLE = 2000


@dataclass(frozen=True)
class ColorClasses:
    attribute: str
    breaks: tuple[float, ...] = ()
    categories: tuple[str, ...] = ()
    has_other: bool = False
    has_gaps: bool = False

    @property
    def by_surface(self) -> bool:
        return self.attribute == BY_SURFACE

    def colors(self, batch: BuildingBatch) -> Bytes:
        """The colour of each object."""
        values = _values(batch, self.attribute)
        if self.breaks:
            numbers = to_numbers(values)
            colors = self._ramp()[np.searchsorted(self.breaks, numbers, side="right")]
            return np.where(np.isnan(numbers)[:, None], _NO_VALUE, colors)
        known = dict(zip(self.categories, _CATEGORIES, strict=False))
        chosen = [_NO_VALUE if v is None else known.get(_label(v), _OTHER) for v in values]
        return np.array(chosen, np.uint8).reshape(-1, 3)

    def described(self) -> Json:
        """The title and entries, as the catalog stores them."""
        if self.by_surface:
            entries = [(s.label, SURFACE_COLORS[s]) for s in SurfaceType if s != SurfaceType.GROUND]
        elif self.breaks:
            labels = [_label(value) for value in self.breaks]
            between = (f"{low} to {high}" for low, high in pairwise(labels))
            labels = [f"below {labels[0]}", *between, f"{labels[-1]} and more"]
            entries = list(zip(labels, self._ramp(), strict=True))
        else:
            entries = list(zip(self.categories, _CATEGORIES, strict=False))
        entries += [("other", _OTHER)] * self.has_other + [("no value", _NO_VALUE)] * self.has_gaps
        listed = [{"label": text, "color": f"#{color.tobytes().hex()}"} for text, color in entries]
        return {"title": self.attribute, "entries": listed}

    def _ramp(self) -> Bytes:
        steps = np.linspace(0, len(_RAMP) - 1, len(self.breaks) + 1)
        return _RAMP[steps.round().astype(np.int64)]


def make_legend(stage: Stage[Any], shards: Sequence[Shard], attribute: str) -> ColorClasses:
    if attribute == BY_SURFACE:
        return ColorClasses(attribute)
    counts, names = Counter[Any](), set[str]()
    for sampled, found in stage.map("classing", _sample, [(shard, attribute) for shard in shards]):
        counts.update(sampled)
        names |= found
    has_gaps = counts.pop(None, 0) > 0
    if not counts:
        raise FarfieldError(str(no_colours(attribute, names).under("representations", stage.name)))
    numbers, weights = to_numbers(list(counts)), np.array(list(counts.values()))
    numeric = np.isfinite(numbers)
    if len(counts) > len(_CATEGORIES) and weights[numeric].sum() > 0.9 * weights.sum():
        breaks = _breaks(numbers[numeric], weights[numeric])
        return ColorClasses(attribute, breaks, has_gaps=has_gaps or not numeric.all())
    common = sorted(counts, key=lambda label: (-counts[label], label))[: len(_CATEGORIES)]
    common.sort(key=float if numeric.all() and all(map(_is_float, common)) else str)
    return ColorClasses(attribute, (), tuple(common), len(counts) > len(common), has_gaps)


def _sample(shard: Shard, attribute: str) -> tuple[dict[str | None, float], set[str]]:
    """Count each value, subsampled if there are many, and collect the attributes' names."""
    counts, names = Counter[str | None](), set[str]()
    for batch in batches_in(shard):
        values = _values(batch, attribute)[batch.objects.parent < 0]
        counts.update(None if value is None else _label(value) for value in values)
        names.update(*batch.objects.attributes[:100])
    ranked = counts.most_common()
    step = len(ranked) // _SAMPLE + 1
    thinned = {label: count * step for label, count in ranked[_SAMPLE::step]}
    return {**dict(ranked[:_SAMPLE]), **thinned, None: counts[None]}, names


def _values(batch: BuildingBatch, attribute: str) -> NDArray[np.object_]:
    """For each object its building's value: its own, or else that of the first part with one."""
    objects, root = batch.objects, batch.objects.roots()
    column = find_column(dict.fromkeys(n for row in objects.attributes for n in row), [attribute])
    values = np.full(len(root), None, object)
    if column is None and attribute == "height":
        values[:] = np.round(batch.bounds()[:, 1, 2] - objects.ground, 1)
    elif column is not None:
        for row in reversed(range(len(root))):
            if (value := objects.attributes[row].get(column)) not in (None, ""):
                values[root[row]] = value
    return values[root]


def _label(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _is_float(text: str) -> bool:
    return text.lstrip("-").replace(".", "", 1).isdecimal()


def _breaks(numbers: Floats, weights: Array) -> tuple[float, ...]:
    """Class breaks: round numbers near quantiles, with the last classes for the few highest."""
    shares = [0.15, 0.35, 0.55, 0.75, 0.9, 0.98]
    exact = np.quantile(numbers, shares, weights=weights, method="inverted_cdf")
    gaps = np.diff(exact)
    step = 10.0 ** np.floor(np.log10(gaps[gaps > 0].min())) if gaps.any() else 1e-9
    return tuple(np.unique([float(f"{x:.12g}") for x in np.round(exact / step) * step]).tolist())
