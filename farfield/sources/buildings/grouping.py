"""Labels equal rows, and the connected components of a graph."""

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Ints


def label_rows(*columns: NDArray[np.generic]) -> Ints:
    """The same number for equal rows, counting from 0."""
    order = np.lexsort(columns[::-1])
    differs = np.zeros(len(order), np.bool_)
    for column in columns:
        ordered = column[order]
        differs[1:] |= ordered[1:] != ordered[:-1]
    labels = np.empty(len(order), np.int64)
    labels[order] = np.cumsum(differs)
    return labels


def components(a: Ints, b: Ints, count: int) -> Ints:
    """A label for each connected component of the graph with edges from `a` to `b`."""
    # Footprints never come here, and importing these would delay every worker.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(a), np.bool_), (a, b)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)
