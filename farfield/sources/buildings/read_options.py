"""How much work the readers of city models and 3D models do."""

from typing import NamedTuple


class ReadOptions(NamedTuple):
    textured: bool
    compiled: bool
    """Whether to load numba, which a quick check of a small file does without."""
