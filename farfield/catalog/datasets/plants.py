"""The `plants` dataset."""

from typing import Literal

from farfield.catalog.model import Dataset


class Plants(Dataset):
    """Where plants stand."""

    kind: Literal["plants"] = "plants"
