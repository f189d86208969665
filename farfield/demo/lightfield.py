"""Declares the light field that replaces the demo's town from afar."""

from pathlib import Path

from farfield.demo.landscape import Landscape


def write(folder: Path, landscape: Landscape) -> str:
    return """
# From afar the town is a light field. The defaults are finer, and take longer to bake.
[representations.city_far]
kind = "lightfield"
replaces = "city"
texel = 8
directions = 5
samples = 2
"""
