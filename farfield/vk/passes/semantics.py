"""Highlights and hides features."""

from farfield.catalog.kinds.semantics import Semantics
from farfield.vk.drawing import Pass


class SemanticsPass(Pass[Semantics]):
    """It has no nodes to draw."""


PASS = SemanticsPass
