"""From a file's coordinates to the scene's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Placement:
    def apply(self, xyz: NDArray[np.float64]) -> NDArray[np.float64]:
        """Rows of file x (east or longitude), y and z as scene metres."""
        return xyz
