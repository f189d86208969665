"""The `features` dataset."""

from typing import Literal

from farfield.catalog.model import Dataset


class Features(Dataset):
    """Things to pick, highlight and hide."""

    kind: Literal["features"] = "features"
