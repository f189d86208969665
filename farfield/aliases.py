"""Type aliases that several packages use."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Of whichever type the data has."""
Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Ints32 = NDArray[np.int32]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]

Rows = NDArray[Any]
"""A structured array."""
Row = Any
"""One element of `Rows`. Kernels read its fields as attributes, which no type can say."""

Vector = tuple[float, float, float]
"""A point or a direction."""
Box = tuple[float, float, float, float]
"""West, south, east, north."""

Json = dict[str, Any]
PathLike = str | os.PathLike[str]
