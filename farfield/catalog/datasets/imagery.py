"""The `imagery` dataset."""

from typing import Literal

from farfield.catalog.model import Dataset


class Imagery(Dataset):
    """Orthophotos or maps."""

    kind: Literal["imagery"] = "imagery"
