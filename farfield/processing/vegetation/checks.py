"""Checks that a `vegetation` has plants, and that its models can be drawn."""

from collections.abc import Iterator

from farfield.catalog.problems import Finding
from farfield.catalog.vegetation.model import Vegetation
from farfield.processing.checks import Preflight


def check_sources(preflight: Preflight[Vegetation]) -> Iterator[Finding]:
    if preflight.deep:
        # Loads numba, which only a deep check may.
        from farfield.processing.vegetation.census import Census

        yield from Census(preflight).findings()
