"""Builds the `semantics` representation."""

from farfield.catalog.kinds.semantics import Semantics
from farfield.processing.stage import Stage, Tree

VERSION = 0


def build(stage: Stage[Semantics]) -> Tree:
    return Tree([])
