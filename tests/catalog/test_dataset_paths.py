import io
from pathlib import Path

import numpy as np
import pytest
import shapely
from pydantic import ValidationError

from farfield.catalog.datasets.buildings import Buildings


class Frame:
    """Iterates over its column names, as a data frame does."""

    columns = ("id", "height")

    def __iter__(self):
        return iter(self.columns)

    def to_file(self): ...


@pytest.mark.parametrize(
    "data",
    [
        Frame(),
        [Frame(), Frame()],
        {"type": "FeatureCollection", "features": []},
        [{"type": "Feature"}],
        np.zeros((3, 3)),
        shapely.box(0, 0, 1, 1),
        io.StringIO("x,y\n1,2\n"),
        b"LASF\0\0",
        iter(range(10**12)),
    ],
    ids=lambda data: type(data).__name__,
)
def test_data_in_memory_get_one_error(data):
    with pytest.raises(ValidationError, match="takes file names, not data in memory") as caught:
        Buildings(path=data)
    assert caught.value.error_count() == 1


def test_a_data_frame_is_told_its_way_to_a_file():
    with pytest.raises(ValidationError, match=r"\(Frame\).*to_file"):
        Buildings(path=Frame())


@pytest.mark.parametrize("collection", [list, tuple, set, iter, np.array])
@pytest.mark.parametrize("name", ["a.gml", Path("a.gml")])
def test_any_collection_of_names_is_taken(collection, name):
    assert Buildings(path=collection([name])).path == ["a.gml"]
