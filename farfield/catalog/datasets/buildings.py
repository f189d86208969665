"""The `buildings` dataset."""

from typing import Literal

from farfield.catalog.model import Dataset


class Buildings(Dataset):
    """City models or footprints."""

    kind: Literal["buildings"] = "buildings"
