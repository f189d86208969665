"""The `points` dataset."""

from typing import Literal

from farfield.catalog.model import Dataset


class PointCloud(Dataset):
    """Lidar or photogrammetry."""

    kind: Literal["points"] = "points"
