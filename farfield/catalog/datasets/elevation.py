"""The `elevation` dataset."""

from typing import Literal

from farfield.catalog.model import Dataset


class Elevation(Dataset):
    """Heights on a grid: a ground model or a surface model."""

    kind: Literal["elevation"] = "elevation"
