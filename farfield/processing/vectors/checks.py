"""Checks the attributes that a `vectors` names against its sources."""

from collections.abc import Iterator

from farfield.catalog.datasets.features import Features
from farfield.catalog.problems import Finding
from farfield.catalog.vectors.attributes import summarise
from farfield.catalog.vectors.model import Vectors
from farfield.catalog.vectors.style import class_findings, style_findings
from farfield.processing.checks import Preflight
from farfield.sources.vector import features


def check_sources(preflight: Preflight[Vectors]) -> Iterator[Finding]:
    """By the first rows of each file. The built layer is checked against all of them."""
    keys = preflight.declaration
    dataset = preflight.dataset(keys.features, Features)
    samples: dict[str, list[object]] = {}
    rows = 0
    for source in preflight.sources[keys.features]:
        info = features.describe(dataset, source.path)
        rows += info.count
        for name in info.columns:
            samples.setdefault(name, []).extend(
                info.sample[name].tolist() if name in info.sample else ()
            )
    attributes = {name: summarise(each) for name, each in samples.items()}
    if preflight.sources[keys.features]:
        yield from style_findings(keys, attributes)
    if rows <= max(map(len, samples.values()), default=0):
        yield from class_findings(keys, attributes)
    if keys.altitude == "relative" and not any(
        preflight.representations[name].kind == "terrain" for name in keys.on or ()
    ):
        yield Finding(("altitude",), "heights above the ground need a terrain")
